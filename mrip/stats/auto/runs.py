"""`auto` for the independent results of a terminating model."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import msgspec

from mrip.stats.auto import constants
from mrip.stats.combine import (
    NOT_VARIED,
    TOO_EARLY,
    Doubt,
    Interval,
    LocalEstimate,
    Reading,
    interval,
    t_quantile,
)
from mrip.stats.method import Accumulator, StreamMethod
from mrip.stats.statistics.base import Statistic
from mrip.stats.summaries.cells import Floats
from mrip.stats.summaries.moments import Moments
from mrip.stats.summaries.order import OrderStatistics, order_interval, ranks

HIGHEST_CONFIDENCE = 1 - 1e-9  # beyond what 50,000 systems that share the error ask for


@dataclass(frozen=True)
class AutoRuns(StreamMethod):
    """Student's interval, corrected for skew and held back until there are enough runs for it.

    A count of runs that was given, and not chosen by their results, gets the textbook interval.
    """

    name = "auto"

    statistic: Statistic
    count_given: bool = False

    def start(self, statistic: Statistic) -> Accumulator:
        return _Results(statistic.of_squares)

    def _pool(self, readings: Sequence[Reading], confidence: float) -> Interval:
        (reading,) = readings
        if not reading.estimates:
            return Interval(doubt=Doubt(reading.shape, 4, True) if reading.shape else TOO_EARLY)
        local = reading.estimates[0]
        if local.n == 1:
            return Interval(local.value, n=1, doubt=TOO_EARLY)
        skew, farthest = reading.diagnostics[0]
        if self.statistic.of_squares:
            local = _with_error_of_the_mean(local, reading.diagnostics[1], confidence)
        found = self.interval_of(local, skew, confidence)
        if self.statistic.of_squares or not farthest:
            return found
        # Whatever the skew, results rarer than any seen can move the mean only so far.
        unseen = unseen_chance(local.n, confidence) * constants.UNSEEN_SIZE * farthest
        return replace(found, bound=found.half_width + unseen)

    def interval_of(self, local: LocalEstimate, skew: float, confidence: float) -> Interval:
        """`skew` is that of one run's result."""
        if not local.variance > 0:
            return interval(local, confidence)
        if self.count_given:
            return interval(local, confidence, self._too_skewed(local, skew))
        least = to_show_skew = least_runs(skew)
        if self.statistic.of_squares:
            to_show_skew = max(least, self._runs_for_squares(local))
            least = max(constants.SHARE_FOR_SQUARES * to_show_skew, constants.LEAST_RUNS)
        padded = local._replace(variance=local.variance * constants.MARGIN)
        skew_of_mean = skew / math.sqrt(local.n) * float(understating(local.n, to_show_skew))
        floor = run_floor(least, local.n, routine=not self._too_skewed(local, skew))
        return interval(padded, confidence, floor, skew_of_mean)

    def _runs_for_squares(self, local: LocalEstimate) -> float:
        """After which a variance's error is near normal. They grow with the kurtosis."""
        return self.statistic.least_events * local.n * local.variance / local.value**2

    def _too_skewed(self, local: LocalEstimate, skew: float) -> Doubt | None:
        """Cochran's rule, for a skew that normal results would seldom show by chance."""
        n = local.n
        if self.statistic.of_squares:
            return run_floor(self._runs_for_squares(local), n)
        return run_floor(constants.COCHRAN * skew**2, n) if is_skewed(skew, n) else None


def _with_error_of_the_mean(
    local: LocalEstimate, of_mean: Sequence[float], confidence: float
) -> LocalEstimate:
    """For a variance. `of_mean` is the mean's own variance, and its covariance with `local`.

    Squares are taken about a mean that is off, which adds the square of that error to their own.
    Where results fall about evenly into two tight groups, they have hardly any other.
    """
    variance, covariance = of_mean
    if not variance > 0:
        return local
    along = abs(covariance) / math.sqrt(variance)  # the standard error that goes with the mean's
    further = t_quantile(confidence, math.inf) * variance
    return local._replace(variance=local.variance + (along + further) ** 2 - along**2)


# These three take numbers, or arrays of them for the steps of a curve.


def least_runs(skew: Any) -> Any:
    """The floor for a mean of results with this skew."""
    return constants.LEAST_RUNS + constants.RUNS_PER_SKEW * skew**2


def understating(n: Any, least: Any) -> Any:
    """By what factor too few runs understate the skew: most of all when their mean is low."""
    return 1 + (constants.UNDERSTATED_SKEW - 1) * (1 - n / least) * (n < least)


