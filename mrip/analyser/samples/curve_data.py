"""The curves of one system's runs, as tables with a row for each run."""

import copy
import functools
from collections.abc import Callable

import numpy as np

from mrip.analyser.samples.run_data import column
from mrip.errors import ModelError, UsageError
from mrip.limits import MOST_CURVE_VALUES, MOST_STEPS
from mrip.protocol.messages import FILLED, IS_BOOLEAN, LEVEL_CURVE, Runs, Trace
from mrip.results.curve import ASK_FOR_PAD
from mrip.settings.plan import Plan
from mrip.stats.curves.times import are_whole, common_steps, is_prefix, joined, places_in
from mrip.stats.shares import ShareSigns
from mrip.stats.summaries.cells import Floats
from mrip.stats.values import LARGEST

# A frame of one row gives numbers. They are remembered for so many runs, in case a later frame
# shows that those runs only ended at once.
NUMBERS_KEPT = 1024
LEAST_RUNS_AT_A_TIME = 2  # on average; with fewer, uneven times are those of events, and no steps
OTHER_TIMES = (
    "has other times in one run than in another. Record it at fixed times, or give it to "
    "rep.level, with every (--every)"
)
OR_PAD = ". If it leaves out its zeros, give pad='zero'"
TOO_MANY_STEPS = f"has more than {MOST_STEPS:,} steps, which is the limit. Thin it out"
TOO_MANY_VALUES = (
    f"takes the curves past {MOST_CURVE_VALUES:,} values in all runs, which is the limit. Give "
    "fewer steps, or ask for fewer runs or less precision"
)
SOMETIMES_INFINITE = "is sometimes infinite. Give NaN where it has no value"
# With these faults it is plainly meant as a curve, so leaving it out is worth a warning.
GRAVE_FAULTS = (TOO_MANY_VALUES, SOMETIMES_INFINITE)


