"""`auto` for a steady-state ratio, and for any statistic over whole cycles.

Both are a total y over a total x, kept cell by cell. The ratio's error is that of the mean of
y − ratio·x, so that series goes to the ordinary ladder, less the pattern of the cycle.
"""

from dataclasses import dataclass

import numpy as np

from mrip.stats.auto.ladder import BATCHES, CUTS, MIN_CELLS, OWN, Ladder, cut_cells
from mrip.stats.auto.steady import Auto, AutoPercentile, centre_of
from mrip.stats.combine import LocalEstimate, Reading
from mrip.stats.method import Accumulator, StreamMethod
from mrip.stats.statistics.base import Statistic
from mrip.stats.summaries.cells import Floats, Series
from mrip.stats.summaries.cycles import FINEST, CellSketches, CellSums
from mrip.stats.summaries.sketches import miss, mixtures, strata

LEAST_CYCLES = 3  # one to drop, and two to tell the cycle from the noise


@dataclass(frozen=True)
class Cycle:
    """The length of an output's cycle: in observations, or None if positions come with them."""

    observations: int | None

    @property
    def finest(self) -> float:
        """The shortest cell that is sure to hold an observation."""
        if self.observations is None:
            return FINEST
        return max(FINEST, 2.0 ** -(self.observations.bit_length() - 1))


NO_CYCLE = Cycle(1)


@dataclass(frozen=True)
class AutoTotals(Auto, StreamMethod):
    """`Auto` on sums by cell, which ratios and whole cycles need."""

    weighted = True

    cycle: Cycle = NO_CYCLE

    def start(self, statistic: Statistic) -> Accumulator:
        if statistic.estimated_as == "ratio":
            return _Ratio(self.cycle)
        return _Moments(self.cycle, statistic.of_squares)


@dataclass(frozen=True)
class AutoCyclicPercentile(AutoPercentile):
    """`AutoPercentile` over whole cycles."""

    cycle: Cycle = NO_CYCLE

    def start(self, statistic: Statistic) -> Accumulator:
        return _CyclicPercentile(self.cycle, self.p)


class _Positioned:
    """Gives each observation its position in cycles."""

    def __init__(self, cycle: Cycle) -> None:
        self._cycle = cycle
        self._count = 0

    def _positions(self, length: int, given: Floats | None) -> Floats:
        self._count += length
        if given is not None:
            return given
        assert self._cycle.observations
        return np.arange(self._count - length, self._count) / self._cycle.observations


