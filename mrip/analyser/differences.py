"""The differences between systems at one look, and whether each is good enough."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from mrip.analyser.findings import NEAR_ZERO, Finding
from mrip.analyser.samples import Sample
from mrip.results.estimate import Estimate
from mrip.settings.plan import Plan
from mrip.stats.combine import Doubt, Interval, t_quantile
from mrip.stats.selection.differences import paired, saving, unpaired
from mrip.stats.statistics.percentile import Percentile
from mrip.stats.summaries.cells import Floats


@dataclass(frozen=True)
class Side:
    """One system: its own findings, and by estimate the values of units that can be paired."""

    findings: dict[str, Finding]
    values: dict[str, Floats]
    labels: tuple[str, ...] = ()  # of the units, where they are not just numbered

    @classmethod
    def of(cls, sample: Sample, count: int) -> "Side":
        findings = sample.findings(count)
        values = {
            key: sample.values(finding.target, count)
            for key, finding in findings.items()
            if not isinstance(finding.target.statistic, Percentile)
        }
        return cls(findings, values)

    def estimates(self) -> dict[str, Estimate]:
        return {key: finding.estimate for key, finding in self.findings.items()}


@dataclass(frozen=True)
class Gap:
    estimate: Estimate
    interval: Interval
    doubt: Doubt | None
    growth: float  # how many times more data it probably needs
    saving: float  # by common random numbers; NaN if it is not paired
    negligible: bool  # near zero, and known far better than the systems' own values need be
    constant: bool  # in both systems, and nobody asked about it

    @property
    def settled(self) -> bool:
        return self.estimate.converged or self.constant


Gaps = dict[tuple[int, int], dict[str, Gap]]  # by pair of systems, then by estimate


def gaps_between(
    plan: Plan, sides: Mapping[int, Side], pairs: list[tuple[int, int]], least: float
) -> Gaps:
    """`least` is the fewest units on which a paired interval may stop the experiment."""
    keys = {
        (own, other): [key for key in sides[own].findings if key in sides[other].findings]
        for own, other in pairs
    }
    # Bonferroni's inequality makes the intervals hold together, however they depend.
    confidence = 1 - (1 - plan.confidence) / max(sum(map(len, keys.values())), 1)
    return {
        (own, other): {
            key: _gap(plan, key, sides[own], sides[other], confidence, least) for key in each
        }
        for (own, other), each in keys.items()
    }


def _gap(plan: Plan, key: str, own: Side, other: Side, confidence: float, least: float) -> Gap:
    first, second = own.findings[key], other.findings[key]
    constant = bool(first.exemption and second.exemption)
    pairable = key in own.values and key in other.values and own.labels == other.labels
    gain = math.nan
    if constant:
        value = first.estimate.value - second.estimate.value
        found = Interval(value, value, value, 0.0, 0.0, n=first.estimate.n)
    elif pairable and (own.values[key].var() > 0 or other.values[key].var() > 0):
        options = plan.options
        fixed = bool(plan.fixed or options.replications or options.min_observations)
        found = paired(own.values[key], other.values[key], confidence, least, fixed)
        gain = saving(own.values[key], other.values[key])
        # A ratio whose denominator is near zero has values, but they mean nothing.
        lasting = [d for d in (first.interval.doubt, second.interval.doubt) if d and d.lasting]
        if lasting and math.isnan(first.interval.value + second.interval.value):
            found = Interval(n=found.n, doubt=lasting[0])
    else:
        found = unpaired(*(_widened(each, plan.confidence, confidence) for each in (first, second)))

    relative, absolute = plan.goal(first.target)
    wanted = max(relative * abs(found.value), absolute) if relative else absolute
    doubt, growth = found.doubt, 1.0
    if least and found.n < (plan.options.min_observations or 0):
        assert plan.options.min_observations
        doubt = Doubt("min_observations asks for more", plan.options.min_observations / found.n)
    if found.half_width > wanted:
        growth = min(found.half_width / wanted, 1e9) ** 2 if wanted else 1e18
        if not absolute and found.low <= 0 <= found.high and not (doubt and doubt.lasting):
            doubt = NEAR_ZERO
    if doubt is None and math.isnan(found.half_width):
        doubt = Doubt("it has no interval yet", 4.0)
    converged = doubt is None and growth == 1 and not constant
    growth = max(growth, doubt.growth if doubt else 1.0)
    estimate = Estimate(
        *(found.value, found.low, found.high, found.half_width, found.variance, found.dof),
        n=min(first.estimate.n, second.estimate.n),
        discarded=max(first.estimate.discarded, second.estimate.discarded),
        converged=converged,
        method="paired" if gain == gain else "unpaired",
        wanted=wanted,
        needed=math.ceil(first.count * growth),
    )
    level = max(abs(first.estimate.value), abs(second.estimate.value))
    negligible = doubt is NEAR_ZERO and found.half_width < relative**2 * level
    return Gap(estimate, found, doubt, growth, gain, negligible, constant)


def _widened(finding: Finding, made_at: float, confidence: float) -> Interval:
    """A system's own interval at a higher confidence."""
    found = finding.interval
    if not found.half_width > 0:
        return found
    factor = t_quantile(confidence, found.dof) / t_quantile(made_at, found.dof)
    low = found.value - factor * (found.value - found.low)
    return replace(found, low=low, high=found.value + factor * (found.high - found.value))
