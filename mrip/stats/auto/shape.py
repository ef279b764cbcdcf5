"""Recognise running statistics that were fed in as observations (Hoad and Robinson, §3.2)."""

import numpy as np

from mrip.stats.summaries.cells import Series

MIN_CELLS = 128


def shape_of(series: Series, smooth: bool) -> str:
    """What the series looks like, or "" for nothing in particular."""
    cells = len(series)
    if cells < MIN_CELLS:
        return ""
    steps = np.diff(series.means)
    changes = np.count_nonzero(steps)
    # Records come ever more rarely, but keep coming. A backlog that has drained is over.
    still_moving = steps[cells // 64 :].any()
    has_drained = not still_moving and series.means[-1] == 0
    sets_records = steps[0] or changes >= 3
    changes_rarely = changes < cells / 4
    if sets_records and changes_rarely and not has_drained:
        if steps.min() >= 0:
            return "running maximum"
        if steps.max() <= 0:
            return "running minimum"
    if not smooth:
        return ""
    # The steps of a cumulative average shrink like 1/n; those of a walk or a drift do not.
    sizes = [np.abs(steps[cells // (2 * k) : cells // k]).mean() for k in (16, 4, 1)]
    shrinking = sizes[0] > 1.5 * sizes[1] > 3 * sizes[2] > 0 and sizes[0] > 6 * sizes[2]
    late = steps[cells // 2 :]
    if shrinking and late.min() < 0 < late.max():
        return "cumulative average"
    return ""
