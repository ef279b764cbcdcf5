"""Keeps track of which worker has which task, for every transport."""

import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Generic, TypeVar

from mrip.protocol.messages import Assigned, Cancel, Message, Progress, Ready, Report, Task, Wanted
from mrip.protocol.tasks import Loss, Supervised, finishes_task

Worker = TypeVar("Worker", bound=Hashable)


@dataclass
class _Duty:
    serial: int
    task: Task
    finished: bool = False
    cancelled_at: float | None = None

    @property
    def active(self) -> bool:
        return not self.finished and self.cancelled_at is None


class Dispatcher(Generic[Worker]):
    def __init__(self, experiment: Supervised, send: Callable[[Worker, Message], object]) -> None:
        self._experiment, self._send = experiment, send
        self._duties: dict[Worker, _Duty] = {}
        self._idle: dict[Worker, int] = {}  # with the serial of each one's request

    def task_of(self, worker: Worker) -> Task | None:
        """The task that a worker is at, if it still counts."""
        duty = self._duties.get(worker)
        return duty.task if duty and duty.active else None

    def receive(self, worker: Worker, message: Message | Loss) -> None:
        if isinstance(message, Loss):
            return self.lose(worker, message)
        if isinstance(message, Ready):
            return self._ready(worker, message.serial)
        task = self.task_of(worker)
        if task is None or not isinstance(message, Progress):
            return
        self._duties[worker].finished = finishes_task(message)
        self._experiment.receive(task, message)
        if isinstance(message, Report) and not message.end:
            wanted = self._experiment.wanted(task)
            if message.count < wanted:
                self._send(worker, Wanted(wanted))

    def lose(self, worker: Worker, loss: Loss) -> None:
        """The worker is gone. Its task goes back to the experiment."""
        task = self.task_of(worker)
        self._idle.pop(worker, None)
        self._duties.pop(worker, None)
        if task is not None and self._experiment.needs(task):
            self._experiment.lost(task, loss)

    def tick(self) -> None:
        self._experiment.tick()
        if self._experiment.done:
            return
        for worker, duty in self._duties.items():
            if duty.active and not self._experiment.needs(duty.task):
                duty.cancelled_at = time.perf_counter()
                self._send(worker, Cancel())
        self._hand_out()

    def stuck(self, seconds: float) -> list[Worker]:
        """The workers that have ignored a cancellation for this long."""
        deadline = time.perf_counter() - seconds
        duties = self._duties.items()
        return [worker for worker, duty in duties if (duty.cancelled_at or deadline) < deadline]

    def _ready(self, worker: Worker, serial: int) -> None:
        duty = self._duties.get(worker)
        if duty and serial <= duty.serial:  # the answer may have been lost on the way
            self._send(worker, Assigned(duty.serial, duty.task))
            return
        self.lose(worker, Loss("gave no usable result"))
        self._idle[worker] = serial
        self._hand_out()

    def _hand_out(self) -> None:
        while self._idle and (task := self._experiment.next_task()) is not None:
            worker = next(iter(self._idle))
            serial = self._idle.pop(worker)
            self._duties[worker] = _Duty(serial, task)
            self._send(worker, Assigned(serial, task))
