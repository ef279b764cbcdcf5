"""A percentile."""

from __future__ import annotations

import re
from dataclasses import dataclass

from mrip.errors import UsageError
from mrip.stats.statistics.base import NUMBER, Law, Statistic, spell


@dataclass(frozen=True)
class Percentile(Statistic):
    estimated_as = "percentile"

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

    def truth(self, law: Law, output: str) -> float:
        return law.quantile(output, self.p)
