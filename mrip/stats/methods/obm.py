"""Overlapping batch means (Meketon and Schmeiser 1984, as given by Goldsman 2017)."""

from dataclasses import dataclass

import numpy as np

from mrip.stats.method import Method, require_count
from mrip.stats.summaries.cells import Series


@dataclass(frozen=True)
class Obm(Method):
    """Overlapping batch means, with batches of n/`batches` or of `size` observations."""

    name = "obm"
    caveat = "has no guard against stopping early, and undercovers in short or sequential runs"

    batches: int = 20
    size: int | None = None

    def __post_init__(self) -> None:
        require_count("batches", self.batches, 2)
        if self.size is not None:
            require_count("size", self.size, 1)

    def estimate(self, series: Series) -> tuple[float, float, float] | None:
        n = len(series)
        m = -(-self.size // series.size) if self.size else n // self.batches
        if not 0 < m <= n // 2:
            return None
        mean = series.mean
        sums = np.append(0.0, np.cumsum(series.values - mean))
        deviations = (sums[m:] - sums[:-m]) / m
        return mean, m * float((deviations**2).mean()) / n, 1.5 * (n / m - 1)
