"""Spectral analysis (Heidelberger and Welch 1981)."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from mrip.errors import UsageError
from mrip.stats.method import Method, require_count
from mrip.stats.summaries.cells import Floats, Series, batch_means, cell_size


@cache
def _fit(points: int, degree: int) -> tuple[Floats, float, float]:
    """The weights that give a polynomial fit's intercept, its bias factor and its dof."""
    frequencies = (4 * np.arange(1, points + 1) - 1) / (4 * points)  # the scale does not matter
    intercept = np.linalg.pinv(np.vander(frequencies, degree + 1, increasing=True))[0]
    s = 0.645 * float((intercept**2).sum())
    return intercept, math.exp(-s / 2), max(round(2 / math.expm1(s)), 1)


@dataclass(frozen=True)
class Spectral(Method):
    """Fits a polynomial to the log periodogram of 100 to 200 batch means; Akaroa2's default."""

    name = "spectral"
    warmup = "schruben"
    caveat = "covers about 0.92 for a promised 0.95 in sequential runs, and less with many workers"

    points: int = 25
    degree: int = 2

    def __post_init__(self) -> None:
        require_count("degree", self.degree, 0)
        require_count("points", self.points, self.degree + 2)
        if self.points > 50:
            raise UsageError(f"points must be 50 or fewer, not {self.points}")

    def estimate(self, series: Series) -> tuple[float, float, float] | None:
        if len(series) < 4 * self.points:
            return None
        mean = series.mean
        means = batch_means(series.values - mean, cell_size(len(series), 8 * self.points))
        periodogram = np.abs(np.fft.rfft(means)[1 : 2 * self.points + 1]) ** 2 / len(means)
        pairs = batch_means(periodogram, 2)
        intercept, factor, dof = _fit(self.points, self.degree)
        if not pairs.all():
            return mean, 0.0, dof
        at_zero = math.exp((intercept * (np.log(pairs) + 0.270)).sum())
        return mean, factor * at_zero / len(means), dof
