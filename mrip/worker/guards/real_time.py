"""Tells an output that reads the real clock, such as a run's own duration, from a result.

Most such outputs are known by their values: `tells_time` costs two runs. The rest, be they rounded,
rates or in other units, are known by a trial: `follows_clock` holds runs up, and sees what moves.
"""

import contextlib
import math
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from types import FrameType
from typing import Any

from mrip.host.garbage import collector_paused
from mrip.worker.observing.records import Record

_CLOCKS = {"time", "perf_counter", "monotonic", "process_time", "thread_time", "now", "utcnow"}
FINER_UNITS = (1e3, 1e9)  # to a second
LEAST_SHARE = 0.2  # of the true time; in a fine unit, almost any number is below that time
# Seconds for which a trial holds a run up. The first is cheap. The last outlasts the delays of a
# busy machine, and moves a clock that counts whole seconds.
PAUSES = (0.01, 0.2, 2.0)
SHARE_WITHIN = 0.25  # of a pause, added inside the run, where `run_timeout` counts it
ROUNDS = 8  # of a trial; chance parts their results once in 6,000 trials
HEARTBEAT_EVERY = 0.02  # seconds, in a pause between runs


@dataclass(frozen=True)
class Timed:
    """A run, and when it was made by `time.perf_counter`."""

    record: Record
    began: float
    ended: float
    processor: tuple[float, ...] = ()  # the times of its process and its thread, at its end

    @classmethod
    def ending_now(cls, record: Record, began: float) -> "Timed":
        processor = time.process_time(), time.thread_time()
        return cls(record, began, time.perf_counter(), processor)

    @property
    def seconds(self) -> float:
        return self.ended - self.began

    def number(self, name: str) -> float:
        cell = self.record.get(name)
        return cell if isinstance(cell, float) else math.nan


@contextlib.contextmanager
def clock_readings(pause: float = 0.0) -> Iterator[list[str]]:
    """Lists the clocks that are read meanwhile, other than by mrip. It slows the model.

    Each reading is held up for `pause` seconds.
    """
    readings: list[str] = []

    def watch(frame: FrameType, event: str, called: Any) -> None:
        is_clock = event == "c_call" and called.__name__.removesuffix("_ns") in _CLOCKS
        if is_clock and not frame.f_globals.get("__name__", "").startswith("mrip."):
            readings.append(called.__name__)
            _spend(pause)

    before = sys.getprofile()
    if before is not None and not callable(before):  # a profiler that could not be put back
        yield ["unknown"]
        return
    with collector_paused():  # its callbacks, as those of a profiler, may read a clock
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
    if _lasts(value, run.seconds) or _may_be_processor_time(value, run):
        return True
    return any(abs(each) <= run.seconds + 1 for each in offsets)


def tells_time(first: Timed, again: Timed, name: str) -> bool:
    """By one run that was made twice."""
    before, after = first.number(name), again.number(name)
    if before == after:
        return False
    if _lasts(before, first.seconds) and _lasts(after, again.seconds):
        return True
    if _may_be_processor_time(before, first) and _is_processor_time(first, again, name):
        return True
    least, most = again.began - first.ended, again.ended - first.began
    return any(least <= (after - before) / unit <= most for unit in (1, *FINER_UNITS))


def follows_clock(repeat: Callable[[], float], first: float, beat: Callable[[], None]) -> bool:
    """Whether an output moves when its run is held up, as none does that only runs can move.

    `repeat` makes a run again and gives the output, which was `first`. Pauses call `beat`.
    """
    began = time.perf_counter()
    with clock_readings() as readings:
        again = repeat()
    if not readings and again == first:
        return False
    scale = max(time.perf_counter() - began, 1.0)  # a long run varies more
    return any(_is_moved_by(scale * pause, repeat, len(readings), beat) for pause in PAUSES)


def _is_moved_by(
    pause: float, repeat: Callable[[], float], readings: int, beat: Callable[[], None]
) -> bool:
    """Runs that were held up stand apart: a duration by its values, a time by its steps."""
    quick, slow, quick_steps, slow_steps = [], [], [], []
    for _ in range(ROUNDS):
        start = repeat()
        quick.append(repeat())
        for _ in range(math.ceil(pause / HEARTBEAT_EVERY)):
            _spend(min(pause, HEARTBEAT_EVERY))
            beat()
        with clock_readings(SHARE_WITHIN * pause / max(readings, 1)):
            slow.append(repeat())
        quick_steps.append(quick[-1] - start)
        slow_steps.append(slow[-1] - quick[-1])
        if not (_are_apart(quick, slow) or _are_apart(quick_steps, slow_steps)):
            return False
    return True


def _are_apart(one: list[float], other: list[float]) -> bool:
    return max(one) < min(other) or max(other) < min(one)


def _spend(seconds: float) -> None:
    """Unlike a sleep, this moves the processor's clocks too."""
    until = time.thread_time() + seconds
    while time.thread_time() < until:
        pass


def _may_be_processor_time(value: float, run: Timed) -> bool:
    return any(
        max(now - run.seconds, LEAST_SHARE * now) <= value / unit <= now
        for unit in (1, *FINER_UNITS)
        for now in run.processor
    )


def _is_processor_time(first: Timed, again: Timed, name: str) -> bool:
    """Such a clock stands still while its process waits, so it lags behind the runs' own times."""
    return any(
        first.number(name) / unit <= between <= again.number(name) / unit <= end
        for unit in (1, *FINER_UNITS)
        for between, end in zip(first.processor, again.processor, strict=True)
    )


def _lasts(value: float, seconds: float) -> bool:
    """Whether it could be the duration of a run that took these seconds, or of a part of it."""
    return 0 < value <= seconds or any(
        LEAST_SHARE * seconds <= value / unit <= seconds for unit in FINER_UNITS
    )
