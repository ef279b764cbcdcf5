"""The times of a curve's steps. Each array of them rises; two that differ by rounding are one."""

import numpy as np

from mrip.limits import MOST_STEPS
from mrip.stats.summaries.cells import Floats

ROUNDING = 1e-9  # of a time
OFF_GRID = 1e-6  # of a step; a gap that misses a multiple of it by more is no such multiple


def is_prefix(start: Floats, whole: Floats) -> bool:
    if len(start) > len(whole):
        return False
    shared = whole[: len(start)]
    return np.array_equal(start, shared) or np.allclose(start, shared, ROUNDING, 0)


def are_whole(times: Floats) -> bool:
    return bool((times == np.rint(times)).all())


def joined(one: Floats, other: Floats) -> Floats:
    """The times that either has."""
    both = np.union1d(one, other)
    return both[np.diff(both, prepend=-np.inf) > ROUNDING * np.abs(both)]


def places_in(steps: Floats, times: Floats) -> np.ndarray:
    """The step that is nearest to each time."""
    return np.searchsorted((steps[:-1] + steps[1:]) / 2, times)


def common_step(times: Floats) -> float | None:
    """The smallest gap, if all the others are multiples of it."""
    gaps = np.diff(times)
    if not len(gaps):
        return None
    multiples = gaps / gaps.min()
    return float(gaps.min()) if np.allclose(multiples, np.rint(multiples), 0, OFF_GRID) else None


def common_steps(times: Floats) -> Floats:
    """With the steps between them that no run has had, if they lie on an even grid."""
    step = common_step(times)
    count = round((times[-1] - times[0]) / step) + 1 if step else 0
    return np.linspace(times[0], times[-1], count) if len(times) < count <= MOST_STEPS else times
