"""In a worker: overlapping batch means at four batch sizes, after each of a ladder of cuts."""

import math

import numpy as np

from mrip.stats.combine import LocalEstimate, Reading
from mrip.stats.summaries.cells import Floats, Series

CUTS = np.array([0, 1 / 64, 1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2])
BATCHES = np.array([216, 72, 24, 8])  # a batch is this many times shorter than the run
MIN_CELLS = 32
PROFILE = 64  # parts of a replication, whose means show a pattern that replications share

OWN = 2  # the batch size behind a replication's own variance and dof

# Columns of a reading's diagnostics; the first three have one for each batch size.
VARIANCES, DOFS, THIRDS = slice(0, 4), slice(4, 8), slice(8, 12)
TREND, SPREAD = 12, 13


def _uneven_parts() -> Floats:
    """The edges of a profile's parts. A cycle would hide in equal parts that it fits exactly."""
    places = np.arange(PROFILE + 1.0)
    shifts = (places**2 * math.sqrt(2) % 1 - 0.5) / 2
    shifts[[0, -1]] = 0
    return (places + shifts) / PROFILE


_PARTS = _uneven_parts()
PART_WIDTHS = np.diff(_PARTS)


def cut_cells(cells: int) -> np.ndarray:
    """The cuts in whole cells; each is longer than the last, also in a short series."""
    return np.maximum(np.ceil(CUTS * cells).astype(np.intp), np.arange(len(CUTS)))


def _from_end(x: Floats) -> Floats:
    # Summing backwards keeps a huge transient out of the sums that follow it.
    return x[..., ::-1].cumsum(axis=-1)[..., ::-1]


class Ladder:
    """Per cut: the mean, its variance by batch size, its third cumulant, trend and spread."""

    def __init__(self, series: Series) -> None:
        cells = len(series)
        cuts = cut_cells(cells)
        centre = series.after(int(cuts[-1]) * series.size).mean
        shifted = series.means - centre
        weighted = series.weights * shifted
        sums = _from_end(np.array([series.weights, weighted, series.squares + weighted * shifted]))
        self.n = series.n - cuts * series.size
        self.weight, first, second = sums[:, cuts]
        shift = first / self.weight
        self.value = centre + shift
        self.spread = np.maximum(second / self.weight - shift**2, 0.0)

        sizes = np.maximum(np.rint(cells / BATCHES), 1).astype(np.intp)
        partial = np.append(sums[1], 0.0)
        powers = np.zeros((3, len(sizes), cells))
        for row, size in zip(powers[0], sizes, strict=True):
            row[: cells - size + 1] = partial[:-size] - partial[size:]
        powers[1] = powers[0] * powers[0]
        powers[2] = powers[1] * powers[0]
        kept, size = cells - cuts, sizes[:, None]
        m1, m2, m3 = _from_end(np.add.reduceat(powers, cuts, axis=2)) / (kept - size + 1)
        mean = first * size / kept
        batches = kept / size
        square = np.maximum(m2 - mean * (2 * m1 - mean), 0.0)
        cube = m3 - mean * (3 * m2 - mean * (3 * m1 - mean))
        self.variance = square * batches**2 / (batches - 1) / self.weight**2
        # Like the square, the cube falls short for being taken about the batches' own mean.
        self.third = cube * batches**3 / ((batches - 1) * (batches - 2)) / self.weight**3
        # The linear contrast, scaled to have the variance of the mean.
        moment = _from_end(np.add.reduceat(sums[1], cuts)) - first * (kept + 1) / 2
        self.trend = moment * 12**0.5 / (kept * self.weight)
        self.dof = (batches - 1) * 3 * size**2 / (2 * size**2 + 1)
        edges = np.interp(_PARTS * cells, np.arange(cells + 1), partial)
        self.profile = (edges[:-1] - edges[1:]) / (PART_WIDTHS * self.weight[0])

    def reading(self, shape: str = "", sketches: Floats | None = None) -> Reading:
        columns = self.value, self.variance[OWN], self.dof[OWN], self.n, self.weight
        estimates = list(map(LocalEstimate, *(column.tolist() for column in columns)))
        checks = np.concatenate([self.variance, self.dof, self.third, [self.trend, self.spread]])
        tails = [] if sketches is None else sketches.tolist()
        return Reading(estimates, checks.T.tolist(), tails, shape, profile=self.profile.tolist())
