"""Summaries whose cells are aligned with a cycle, so that only whole cycles need count.

Each observation comes with its position, in cycles since the start. A cell spans a power of two of
cycles, or of fractions of one, and cells merge in pairs as the run grows.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator

import numpy as np

from mrip.stats.summaries.cells import CAPACITY, Floats
from mrip.stats.summaries.sketches import merge, sketch, strata

FINEST = 1 / 64  # of a cycle
SKETCH_CAPACITY = 256


def cell_width(position: float, capacity: int = CAPACITY, finest: float = FINEST) -> float:
    """The cycles in one cell, when the run has reached `position`."""
    return finest * (1 << int(position / finest / capacity).bit_length())


class _Grid:
    """What the summaries share. Arrays are replaced and never changed, so a copy is cheap."""

    def __init__(self, capacity: int, finest: float) -> None:
        self.width = finest
        self.position = 0.0
        self._capacity, self._finest = capacity, finest

    def __deepcopy__(self, memo: object) -> _Grid:
        return copy.copy(self)

    @property
    def phases(self) -> int:
        """The cells in one cycle; 1 once a cell spans whole cycles."""
        return max(round(1 / self.width), 1)

    @property
    def whole_cells(self) -> int:
        """How many cells lie within completed cycles."""
        return int(math.floor(self.position) / self.width)

    def _place(self, positions: Floats) -> tuple[np.ndarray, np.ndarray]:
        """Make room; gives the cells that the positions fall in, and where each begins."""
        self.position = float(positions[-1])
        while self.width < cell_width(self.position, self._capacity, self._finest):
            self._merge_pairs()
            self.width *= 2
        cells = (positions / self.width).astype(np.intp)
        starts = np.append(0, np.flatnonzero(cells[1:] != cells[:-1]) + 1)
        return cells[starts], starts

    def _merge_pairs(self) -> None:
        raise NotImplementedError


class CellSums(_Grid):
    """The count of observations in each cell, and the sums of some terms of them."""

    def __init__(self, terms: int, finest: float = FINEST) -> None:
        super().__init__(CAPACITY, finest)
        self.sums: Floats = np.zeros((1 + terms, CAPACITY))

    def add(self, terms: list[Floats], positions: Floats) -> None:
        cells, starts = self._place(positions)
        self.sums = self.sums.copy()
        self.sums[0, cells] += np.diff(np.append(starts, len(positions)))
        for row, term in enumerate(terms, 1):
            self.sums[row, cells] += np.add.reduceat(term, starts)

    def _merge_pairs(self) -> None:
        merged = self.sums[:, 0::2] + self.sums[:, 1::2]
        self.sums = np.concatenate([merged, np.zeros_like(merged)], axis=1)


class CellSketches(_Grid):
    """A sketch around the percentile `p` for each cell."""

    def __init__(self, p: float, finest: float = FINEST) -> None:
        super().__init__(SKETCH_CAPACITY, finest)
        self._p = p
        self.rows: Floats = np.zeros((SKETCH_CAPACITY, len(strata(p)[1])))
        self.weights: Floats = np.zeros(SKETCH_CAPACITY)
        self.counts: Floats = np.zeros(SKETCH_CAPACITY)

    def add(self, values: Floats, weights: Floats, positions: Floats) -> None:
        cells, starts = self._place(positions)
        self.rows, self.weights = self.rows.copy(), self.weights.copy()
        self.counts = self.counts.copy()
        for cell, part in zip(cells, _slices(starts, len(values)), strict=True):
            row = sketch(values[None, part], weights[None, part], self._p)[0]
            weight = weights[part].sum()
            if self.weights[cell]:
                both = np.array([self.weights[cell], weight])
                row = merge(np.array([self.rows[cell], row])[None], both[None], self._p)[0]
            self.rows[cell] = row
            self.weights[cell] += weight
            self.counts[cell] += part.stop - part.start

    def _merge_pairs(self) -> None:
        half = SKETCH_CAPACITY // 2
        pairs, weights = self.rows.reshape(half, 2, -1), self.weights.reshape(half, 2)
        filled = np.flatnonzero(weights.any(axis=1))
        self.rows = np.zeros_like(self.rows)
        if len(filled):
            self.rows[filled] = merge(pairs[filled], weights[filled], self._p)
        self.weights = np.append(weights.sum(axis=1), np.zeros(half))
        self.counts = np.append(self.counts.reshape(half, 2).sum(axis=1), np.zeros(half))


def _slices(starts: np.ndarray, length: int) -> Iterator[slice]:
    return map(slice, starts.tolist(), [*starts[1:].tolist(), length])
