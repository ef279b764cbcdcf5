"""All workers in the calling process, taking turns as greenlets."""

import contextlib
import contextvars
import random
import threading
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from greenlet import getcurrent, greenlet

from mrip.errors import MripError
from mrip.protocol.messages import Assigned, Cancel, Heartbeat, Message, Progress, Ready, Task
from mrip.protocol.tasks import TaskSource
from mrip.transports.base import Transport
from mrip.transports.dispatcher import Dispatcher
from mrip.transports.remote import QUICK
from mrip.transports.watchdog import watchdog
from mrip.worker.link import Link, Stopped, Work, nowhere

# The global generators and the model's variables belong to one thread at a time, for one turn.
GLOBALS = threading.RLock()
_pools: list["_GreenletPool"] = []  # that use them


class Inline(Transport):
    """Runs the workers in the calling process, one at a time."""

    starts_workers = False

    def __init__(self, workers: int, *, watched: bool = True) -> None:
        """Without `watched`, nothing breaks into a model that does not call back."""
        super().__init__(workers)
        self._count, self._watched = workers, watched

    def run(self, work: Work, experiment: TaskSource | None) -> None:
        assert experiment
        pool = _GreenletPool(work, experiment, self._count)
        with contextlib.ExitStack() as stack:
            stack.enter_context(work.session())
            if work.model.uses_globals:
                stack.enter_context(pool.joined())
            stack.callback(pool.end)
            stack.callback(experiment.conclude)  # before the models are ended
            if self._watched:
                breaks_in = not work.model.calls_back
                stack.enter_context(watchdog(pool.check_in, pool.must_stop, breaks_in=breaks_in))
            pool.take_turns()


class _GreenletPool:
    """The inline workers of one experiment. It gives each its turn."""

    def __init__(self, work: Work, experiment: TaskSource, count: int) -> None:
        self.work, self.experiment = work, experiment
        self.dispatcher = Dispatcher[_Worker](experiment, _Worker.deliver, holding=False)
        self.lock = threading.RLock()  # the watchdog shares the experiment
        self.scheduler = getcurrent()
        self.in_model: _Worker | None = None
        self.error: MripError | None = None  # of a watcher, to be raised outside the model
        self.hurried = True  # whether workers may skip the reports between two checks
        self.swapping = work.model.uses_globals and count > 1
        self.thread, self._guest = threading.get_ident(), False
        self._workers = [_Worker(self) for _ in range(count)]

    @contextlib.contextmanager
    def joined(self) -> Iterator[None]:
        """The first thread puts the generators back at its end; its guests, after each turn."""
        with GLOBALS:
            before = _generators()
            self._guest = any(pool.thread != self.thread for pool in _pools)
            self.swapping |= self._guest
            _pools.append(self)
        try:
            yield
        finally:
            with GLOBALS:
                _pools.remove(self)
                if not self._guest:
                    _restore_generators(before)

    @contextlib.contextmanager
    def turn(self) -> Iterator[None]:
        if not self.work.model.uses_globals:
            yield
            return
        with GLOBALS, own_generators() if self._guest else contextlib.nullcontext():
            yield
        if any(pool.thread != self.thread for pool in _pools):
            time.sleep(0)  # or this thread would take the lock again at once

    def take_turns(self) -> None:
        for worker in self._workers:
            worker.ask()
        while not self.experiment.done:
            started = time.perf_counter()
            for worker in self._workers:
                if worker.task is not None and not self.experiment.done:
                    with self.turn():
                        worker.take_turn()
            self.hurried = time.perf_counter() - started < QUICK or not self.experiment.watched
            with self.lock:
                self.dispatcher.tick()

    def end(self) -> None:
        for worker in self._workers:
            with self.turn():
                worker.end()

    def check_in(self) -> None:
        with self.lock:
            running = self.in_model
            for worker in self._workers:
                position = worker.position() if worker is running else None
                self.dispatcher.receive(worker, Heartbeat(position))
            if running:
                self.tick_within(running)
                if self.experiment.done:  # the model may be slow to stop
                    self.experiment.conclude()

    def tick_within(self, worker: "_Worker") -> None:
        try:
            with self.lock:
                self.dispatcher.tick()
        except MripError as error:
            self.error, worker.cancelled = error, True

    def must_stop(self) -> bool:
        worker = self.in_model
        return worker is not None and (worker.cancelled or self.experiment.done)


class _Worker(Link):
    """One inline worker, which pauses its model whenever its turn is over."""

    def __init__(self, pool: _GreenletPool) -> None:
        self.task: Task | None = None
        self.cancelled = False
        self._pool = pool
        self._serial = 0
        self._paused: Any = None  # the greenlet to go back to; a model may have its own
        self._generators: Any = None

    def deliver(self, message: Message) -> None:
        if isinstance(message, Assigned):
            self.task, self.cancelled, self.position = message.task, False, nowhere
        elif isinstance(message, Cancel):
            self.cancelled = True

    def ask(self) -> None:
        if self._pool.error:
            raise self._pool.error
        with self._pool.lock:
            self.task, self._serial = None, self._serial + 1
            self._pool.dispatcher.receive(self, Ready(self._serial))

    def take_turn(self) -> None:
        """Go on to the task's next report, or to its end."""
        if self._paused is None:
            task = greenlet(self._perform)
            task.gr_context = contextvars.copy_context()  # such as that of `decimal`
            task.switch()
        else:
            if self._generators:
                _restore_generators(self._generators)
            self._resume()
        if self._paused is None:
            self.ask()
        elif self._pool.swapping:
            self._generators = _generators()

    def end(self) -> None:
        self.cancelled = True
        if self._paused is not None:
            self._resume()

    def send(self, message: Progress) -> None:
        pool = self._pool
        pool.in_model = None
        with pool.lock:
            pool.dispatcher.receive(self, message)
        goes_on = pool.dispatcher.task_of(self) is not None and not self.cancelled
        if goes_on and not isinstance(message, Heartbeat):
            self._paused = getcurrent()
            with pool.work.paused():
                pool.scheduler.switch()
        self._go_on()

    def poll(self) -> None:
        pool = self._pool
        pool.in_model = None
        if not self.cancelled:
            pool.tick_within(self)
        self._go_on()

    def due(self, count: int) -> int:
        assert self.task is not None
        wanted = self._pool.experiment.wanted(self.task) if self._pool.hurried else 0
        return max(super().due(count), wanted)

    def _resume(self) -> None:
        paused, self._paused = self._paused, None
        paused.switch()

    def _go_on(self) -> None:
        self._pool.in_model = self
        if self.cancelled or self._pool.experiment.done:
            raise Stopped

    def _perform(self) -> None:
        assert self.task is not None
        with contextlib.suppress(Stopped):
            try:
                self._go_on()
                self._pool.work.perform(self.task, self)
            finally:
                self._pool.in_model = None
        self._pool.in_model = None


@contextlib.contextmanager
def own_generators() -> Iterator[None]:
    """Leave the caller's global generators as they were."""
    before = _generators()
    try:
        yield
    finally:
        _restore_generators(before)


def _generators() -> tuple[Any, Any]:
    return random.getstate(), np.random.get_state()


def _restore_generators(state: tuple[Any, Any]) -> None:
    random.setstate(state[0])
    np.random.set_state(state[1])
