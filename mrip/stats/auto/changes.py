"""A change as a share of the baseline, (a − b)/b, by Fieller's argument.

A ratio r is plausible if the interval of a − r·b includes zero. That is a difference like any
other, so the change has the same pairing, floors and allowance for skew.
"""

import math
from collections.abc import Callable
from dataclasses import replace

from mrip.stats.auto.differences import gravest, is_constant, is_unvarying
from mrip.stats.combine import Doubt, Interval

# The baseline's half-width may be this share of its size. With more, the ends are slow to find.
VAGUEST_BASELINE = 0.5
ROUNDS = 4  # in which an end is found; each shrinks its error by that share or more
LEAST_RATIO = 1e-12  # stands for 0, by which an interval cannot be multiplied
NO_BASELINE = Doubt(
    "the baseline is not clear enough of zero for a change to be a share of it. If more runs do "
    "not help, leave out relative, or this estimate",
    4.0,
    lasting=True,
)


def change(
    own: Interval, base: Interval, less: Callable[[Interval, Interval], Interval]
) -> Interval:
    """`less` gives the difference of two such intervals."""
    if math.isnan(own.value + base.value):
        return less(own, base)
    n = min(own.n, base.n)
    if not base.value:
        return Interval(n=n, doubt=NO_BASELINE)
    ratio = own.value / base.value

    def at(r: float) -> Interval:
        return less(own.times(1 / base.value), base.times((r or LEAST_RATIO) / base.value))

    found = at(ratio)
    below, above = found.value - found.low, found.high - found.value
    if not is_constant(base) and base.half_width > VAGUEST_BASELINE * abs(base.value):
        return Interval(ratio - 1, n=n, doubt=gravest(found.doubt, NO_BASELINE))
    for _ in range(ROUNDS if found.half_width > 0 and not is_unvarying(found) else 0):
        lower, upper = at(ratio - below), at(ratio + above)
        below, above = lower.value - lower.low, upper.high - upper.value
    return replace(found, value=ratio - 1).reaching(below, above)
