"""Keeps apart the results that a program prints under one name, as `name` and `name (2)`.

One run cannot tell two results from a series that happened to be two long. The first few can.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from mrip.analyser.samples.run_data import column
from mrip.errors import UsageError
from mrip.models.programs.repeats import MOST_PRINTED
from mrip.protocol.messages import OBSERVATIONS, Runs, printed_fact
from mrip.results.text import numbered
from mrip.settings.plan import Plan
from mrip.stats.summaries.cells import Floats

DECIDING_RUNS = 8
LEAST_RUNS = 3  # of them, in which a place must be filled to be judged


class PrintedNames:
    """Decides, from the first runs, which repeated names of a program are different results."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._read_before = 0  # runs that had no repeats, and so were read without waiting
        self._apart: dict[str, Floats] | None = None  # by name, each place's usual value

    def can_read(self, waiting: Sequence[Runs], count: float) -> bool:
        """Whether the first of the `waiting` runs needs no further ones, of `count` in all."""
        second = printed_fact("", 2)
        if self._apart is not None or not any(f.startswith(second) for f in waiting[0].facts):
            return True
        count = int(min(count, DECIDING_RUNS))
        if waiting[-1].stop < count:
            return False
        self._read_before = waiting[0].start
        first = [runs for runs in waiting if runs.start < count]
        names = (
            fact.removeprefix(second)
            for runs in first
            for fact in runs.facts
            if fact.startswith(second)
        )
        tables = {
            name: np.hstack([_printed(runs, name, count) for runs in first]) for name in names
        }
        self._apart = {
            name: np.nanmedian(table[: _places(table)], axis=1)
            for name, table in tables.items()
            if _are_different_results(table, count)
        }
        for target in self._plan.named:
            if target.of_totals and (both := set(target.inputs) & set(self._apart)):
                raise UsageError(
                    f"the program prints {min(both)} more than once, so {target.key} would mix "
                    "different results. Pick one with --pattern."
                )
        return True

    def keep_apart(self, runs: Runs) -> None:
        """In place, so that the table and the pairs both have them apart."""
        for name, usual in (self._apart or {}).items():
            if name not in runs.values or numbered(name, 2) in runs.values:
                continue
            table, average = _printed(runs, name, runs.stop), column(runs.values[name])
            # A run that printed it just once gave the result to which that value is nearest.
            once = np.flatnonzero(np.isnan(table[0]))
            table[np.abs(average[once] - usual[:, None]).argmin(axis=0), once] = average[once]
            for place, values in enumerate(table[: max(_places(table), len(usual))], 1):
                runs.values[numbered(name, place)] = values.astype("<f8").tobytes()
            runs.facts[OBSERVATIONS + name] = np.ones(len(average), "<f8").tobytes()

    def warnings(self) -> list[str]:
        early = f". In runs before {self._read_before} it came once, and counts as the first"
        return [
            f"the program prints {name} more than once in a run. The first is {name}, and the "
            f"second '{numbered(name, 2)}'{early if self._read_before else ''}"
            for name in self._apart or ()
        ]


def _printed(runs: Runs, name: str, stop: int) -> Floats:
    """A row for each time that it may be printed, and a column for each run before `stop`."""
    table = np.full((MOST_PRINTED, min(runs.stop, stop) - runs.start), np.nan)
    for place, row in enumerate(table, 1):
        if data := runs.facts.get(printed_fact(name, place)):
            row[:] = column(data)[: len(row)]
    return table


def _places(table: Floats) -> int:
    return int((~np.isnan(table)).any(axis=1).sum())


def _are_different_results(table: Floats, runs: int) -> bool:
    """If every run has it just twice, or if two of its places lie further apart than they vary."""
    known = [row[~np.isnan(row)] for row in table]
    if len(known[1]) == runs and not len(known[2]):
        return True
    often = [row for row in known if len(row) >= min(LEAST_RUNS, runs)]
    pairs = itertools.combinations(often, 2)
    return any(_gap(a, b) > max(np.ptp(a), np.ptp(b)) for a, b in pairs)


def _gap(one: Floats, other: Floats) -> float:
    return float(max(one.min() - other.max(), other.min() - one.max()))
