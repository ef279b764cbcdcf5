"""Whether a controlled estimate may take the place of the plain one. A gain must not cost trust."""

import math
from dataclasses import replace

from mrip.stats.combine import Doubt, Interval

LEAST_GAIN = 1.15  # a smaller one is within chance of none
# What controls leave of an output may be rare and large, and unseen so far. So the variance is
# divided by at most the number of independent units over this. The interval then still has room
# for unseen results of five standard deviations.
UNITS_FOR_EACH_GAIN = 64
# A run is one observation, so rare ones show late. There the room grows with the number of runs,
# as it does without controls: the gain is at most this share of its root.
SHARE_OF_ROOT = 1 / 3
LEAST_RUNS = math.ceil(LEAST_GAIN * UNITS_FOR_EACH_GAIN)
DISAGREEING = 2.2  # times the plain interval's reach; chance does this once in 50,000 checks


def worth_of_runs(count: int) -> float:
    return min(count, UNITS_FOR_EACH_GAIN * SHARE_OF_ROOT * math.sqrt(count))


def controlled(plain: Interval, found: Interval, units: float) -> Interval:
    """`found` with `plain` inside it, or else `plain`. The data are worth `units` independent ones.

    It keeps all that the tests of the raw output have said.
    """
    if not (plain.variance > 0 and found.variance > 0 and math.isfinite(found.half_width)):
        return plain
    least = plain.variance * UNITS_FOR_EACH_GAIN / max(units, 1.0)
    variance = max(found.variance, least)
    if plain.variance < LEAST_GAIN * variance:
        return plain
    below, above = plain.value - plain.low, plain.high - plain.value
    if not -DISAGREEING * below <= found.value - plain.value <= DISAGREEING * above:
        return replace(plain, contradicted=True)
    widening = math.sqrt(variance / found.variance)
    below, above = widening * (found.value - found.low), widening * (found.high - found.value)
    own = replace(plain, value=found.value, variance=variance, dof=found.dof, pool=found.pool)
    own = replace(own, doubt=_doubt(plain.doubt, found.doubt), bound=math.inf, plain=plain)
    return replace(own, worth=units).reaching(below, above)


def _doubt(plain: Doubt | None, own: Doubt | None) -> Doubt | None:
    """A doubt about what the controls leave is none about the model, and only asks for more."""
    if own is None:
        return plain
    if plain and (plain.growth >= own.growth or not plain.floor):  # the graver of the two
        return plain
    return Doubt("a safe interval with controls needs more data", own.growth, floor=True)


def surer(found: Interval) -> Interval:
    """The plain estimate, while only the controlled one is in doubt."""
    if found.plain and found.doubt and not found.plain.doubt:
        return found.plain
    return found
