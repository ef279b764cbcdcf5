"""What the experiments share that have a stopping rule, and probe its answers."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Generic

from mrip.analyser.audit import Audit
from mrip.analyser.criteria.criterion import AnyCheck, Criterion
from mrip.analyser.probing.discoveries import Discoveries
from mrip.analyser.probing.prober import EventsToForce, Prober
from mrip.analyser.provenance import provenance_of
from mrip.analyser.rule import Sampler, StoppingRule
from mrip.errors import MripError
from mrip.launching.experiment import Experiment
from mrip.protocol.status import Status
from mrip.protocol.steps import Steps
from mrip.results.provenance import Provenance
from mrip.sources.probes import ProbeSource
from mrip.sources.system import Context
from mrip.worker.simulations import Simulations


class ProbedExperiment(Experiment, Generic[AnyCheck]):
    """It begins anew if its probes find events to force."""

    rule: StoppingRule[AnyCheck, Any]

    def __init__(self, work: Simulations, context: Context) -> None:
        self.work, self.plan, self._context = work, work.plan, context
        self._found = Discoveries()
        self._begin()

    def _begin(self) -> None:
        """Make the sources and the samples, and then call `_set_rule`."""
        raise NotImplementedError

    def _set_rule(
        self,
        criterion: Criterion[AnyCheck, Any],
        sampler: Sampler[Any],
        audit: Audit,
        probes: ProbeSource,
    ) -> None:
        stopwatch = self._context.stopwatch
        deadline = stopwatch.deadline(self.plan.options.max_time)
        prober = self._prober = Prober(self.plan, probes, self._found, deadline)
        self.rule = StoppingRule(self.plan, criterion, sampler, audit, stopwatch, prober)

    def steps(self) -> Steps[None]:
        while True:
            try:
                return (yield from self.rule.steps())
            except EventsToForce:
                self._begin()

    @property
    def error(self) -> MripError | None:
        return self.rule.error

    def _provenance(
        self, count: int, sizes: Iterable[float], replications: Iterable[int] = ()
    ) -> Provenance:
        """Of the check at this `count`, when the systems had these data."""
        seen, forcing = self.rule.audit.seen, self._found.forcing
        is_wanted = self.rule.done and self.plan.detailed
        return replace(
            provenance_of(self.plan, sizes, replications),
            common_random_numbers=self.work.common,
            audited=seen if seen > count else 0,
            probes=self._prober.count,
            probes_finished=self._prober.has_finished,
            awaits_event=self._prober.awaits_event and self.rule.status is not Status.CONVERGED,
            forced_share=forcing.share if forcing else 0.0,
            libraries=self.work.libraries if is_wanted else {},
        )

    def _with_replays(self, notes: list[str]) -> list[str]:
        """Only the last note is printed, and that is to show the gravest event, if there is one."""
        return [*notes, *reversed(self._found.replays)] if self.rule.done else notes
