"""A curve as an estimate like any other: its band goes before the one rule as a single interval."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mrip.analyser.criteria.findings import UNOBSERVED, Finding, assess
from mrip.analyser.samples.curve_data import CurveData, Paths
from mrip.errors import UsageError
from mrip.protocol.messages import LEVEL_CURVE
from mrip.results.curve import MOST_RUN_VALUES, SPREAD, Curve
from mrip.settings.plan import Plan
from mrip.stats.auto.runs import unseen_chance
from mrip.stats.combine import NOT_VARIED, TOO_EARLY, Interval
from mrip.stats.curves.band import Band, smooth_band
from mrip.stats.curves.percentiles import apart, percentile_band, percentile_difference
from mrip.stats.curves.steps import Steps, smooth_steps
from mrip.stats.curves.times import common_steps, is_prefix, joined
from mrip.stats.statistics.mean import Mean
from mrip.stats.statistics.percentile import Percentile
from mrip.stats.statistics.ratio import Ratio
from mrip.stats.statistics.target import Target
from mrip.stats.summaries.cells import Floats

VALUES_AT_ONCE = 1 << 18  # of a table; a larger stretch would only take more memory
LEAST_STEPS_AT_ONCE = 64
SPREAD_RUNS = 1000  # the first, from which the picture's spread is taken
SAME_IN_ALL = "was the same in every run"
UNLIKE_INPUTS = "needs two curves with the same steps, or two numbers"


class Curves:
    """The curves of one sample, as a `Judge` asks for them."""

    def __init__(self, plan: Plan, data: CurveData) -> None:
        self.plan, self._data = plan, data
        self._count_given = bool(plan.options.replications)

    def targets(self, targets: list[Target]) -> list[Target]:
        """Less the arrays that are left out, and with the curve of each level."""
        found = []
        for target in targets:
            found += [] if target.output in self._data.faults else [target]
            twin = replace(target, output=target.output + LEVEL_CURVE)
            if twin.output in self._data.paths and not twin.of_totals:
                found.append(twin)
        return found

    def in_shares_of(self, size: float) -> "Curves":
        return Curves(self.plan.in_shares_of(size), self._data)

    def has(self, target: Target) -> bool:
        return any(name in self._data.paths for name in target.inputs)

    def find(self, target: Target, confidence: float, may_exempt: bool) -> Finding:
        paths, statistic = self._paths(target), target.statistic
        x = self._steps(target)
        if not len(x):
            finding = assess(self.plan, target, Interval(doubt=UNOBSERVED), "auto", 0, 0)
            return replace(finding, exemption="had no number in any run" if may_exempt else "")
        if isinstance(statistic, Percentile):
            table = paths[0].table(x, 0, len(x))
            band = percentile_band(table, statistic.p, confidence, self._count_given)
        else:
            parts = self._parts(target, x)
            band = smooth_band(parts, statistic, confidence, self._count_given)
        lowest, highest = statistic.bounds
        if not any(each.has_negatives for each in paths):
            lowest = max(lowest, 0.0)
        _, at_most_1 = paths[0].share_signs.ends(paths[0].is_boolean)
        if at_most_1 and target == Target(target.output):
            highest = 1.0
        finding = self._finding(target, x, band.within(lowest, highest), confidence, "auto")
        if may_exempt and not paths[0].varies and len(paths[0].rows) > 1:
            estimate = replace(finding.estimate, converged=False)
            finding = replace(finding, estimate=estimate, exemption=SAME_IN_ALL)
        elif not paths[0].varies:
            finding = finding.doubted(NOT_VARIED)
        if len(paths) == 1 and self.plan.detailed and paths[0].size <= MOST_RUN_VALUES:
            assert finding.curve
            curve = replace(finding.curve, _make_runs=paths[0].later_table())
            finding = replace(finding, curve=curve)
        return _with_spread(finding, paths[0]) if statistic == Mean() else finding

    def less(self, other: "Curves", target: Target, confidence: float, paired: bool) -> Finding:
        """The difference of two systems' curves."""
        own_x, other_x = self._steps(target), other._steps(target)
        shorter, x = sorted([own_x, other_x], key=len)
        if any(each.is_sparse for each in [*self._paths(target), *other._paths(target)]):
            x = common_steps(joined(shorter, x))
        elif not is_prefix(shorter, x):
            raise Unlike("has other times in the two systems")
        elif len(x) > len(shorter) and not self.plan.options.pad:
            raise Unlike(
                f"has {len(shorter):,} steps in one system and {len(x):,} in the other (give pad)"
            )
        statistic, given = target.statistic, self._count_given
        if isinstance(statistic, Percentile):
            own, others = (each._paths(target)[0].table(x, 0, len(x)) for each in (self, other))
            band = percentile_difference((own, others), statistic.p, confidence, given, paired)
        elif paired:
            parts = map(Steps.less, self._parts(target, x), other._parts(target, x))
            band = smooth_band(parts, Mean(), confidence, given)
        else:
            first, second = (
                smooth_band(each._parts(target, x), statistic, confidence, given)
                for each in (self, other)
            )
            band = apart(first, second, [0.0] * len(x))
        if paired and not band.varies:
            band = self._with_unseen(other, target, x, band, confidence)
        return self._finding(target, x, band, confidence, "paired" if paired else "unpaired")

    def _with_unseen(
        self, other: "Curves", target: Target, x: Floats, band: Band, confidence: float
    ) -> Band:
        """As for a number: pairs too rare to have shown may differ as unrelated runs do."""
        runs = len(self._paths(target)[0].rows)
        if not target.statistic.smooth:
            return band
        ranges = [
            np.hstack([np.ptp(part.influences, axis=0) for part in each._parts(target, x)])
            for each in (self, other)
        ]
        reach = unseen_chance(runs, confidence) * np.maximum(*ranges)
        return replace(band, low=band.value - reach, high=band.value + reach)

    def _paths(self, target: Target) -> list[Paths]:
        paths = [self._data.paths.get(name) for name in target.inputs]
        if target.of_totals and not isinstance(target.statistic, Ratio):
            raise UsageError(f"{target.output} is a curve, which has no rate and is not pooled")
        found = [each for each in paths if each is not None]
        if len(found) < len(paths):
            raise UsageError(f"{target.key} {UNLIKE_INPUTS}")
        return found

    def _steps(self, target: Target) -> Floats:
        first, *others = paths = self._paths(target)
        if all(np.array_equal(first.x, each.x) for each in others):
            return first.x
        if any(each.is_sparse for each in paths):
            return common_steps(joined(first.x, paths[-1].x))
        raise UsageError(f"{target.key} {UNLIKE_INPUTS}")

    def _parts(self, target: Target, x: Floats) -> Iterator[Steps]:
        paths, steps = self._paths(target), len(x)
        length = max(VALUES_AT_ONCE // len(paths[0].rows), LEAST_STEPS_AT_ONCE)
        for start in range(0, steps, length):
            tables = [each.table(x, start, min(start + length, steps)) for each in paths]
            yield smooth_steps(target.statistic, tables)

    def _finding(
        self, target: Target, x: np.ndarray, band: Band, confidence: float, method: str
    ) -> Finding:
        runs = len(self._paths(target)[0].rows)
        found = self._as_one(target, band, runs)
        finding = assess(self.plan, target, found, method, runs, runs)
        estimate = finding.estimate
        if (band.half_width > estimate.wanted).any() and estimate.converged:
            caution = "its results are so coarse that the band is wider than asked at some steps"
            finding = replace(finding, caution=caution)
        curve = Curve(
            *(x, band.value, band.low, band.high),
            variance=band.variance,
            n=band.counts.astype(int),
            name=replace(target, output=target.output.removesuffix(LEVEL_CURVE)).key,
            confidence=self.plan.confidence,
            converged=estimate.converged,
            method=method,
            wanted=estimate.wanted,
            needed=estimate.needed,
        )
        return replace(finding, pooled=found, band=band, curve=curve)

    def _as_one(self, target: Target, band: Band, runs: int) -> Interval:
        """The curve's largest size, with the band's greatest width."""
        found = replace(band.at(band.peak), n=runs)
        widths = band.half_width
        # A step that few runs have may go without an interval. One that most have is waited for.
        common = (band.counts > runs / 2) & ~np.isnan(band.value)
        if np.isnan(widths).all() or np.isnan(widths[common]).any():
            return replace(found, half_width=math.nan, doubt=TOO_EARLY)
        widest = float(np.nanmax(widths if band.finest is None else widths * ~band.finest))
        # It includes zero only if the band does so at every step.
        clear = float(np.nanmax(np.maximum(band.low, -band.high)))
        floor = band.floor(self.plan.wanted(target, found.value), runs, self._count_given)
        low, high = (clear, math.inf) if found.value >= 0 else (-math.inf, -clear)
        variance = float(np.nanmax(band.variance))
        return replace(found, low=low, high=high, half_width=widest, variance=variance, doubt=floor)


class Unlike(Exception):
    """Two systems' curves cannot be set against each other."""


def _with_spread(finding: Finding, paths: Paths) -> Finding:
    assert finding.curve
    ordered = np.sort(paths.table(paths.x, 0, len(paths.x), SPREAD_RUNS), axis=0)
    last = np.maximum((~np.isnan(ordered)).sum(axis=0) - 1, 0)
    ranks = np.rint(np.outer([(1 - SPREAD) / 2, (1 + SPREAD) / 2], last)).astype(int)
    low, high = np.take_along_axis(ordered, ranks, axis=0)
    return replace(finding, curve=replace(finding.curve, runs_low=low, runs_high=high))
