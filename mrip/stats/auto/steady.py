"""`auto` for steady-state means, variances, probabilities and percentiles."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mrip.stats.auto import constants
from mrip.stats.auto.ladder import (
    CUTS,
    DOFS,
    MIN_CELLS,
    OWN,
    PROFILE,
    SPREAD,
    VARIANCES,
    Ladder,
    cut_cells,
)
from mrip.stats.auto.pool import Evidence, Pool
from mrip.stats.auto.shape import shape_of
from mrip.stats.combine import (
    TOO_EARLY,
    Interval,
    LocalEstimate,
    Reading,
    combine,
    interval,
    sound,
    t_quantile,
)
from mrip.stats.controls.verdict import controlled
from mrip.stats.method import Accumulator, Method, StreamMethod
from mrip.stats.statistics.base import Statistic
from mrip.stats.statistics.mean import Mean
from mrip.stats.statistics.probability import Probability
from mrip.stats.summaries.cells import Floats, Series
from mrip.stats.summaries.sketches import STRATA, Sketches, miss, quantiles, shares_below

SMOOTH = 30  # a second half worth fewer independent observations may be a running statistic


@dataclass(frozen=True)
class Auto(Method):
    """Guarded overlapping batch means: the default, and the one to publish."""

    name = "auto"
    statistics = ("mean", "variance", "probability", "percentile", "ratio")

    statistic: Statistic = field(default_factory=Mean)
    cutting: bool = True  # False when the user chose the warm-up

    def _read(self, series: Series) -> Reading:
        if len(series) < MIN_CELLS:
            value = series.variance if self.statistic.of_squares else series.mean
            return Reading([LocalEstimate(value, np.nan, 1.0, series.n, series.weight)])
        means = Ladder(series)
        shape = ""
        if not self.statistic.prepares:
            flat = series.means[-1] == series.means[len(series) // 2]
            smooth = flat or means.spread[-1] <= SMOOTH * means.variance[OWN, -1]
            shape = shape_of(series, smooth)
        if self.statistic.of_squares:
            return _variances(series, means).reading(shape)
        return means.reading(shape)

    def _pool(self, readings: Sequence[Reading], confidence: float) -> Interval:
        if not all(reading.diagnostics for reading in readings):
            return _too_early(readings)
        pool = Pool(readings, cutting=self.cutting)
        evidence = pool.judge(self.statistic)
        found = interval(evidence.pooled, confidence, evidence.doubt(), evidence.skew)
        found = with_evidence(found, evidence, pool)
        if not any(reading.controlled for reading in readings):
            return found
        twins = [reading.controlled or reading for reading in readings]
        # The raw output chooses the cut. Without its luck, a fainter start may show too.
        pool = Pool(twins, cutting=self.cutting, least_cut=pool.cut)
        own = pool.judge(Mean())
        adjusted = interval(own.pooled, confidence, own.doubt(counting=False), own.skew)
        return controlled(found, replace(adjusted, pool=pool), evidence.effective)

    def _accepts(self, reading: Reading) -> bool:
        return _ladder_shaped(reading)


def with_evidence(found: Interval, evidence: Evidence, pool: Pool) -> Interval:
    return replace(
        found,
        pool=pool,
        shortest=evidence.shortest,
        trend=evidence.trend,
        transient=tuple(zip(CUTS.tolist(), evidence.transient_z, strict=False)),
    )


def _ladder_shaped(reading: Reading) -> bool:
    if not reading.diagnostics:
        return len(reading.estimates) <= 1
    if reading.profile and not sound([reading.profile], 1, PROFILE):
        return False
    return (
        len(reading.estimates) == len(CUTS)
        and sound(reading.diagnostics, len(CUTS), SPREAD + 1)
        and all(local.variance >= 0 and local.weight > 0 for local in reading.estimates)
        and all(map(_sound_cut, reading.diagnostics))
    )


def _sound_cut(row: list[float]) -> bool:
    return row[SPREAD] >= 0 and min(row[VARIANCES]) >= 0 and min(row[DOFS]) > 0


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

    def start(self, statistic: Statistic) -> Accumulator:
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
        below = shares_below(sketches, pool.shares, value, p)
        evidence = pool.judge(Probability(), below)
        share, doubt = evidence.pooled, evidence.doubt()
        if not share.variance > 0:
            return Interval(value, n=share.n, doubt=doubt, shortest=np.inf)
        share = share._replace(variance=constants.ROUNDING_MARGIN * share.variance)
        found = invert(sketches, pool.shares, p, interval(share, confidence, doubt, evidence.skew))
        variance = (found.half_width / t_quantile(confidence, share.dof)) ** 2
        # Only the slope's sign is known: more observations below it mean a lower percentile.
        found = replace(found, value=value, variance=variance, slope=-1.0)
        return with_evidence(found, evidence, pool)


def invert(sketches: Floats, weights: Floats, p: float, share: Interval) -> Interval:
    """The percentile's interval, from that of the share of observations below it."""
    # If the true share may be higher than it looks, the percentile may be lower.
    ranks = [p - (share.high - share.value), p + (share.value - share.low)]
    low, high = quantiles(sketches, weights, p, ranks)
    return replace(share, low=low, high=high, half_width=(high - low) / 2)


class _Percentile(Sketches):
    """Sketches of one replication, read as the share of observations below the percentile."""

    def read(self) -> Reading:
        if len(self) < MIN_CELLS:
            return Reading([LocalEstimate(centre_of(self.after([0])[0]), np.nan, 1.0, self.n)])
        sketches = self.after(cut_cells(len(self)).tolist())
        own = centre_of(sketches[3])  # past most of any transient
        sides = [self.below(own, strictly=False), self.below(own, strictly=True)]
        below = min(sides, key=lambda side: miss(side.mean, self.p))
        return Ladder(below).reading(sketches=sketches)


def centre_of(sketch: Floats) -> float:
    """The percentile around which a sketch was made."""
    return float(sketch[len(sketch) // 2])
