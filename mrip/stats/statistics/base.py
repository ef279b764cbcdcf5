"""The interface of a statistic."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import ClassVar, Protocol

from mrip.errors import UsageError
from mrip.stats.combine import Interval
from mrip.stats.summaries.cells import Floats

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"


class Law(Protocol):
    """The exact distribution of a model's outputs."""

    def moment(self, output: str, order: int) -> float: ...

    def variance(self, output: str) -> float: ...

    def tail(self, output: str, x: float) -> float: ...

    def quantile(self, output: str, p: float) -> float: ...


@dataclass(frozen=True)
class Statistic:
    """A property of an output's distribution, written after its name as in `wait:p95`."""

    # A method can estimate it if `Method.statistics` lists this.
    estimated_as: ClassVar[str] = "mean"
    bounds: ClassVar[tuple[float, float]] = (-math.inf, math.inf)
    # Its error is near normal only once it is known to 1/√least_events of its `scale`.
    least_events: ClassVar[float] = 0.0
    # Whether it averages squared deviations from the mean, and not the values themselves.
    of_squares: ClassVar[bool] = False
    # Whether `prepare` changes the observations.
    prepares: ClassVar[bool] = False

    @classmethod
    def parse(cls, suffix: str) -> Statistic | None:
        """The statistic that this text names, if it is of this class."""
        if suffix == cls().suffix:
            return cls()
        return None

    @property
    def suffix(self) -> str:
        raise NotImplementedError

    def inputs(self, output: str) -> tuple[str, ...]:
        """The outputs that it is made from."""
        return (output,)

    def prepare(self, block: Floats) -> Floats:
        """The block that a method is to see. Its first row holds the values."""
        return block

    def scale(self, value: float) -> float:
        """The size against which an error counts as small."""
        return value

    def finish(self, found: Interval) -> Interval:
        """The statistic's interval, from what the method has estimated."""
        lowest, highest = self.bounds
        return replace(found, low=max(found.low, lowest), high=min(found.high, highest))

    def truth(self, law: Law, output: str) -> float:
        raise UsageError(f"the true {output}:{self.suffix} is not known; give truth= (--truth)")


def spell(number: float) -> str:
    return repr(number).removesuffix(".0")
