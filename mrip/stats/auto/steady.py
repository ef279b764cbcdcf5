"""`auto` for steady-state means, variances, probabilities and percentiles."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mrip.stats.auto.ladder import CUTS, DOFS, MIN_CELLS, OWN, SPREAD, VARIANCES, Ladder, cut_cells
from mrip.stats.auto.pool import Pool
from mrip.stats.auto.shape import shape_of
from mrip.stats.combine import (
    TOO_EARLY,
    Interval,
    Local,
    Reading,
    combine,
    interval,
    sound,
    t_quantile,
)
from mrip.stats.method import Method, StreamMethod
from mrip.stats.series import Floats, Series
from mrip.stats.sketch import STRATA, Sketches, quantiles, strata

SMOOTH = 30  # a second half worth fewer independent observations may be a running statistic
# On a percentile's variance. Sketches round the interval's ends by about 7% of its half-width,
# and a run tends to stop when they were rounded inwards.
ROUNDING_MARGIN = 1.15


@dataclass(frozen=True)
class Auto(Method):
    """Guarded overlapping batch means: the default, and the one to publish."""

    name = "auto"
    statistics = ("mean", "variance", "probability", "percentile")

    statistic: str = "mean"
    cutting: bool = True  # False when the user chose the warm-up

    def _read(self, series: Series) -> Reading:
        variance = self.statistic == "variance"
        if len(series) < MIN_CELLS:
            value = series.variance if variance else series.mean
            return Reading([Local(value, np.nan, 1.0, series.n, series.weight)])
        means = Ladder(series)
        flat = series.means[-1] == series.means[len(series) // 2]
        smooth = flat or means.spread[-1] <= SMOOTH * means.variance[OWN, -1]
        shape = shape_of(series, smooth) if self.statistic != "probability" else ""
        return (_variances(series, means) if variance else means).reading(shape)

    def _pool(self, readings: Sequence[Reading], confidence: float) -> Interval:
        if not all(reading.diagnostics for reading in readings):
            return _too_early(readings)
        judged = Pool(readings, cutting=self.cutting).judge(self.statistic)
        found = interval(judged.pooled, confidence, judged.doubt())
        return replace(clip(found, self.statistic), shortest=judged.shortest)

    def _accepts(self, reading: Reading) -> bool:
        return _ladder_shaped(reading)


def _ladder_shaped(reading: Reading) -> bool:
    if not reading.diagnostics:
        return len(reading.estimates) <= 1
    return (
        len(reading.estimates) == len(CUTS)
        and sound(reading.diagnostics, len(CUTS), SPREAD + 1)
        and all(local.variance >= 0 and local.weight > 0 for local in reading.estimates)
        and all(
            min(*row[VARIANCES], row[SPREAD]) >= 0 < min(row[DOFS]) for row in reading.diagnostics
        )
    )


def _variances(series: Series, means: Ladder) -> Ladder:
    """The variance as the mean of squared deviations."""
    calm = np.argmax(means.spread <= 2 * means.spread[-1])  # the first cut past any transient
    ladder = Ladder(series.deviations(float(means.value[calm])))
    # Deviations from the sample mean fall short by the variance of that mean.
    ladder.value = means.spread + means.variance[-1]
    # Cells hold no fourth moment, so the output's own effective sample size stands in.
    known = means.variance[-1] > 0
    ladder.spread = means.spread * ladder.variance[-1] / np.where(known, means.variance[-1], np.inf)
    return ladder


def clip(found: Interval, statistic: str) -> Interval:
    """Keep an interval inside the values that its statistic can take."""
    if statistic == "mean":
        return found
    high = min(found.high, 1.0) if statistic == "probability" else found.high
    return replace(found, low=max(found.low, 0.0), high=high)


def _too_early(readings: Sequence[Reading]) -> Interval:
    parts = [reading.estimates[0] for reading in readings if reading.estimates]
    if not parts:
        return Interval(doubt=TOO_EARLY, shortest=np.inf)
    pooled = combine(parts)
    return Interval(pooled.value, n=pooled.n, doubt=TOO_EARLY, shortest=np.inf)


@dataclass(frozen=True)
class AutoPercentile(StreamMethod):
    """Judge the share of observations below the percentile, then map its interval back."""

    name = "auto"
    weighted = True

    p: float
    cutting: bool = True

    def start(self, statistic: str) -> "_Percentile":
        return _Percentile(self.p)

    def _accepts(self, reading: Reading) -> bool:
        rows = len(reading.diagnostics)
        return _ladder_shaped(reading) and sound(reading.sketches, rows, 2 * STRATA)

    def _pool(self, readings: Sequence[Reading], confidence: float) -> Interval:
        if not all(reading.diagnostics for reading in readings):
            return _too_early(readings)
        p, pool = self.p, Pool(readings, cutting=self.cutting)
        sketches = np.array([reading.sketches[pool.cut] for reading in readings])
        (value,) = quantiles(sketches, pool.shares, p, [p])
        sides = [((sketches <= value) * strata(p)[1]), ((sketches < value) * strata(p)[1])]
        below = min((side.sum(axis=1) for side in sides), key=lambda s: _miss(s.mean(), p))
        judged = pool.judge("probability", below)
        share = judged.pooled
        doubt = judged.doubt()
        if not share.variance > 0:
            return Interval(value, n=share.n, doubt=doubt, shortest=np.inf)
        t = t_quantile(confidence, share.dof)
        reach = t * (ROUNDING_MARGIN * share.variance) ** 0.5
        low, high = quantiles(sketches, pool.shares, p, [p - reach, p + reach])
        half = (high - low) / 2
        variance = (half / t) ** 2
        return Interval(
            value, low, high, half, variance, share.dof, share.n, doubt, judged.shortest
        )


def _miss(share: float, p: float) -> float:
    """Ranks the two sides of an atom: the nearer to p is in doubt, unless nothing lies beyond."""
    return abs(share - p) + (not 1e-12 < share < 1 - 1e-12)


class _Percentile(Sketches):
    def read(self) -> Reading:
        if len(self) < MIN_CELLS:
            value = self._own(self.after([0])[0])
            return Reading([Local(value, np.nan, 1.0, self.n)])
        sketches = self.after(cut_cells(len(self)).tolist())
        sides = [
            self.below(self._own(sketches[3]), strictly=strictly) for strictly in (False, True)
        ]
        below = min(sides, key=lambda side: _miss(side.mean, self.p))
        return Ladder(below).reading(sketches=sketches)

    def _own(self, sketch: Floats) -> float:
        return float(sketch[len(sketch) // 2])
