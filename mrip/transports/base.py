"""The interface of a transport."""

from collections.abc import Callable
from types import TracebackType
from typing import TypeVar

from mrip.protocol.tasks import TaskSource
from mrip.worker.link import Work

T = TypeVar("T")


class Transport:
    """A pool of workers."""

    leader = True  # whether this process holds the experiment
    # Whether each process ran the user's program by itself, and so has its own model and options.
    many_callers = False
    starts_workers = True  # or else the model runs in processes that the user started

    def __init__(self, workers: int | None) -> None:
        """`workers` is None where they come and go."""
        self.workers = workers

    def run(self, work: Work, experiment: TaskSource | None) -> None:
        """Have the workers do the experiment's tasks until it is done. Only the leader has it.

        However it ends, call `experiment.conclude` before waiting for a worker to stop.
        """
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
