"""Standardized time series: the area estimator (Schruben 1983)."""

from dataclasses import dataclass

import numpy as np

from mrip.stats.method import Method, require_count
from mrip.stats.summaries.cells import Series


@dataclass(frozen=True)
class Sts(Method):
    """The area under each batch's standardized time series."""

    name = "sts"
    caveat = "needs longer batches than batch means do, and undercovers until it has them"

    batches: int = 10

    def __post_init__(self) -> None:
        require_count("batches", self.batches, 1)

    def estimate(self, series: Series) -> tuple[float, float, float] | None:
        m = len(series) // self.batches
        if m < 2:
            return None
        rows = series.values[: m * self.batches].reshape(self.batches, m)
        areas = np.cumsum(rows - rows.mean(axis=1, keepdims=True), axis=1).sum(axis=1)
        parameter = 12 * float((areas**2).mean()) / (m**3 - m)
        return series.mean, parameter / len(series), self.batches