class _Ratio(_Positioned):
    """Sums of numerators, denominators and their products, by cell."""

    def __init__(self, cycle: Cycle) -> None:
        super().__init__(cycle)
        self._cells = CellSums(5, cycle.finest)

    def add(self, y: Floats, x: Floats | None = None, positions: Floats | None = None) -> None:
        assert x is not None
        self._cells.add([y, x, y * y, x * y, x * x], self._positions(len(y), positions))

    def read(self) -> Reading:
        counts, y, x, yy, xy, xx = self._cells.sums[:, : self._cells.whole_cells]
        late = slice(len(x) // 2, None)
        if not x.sum() * x[late].sum() > 0:
            return Reading([], shape=NO_DENOMINATOR if len(x) >= MIN_CELLS else "")
        if x.sum() < 0:
            y, x = -y, -x
        ratio, n = y[late].sum() / x[late].sum(), counts[late].sum()
        residual = (yy - 2 * ratio * xy + ratio**2 * xx)[late].sum() / n
        spread = max(residual, 0.0) / (x[late].sum() / n) ** 2
        return read_totals(y, x, counts, spread, self._cells.phases)


NO_DENOMINATOR = "its denominator is zero, or too near zero for a ratio"


class _Moments(_Positioned):
    """Sums of the powers of the observations, by cell."""

    def __init__(self, cycle: Cycle, of_squares: bool) -> None:
        super().__init__(cycle)
        self._of_squares = of_squares
        self._cells = CellSums(5, cycle.finest)
        self._shift: float | None = None  # keeps the digits when the mean is large

    def add(
        self, values: Floats, weights: Floats | None = None, positions: Floats | None = None
    ) -> None:
        if self._shift is None:
            self._shift = float(values[-1])
        shifted = values - self._shift
        terms = [np.ones(len(values)) if weights is None else weights]
        for _ in range(4):
            terms.append(terms[-1] * shifted)
        self._cells.add(terms, self._positions(len(values), positions))

    def read(self) -> Reading:
        counts, weights, *powers = self._cells.sums[:, : self._cells.whole_cells]
        if not weights.any():
            return Reading([])
        phases = self._cells.phases
        late = slice(len(weights) // phases // 2 * phases, None)
        weight = weights[late].sum() or 1.0
        m1, m2, m3, m4 = (power[late].sum() / weight for power in powers)
        variance = max(m2 - m1 * m1, 0.0)
        if not self._of_squares:
            return read_totals(powers[0], weights, counts, variance, phases, self._shift or 0.0)
        squares = powers[1] - 2 * m1 * powers[0] + m1 * m1 * weights
        fourth = m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4
        return read_totals(squares, weights, counts, max(fourth - variance**2, 0.0), phases)


class _CyclicPercentile(_Positioned):
    """A sketch for each cell of the cycle."""

    def __init__(self, cycle: Cycle, p: float) -> None:
        super().__init__(cycle)
        self._p = p
        self._cells = CellSketches(p, cycle.finest)

    def add(
        self, values: Floats, weights: Floats | None = None, positions: Floats | None = None
    ) -> None:
        if weights is None:
            weights = np.ones(len(values))
        self._cells.add(values, weights, self._positions(len(values), positions))

    def read(self) -> Reading:
        cells, p = self._cells, self._p
        whole = slice(cells.whole_cells)
        rows, weights = cells.rows[whole], cells.weights[whole]
        cuts = _cuts(len(rows), cells.phases)
        if cuts is None or not weights[cuts[-1] :].any():
            return Reading([])
        kept = np.arange(len(rows)) >= cuts[:, None]
        sketches = mixtures(rows, kept * weights, p)
        own, widths = centre_of(sketches[3]), strata(p)[1]
        sides = [(rows <= own) * widths, (rows < own) * widths]
        below = min(
            (side.sum(axis=1) * weights for side in sides),
            key=lambda side: miss(side.sum() / weights.sum(), p),
        )
        share = below.sum() / weights.sum()
        reading = read_totals(below, weights, cells.counts[whole], share - share**2, cells.phases)
        return Reading(
            reading.estimates, reading.diagnostics, sketches.tolist(), profile=reading.profile
        )


def _cuts(cells: int, phases: int) -> np.ndarray | None:
    """The ladder's cuts, rounded up to whole cycles; None if the run is too short for one."""
    cycles = cells // phases
    if cells < MIN_CELLS or cycles < LEAST_CYCLES:
        return None
    if phases == 1:
        return cut_cells(cells)
    return phases * np.minimum(np.ceil(CUTS * cycles), cycles - 2).astype(np.intp)


def read_totals(
    y: Floats, x: Floats, counts: Floats, spread: float, phases: int, shift: float = 0.0
) -> Reading:
    """The reading of shift + Σy/Σx. `spread` is the variance of one observation."""
    cuts = _cuts(len(x), phases)
    if cuts is None or not all(x[cut:].sum() > 0 for cut in cuts):
        if not x.sum() > 0:
            return Reading([])
        return Reading(
            [LocalEstimate(shift + y.sum() / x.sum(), np.nan, 1.0, int(counts.sum()), x.sum())]
        )
    rungs = {cut: _rung(y[cut:], x[cut:], spread, phases) for cut in set(cuts.tolist())}
    estimates, diagnostics = [], []
    for cut in cuts.tolist():
        local = rungs[cut].estimates[0]
        value, n = shift + y[cut:].sum() / x[cut:].sum(), int(counts[cut:].sum())
        estimates.append(
            LocalEstimate(float(value), local.variance, local.dof, n, float(x[cut:].sum()))
        )
        diagnostics.append(rungs[cut].diagnostics[0])
    return Reading(estimates, diagnostics, profile=rungs[0].profile)


def _rung(y: Floats, x: Floats, spread: float, phases: int) -> Reading:
    """A reading of whole cycles, of which only the first cut counts."""
    residuals = (y - x * (y.sum() / x.sum())) / x.mean()
    if phases == 1:
        ladder = Ladder(Series.of(residuals))
    else:
        cycles = residuals.reshape(-1, phases)
        pattern = cycles.mean(axis=0)
        ladder = Ladder(Series.of((cycles - pattern).ravel()))
        # The pattern took one cycle's worth of the noise with it, where the ladder allows for
        # one batch's worth.
        batch_shares = 1 / BATCHES[:, None]
        left = (1 - np.maximum(1 / len(cycles), batch_shares)) / (1 - batch_shares)
        ladder.variance, ladder.dof = ladder.variance / left, ladder.dof * left
        ladder.third = ladder.third / left**1.5
        ladder.profile = ladder.profile / np.sqrt(left[OWN])
        spread = max(spread - float(pattern.var()), float(ladder.spread[0]))
    ladder.spread = np.full(len(CUTS), spread)
    return ladder.reading()
