"""The variance as a mean value, first form (Schmidt et al. 2008, §4.1.1)."""

from dataclasses import dataclass

import numpy as np

from mrip.stats.combine import LocalEstimate, Reading
from mrip.stats.method import StreamMethod
from mrip.stats.methods.spectral import Spectral
from mrip.stats.statistics.base import Statistic
from mrip.stats.summaries.cells import Floats, Summary


@dataclass(frozen=True)
class M1(StreamMethod):
    """Spectral analysis of squared deviations from the running mean."""

    name = "m1"
    statistics = ("variance",)
    warmup = "schruben"
    caveat = "covers about 0.92 for a promised 0.95, even after short runs are dropped"

    def start(self, statistic: Statistic) -> "_Deviations":
        return _Deviations()


class _Deviations:
    """A summary of the squared deviations from the running mean."""

    def __init__(self) -> None:
        self._mean = 0.0
        self._squares = Summary()

    def add(self, values: Floats, weights: Floats | None = None) -> None:
        n = self._squares.n
        centre = self._mean if n else float(values[0])
        shifted = values - centre
        running = np.cumsum(shifted) / np.arange(n + 1.0, n + 1 + len(values))
        self._mean = centre + float(running[-1])
        self._squares.add((shifted - running) ** 2)

    def read(self) -> Reading:
        found = Spectral().estimate(self._squares.series(remainder=False))
        whole = self._squares.series()
        return Reading([LocalEstimate(whole.mean, *found[1:], whole.n)] if found else [])
