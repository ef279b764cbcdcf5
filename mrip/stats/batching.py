"""Batches of one size for the whole run, given or found by the autocorrelation test."""

from collections.abc import Iterator

import numpy as np

from mrip.stats.autocorrelation import uncorrelated
from mrip.stats.summaries.cells import Floats, batch_means

STEP = 50  # candidate sizes are 50, 100, 150, …
LAGS = 10
LARGEST = 250_000  # bounds the search's memory at 80 kB for each batch mean tested


class RowCutter:
    """Cuts a stream of blocks into rows of one length."""

    def __init__(self, length: int) -> None:
        self._length = length
        self._rest: Floats = np.empty(0)

    def cut(self, values: Floats) -> Floats:
        values = np.concatenate([self._rest, values])
        whole = len(values) // self._length * self._length
        self._rest = values[whole:]
        return values[:whole].reshape(-1, self._length)


class Batcher:
    """Turns observations into (means, variances) of batches, once their size is known.

    Without a `size`, it takes the second at which the first `tested` batch means pass the test.
    """

    def __init__(self, size: int | None, *, tested: int, factor: int = 1) -> None:
        self.size = size and size * factor
        self._tested, self._factor = tested, factor
        self._rows = RowCutter(self.size or STEP)
        self._held: Floats = np.empty((2, 0))
        self._tried = self._passes = 0

    def add(self, values: Floats) -> Iterator[tuple[Floats, Floats]]:
        if not self.size and self._tried * STEP >= LARGEST:
            return
        rows = self._rows.cut(values)
        self._held = np.concatenate([self._held, [rows.mean(axis=1), rows.var(axis=1)]], axis=1)
        self._search()
        if not self.size:
            return
        group = self.size // rows.shape[1]
        count = self._held.shape[1] // group
        if count:
            means, variances = self._held[:, : count * group].reshape(2, count, group)
            self._held = self._held[:, count * group :]
            yield means.mean(axis=1), variances.mean(axis=1) + means.var(axis=1)

    def _search(self) -> None:
        while not self.size and self._held.shape[1] >= (self._tried + 1) * self._tested:
            self._tried += 1
            means = batch_means(self._held[0], self._tried, self._tested)
            self._passes += uncorrelated(means, LAGS)
            if self._passes == 2:
                self.size = self._tried * STEP * self._factor
