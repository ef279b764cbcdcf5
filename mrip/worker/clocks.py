"""Tells an output that reads the real clock, such as a run's own duration, from a result."""

import contextlib
import math
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass
from types import FrameType
from typing import Any

from mrip.worker.records import Record

_CLOCKS = {"time", "perf_counter", "monotonic", "process_time", "thread_time", "now", "utcnow"}
FINER_UNITS = (1e3, 1e9)  # to a second
LEAST_SHARE = 0.2  # of the true time; in a fine unit, almost any number is below that time


@dataclass(frozen=True)
class Timed:
    """A run, and when it was made by `time.perf_counter`."""

    record: Record
    began: float
    ended: float

    @property
    def seconds(self) -> float:
        return self.ended - self.began

    def number(self, name: str) -> float:
        cell = self.record.get(name)
        return cell if isinstance(cell, float) else math.nan


@contextlib.contextmanager
def clock_readings() -> Iterator[list[str]]:
    """Lists the clocks that are read meanwhile, other than by mrip. It slows the model."""
    readings: list[str] = []

    def watch(frame: FrameType, event: str, called: Any) -> None:
        is_clock = event == "c_call" and called.__name__.removesuffix("_ns") in _CLOCKS
        if is_clock and not frame.f_globals.get("__name__", "").startswith("mrip."):
            readings.append(called.__name__)
            sys.setprofile(before)

    before = sys.getprofile()
    if before is not None and not callable(before):  # a profiler that could not be put back
        yield ["unknown"]
        return
    sys.setprofile(watch)
    try:
        yield readings
    finally:
        sys.setprofile(before)


def may_tell_time(run: Timed, name: str) -> bool:
    """For a run that has just ended."""
    value = run.number(name)
    clocks = (time.time(), time.perf_counter())
    offsets = (value / unit - now for unit in (1, *FINER_UNITS) for now in clocks)
    return _lasts(value, run.seconds) or any(abs(each) <= run.seconds + 1 for each in offsets)


def tells_time(first: Timed, again: Timed, name: str) -> bool:
    """By one run that was made twice."""
    before, after = first.number(name), again.number(name)
    if before == after:
        return False
    if _lasts(before, first.seconds) and _lasts(after, again.seconds):
        return True
    least, most = again.began - first.ended, again.ended - first.began
    return any(least <= (after - before) / unit <= most for unit in (1, *FINER_UNITS))


def _lasts(value: float, seconds: float) -> bool:
    """Whether it could be the duration of a run that took these seconds, or of a part of it."""
    return 0 < value <= seconds or any(
        LEAST_SHARE * seconds <= value / unit <= seconds for unit in FINER_UNITS
    )
