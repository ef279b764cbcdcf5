"""A worker's line to its experiment, and the work that it does."""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, Protocol

from mrip.models.model import Model
from mrip.models.survey import ModelSurvey
from mrip.protocol.checkpoints import checkpoint
from mrip.protocol.messages import Progress, Task

LARGEST_BUFFER = 8192  # single observations, which wait as Python objects
LARGEST_STAGE = 1 << 17  # observations in blocks; with more, they would leave the cache
POLL_EVERY = 0.02  # seconds


class Stopped(BaseException):
    """Ends a task from within the model. No `except Exception` in a model catches it."""


def nowhere() -> int | None:
    return None


class Link:
    """What a task needs of a transport."""

    # Where the task is: the run that it makes, or its count of observations.
    position: Callable[[], int | None] = staticmethod(nowhere)

    def send(self, message: Progress) -> None:
        raise NotImplementedError

    def poll(self) -> None:
        """Raise `Stopped` if the task is no longer needed."""
        raise NotImplementedError

    def due(self, count: int) -> int:
        """The checkpoint after `count` at which the analyser next wants a report."""
        return checkpoint(count + 1)


class Unlinked(Link):
    """For a model that runs by itself, with nobody to tell or to stop it."""

    def send(self, message: Progress) -> None:
        pass

    def poll(self) -> None:
        pass


class Work(Protocol):
    """What the workers of an experiment do with its tasks."""

    @property
    def model(self) -> Model: ...

    @property
    def notes(self) -> list[str]:
        """What every result of this work should say."""

    def survey(self) -> ModelSurvey:
        """All that the model and its parameters are known to reach."""

    def paused(self) -> AbstractContextManager[None]:
        """Surrounds a pause within a task, in which this process may perform others."""

    def session(self) -> AbstractContextManager[None]:
        """Surrounds all the tasks that one process performs."""

    def perform(self, task: Task, link: Link) -> None:
        """Send what comes of the task, be it a failure. Only `Stopped` is raised."""

    def recipe(self) -> dict[str, Any]:
        """Literals from which a served host rebuilds this work, around its own model."""


class Pulse:
    """Sizes the buffers so that a worker looks for the stop signal often, at any speed."""

    def __init__(self, link: Link) -> None:
        self.size = 16
        self._link = link
        self._last = self._polled = time.perf_counter()

    def beat(self) -> None:
        now = time.perf_counter()
        if now - self._last >= POLL_EVERY:
            self.size = max(self.size // 2, 1)
        elif self.size < LARGEST_STAGE:
            self.size *= 2
        self._last = now
        if now - self._polled >= POLL_EVERY / 2:
            self._link.poll()
            self._polled = time.perf_counter()