class Paths:
    """Those of one output."""

    def __init__(self, pad: str | None, rows: list[Floats | None]) -> None:
        self._pad = pad
        self.rows: list[Floats | None] = []  # None for a run that lacks it
        self._times: list[Floats | None] = []  # of each row
        self._seen: Floats = np.empty(0)  # the times that any run has
        self.is_sparse = False  # runs lack steps before their end, which count as 0
        self.size = 0  # of all rows
        self.fault = ""  # why it is no curve
        self.varies = self.has_negatives = self.is_boolean = False
        self.share_signs = ShareSigns()
        self.skips_beside_zeros = False  # a run has zeros, and yet uneven gaps between its times
        self._first: Floats | None = None
        self._lengths: set[int] = set()
        self._ends: set[int] = set()  # the lengths without any NaN at the end
        self._inner_gaps = self._open_ends = 0  # runs with NaN between numbers, and at the end
        self._lacking = 0  # runs with either
        for row in rows:
            self.add_row(row)

    def add(self, trace: Trace) -> None:
        y = np.frombuffer(trace.y, "<f8")
        x = np.frombuffer(trace.x, "<f8") if trace.x else np.arange(len(y), dtype=float)
        if trace.steps > MOST_STEPS:
            self.fault = TOO_MANY_STEPS
        elif trace.x and not (np.diff(x) > 0).all():
            self.fault = "has times that do not rise. Give one value for each time, in order"
        elif (np.abs(y) > LARGEST).any():
            self.fault = SOMETIMES_INFINITE
        else:
            self.add_row(y, self._take_times(x))
            if self._pad == "zero" and trace.x and (y == 0).any():
                self.skips_beside_zeros |= not np.allclose(np.diff(x, 2), 0)

    def _take_times(self, x: Floats) -> Floats:
        """Gives them back, in memory that runs share if they can."""
        if is_prefix(x, self._seen):
            return self._seen[: len(x)]
        if is_prefix(self._seen, x):
            self._seen = x
        elif self._pad == "zero":
            self._seen, self.is_sparse = joined(self._seen, x), True
            if len(self._seen) > MOST_STEPS:
                self.fault = self.scattered() or TOO_MANY_STEPS
        else:
            self.fault = OTHER_TIMES + OR_PAD
        return x

    @property
    def x(self) -> Floats:
        """The steps of the curve."""
        return common_steps(self._seen) if self.is_sparse else self._seen

    def scattered(self) -> str:
        """The fault, if the runs have times of their own and share no steps."""
        times_recur = self.size >= LEAST_RUNS_AT_A_TIME * len(self._seen)
        if not self.is_sparse or times_recur or are_whole(self._seen):
            return ""
        return OTHER_TIMES

    def add_row(self, y: Floats | None, times: Floats | None = None) -> None:
        """Without `times`, it is a single number, which stands for the first step."""
        self.rows.append(y)
        self._times.append(times)
        if y is None:
            return
        end = _end(y)
        self._first = y if self._first is None else self._first
        self.varies = self.varies or not np.array_equal(y, self._first, equal_nan=True)
        self.has_negatives = self.has_negatives or bool((y < 0).any())
        self.share_signs.add(y)
        self.size += len(y)
        self._lengths.add(len(y))
        self._ends.add(end)
        known = np.flatnonzero(~np.isnan(y))
        has_gap = len(known) > 0 and end - known[0] > len(known)
        self._inner_gaps += has_gap
        self._open_ends += end < len(y)
        self._lacking += has_gap or end < len(y)

    @property
    def _is_gappy(self) -> bool:
        """Where gaps are as common as that, NaN at the end is just another, and no early end."""
        return self._inner_gaps >= max(self._open_ends, 1)

    @property
    def with_gaps(self) -> int:
        """The runs that are left out of some steps."""
        return self._lacking if self._is_gappy else self._inner_gaps

    def size_after(self, runs: int) -> int:
        """At least, if no run to come is shorter than all so far."""
        to_come = max(runs - len(self.rows), 0)
        may_be_untypical = self._pad and len(self.rows) == 1
        if may_be_untypical or any(y is None for y in self.rows):
            return self.size
        return self.size + to_come * min(self._lengths, default=0)

    def unpadded(self) -> str:
        """The fault, if some runs end early and nobody has said how they go on."""
        lengths = self._lengths if self._is_gappy else self._ends
        if len(lengths) < 2 or self._pad:
            return ""
        return f"has from {min(lengths):,} to {max(lengths):,} steps in a run. {ASK_FOR_PAD}"

    def table(self, x: Floats, start: int, stop: int, runs: int | None = None) -> Floats:
        """These steps of the times `x`, which hold its own; of all runs or of the first."""
        if self.is_sparse or not is_prefix(self.x, x):
            return self._table_with_zeros(x, start, stop, runs)
        rows = self.rows[:runs]
        table = np.full((len(rows), stop - start), np.nan)
        ragged = self._pad and (self._ends != self._lengths or min(self._lengths) < stop)
        for row, y in zip(table, rows, strict=True):
            if y is None:
                continue
            part = y[start:stop]
            row[: len(part)] = part
            if ragged:
                end = _end(y)
                after = max((len(y) if self._is_gappy else end) - start, 0)
                last = y[end - 1] if end else np.nan
                row[after:] = 0.0 if self._pad == "zero" else last
        return table

    def later_table(self) -> Callable[[], Floats]:
        """A function that gives the table of all runs so far, whatever is added meanwhile."""
        frozen = copy.copy(self)
        frozen.rows, frozen._times = list(self.rows), list(self._times)
        frozen._lengths, frozen._ends = set(self._lengths), set(self._ends)
        return functools.partial(frozen.table, self.x, 0, len(self.x))

    def _table_with_zeros(self, x: Floats, start: int, stop: int, runs: int | None) -> Floats:
        table = np.zeros((len(self.rows[:runs]), stop - start))
        for row, y, times in zip(table, self.rows, self._times, strict=False):
            if y is None:
                row[:] = np.nan
                continue
            y = y if self._is_gappy else y[: _end(y)]
            places = places_in(x, (self._seen if times is None else times)[: len(y)]) - start
            within = (places >= 0) & (places < len(row))
            row[places[within]] = y[within]
        return table


def _end(y: Floats) -> int:
    if not len(y) or y[-1] == y[-1]:
        return len(y)
    return int(np.flatnonzero(~np.isnan(y)).max(initial=-1)) + 1


