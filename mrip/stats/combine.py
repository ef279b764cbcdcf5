"""Local estimates and their combination (Schmidt, Pawlikowski and McNickle 2008, §2.3.1)."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from statistics import NormalDist
from typing import Any, NamedTuple

import msgspec


class LocalEstimate(NamedTuple):
    """One replication's estimate, the variance of that estimate, and what it rests on."""

    value: float
    variance: float
    dof: float
    n: int
    weight: float = 0.0  # its weight in the pool, where that is not n: simulated time
    offset: float = 0.0  # the interval's centre lies t²·offset below the value


class Reading(msgspec.Struct, frozen=True, array_like=True):
    """What one replication says about one estimate at a checkpoint."""

    estimates: list[
        LocalEstimate
    ]  # one for each warm-up that the analyser may choose; none if too early
    diagnostics: list[list[float]] = []
    sketches: list[list[float]] = []
    shape: str = ""  # set when the output does not look like observations at all
    alternatives: "list[Reading]" = []
    unused: int = 0  # observations after the warm-up that fill no whole batch or cycle
    profile: list[float] = []  # the means of equal parts of the replication, for `auto`
    controlled: "Reading | None" = None  # of what control variates leave of the output


HUGE = 1e300
# Importing SciPy takes longer than a small run. Within these limits a series gives its quantile
# to six digits or more.
SERIES_DOF, SERIES_CONFIDENCE = 15, 0.99
LARGEST_SKEW = 1.0  # the correction for skew is a first-order one, and is not taken further


def sound(table: list[list[float]], rows: int, columns: int) -> bool:
    """Whether a table from a reading has this shape and finite entries."""
    return len(table) == rows and all(len(r) == columns and abs(sum(r)) < HUGE for r in table)


@dataclass(frozen=True)
class Doubt:
    """A reason not to stop, however narrow the interval is."""

    reason: str
    growth: float = 2.0  # how many times longer the run must probably be
    lasting: bool = False  # more data may never lift it
    floor: bool = False  # it only asks for a least amount of data
    routine: bool = False  # of a floor: nothing in the data themselves gives cause for it
    fatal: bool = False  # no more data can lift it
    voids: bool = False  # the interval means nothing, and is not given


@dataclass(frozen=True)
class Interval:
    """The estimate from all replications."""

    value: float = math.nan
    low: float = math.nan
    high: float = math.nan
    half_width: float = math.nan
    variance: float = math.nan
    dof: float = math.nan
    n: int = 0
    doubt: Doubt | None = None
    shortest: float = 0.0  # a replication with fewer observations would do the pool harm
    bound: float = math.inf  # a half-width that is safe even below the floor
    trend: float = 0.0  # of the data after the cut, in standard errors
    # For each segment of a transient: the share of the run before it, and its standard errors.
    transient: tuple[tuple[float, float], ...] = ()
    slope: float = 1.0  # of the statistic, against what its method estimated
    pool: Any = field(default=None, compare=False)  # of steady replications, to pair them by
    plain: "Interval | None" = None  # the same without controls, if this one has them
    worth: float = math.inf  # with controls: the independent units that its data are worth
    contradicted: bool = False  # by an estimate with controls, which has given way
    factor: float = 1.0  # by which `times` has multiplied it

    def reaching(self, below: float, above: float) -> "Interval":
        """With its ends this far from its value."""
        low, high = self.value - below, self.value + above
        return replace(self, low=low, high=high, half_width=(below + above) / 2)

    def times(self, factor: float) -> "Interval":
        """Of the statistic times this factor, which is not 0."""
        low, high = (self.low, self.high) if factor > 0 else (self.high, self.low)
        return replace(
            self,
            value=factor * self.value,
            low=factor * low,
            high=factor * high,
            half_width=abs(factor) * self.half_width,
            variance=factor**2 * self.variance,
            bound=abs(factor) * self.bound,
            slope=factor * self.slope,
            factor=factor * self.factor,
        )


