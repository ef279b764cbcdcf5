"""The interface of a method: a local estimate in each worker, one interval from all of them."""

from collections.abc import Callable, Sequence
from typing import ClassVar, Protocol

from mrip.errors import UsageError
from mrip.stats.combine import TOO_EARLY, Interval, LocalEstimate, Reading, combine, interval
from mrip.stats.statistics.base import Statistic
from mrip.stats.summaries.cells import Series


class Method:
    """A way to estimate a statistic and the variance of that estimate.

    To add one, subclass this, write `estimate`, and pass an instance as `method=`.
    """

    name: ClassVar[str] = ""
    statistics: ClassVar[tuple[str, ...]] = ("mean",)
    warmup: ClassVar[str] = "guarded"  # the rule that warmup="auto" stands for
    caveat: ClassVar[str] = ""  # shown to whoever chooses the method

    def estimate(self, series: Series) -> tuple[float, float, float] | None:
        """Return (estimate, variance of the estimate, degrees of freedom), or None if too early.

        `series` is one replication's output after the warm-up.
        """
        raise NotImplementedError(f"{type(self).__name__} must define estimate(self, series)")

    def _read(self, series: Series) -> Reading:
        found = self.estimate(series)
        if found is None:
            return Reading([])
        value, variance, dof = map(float, found)
        if variance < 0 or not dof > 0:
            raise UsageError(
                f"{type(self).__name__}.estimate returned variance {variance} and dof {dof}; "
                "the variance cannot be negative and dof must be positive"
            )
        return Reading([LocalEstimate(value, variance, dof, series.n, series.weight)])

    def _pool(self, readings: Sequence[Reading], confidence: float) -> Interval:
        ready = [reading.estimates[0] for reading in readings if reading.estimates]
        return interval(combine(ready), confidence) if ready else Interval(doubt=TOO_EARLY)

    def _accepts(self, reading: Reading) -> bool:
        """Whether a reading from the network has the shape that `_pool` relies on."""
        return all(local.variance >= 0 for local in reading.estimates)

    def _needed(self, found: Interval, growth: float) -> float:
        """Observations after the warm-up that would divide the variance by `growth`."""
        return found.n * growth


class Accumulator(Protocol):
    """Bounded state that sees every observation after the warm-up."""

    # Takes the rows of a block: values, then any weights, then any positions in a cycle.
    @property
    def add(self) -> Callable[..., None]: ...

    def read(self) -> Reading: ...


class StreamMethod(Method):
    """A method that needs more than the cells of a `Series`, and keeps its own state."""

    weighted: ClassVar[bool] = False  # whether it handles time-weighted outputs
    chunk: ClassVar[int] = 1 << 15  # how many observations its state takes at a time

    def start(self, statistic: Statistic) -> Accumulator:
        """New state for one replication."""
        raise NotImplementedError


def require_count(name: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, int) or value < least:
        raise UsageError(f"{name} must be a whole number of {least} or more, not {value!r}")


def label(method: Method) -> str:
    return method.name or type(method).__name__
