"""How an experiment waits for data. Like a process of SimPy, it is a generator.

It yields a `Wait`, and the driver resumes it once the data are there. What ends it early is raised
at that `yield`: a `Halt`, an error that a source has met, or `ModelTerminates`.
"""

import math
from collections.abc import Collection, Generator, Iterable
from dataclasses import dataclass
from typing import TypeVar

from mrip.protocol.messages import Progress, Task
from mrip.protocol.status import Status
from mrip.protocol.tasks import Loss


class DataSource:
    """Gets the data of one system: it hands out tasks, and takes what comes of them."""

    @property
    def ready(self) -> bool:
        """Whether it has all that it was asked for, or has failed."""
        raise NotImplementedError

    def next_task(self) -> Task | None:
        """None if it has none until it hears of one that is under way."""
        raise NotImplementedError

    def spare_task(self) -> Task | None:
        """For a worker that would be idle: work that a later request may need."""
        return None

    def receive(self, task: Task, message: Progress) -> None:
        raise NotImplementedError

    def lost(self, task: Task, loss: Loss) -> None:
        raise NotImplementedError

    def needs(self, task: Task) -> bool:
        """Whether a task that is under way should go on."""
        raise NotImplementedError

    def wanted(self) -> int:
        """No report before this checkpoint can change the outcome."""
        return 0

    def note(self, warning: str) -> None:
        """Keep a warning about one of its tasks for the outcome."""
        raise NotImplementedError


@dataclass(frozen=True)
class Wait:
    """It is over when all its sources are ready, and all its parts have ended.

    Parts run side by side. Each starts when the earlier ones leave a worker idle, and its tasks
    are cancelled when it ends. At the `deadline`, a `Halt` for `max_time` is raised.
    """

    sources: Collection[DataSource] = ()
    parts: Iterable["Steps[None]"] = ()
    deadline: float = math.inf


T = TypeVar("T")
Steps = Generator[Wait, None, T]  # use with `yield from`, which gives the T


class Halt(Exception):
    """Tells an experiment to end now, with what it has found so far."""

    def __init__(self, status: Status) -> None:
        super().__init__(status.value)
        self.status = status


class Exhausted(Halt):
    """No sample can grow: the budget is spent, or the replications are at their horizon."""


class ModelTerminates(Exception):
    """A model that was taken for steady has returned a result, so its experiment begins anew."""


@dataclass
class WallClock:
    """The seconds since the driver began, as of its last tick."""

    now: float = 0.0


class Stopwatch:
    """The real time that an experiment, or one part of it, has taken."""

    def __init__(self, clock: WallClock) -> None:
        self._clock, self._began = clock, clock.now

    @property
    def elapsed(self) -> float:
        return self._clock.now - self._began

    def deadline(self, seconds: float | None) -> float:
        """For a `Wait`: the moment at which it will show these seconds. None is never."""
        return math.inf if seconds is None else self._began + seconds

    def restarted(self) -> "Stopwatch":
        return Stopwatch(self._clock)
