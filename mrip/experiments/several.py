"""What `compare` and `select` share: the stopping rule, on several systems in rounds."""

from collections.abc import Sequence
from typing import Any

from mrip.analyser.audit import Audit
from mrip.analyser.criteria.criterion import AnyCheck, Criterion
from mrip.analyser.samples.system_samples import Sizes
from mrip.analyser.warnings import ENDINGS
from mrip.experiments.probed import ProbedExperiment
from mrip.protocol.status import Status
from mrip.results.text import counted, duration
from mrip.sources.probes import ProbeSource
from mrip.sources.rounds import rounds_for
from mrip.sources.system import Context
from mrip.stats.statistics.target import Target
from mrip.worker.simulations import Simulations


class RoundsExperiment(ProbedExperiment[AnyCheck]):
    """Samples in rounds until a criterion is met. A subclass words the outcome."""

    def __init__(
        self, work: Simulations, names: list[str], context: Context, watched: Sequence[Target] = ()
    ) -> None:
        """`watched` are the estimates on which decisions rest; none stands for all."""
        self._names, self._watched = names, watched
        super().__init__(work, context)

    def _begin(self) -> None:
        work, context = self.work, self._context
        rounds = self.rounds = rounds_for(
            work, self._names, context, self._watched, found=self._found
        )
        self.samples = rounds.samples
        audit = Audit(self.plan.options, 0, rounds.saved_audit)
        probes = ProbeSource(work, rounds.incidents, context, rounds.terminating)
        self._set_rule(self._new_criterion(), rounds, audit, probes)

    def _new_criterion(self) -> Criterion[AnyCheck, Sizes]:
        """On `samples`."""
        raise NotImplementedError

    def state(self) -> Any:
        return self.rounds.state(self.rule.audit.saved(self.rule.done))

    def kinds(self) -> set[str]:
        return self.rounds.kinds()

    def _audit_record(self) -> str:
        return self.samples.audit_record(self.rule.audit.record)

    def _warnings_so_far(self) -> list[str]:
        return [*self.rounds.warnings(), *self.rule.probe_warnings()]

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
