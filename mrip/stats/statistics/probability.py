"""The probability that an observation lies on one side of a threshold."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

import numpy as np

from mrip.stats.statistics.base import NUMBER, Law, Statistic, spell
from mrip.stats.summaries.cells import Floats

_COMPARISONS = {">": np.greater, ">=": np.greater_equal, "<": np.less, "<=": np.less_equal}


@dataclass(frozen=True)
class Probability(Statistic):
    """The mean of an indicator."""

    bounds = (0.0, 1.0)
    least_events = 150
    prepares = True

    comparison: str = ">"
    threshold: float = 0.0

    @classmethod
    def parse(cls, suffix: str) -> Probability | None:
        found = re.fullmatch(f"([<>]=?)({NUMBER})", suffix)
        if found and math.isfinite(float(found[2])):
            return cls(found[1], float(found[2]))
        return None

    @property
    def suffix(self) -> str:
        return self.comparison + spell(self.threshold)

    def prepare(self, block: Floats) -> Floats:
        indicator = _COMPARISONS[self.comparison](block[:1], self.threshold)
        return np.concatenate([indicator, block[1:]])

    def scale(self, value: float) -> float:
        return min(value, 1 - value)

    def truth(self, law: Law, output: str) -> float:
        edge = self.threshold
        if self.comparison in (">=", "<"):  # an atom at the threshold belongs to the upper side
            edge = math.nextafter(edge, -math.inf)
        above = law.tail(output, edge)
        return above if self.comparison.startswith(">") else 1 - above
