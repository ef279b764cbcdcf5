"""All replications in the calling process, taking turns as greenlets."""

import random
import time
from collections import deque
from typing import Any

import numpy as np
from greenlet import getcurrent, greenlet

from mrip.core.link import QUICK, Link, Stopped, Work
from mrip.core.protocol import Assignment, Message
from mrip.core.supervisor import Controller
from mrip.transports import Transport


class Inline(Transport):
    def run(self, work: Work, controller: Controller | None) -> None:
        assert controller
        if controller.done:
            return
        caller = _global_state() if work.shared_state else None
        swap = work.shared_state and self.workers > 1
        turns = deque(
            _Turn(work, each, controller, swap) for each in controller.assign(self.workers)
        )
        try:
            while turns and not controller.done:
                started = time.monotonic()
                for turn in list(turns):
                    if not controller.done and not turn.take():
                        turns.remove(turn)
                hurried = time.monotonic() - started < QUICK or not controller.watched
                for turn in turns:
                    turn.skipping = hurried
                controller.tick()
        finally:
            for turn in turns:
                turn.end()
            if caller:
                _restore(caller)


class _Turn(Link):
    def __init__(
        self, work: Work, assignment: Assignment, controller: Controller, swap: bool
    ) -> None:
        self.skipping = True
        self._controller, self._shared = controller, swap
        self._caller = getcurrent()
        self._greenlet = greenlet(lambda: work(assignment, self))
        self._state: Any = None
        self._over = False

    def take(self) -> bool:
        """Run to the next message; False once the work has ended."""
        if self._state:
            _restore(self._state)
        self._greenlet.switch()
        self._state = _global_state() if self._shared else None
        return not self._greenlet.dead

    def end(self) -> None:
        self._over = True
        if self._greenlet:
            self._greenlet.switch()

    def send(self, message: Message) -> None:
        if not self._over:
            self._controller.receive(message)
            self._caller.switch()
        self._check()

    def poll(self) -> None:
        if not self._over:
            self._controller.tick()
        self._check()

    def due(self, count: int) -> int:
        return max(super().due(count), self._controller.wanted * self.skipping)

    def _check(self) -> None:
        if self._over or self._controller.done:
            raise Stopped


def _global_state() -> tuple[Any, Any]:
    return random.getstate(), np.random.get_state()


def _restore(state: tuple[Any, Any]) -> None:
    random.setstate(state[0])
    np.random.set_state(state[1])
