"""Has the workers make probes. No probe fails a system, whatever becomes of it."""

from collections import deque
from collections.abc import Callable

from mrip.analyser.probing.wording import OF_A_PROGRAM
from mrip.models.programs.program import Program
from mrip.protocol.messages import Failure, Move, Probe, Probed, Progress, Task
from mrip.protocol.steps import DataSource, Steps, Wait
from mrip.protocol.tasks import Loss
from mrip.sources.ranges import MOST_LOSSES
from mrip.sources.replay_hint import replay_command
from mrip.sources.system import Context, Incidents
from mrip.worker.simulations import Simulations


class ProbeSource(DataSource):
    """The `ProbeMaker` of one analysis. Saved probes are not made again."""

    def __init__(
        self,
        work: Simulations,
        incidents: Incidents,
        context: Context,
        has_runs: bool,
        free_workers: Callable[[], None] = lambda: None,
    ) -> None:
        """`free_workers` ends any tasks that would hold them for good."""
        # The built-in models are textbook processes, whose every tail is known.
        self.can_probe, self.has_runs = work.model.uses_globals, has_runs
        self.why_not = OF_A_PROGRAM if isinstance(work.model, Program) else ""
        self._work, self._incidents, self._context = work, incidents, context
        self._free_workers = free_workers
        self._waiting = deque[Task]()
        self._unanswered: dict[Task, Probe] = {}  # as workers know each, and as it was asked for
        self._results: dict[Probe, Probed] = {}
        self._losses = 0

    # As a maker of probes.

    def perform(self, tasks: list[Probe], deadline: float) -> Steps[list[Probed]]:
        store = self._context.store
        saved = {task: store.probed(self._work, task) for task in tasks} if store else {}
        self._results = {task: probed for task, probed in saved.items() if probed}
        new = [task for task in tasks if task not in self._results]
        self._unanswered = {self._work.addressed(task): task for task in new}
        self._waiting = deque(self._unanswered)
        if new:
            self._free_workers()
        try:
            yield Wait([self], deadline=deadline)
        finally:
            self._unanswered = {}
        return [self._results[task] for task in tasks]

    def charge(self, count: int) -> None:
        self._incidents.for_probes = count

    def name_of(self, system: int) -> str:
        return self._incidents.names[system] if self._incidents.names else ""

    def replay_command(self, system: int, index: int, move: Move, length: int) -> str:
        return replay_command(self._work, system, index, length, move)

    def announce(self, warning: str) -> None:
        self._context.warn(warning)

    # As a source.

    @property
    def ready(self) -> bool:
        return not self._unanswered

    def next_task(self) -> Task | None:
        return self._waiting.popleft() if self._waiting else None

    def needs(self, task: Task) -> bool:
        return task in self._unanswered

    def receive(self, task: Task, message: Progress) -> None:
        if isinstance(message, Failure):
            message = Probed(fault=message.text)
        if isinstance(message, Probed):
            asked = self._unanswered.pop(task)
            self._results[asked] = message
            if self._context.store:
                self._context.store.keep_probed(self._work, asked, message)

    def lost(self, task: Task, loss: Loss) -> None:
        self._losses += 1
        if loss.crashed or self._losses > MOST_LOSSES:
            self.receive(task, Probed(fault=f"takes its worker down, which {loss.how}"))
        else:
            self._waiting.append(task)

    def note(self, warning: str) -> None:
        """What a worker has to say of a run that never was would only mislead."""
