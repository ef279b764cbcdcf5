"""Rank tests, in standard errors. Values that are not finite are left out."""

import math

import numpy as np

from mrip.stats.summaries.cells import Floats


def serial_z(values: Floats) -> float:
    """The correlation of consecutive ranks."""
    values = values[np.isfinite(values)]
    if 2 * len(np.unique(values)) <= len(values) or len(values) < 3:  # with ties it is not normal
        return 0.0
    ranks = centred_ranks(values)
    return float((ranks[1:] * ranks[:-1]).sum() / (ranks**2).sum()) * math.sqrt(len(values))


def shift_z(one: Floats, other: Floats) -> float:
    """Wilcoxon's rank sum: positive if `one` tends to be the larger."""
    one, other = one[np.isfinite(one)], other[np.isfinite(other)]
    ranks = centred_ranks(np.concatenate([one, other]))
    if not (len(one) and len(other) and ranks.any()):
        return 0.0
    variance = len(one) * len(other) / (len(ranks) - 1) * float((ranks**2).mean())
    return float(ranks[: len(one)].sum()) / math.sqrt(variance)


def sign_z(one: Floats, other: Floats) -> float:
    """For pairs: positive if `one` is more often the larger. It sees a shift of any size."""
    differ = ~np.isclose(one, other, rtol=1e-9, atol=0)
    above, below = int((differ & (one > other)).sum()), int((differ & (one < other)).sum())
    return (above - below) / math.sqrt(max(above + below, 1))


def centred_ranks(values: Floats) -> Floats:
    """Equal values share the mean of their ranks."""
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - counts / 2)[places] - len(values) / 2
