"""Notices a run, or a replication, that has gone silent."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from mrip.protocol.messages import Heartbeat, Probe, Progress, RunRange, Task
from mrip.protocol.tasks import finishes_task

LEAST_SILENCE = 5.0  # seconds; a shorter one is not worth a word
UNUSUAL = 10  # times the longest silence that has come to an end
PROBE_SLOWDOWN = 10  # times run_timeout, for a natural run whose draws are counted
MISSING_BEATS = 5.0  # seconds after which a worker is taken to be too busy for heartbeats


@dataclass
class _Watch:
    """When a task was last heard of, and how far it had come."""

    since: float  # of its last progress
    heard: float
    position: int | None = None
    named: bool = False


@dataclass(frozen=True)
class Silence:
    """A task that has made no progress for some seconds."""

    task: Task
    seconds: float
    run: int | None  # where it is known

    @property
    def who(self) -> str:
        if not isinstance(self.task, RunRange):
            return f"replication {self.task.number}"
        if self.run is not None:
            return f"run {self.run}"
        return f"one of runs {self.task.start} to {self.task.stop - 1}"


class Silences:
    """Times are in seconds during which this process was awake."""

    def __init__(self, timeout: float | None) -> None:
        self._timeout = timeout or math.inf
        self._watches: dict[Task, _Watch] = {}
        self._longest: float | None = None

    def begin(self, task: Task, now: float) -> None:
        self._watches[task] = _Watch(now, now)

    def forget(self, task: Task) -> None:
        self._watches.pop(task, None)

    def tasks(self) -> list[Task]:
        return list(self._watches)

    def hear(self, task: Task, message: Progress, now: float) -> None:
        watch = self._watches.get(task)
        if watch is None:
            return
        watch.heard = now
        if isinstance(message, Heartbeat):
            if message.position is not None and message.position == watch.position:
                return
            progressed = watch.position is not None and message.position is not None
            watch.position = message.position
        else:
            progressed = True
        if progressed:
            self._longest = max(self._longest or 0.0, now - watch.since)
        watch.since, watch.named = now, False
        if finishes_task(message):
            self.forget(task)

    def timed_out(self, now: float) -> Iterator[Silence]:
        for task, watch in list(self._watches.items()):
            # Without a heartbeat to confirm it, the worker may have moved on unheard.
            if max(watch.heard, now - MISSING_BEATS) - watch.since > self._limit(task):
                self.forget(task)
                yield _silence(task, watch, now)

    def _limit(self, task: Task) -> float:
        if isinstance(task, Probe):
            return task.seconds or PROBE_SLOWDOWN * self._timeout
        return self._timeout

    def unusual(self, now: float) -> Iterator[Silence]:
        """Each is given once. Until something has made progress, nothing is unusual."""
        if self._longest is None:
            return
        for task, watch in self._watches.items():
            if watch.named or isinstance(task, Probe):
                continue
            if now - watch.since > max(LEAST_SILENCE, UNUSUAL * self._longest):
                watch.named = True
                yield _silence(task, watch, now)


def _silence(task: Task, watch: _Watch, now: float) -> Silence:
    if not isinstance(task, RunRange):
        run: int | None = task.number
    elif task.stop - task.start == 1:
        run = task.start
    else:
        run = watch.position if now - watch.heard < MISSING_BEATS else None
    return Silence(task, now - watch.since, run)
