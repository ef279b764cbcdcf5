"""The variance and the standard deviation."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mrip.stats.combine import Interval
from mrip.stats.statistics.base import Law, Statistic
from mrip.stats.summaries.cells import Floats


@dataclass(frozen=True)
class Variance(Statistic):
    """The variance of an output's observations."""

    estimated_as = "variance"
    bounds = (0.0, math.inf)
    least_events = 800  # squares are far more skewed than a short run shows
    of_squares = True

    @property
    def suffix(self) -> str:
        return "variance"

    def terms(self, totals: Floats, centre: Any) -> Floats:
        weight, mean, squares = totals
        return np.array([weight, weight * (mean - centre), squares + weight * (mean - centre) ** 2])

    def linearise(self, means: Floats, centre: Any) -> tuple[Any, Floats]:
        weight, deviations, squares = means
        excess = deviations / weight
        variance = squares / weight - excess**2
        return variance, np.array(
            [excess**2 - variance, -2 * excess, np.ones_like(excess)]
        ) / weight

    def truth(self, law: Law, output: str) -> float:
        return law.variance(output)


@dataclass(frozen=True)
class StandardDeviation(Variance):
    """The root of the variance, and of both ends of its interval."""

    @property
    def suffix(self) -> str:
        return "std"

    def finish(self, found: Interval) -> Interval:
        found = super().finish(found)
        if not found.value > 0:
            return found
        low, high = math.sqrt(found.low), math.sqrt(found.high)
        return replace(
            found,
            value=math.sqrt(found.value),
            low=low,
            high=high,
            half_width=(high - low) / 2,
            variance=found.variance / (4 * found.value),
            slope=0.5 / math.sqrt(found.value),
        )

    def outer(self, values: Floats) -> tuple[Floats, Floats]:
        roots = np.sqrt(values)
        return roots, 0.5 / np.where(roots > 0, roots, math.inf)

    def truth(self, law: Law, output: str) -> float:
        return math.sqrt(law.variance(output))
