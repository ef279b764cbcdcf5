"""The variance and the standard deviation."""

import math
from dataclasses import dataclass, replace

from mrip.stats.combine import Interval
from mrip.stats.statistics.base import Law, Statistic


@dataclass(frozen=True)
class Variance(Statistic):
    estimated_as = "variance"
    bounds = (0.0, math.inf)
    least_events = 800  # squares are far more skewed than a short run shows
    of_squares = True

    @property
    def suffix(self) -> str:
        return "variance"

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
        )

    def truth(self, law: Law, output: str) -> float:
        return math.sqrt(law.variance(output))
