"""Which method and warm-up rule serve each estimate, in steady state and for terminating runs."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from mrip.errors import UsageError
from mrip.stats.auto.run_totals import AutoPooledPercentile, AutoRunTotals
from mrip.stats.auto.runs import AutoRuns, AutoRunsPercentile
from mrip.stats.auto.steady import Auto, AutoPercentile
from mrip.stats.auto.totals import NO_CYCLE, AutoCyclicPercentile, AutoTotals, Cycle
from mrip.stats.catalogue import default_warmup
from mrip.stats.method import Method, StreamMethod
from mrip.stats.methods.independent import Independent, IndependentPercentile
from mrip.stats.statistics.mean import Mean
from mrip.stats.statistics.percentile import Percentile
from mrip.stats.statistics.target import Target, TargetIndex, setting_of
from mrip.stats.track import Procedure
from mrip.stats.warmup import Warmup
from mrip.stats.warmup.count import Count


def fits(method: Method, target: Target) -> bool:
    """Whether the method can estimate this statistic."""
    if isinstance(method, Auto):
        return True
    if target.of_totals:
        return False
    if isinstance(target.statistic, Percentile):
        return isinstance(method, Independent)
    return target.statistic.estimated_as in method.statistics


@dataclass
class Procedures:
    """The procedure for each estimate of one kind of run."""

    named: list[Target]  # none stands for the mean of every output
    methods: Mapping[str, Method]  # by estimate; "" for the rest
    confidence: float
    exact: bool  # named methods keep every observation
    _made: dict[Target, Procedure] = field(default_factory=dict, init=False)

    @cached_property
    def _index(self) -> TargetIndex:
        return TargetIndex(self.named)

    def targets(self, source: str) -> list[Target]:
        """The estimates that are made from the data of this name."""
        if not self.named:
            return [Target(source)]
        near = self._index.near(source)
        own = (each if each.source == source else each.of_member(source) for each in near)
        return list(dict.fromkeys(filter(None, own)))

    def method(self, target: Target) -> Method:
        """The method that the user chose, if it can estimate `target`."""
        chosen = setting_of(self.methods, target) or Auto()
        return chosen if fits(chosen, target) else Auto()

    def __getitem__(self, target: Target) -> Procedure:
        if target not in self._made:
            self._made[target] = self._make(target)
        return self._made[target]

    def _make(self, target: Target) -> Procedure:
        raise NotImplementedError

    def _named(self, target: Target, rule: Warmup) -> Procedure:
        method, statistic = self.method(target), target.statistic
        if isinstance(statistic, Percentile):
            method = IndependentPercentile(statistic.p, self.confidence)
        return Procedure(method, rule, statistic, self.exact)


@dataclass
class SteadyProcedures(Procedures):
    """The procedure for each estimate of a steady-state model."""

    warmup: Warmup | None  # None leaves it to the method
    cycle: Cycle | None

    def _make(self, target: Target) -> Procedure:
        method = self.method(target)
        if isinstance(method, Auto):
            rule = self.warmup or Count(0)
            exact = self.exact and rule.revisable
            procedure = Procedure(self._auto(target), rule, target.statistic, exact)
        else:
            procedure = self._named(target, self.warmup or default_warmup(method))
        final = isinstance(procedure.method, StreamMethod) or target.statistic.prepares
        if procedure.pooled_cut and final:
            raise UsageError(
                f"a pooled warm-up does not work with method {method.name!r} on {target.key}, "
                "which cannot go back to an earlier cut; use warmup='mser5' or a count"
            )
        return procedure

    def _auto(self, target: Target) -> Method:
        statistic, cutting = target.statistic, self.warmup is None
        if isinstance(statistic, Percentile):
            if self.cycle:
                return AutoCyclicPercentile(statistic.p, cutting, self.cycle)
            return AutoPercentile(statistic.p, cutting)
        if self.cycle or target.of_totals:
            return AutoTotals(statistic, cutting, self.cycle or NO_CYCLE)
        return Auto(statistic, cutting)


@dataclass
class RunProcedures(Procedures):
    """The procedure for each estimate of a terminating model."""

    count_given: bool  # as by `replications`

    def _make(self, target: Target) -> Procedure:
        if not isinstance(self.method(target), Auto):
            return self._named(target, Count(0))
        # Totals come from the worker with their observations prepared.
        statistic = Mean() if target.of_totals else target.statistic
        return Procedure(self._auto(target), Count(0), statistic)

    def _auto(self, target: Target) -> Method:
        statistic = target.statistic
        if isinstance(statistic, Percentile):
            if target.pooled:
                return AutoPooledPercentile(statistic, self.count_given)
            return AutoRunsPercentile(statistic.p, self.count_given)
        if target.of_totals:
            return AutoRunTotals(statistic, self.count_given)
        return AutoRuns(statistic, self.count_given)
