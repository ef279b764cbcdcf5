"""Decides whether a model is steady or terminating, where neither options nor saved data say.

Only running the model can tell. Steady replication i and run i share their random streams, so the
first tasks serve as either, and a slow model is not called just to find out.
"""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from mrip.analyser.ranges import span_of
from mrip.errors import MripError
from mrip.launching.experiment import Context, Experiment, LabelledTable
from mrip.protocol.messages import Progress, Report, Runs, Task, Unrepeatable
from mrip.protocol.tasks import Loss
from mrip.results.outcome import Outcome

Begin = Callable[[Context], Experiment]


def of_either_kind(begin: Begin, context: Context) -> Experiment:
    """The experiment that `begin` makes, for whichever kind the model proves to be."""
    experiment = begin(context)
    if experiment.kinds() or experiment.done:
        return experiment
    return _EitherKind(experiment, lambda: begin(replace(context, terminating=True)))


class _EitherKind(Experiment):
    """A steady experiment, which gives way to a terminating one if its first result is a run."""

    def __init__(self, steady: Experiment, terminating: Callable[[], Experiment]) -> None:
        self.plan = steady.plan
        self._inner, self._terminating = steady, terminating
        self._decided = False
        # For each stream that was handed out before the decision, the task that it stands for.
        self._early: dict[Task, Task | None] = {}
        self._held: deque[Task] = deque()
        self._losses: list[tuple[Task, Loss]] = []
        self._notes: list[tuple[Task, str]] = []

    def next_task(self) -> Task | None:
        task = self._held.popleft() if self._held else self._inner.next_task()
        if task is not None and not self._decided:
            self._early[task] = task
        return task

    def receive(self, task: Task, message: Progress) -> None:
        if not (self._decided or self.done):
            self._decided = isinstance(message, Report | Runs | Unrepeatable)
            if isinstance(message, Runs | Unrepeatable):
                self._begin_again()
        if meant := self._early.get(task, task):
            self._inner.receive(meant, message)

    def lost(self, task: Task, loss: Loss) -> None:
        if not self._decided:
            self._losses.append((task, loss))
        if meant := self._early.pop(task, task):
            self._inner.lost(meant, loss)

    def needs(self, task: Task) -> bool:
        meant = self._early.get(task, task)
        return meant is not None and self._inner.needs(meant)

    def _begin_again(self) -> None:
        """Streams that are under way become the new experiment's first runs, where they fit."""
        self._inner = self._terminating()
        streams = {(task.system, span_of(task)): task for task in self._early}
        self._early = dict.fromkeys(self._early)
        for task in filter(None, [self._inner.next_task() for _ in streams]):
            if stream := streams.get((task.system, span_of(task))):
                self._early[stream] = task
            else:
                self._held.append(task)
        for task, loss in self._losses:
            self._inner.note(task, f"a worker {loss.how}; its unfinished runs were repeated")
        for task, warning in self._notes:
            self._inner.note(task, warning)

    @property
    def done(self) -> bool:
        return self._inner.done

    @property
    def error(self) -> MripError | None:
        return self._inner.error

    def wanted(self, task: Task) -> int:
        return self._inner.wanted(task)

    def tick(self, elapsed: float) -> None:
        self._inner.tick(elapsed)

    def stop(self, status: str) -> None:
        self._inner.stop(status)

    def note(self, task: Task, warning: str) -> None:
        if not self._decided:
            self._notes.append((task, warning))
        self._inner.note(task, warning)

    def outcome(self) -> Outcome:
        return self._inner.outcome()

    def progress(self) -> tuple[list[str], list[str]]:
        return self._inner.progress()

    def state(self) -> Any:
        return self._inner.state()

    def kinds(self) -> set[str]:
        return self._inner.kinds()

    def tables(self) -> Iterable[LabelledTable]:
        return self._inner.tables()

    def data_notes(self) -> list[str]:
        return self._inner.data_notes()
