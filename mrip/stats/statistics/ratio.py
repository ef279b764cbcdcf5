"""Ratios of totals: per unit of another output, or of simulated time."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mrip.stats.statistics.base import Law, Statistic
from mrip.stats.summaries.cells import Floats


@dataclass(frozen=True)
class Quotient(Statistic):
    """One total over another. Its blocks have two rows: numerators and denominators."""

    estimated_as = "ratio"
    totals_per_run = 2

    def terms(self, totals: Floats, centre: Any) -> Floats:
        numerator, denominator = totals
        return np.array([denominator, numerator - centre * denominator])


@dataclass(frozen=True)
class Ratio(Quotient):
    """An output's total over that of another, as in `cost:/served`."""

    denominator: str = ""

    @property
    def suffix(self) -> str:
        return f"/{self.denominator}"

    def inputs(self, output: str) -> tuple[str, ...]:
        return output, self.denominator

    def truth(self, law: Law, output: str) -> float:
        return law.moment(output, 1) / law.moment(self.denominator, 1)


@dataclass(frozen=True)
class Rate(Quotient):
    """An output's total for each unit of simulated time."""

    @property
    def suffix(self) -> str:
        return "rate"
