"""`auto` for the difference of two systems.

The difference of their influences is an output like any other, so it goes through the method for
runs, or the one for replications. Where it cannot be formed, the systems' own intervals are
combined. Either way it inherits the doubts about each system, as far as they bear on it.
"""

import math
from dataclasses import replace

import msgspec
import numpy as np

from mrip.stats.auto import constants
from mrip.stats.auto.ladder import CUTS, PART_WIDTHS, PROFILE, Ladder
from mrip.stats.auto.pool import Pool
from mrip.stats.auto.runs import AutoRuns, is_skewed, run_floor, skewness, unseen_chance
from mrip.stats.auto.steady import with_evidence
from mrip.stats.combine import (
    NOT_VARIED,
    TOO_EARLY,
    Doubt,
    Interval,
    LocalEstimate,
    Reading,
    interval,
)
from mrip.stats.statistics.mean import Mean
from mrip.stats.summaries.cells import Floats, Series

# A smaller difference is only rounding: in our sums, or in the model's own arithmetic.
ROUNDING_OF_VALUES, ROUNDING_OF_SPREAD = 1e-13, 1e-9
# Two percentiles differ by more than their indicators show, when those nearly always agree.
HIGHEST_CORRELATION = 0.9
ALIKE = 16  # a ratio of variances, beyond which pairing cannot even halve that of a difference
CLUSTER = 100  # observations that one unseen rare event is taken to last, in steady state


def of_runs(
    own: Interval, other: Interval, influences: Floats, confidence: float, count_given: bool
) -> Interval:
    """`influences` has a row for each system, and a column for each run.

    A count of runs that was given gets the textbook interval, unless they are plainly skewed.
    """
    steps = influences[0] - influences[1]
    value, n, rounding = own.value - other.value, len(steps), _rounding(own, other)
    centred = steps - steps.mean()
    second = float((centred**2).mean())
    if second <= rounding**2:
        gaps = np.diff(np.unique(influences[0]))
        step = float(gaps.min()) if len(gaps) else 0.0
        return unvarying(own, other, min(own.n, other.n), confidence, step=step)
    skew = skewness(float((centred**3).mean()), second)
    mostly_tied = _mostly_tied(steps, rounding)
    textbook = count_given and not (is_skewed(skew, n) or mostly_tied)
    reading = Reading(
        [LocalEstimate(value, second / (n - 1), n - 1, n)], [[skew, float(np.ptp(steps))]]
    )
    found = AutoRuns(Mean(), textbook)._pool([reading], confidence)
    if mostly_tied:
        few = run_floor(n * constants.LEAST_DIFFERING / max(_differing(steps, rounding), 1), n)
        found = replace(found, doubt=gravest(found.doubt, few))
    return _inherit(found, own, other)


def of_replications(own: Interval, other: Interval, confidence: float) -> Interval:
    """For replications that pair up: as many in each system, and as long."""
    value = own.value - other.value
    profiles = own.slope * own.pool.profiles() - other.slope * other.pool.profiles()
    values = value + own.slope * own.pool.influences() - other.slope * other.pool.influences()
    counts = [int(min(own.pool.length(cut), other.pool.length(cut))) for cut in range(len(CUTS))]
    readings = [_reading(*each, counts) for each in zip(profiles, values.T, strict=True)]
    # Both lose the same stretch, or the luck in it would not cancel.
    least_cut = max(own.pool.cut, other.pool.cut)
    pool = Pool(readings, cutting=least_cut > 0, least_cut=least_cut)
    evidence = pool.judge(Mean())
    pooled = evidence.pooled
    if pooled.variance * pooled.n <= _rounding(own, other) ** 2:
        if np.ptp(pool.values) > _rounding(own, other):  # each pair has a constant of its own
            return of_ends(own, other, 0.0)
        after_cut = replace(own, value=other.value + pooled.value)
        return unvarying(after_cut, other, pooled.n, confidence, CLUSTER)
    # Each system has its own floors. The parts are too long to tell what a difference is worth.
    found = interval(pooled, confidence, evidence.doubt(counting=False), evidence.skew)
    return _inherit(with_evidence(found, evidence, pool), own, other)


