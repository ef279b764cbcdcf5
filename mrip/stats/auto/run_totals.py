"""`auto` for ratios and pooled statistics of a terminating model.

Each run gives one column of totals, and the run is the independent unit. The estimate is a smooth
function of the totals' means, and its error comes from the delta method.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mrip.stats.auto.runs import AutoRuns, skewness
from mrip.stats.auto.steady import invert
from mrip.stats.auto.totals import NO_DENOMINATOR
from mrip.stats.combine import TOO_EARLY, Interval, LocalEstimate, Reading, t_quantile
from mrip.stats.method import Accumulator
from mrip.stats.statistics.base import Statistic
from mrip.stats.statistics.mean import Mean
from mrip.stats.statistics.percentile import Percentile
from mrip.stats.summaries.cells import Floats
from mrip.stats.summaries.sketches import merge, quantiles, shares_below

DENOMINATOR_Z = 3.0  # standard errors from zero, below which a ratio may be anything
MOST_GROUPS = 1024  # of runs, each with one sketch
MOST_WAITING = 256  # sketches that wait to become one group


@dataclass(frozen=True)
class AutoRunTotals(AutoRuns):
    """`AutoRuns` for a statistic that is made of several totals from each run."""

    weighted = True

    def start(self, statistic: Statistic) -> Accumulator:
        return _Totals(self.statistic)


class _Totals:
    """Sums of the products, up to the third, of 1 and the statistic's terms."""

    def __init__(self, statistic: Statistic) -> None:
        self._statistic = statistic
        self._centre: float | None = None
        self._products: Floats = np.zeros((1, 1, 1))

    def add(self, *rows: Floats) -> None:
        totals = np.array(rows)
        if self._centre is None:
            self._centre = self._statistic.centre(totals)
        terms = np.vstack([np.ones(totals.shape[1]), self._statistic.terms(totals, self._centre)])
        pairs = terms[:, None] * terms[None]
        self._products = self._products + np.einsum("ijn,kn->ijk", pairs, terms)

    def read(self) -> Reading:
        n = int(self._products[0, 0, 0])
        if n < 2:
            return Reading([])
        averages = self._products[:, 1:, 1:] / n
        means = self._products[0, 0, 1:] / n
        denominator = means[0]
        error = math.sqrt(max(averages[0, 0, 0] - denominator**2, 0.0) / (n - 1))
        may_change_sign = self._statistic.estimated_as == "ratio"  # weights cannot
        may_be_zero = may_change_sign and abs(denominator) <= DENOMINATOR_Z * error
        if not denominator or may_be_zero:
            return Reading([], shape=NO_DENOMINATOR)
        value, gradient = self._statistic.linearise(means, self._centre or 0.0)
        second = max(float(np.einsum("ij,i,j", averages[0], gradient, gradient)), 0.0)
        third = float(np.einsum("ijk,i,j,k", averages[1:], gradient, gradient, gradient))
        if second < (1e-12 * value) ** 2:  # only rounding
            second = 0.0
        local = LocalEstimate(float(value), second / (n - 1), n - 1, n)
        diagnostics = [[skewness(third, second), 0.0]]
        if self._statistic.of_squares:
            _, of_mean = Mean().linearise(means[:2], 0.0)
            with_mean = (averages[0, :2] * of_mean[:, None]).sum(axis=0) / (n - 1)
            variance, covariance = (with_mean[:2] * of_mean).sum(), (with_mean * gradient).sum()
            diagnostics.append([float(variance), float(covariance)])
        return Reading([local], diagnostics)


@dataclass(frozen=True)
class AutoPooledPercentile(AutoRuns):
    """The pooled share below the percentile is a ratio, whose interval is mapped back."""

    weighted = True
    chunk = 1024

    def start(self, statistic: Statistic) -> Accumulator:
        assert isinstance(self.statistic, Percentile)
        return _Groups(self.statistic.p)

    def _pool(self, readings: Sequence[Reading], confidence: float) -> Interval:
        (reading,) = readings
        if not reading.estimates:
            return Interval(doubt=TOO_EARLY)
        assert isinstance(self.statistic, Percentile)
        p, runs = self.statistic.p, reading.estimates[0].n
        sketches, weights = np.array(reading.sketches), np.array(reading.diagnostics[0])
        (value,) = quantiles(sketches, weights, p, [p])
        below = shares_below(sketches, weights, value, p)
        share = float((below * weights).sum() / weights.sum())
        residuals = (below - share) * weights / weights.mean()
        second, groups = float((residuals**2).mean()), len(weights)
        if second < 1e-24:  # only rounding
            second = 0.0
        skew = skewness(float((residuals**3).mean()), second) * math.sqrt(runs / groups)
        local = LocalEstimate(share, second / (groups - 1), groups - 1, runs)
        found = self.interval_of(local, skew, confidence)
        if math.isnan(found.half_width):
            return replace(found, value=value)
        found = invert(sketches, weights, p, found)
        variance = (found.half_width / t_quantile(confidence, groups - 1)) ** 2
        return replace(found, value=value, variance=variance)


class _Groups:
    """One sketch for each group of consecutive runs. Groups double in size as the runs add up."""

    def __init__(self, p: float) -> None:
        self._p = p
        self._runs = 0
        self._size = 1
        self._groups: list[Floats] = []  # each is a weight, then a sketch
        self._waiting: list[Floats] = []

    def __deepcopy__(self, memo: object) -> "_Groups":
        twin = _Groups(self._p)
        vars(twin).update(vars(self), _groups=list(self._groups), _waiting=list(self._waiting))
        return twin

    def add(self, *rows: Floats) -> None:
        for column in np.array(rows).T:
            self._runs += 1
            self._waiting.append(column.copy())
            if self._runs % self._size == 0:
                self._groups.append(self._join(self._waiting))
                self._waiting = []
            elif len(self._waiting) == MOST_WAITING:
                self._waiting = [self._join(self._waiting)]
            if len(self._groups) == MOST_GROUPS:
                pairs = zip(self._groups[0::2], self._groups[1::2], strict=True)
                self._groups = [self._join(pair) for pair in pairs]
                self._size *= 2

    def read(self) -> Reading:
        groups = list(self._groups)
        if self._waiting:
            groups.append(self._join(self._waiting))
        table = np.array(groups)
        if len(groups) < 2 or not table[:, 0].any():
            return Reading([])
        local = LocalEstimate(math.nan, math.nan, 1.0, self._runs)
        return Reading([local], [table[:, 0].tolist()], table[:, 1:].tolist())

    def _join(self, columns: Sequence[Floats]) -> Floats:
        table = np.array(columns)
        weights = table[:, 0]
        if len(table) == 1 or not weights.any():
            return table[0]
        return np.append(weights.sum(), merge(table[None, :, 1:], weights[None], self._p))
