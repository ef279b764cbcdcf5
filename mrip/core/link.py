"""What a worker needs of a transport."""

import itertools
import time
from collections.abc import Iterator
from typing import Protocol

from mrip.core.protocol import Assignment, Message
from mrip.core.schedule import checkpoint

QUICK = 0.05  # seconds; nobody misses the checkpoints that pass in less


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


class RemoteLink(Link):
    """A line from another process. Reports are dear, so a fast worker skips the unwanted ones."""

    wanted = 0  # the last that the analyser has said
    _passed = (0, 0.0)  # the last checkpoint, and when

    def due(self, count: int) -> int:
        self.poll()
        (before, then), now = self._passed, time.monotonic()
        self._passed = count, now
        reach = min(int((count - before) * QUICK / max(now - then, 1e-6)), count)
        # Steps are powers of two, so that workers of any speeds still share checkpoints.
        step = 1 << (max(reach, 1).bit_length() - 1)
        return super().due(max(min(count - count % step + step, self.wanted) - 1, count))


class Work(Protocol):
    """What a transport runs in each worker."""

    @property
    def shared_state(self) -> bool:
        """Whether it may draw from the global random generators."""

    def __call__(self, assignment: Assignment, link: Link) -> None: ...