def _reading(profile: Floats, values: Floats, counts: list[int]) -> Reading:
    """Of one pair of replications. `values` and `counts` are by cut."""
    reading = Ladder(Series.of(profile, PART_WIDTHS)).reading()
    estimates = [
        local._replace(value=float(value), n=count)
        for local, value, count in zip(reading.estimates, values, counts, strict=True)
    ]
    return msgspec.structs.replace(reading, estimates=estimates, profile=profile.tolist())


def of_ends(own: Interval, other: Interval, correlation: float) -> Interval:
    """From the systems' own intervals: each side from the two ends that bear on it.

    This is the method of variance estimates recovery (Zou and Donner 2008).
    """
    correlation = min(correlation, HIGHEST_CORRELATION)
    (own_below, own_above), (other_below, other_above) = _reaches(own), _reaches(other)
    below = _apart(own_below, other_above, correlation)
    above = _apart(own_above, other_below, correlation)
    error = _apart(math.sqrt(_variance(own)), math.sqrt(_variance(other)), correlation)
    dof = float(np.fmin(own.dof, other.dof))
    n, both = min(own.n, other.n), _variance(own) + _variance(other)
    if both > 0:  # as many of each as would give this variance, so that an audit can compare
        n = round(_spread(own, other) ** 2 / both)
    found = Interval(own.value - other.value, variance=error**2, dof=dof, n=n)
    found = _inherit(found.reaching(below, above), own, other)
    if math.isnan(found.half_width) and found.doubt is None:
        return replace(found, doubt=own.doubt or other.doubt or TOO_EARLY)
    return found


def _apart(one: float, other: float, correlation: float) -> float:
    return math.sqrt(one**2 + other**2 - 2 * correlation * one * other)


def correlation_of(own: Floats, other: Floats) -> float:
    """Of two rows of influences; 0 if either is constant."""
    own, other = own - own.mean(), other - other.mean()
    scale = math.sqrt((own * own).sum() * (other * other).sum())
    return float((own * other).sum() / scale) if scale else 0.0


