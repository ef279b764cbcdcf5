"""A run's curves: the arrays, series and frames that it returns, and the points named in them."""

import math
import re
import reprlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from mrip.errors import UsageError
from mrip.limits import MOST_STEPS
from mrip.protocol.messages import Trace
from mrip.stats.summaries.cells import Floats

_CLOCK = re.compile(r"t|time|times|step|steps|tick|day|days|hour|week|month|year|date", re.I)
_SHOWN = 7  # values, of which the table of runs shows all but the last


@dataclass(frozen=True)
class Path:
    """One run's values of one output."""

    y: Floats
    x: Floats | None = None  # their times, unless those are 0, 1, 2, …

    def trace(self) -> Trace:
        if len(self.y) > MOST_STEPS:
            return Trace(len(self.y), b"")
        x = b"" if self.x is None else self.x.astype("<f8").tobytes()
        return Trace(len(self.y), self.y.astype("<f8").tobytes(), x)

    def preview(self) -> str:
        first = self.y[:_SHOWN].tolist()
        return reprlib.repr([int(each) if each.is_integer() else each for each in first])

    def signature(self) -> float:
        """One number that stands for it before the guards. Whole numbers give a whole one."""
        usable = np.where(np.abs(self.y) < 1e30, self.y, 0.0)
        return float((usable * np.arange(1, len(usable) + 1)).sum())

    def at(self, name: str, time: float, pad: str | None) -> float:
        """`name` is that of the point, as `sick[10]`."""
        x = np.arange(len(self.y)) if self.x is None else self.x
        known = np.flatnonzero(~np.isnan(self.y))
        if not len(known) or (time > x[known[-1]] and not math.isclose(time, x[known[-1]])):
            if pad is None:
                raise UsageError(f"a run ended before {name}. {ASK_FOR_PAD}")
            return 0.0 if pad == "zero" else float(self.y[known[-1]]) if len(known) else math.nan
        nearest = int(np.abs(x - time).argmin())
        if not math.isclose(x[nearest], time):
            raise UsageError(f"there is no step {name}; the nearest is at {x[nearest]:g}")
        return float(self.y[nearest])


ASK_FOR_PAD = (
    "The longer runs alone would give a biased answer. Say how a run goes on after its end: "
    "pad='last' or pad='zero' (--pad)"
)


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
    """Dates count in days from the first, and durations in days."""
    times = np.asarray(index)
    if times.dtype.kind == "O" and getattr(index, "inferred_type", "") in ("date", "datetime64"):
        times = np.array([each.isoformat()[:19] for each in index], "M8[s]")
    if times.dtype.kind in "mM":
        times = (times - times[0] if times.dtype.kind == "M" else times) / np.timedelta64(1, "D")
    if times.ndim != 1 or times.dtype.kind not in "fiu":
        return None
    return Path(y, None if (times == np.arange(len(y))).all() else times.astype(float))


def on_their_clock(paths: dict[str, Path]) -> dict[str, Path]:
    """An array that is named like a clock, and rises, gives the times of those beside it."""
    for name, clock in paths.items():
        if _CLOCK.fullmatch(name) and len(clock.y) > 1 and (np.diff(clock.y) > 0).all():
            beside = [
                n
                for n, p in paths.items()
                if n != name and p.x is None and len(p.y) == len(clock.y)
            ]
            if beside:
                timed = {other: Path(paths[other].y, clock.y) for other in beside}
                return {other: own for other, own in (paths | timed).items() if other != name}
    return paths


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
