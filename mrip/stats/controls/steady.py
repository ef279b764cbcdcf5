"""The controls of one steady replication: from sums by cell to a reading of what they leave.

A stretch of output is the sum of its own luck, and of a term for the state at each of its ends.
The regression has those terms too, or it would need stretches so long that it had few.
"""

from dataclasses import dataclass

import numpy as np

from mrip.stats.auto.ladder import MIN_CELLS
from mrip.stats.auto.totals import read_totals
from mrip.stats.combine import Reading
from mrip.stats.controls.fit import FOLDS, CrossFit, centred
from mrip.stats.summaries.cells import Floats
from mrip.stats.threads import one_thread

LEAST_BATCHES, MOST_BATCHES = 32, 256
MEMORIES_PER_BATCH = 8  # correlation times; in a shorter batch, luck acts mostly on the next
UNTAUGHT = 1 / 16  # of the replication, whose start may be far from steady


@dataclass(frozen=True)
class Cells:
    """Each has a row for each term, and a column for each cell."""

    sums: Floats  # of z, by site
    others: Floats  # the further controls
    ends: Floats  # how much the state, and its square, changed


def read(
    cells: Cells, y: Floats, x: Floats, counts: Floats, spread: float, shift: float
) -> Reading:
    """Of shift + Σy/Σx. `spread` is the variance of one observation."""
    if len(x) < MIN_CELLS or not x[len(x) // 2 :].sum() > 0:
        return Reading([])
    late = slice(len(x) // 2, None)
    residuals = y - x * (y[late].sum() / x[late].sum())
    batches = _batches(residuals, x, spread)
    starts = np.arange(batches) * len(x) // batches
    controls = np.concatenate([cells.sums, cells.others])
    table = np.add.reduceat(np.concatenate([controls, cells.ends]), starts, axis=1).T
    sound = np.flatnonzero(centred(table[:, : len(controls)]))
    ends = len(controls) + np.flatnonzero(table[:, len(controls) :].any(axis=0))
    columns = np.concatenate([sound, ends])
    is_end, is_sum = columns >= len(controls), columns < len(cells.sums)
    sets = [np.flatnonzero(each) for each in (is_sum, is_sum | is_end, np.ones_like(is_sum))]

    folds = np.arange(batches) * FOLDS // batches
    # A batch's luck lasts into the next, so the one after a fold does not teach it either.
    held = folds == np.arange(FOLDS)[:, None]
    training = ~(held | np.roll(held, 1, axis=1)) & (np.arange(batches) >= UNTAUGHT * batches)
    with one_thread():
        fit = CrossFit(table[:, columns], training, sets)
        coefficients, _ = fit.coefficients(np.add.reduceat(residuals, starts))
    by_cell = np.repeat(folds, np.diff(starts, append=len(x)))
    corrections = (coefficients[by_cell, : len(sound)].T * controls[sound]).sum(axis=0)
    return read_totals(y - corrections, x, counts, spread, 1, shift)


def _batches(residuals: Floats, x: Floats, spread: float) -> int:
    starts = np.arange(LEAST_BATCHES) * len(x) // LEAST_BATCHES
    variance = float((np.add.reduceat(residuals, starts)[2:] ** 2).sum()) / x.sum() ** 2
    worth = spread / variance if variance > 0 else 0.0  # independent observations
    return int(np.clip(worth / MEMORIES_PER_BATCH, LEAST_BATCHES, min(MOST_BATCHES, len(x))))
