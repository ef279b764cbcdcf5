"""Gathers the results of consecutive runs into one message."""

import math
from array import array
from dataclasses import dataclass, field

import numpy as np

from mrip.errors import ModelError
from mrip.limits import MOST_OUTPUTS, TOO_MANY_OUTPUTS
from mrip.protocol.messages import CALENDAR, FILLED, FIRST_DATE, Rise, Runs, Trace
from mrip.settings.plan import Plan
from mrip.stats.statistics.target import point_in
from mrip.stats.summaries.cells import Floats
from mrip.worker.observing.records import Record
from mrip.worker.observing.traces import Path, rises_among

MOST_SPARE_VALUES = 1_000_000  # in one message; with their times, a quarter of the largest


@dataclass(slots=True)
class RunResult:
    """All that one terminating run gave."""

    record: Record
    totals: dict[str, Floats] = field(default_factory=dict)  # by estimate
    facts: dict[str, float] = field(default_factory=dict)
    errors: str = ""  # the end of a program's standard error
    controls: bytes | None = None  # sums of its draws, if they were noted
    paths: dict[str, Path] = field(default_factory=dict)  # of the curves that are estimated
    previews: dict[str, str] = field(default_factory=dict)  # of all that it returned, for its row
    rises: dict[str, Rise] = field(default_factory=dict)  # of the arrays that may be clocks
    spare: dict[str, Path] = field(default_factory=dict)  # other arrays, for a saved file


def add_paths(
    plan: Plan,
    result: RunResult,
    paths: dict[str, Path],
    suffix: str = "",
    calendars: dict[str, Path] | None = None,
) -> None:
    """Also the points that are named in them, as numbers. Those of levels have a `suffix`."""
    used = {}  # the curves that estimates rest on
    for name, path in paths.items():
        if not suffix:
            result.previews[name] = path.preview()
        if plan.estimates(name):
            result.paths[name + suffix] = used[name] = path
        elif plan.keeps_arrays:
            result.spare[name + suffix] = path
    if calendars and plan.keeps_arrays:
        result.spare |= {CALENDAR + name: path for name, path in calendars.items()}
    for output in (name for target in plan.mentioned for name in target.inputs):
        if (point := point_in(output)) and point[0] in paths:
            name, time = point
            used[name] = paths[name]
            result.record[output] = paths[name].at(output, time, plan.options.pad)
            if paths[name].skips(time):
                result.facts[FILLED + name] = float((paths[name].y == 0).any())
    for name, path in used.items():
        if path.first_date is not None:
            result.facts[FIRST_DATE + name] = path.first_date
    result.rises |= rises_among(paths, calendars or {}, used)


class RunColumns:
    """The results of consecutive runs, with a column for each output."""

    def __init__(self, start: int) -> None:
        self._start, self._count = start, 0
        self._values: dict[str, array[float]] = {}
        self._facts: dict[str, array[float]] = {}
        self._texts: dict[str, dict[int, str]] = {}
        self._totals: dict[str, list[Floats]] = {}
        self._errors = ""
        self._controls: list[bytes] = []
        self._curves: dict[str, dict[int, Trace]] = {}
        self._rises: dict[str, dict[int, Rise]] = {}
        self._spare: dict[str, dict[int, Trace]] = {}
        self._spare_values = 0

    def add(self, result: RunResult) -> None:
        for name, cell in result.record.items():
            if type(cell) is str:
                self._texts.setdefault(name, {})[self._count] = cell
                cell = math.nan
            self._put(self._values, name, cell)  # type: ignore[arg-type]
        for name, preview in result.previews.items():
            self._texts.setdefault(name, {})[self._count] = preview
        for name, path in result.paths.items():
            self._curves.setdefault(name, {})[self._count] = path.trace()
        for name, rise in result.rises.items():
            self._rises.setdefault(name, {})[self._count] = rise
        if result.spare:
            self._add_spare(result.spare)
        for name, fact in result.facts.items():
            self._put(self._facts, name, fact)
        for key, column in result.totals.items():
            self._totals.setdefault(key, []).append(column)
        if result.controls is not None:
            self._controls.append(result.controls)
        self._errors = result.errors
        self._count += 1

    def _add_spare(self, paths: dict[str, Path]) -> None:
        """Arrays that nobody has asked for must not make a message too large to send."""
        self._spare_values += sum(len(path.y) for path in paths.values())
        if self._spare_values > MOST_SPARE_VALUES:
            self._spare = {}
            return
        for name, path in paths.items():
            self._spare.setdefault(name, {})[self._count] = path.trace()

    def message(self, seconds: float = 0.0) -> Runs:
        places = range(self._count)
        return Runs(
            self._start,
            self._start + self._count,
            values=self._packed(self._values),
            texts={name: list(map(texts.get, places)) for name, texts in self._texts.items()},
            totals={key: np.array(each, "<f8").tobytes() for key, each in self._totals.items()},
            facts=self._packed(self._facts),
            errors=self._errors,
            seconds=seconds,
            controls=self._controls,
            curves={name: list(map(each.get, places)) for name, each in self._curves.items()},
            rises={name: list(map(each.get, places)) for name, each in self._rises.items()},
            spare={name: list(map(each.get, places)) for name, each in self._spare.items()},
            partial=self._spare_values > MOST_SPARE_VALUES,
        )

    def _put(self, columns: "dict[str, array[float]]", name: str, value: float) -> None:
        column = columns.get(name)
        if column is None:
            if len(self._values) >= MOST_OUTPUTS and columns is self._values:
                raise ModelError(TOO_MANY_OUTPUTS)
            column = columns[name] = array("d")
        if len(column) < self._count:
            column.extend([math.nan] * (self._count - len(column)))
        column.append(value)

    def _packed(self, columns: "dict[str, array[float]]") -> dict[str, bytes]:
        for column in columns.values():
            column.extend([math.nan] * (self._count - len(column)))
        return {name: np.array(column, "<f8").tobytes() for name, column in columns.items()}
