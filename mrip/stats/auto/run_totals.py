"""`auto` for ratios and pooled statistics of a terminating model.

Each run gives one column of totals, and the run is the independent unit. The estimate is a smooth
function of the totals' means, and its error comes from the delta method.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mrip.stats.auto.runs import AutoRuns, skewness
from mrip.stats.auto.steady import invert, shares_below
from mrip.stats.auto.totals import NO_DENOMINATOR
from mrip.stats.combine import TOO_EARLY, Interval, Local, Reading, t_quantile
from mrip.stats.method import Accumulator
from mrip.stats.statistics.base import Statistic
from mrip.stats.statistics.percentile import Percentile
from mrip.stats.statistics.ratio import Quotient
from mrip.stats.summaries.cells import Floats
from mrip.stats.summaries.sketches import STRATA, merge, quantiles

DENOMINATOR_Z = 3.0  # standard errors from zero, below which a ratio may be anything
MOST_GROUPS = 1024  # of runs, each with one sketch
MOST_WAITING = 256  # sketches that wait to become one group


def column_length(statistic: Statistic) -> int:
    """How many totals one run gives.

    They are the numerator and denominator of a ratio; the weight and sketch of a pooled
    percentile; and otherwise the weight, mean and sum of squares about that mean.
    """
    if isinstance(statistic, Quotient):
        return 2
    if isinstance(statistic, Percentile):
        return 1 + 2 * STRATA
    return 3


def ratio_terms(statistic: Statistic, columns: Floats) -> tuple[Floats, Floats]:
    """Each run's numerator and denominator, for a ratio or a pooled mean or probability."""
    if isinstance(statistic, Quotient):
        return columns[0], columns[1]
    return columns[0] * columns[1], columns[0]


@dataclass(frozen=True)
class AutoRunTotals(AutoRuns):
    weighted = True

    def start(self, statistic: Statistic) -> Accumulator:
        return _Totals(self.statistic)


class _Totals:
    """Sums of the products, up to the third, of each run's x, y and z.

    x is the denominator; y and z are its total deviation and squared deviation from an early
    estimate, which keeps the digits.
    """

    def __init__(self, statistic: Statistic) -> None:
        self._statistic = statistic
        self._shift: float | None = None
        self._products: Floats = np.zeros((4, 4, 4))

    def add(self, *rows: Floats) -> None:
        columns = np.array(rows)
        y, x = ratio_terms(self._statistic, columns)
        if self._shift is None:
            self._shift = float(y.sum() / x.sum()) if x.sum() else 0.0
        z = np.zeros(len(x))
        if self._statistic.of_squares:
            z = columns[2] + x * (columns[1] - self._shift) ** 2
        terms = np.array([np.ones(len(x)), x, y - self._shift * x, z])
        pairs = terms[:, None] * terms[None]
        self._products = self._products + np.einsum("ijn,kn->ijk", pairs, terms)

    def read(self) -> Reading:
        n = int(self._products[0, 0, 0])
        if n < 2:
            return Reading([])
        averages = self._products / n
        _, x, y, z = averages[0, 0]
        error_of_x = math.sqrt(max(averages[0, 1, 1] - x * x, 0.0) / (n - 1))
        if abs(x) <= DENOMINATOR_Z * error_of_x and (
            not x or self._statistic.estimated_as == "ratio"
        ):
            return Reading([], shape=NO_DENOMINATOR)
        mean = y / x
        if self._statistic.of_squares:
            value = z / x - mean**2
            gradient = np.array([0.0, mean**2 - value, -2 * mean, 1.0]) / x
        else:
            value = (self._shift or 0.0) + mean
            gradient = np.array([0.0, -mean, 1.0, 0.0]) / x
        second = max(float(np.einsum("ij,i,j", averages[0], gradient, gradient)), 0.0)
        third = float(np.einsum("ijk,i,j,k", averages, gradient, gradient, gradient))
        if second < (1e-12 * value) ** 2:  # only rounding
            second = 0.0
        local = Local(float(value), second / (n - 1), n - 1, n)
        return Reading([local], [[skewness(third, second), 0.0]])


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
        local = Local(share, second / (groups - 1), groups - 1, runs)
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
        local = Local(math.nan, math.nan, 1.0, self._runs)
        return Reading([local], [table[:, 0].tolist()], table[:, 1:].tolist())

    def _join(self, columns: Sequence[Floats]) -> Floats:
        table = np.array(columns)
        weights = table[:, 0]
        if len(table) == 1 or not weights.any():
            return table[0]
        return np.append(weights.sum(), merge(table[None, :, 1:], weights[None], self._p))
