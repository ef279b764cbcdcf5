"""Akaroa2's test for negligible autocorrelation (Pawlikowski 1990)."""

import numpy as np

from mrip.stats.combine import t_quantile
from mrip.stats.summaries.cells import Floats

# Two-sided, for each lag: Pawlikowski's 0.1 shared among the 10 lags of a batch size's test. Kept
# for the 20 lags of a spacing's test too, where it fits Schmidt's table A.11 better than 0.005.
LEVEL = 0.01


def _correlations(values: Floats, lags: int) -> Floats:
    n = len(values)
    centred = values - values.mean()
    products = np.correlate(np.append(centred, np.zeros(lags)), centred, "valid")
    covariances = products / (n - np.arange(lags + 1))
    return covariances[1:] / covariances[0] if covariances[0] > 0 else np.ones(lags)


def uncorrelated(values: Floats, lags: int) -> bool:
    """Whether no jackknifed autocorrelation up to `lags` is significant."""
    half = len(values) // 2
    halves = _correlations(values[:half], lags) + _correlations(values[half:], lags)
    r = 2 * _correlations(values, lags) - halves / 2
    variances = (1 + 2 * (np.cumsum(r**2) - r**2)) / len(values)
    return bool((np.abs(r) < t_quantile(1 - LEVEL, np.inf) * np.sqrt(variances)).all())
