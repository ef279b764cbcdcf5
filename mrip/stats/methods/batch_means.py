"""Non-overlapping batch means (Goldsman 2017; batch size by Pawlikowski 1990)."""

from dataclasses import dataclass

from mrip.stats.batching import Batcher
from mrip.stats.combine import Reading
from mrip.stats.method import Method, StreamMethod, require_count
from mrip.stats.statistics.base import Statistic
from mrip.stats.summaries.cells import Floats, Series, batch_means
from mrip.stats.summaries.moments import Moments

TESTED = 100  # batch means in each test of a size, as Pawlikowski has it
CAVEAT = "undercovers when its batches are too short for the correlation, as at high load"


@dataclass(frozen=True)
class FixedBatches(Method):
    """A fixed number of batches, which grow with the run."""

    name = "batch-means"
    warmup = "schruben"
    caveat = CAVEAT

    batches: int

    def __post_init__(self) -> None:
        require_count("batches", self.batches, 2)

    def estimate(self, series: Series) -> tuple[float, float, float] | None:
        size = len(series) // self.batches
        if not size:
            return None
        means = batch_means(series.values, size, self.batches)
        return series.mean, float(means.var(ddof=1)) * size / len(series), self.batches - 1


@dataclass(frozen=True)
class TestedBatches(StreamMethod):
    """Batches of the size that passes the autocorrelation test."""

    name = "batch-means"
    warmup = "schruben"
    caveat = CAVEAT

    def start(self, statistic: Statistic) -> "_BatchMeans":
        return _BatchMeans()


class _BatchMeans:
    """The moments of the batch means, at the size that the test has found."""

    def __init__(self) -> None:
        self._batcher = Batcher(None, tested=TESTED)
        self._means = Moments(2)

    def add(self, values: Floats, weights: Floats | None = None) -> None:
        for means, _ in self._batcher.add(values):
            self._means.add(means)

    def read(self) -> Reading:
        if not self._batcher.size:
            return Reading([])
        return Reading([self._means.mean_estimate()._replace(n=self._means.n * self._batcher.size)])


def batch_means_method(batches: int | None = None) -> Method:
    """Non-overlapping batch means: `batches` of them, or of a size found by a test."""
    return TestedBatches() if batches is None else FixedBatches(batches)
