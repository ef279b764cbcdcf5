"""The mean."""

from dataclasses import dataclass

from mrip.stats.statistics.base import Law, Statistic


@dataclass(frozen=True)
class Mean(Statistic):
    """The mean of an output, which is what a plain name asks for."""

    @property
    def suffix(self) -> str:
        return "mean"

    def truth(self, law: Law, output: str) -> float:
        return law.moment(output, 1)
