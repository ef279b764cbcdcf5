"""A band that holds a whole curve: `auto`'s interval at each step, at a raised confidence."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from mrip.stats.auto import constants
from mrip.stats.auto.audit import refutation
from mrip.stats.auto.runs import is_skewed, least_runs, run_floor, understating, unseen_chance
from mrip.stats.combine import LARGEST_SKEW, Doubt, Interval, widened
from mrip.stats.curves.steps import Steps
from mrip.stats.curves.together import bundled, confidence_of_each
from mrip.stats.statistics.base import Statistic
from mrip.stats.summaries.cells import Floats

# A step is *rare* if its variance rests on fewer runs than this, and on under this share of all.
RARE_RUNS, RARE_SHARE = 10, 1 / 6
LONGEST_REACH = 30  # standard errors; so few runs would give a band that hides its curve
USUAL_SKEW = 2 * math.sqrt(6)  # over the root of the runs: two errors of a normal sample's skew
ROUNDING = 1e-12  # of a step's value; a smaller spread is only that of the arithmetic


@dataclass(frozen=True)
class Band:
    """Each array has an entry for each step, which is NaN where nothing is known."""

    value: Floats
    low: Floats
    high: Floats
    variance: Floats
    counts: Floats
    least: Floats  # the runs that the step's interval needs, to be safe
    unseen: Floats  # how far results that have not shown yet could move the step
    finest: np.ndarray | None = None  # where results are so coarse that it cannot be narrower

    @property
    def half_width(self) -> Floats:
        return (self.high - self.low) / 2

    @property
    def varies(self) -> bool:
        return bool((self.variance > 0).any())

    @property
    def peak(self) -> int:
        """The step at which the curve is largest in size."""
        known = np.isfinite(self.half_width)
        sizes = np.where(known | ~known.any(), np.abs(self.value), np.nan)
        return int(np.nan_to_num(sizes, nan=-1.0).argmax())

    def at(self, step: int) -> Interval:
        arrays = self.value, self.low, self.high, self.half_width, self.variance
        value, low, high, half, variance = (float(each[step]) for each in arrays)
        count = int(self.counts[step])
        return Interval(value, low, high, half, variance, count - 1, count)

    def within(self, lowest: float, highest: float) -> "Band":
        return replace(self, low=np.maximum(self.low, lowest), high=np.minimum(self.high, highest))

    def floor(self, wanted: float, runs: int, count_given: bool) -> Doubt | None:
        """A step that unseen results could not move by the precision wanted needs no floor."""
        bound = self.half_width + self.unseen
        matters = bound > wanted
        growth = self.least / np.maximum(self.counts, 1)
        if count_given:  # it only warns, and one of many steps looks skewed by chance
            wide = self.half_width >= np.nanmax(self.half_width) / 2
            return run_floor(runs * float(np.median(growth[wide])), runs)
        if wanted:
            growth = np.minimum(growth, bound / wanted)
        least = runs * float(growth[matters].max(initial=0.0))
        # Among many steps, some look skewed by chance.
        is_routine = np.median(self.least) < least_runs(USUAL_SKEW / math.sqrt(runs))
        return run_floor(max(least, constants.LEAST_RUNS), runs, bool(is_routine))


def smooth_band(
    parts: Iterable[Steps], statistic: Statistic, confidence: float, count_given: bool
) -> Band:
    """`parts` are consecutive stretches of the curve, which keep the memory small."""
    from scipy import special

    shapes, bundles = [], []
    for steps in parts:
        runs = len(steps.influences)
        centred = steps.influences - steps.influences.mean(axis=0)
        centred[:, np.ptp(centred, axis=0) <= ROUNDING * np.abs(steps.values)] = 0.0
        shapes.append(np.array([steps.values, steps.counts, *_shape(centred)]))
        bundles.append(bundled(centred))
    value, counts, second, skew, kurtosis, ranges = np.hstack(shapes)
    each = confidence_of_each(np.hstack(bundles), confidence)

    dof = np.where(counts > 1, counts - 1, np.nan)
    variance = second / runs * counts / dof
    skew = skew * np.sqrt(counts / runs)  # among the runs that have the step
    least = least_runs(skew)
    lean = skew / np.sqrt(np.maximum(counts, 1)) * understating(counts, least)
    if count_given:
        skewed = (counts > 2) & is_skewed(skew, np.maximum(counts, 3))
        lean = np.where(skewed, lean, 0.0)
        least = np.where(skewed, constants.COCHRAN * skew**2, 0.0)
    if statistic.of_squares:  # their skew hides, so it is taken to be at least that of normal ones
        least = np.maximum(least, statistic.least_events * (kurtosis > 0))
        lean = np.maximum(lean, np.sqrt(8 / np.maximum(counts, 1)))
    t = special.stdtrit(dof, (1 + each) / 2)
    t[t > LONGEST_REACH] = np.nan
    error = np.sqrt(variance * (1.0 if count_given else constants.MARGIN))
    below = widened(t, np.clip(-lean, 0.0, LARGEST_SKEW)) * error
    above = widened(t, np.clip(lean, 0.0, LARGEST_SKEW)) * error

    # Where few runs differ, or none, the band allows for results like those nearby.
    chance = unseen_chance(runs, each)
    is_rare = (kurtosis == 0) | ((kurtosis > runs / RARE_RUNS) & (kurtosis > 1 / RARE_SHARE))
    allowance = chance * _nearby(ranges, is_rare)
    below = np.maximum(below, np.where(skew <= 0, allowance, 0.0))
    above = np.maximum(above, np.where(skew >= 0, allowance, 0.0))
    unseen = chance * constants.UNSEEN_SIZE * ranges
    return Band(value, value - below, value + above, variance, counts, least, unseen)


def band_refutation(answer: Band, later: Band, places: np.ndarray, complete: bool) -> str:
    """Why the audit must withdraw `answer`, if it must. Its steps are at `places` in `later`."""
    value = later.value[places]
    suspects = np.flatnonzero((value < answer.low) | (value > answer.high)).tolist()
    pairs = ((answer.at(step), later.at(places[step])) for step in suspects)
    reasons = (refutation(then, now, 0.0, complete) for then, now in pairs)
    if reason := next(filter(None, reasons), ""):
        return reason
    then, now = (np.nan_to_num(each.variance * each.counts).max() for each in (answer, later))
    return "varied far more than at first" if now > constants.REFUTING_VARIANCE * then > 0 else ""


def _shape(centred: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """By step: the variance, the skew, the kurtosis and the range; all 0 if it is constant."""
    squares = centred * centred
    second = squares.mean(axis=0)
    scale = np.where(second > 0, second, math.inf)
    squares /= scale
    skew = np.einsum("rs,rs->s", squares, centred) / np.sqrt(scale) / len(centred)
    kurtosis = np.einsum("rs,rs->s", squares, squares) / len(centred)
    return second, skew, kurtosis, np.ptp(centred, axis=0)


def _nearby(ranges: Floats, is_rare: np.ndarray) -> Floats:
    """For each stretch of rare steps, the largest range in it and beside it; elsewhere 0."""
    sizes = np.zeros(len(ranges))
    edges = np.flatnonzero(np.diff(is_rare, prepend=False, append=False))
    for start, stop in edges.reshape(-1, 2).tolist():
        sizes[start:stop] = ranges[max(start - 1, 0) : stop + 1].max()
    return sizes
