"""A run's curves: the arrays, series and frames that it returns, and the points named in them."""

import datetime
import math
import re
import reprlib
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from mrip.errors import UsageError
from mrip.limits import MOST_STEPS
from mrip.protocol.messages import Rise, Trace
from mrip.results.curve import ASK_FOR_PAD
from mrip.stats.curves.times import are_whole, common_step
from mrip.stats.summaries.cells import Floats

_CLOCK = re.compile(r"t|time|times|step|steps|tick|day|days|hour|week|month|year|date", re.I)
_DATES_AND_DURATIONS = datetime.date, datetime.timedelta, np.datetime64, np.timedelta64
_DAY, _EPOCH = np.timedelta64(1, "D"), np.datetime64("1970-01-01")
_SHOWN = 7  # values, of which the table of runs shows all but the last


@dataclass(frozen=True)
class Path:
    """One run's values of one output."""

    y: Floats
    x: Floats | None = None  # their times, unless those are 0, 1, 2, …
    first_date: float | None = None  # if those are dates: in days since 1970

    @property
    def is_timed(self) -> bool:
        """Whether the model has said when its values are."""
        return self.x is not None or self.first_date is not None

    def trace(self) -> Trace:
        if len(self.y) > MOST_STEPS:
            return Trace(len(self.y), b"")
        x = b"" if self.x is None else self.x.astype("<f8").tobytes()
        return Trace(len(self.y), self.y.astype("<f8").tobytes(), x, self.first_date)

    @classmethod
    def of(cls, trace: Trace) -> "Path":
        x = np.frombuffer(trace.x, "<f8") if trace.x else None
        return cls(np.frombuffer(trace.y, "<f8"), x, trace.first_date)

    def preview(self) -> str:
        first = self.y[:_SHOWN].tolist()
        return reprlib.repr([int(each) if each.is_integer() else each for each in first])

    def signature(self) -> float:
        """One number that stands for it before the guards. Whole numbers give a whole one."""
        usable = np.where(np.abs(self.y) < 1e30, self.y, 0.0)
        return float((usable * np.arange(1, len(usable) + 1)).sum())

    def skips(self, time: float) -> bool:
        """Whether it lacks this step before its end, among times that are whole numbers."""
        if self.x is None or not len(self.x) or time > self.x[-1] or time in self.x:
            return False
        return are_whole(np.append(self.x, time))

    def at(self, name: str, time: float, pad: str | None) -> float:
        """`name` is that of the point, as `sick[10]`."""
        x = np.arange(len(self.y)) if self.x is None else self.x
        known = np.flatnonzero(~np.isnan(self.y))
        if not len(known) or (time > x[known[-1]] and not math.isclose(time, x[known[-1]])):
            if pad is None:
                raise UsageError(f"a run ended before {name}. {ASK_FOR_PAD}")
            if pad == "zero":
                return 0.0
            if len(known):
                return float(self.y[known[-1]])
            return math.nan
        nearest = int(np.abs(x - time).argmin())
        if math.isclose(x[nearest], time):
            return float(self.y[nearest])
        if pad == "zero" and self.skips(time):
            return 0.0
        raise UsageError(f"there is no step {name}; the nearest is at {x[nearest]:g}")


def is_tally(x: Any) -> bool:
    """Whether it leaves out what it has not counted: a `Counter`, or pandas' `value_counts()`."""
    is_series = hasattr(x, "value_counts") and x.ndim == 1
    return isinstance(x, Counter) or (is_series and x.name in ("count", "proportion"))


def path_of(x: Any) -> Path | None:
    """If it is a 1-D array, a list or a Series, of numbers."""
    if isinstance(x, tuple | str | bytes | bytearray) or not hasattr(x, "__getitem__"):
        return None
    try:
        if hasattr(x, "to_numpy") and hasattr(x, "index"):
            if x.ndim == 1 and not len(x):  # a run that ended at once; pandas then knows no type
                return Path(np.empty(0))
            if x.ndim != 1 or x.dtype.kind not in "fiub":
                return None
            x = x.sort_index() if is_tally(x) else x
            return _timed(x.to_numpy(float, na_value=np.nan, copy=True), x.index)
        values = np.ma.filled(x.astype(float), np.nan) if np.ma.isMaskedArray(x) else np.asarray(x)
        if values.ndim == 1 and values.dtype.kind == "O" and any(each is None for each in x):
            values = np.asarray([math.nan if each is None else each for each in x])
    except Exception:  # a ragged list, say
        return None
    if values.ndim != 1 or values.dtype.kind not in "fiub":
        return None
    return Path(values.astype(float))


