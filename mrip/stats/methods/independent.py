"""The textbook intervals for independent values (Goldsman 2017; Schmidt et al. 2008, §2.2.2)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from mrip.errors import UsageError
from mrip.stats.combine import TOO_EARLY, Interval, Reading, t_quantile
from mrip.stats.method import StreamMethod
from mrip.stats.statistics.base import Statistic
from mrip.stats.summaries.cells import Floats
from mrip.stats.summaries.moments import Moments
from mrip.stats.summaries.order import OrderStatistics, order_interval


@dataclass(frozen=True)
class Independent(StreamMethod):
    """Treats the observations as independent."""

    name = "independent"
    statistics = ("mean", "variance", "probability", "percentile")
    warmup = "none"
    caveat = "is far too narrow if the observations are correlated"

    def start(self, statistic: Statistic) -> "IndependentValues":
        return IndependentValues(of_squares=statistic.of_squares)


class IndependentValues:
    """The mean or the variance of independent values."""

    def __init__(self, *, of_squares: bool) -> None:
        self._variance = of_squares
        self._moments = Moments()

    def add(self, values: Floats, weights: Floats | None = None) -> None:
        self._moments.add(values)

    def read(self) -> Reading:
        moments = self._moments
        if moments.n < (4 if self._variance else 2):
            return Reading([])
        return Reading([moments.variance_estimate() if self._variance else moments.mean_estimate()])


@dataclass(frozen=True)
class IndependentPercentile(StreamMethod):
    """What `independent` does for a percentile."""

    name = Independent.name
    warmup = Independent.warmup
    caveat = Independent.caveat

    p: float
    confidence: float

    def start(self, statistic: Statistic) -> OrderStatistics:
        return OrderStatistics(self.p, self.confidence)

    def _accepts(self, reading: Reading) -> bool:
        return [len(row) for row in reading.diagnostics] == [2] * len(reading.estimates)

    def _pool(self, readings: Sequence[Reading], confidence: float) -> Interval:
        if len(readings) > 1:
            raise UsageError(
                "method 'independent' cannot pool a percentile over replications; "
                "use one worker, or method 'auto'"
            )
        if not readings[0].estimates:
            return Interval(doubt=TOO_EARLY)
        found = order_interval(readings[0])
        if confidence == self.confidence:
            return found
        # Only these two ends were kept, so those for another confidence are scaled from them.
        scale = t_quantile(confidence, math.inf) / t_quantile(self.confidence, math.inf)
        below, above = scale * (found.value - found.low), scale * (found.high - found.value)
        return found.reaching(below, above)
