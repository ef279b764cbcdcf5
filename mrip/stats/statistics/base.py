"""The interface of a statistic."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Protocol

import numpy as np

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
    """A property of an output's distribution, written after its name as in `wait:p95`.

    It is a smooth function of means. Each run gives a column of totals, `terms` turns those into
    the series whose means it needs, and `linearise` gives its value and gradient there. Intervals,
    differences and selection then work on each run's *influence*, whatever the statistic.
    """

    # A method can estimate it if `Method.statistics` lists this.
    estimated_as: ClassVar[str] = "mean"
    bounds: ClassVar[tuple[float, float]] = (-math.inf, math.inf)
    # Its error is near normal only once it is known to 1/√least_events of its `scale`.
    least_events: ClassVar[float] = 0.0
    # Whether it averages squared deviations from the mean, and not the values themselves.
    of_squares: ClassVar[bool] = False
    # Whether `prepare` changes the observations.
    prepares: ClassVar[bool] = False
    # Whether its error is the mean of the influences. If not, they show only how it correlates.
    smooth: ClassVar[bool] = True
    # The length of a run's column. Here: its weight, its mean, and its squares about that mean.
    totals_per_run: ClassVar[int] = 3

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

    def totals_of(self, results: Floats) -> Floats:
        """The columns of runs that each gave one result, or else NaN."""
        present = ~np.isnan(results)
        prepared = self.prepare(np.where(present, results, 0.0)[None])[0]
        return np.array([present, prepared, np.zeros_like(results)])

    def terms(self, totals: Floats, centre: Any) -> Floats:
        """A row for each mean: the denominator, then sums about `centre`, which keeps digits."""
        weight, mean, _ = totals
        return np.array([weight, weight * (mean - centre)])

    def centre(self, totals: Floats) -> float:
        """The mean of all that these runs observed."""
        denominator, numerator = self.terms(totals, 0.0)[:2].sum(axis=1)
        return float(numerator / denominator) if denominator else 0.0

    def linearise(self, means: Floats, centre: Any) -> tuple[Any, Floats]:
        """What a method estimates, and its gradient, at these means of the terms."""
        denominator, numerator = means
        excess = numerator / denominator
        return centre + excess, np.array([-excess, np.ones_like(excess)]) / denominator

    def influences(self, totals: Floats, found: Interval) -> Floats:
        """How far each run moves the estimate `found`, times the number of runs."""
        return self.influence_function(totals, found.slope)(totals)

    def influence_function(self, totals: Floats, slope: float) -> Callable[[Floats], Floats]:
        """Gives the influences that any runs would have, on the estimate from these `totals`."""
        centre = self.centre(totals)
        _, gradient = self.linearise(self.terms(totals, centre).mean(axis=1), centre)
        return lambda others: slope * (gradient[:, None] * self.terms(others, centre)).sum(axis=0)

    def outer(self, values: Floats) -> tuple[Floats, Floats]:
        """As `finish`, for the steps of a curve: the statistic's values, and its slopes."""
        return values, np.ones_like(values)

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
