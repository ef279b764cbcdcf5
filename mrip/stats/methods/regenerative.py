"""The regenerative method, with the classical ratio estimator (Crane and Iglehart 1975)."""

import math
from dataclasses import dataclass

import numpy as np

from mrip.errors import UsageError
from mrip.stats.combine import LocalEstimate, Reading
from mrip.stats.method import StreamMethod
from mrip.stats.statistics.base import Statistic
from mrip.stats.summaries.cells import Floats


@dataclass(frozen=True)
class Regenerative(StreamMethod):
    """Independent cycles, each starting at an observation equal to `at`."""

    name = "regenerative"
    warmup = "none"
    caveat = "undercovers badly when it stops after few cycles, as sequential runs at high load do"

    at: float = 0.0

    def __post_init__(self) -> None:
        if not isinstance(self.at, int | float):
            raise UsageError(f"at must be the number at which cycles start, not {self.at!r}")

    def start(self, statistic: Statistic) -> "_Cycles":
        return _Cycles(self.at)


class _Cycles:
    """Totals and products of the sums and lengths of the finished cycles."""

    def __init__(self, at: float) -> None:
        self._at = at
        self._open: Floats | None = None  # (sum, length) of the unfinished cycle
        self._count = 0
        self._totals: Floats = np.zeros(2)
        self._products: Floats = np.zeros((2, 2))

    def add(self, values: Floats, weights: Floats | None = None) -> None:
        (starts,) = np.nonzero(values == self._at)
        edges = np.concatenate([[0], starts, [len(values)]])
        sums = np.append(0.0, np.cumsum(values - self._at))
        pieces = np.array([np.diff(sums[edges]), np.diff(edges)])
        if self._open is None:
            pieces = pieces[:, 1:]
        else:
            pieces[:, 0] += self._open
        if pieces.size:
            cycles, self._open = pieces[:, :-1], pieces[:, -1].copy()
            self._count += cycles.shape[1]
            self._totals += cycles.sum(axis=1)
            self._products += np.einsum("ik,jk->ij", cycles, cycles)

    def read(self) -> Reading:
        if self._count < 2:
            return Reading([])
        total, n = self._totals.tolist()
        residual = np.array([1.0, -total / n])
        spread = max(float(residual @ self._products @ residual), 0.0) / (self._count - 1)
        return Reading(
            [LocalEstimate(self._at + total / n, spread * self._count / n**2, math.inf, int(n))]
        )
