"""The rule of 25 crossings (rule R5 of Pawlikowski 1990; Schmidt et al. 2008, §3.2.1)."""

from dataclasses import dataclass

import numpy as np

from mrip.stats.method import require_count
from mrip.stats.summaries.cells import Floats, Series
from mrip.stats.warmup import Warmup

DIRECT = 1 << 16  # comparisons that are cheaper to make than to avoid


@dataclass(frozen=True)
class Crossings(Warmup):
    """Cuts at the first n at which the series has crossed its mean `count` times."""

    name = "crossings"
    revisable = False

    count: int = 25
    squared: bool = False

    def __post_init__(self) -> None:
        require_count("count", self.count, 1)

    def cut(self, series: Series) -> int | None:
        start, stop = 1, 128
        while start < len(series):
            x = series.means[:stop] ** 2 if self.squared else series.means[:stop]
            means = np.cumsum(x) / np.arange(1, len(x) + 1)
            low, high = np.minimum(x[:-1], x[1:]), np.maximum(x[:-1], x[1:])
            found = _first(means[start:], low, high, np.arange(1, len(x)) - start, self.count)
            if found is not None:
                return start + found + 1
            start, stop = stop, 2 * stop
        return None


def _first(means: Floats, low: Floats, high: Floats, ends: np.ndarray, count: int) -> int | None:
    """The first of `means` that lies inside `count` of the steps (low, high) ended by then."""
    relevant = (low < means.max()) & (high > means.min()) & (low < high) & (ends < len(means))
    low, high, ends = low[relevant], high[relevant], ends[relevant]
    if len(low) * len(means) <= DIRECT or len(means) == 1:
        level = means[:, None]
        crossed = (low < level) & (level < high) & (ends <= np.arange(len(means))[:, None])
        (hits,) = np.nonzero(crossed.sum(axis=1) >= count)
        return int(hits[0]) if len(hits) else None
    half = len(means) // 2
    found = _first(means[:half], low, high, ends, count)
    if found is not None:
        return found
    found = _first(means[half:], low, high, ends - half, count)
    return None if found is None else half + found
