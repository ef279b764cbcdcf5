"""Bounded summaries of a distribution around one percentile, cell by cell in time.

Ranks are split into strata that are narrow near the percentile, and a sketch keeps one observed
value from a random rank in each. Its distribution function is then unbiased everywhere, ties stay
ties, and the little noise it adds shows in the cells' spread like any other.
"""

from __future__ import annotations

import copy
import zlib
from functools import cache

import numpy as np

from mrip.stats.summaries.cells import Floats, Series, cell_size

CAPACITY = 128
STRATA = 40  # on each side of the percentile


@cache
def strata(p: float) -> tuple[Floats, Floats]:
    """The lower edges and the widths of the strata, as fractions of the data."""
    finest = 1e-4 * min(p, 1 - p)
    below, above = np.geomspace(p, finest, STRATA), np.geomspace(finest, 1 - p, STRATA)
    edges = np.concatenate([p - below, [p], p + above])
    return edges[:-1], np.diff(edges)


def _ranks(p: float, rows: int, data: Floats) -> Floats:
    # Seeded by the data, so that a run repeats and replications round independently.
    rng = np.random.default_rng(zlib.crc32(data.ravel()[:: 1 + data.size // 64].tobytes()))
    edges, widths = strata(p)
    return edges + widths * rng.random((rows, len(edges)))


def sketch(rows: Floats, weights: Floats | None, p: float) -> Floats:
    """Reduce each row to one value per stratum."""
    count, size = rows.shape
    ranks = _ranks(p, count, rows)
    if weights is None:
        places = np.minimum((ranks * size).astype(np.intp), size - 1)
        return np.take_along_axis(np.sort(rows, axis=1), places, axis=1)
    order = np.argsort(rows, axis=1, kind="stable")
    mass = np.take_along_axis(weights, order, axis=1).cumsum(axis=1)
    return _pick(np.take_along_axis(rows, order, axis=1), mass, ranks)


def _pick(ordered: Floats, mass: Floats, ranks: Floats) -> Floats:
    """For each row of cumulative `mass`, the ordered values at `ranks`."""
    count, size = mass.shape
    row = np.arange(count)[:, None]  # offsets let one search serve all rows
    found = np.searchsorted((mass / mass[:, -1:] + row).ravel(), ranks + row, side="right")
    places = np.minimum(found - row * size, size - 1)
    return np.take_along_axis(np.broadcast_to(ordered, mass.shape), places, axis=1)


class Sketches:
    """One sketch for each of fewer than 128 cells. Takes blocks as `Summary` does."""

    def __init__(self, p: float) -> None:
        self.p = p
        self.n = 0
        self._size = 1
        self._widths = strata(p)[1]
        self._rows: Floats = np.empty((0, len(self._widths)))
        self._weights: Floats = np.empty(0)
        self._counts = np.empty(0, np.int64)

    def __deepcopy__(self, memo: object) -> Sketches:
        return copy.copy(self)

    def add(self, values: Floats, weights: Floats | None = None) -> None:
        self.n += len(values)
        self._size = cell_size(self.n, CAPACITY)
        whole = len(values) // self._size * self._size
        for part, size in ((slice(whole), self._size), (slice(whole, None), len(values) - whole)):
            if len(values[part]):
                shares = None if weights is None else weights[part].reshape(-1, size)
                self._append(values[part].reshape(-1, size), shares)
        while self._merge_pairs():
            pass

    def below(self, x: float, *, strictly: bool = False) -> Series:
        """The series of the indicator that an observation is at most, or less than, `x`."""
        inside = self._rows < x if strictly else self._rows <= x
        shares = np.where(inside.all(axis=1), 1.0, np.einsum("ij,j->i", inside, self._widths))
        cell = self._cell_of_row()
        weights = np.bincount(cell, self._weights).astype(np.float64)
        means = np.bincount(cell, self._weights * shares) / weights
        return Series(weights, means, weights * means * (1 - means), self._size, self.n)

    def after(self, cuts: list[int]) -> Floats:
        """For each number of leading cells to drop, one sketch of all the rest."""
        kept = self._cell_of_row() >= np.array(cuts)[:, None]
        return mixtures(self._rows, kept * self._weights, self.p)

    def __len__(self) -> int:
        return self.n // self._size

    def _cell_of_row(self) -> np.ndarray:
        return np.minimum((self._counts.cumsum() - self._counts) // self._size, len(self) - 1)

    def _append(self, rows: Floats, weights: Floats | None) -> None:
        counts = np.full(len(rows), rows.shape[1])
        totals = counts if weights is None else weights.sum(axis=1)
        self._rows = np.concatenate([self._rows, sketch(rows, weights, self.p)])
        self._weights = np.concatenate([self._weights, totals])
        self._counts = np.concatenate([self._counts, counts])

    def _merge_pairs(self) -> bool:
        """Merge equal neighbours only, so that rounding noise grows with log n and not with n."""
        counts = self._counts
        aligned = (counts.cumsum() - counts) % (2 * counts) == 0
        (left,) = np.nonzero((aligned & (counts < self._size))[:-1] & (counts[:-1] == counts[1:]))
        if not len(left):
            return False
        pairs = np.stack([left, left + 1], axis=1)
        merged = merge(self._rows[pairs], self._weights[pairs], self.p)
        totals = self._weights[pairs].sum(axis=1)
        self._rows = np.delete(self._rows, left + 1, axis=0)
        self._weights = np.delete(self._weights, left + 1)
        self._counts = np.delete(counts, left + 1)
        places = left - np.arange(len(left))
        self._rows[places], self._weights[places] = merged, totals
        self._counts[places] *= 2
        return True


def merge(groups: Floats, weights: Floats, p: float) -> Floats:
    """One sketch for each group of weighted sketches."""
    masses = weights[:, :, None] * strata(p)[1]
    return sketch(groups.reshape(len(groups), -1), masses.reshape(len(groups), -1), p)


def mixtures(rows: Floats, weights: Floats, p: float) -> Floats:
    """For each row of `weights`, one sketch of the sketches in `rows` so weighted."""
    order = np.argsort(rows, axis=None, kind="stable")
    masses = (weights[:, :, None] * strata(p)[1]).reshape(len(weights), -1)[:, order]
    return _pick(rows.ravel()[order], masses.cumsum(axis=1), _ranks(p, len(weights), rows))


def quantiles(sketches: Floats, weights: Floats, p: float, ranks: list[float]) -> list[float]:
    """Quantiles of the mixture of several sketches."""
    order = np.argsort(sketches, axis=None, kind="stable")
    mass = np.outer(weights, strata(p)[1]).ravel()[order].cumsum()
    found = _pick(sketches.ravel()[order], mass[None], np.clip([ranks], 0.0, 1.0))
    return found[0].tolist()


def shares_below(sketches: Floats, weights: Floats, value: float, p: float) -> Floats:
    """Each sketch's share below `value`, on the side of an atom that is in doubt."""
    widths = strata(p)[1]
    sides = [((sketches <= value) * widths).sum(axis=1), ((sketches < value) * widths).sum(axis=1)]
    return min(sides, key=lambda side: miss((side * weights).sum() / weights.sum(), p))


def miss(share: float, p: float) -> float:
    """Ranks the two sides of an atom: the nearer to p is in doubt, unless nothing lies beyond."""
    nothing_beyond = not 1e-12 < share < 1 - 1e-12
    return abs(share - p) + nothing_beyond
