"""What the experiments share that have a stopping rule, and probe its answers."""

from typing import Any, Generic

from mrip.analyser.audit import Audit
from mrip.analyser.criteria.criterion import AnyCheck, Criterion
from mrip.analyser.probing.discoveries import Discoveries
from mrip.analyser.probing.prober import EventsToForce, Prober
from mrip.analyser.rule import Sampler, StoppingRule
from mrip.errors import MripError
from mrip.launching.experiment import Experiment
from mrip.protocol.steps import Steps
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
        prober = Prober(self.plan, probes, self._found, deadline)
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
