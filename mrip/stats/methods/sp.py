"""The variance from spaced observations (Schmidt et al. 2008, §4.2.2)."""

from dataclasses import dataclass

from mrip.stats.combine import Reading
from mrip.stats.method import StreamMethod, require_count
from mrip.stats.methods.independent import IndependentValues
from mrip.stats.spacing import Spacing
from mrip.stats.statistics.base import Statistic
from mrip.stats.summaries.cells import Floats


@dataclass(frozen=True)
class Sp(StreamMethod):
    """Keeps every `spacing`-th observation; by default a test finds the spacing."""

    name = "sp"
    statistics = ("variance",)
    warmup = "schruben"

    spacing: int | None = None

    def __post_init__(self) -> None:
        if self.spacing is not None:
            require_count("spacing", self.spacing, 1)

    def start(self, statistic: Statistic) -> "_Spaced":
        return _Spaced(Spacing(self.spacing))


class _Spaced:
    """Keeps the observations that lie one spacing apart."""

    def __init__(self, spacing: Spacing) -> None:
        self._spacing = spacing
        self._sample = IndependentValues(of_squares=True)
        self._n = 0

    def add(self, values: Floats, weights: Floats | None = None) -> None:
        values = self._spacing.admit(values)
        if lag := self._spacing.lag:
            self._sample.add(values[(-self._n - 1) % lag :: lag])
            self._n += len(values)

    def read(self) -> Reading:
        return Reading([local._replace(n=self._n) for local in self._sample.read().estimates])
