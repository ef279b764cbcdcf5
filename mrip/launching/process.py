"""Runs the generator of an experiment, and those of its parts."""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from mrip.errors import MripError
from mrip.host.garbage import collector_paused
from mrip.protocol.messages import Task
from mrip.protocol.status import Status
from mrip.protocol.steps import DataSource, Halt, Steps, Wait


class Claim(NamedTuple):
    """A task, with the source that it serves and the process that waited for that."""

    task: Task
    source: DataSource
    process: "Process"


class Process:
    """One generator, and what it is waiting for. A `Halt` that it does not catch just ends it."""

    def __init__(self, steps: Steps[None]) -> None:
        self.done = False
        self._steps = steps
        self._parts: list[Process] = []  # that are running
        self._error: MripError | None = None  # that a source has met, still to be raised
        self._wait_for(Wait())

    def advance(self) -> None:
        """Resume it for as long as what it waits for is there."""
        while not self.done:
            self._advance_parts()
            if error := self._error:
                self._error = None
                self.interrupt(error)
            elif self._unready or self._parts:
                return
            else:
                self._resume()

    def interrupt(self, error: Exception) -> None:
        """Raise this where it waits. On a `Halt`, its parts first end with what they have."""
        try:
            if isinstance(error, Halt):
                # The deadline is not theirs, so they must not take it for the end of their time.
                is_deadline = error.status is Status.MAX_TIME
                for part in self._parts:
                    part.stop(Status.STOPPED if is_deadline else error.status)
        except MripError as failure:
            error = failure
        for part in self._parts:
            part._close()
        self._resume(error)

    def stop(self, status: Status) -> None:
        while not self.done:
            self.interrupt(Halt(status))

    def tick(self, now: float) -> None:
        if now >= self._deadline:
            self.interrupt(Halt(Status.MAX_TIME))
            return
        try:
            for part in self._parts:
                part.tick(now)
        except MripError as error:
            self._error = error

    def claim(self) -> Claim | None:
        """The next task of this process or of its parts. Spare ones come last.

        Sources take turns, so that a wait which is cut short leaves each with some data.
        """
        for part in self._parts:
            if claim := part.claim():
                return claim
        while self._with_tasks:
            source = self._with_tasks.popleft()
            if task := source.next_task():
                self._with_tasks.append(source)
                return Claim(task, source, self)
            self._without_tasks.add(source)
        while self._with_spare_tasks:
            if task := self._with_spare_tasks[0].spare_task():
                return Claim(task, self._with_spare_tasks[0], self)
            self._with_spare_tasks.popleft()
        return None

    def start_a_part(self) -> bool:
        """Says whether there was one left to start, here or within a part."""
        if any(part.start_a_part() for part in self._parts):
            return True
        steps = next(self._unstarted, None)
        if steps is not None:
            self._parts.append(Process(steps))
        return steps is not None

    def notice(self, source: DataSource, error: MripError | None = None) -> None:
        """This source has heard of a task. It may be ready now, or have a task to repeat."""
        self._error = self._error or error
        if source not in self._unready:
            return
        if source.ready:
            self._unready.remove(source)
        elif source in self._without_tasks:
            self._without_tasks.remove(source)
            self._with_tasks.appendleft(source)

    def _advance_parts(self) -> None:
        try:
            while self._parts or self.start_a_part():
                for part in self._parts:
                    part.advance()
                self._parts = [part for part in self._parts if not part.done]
                if self._parts:
                    return
        except MripError as error:
            self._error = error

    @collector_paused()
    def _resume(self, error: Exception | None = None) -> None:
        self.done = True  # unless it yields again
        self._wait_for(Wait())
        try:
            wait = next(self._steps) if error is None else self._steps.throw(error)
        except (StopIteration, Halt):
            return
        self.done = False
        self._wait_for(wait)

    def _wait_for(self, wait: Wait) -> None:
        self._unready = {source for source in wait.sources if not source.ready}
        self._with_tasks, self._with_spare_tasks = deque(wait.sources), deque(wait.sources)
        self._without_tasks: set[DataSource] = set()  # until they hear of one that is out
        self._unstarted: Iterator[Steps[None]] = iter(wait.parts)
        self._parts = []
        self._deadline = wait.deadline

    def _close(self) -> None:
        for part in self._parts:
            part._close()
        self.done = True
        self._wait_for(Wait())
        self._steps.close()
