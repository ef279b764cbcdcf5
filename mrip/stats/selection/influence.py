"""An estimate as the plain average of one value for each run.

Each value is the estimate plus that run's influence on it, to first order. Differences and
sequential tests then treat a ratio, a variance or a mean with gaps as they treat a mean.
"""

import math

import numpy as np

from mrip.stats.statistics.base import Statistic
from mrip.stats.statistics.variance import StandardDeviation
from mrip.stats.summaries.cells import Floats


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
