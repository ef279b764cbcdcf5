"""A statistic at each step of a curve, with each run's influence on it there.

Tables have a row for each run and a column for each step. NaN is a number that a run lacks.
"""

from typing import NamedTuple

import numpy as np

from mrip.stats.statistics.base import Statistic
from mrip.stats.summaries.cells import Floats


class Steps(NamedTuple):
    """A statistic at each step of a curve, and each run's influence on it."""

    values: Floats  # NaN where no run has a number
    influences: Floats
    counts: Floats  # of the runs that have one

    def less(self, other: "Steps") -> "Steps":
        """For runs that pair up."""
        counts = np.minimum(self.counts, other.counts)
        return Steps(self.values - other.values, self.influences - other.influences, counts)


def smooth_steps(statistic: Statistic, tables: list[Floats]) -> Steps:
    """`tables` are those of the statistic's inputs."""
    present = ~np.isnan(sum(tables))
    counts = present.sum(axis=0).astype(float)
    # A ratio's totals are the results themselves.
    totals = statistic.totals_of(tables[0]) if len(tables) == 1 else np.where(present, tables, 0.0)
    with np.errstate(all="ignore"):
        denominator, numerator = statistic.terms(totals, 0.0)[:2].sum(axis=1)
        centre: Floats = numerator / denominator
        terms = statistic.terms(totals, centre)
        values, gradient = statistic.linearise(terms.mean(axis=1), centre)
        if statistic.of_squares:
            values = np.maximum(values, 0.0) * counts / (counts - 1)
        values, slopes = statistic.outer(values)
        influences = np.einsum("ts,trs->rs", gradient * slopes, terms)
    known = np.isfinite(values)
    influences[:, ~known] = 0.0
    return Steps(np.where(known, values, np.nan), influences, counts)
