"""What `compare` and `select` share: the stopping rule, on several systems in rounds."""

from typing import Any, Generic

from mrip.analyser.audit import Audit
from mrip.analyser.criteria.criterion import AnyCheck, Criterion
from mrip.analyser.rule import StoppingRule
from mrip.analyser.samples.system_samples import Sizes
from mrip.analyser.warnings import ENDINGS
from mrip.errors import MripError
from mrip.launching.experiment import Experiment
from mrip.protocol.status import Status
from mrip.protocol.steps import Steps
from mrip.results.text import counted, duration
from mrip.sources.rounds import Rounds
from mrip.sources.system import Context


class RoundsExperiment(Experiment, Generic[AnyCheck]):
    """Samples in rounds until a criterion is met. A subclass words the outcome."""

    def __init__(
        self, rounds: Rounds[Any], criterion: Criterion[AnyCheck, Sizes], context: Context
    ) -> None:
        self.rounds, self.samples = rounds, rounds.samples
        self.work, self.plan = rounds.work, rounds.work.plan
        audit = Audit(self.plan.options, 0, rounds.saved_audit)
        self.rule = StoppingRule(self.plan, criterion, rounds, audit, context.stopwatch)

    def steps(self) -> Steps[None]:
        yield from self.rule.steps()

    @property
    def error(self) -> MripError | None:
        return self.rule.error

    def state(self) -> Any:
        return self.rounds.state(self.rule.audit.saved(self.rule.done))

    def kinds(self) -> set[str]:
        return self.rounds.kinds()

    def _audit_record(self) -> str:
        return self.samples.audit_record(self.rule.audit.record)

    def _ending_warnings(self) -> list[str]:
        return [ENDINGS[self.rule.status]] if self.rule.status in ENDINGS else []

    def _closing_notes(self) -> list[str]:
        notes = [*self.work.notes, *self.rule.notes()]
        if self.rule.status is Status.CONVERGED:
            notes += self.samples.pilot_notes()
        return notes

    def _time_and_data(self) -> str:
        """For the display of progress."""
        data = counted(self.rounds.arrived, self.samples.unit)
        return f"{duration(self.rule.stopwatch.elapsed)}, {data}"
