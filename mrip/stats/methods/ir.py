"""The variance from independent replications (Schmidt et al. 2008, §4.2.1)."""

from dataclasses import dataclass

from mrip.stats.method import StreamMethod
from mrip.stats.methods.independent import IndependentValues
from mrip.stats.statistics.base import Statistic


@dataclass(frozen=True)
class Ir(StreamMethod):
    """Restarts the model for every observation, and keeps the first one after the warm-up."""

    name = "ir"
    statistics = ("variance",)
    warmup = "schruben"
    caveat = "is only as good as the warm-up; its paper used a fixed count found by theory"

    def start(self, statistic: Statistic) -> IndependentValues:
        return IndependentValues(of_squares=True)
