"""An output as consecutive cells, and the bounded summary that builds them."""

from __future__ import annotations

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

CAPACITY = 1024
LONG_CELL = 256
CANCELLATION = 1e3  # raw sums of squares may lose three digits of their sixteen


@dataclass(frozen=True)
class Series:
    """Consecutive observations in cells of `size`; the last cell also holds the remainder.

    `values` is what most methods need: the observations themselves on an array, and the means
    of at most 1,024 cells in a live experiment. `n` counts the observations behind them.
    """

    weights: Floats  # observations in each cell, or simulated time for a level
    means: Floats
    squares: Floats  # each cell's weighted sum of squares about its own mean
    size: int
    n: int

    @classmethod
    def of(cls, values: Floats, weights: Floats | None = None) -> Series:
        """One observation per cell."""
        n = len(values)
        return cls(np.ones(n) if weights is None else weights, values, np.zeros(n), 1, n)

    def __len__(self) -> int:
        return len(self.means)

    @property
    def weight(self) -> float:
        """The observations in all, or the simulated time."""
        return float(self.weights.sum())

    @property
    def mean(self) -> float:
        """The mean of the observations."""
        last = self.means[-1]
        return float(last + (self.weights * (self.means - last)).sum() / self.weight)

    @property
    def variance(self) -> float:
        """The mean squared deviation of the observations."""
        return self.deviations(self.mean).mean

    @property
    def values(self) -> Floats:
        """Cell means, with unequal weights linearised so that a plain average is right."""
        if (self.weights == self.weights[0]).all():
            return self.means
        mean = self.mean
        return mean + (self.means - mean) * (self.weights / self.weights.mean())

    def deviations(self, centre: float) -> Series:
        """The series (x − centre)², without its spread inside cells."""
        means = self.squares / self.weights + (self.means - centre) ** 2
        return Series(self.weights, means, np.zeros(len(self)), self.size, self.n)

    def after(self, cut: int) -> Series:
        """Drop `cut` observations, rounded up to whole cells."""
        cells = -(-cut // self.size)
        n = self.n - cells * self.size if cells < len(self) else 0
        return Series(self.weights[cells:], self.means[cells:], self.squares[cells:], self.size, n)


def batch_means(values: Floats, size: int, count: int | None = None) -> Floats:
    """Means of the first `count` batches of `size`; by default, of all that are complete."""
    count = len(values) // size if count is None else count
    return values[: count * size].reshape(count, size).mean(axis=1)


def cell_size(n: int, capacity: int) -> int:
    """The smallest power of two that leaves fewer than `capacity` whole cells."""
    return 1 << (n // capacity).bit_length()


class Summary:
    """Weight, mean and sum of squares of fewer than `capacity` cells, however long the run.

    Every block but the last must have the same length, a power of two, so that none straddles
    a cell. Arrays are replaced and never changed, which makes a copy cheap.
    """

    def __init__(self, capacity: int = CAPACITY) -> None:
        self.n = 0
        self._capacity = capacity
        self._size = 1
        self._cells: Floats = np.empty((3, 0))
        self._open = (0.0, 0.0, 0.0)  # the cell that is being filled

    def __deepcopy__(self, memo: object) -> Summary:
        return copy.copy(self)

    def add(self, values: Floats, weights: Floats | None = None) -> None:
        self._coarsen(cell_size(self.n + len(values), self._capacity))
        whole = len(values) // self._size * self._size
        if whole:
            head = None if weights is None else weights[:whole]
            self._append(_cells(values[:whole], head, self._size))
        self.n += len(values)
        if whole < len(values):
            rest = None if weights is None else weights[whole:]
            self._open = _merge(self._open, _cells(values[whole:], rest, len(values) - whole))
            if self.n % self._size == 0:
                self._append(self._open)
                self._open = (0.0, 0.0, 0.0)

    def series(self, *, remainder: bool = True) -> Series:
        """Without the `remainder`, only whole cells."""
        cells, n = self._cells, self.n if remainder else self._cells.shape[1] * self._size
        if self._open[0] and remainder:
            cells = cells.copy()
            cells[:, -1] = _merge(cells[:, -1].tolist(), self._open)
        return Series(cells[0], cells[1], cells[2], self._size, n)

    def _append(self, cells: tuple[Any, Any, Any]) -> None:
        self._cells = np.concatenate([self._cells, np.array(cells).reshape(3, -1)], axis=1)

    def _coarsen(self, size: int) -> None:
        while self._size < size and self._cells.size:
            if self._cells.shape[1] % 2:
                self._open = _merge(self._cells[:, -1].tolist(), self._open)
                self._cells = self._cells[:, :-1]
            self._cells = np.array(_merge(self._cells[:, 0::2], self._cells[:, 1::2]))
            self._size *= 2
        self._size = size


def _cells(values: Floats, weights: Floats | None, size: int) -> tuple[Any, Any, Any]:
    """The weights, means and squares of cells of `size`; plain numbers if there is only one."""
    rows = values.reshape(-1, size) if size < len(values) else values
    shares = None if weights is None else weights.reshape(rows.shape)
    if size >= LONG_CELL:  # try to save a pass over the data
        weight, means, squares = cells = _moments(rows, shares)
        enough = weight * means * means <= CANCELLATION * squares
        if enough if rows is values else enough.all():
            return cells
    # Shifting keeps the digits when the mean is large beside the spread.
    weight, means, squares = _moments(rows - rows[..., :1], shares)
    return weight, rows[..., 0] + means, np.maximum(squares, 0.0)


def _moments(rows: Floats, shares: Floats | None) -> tuple[Any, Any, Any]:
    # einsum and not BLAS, whose rounding depends on its number of threads.
    weighted = rows if shares is None else rows * shares
    sums = np.einsum("...i->...", weighted)
    weight = 0.0 * sums + rows.shape[-1] if shares is None else shares.sum(axis=-1)
    means = sums / weight
    return weight, means, np.einsum("...i,...i->...", weighted, rows) - sums * means


def _merge(a: Any, b: Any) -> tuple[Any, Any, Any]:
    """Join two cells, or two rows of cells pair by pair."""
    weight = a[0] + b[0]
    step = b[1] - a[1]
    share = b[0] / weight
    return weight, a[1] + step * share, a[2] + b[2] + step * step * a[0] * share
