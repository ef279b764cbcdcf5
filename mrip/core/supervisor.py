"""Joins the analyser to the clock, to signals and to whoever watches the run."""

import contextlib
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Protocol

from mrip.core.analyser import Analyser
from mrip.core.protocol import Assignment, Message, Report, Wanted
from mrip.core.result import Result


class Controller(Protocol):
    """What a transport drives in the analysing process."""

    @property
    def done(self) -> bool: ...

    @property
    def wanted(self) -> int: ...

    @property
    def watched(self) -> bool:
        """Whether estimates between two looks may be wanted, for a display or a deadline."""

    def assign(self, workers: int) -> list[Assignment]: ...

    def replace(self, lost: Assignment, event: str) -> Assignment | None: ...

    def receive(self, message: Message) -> None: ...

    def tick(self) -> None:
        """Called many times a second."""


def deliver(controller: Controller, message: Message) -> Wanted | None:
    """Hand over a worker's message; gives the reply, if there is one."""
    controller.receive(message)
    early = isinstance(message, Report) and not message.end and message.count < controller.wanted
    return Wanted(controller.wanted) if early else None


class Signals:
    """Notes SIGINT and SIGTERM, so that a run ends between two messages and not inside one."""

    def __init__(self) -> None:
        self.received = 0

    @contextlib.contextmanager
    def caught(self) -> Iterator["Signals"]:
        numbers = [signal.SIGINT, signal.SIGTERM]
        if threading.current_thread() is not threading.main_thread():
            numbers = []
        before = {number: signal.signal(number, self._note) for number in numbers}
        try:
            yield self
        finally:
            for number, handler in before.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _note(self, number: int, frame: object) -> None:
        # Launchers repeat a signal at once; only a person repeats it later.
        now = time.monotonic()
        if not self.received:
            self.received, self._first = number, now
        elif now - self._first > 0.5:
            raise KeyboardInterrupt


class Supervisor:
    """The controller of an ordinary run. Each watcher is called with it on every tick."""

    def __init__(self, analyser: Analyser, signals: Signals) -> None:
        self.analyser = analyser
        self.watchers: list[Callable[[Supervisor], None]] = []
        self.assign, self.replace, self.receive = (
            analyser.assign,
            analyser.replace,
            analyser.receive,
        )
        self._signals = signals
        self._start = time.monotonic()

    @property
    def done(self) -> bool:
        return self.analyser.done

    @property
    def wanted(self) -> int:
        return self.analyser.wanted

    @property
    def watched(self) -> bool:
        return bool(self.watchers or self.analyser.plan.options.max_time)

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._start

    def tick(self) -> None:
        if self.done:
            return
        if self._signals.received:
            self.analyser.stop("interrupted")
        elif self.elapsed >= (self.analyser.plan.options.max_time or math.inf):
            self.analyser.stop("max_time")
        for watcher in self.watchers:
            watcher(self)

    def finish(self) -> None:
        """The watchers' last call, however the run ended."""
        self.analyser.stop("failed")
        for watcher in self.watchers:
            watcher(self)

    def result(self) -> Result:
        return replace(self.analyser.result(), elapsed=self.elapsed)
