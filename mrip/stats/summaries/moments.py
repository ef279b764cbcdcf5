"""Running moments of independent values."""

import math
import statistics

from mrip.stats.combine import LocalEstimate
from mrip.stats.summaries.cells import Floats


class Moments:
    """Power sums about the first block's median, which keeps the digits that raw sums lose."""

    def __init__(self, order: int = 4) -> None:
        self.n = 0
        self._shift = 0.0
        self._sums = [0.0] * (order + 1)

    def add(self, values: Floats) -> None:
        if not len(values):
            return
        if not self.n:
            self._shift = statistics.median(values[:255].tolist())
        self.n += len(values)
        sums: list[float] = [self.n]  # a new list, so that a shallow copy will do
        power = shifted = values - self._shift
        for earlier in self._sums[1:]:
            sums.append(earlier + float(power.sum()))
            power = power * shifted
        self._sums = sums

    @property
    def mean(self) -> float:
        return self._shift + self._sums[1] / self.n

    def central(self, order: int) -> float:
        """The average of (x − mean) to the power `order`."""
        step = -self._sums[1] / self.n
        terms = (
            math.comb(order, k) * self._sums[k] * step ** (order - k) for k in range(order + 1)
        )
        return sum(terms) / self.n

    def mean_estimate(self) -> LocalEstimate:
        return LocalEstimate(
            self.mean, max(self.central(2), 0.0) / (self.n - 1), self.n - 1, self.n
        )

    def variance_estimate(self) -> LocalEstimate:
        """The sample variance, and its variance by Schmidt's equation 2.4."""
        n = self.n
        value = self.central(2) * n / (n - 1)
        variance = (self.central(4) - value**2 * (n - 3) / (n - 1)) / n
        return LocalEstimate(value, max(variance, 0.0), math.inf, n)