class CurveData:
    """Takes runs in order, and keeps each output's curves or the reason why it has none."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self.paths: dict[str, Paths] = {}  # by output
        self.faults: dict[str, str] = {}  # of arrays that nobody named, and that are left out
        self._numbers: dict[str, list[float]] = {}  # of the first runs, by output
        self._filled_points: dict[str, bool] = {}  # by curve: whether it has zeros of its own
        self._count = 0

    def add(self, runs: Runs, stop: int) -> None:
        """Take the runs of this message up to `stop`."""
        part = slice(self._count - runs.start, stop - runs.start)
        for name in self.faults.keys() & runs.curves.keys() if not part.start else ():
            del runs.curves[name]  # so that the message, if it is kept, is small
        for name in dict.fromkeys([*self.paths, *runs.curves]):
            traces = runs.curves.get(name, [None] * (runs.stop - runs.start))[part]
            is_curve = name in self.paths or any(traces)
            if name not in self.faults and is_curve:
                self._add(name, traces, _numbers(runs, name)[part].tolist())
                self.paths[name].is_boolean |= IS_BOOLEAN + name in runs.facts
        for fact in (fact for fact in runs.facts if fact.startswith(FILLED)):
            name, has_zeros = fact.removeprefix(FILLED), column(runs.facts[fact])[part]
            if not np.isnan(has_zeros).all():
                self._filled_points[name] = self._filled_points.get(name) or 1 in has_zeros
        if self._count < NUMBERS_KEPT:
            for name in runs.values.keys() - self.paths.keys():
                own = self._numbers.setdefault(name, [])
                own += [np.nan] * (self._count - len(own)) + _numbers(runs, name)[part].tolist()
        self._count = stop

    def validate(self) -> None:
        """At given counts, so that what is left out does not depend on how the runs were sent."""
        for name, paths in list(self.paths.items()):
            if fault := paths.fault or paths.scattered() or paths.unpadded():
                self._leave_out(name, fault)
        least_runs = self._plan.options.replications or self._plan.floor_or(0)
        sizes = {name: paths.size_after(least_runs) for name, paths in self.paths.items()}
        while sum(sizes.values()) > MOST_CURVE_VALUES:
            largest = max(sizes, key=sizes.__getitem__)
            self._leave_out(largest, TOO_MANY_VALUES)
            del sizes[largest]

    def _add(self, name: str, traces: list[Trace | None], numbers: list[float]) -> None:
        if name not in self.paths:
            earlier = self._numbers.pop(name, [])
            earlier += [np.nan] * (self._count - len(earlier))
            self.paths[name] = Paths(self._plan.options.pad, list(map(_one_step, earlier)))
        paths = self.paths[name]
        for trace, number in zip(traces, numbers, strict=True):
            if paths.fault:
                return
            if trace is None:
                paths.add_row(_one_step(number))
            else:
                paths.add(trace)

    def _leave_out(self, name: str, fault: str) -> None:
        del self.paths[name]
        self.faults[name] = fault

    def refuse_faults(self, alone: bool) -> None:
        """For a curve that was asked for, or if there is nothing else to estimate."""
        for name, fault in self.faults.items():
            if name.endswith(LEVEL_CURVE):
                remedy = ", or give max_sim_time" if fault.endswith(ASK_FOR_PAD) else ""
                raise UsageError(f"level {name.removesuffix(LEVEL_CURVE)!r} {fault}{remedy}.")
            if alone or self._plan.names(name):
                kind = UsageError if fault.endswith(ASK_FOR_PAD) else ModelError
                raise kind(f"output {name!r} {fault}.")

    def _left_out(self, grave: bool) -> list[str]:
        faults = self.faults.items()
        chosen = ((name, fault) for name, fault in faults if (fault in GRAVE_FAULTS) == grave)
        return [f"{name} is no estimate, since it {fault}" for name, fault in chosen]

    def _filled(self, with_zeros: bool) -> list[str]:
        """A series that has zeros of its own has hardly left out others."""
        sparse = {n: each.skips_beside_zeros for n, each in self.paths.items() if each.is_sparse}
        return [
            f"{name} lacks some steps before a run's end, and pad counts them as 0"
            for name, has_zeros in (self._filled_points | sparse).items()
            if has_zeros == with_zeros
        ]

    def warnings(self) -> list[str]:
        remedy = "If it holds its value until it changes, give it to rep.level, with every"
        filled = [f"{text}. {remedy}" for text in self._filled(with_zeros=True)]
        gaps = [
            f"{paths.with_gaps:,} of {self._count:,} runs gave no number for {name} at some steps, "
            "and are left out of those"
            for name, paths in self.paths.items()
            if paths.with_gaps and not name.endswith(LEVEL_CURVE)
        ]
        return [*self._left_out(grave=True), *filled, *gaps]

    def notes(self) -> list[str]:
        said = self._left_out(grave=False) + self._filled(with_zeros=False)
        return [f"{text}." for text in said]


def _numbers(runs: Runs, name: str) -> Floats:
    if name not in runs.values:
        return np.full(runs.stop - runs.start, np.nan)
    return np.frombuffer(runs.values[name], "<f8")


def _one_step(number: float) -> Floats | None:
    return np.array([number]) if number == number else None
