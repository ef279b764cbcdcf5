"""The variance as a mean value, second form (Schmidt et al. 2008, §4.1.2)."""

import math
from dataclasses import dataclass

from mrip.stats.combine import LocalEstimate, Reading
from mrip.stats.method import Method
from mrip.stats.methods.spectral import Spectral
from mrip.stats.summaries.cells import Series


@dataclass(frozen=True)
class M2(Method):
    """E[X²] − E[X]², from two spectral intervals."""

    name = "m2"
    statistics = ("variance",)
    warmup = "schruben"
    caveat = "covers about 0.88 for a promised 0.95 at high load"

    def _read(self, series: Series) -> Reading:
        first = Spectral().estimate(series)
        second = Spectral().estimate(series.deviations(0.0))
        if first is None or second is None:
            return Reading([])
        # The ends (m₂ ± Δ₂) − (m₁ ± Δ₁)² lie Δ₂ − 2m₁Δ₁ either side of m₂ − m₁² − Δ₁².
        mean, variance, dof = first
        error = math.sqrt(second[1]) - 2 * abs(mean) * math.sqrt(variance)
        return Reading(
            [LocalEstimate(series.variance, error**2, dof, series.n, series.weight, variance)]
        )