def unvarying(
    own: Interval, other: Interval, n: int, confidence: float, cluster: int = 1, step: float = 0.0
) -> Interval:
    """A difference that was the same in all `n` pairs. Its variance is 0, but it has a width.

    That allows for pairs too rare to have shown, which differ as unrelated ones do, or by the
    smallest `step` between two results. They are taken at most to miss a difference that shows.
    """
    value = own.value - other.value
    if abs(value) <= _rounding(own, other):
        value = 0.0
    size = max(_spread(own, other), step)
    if {own.value, other.value} <= {0, 1}:  # an event that has yet to happen
        size = max(size, 1.0)
    chance = unseen_chance(max(n // cluster, 1), confidence)
    reach = chance * min(size, abs(value) or math.inf)
    found = Interval(value, variance=0.0, n=n, doubt=run_floor(constants.LEAST_UNVARYING, n))
    bound = reach + chance * constants.UNSEEN_SIZE * size if size else math.inf
    return replace(found.reaching(reach, reach), bound=bound)


def is_unvarying(found: Interval) -> bool:
    """Whether `unvarying` made it."""
    return found.variance == 0 and math.isnan(found.dof) and not is_constant(found)


def of_run_percentiles(
    own: Interval, other: Interval, influences: Floats, shifts: Floats | None, confidence: float
) -> Interval:
    """`shifts` are the differences of single results, between which that of percentiles lies."""
    if shifts is not None and np.ptp(shifts) <= _rounding(own, other):
        return unvarying(own, other, len(shifts), confidence)
    found = of_ends(own, other, correlation_of(*influences))
    floor = run_floor(constants.LEAST_RUNS, found.n, routine=True)
    found = replace(found, doubt=gravest(found.doubt, floor))
    if shifts is None or not found.half_width > 0 or _mostly_tied(shifts, _rounding(own, other)):
        return found
    low, high = max(found.low, float(shifts.min())), min(found.high, float(shifts.max()))
    return found.reaching(found.value - low, high - found.value)


def of_steady_percentiles(own: Interval, other: Interval, confidence: float) -> Interval:
    start = math.ceil(CUTS[max(own.pool.cut, other.pool.cut)] * PROFILE)
    batches = []
    for found in (own, other):
        kept = found.slope * found.pool.profiles()[:, start:]
        sums = kept[:, 2:] + kept[:, 1:-1] + kept[:, :-2]
        batches.append((sums - sums.mean(axis=1, keepdims=True)).ravel())
    correlation = correlation_of(*batches)
    shifts = [own.low - other.low, own.value - other.value, own.high - other.high]
    if math.isclose(correlation, 1) and np.ptp(shifts) <= _rounding(own, other):
        return unvarying(own, other, own.n, confidence, CLUSTER)
    return of_ends(own, other, correlation)


def _differing(steps: Floats, rounding: float) -> int:
    return int((np.abs(steps - np.median(steps)) > rounding).sum())


def _mostly_tied(steps: Floats, rounding: float) -> bool:
    return 2 * _differing(steps, rounding) < len(steps)


def _spread(own: Interval, other: Interval) -> float:
    """The standard deviation of the difference of two unrelated runs."""
    return math.sqrt(own.n * _variance(own) + other.n * _variance(other))


def _rounding(own: Interval, other: Interval) -> float:
    of_values = ROUNDING_OF_VALUES * (abs(own.value) + abs(other.value))
    return of_values + ROUNDING_OF_SPREAD * _spread(own, other)


def is_constant(found: Interval) -> bool:
    """Whether the output has had only one value so far."""
    return found.doubt is not None and found.doubt.reason == NOT_VARIED.reason


def _variance(found: Interval) -> float:
    return 0.0 if is_constant(found) else found.variance


def _reaches(found: Interval) -> tuple[float, float]:
    if is_constant(found):
        return 0.0, 0.0
    return found.value - found.low, found.high - found.value


def share_of_error(own: Interval, other: Interval) -> float:
    """How much of the two systems' variance is `own`'s; all of it, if that is not known."""
    both = _variance(own) + _variance(other)
    return _variance(own) / both if both > 0 else 1.0


def may_cancel(own: Interval, other: Interval) -> bool:
    """Whether single results vary so much alike that pairing could remove much of their luck."""
    small, large = sorted(each.n * _variance(each) for each in (own, other))
    return large < ALIKE * small


def saving(own: Interval, other: Interval, difference: Interval) -> float:
    """How many times smaller the variance of a difference is than that of unrelated systems."""
    apart = _variance(own) + _variance(other)
    return apart / difference.variance if difference.variance > 0 else math.nan


def _inherit(found: Interval, own: Interval, other: Interval) -> Interval:
    """A system's floor counts by its share in the difference's error; any other doubt, in full."""
    doubts = [found.doubt]
    uncancelled = 1 / saving(own, other, found)
    for one, two in ((own, other), (other, own)):
        if one.doubt is None or is_constant(one):
            continue
        if not one.doubt.floor:
            doubts.append(one.doubt)
            continue
        growth = one.doubt.growth * share_of_error(one, two) * float(np.fmin(uncancelled, 1.0))
        if growth > 1:
            reason = "a safe interval needs more data of a system with results of this shape"
            doubts.append(Doubt(reason, growth, floor=True, routine=one.doubt.routine))
            found = replace(found, bound=max(found.bound, one.bound))
    if own.doubt is None and other.doubt is None:
        # What `run` would say of each is safe, however rarely the two differ.
        apart = math.hypot(own.half_width, other.half_width)
        found = replace(found, bound=min(found.bound, max(apart, found.half_width)))
    transient = found.transient or own.transient or other.transient
    return replace(found, doubt=gravest(*doubts), transient=transient)


def gravest(*doubts: Doubt | None) -> Doubt | None:
    """The doubt that weighs most: a lasting one, then any but a floor, then the furthest off."""

    def gravity(doubt: Doubt) -> tuple[bool, bool, float]:
        return doubt.lasting, not doubt.floor, doubt.growth

    known = [doubt for doubt in doubts if doubt]
    worst = max(known, key=gravity, default=None)
    if worst and worst.routine and not all(doubt.routine for doubt in known):
        return replace(worst, routine=False)
    return worst
