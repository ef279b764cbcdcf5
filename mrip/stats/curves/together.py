"""The confidence at which each step's interval is taken, so that all of them hold at once.

Neighbouring steps err together, so the largest error along a curve is smaller than Bonferroni's
inequality allows for. Its law is found by flipping the sign of each run's influence at random.
"""

import functools

import numpy as np

from mrip.stats.summaries.cells import Floats
from mrip.stats.threads import one_thread

BUNDLES = 256  # of runs, which are flipped together; more would hardly sharpen the correlations
LEAST_RUNS = 16  # fewer have too few patterns of signs, and get Bonferroni's band
FLIPS, LEAST_BEYOND = 4096, 40  # the limit is read where at least this many flips exceed it
_STEPS_AT_ONCE = 512


def bundled(influences: Floats) -> Floats:
    """At most `BUNDLES` rows, with the same correlations between the steps."""
    if len(influences) <= BUNDLES:
        return influences
    bundles = np.zeros((BUNDLES, influences.shape[1]))
    for start in range(0, len(influences), BUNDLES):
        rows = influences[start : start + BUNDLES]
        bundles[: len(rows)] += rows
    return bundles


@functools.cache
def _signs() -> np.ndarray:
    """The same in every process, and in every version of NumPy."""
    bits = np.random.PCG64(0).random_raw(FLIPS * BUNDLES) & np.uint64(1)
    return (2 * bits.astype(np.float32) - 1).reshape(FLIPS, BUNDLES)


def confidence_of_each(bundles: Floats, confidence: float) -> float:
    """`bundles` are centred."""
    from scipy import special

    sizes = np.sqrt((bundles**2).sum(axis=0))
    units = (bundles[:, sizes > 0] / sizes[sizes > 0]).astype(np.float32)
    count, steps = units.shape
    error = 1 - confidence
    bonferroni = error / max(steps, 1)
    if steps < 2 or count < LEAST_RUNS:
        return 1 - bonferroni
    largest = np.zeros(FLIPS, np.float32)
    with one_thread():
        for start in range(0, steps, _STEPS_AT_ONCE):
            sums = _signs()[:, :count] @ units[:, start : start + _STEPS_AT_ONCE]
            largest = np.maximum(largest, np.abs(sums).max(axis=1))
    read_at = max(error, LEAST_BEYOND / FLIPS)
    # The last digits of linear algebra depend on the machine, and the answer must not.
    limit = round(float(np.quantile(largest, 1 - read_at)), 2)
    student = limit * np.sqrt((count - 1) / max(count - limit**2, 1e-9))
    each = 2 * float(special.stdtr(count - 1, -student))
    # A higher confidence than the flips can show is reached with the steps taken as less alike.
    each *= (error / read_at) ** 1.25
    return 1 - min(max(each, bonferroni), error)
