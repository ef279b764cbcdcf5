"""An estimate as the plain average of one value for each run.

Each value is the estimate plus that run's influence on it, to first order. Differences and
sequential tests then treat a ratio, a variance or a mean with gaps as they treat a mean.
"""

import math

import numpy as np

from mrip.stats.auto.run_totals import ratio_terms
from mrip.stats.statistics.base import Statistic
from mrip.stats.statistics.variance import StandardDeviation
from mrip.stats.summaries.cells import Floats


def of_results(statistic: Statistic, results: Floats) -> Floats:
    """From each run's result, which is NaN where it gave none."""
    present = ~np.isnan(results)
    prepared = statistic.prepare(np.where(present, results, 0.0)[None])[0]
    if present.all() and not statistic.of_squares:
        return prepared
    return of_totals(statistic, np.array([present, prepared, np.zeros(len(results))]))


def of_totals(statistic: Statistic, columns: Floats) -> Floats:
    """From each run's column of totals."""
    columns = np.where(np.isnan(columns).any(axis=0), 0.0, columns)
    y, x = ratio_terms(statistic, columns)
    if not x.sum():
        return np.full(len(x), math.nan)
    if statistic.of_squares:
        squares = columns[2] + x * (columns[1] - y.sum() / x.sum()) ** 2
        y = squares * x.sum() / max(x.sum() - 1, 1.0)
    ratio = y.sum() / x.sum()
    return of_replications(statistic, ratio + (y - ratio * x) / x.mean())


def of_replications(statistic: Statistic, values: Floats) -> Floats:
    """From values whose average is what the method estimates, as the variance is for `std`."""
    mean = values.mean()
    if isinstance(statistic, StandardDeviation) and mean > 0:
        return math.sqrt(mean) + (values - mean) / (2 * math.sqrt(mean))
    return values


def of_percentile(value: float, variance: float, shares_below: Floats) -> Floats:
    """Values with the percentile's own variance, which rise where a run's share below it falls."""
    spread = shares_below.std(ddof=1)
    if not spread:
        return np.full(len(shares_below), value)
    return value - (shares_below - shares_below.mean()) / spread * math.sqrt(
        variance * len(shares_below)
    )
