"""What a transport knows of an experiment: it hands out tasks, and takes what comes of them."""

from dataclasses import dataclass
from typing import Protocol

from mrip.protocol.messages import Failure, Probed, Progress, Report, RunRange, Runs, Task
from mrip.protocol.status import Status


@dataclass(frozen=True)
class Loss:
    """Why a task ended unfinished."""

    how: str  # as in "a worker … was killed by SIGKILL"
    crashed: bool = False  # the task itself may be the cause


class TaskSource(Protocol):
    """What a transport drives. Every task that it hands out is finished, lost or not needed."""

    timeout: float | None  # the seconds that a task may be silent

    @property
    def done(self) -> bool: ...

    def next_task(self) -> Task | None:
        """Work for a free worker; None if there is none just now."""

    def receive(self, task: Task, message: Progress) -> None: ...

    def lost(self, task: Task, loss: Loss) -> None: ...

    def needs(self, task: Task) -> bool:
        """Whether a task that is under way should go on."""

    def wanted(self, task: Task) -> int:
        """The first checkpoint of a stream whose report can change the outcome."""

    def plausible(self, task: Task, message: Progress) -> bool:
        """Whether a message from a network could have come of this task."""

    @property
    def watched(self) -> bool:
        """Whether estimates between two checks may be wanted, for a display or a deadline."""

    @property
    def needs_all_workers(self) -> bool:
        """Whether it may have replications in lockstep, which cannot share a worker."""

    def begun(self, task: Task) -> None:
        """A worker has taken it up, and its silence counts from now."""

    def tick(self) -> None:
        """Called many times a second."""

    def stop(self, status: Status) -> None: ...

    def conclude(self) -> None:
        """End it, if it has not ended, and make the last save. May be called twice.

        A transport calls this before it waits for any worker, since a launcher may kill the
        process meanwhile: Open MPI does so a quarter of a second after SIGTERM.
        """

    def status_json(self) -> str:
        """The outcome so far."""


def span_of(task: Task) -> range:
    """A stream that proves to be terminating is the run of its number."""
    if isinstance(task, RunRange):
        return range(task.start, task.stop)
    return range(task.number, task.number + 1)


def finishes_task(message: Progress) -> bool:
    """Whether it is the last that a worker says of its task."""
    if isinstance(message, Report):
        return bool(message.end)
    return isinstance(message, Runs | Probed | Failure)
