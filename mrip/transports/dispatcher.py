"""Keeps track of which worker has which task, for every transport.

A worker numbers its requests. One whose runs are quick is sent the answer to its next request
before it asks, and *holds* that task, so that it never waits for the analyser.
"""

import itertools
import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

from mrip.errors import MripError
from mrip.protocol.messages import (
    Assigned,
    Cancel,
    Message,
    Progress,
    Ready,
    Report,
    RunRange,
    Runs,
    Task,
    Wanted,
)
from mrip.protocol.tasks import Loss, TaskSource, finishes_task

# Seconds. Beside a longer run a round trip is nothing, and a held task might keep others idle.
QUICK_RUN = 0.1
HELD_UP = 3.0  # seconds for which a worker may ignore a cancellation, and keep what it holds
STALLED = (
    "the experiment has no task left, and is not done. That is a fault in mrip; please report it "
    "with the command. With save (--save), resume goes on from the data so far."
)

Worker = TypeVar("Worker", bound=Hashable)


@dataclass
class _Assignment:
    """A task that a worker was given, in answer to its request of this `serial`."""

    serial: int
    task: Task
    finished: bool = False
    cancelled_at: float | None = None

    @property
    def active(self) -> bool:
        return not self.finished and self.cancelled_at is None


class Dispatcher(Generic[Worker]):
    """A transport gives it all that workers say, and calls `tick`; it answers through `send`."""

    def __init__(
        self,
        experiment: TaskSource,
        send: Callable[[Worker, Message], object],
        *,
        holding: bool = True,
    ) -> None:
        self._experiment, self._send, self._holding = experiment, send, holding
        self._assignments: dict[Worker, _Assignment] = {}
        self._held: dict[Worker, _Assignment] = {}
        self._idle: dict[Worker, int] = {}  # with the serial of each one's request
        self._quick: set[Worker] = set()  # by their last runs
        self._with_room: dict[Worker, None] = {}  # that could hold a task, in their order

    def task_of(self, worker: Worker) -> Task | None:
        """The task that a worker is at, if it still counts."""
        assignment = self._assignments.get(worker)
        if assignment and assignment.active:
            return assignment.task
        return None

    def receive(self, worker: Worker, message: Message | Loss) -> None:
        if isinstance(message, Loss):
            return self.lose(worker, message)
        if isinstance(message, Ready):
            return self._ready(worker, message.serial)
        task = self.task_of(worker)
        if task is None or not isinstance(message, Progress):
            return
        self._assignments[worker].finished = finishes_task(message)
        if isinstance(message, Runs):
            self._note_speed(worker, message)
        self._experiment.receive(task, message)
        if isinstance(message, Report) and not message.end:
            wanted = self._experiment.wanted(task)
            if message.count < wanted:
                self._send(worker, Wanted(wanted))

    def lose(self, worker: Worker, loss: Loss) -> None:
        """The worker is gone. Its tasks go back to the experiment."""
        self._idle.pop(worker, None)
        self._with_room.pop(worker, None)
        self._quick.discard(worker)
        if loss.crashed:  # from here on it must be plain which run a worker was at
            self._holding = False
            self._quick.clear()
            self._with_room.clear()
        if held := self._held.pop(worker, None):
            # It may have finished one task and begun the other, with its last words unsent.
            loss = replace(loss, crashed=False)
        self._give_back(self._assignments.pop(worker, None), loss)
        self._give_back(held, loss)

    def tick(self) -> None:
        self._experiment.tick()
        if self._experiment.done:
            return
        for worker, assignment in self._assignments.items():
            if assignment.active and not self._experiment.needs(assignment.task):
                assignment.cancelled_at = time.perf_counter()
                self._send(worker, Cancel(assignment.serial))
        for worker in self.stuck(HELD_UP) if self._held else ():
            self._give_back(self._held.get(worker), Loss("was stuck"))
        self._hand_out()
        if self._stands_still():
            raise MripError(STALLED)

    def stuck(self, seconds: float) -> list[Worker]:
        """The workers that have ignored a cancellation for this long."""
        deadline = time.perf_counter() - seconds
        assignments = self._assignments.items()
        return [
            worker
            for worker, assignment in assignments
            if (assignment.cancelled_at or deadline) < deadline
        ]

    def _stands_still(self) -> bool:
        """Whether workers wait for a task, though none is under way that could lead to one."""
        if not self._idle or self._experiment.done:
            return False
        assignments = itertools.chain(self._assignments.values(), self._held.values())
        return not any(assignment.active for assignment in assignments)

    def _note_speed(self, worker: Worker, runs: Runs) -> None:
        if self._holding and 0 < runs.seconds < QUICK_RUN * (runs.stop - runs.start):
            self._quick.add(worker)
        else:
            self._quick.discard(worker)

    def _give_back(self, assignment: _Assignment | None, loss: Loss) -> None:
        if assignment and assignment.active:
            assignment.finished = True
            if self._experiment.needs(assignment.task):
                self._experiment.lost(assignment.task, loss)

    def _ready(self, worker: Worker, serial: int) -> None:
        assignment = self._assignments.get(worker)
        if assignment and serial <= assignment.serial:  # the answer may have been lost on the way
            self._send(worker, Assigned(assignment.serial, assignment.task))
            return
        self._with_room.pop(worker, None)
        self._give_back(self._assignments.pop(worker, None), Loss("gave no usable result"))
        held = self._held.pop(worker, None)
        if held and held.serial == serial:
            self._begin(worker, held)
        else:
            self._give_back(held, Loss("passed over a task"))
            self._idle[worker] = serial
        self._hand_out()

    def _begin(self, worker: Worker, assignment: _Assignment) -> None:
        self._assignments[worker] = assignment
        if assignment.active:
            self._experiment.begun(assignment.task)
        if worker in self._quick and isinstance(assignment.task, RunRange):
            self._with_room[worker] = None

    def _hand_out(self) -> None:
        """Idle workers come first."""
        while (self._idle or self._with_room) and (task := self._experiment.next_task()):
            if self._idle:
                worker = next(iter(self._idle))
                assignment = _Assignment(self._idle.pop(worker), task)
                self._begin(worker, assignment)
            else:
                worker = next(iter(self._with_room))
                del self._with_room[worker]
                assignment = self._held[worker] = _Assignment(
                    self._assignments[worker].serial + 1, task
                )
            self._send(worker, Assigned(assignment.serial, task))
