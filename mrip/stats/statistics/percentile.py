"""A percentile."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from mrip.errors import UsageError
from mrip.stats.combine import Interval
from mrip.stats.statistics.base import NUMBER, Law, Statistic, spell
from mrip.stats.summaries.cells import Floats
from mrip.stats.summaries.sketches import STRATA, shares_below


@dataclass(frozen=True)
class Percentile(Statistic):
    """A percentile, as in `wait:p95`. Its influence is that of the share of values below it."""

    estimated_as = "percentile"
    smooth = False
    totals_per_run = 1 + 2 * STRATA  # a weight, then a sketch

    percent: float = 50.0

    @classmethod
    def parse(cls, suffix: str) -> Percentile | None:
        if not re.fullmatch(f"p{NUMBER}", suffix):
            return None
        if not 0 < float(suffix[1:]) < 100:
            raise UsageError(f"the percentile {suffix} must lie between 0 and 100, as in p95")
        return cls(float(suffix[1:]))

    @property
    def suffix(self) -> str:
        return "p" + spell(self.percent)

    @property
    def p(self) -> float:
        return self.percent / 100

    def totals_of(self, results: Floats) -> Floats:
        """One result is its own sketch."""
        return np.array([~np.isnan(results), np.nan_to_num(results)])

    def influences(self, totals: Floats, found: Interval) -> Floats:
        """How far each run pushes the percentile up: by having less than the usual share below it.

        The true influence is this over the density there, which is not known. So these serve for
        correlations alone. `totals` has the runs' weights, and then their results or sketches.
        """
        weights, sketches = totals[0], totals[1:].T
        # Undoing a factor must not round the value to below a result that it is tied with.
        value = found.value / found.factor
        value += 0.0 if found.factor == 1 else 1e-14 * abs(value)
        if sketches.shape[1] == 1:
            below = (sketches[:, 0] <= value).astype(np.float64)
        else:
            below = shares_below(sketches, weights, value, self.p)
        return found.factor * weights * (np.average(below, weights=weights) - below)

    def truth(self, law: Law, output: str) -> float:
        return law.quantile(output, self.p)
