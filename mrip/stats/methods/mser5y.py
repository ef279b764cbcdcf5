"""The MSER-5Y interval (Yousefi §3.1.2)."""

import math
from dataclasses import dataclass

import numpy as np

from mrip.stats.combine import Interval
from mrip.stats.method import Method
from mrip.stats.summaries.cells import Floats, Series, batch_means
from mrip.stats.warmup.mser import fives

LEAST_BATCHES = 10
Z = 1.2815515655446004  # two-sided, at level 0.20


def _random(means: Floats) -> bool:
    """Von Neumann's test, equations 2.16 and 2.17."""
    k = len(means)
    centred = means - means.sum() / k
    squares = float((centred * centred).sum())
    if not squares:
        return True
    statistic = 1 - float(((centred[1:] - centred[:-1]) ** 2).sum()) / (2 * squares)
    return abs(statistic) <= Z * math.sqrt((k - 2) / (k * k - 1))


@dataclass(frozen=True)
class Mser5Y(Method):
    """Batches that pass von Neumann's test, after the MSER-5Y cut."""

    name = "mser5y"
    warmup = "mser5y"
    caveat = "undercovers: its cut biases skewed output downwards (0.72 on a short M/M/1 run)"

    def estimate(self, series: Series) -> tuple[float, float, float] | None:
        z, _ = fives(series)
        if len(z) < LEAST_BATCHES:
            return None
        mean = float(z.mean())
        sums = np.append(0.0, np.cumsum(z - mean))
        size = 1
        while len(z) // size >= LEAST_BATCHES:
            means = np.diff(sums[::size]) / size
            if _random(means):
                break
            size = -(-6 * size // 5)
        else:
            means = batch_means(z, len(z) // LEAST_BATCHES, LEAST_BATCHES)
        return mean, float(means.var(ddof=1)) / len(means), len(means) - 1

    def _needed(self, found: Interval, growth: float) -> float:
        """Equation 3.24: a whole number of batches."""
        batches = found.dof + 1
        return math.ceil(growth * batches) * found.n / batches
