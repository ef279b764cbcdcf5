"""The MSER rules (Hoad and Robinson; Yousefi §2.2 and chapter 3)."""

from dataclasses import dataclass

import numpy as np

from mrip.stats.method import require_count
from mrip.stats.summaries.cells import Floats, Series, batch_means
from mrip.stats.warmup import Warmup


def fives(series: Series) -> tuple[Floats, int]:
    """Means of five observations, or of the fewest cells that hold five; and their length."""
    cells = -(-5 // series.size)
    return batch_means(series.values, cells), cells * series.size


def curve(z: Floats) -> Floats:
    """The MSER statistic for each number of values dropped."""
    backwards = (z - z[len(z) // 2 :].mean())[::-1]
    kept = np.arange(1.0, len(z) + 1)
    squares = np.cumsum(backwards**2) - np.cumsum(backwards) ** 2 / kept
    return (np.maximum(squares, 0.0) / kept**2)[::-1]


@dataclass(frozen=True)
class Mser5Cut(Warmup):
    """The least MSER-5 statistic with `stop` batches left; invalid in the second half."""

    name = "mser5"

    stop: int = 5
    pooled: bool = False  # cut all replications alike, by the series averaged across them

    def __post_init__(self) -> None:
        require_count("stop", self.stop, 2)

    def cut(self, series: Series) -> int | None:
        z, size = fives(series)
        if len(z) < 2 * self.stop:
            return None
        best = int(curve(z)[: len(z) - self.stop + 1].argmin())
        return best * size if best < len(z) // 2 else None


@dataclass(frozen=True)
class Mser5YCut(Warmup):
    """The least MSER-5 statistic in the first half of the run."""

    name = "mser5y"

    def cut(self, series: Series) -> int | None:
        z, size = fives(series)
        return int(curve(z)[: len(z) // 2].argmin()) * size if len(z) >= 2 else None


@dataclass(frozen=True)
class MserLlm(Warmup):
    """The leftmost local minimum of the MSER-5 statistic."""

    name = "mser-llm"

    def cut(self, series: Series) -> int | None:
        z, size = fives(series)
        if len(z) < 3:
            return None
        (rises,) = np.nonzero(np.diff(curve(z)[:-1]) >= 0)
        return int(rises[0]) * size if len(rises) else None
