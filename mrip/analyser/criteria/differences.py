"""The differences between systems, as estimates like any other."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from mrip.analyser.criteria.curve_findings import Unlike
from mrip.analyser.criteria.findings import (
    NEAR_ZERO,
    NEVER_VARIED,
    UNOBSERVED,
    Finding,
    assess,
    curves_of,
    estimates_of,
    set_aside,
)
from mrip.analyser.samples.run_sample import RunSample
from mrip.analyser.samples.sample import Sample
from mrip.analyser.samples.steady_sample import OBSERVED_ONCE
from mrip.errors import UsageError
from mrip.results.curve import Curve
from mrip.results.difference import Difference
from mrip.results.estimate import CONSTANT, IDENTICAL, Estimate
from mrip.stats.auto import constants, differences
from mrip.stats.auto.changes import NO_BASELINE, change
from mrip.stats.auto.differences import is_constant, is_unvarying
from mrip.stats.auto.runs import run_floor
from mrip.stats.combine import TOO_EARLY, Interval
from mrip.stats.controls.verdict import controlled
from mrip.stats.statistics.target import Target

LEAST_FOR_SAVING = 20  # pairs; a ratio of variances from fewer is mostly chance
Pair = tuple[int, int]  # a system, and the one that it is set against


def difference(
    own: Sample,
    other: Sample,
    target: Target,
    confidence: float,
    common: bool,
    relative: bool = False,
) -> Interval:
    """`own`'s estimate less `other`'s. With `common`, they may share random numbers."""

    def less(first: Interval, second: Interval) -> Interval:
        return _difference(own, other, target, first, second, confidence, common)

    def apart(first: Interval, second: Interval) -> Interval:
        return change(first, second, less) if relative else less(first, second)

    first, second = own.pooled(target, confidence), other.pooled(target, confidence)
    plain = apart(first.plain or first, second.plain or second)
    if not (first.plain or second.plain):
        return replace(plain, contradicted=first.contradicted or second.contradicted)
    return controlled(plain, apart(first, second), min(first.worth, second.worth, plain.n))


def _difference(
    own: Sample,
    other: Sample,
    target: Target,
    first: Interval,
    second: Interval,
    confidence: float,
    common: bool,
) -> Interval:
    if math.isnan(first.value + second.value):
        doubts = [each.doubt for each in (first, second) if math.isnan(each.value)]
        return Interval(doubt=differences.gravest(*doubts) or TOO_EARLY)
    if is_constant(first) and is_constant(second):
        cluster = 1 if own.unit == "run" else differences.CLUSTER
        return differences.unvarying(first, second, min(first.n, second.n), confidence, cluster)
    measured = all(is_constant(each) or each.variance >= 0 for each in (first, second))
    if measured and own.pairs_with(other):
        return own.paired(other, target, first, second, confidence)
    # Shared random numbers may also drive two systems apart, so the worst is assumed.
    return differences.of_ends(first, second, -own.overlap(other) if common else 0.0)


@dataclass(frozen=True)
class Differences:
    """Between pairs of samples as they are now, with intervals that hold together."""

    samples: Mapping[int, Sample]
    names: list[str]
    pairs: list[Pair]
    common: bool
    relative: bool = False  # numbers are given as shares of the baseline; curves never are

    @cached_property
    def _count(self) -> int:
        """The differences that have a value."""
        return sum(
            all(self._has(system, target) and not self._is_aside(system, target) for system in pair)
            for pair in self.pairs
            for target in self._targets(pair)
        )

    def findings(self) -> dict[Pair, dict[str, Finding]]:
        # Bonferroni's inequality makes the intervals hold together, however they depend.
        plan = self.samples[self.pairs[0][0]].plan
        confidence = 1 - (1 - plan.confidence) / max(self._count, 1)
        return {
            pair: {each.key: self._find(pair, each, confidence) for each in self._targets(pair)}
            for pair in self.pairs
        }

    def by_name(self, findings: dict[Pair, dict[str, Finding]]) -> dict[str, Finding]:
        return {
            f"{self.names[own]} − {self.names[other]}, {key}": finding
            for (own, other), each in findings.items()
            for key, finding in each.items()
        }

    def results(self, findings: dict[Pair, dict[str, Finding]]) -> list[Difference]:
        return [
            Difference(
                self.names[pair[0]],
                self.names[pair[1]],
                estimates_of(each),
                {key: self._saving(pair, each[key]) for key in estimates_of(each)},
                curves_of(each),
                self.relative,
                self._negative(pair[1]),
            )
            for pair, each in findings.items()
        ]

    def own_estimates(self) -> dict[str, dict[str, Estimate]]:
        return {self.names[s]: estimates_of(each.findings()) for s, each in self.samples.items()}

    def own_curves(self) -> dict[str, dict[str, Curve]]:
        curves = {self.names[s]: curves_of(each.findings()) for s, each in self.samples.items()}
        return {name: each for name, each in curves.items() if each}

    def _negative(self, baseline: int) -> list[str]:
        own = estimates_of(self.samples[baseline].findings()) if self.relative else {}
        return [key for key, estimate in own.items() if estimate.value < 0]

    def _targets(self, pair: Pair) -> list[Target]:
        findings = (each for system in pair for each in self.samples[system].findings().values())
        return list(dict.fromkeys(finding.target for finding in findings))

    def _has(self, system: int, target: Target) -> bool:
        return self.samples[system].pooled(target).doubt is not UNOBSERVED

    def _is_aside(self, system: int, target: Target) -> bool:
        return self.samples[system].findings()[target.key].is_aside

    def _find(self, pair: Pair, target: Target, confidence: float) -> Finding:
        finding = self._estimate(pair, target, confidence)
        own, other = (self.samples[system] for system in pair)
        for side in own.findings().get(target.key), other.findings().get(target.key):
            if side and side.doubt and side.is_withdrawn:
                return finding.withdrawn(side.doubt)
        if doubt := differences.gravest(own.doubt_of_event(target), other.doubt_of_event(target)):
            return finding.doubted(doubt)  # also where the difference has never varied
        is_paired = finding.estimate.method == "paired" and finding.estimate.variance > 0
        if is_paired and (doubt := own.doubt_of_pairs(other, target)):
            return finding.withdrawn(doubt)
        return finding

    def _estimate(self, pair: Pair, target: Target, confidence: float) -> Finding:
        own, other = (self.samples[system] for system in pair)
        sides = [
            each.findings()[target.key] for each in (own, other) if target.key in each.findings()
        ]
        if any(each.curve for each in sides):
            return self._of_curves(pair, target, confidence)
        found = difference(own, other, target, confidence, self.common, self.relative)
        method = "paired" if self.common and own.pairs_with(other) else "unpaired"
        if is_unvarying(found) and not self._anything_varies:
            # With nothing that varies, a constant may well be an event that has yet to happen.
            first, second = (replace(each.interval, doubt=None) for each in sides)
            found = differences.of_ends(first, second, 0.0)
            found = found.times(1 / second.value) if self.relative else found
            found = replace(found, doubt=differences.gravest(*(each.doubt for each in sides)))
        elif is_unvarying(found):
            method = CONSTANT if found.value else IDENTICAL

        size = min(own.size, other.size)
        discarded = max(each.estimate.discarded for each in sides)
        finding = assess(own.plan, target, found, method, found.n + discarded, size)
        if method in (CONSTANT, IDENTICAL):
            finding = _without_precision(finding)
        n = min(found.n, size)
        finding = replace(finding, estimate=replace(finding.estimate, n=n), pooled=found)
        if asides := [each.exemption for each in sides if each.is_aside]:
            return set_aside(finding, asides[0])
        if lacking := [system for system in pair if not self._has(system, target)]:
            return self._without_numbers(finding, lacking)
        if any(each.exemption == OBSERVED_ONCE for each in sides):
            return replace(finding, exemption=OBSERVED_ONCE)
        if finding.doubt is NO_BASELINE:
            return self._without_baseline(finding, other)
        level = 1.0 if self.relative else _level(sides)
        return replace(finding, hopeless=_is_negligible(finding, level, own.plan.goal(target)[0]))

    def _without_baseline(self, finding: Finding, base: Sample) -> Finding:
        """More data may lift a vague baseline off zero. One that was always 0 is not waited for."""
        if is_constant(base.pooled(finding.target)) and not base.plan.insists_on(finding.target):
            return replace(finding, exemption="was always 0 in the baseline, so it has no share")
        return replace(finding, hopeless=base.unit == "run" and base.size >= base.absent_after)

    def _of_curves(self, pair: Pair, target: Target, confidence: float) -> Finding:
        own, other = (self.samples[system] for system in pair)
        assert isinstance(own, RunSample) and isinstance(other, RunSample)
        sides = [each.findings().get(target.key) for each in (own, other)]
        try:
            if not all(each and each.curve for each in sides):
                raise Unlike("is a curve in only one of the two systems")
            # The one `abs_precision` is then a share for curves too: of the baseline's peak.
            peak = abs(other.findings()[target.key].estimate.value)
            curves = own.curves.in_shares_of(peak) if self.relative and peak > 0 else own.curves
            finding = curves.less(other.curves, target, confidence, own.pairs_with(other))
        except Unlike as unlike:
            if own.plan.names(target.output):
                raise UsageError(f"output {target.output!r} {unlike}.") from None
            nothing = assess(own.plan, target, Interval(doubt=UNOBSERVED), "paired", 0, own.size)
            return replace(nothing, exemption=str(unlike))
        known = list(filter(None, sides))
        if doubt := differences.gravest(*(e.doubt for e in known if e.doubt and e.doubt.fatal)):
            return finding.doubted(doubt)
        if finding.band and not finding.band.varies and self._anything_varies:
            floor = run_floor(constants.LEAST_UNVARYING, own.size)
            unvarying = replace(finding.interval, doubt=floor)
            return _without_precision(_as_unvarying_curve(replace(finding, interval=unvarying)))
        return replace(
            finding, hopeless=_is_negligible(finding, _level(known), own.plan.goal(target)[0])
        )

    @cached_property
    def _anything_varies(self) -> bool:
        every = (each for sample in self.samples.values() for each in sample.findings().values())
        results = (each for each in every if each.count and not each.is_aside)
        return any(
            each.band.varies if each.band else not is_constant(each.pooled) for each in results
        )

    def _without_numbers(self, finding: Finding, lacking: list[int]) -> Finding:
        """It is waited for as `run` would wait: if it was named, or if there is nothing else."""
        sample = self.samples[lacking[0]]
        text = f"had no number in {' or '.join(self.names[system] for system in lacking)}"
        if self._count and not sample.plan.insists_on(finding.target):
            return replace(finding, exemption=text)
        doubt = replace(UNOBSERVED, reason=f"it has {text}")
        return replace(finding, doubt=doubt, hopeless=sample.size >= sample.absent_after)

    def _saving(self, pair: Pair, finding: Finding) -> float:
        is_paired = finding.estimate.method == "paired" and not finding.is_withdrawn
        if not is_paired or finding.estimate.n < LEAST_FOR_SAVING:
            return math.nan
        own, other = (self.samples[system].pooled(finding.target) for system in pair)
        own, other, found = (each.plain or each for each in (own, other, finding.pooled))
        if self.relative and own.value and other.value:
            own, other = own.times(1 / other.value), other.times(own.value / other.value**2)
        return differences.saving(own, other, found)


def _as_unvarying_curve(finding: Finding) -> Finding:
    assert finding.curve
    method = CONSTANT if finding.curve.value.any() else IDENTICAL
    estimate = replace(finding.estimate, method=method)
    return replace(finding, estimate=estimate, curve=replace(finding.curve, method=method))


def _without_precision(finding: Finding) -> Finding:
    """A difference that never varied has no error to reduce. It waits only for its floor."""
    doubt = finding.interval.doubt
    needed = math.ceil(finding.count * (doubt.growth if doubt else 1.0))
    estimate = replace(finding.estimate, needed=needed, doubtful=doubt is not None)
    exemption = "" if doubt else NEVER_VARIED
    return replace(
        finding, estimate=estimate, exemption=exemption, doubt=doubt, shortfall=0.0, caution=""
    )


def _level(sides: list[Finding]) -> float:
    return max(abs(each.estimate.value) for each in sides)


def _is_negligible(finding: Finding, level: float, relative: float) -> bool:
    """Near zero, and known far better than the systems' own values would need to be."""
    if finding.doubt is not NEAR_ZERO or finding.interval.doubt is not None:
        return False
    return finding.interval.half_width < relative**2 * level
