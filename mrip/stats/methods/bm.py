"""The variance by batch means (Feldman et al. 1996, as given by Schmidt et al. 2008, §4.4)."""

from dataclasses import dataclass

import numpy as np

from mrip.stats.batching import Batcher
from mrip.stats.combine import LocalEstimate, Reading
from mrip.stats.method import StreamMethod, require_count
from mrip.stats.statistics.base import Statistic
from mrip.stats.summaries.cells import Floats

# Batch means in each test of a size. The paper prints no number, so this one is fitted to the mean
# sizes of its table A.18. Pawlikowski's 100 gives batches 30% too short at load 0.9.
TESTED = 200


@dataclass(frozen=True)
class Bm(StreamMethod):
    """Variance within plus between batches, of `size` or a tested size, times `factor`."""

    name = "bm"
    statistics = ("variance",)
    warmup = "schruben"
    caveat = "covers about 0.89 for a promised 0.95 at high load; factor=3 comes close to 0.95"

    size: int | None = None
    factor: int = 1

    def __post_init__(self) -> None:
        require_count("factor", self.factor, 1)
        if self.size is not None:
            require_count("size", self.size, 2)

    def start(self, statistic: Statistic) -> "_BatchMoments":
        return _BatchMoments(Batcher(self.size, tested=TESTED, factor=self.factor))


class _BatchMoments:
    """Sums over the batches, of products of their means and variances."""

    def __init__(self, batcher: Batcher) -> None:
        self._batcher = batcher
        self._shift = 0.0
        self._products: Floats = np.zeros((4, 4))  # of 1, x̄, x̄² and s², summed over batches

    def add(self, values: Floats, weights: Floats | None = None) -> None:
        for means, variances in self._batcher.add(values):
            if not self._products[0, 0]:
                self._shift = float(means.mean())
            x = means - self._shift
            terms = np.array([np.ones(len(x)), x, x * x, variances])
            self._products += np.einsum("ik,jk->ij", terms, terms)

    def read(self) -> Reading:
        b = int(self._products[0, 0])
        if b < 2 or not self._batcher.size:
            return Reading([])
        mean, scale = self._products[0, 1] / b, b / (b - 1)
        y = np.array([scale * mean**2, -2 * scale * mean, scale, 1.0])  # equation 4.11
        value = float(y @ self._products[0]) / b
        spread = max(float(y @ self._products @ y) - b * value**2, 0.0) / (b - 1)
        return Reading([LocalEstimate(value, spread / b, b - 1, b * self._batcher.size)])
