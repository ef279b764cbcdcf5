"""`auto` for the independent results of a terminating model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from mrip.stats.auto.pool import EVENTS
from mrip.stats.auto.steady import clip
from mrip.stats.combine import NOT_VARIED, TOO_EARLY, Doubt, Interval, Reading, interval
from mrip.stats.method import StreamMethod
from mrip.stats.moments import Moments
from mrip.stats.order import OrderStatistics, order_interval
from mrip.stats.series import Floats

LEAST_RUNS = 64
RUNS_PER_SKEW = 100  # Cochran's rule asks for 25·skew², too few when the skew is an estimate
MARGIN = 1.08  # on the variance, for stopping when it happens to be low


@dataclass(frozen=True)
class AutoRuns(StreamMethod):
    """Student's interval, held back until there are enough runs for the results' skew."""

    name = "auto"

    statistic: str

    def start(self, statistic: str) -> "_Runs":
        return _Runs(statistic == "variance")

    def _pool(self, readings: Sequence[Reading], confidence: float) -> Interval:
        (reading,) = readings
        if not reading.estimates:
            return Interval(doubt=TOO_EARLY)
        local = reading.estimates[0]
        if not local.variance > 0:
            return interval(local, confidence)
        least = LEAST_RUNS + RUNS_PER_SKEW * reading.diagnostics[0][0] ** 2
        if self.statistic == "variance":
            least = max(least, EVENTS["variance"] * local.n * local.variance / local.value**2)
        padded = local._replace(variance=local.variance * MARGIN, dof=local.n - 1)
        return clip(interval(padded, confidence, _floor(least, local.n)), self.statistic)


def _floor(least: float, n: int) -> Doubt | None:
    reason = f"a safe interval for results of this shape needs about {least:,.0f} runs"
    return Doubt(reason, least / n, floor=True) if n < least else None


class _Runs:
    def __init__(self, variance: bool) -> None:
        self._variance = variance
        self._moments = Moments(3 + variance)

    def add(self, values: Floats, weights: Floats | None) -> None:
        self._moments.add(values)

    def read(self) -> Reading:
        moments = self._moments
        if moments.n < 2 + 2 * self._variance:
            return Reading([])
        spread = moments.central(2)
        skew = moments.central(3) / spread / math.sqrt(spread) if spread > 0 else 0.0
        local = moments.variance_estimate() if self._variance else moments.mean_estimate()
        return Reading([local], [[skew]])


@dataclass(frozen=True)
class AutoRunsPercentile(StreamMethod):
    """The order-statistic interval, held back until the tail has enough runs in it."""

    name = "auto"

    p: float
    confidence: float

    def start(self, statistic: str) -> OrderStatistics:
        return OrderStatistics(self.p, self.confidence)

    def _pool(self, readings: Sequence[Reading], confidence: float) -> Interval:
        (reading,) = readings
        if not reading.estimates:
            return Interval(doubt=TOO_EARLY)
        least = max(LEAST_RUNS, 50 / min(self.p, 1 - self.p))
        doubt = NOT_VARIED if reading.shape else _floor(least, reading.estimates[0].n)
        return order_interval(reading, doubt)
