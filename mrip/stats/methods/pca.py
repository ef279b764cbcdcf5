"""The principal component interval, in its modified form (Freeman 1992, appendix A)."""

import math
from dataclasses import dataclass

import numpy as np

from mrip.stats.method import Method, require_count
from mrip.stats.summaries.cells import Series, batch_means


@dataclass(frozen=True)
class Pca(Method):
    """Weights the principal components of the batch means."""

    name = "pca"
    caveat = "has a heuristic variance: too small with few batches, too large with many"

    batches: int = 20

    def __post_init__(self) -> None:
        require_count("batches", self.batches, 3)

    def estimate(self, series: Series) -> tuple[float, float, float] | None:
        count = self.batches
        if len(series) < count:
            return None
        means = batch_means(series.values, len(series) // count, count)
        centre = float(means.mean())
        centred = means - centre
        if not centred.any():
            return centre, 0.0, math.inf
        covariances = np.correlate(centred, centred, "full")[count - 1 :] / (count - 1)
        lags = np.abs(np.subtract.outer(np.arange(count), np.arange(count)))
        eigenvalues, vectors = np.linalg.eigh(covariances[lags])
        sums = vectors.sum(axis=0)
        used = np.abs(sums) > 1e-8
        precisions = sums[used] ** 2 / eigenvalues[used]
        weights = precisions / precisions.sum()
        value = centre + float((weights * (centred @ vectors)[used] / sums[used]).sum())
        return value, float((weights**2 * eigenvalues[used]).sum()), math.inf