def _timed(y: Floats, index: Any) -> Path | None:
    calendar = calendar_of(index)
    times = calendar.y if calendar else np.asarray(index)
    if times.ndim != 1 or times.dtype.kind not in "fiu":
        return None
    x = None if (times == np.arange(len(y))).all() else times.astype(float)
    return Path(y, x, calendar.first_date if calendar else None)


def calendar_of(x: Any) -> Path | None:
    """If it is a row of dates or durations. They count in days, and dates from the first."""
    is_sequence = isinstance(x, list) or getattr(x, "ndim", 0) == 1
    if not is_sequence or not len(x):
        return None
    if not isinstance(next(iter(x)), _DATES_AND_DURATIONS):
        return None
    try:
        times = np.asarray(x)
        if isinstance(times[0], datetime.date):  # by the wall clock, whatever the time zone
            times = np.array([each.isoformat()[:19] for each in times], "M8[s]")
        elif times.dtype.kind != "M":
            return Path(times.astype("m8[us]") / _DAY)
        return Path((times - times[0]) / _DAY, None, float((times[0] - _EPOCH) / _DAY))
    except (AttributeError, TypeError, ValueError):  # other things are among them
        return None


def on_their_clock(paths: dict[str, Path]) -> dict[str, Path]:
    """An array that is named like a clock, and rises, gives the times of those beside it."""
    for name, clock in paths.items():
        is_clock = _CLOCK.fullmatch(name) and len(clock.y) > 1 and (np.diff(clock.y) > 0).all()
        if is_clock and (beside := _untimed_beside(name, clock, paths)):
            timed = {other: Path(paths[other].y, clock.y) for other in beside}
            return {other: own for other, own in (paths | timed).items() if other != name}
    return paths


def _untimed_beside(name: str, array: Path, paths: dict[str, Path], slack: int = 0) -> list[str]:
    as_long = (other for other, path in paths.items() if abs(len(path.y) - len(array.y)) <= slack)
    return [other for other in as_long if other != name and not paths[other].is_timed]


def rises_among(
    paths: dict[str, Path], calendars: dict[str, Path], used: dict[str, Path]
) -> dict[str, Rise]:
    """The arrays that may hold the times of one that is `used`, and is taken by position."""
    rises = {}
    arrays = {name: path for name, path in paths.items() if not path.is_timed} | calendars
    for name, array in arrays.items() if len(arrays) > 1 else ():
        y = _without_spare_room(array.y) + (array.first_date or 0.0)
        with np.errstate(invalid="ignore"):  # an array may be infinite
            gains = np.diff(y)
        if not (gains >= 0).all():
            continue
        # Times may lack that of the first value, or add that of the end.
        beside = _untimed_beside(name, array, used, slack=1)
        if beside := [other for other in beside if not _adds_up(gains, used[other].y)]:
            marks = y[2 ** np.arange(len(y).bit_length()) - 1].astype("<f8").tobytes()
            counted = name not in calendars and _is_counted(y)
            rises[name] = Rise(beside[0], len(y), int((gains == 0).sum()), counted, marks)
    return rises


def _without_spare_room(y: Floats) -> Floats:
    """An array that was made beforehand ends in zeros or NaN."""
    if not len(y) or abs(y[-1]) > 0:
        return y
    return y[: np.flatnonzero(np.abs(y) > 0).max(initial=0) + 1]


def _adds_up(gains: Floats, amounts: Floats) -> bool:
    """Whether a total gains these amounts, at some price for each."""
    amounts = amounts[1 : len(gains) + 1]
    if len(amounts) < len(gains) or not np.isfinite(amounts).all():
        return False
    in_proportion = np.allclose(gains * amounts.sum(), amounts * gains.sum(), atol=0)
    return in_proportion and int(np.count_nonzero(gains)) > 1


def _is_counted(y: Floats) -> bool:
    return are_whole(y) or (y[-1] <= 1 and common_step(np.unique(y)) is not None)


def columns_of(frame: Any) -> dict[Any, Any] | None:
    """Of a frame with a row for each step, or None. One that numbers its rows may have a clock."""
    if getattr(frame.index, "nlevels", 1) > 1 or frame.index.inferred_type == "string":
        return None
    if type(frame.index).__name__ != "RangeIndex":
        return dict(frame.items())
    clocks = [
        n for n in frame.columns if _CLOCK.fullmatch(str(n)) and frame[n].dtype.kind in "fiumM"
    ]
    for name in clocks:
        if frame[name].is_monotonic_increasing and frame[name].is_unique:
            return dict(frame.set_index(name).items())
    in_long_form = any(not frame[name].is_unique for name in clocks)
    return None if in_long_form else dict(frame.items())
