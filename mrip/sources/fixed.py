"""A steady system among several: a pilot run, and then replications of one length.

A replication cannot wait for its turn in a worker. So the sample grows by more of them, or is made
again at a greater length; `schedule.py` chooses.
"""

from collections.abc import Callable

from mrip.analyser.audit import Audit, Budget, SavedAudit
from mrip.analyser.criteria.precision import PilotPrecision
from mrip.analyser.rule import StoppingRule
from mrip.analyser.samples.replications import (
    LONGEST_PILOT_RUN,
    PilotSummary,
    Replications,
    Shape,
)
from mrip.analyser.samples.sample import MIXED
from mrip.errors import ModelError
from mrip.protocol.messages import Progress, Report, Runs, Stream, Task
from mrip.protocol.status import Status
from mrip.protocol.steps import Steps, Stopwatch
from mrip.protocol.tasks import Loss
from mrip.settings.plan import Plan
from mrip.sources.live import LEAST_CRASHES, LiveReplications
from mrip.sources.state import State
from mrip.sources.system import Incidents, SystemSource
from mrip.worker.simulations import Simulations

AUDIT_SHARE_OF_BUDGET = 1 / 4  # of a pilot run; the rest is kept for the comparison itself


class FixedReplications(SystemSource):
    """Makes the replications of the shape that it aims at, and keeps all that it has made."""

    def __init__(
        self, work: Simulations, sample: Replications, incidents: Incidents, state: State
    ) -> None:
        super().__init__(work, sample.system, incidents)
        self.sample = sample
        self._aim = Shape(0, 0)
        self._made = {(report.count, report.stream): report for report in state.reports}
        self._inherited = Shape(0, 0) if state.scouted else _longest_shape(state.reports)
        self._out: set[int] = set()  # the streams of the aim that are under way
        self._pilot: PilotReplication | None = None  # while it runs
        self._pilot_summary = state.scouted
        self._resumable = True  # whether a larger budget would leave the pilot run as it is
        self._crashes = 0

    @property
    def has_data(self) -> bool:
        return bool(self._made) or (self._pilot is not None and self._pilot.has_data)

    @property
    def arrived(self) -> int:
        """Observations so far, for a display."""
        if self._pilot:
            return self._pilot.sample.size
        missing = len(self._missing()) * self._aim.length
        return self.sample.spent + max(self.sample.cost(self._aim) - missing, 0)

    def state(self) -> State:
        pilot_summary = self._pilot_summary if self._resumable else None
        return State(reports=list(self._made.values()), scouted=pilot_summary)

    def pilot_run(self, budget: Budget, stopwatch: Stopwatch) -> Steps[None]:
        """`run` with one worker, audit and all, which stops as soon as `auto` has no doubt.

        So a system is seen for as long a stretch as `run` would see it, before anything rests on
        it. A saved one serves, if it fits into the `budget`.
        """
        if self._pilot_summary and self._pilot_summary.length <= budget.observations:
            return
        self._pilot_summary = None
        longest = int(min(budget.observations, LONGEST_PILOT_RUN))
        plan = self.sample.plan.for_pilot_run(self.sample.watched, longest)
        pilot = PilotReplication(self.work, plan, self.system, self.incidents, self._note_loss)
        for_audit = Budget(*(AUDIT_SHARE_OF_BUDGET * each for each in budget))
        # The experiment's own audit comes first in the option `audit`.
        audit = Audit(plan.options, self.system + 1, SavedAudit(), for_audit)
        rule = StoppingRule(plan, PilotPrecision(pilot.sample), pilot, audit, stopwatch.restarted())

        self._pilot = pilot
        yield from rule.steps()
        self._pilot = None

        if rule.error:
            self.fail(rule.error)
        elif rule.result.reports:
            (report,) = rule.result.reports
            self._made[report.count, 0] = report
            cyclic, warnings = bool(pilot.sample.cycles), tuple(pilot.sample.warnings())
            self._pilot_summary = PilotSummary(
                report.count, audit.seen, audit.record, audit.cut_short, cyclic, warnings
            )
            self._resumable = rule.status is Status.CONVERGED or report.count == LONGEST_PILOT_RUN

    def aim_at(self, shape: Shape) -> None:
        self._aim, self._out = shape, set()

    def read(self) -> None:
        """Give the sample what the round has made."""
        if not self.sample.size:
            assert self._pilot_summary
            self._aim = Shape(1, self._pilot_summary.length)
            self.sample.read_pilot_run(self._pilot_summary, self._made[self._aim.length, 0])
            if self._inherited.length < self.sample.least_length:
                return
            self._aim = self._inherited
        self.sample.has_only_pilot = False
        if self._aim != self.sample.shape:
            replications, length = self._aim
            self.sample.read_shape(self._aim, [self._made[length, n] for n in range(replications)])

    def next_task(self) -> Task | None:
        for number in self._missing():
            if number not in self._out and not self.failed:
                self._out.add(number)
                stream = Stream(self.system, number, self._aim.length, only_at_end=True)
                return self.work.addressed(stream)
        return None

    def _missing(self) -> list[int]:
        replications, length = self._aim
        return [number for number in range(replications) if (length, number) not in self._made]

    def _has_all(self) -> bool:
        return self._pilot_summary is not None and not self._missing()

    def _take(self, task: Task, message: Progress) -> None:
        assert isinstance(task, Stream)
        if isinstance(message, Runs):
            raise ModelError(MIXED)
        if isinstance(message, Report):
            self._made[self._aim.length, task.number] = message

    def _make_up_for(self, task: Task, loss: Loss) -> None:
        assert isinstance(task, Stream)
        self._note_loss(task, loss)
        self._out.discard(task.number)

    def _note_loss(self, task: Stream, loss: Loss) -> None:
        self.incidents.add_once(f"a worker {loss.how}; its work was repeated")
        self._crashes += loss.crashed
        if self._crashes > LEAST_CRASHES:
            text = f"its workers keep dying; that of replication {task.number} {loss.how}"
            self.fail(ModelError(text))


class PilotReplication(LiveReplications):
    """The one replication of a pilot run. However often it is lost, it is made again."""

    def __init__(
        self,
        work: Simulations,
        plan: Plan,
        system: int,
        incidents: Incidents,
        note_loss: Callable[[Stream, Loss], None],
    ) -> None:
        super().__init__(work, plan, system, incidents, State(), workers=1)
        self._note_loss = note_loss

    def _make_up_for(self, task: Task, loss: Loss) -> None:
        assert isinstance(task, Stream)
        self._note_loss(task, loss)
        self._start_again(task)


def _longest_shape(reports: list[Report]) -> Shape:
    """Of replications that were saved without a pilot run."""
    length = max((report.count for report in reports), default=0)
    streams = {report.stream for report in reports if report.count == length}
    replications = next(n for n in range(len(streams) + 1) if n not in streams)
    return Shape(replications, length) if replications > 1 else Shape(0, 0)