TOO_EARLY = Doubt("there are too few observations for an interval", 4.0)
NOT_VARIED = Doubt(
    "it has not varied yet, so nothing is known about its error (a rare event needs more data)",
    4.0,
    lasting=True,
)


@functools.lru_cache(maxsize=256, typed=True)  # a round asks for the same few for each system
def t_quantile(confidence: float, dof: float) -> float:
    """The multiplier of a two-sided interval; the normal one for infinite `dof`."""
    tail = (1 + confidence) / 2
    if dof == math.inf:
        return NormalDist().inv_cdf(tail)
    if dof >= SERIES_DOF and 0 < confidence <= SERIES_CONFIDENCE:
        return _fishers_series(NormalDist().inv_cdf(tail), dof)
    from scipy import special

    return float(special.stdtrit(dof, tail))


def _fishers_series(z: float, dof: float) -> float:
    """Student's quantile from the normal one (Fisher and Cornish 1960)."""
    terms = [
        (z**3 + z) / 4,
        (5 * z**5 + 16 * z**3 + 3 * z) / 96,
        (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
        (79 * z**9 + 776 * z**7 + 1482 * z**5 - 1920 * z**3 - 945 * z) / 92160,
        (27 * z**11 + 339 * z**9 + 930 * z**7 - 1782 * z**5 - 765 * z**3 + 17955 * z) / 368640,
    ]
    return z + sum(term * (1 / dof) ** order for order, term in enumerate(terms, 1))


def combine(parts: Sequence[LocalEstimate], *, satterthwaite: bool = False) -> LocalEstimate:
    """Σnᵢeᵢ/Σnᵢ with variance Σnᵢ²vᵢ/(Σnᵢ)², on Σdᵢ or Welch–Satterthwaite degrees of freedom."""
    weights = [part.weight or part.n for part in parts]
    total = sum(weights)
    shares = [(weight / total, part) for weight, part in zip(weights, parts, strict=True)]
    first = parts[0].value
    value = first + sum(share * (part.value - first) for share, part in shares)
    variance = sum(share**2 * part.variance for share, part in shares)
    dof = sum(part.dof for part in parts)
    if satterthwaite and variance > 0:
        dof = 1 / sum((s**2 * part.variance / variance) ** 2 / part.dof for s, part in shares)
    offset = sum(share**2 * part.offset for share, part in shares)
    return LocalEstimate(value, variance, dof, sum(part.n for part in parts), total, offset)


def interval(
    pooled: LocalEstimate, confidence: float, doubt: Doubt | None = None, skew: float = 0.0
) -> Interval:
    """Student's interval, for an estimate of this `skew`. One without spread has none."""
    if not pooled.variance > 0:
        return Interval(pooled.value, n=pooled.n, doubt=doubt or NOT_VARIED)
    t = t_quantile(confidence, pooled.dof)
    error = math.sqrt(pooled.variance)
    centre = pooled.value - t * t * pooled.offset
    below, above = _reach(t, skew) * error, _reach(t, -skew) * error
    low, high, half = centre - below, centre + above, (below + above) / 2
    return Interval(pooled.value, low, high, half, pooled.variance, pooled.dof, pooled.n, doubt)


def _reach(t: float, skew: float) -> float:
    """How many standard errors the lower end lies below an estimate of this skew.

    A run that has missed its large values is low in both estimate and variance, so the interval
    must reach further on the side of the long tail: by the first Cornish–Fisher term for
    Student's statistic. The short side is left as it is, since the skew is only an estimate.
    """
    reach: float = widened(t, min(max(-skew, 0.0), LARGEST_SKEW))
    return reach


def widened(t: Any, skew: Any) -> Any:
    """The multiplier on the side of the long tail; of numbers, or of arrays."""
    return t + skew * (2 * t * t + 1) / 6
