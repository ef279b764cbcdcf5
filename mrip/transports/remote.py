"""A worker in a process of its own: it asks for tasks and performs them, until told to stop."""

import contextlib
import math
import sys
import threading
import time

from mrip.protocol.messages import (
    Assigned,
    Cancel,
    Heartbeat,
    Message,
    MessageTooLarge,
    Progress,
    Ready,
    Stop,
    Stream,
    Task,
    Wanted,
)
from mrip.transports.oversize import replacement
from mrip.transports.watchdog import INTERVAL, watchdog
from mrip.worker.link import Link, Stopped, Work, nowhere

QUICK = 0.05  # seconds; nobody misses the checkpoints that pass in less


class RemoteLink(Link):
    """A transport supplies `transmit` and `fetch`."""

    heartbeat_every = INTERVAL
    repeat_after = 3600.0  # seconds without an answer, before a request is sent again
    threads_allowed = True

    def __init__(self) -> None:
        self.stop: Stop | None = None
        self._wanted = 0  # checkpoints before this one may be skipped
        self._lock = threading.Lock()  # the watchdog shares the line
        self._serial = 0
        self._assigned: dict[int, Task] = {}  # by serial: for this request, and for the next
        self._cancelled = False
        self._in_model = False
        self._passed = (0, 0.0)  # the last checkpoint, and when
        self._last_beat = time.perf_counter()

    def transmit(self, message: Message) -> None:
        raise NotImplementedError

    def fetch(self, seconds: float) -> Message | None:
        """The next message, after waiting at most this long."""
        raise NotImplementedError

    def request(self, serial: int) -> Ready:
        return Ready(serial)

    def serve(self, work: Work) -> None:
        with contextlib.ExitStack() as stack:
            stack.enter_context(work.session())
            if self.threads_allowed:
                breaks_in = not work.model.calls_back
                stack.enter_context(watchdog(self._check_in, self._must_stop, breaks_in=breaks_in))
            while (task := self._next_task()) is not None:
                with contextlib.suppress(Stopped):
                    try:
                        self._in_model = True
                        work.perform(task, self)
                    finally:
                        self._in_model = False
                self._in_model = False

    def send(self, message: Progress) -> None:
        self._in_model = False
        with self._lock:
            try:
                self.transmit(message)
            except MessageTooLarge as error:
                if failure := replacement(message, error):
                    self.transmit(failure)
                raise Stopped from None
        self._in_model = True

    def poll(self) -> None:
        self._in_model = False
        with self._lock:
            self._read()
        self._in_model = True
        if self._cancelled:
            raise Stopped

    def due(self, count: int) -> int:
        """Reports are dear, so a fast worker skips those that are not wanted."""
        self.poll()
        (before, then), now = self._passed, time.perf_counter()
        self._passed = count, now
        reach = min(int((count - before) * QUICK / max(now - then, 1e-6)), count)
        # Steps are powers of two, so that workers of any speeds still share checkpoints.
        step = 1 << (max(reach, 1).bit_length() - 1)
        return super().due(max(min(count - count % step + step, self._wanted) - 1, count))

    def _next_task(self) -> Task | None:
        with self._lock:
            self._assigned.pop(self._serial, None)
            self._serial += 1
            self._cancelled = False
            self._passed, self.position = (0, 0.0), nowhere
            asked = -math.inf
            while not self.stop:
                if time.perf_counter() - asked >= self.repeat_after:
                    self.transmit(self.request(self._serial))
                    asked = time.perf_counter()
                if task := self._assigned.get(self._serial):
                    self._wanted = _first_wanted(task)
                    return task
                self._take(self.fetch(max(asked + self.repeat_after - time.perf_counter(), 0)))
        return None

    def _read(self) -> None:
        # Under MPI, what follows `Stop` belongs to whoever called for the run.
        while not self.stop and (message := self.fetch(0)):
            self._take(message)

    def _take(self, message: Message | None) -> None:
        if isinstance(message, Assigned) and message.serial >= self._serial:
            self._assigned[message.serial] = message.task
        elif isinstance(message, Wanted):
            self._wanted = message.count
        elif isinstance(message, Cancel) and message.serial == self._serial:
            self._cancelled = True
        elif isinstance(message, Stop):
            self.stop, self._cancelled = message, True

    def _check_in(self) -> None:
        with self._lock:
            self._read()
            now = time.perf_counter()
            if self._in_model and now - self._last_beat >= self.heartbeat_every:
                self.transmit(Heartbeat(self.position()))
                self._last_beat = now

    def _must_stop(self) -> bool:
        return self._cancelled and self._in_model


def _first_wanted(task: Task) -> int:
    """A stream in step skips nothing until the analyser has said what it wants."""
    if isinstance(task, Stream) and not task.in_step:
        return sys.maxsize
    return 0
