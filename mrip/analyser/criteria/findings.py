"""One estimate from all the reports of a check, and whether it is good enough to stop."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from mrip.protocol.checkpoints import LONGEST_STEP
from mrip.protocol.messages import INFINITE, RISING, Output, Report
from mrip.results.curve import Curve
from mrip.results.estimate import SET_ASIDE, Estimate, Plain
from mrip.settings.plan import Plan
from mrip.stats.auto.constants import LEAST_RUNS
from mrip.stats.auto.runs import unseen_chance
from mrip.stats.combine import NOT_VARIED, Doubt, Interval, Reading
from mrip.stats.curves.band import Band
from mrip.stats.method import label
from mrip.stats.procedures import Procedures
from mrip.stats.statistics.mean import Mean
from mrip.stats.statistics.target import Target, with_members
from mrip.stats.track import Procedure

NEAR_ZERO = Doubt(
    "its interval includes zero, where a relative precision cannot be reached. "
    "Give abs_precision (--abs-precision)",
    4.0,
    lasting=True,
)
UNOBSERVED = Doubt("it has had no observation yet", 4.0, lasting=True)
TOO_FEW_FOR_RARE_RESULTS = "so few runs cannot rule out rare, large results"
IS_DOUBTFUL = "its interval is doubtful"
NEVER_VARIED = "never varied"  # of a difference; its result says so, and needs no warning
# A difference names, in place of its method, how the systems were matched.
BY_AUTO = ("auto", "paired", "unpaired", "identical", "constant")
MANY_REPLICATIONS = 16  # with these, a forecast of the run's length is good enough to follow
FORECAST_MARGIN = 1.1  # a step falls this much short, so that the last check is near the need
# The powers of the forecast to which a step goes: with few replications, and with many.
SHARE_OF_ROUGH_FORECAST, SHARE_OF_GOOD_FORECAST = 0.55, 0.9
LONGEST_ROUGH_STEP = 4.0
NEAR_FLOOR = (
    2.0  # times the data so far; a floor this near is worth reaching for the usual interval
)


@dataclass(frozen=True)
class Finding:
    """One estimate at one check: its interval, and whether it keeps the analysis going."""

    target: Target
    estimate: Estimate
    interval: Interval
    count: int  # of its observations, the warm-up's included
    doubt: Doubt | None
    shortfall: float  # how many times more data the precision alone asks for
    exemption: str = ""  # why it does not keep the analysis going, though it is not settled
    caution: str = ""  # what to know of it, though it is settled
    pooled: Interval = field(default_factory=Interval)  # as its method gave it, whatever the goal
    hopeless: bool = False  # more data would only say more exactly that it cannot settle
    # Of a curve. Its `estimate` is then the curve's largest size, with the band's greatest width.
    band: Band | None = None
    curve: Curve | None = None

    @property
    def by_auto(self) -> bool:
        """Published methods are carried out as published: without an audit, and at every check."""
        return self.estimate.method in BY_AUTO

    @property
    def can_be_weighted(self) -> bool:
        """Whether runs under importance sampling could give it."""
        statistic = self.target.statistic
        is_linear = statistic.smooth and not statistic.of_squares
        return self.is_aside or (is_linear and self.by_auto and not self.curve)

    @property
    def is_aside(self) -> bool:
        return self.estimate.method == SET_ASIDE

    @property
    def open(self) -> bool:
        """Whether it keeps the analysis going."""
        return not (self.estimate.converged or self.exemption)

    @property
    def is_estimated(self) -> bool:
        """Whether it has an interval that can be trusted, and is as narrow as it need be."""
        return self.estimate.converged or self.exemption == NEVER_VARIED

    @property
    def growth(self) -> float:
        """How many times more data it probably needs."""
        return max(self.shortfall, self.doubt.growth if self.doubt else 0.0)

    def step(self, replications: int) -> float:
        """How many times longer to run before the next check: less, the rougher the forecast."""
        if not self.by_auto:
            return clamp(self.growth / 3, 1.0, LONGEST_ROUGH_STEP) if self.estimate.n else 1.1
        if replications < MANY_REPLICATIONS:
            part_way = (self.growth / FORECAST_MARGIN) ** SHARE_OF_ROUGH_FORECAST
            return clamp(part_way, 1.0, LONGEST_ROUGH_STEP)
        step = self.growth**SHARE_OF_GOOD_FORECAST
        if self.doubt and self.doubt.floor:  # its forecast errs on the low side
            step = max(step, 1.03 * self.doubt.growth)
        return min(step, LONGEST_STEP)

    def doubted(self, doubt: Doubt) -> "Finding":
        needed = self.estimate.needed
        if not doubt.lasting and math.isfinite(doubt.growth):
            needed = max(needed, math.ceil(self.count * doubt.growth))
        estimate = replace(self.estimate, converged=False, doubtful=True, needed=needed)
        lasting = replace(doubt, floor=False)  # nothing waives it
        pooled = replace(self.pooled, doubt=lasting, plain=None)
        return replace(self, estimate=estimate, doubt=doubt, exemption="", pooled=pooled)

    def withdrawn(self, doubt: Doubt) -> "Finding":
        """It keeps its value, and claims nothing about the error."""
        unknown: dict[str, Any] = dict.fromkeys(("low", "high", "half_width", "variance"), math.nan)
        estimate = replace(self.estimate, converged=False, needed=self.count, **unknown)
        curve = self.curve
        if curve:
            blank = np.full(len(curve.x), np.nan)
            curve = replace(curve, low=blank, high=blank, variance=blank)
        return replace(self, estimate=estimate, curve=curve, doubt=doubt, exemption="", caution="")

    @property
    def is_withdrawn(self) -> bool:
        return bool(self.doubt and self.doubt.voids)


def clamp(value: float, lowest: float, highest: float) -> float:
    return min(max(value, lowest), highest)


def assess(
    plan: Plan, target: Target, found: Interval, method: str, count: int, size: int
) -> Finding:
    """Whether an interval is good enough to stop on: the same for a mean as for a difference.

    `count` is the estimate's own observations, and `size` all that its system has had.
    """
    own = _assess(plan, target, found, method, count, size)
    if found.plain is None:
        return own
    # Controls have doubts of their own, and must never make an answer come later.
    plain = _assess(plan, target, found.plain, method, count, size)
    raw = found.plain
    beside = Plain(raw.value, raw.low, raw.high, raw.variance / found.variance)
    own = replace(own, estimate=replace(own.estimate, plain=beside))
    return min(own, plain, key=lambda each: (max(each.growth, 1.0), bool(each.caution)))


def _assess(
    plan: Plan, target: Target, found: Interval, method: str, count: int, size: int
) -> Finding:
    wanted, absolute = plan.wanted(target, found.value), plan.goal(target)[1]
    found, caution = _with_floor(plan, found, wanted, size)
    relative_only = plan.asks_precision and not absolute
    doubt, shortfall = _doubt(found, wanted, relative_only), 0.0
    if found.half_width > wanted:
        shortfall = min(found.half_width / wanted, 1e9) ** 2 if wanted else 1e18
    growth = max(shortfall, doubt.growth if doubt else 1.0, 1.0)
    estimate = Estimate(
        *(found.value, found.low, found.high, found.half_width, found.variance, found.dof),
        n=found.n,
        discarded=count - found.n,
        converged=doubt is None and not shortfall,
        method=method,
        wanted=wanted,
        needed=math.ceil(count * growth) if math.isfinite(growth) else count,
        doubtful=found.doubt is not None or caution.startswith(IS_DOUBTFUL),
    )
    return Finding(target, estimate, found, count, doubt, shortfall, caution=caution)


def _with_floor(plan: Plan, found: Interval, wanted: float, count: int) -> tuple[Interval, str]:
    """Apply the user's floor in place of the method's. Also gives a caution, if one is due."""
    doubt = found.doubt
    if doubt and not doubt.floor:
        return found, ""
    if plan.floor and count < plan.floor:
        doubt = Doubt("min_observations asks for more", plan.floor / count, floor=True)
        return replace(found, doubt=doubt), ""
    if doubt is None:
        return found, ""
    if plan.floor and doubt.routine:
        return replace(found, doubt=None), ""
    if plan.floor or plan.options.replications:
        return replace(found, doubt=None), f"{IS_DOUBTFUL}: {doubt.reason}"
    if doubt.growth <= NEAR_FLOOR:
        return found, ""
    # The bound goes by the range so far, which a few quiet runs say nothing of.
    growth = max(found.bound / wanted, LEAST_RUNS / max(found.n, 1)) if wanted else math.inf
    if growth <= 1:
        caution = (
            f"its interval is widened, since {TOO_FEW_FOR_RARE_RESULTS}. "
            "A finer precision gives the usual one"
        )
        return replace(found.reaching(found.bound, found.bound), doubt=None), caution
    if growth < doubt.growth:
        doubt = replace(doubt, reason=TOO_FEW_FOR_RARE_RESULTS, growth=growth)
    return replace(found, doubt=doubt), ""


def _doubt(found: Interval, wanted: float, relative_only: bool) -> Doubt | None:
    doubt = found.doubt
    if relative_only and found.half_width > wanted and found.low <= 0 <= found.high:
        too_early = doubt and (doubt.lasting or doubt.growth > NEAR_ZERO.growth)
        return doubt if too_early else NEAR_ZERO
    if doubt is None and not math.isfinite(found.half_width):
        return Doubt("its method gave no finite interval", 4.0, lasting=True)
    return doubt


def estimates_of(findings: dict[str, Finding]) -> dict[str, Estimate]:
    return {key: finding.estimate for key, finding in findings.items() if not finding.curve}


def curves_of(findings: dict[str, Finding]) -> dict[str, Curve]:
    """By name, each marked as converged or not."""
    return {
        each.curve.name: replace(
            each.curve, converged=each.estimate.converged, doubtful=each.estimate.doubtful
        )
        for each in findings.values()
        if each.curve
    }


class CurveSource(Protocol):
    """What a `Judge` needs in order to assess curves beside numbers."""

    def targets(self, targets: list[Target]) -> list[Target]: ...

    def has(self, target: Target) -> bool: ...

    def find(self, target: Target, confidence: float, may_exempt: bool) -> Finding: ...


@dataclass(frozen=True)
class Judge:
    """Pools the reports of one system, and assesses each of its estimates."""

    plan: Plan
    procedures: Procedures
    least_unvaried: int  # the count from which an output that is always zero is believed
    # Gives an estimate with controls or weights, where the readings do not carry them.
    refine: Callable[[Target, Interval, float], Interval] | None = None
    curves: CurveSource | None = None

    def findings(
        self, reports: list[Report], confidence: float | None = None, *, uneven: bool = False
    ) -> dict[str, Finding]:
        """With `uneven`, the replications may differ widely in length."""
        names = dict.fromkeys(name for report in reports for name in report.outputs)
        targets = with_members(self.plan.named, names) or list(map(Target, names))
        targets = self.curves.targets(targets) if self.curves else targets
        confidence = confidence or self.plan.confidence_of_each(len(targets))
        findings = {t.key: self._find(t, reports, confidence, uneven) for t in targets}
        asides = {t.key: _aside(t, reports) for t in targets}
        results = [t for t in targets if not asides[t.key]]
        if not results:  # then a clock is what the user wants to know about
            results = [t for t in targets if asides[t.key] != INFINITE]
        if all(findings[t.key].exemption for t in results):
            # With nothing that varies, a constant may well be an event that has yet to happen.
            findings |= {t.key: self._find(t, reports, confidence, uneven, False) for t in results}
        for target in targets:
            if asides[target.key] and target not in results:
                findings[target.key] = set_aside(findings[target.key], asides[target.key])
        return findings

    def _find(
        self,
        target: Target,
        reports: list[Report],
        confidence: float,
        uneven: bool,
        may_exempt: bool = True,
    ) -> Finding:
        if self.curves and self.curves.has(target):
            return self.curves.find(
                target, confidence, may_exempt and not self.plan.insists_on(target)
            )
        procedure = self.procedures[target]
        outputs, readings = outputs_of(target, reports)
        if uneven and reports:
            readings = _long_enough(procedure, readings, [r.count for r in reports], confidence)
        pooled = procedure.pool(readings or [Reading([])], confidence)
        if self.refine:
            pooled = self.refine(target, pooled, confidence)
        finish = target.statistic.finish
        pooled = finish(replace(pooled, plain=finish(pooled.plain)) if pooled.plain else pooled)
        count = sum(output.count for output in outputs)
        constant = None if any(each.shape for each in readings) else _constant(outputs)
        awaited = constant == 0 and target in self.plan.awaited
        if awaited or self.plan.insists_on(target):
            may_exempt = False

        has_no_spread = pooled.doubt is NOT_VARIED and math.isnan(pooled.half_width)
        found, exemption, caution = pooled, "", ""
        if reports and not count:
            found = pooled = Interval(doubt=UNOBSERVED)
            exemption = "had no number in any run" if may_exempt else ""
        elif constant is not None and may_exempt:
            value = constant if target == Target(target.output) else pooled.value
            found = Interval(value, value, value, 0.0, 0.0, n=count)
            exemption = f"was constant at {value:g}"
        elif constant is not None or has_no_spread:
            found, caution = self._unvaried(target, found, confidence)
        if constant is not None:
            pooled = replace(pooled, value=found.value, doubt=NOT_VARIED)

        size = sum(report.count for report in reports)
        finding = assess(self.plan, target, found, label(procedure.method), count, size)
        estimate = replace(
            finding.estimate,
            discarded=finding.estimate.discarded - sum(reading.unused for reading in readings),
            converged=finding.estimate.converged and not exemption,
            doubtful=finding.estimate.doubtful and not exemption,
            needed=_needed(procedure, finding.interval, count, finding.growth),
        )
        if target.statistic == Mean():
            estimate = _cut_if_a_share(estimate, [each for each in outputs if each.count])
        caution = caution or finding.caution
        return replace(
            finding, estimate=estimate, exemption=exemption, caution=caution, pooled=pooled
        )

    def _unvaried(self, target: Target, found: Interval, confidence: float) -> tuple[Interval, str]:
        """An output that is always zero can meet an absolute precision, and nothing else can."""
        absolute, (lowest, highest) = self.plan.goal(target)[1], target.statistic.bounds
        value, n = found.value, found.n
        if not (absolute and n and value in (0, highest)):
            return Interval(value, n=n, doubt=NOT_VARIED), ""
        chance = unseen_chance(n, confidence)
        least = self.plan.floor_or(self.least_unvaried)
        if n < least or chance > absolute:
            growth = max(least / n, chance / absolute)
            return Interval(value, n=n, doubt=replace(NOT_VARIED, growth=growth)), ""
        low, high = max(value - absolute, lowest), min(value + absolute, highest)
        caution = ""
        if highest == math.inf:
            caution = (
                f"it was always 0. Its interval holds unless a result too rare to have shown is "
                f"larger than {absolute / chance:.3g}"
            )
        return Interval(value, low, high, absolute, 0.0, math.inf, n), caution


def _cut_if_a_share(estimate: Estimate, outputs: list[Output]) -> Estimate:
    """At 0 and 1. Its precision is still that of the whole interval."""
    lowest = 0.0 if all(each.at_least_0 for each in outputs) else -math.inf
    highest = 1.0 if all(each.at_most_1 for each in outputs) else math.inf

    def cut(found: Any) -> Any:
        if not 0 <= found.value <= 1:  # as controls or weights may make it
            return found
        return replace(found, low=max(found.low, lowest), high=min(found.high, highest))

    return replace(cut(estimate), plain=estimate.plain and cut(estimate.plain))


def _aside(target: Target, reports: list[Report]) -> str:
    """One replication can show that it is infinite, but all must show that it is a clock."""
    reasons = {
        report.outputs[target.source].aside for report in reports if target.source in report.outputs
    }
    if INFINITE in reasons:
        return INFINITE
    return reasons.pop() if len(reasons) == 1 else ""


def set_aside(finding: Finding, reason: str) -> Finding:
    """It keeps its value, but no interval is claimed for it, and nothing waits for it."""
    value = math.nan if reason in (INFINITE, RISING) else finding.estimate.value
    unknown: dict[str, Any] = dict.fromkeys(("low", "high", "half_width", "wanted"), math.nan)
    estimate = replace(finding.estimate, value=value, converged=False, method=SET_ASIDE, **unknown)
    estimate = replace(estimate, n=finding.count, discarded=0, needed=finding.count, plain=None)
    estimate = replace(estimate, doubtful=False)
    return replace(finding, estimate=estimate, exemption=reason, doubt=None, shortfall=0.0)


def always_zero(plan: Plan, target: Target, runs: int) -> Estimate:
    """Of an output that was 0 in all these runs, and that nothing waited for."""
    value = float(target.statistic.prepare(np.zeros((1, 1)))[0, 0])  # a share of zeros may be 1
    found = Interval(value, value, value, 0.0, 0.0, n=runs)
    estimate = assess(plan, target, found, "auto", runs, runs).estimate
    return replace(estimate, converged=False, doubtful=False)


def outputs_of(target: Target, reports: list[Report]) -> tuple[list[Output], list[Reading]]:
    """What each report has of this estimate's output, and of the estimate itself."""
    outputs = [report.outputs.get(target.source, Output(0)) for report in reports]
    return outputs, [output.readings.get(target.key, Reading([])) for output in outputs]


def _constant(outputs: list[Output]) -> float | None:
    """The one value that an output has had, if it has had that more than once."""
    values = {output.constant for output in outputs if output.count}
    if len(values) == 1 and sum(output.count for output in outputs) > 1:
        return values.pop()
    return None


def _needed(procedure: Procedure, found: Interval, count: int, growth: float) -> float:
    if growth <= 1:
        return count
    needed = count * growth
    if found.n:
        needed = count - found.n + procedure.method._needed(found, growth)
    return math.ceil(needed) if math.isfinite(needed) else count


def _long_enough(
    procedure: Procedure, readings: list[Reading], counts: list[int], confidence: float
) -> list[Reading]:
    """Leave out replications too short to be past their start, as the longest ones show it."""
    pairs = list(zip(readings, counts, strict=True))
    least = max(counts) / 2
    found = procedure.pool([reading for reading, count in pairs if count >= least], confidence)
    if found.n:
        per_observation = sum(count for count in counts if count >= least) / found.n
        least = min(least, found.shortest * per_observation)
    return [reading for reading, count in pairs if count >= least]
