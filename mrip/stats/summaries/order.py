"""Percentiles of independent values, by order statistics (Goldsman 2017, finite horizon)."""

import copy
import math

import numpy as np

from mrip.stats.combine import Doubt, Interval, LocalEstimate, Reading, t_quantile
from mrip.stats.summaries.cells import Floats

CAPACITY = 1 << 20


def ranks(n: int, p: float, confidence: float) -> tuple[int, int, int]:
    """The ranks, from 1, of the estimate and of the interval's ends."""
    centre = round(n * p, 9) + 0.5
    reach = t_quantile(confidence, math.inf) * math.sqrt(n * p * (1 - p))
    return max(math.floor(centre), 1), math.floor(centre - reach), math.ceil(centre + reach)


class OrderStatistics:
    """Exact order statistics near one percentile. Values far from it are only counted."""

    def __init__(self, p: float, confidence: float, capacity: int = CAPACITY) -> None:
        self._p, self._confidence, self._capacity = p, confidence, capacity
        self._n = 0
        self._window = (-math.inf, math.inf)
        self._inside: Floats = np.empty(0)  # strictly inside the window
        self._under = self._at_low = self._at_high = 0

    def __deepcopy__(self, memo: object) -> "OrderStatistics":
        return copy.copy(self)

    def add(self, values: Floats, weights: Floats | None = None) -> None:
        self._n += len(values)
        self._inside = np.concatenate([self._inside, self._count_outside(values)])
        if len(self._inside) > self._capacity:
            self._narrow()

    def read(self) -> Reading:
        ordered = np.sort(self._inside)
        value, low, high = (self._at(r, ordered) for r in ranks(self._n, self._p, self._confidence))
        variance = ((high - low) / 2 / t_quantile(self._confidence, math.inf)) ** 2
        constant = len(ordered) == self._n and ordered[0] == ordered[-1]
        local = LocalEstimate(value, variance, math.inf, self._n)
        return Reading([local], [[low, high]], shape="constant" if constant else "")

    def around(self, first: int, last: int) -> list[float]:
        """The values of these ranks and all between; NaN where there is none."""
        ordered = np.sort(self._inside)
        return [self._at(rank, ordered) for rank in range(first, last + 1)]

    def _count_outside(self, values: Floats) -> Floats:
        low, high = self._window
        self._under += int(np.count_nonzero(values < low))
        self._at_low += int(np.count_nonzero(values == low))
        self._at_high += int(np.count_nonzero(values == high)) if high > low else 0
        return values[(values > low) & (values < high)]

    def _narrow(self) -> None:
        ordered = np.sort(self._inside)
        centre = int(self._n * self._p) - self._under - self._at_low
        first, last = centre - self._capacity // 4, centre + self._capacity // 4
        low, high = self._window
        if first > 0:
            low = ordered[min(first, len(ordered) - 1)]
            self._under, self._at_low = self._under + self._at_low, 0
        if last < len(ordered):
            high, self._at_high = ordered[max(last, 0)], 0
        self._window = low, high
        self._inside = self._count_outside(ordered)

    def _at(self, rank: int, ordered: Floats) -> float:
        place = rank - 1 - self._under - self._at_low
        if not -self._at_low <= place < len(ordered) + self._at_high:
            return math.nan
        if place < 0:
            return float(self._window[0])
        return float(ordered[place] if place < len(ordered) else self._window[1])


def order_interval(reading: Reading, doubt: Doubt | None = None) -> Interval:
    local, (low, high) = reading.estimates[0], reading.diagnostics[0]
    if math.isnan(low + high):
        doubt = doubt or Doubt(
            "too few values lie beyond the percentile for an interval; make more runs"
        )
    half = (high - low) / 2
    return Interval(local.value, low, high, half, local.variance, local.dof, local.n, doubt)
