"""Transports move messages between workers and the analyser, and decide nothing."""

from collections.abc import Callable
from types import TracebackType
from typing import TypeVar

from mrip.core.link import Work
from mrip.core.supervisor import Controller

T = TypeVar("T")


class Transport:
    """A crew of workers, which can do one piece of work after another."""

    leader = True  # whether this process analyses

    def __init__(self, workers: int) -> None:
        self.workers = workers

    def run(self, work: Work, controller: Controller | None) -> None:
        """Run `work` in every worker until the controller, which only the leader has, is done."""
        raise NotImplementedError

    def agree(self, prepare: Callable[[], T]) -> T:
        """Call `prepare` in every process that called for the run; if one fails, all do."""
        return prepare()

    def share(self, produce: Callable[[], str]) -> str:
        """The leader's text, or its error, in every process that called for the run."""
        return produce()

    def close(self) -> None:
        """End the workers. May be called twice."""

    def __enter__(self: T) -> T:
        return self

    def __exit__(self, kind: object, error: object, trace: TracebackType | None) -> None:
        self.close()
