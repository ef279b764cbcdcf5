"""What the sources of all simulated systems share: their context, and how they fail."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from mrip.errors import ModelError, MripError, UsageError
from mrip.protocol.messages import Failure, Move, Progress, Task
from mrip.protocol.steps import DataSource, Stopwatch, WallClock
from mrip.protocol.tasks import Loss
from mrip.sources.ranges import CrashingRun
from mrip.sources.replay_hint import replay_command, with_replay
from mrip.sources.store import RunStore
from mrip.worker.simulations import Simulations


@dataclass(frozen=True)
class Context:
    """What an experiment is told of the way it is run."""

    workers: int | None  # None where they come and go
    state: Any = None  # that an earlier one saved
    saving: bool = False
    writing_runs: bool = False
    terminating: bool = False  # the model has shown it, though the options do not say so
    store: RunStore | None = None  # of terminating runs, if it is saved or resumed
    stopwatch: Stopwatch = field(default_factory=lambda: Stopwatch(WallClock()))
    warn: Callable[[str], None] = lambda warning: None  # tells the user at once


@dataclass
class Incidents:
    """What has befallen the workers and the systems of one analysis. Its sources share it."""

    events: list[str] = field(default_factory=list)  # warnings for the outcome
    failures: dict[int, MripError] = field(default_factory=dict)  # by system
    names: list[str] = field(default_factory=list)  # of the systems, if there are several
    for_probes: int = 0  # of the budget

    def add_once(self, event: str) -> None:
        if event not in self.events:
            self.events.append(event)


class SystemSource(DataSource):
    """An error of the model fails this system alone. Any other is raised, and ends the analysis.

    A subclass supplies `next_task`, `_has_all`, `_take` and `_make_up_for`.
    """

    def __init__(self, work: Simulations, system: int, incidents: Incidents) -> None:
        self.work, self.system, self.incidents = work, system, incidents

    @property
    def failed(self) -> bool:
        return self.system in self.incidents.failures

    @property
    def ready(self) -> bool:
        return self.failed or self._has_all()

    def needs(self, task: Task) -> bool:
        return not self.failed

    def receive(self, task: Task, message: Progress) -> None:
        if isinstance(message, Failure):
            kind = UsageError if message.usage else ModelError
            self.fail(kind(message.text), message.index, message.move)
            return
        try:
            self._take(task, message)
        except ModelError as error:
            self.fail(error)

    def lost(self, task: Task, loss: Loss) -> None:
        try:
            self._make_up_for(task, loss)
        except CrashingRun as error:
            self.fail(error, error.number)

    def note(self, warning: str) -> None:
        names = self.incidents.names
        self.incidents.events.append(f"{names[self.system]}: {warning}" if names else warning)

    def fail(self, error: MripError, index: int | None = None, move: Move | None = None) -> None:
        """`index` is that of a run or replication whose replay would meet the error too."""
        if index is not None:
            error = self._with_replay(error, index, move)
        if not isinstance(error, ModelError):
            raise error
        self.incidents.failures[self.system] = error

    def raise_any_failure(self) -> None:
        if self.failed:
            raise self.incidents.failures[self.system]

    def _with_replay(self, error: MripError, index: int, move: Move | None) -> MripError:
        return with_replay(error, replay_command(self.work, self.system, index, move=move))

    def _has_all(self) -> bool:
        """That it was asked for."""
        raise NotImplementedError

    def _take(self, task: Task, message: Progress) -> None:
        raise NotImplementedError

    def _make_up_for(self, task: Task, loss: Loss) -> None:
        raise NotImplementedError
