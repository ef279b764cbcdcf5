"""What a worker needs of a transport."""

import itertools
from collections.abc import Iterator
from typing import Protocol

from mrip.core.protocol import Assignment, Message
from mrip.core.schedule import checkpoint


class Stopped(BaseException):
    """Ends a model from within. No `except Exception` in a model catches it."""


class Link:
    """A worker's line to the analyser."""

    def send(self, message: Message) -> None:
        raise NotImplementedError

    def poll(self) -> None:
        """Raise `Stopped` if the run is over."""
        raise NotImplementedError

    def due(self, count: int) -> int:
        """The checkpoint after `count` at which the analyser next wants a report."""
        return checkpoint(count + 1)

    def streams(self, assignment: Assignment) -> Iterator[int]:
        """The batches of a terminating model that fall to this worker."""
        return itertools.count(assignment.stream, assignment.stride)

    def idle(self) -> None:
        """Its next batch lies beyond the budget. Returns if another worker's may yet fall to it."""
        raise Stopped


class Work(Protocol):
    """What a transport runs in each worker."""

    @property
    def shared_state(self) -> bool:
        """Whether it may draw from the global random generators."""

    def __call__(self, assignment: Assignment, link: Link) -> None: ...