def is_skewed(skew: Any, n: Any) -> Any:
    """Whether `n` normal results would seldom show this skew by chance."""
    return abs(skew) > 2 * (6 * (n - 2) / ((n + 1) * (n + 3))) ** 0.5


def unseen_chance(count: int, confidence: float) -> float:
    """The upper limit on the chance of something that `count` independent trials never showed."""
    return -math.expm1(math.log((1 - confidence) / 2) / count)


def run_floor(least: float, n: int, routine: bool = False) -> Doubt | None:
    """The doubt that asks for `least` runs, unless `n` reaches that."""
    if n >= least:
        return None
    reason = f"a safe interval for results of this shape needs about {least:,.0f} runs"
    return Doubt(reason, least / n, floor=True, routine=routine)


class _Results:
    """The moments and the range of the runs' results."""

    def __init__(self, of_squares: bool) -> None:
        self._of_squares = of_squares
        self._moments = Moments(6 if of_squares else 3)
        self._lowest, self._highest = math.inf, -math.inf

    def __deepcopy__(self, memo: object) -> "_Results":
        """Each check makes one, and the general way takes longer than the check."""
        twin = copy.copy(self)
        twin._moments = copy.copy(self._moments)
        return twin

    def add(self, values: Floats, weights: Floats | None = None) -> None:
        self._moments.add(values)
        self._lowest = min(self._lowest, float(values.min()))
        self._highest = max(self._highest, float(values.max()))

    def read(self) -> Reading:
        moments = self._moments
        if moments.n == 1 and not self._of_squares:
            return Reading([LocalEstimate(moments.mean, math.nan, 0, 1)])
        if moments.n < (4 if self._of_squares else 2):
            return Reading([])
        second, span = moments.central(2), self._highest - self._lowest
        if not self._of_squares:
            skew = skewness(moments.central(3), second)
            return Reading([moments.mean_estimate()], [[skew, span]])
        local = moments.variance_estimate()._replace(dof=moments.n - 1)
        fourth = moments.central(4)
        third_of_squares = moments.central(6) - 3 * fourth * second + 2 * second**3
        of_mean = [second / moments.n, moments.central(3) / moments.n]
        return Reading([local], [[skewness(third_of_squares, fourth - second**2), span], of_mean])


def skewness(third: float, second: float) -> float:
    """From central moments."""
    return third / second / math.sqrt(second) if second > 0 else 0.0


@dataclass(frozen=True)
class AutoRunsPercentile(StreamMethod):
    """The order-statistic interval, held back until the tail has enough runs in it."""

    name = "auto"

    p: float
    count_given: bool = False

    def start(self, statistic: Statistic) -> OrderStatistics:
        return _Neighbours(self.p, HIGHEST_CONFIDENCE)

    def _pool(self, readings: Sequence[Reading], confidence: float) -> Interval:
        (reading,) = readings
        if not reading.estimates:
            return Interval(doubt=TOO_EARLY)
        local, (neighbours,) = reading.estimates[0], reading.sketches
        _, first, _ = ranks(local.n, self.p, HIGHEST_CONFIDENCE)
        padded = confidence if self.count_given else _with_margin(confidence)
        _, *ends = ranks(local.n, self.p, min(padded, HIGHEST_CONFIDENCE))
        low, high = (neighbours[rank - first] for rank in ends)
        variance = ((high - low) / 2 / t_quantile(confidence, math.inf)) ** 2
        at_confidence = Reading([local._replace(variance=variance)], [[low, high]])
        if reading.shape:
            return order_interval(at_confidence, NOT_VARIED)
        if self.count_given:
            return order_interval(at_confidence)
        least = max(constants.LEAST_RUNS, constants.LEAST_TAIL_RUNS / min(self.p, 1 - self.p))
        return order_interval(at_confidence, run_floor(least, local.n, routine=True))


def _with_margin(confidence: float) -> float:
    """The level whose interval is wider by the margin for stopping when it happens to be narrow."""
    reach = t_quantile(confidence, math.inf) * math.sqrt(constants.PERCENTILE_MARGIN)
    return math.erf(reach / math.sqrt(2))


class _Neighbours(OrderStatistics):
    """Its reading holds every value within the widest interval, and so serves any confidence."""

    def read(self) -> Reading:
        _, first, last = ranks(self._n, self._p, self._confidence)
        return msgspec.structs.replace(super().read(), sketches=[self.around(first, last)])
