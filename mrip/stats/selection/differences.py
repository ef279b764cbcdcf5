"""The interval for the difference of two systems."""

import math
from dataclasses import replace

import numpy as np

from mrip.stats.auto import constants
from mrip.stats.auto.runs import run_floor, skewness
from mrip.stats.combine import TOO_EARLY, Interval, Local, interval
from mrip.stats.summaries.cells import Floats

# Common random numbers may hold for all runs so far, and still fail on a rare one. The interval
# allows for this many unseen runs that differ as independent ones would.
UNSEEN_RUNS = 4


def paired(own: Floats, other: Floats, confidence: float, least: float, fixed: bool) -> Interval:
    """From the two systems' values, run by run. `least` is the floor for results without skew.

    A `fixed` count of runs gets the textbook interval, unless hardly any of them differed.
    """
    n = len(own)
    steps = own - other
    value = float(steps.mean())
    if n < 2 or math.isnan(value):
        return Interval(value, n=n, doubt=TOO_EARLY)
    centred = steps - value
    spread = float((centred**2).sum()) / (n - 1)
    size = float(own.var(ddof=1) + other.var(ddof=1))  # squared, of an unseen difference
    seldom_differ = 2 * (abs(steps - np.median(steps)) > 1e-9 * math.sqrt(size)).sum() < n
    if seldom_differ:  # as with rare events, whose jumps are far larger than their deviation
        size = max(size, float(np.ptp(own)) ** 2, float(np.ptp(other)) ** 2)
    elif fixed:
        return interval(Local(value, spread / n, n - 1, n), confidence)
    unseen = UNSEEN_RUNS * size / n
    padded = max(constants.MARGIN * spread, unseen)
    skew = skewness(float((centred**3).mean()), padded)
    floor = None if fixed else run_floor(least + constants.RUNS_PER_SKEW * skew**2, n)
    skew_of_mean = skew / math.sqrt(n)
    return interval(Local(value, padded / n, n - 1, n), confidence, floor, skew_of_mean)


def unpaired(own: Interval, other: Interval) -> Interval:
    """From the systems' own intervals, each side from the two ends that bear on it.

    That is exact for independent normal estimates, and too wide if common random numbers help.
    """
    value = own.value - other.value
    below = math.hypot(own.value - own.low, other.high - other.value)
    above = math.hypot(own.high - own.value, other.value - other.low)
    found = Interval(value, value - below, value + above, (below + above) / 2)
    variance, dof = own.variance + other.variance, min(own.dof, other.dof)
    doubt = own.doubt or other.doubt
    return replace(found, variance=variance, dof=dof, n=min(own.n, other.n), doubt=doubt)


def saving(own: Floats, other: Floats) -> float:
    """How many times more runs independent streams would have needed."""
    apart, together = own.var() + other.var(), (own - other).var()
    if not apart > 0:
        return math.nan
    return float(apart / together) if together > 1e-12 * apart else math.inf
