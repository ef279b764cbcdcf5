"""Keeps apart the results that a program prints under one name, as `name` and `name (2)`.

One run cannot tell two results from a series that happened to be two long. The first few can.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from mrip.analyser.run_data import column
from mrip.errors import UsageError
from mrip.protocol.messages import OBSERVATIONS, Runs, printed_fact
from mrip.results.text import numbered
from mrip.settings.plan import Plan

DECIDING_RUNS = 8
USUALLY = 0.75  # of them must print the name so; a summary may lack a part now and then


class PrintedNames:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._apart: list[str] | None = None

    def can_read(self, waiting: Sequence[Runs], count: float) -> bool:
        """Whether the first of the `waiting` runs needs no further ones, of `count` in all."""
        second = printed_fact("", 2)
        if self._apart is not None or not any(f.startswith(second) for f in waiting[0].facts):
            return True
        count = int(min(count, DECIDING_RUNS))
        if waiting[-1].stop < count:
            return False
        repeating: Counter[str] = Counter()
        for runs in (each for each in waiting if each.start < count):
            for fact in (each for each in runs.facts if each.startswith(second)):
                values = column(runs.facts[fact])[: count - runs.start]
                repeating[fact.removeprefix(second)] += int((~np.isnan(values)).sum())
        self._apart = [name for name, runs in repeating.items() if runs >= USUALLY * count]
        for target in self._plan.named:
            if target.of_totals and (both := set(target.inputs) & set(self._apart)):
                raise UsageError(
                    f"the program prints {min(both)} more than once, so {target.key} would mix "
                    "different results. Pick one with --pattern."
                )
        return True

    def keep_apart(self, runs: Runs) -> None:
        """In place, so that the table, the pairs and a saved run all have them apart."""
        for name in self._apart or ():
            place = 1
            while data := runs.facts.get(printed_fact(name, place)):
                values = column(data)
                if place == 1:  # a run that printed it once keeps that value
                    values = np.where(np.isnan(values), column(runs.values[name]), values)
                    runs.facts[OBSERVATIONS + name] = np.ones(len(values), "<f8").tobytes()
                runs.values[numbered(name, place)] = values.astype("<f8").tobytes()
                place += 1

    def warnings(self) -> list[str]:
        return [
            f"the program prints {name} more than once in a run. The first is {name}, and the "
            f"second '{numbered(name, 2)}'"
            for name in self._apart or ()
        ]
