"""OMNeT++ scalar files (.sca). One run is one observation of each scalar."""

import contextlib
import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from mrip.errors import UsageError
from mrip.readers.cells import WHITESPACE, split
from mrip.readers.lines import Lines
from mrip.readers.source import MOST_COLUMNS, Arrays

_SCENARIO = ("configname", "iterationvars")


@dataclass
class OmnetRun:
    attributes: dict[str, str] = field(default_factory=dict)
    scalars: dict[str, float] = field(default_factory=dict)
    recorded: Counter[str] = field(default_factory=Counter)  # how often, by name

    def own_name(self, name: str) -> str:
        """A module may record under one name twice, and the two must not be taken for one."""
        self.recorded[name] += 1
        return name if self.recorded[name] == 1 else f"{name} ({self.recorded[name]})"

    def add_scalar(self, name: str, value: float) -> None:
        self.scalars[self.own_name(name)] = value

    @property
    def scenario(self) -> str:
        """Runs of other configurations or iteration variables are of other systems."""
        parts = [self.attributes.get(name, "").replace("$", "") for name in _SCENARIO]
        return " ".join(filter(None, parts)) or "all"


def open_scalars(lines: Lines) -> Arrays:
    runs: dict[str, OmnetRun] = {}
    run, statistic, in_header = OmnetRun(), "", False
    with contextlib.closing(lines):
        for number, line in enumerate(lines.texts(), 1):
            kind, *words = split(line, WHITESPACE) or [""]
            try:
                if kind == "run":
                    run, in_header = OmnetRun(), True
                    name = " ".join(words)
                    runs[f"{name} ({number})" if name in runs else name] = run
                elif kind == "attr" and in_header:
                    run.attributes[words[0]] = " ".join(words[1:])
                elif kind == "scalar":
                    run.add_scalar(f"{words[0]}.{words[1]}", float(words[2]))
                    in_header = False
                elif kind == "statistic":
                    statistic, in_header = f"{words[0]}.{words[1]}", False
                elif kind == "field" and words[0] == "mean":
                    run.add_scalar(f"{statistic}:mean", float(words[1]))
            except (IndexError, ValueError):
                raise UsageError(
                    f"{lines.name}, line {number}: {line[:60]!r} is damaged. Repair or remove it."
                ) from None
    if lines.unterminated:
        raise UsageError(f"{lines.name} ends in the middle of a line, so its run did not finish")
    return table_of_runs(lines.name, runs)


def table_of_runs(name: str, runs: dict[str, OmnetRun]) -> Arrays:
    names = list(dict.fromkeys(scalar for run in runs.values() for scalar in run.scalars))
    if not names:
        raise UsageError(f"{name} holds no scalar; only the text form of .sca can be read")
    if len(names) > MOST_COLUMNS:
        raise UsageError(f"{name} has more than {MOST_COLUMNS:,} scalars; filter it with scavetool")
    columns = {
        "run": np.array(list(runs)),
        "scenario": np.array([run.scenario for run in runs.values()]),
        **{
            each: np.array([r.scalars.get(each, math.nan) for r in runs.values()]) for each in names
        },
    }
    table = Arrays(name, columns, table=True)
    table.table, table.rows_are_runs, table.groups = False, True, [1]
    table.run_names = [name for name, run in runs.items() if "processid" in run.attributes]
    table.texts.pop(0, None)
    table.samples.pop(0, None)
    table.notes += repeated_names(name, runs)
    return table


def repeated_names(file: str, runs: dict[str, OmnetRun]) -> list[str]:
    """A note, if any run has recorded under one name twice."""
    for run in runs.values():
        for name, count in run.recorded.items():
            if count > 1:
                return [f"{file} has several results called {name} in a run; they were kept apart"]
    return []
