"""Measures a probe's result against the ordinary ones, for everything that an answer stakes.

The *excess* is how far its influence lies outside their range. Its *score* is that excess over
the bias that would not matter, so an event matters if its chance times its score is over 1.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mrip.analyser.criteria.stakes import Stake
from mrip.analyser.samples.run_data import totals_in
from mrip.analyser.samples.run_sample import RunSample
from mrip.protocol.messages import Probed, Runs
from mrip.settings.plan import in_a_window
from mrip.stats.curves.times import places_in
from mrip.stats.summaries.cells import Floats

# Shares of the leeway. A bias of a sixth costs a 95% interval two points. The ordinary tail of a
# skewed result comes near that, so it applies only *far* out: as far again as the range is wide.
NEGLIGIBLE_IF_FAR, NEGLIGIBLE = 1 / 6, 1 / 3
# What counts as ordinary in a window. While its other draws stay in step, it is so many deviations
# of one observation. Once they have not, it is so many of the whole window.
ONE_DRAWS_DEVIATIONS, WINDOW_DEVIATIONS = 8.0, 3.0
CENTRAL, OUTLYING = 0.8, 3.0  # a result so many widths beyond that share of all is an event
EARLY_MARGIN = 1 / 4  # of the range, on each side; a first look has too few runs to show its ends
STEPS_GAUGED = 512  # of a curve, that are looked at
ROUNDING = 1e-9  # of a value
_INFINITE = 1e100  # stands for an infinite result, and can still be subtracted from
_NO_LEEWAY = 1e-100  # any event matters to an estimate that has never varied

Results = Mapping[int, Probed]  # of one run or window, by system
Influence = Callable[[Runs], Floats]  # of one run: a number, or one for each step of a curve


class Response(NamedTuple):
    """How a stake responds to one probe. Each has an entry for each step, or just one."""

    influence: Floats
    score: Floats  # signed
    is_far: bool


@dataclass(frozen=True)
class Gauge:
    """For one stake."""

    stake: Stake
    deviation: float  # of an ordinary run's influence, or of a window's

    def read(self, moved: Results, natural: Results | None) -> Response:
        """`natural` is the same run without the moves, if that has been made."""
        raise NotImplementedError

    def _response(self, influence: Floats, low: Floats, high: Floats, moved: Results) -> Response:
        stake = self.stake
        influence = np.nan_to_num(influence, nan=0.0, posinf=_INFINITE, neginf=-_INFINITE)
        excess = influence - np.clip(influence, low, high)
        excess *= np.abs(excess) > ROUNDING * _size(stake)
        if stake.side:
            excess *= stake.side * excess > 0
        if _may_be_uncoupled([moved[sample.system] for sample in stake.samples]):
            excess *= 0
        is_far = np.abs(excess) > high - low
        negligible = np.where(is_far, NEGLIGIBLE_IF_FAR, NEGLIGIBLE) * (stake.leeway or _NO_LEEWAY)
        return Response(influence, excess / negligible, bool(is_far.any()))


def _may_be_uncoupled(results: list[Probed]) -> bool:
    """A draw that only one system makes may be one that the other makes on a line of its own."""
    if len({tuple(each.made) for each in results}) == 1:
        return False
    fewer, more = sorted(results, key=lambda each: len(each.made))
    return not _codes(fewer) <= _codes(more)


def _codes(probed: Probed) -> set[str]:
    laws = (site.laws.values() for site in probed.sites if len(site.laws) > 1)
    return {site.code for site in probed.sites} | {code for own in laws for code, _ in own}


def _size(stake: Stake) -> float:
    key = stake.finding.target.key
    values = [
        each.findings()[key].estimate.value for each in stake.samples if key in each.findings()
    ]
    return max(map(abs, np.nan_to_num(values)), default=0.0)


@dataclass(frozen=True)
class RunGauge(Gauge):
    """Against the runs of a terminating model that gave the answer."""

    influences: list[Influence]  # by system
    low: Floats
    high: Floats

    def read(self, moved: Results, natural: Results | None) -> Response:
        low, high = self.low, self.high
        if natural and not any(each.fault for each in natural.values()):
            # A run may have an event by itself, and no move is to be blamed for that.
            own, width = np.nan_to_num(self._influence(natural)), high - low
            low = np.where(own < low - width, own - width, low)
            high = np.where(own > high + width, own + width, high)
        return self._response(self._influence(moved), low, high, moved)

    def _influence(self, results: Results) -> Floats:
        runs = [results[sample.system].runs for sample in self.stake.samples]
        each = [influence(own) for influence, own in zip(self.influences, runs, strict=True) if own]
        return _contrast(each)


def run_gauge(stake: Stake, count: int, without_events: bool, early: bool) -> RunGauge | None:
    """From the first `count` runs. With `without_events`, the outlying ones are not ordinary."""
    influences, tables = [], []
    for sample in stake.samples:
        assert isinstance(sample, RunSample)
        read = _of_curve if stake.finding.curve else _of_number
        with np.errstate(all="ignore"):
            influence, table = read(stake, sample, count)
        influences.append(influence)
        tables.append(table)
    shortest = min(map(len, tables))
    ordinary = np.nan_to_num(_contrast([table[:shortest] for table in tables]))
    if len(ordinary) < 2:
        return None
    if without_events:
        ordinary = _without_outliers(ordinary)
    low, high = ordinary.min(axis=0), ordinary.max(axis=0)
    if early:
        low, high = low - EARLY_MARGIN * (high - low), high + EARLY_MARGIN * (high - low)
    return RunGauge(stake, float(ordinary.std(axis=0).max()), influences, low, high)


def _of_number(stake: Stake, sample: RunSample, count: int) -> tuple[Influence, Floats]:
    """Also gives the influences of the sample's own runs, a row for each."""
    target = stake.finding.target
    totals, slope = sample.natural_totals(target, count), sample.pooled(target).slope
    of_totals = target.statistic.influence_function(totals, slope)

    def presence(others: Floats) -> Floats:
        return target.statistic.terms(others, 0.0)[0]

    if not presence(totals).any():  # then a run that has it at all is the event
        of_totals = presence

    def influence(runs: Runs) -> Floats:
        return of_totals(totals_in(runs, target, sample.is_tallied(target.output)))

    return influence, of_totals(totals)[:, None]


def _of_curve(stake: Stake, sample: RunSample, count: int) -> tuple[Influence, Floats]:
    """That of its values stands for any statistic of a curve."""
    output = stake.finding.target.output
    paths = sample.paths_of(output)
    every = math.ceil(len(paths.x) / STEPS_GAUGED)
    x, table = paths.x[::every], paths.table(paths.x, 0, len(paths.x), count)[:, ::every]
    mean = np.nansum(table, axis=0) / np.isfinite(table).sum(axis=0)

    def influence(runs: Runs) -> Floats:
        (trace,) = runs.curves.get(output, [None])
        if trace is None or not trace.y:
            return np.zeros(len(x))
        y = np.frombuffer(trace.y, "<f8")
        times = np.frombuffer(trace.x, "<f8") if trace.x else np.arange(len(y), dtype=float)
        nearest = places_in(times, x)
        return np.where(np.isclose(times[nearest], x), y[nearest] - mean, 0.0)

    return influence, table - mean


def _without_outliers(ordinary: Floats) -> Floats:
    low, high = np.quantile(
        ordinary[:, 0], [(1 - CENTRAL) / 2, (1 + CENTRAL) / 2], method="nearest"
    )
    reach = OUTLYING * (high - low)
    return ordinary[(ordinary[:, 0] >= low - reach) & (ordinary[:, 0] <= high + reach)]


@dataclass(frozen=True)
class WindowGauge(Gauge):
    """Against the same start of a steady replication, without the moves."""

    length: int

    def read(self, moved: Results, natural: Results | None) -> Response:
        assert natural is not None
        target, each = in_a_window(self.stake.finding.target), []
        for sample in self.stake.samples:
            runs, base = moved[sample.system].runs, natural[sample.system].runs
            assert runs and base
            slope = sample.pooled(self.stake.finding.target).slope
            with np.errstate(all="ignore"):
                influence = target.statistic.influence_function(totals_in(base, target), slope)
                each.append(influence(totals_in(runs, target)))
        systems = [sample.system for sample in self.stake.samples]
        in_step = all(_counts(moved[system]) == _counts(natural[system]) for system in systems)
        of_one = ONE_DRAWS_DEVIATIONS / math.sqrt(self.length)
        noise = np.array([self.deviation * (of_one if in_step else WINDOW_DEVIATIONS)])
        response = self._response(_contrast(each), -noise, noise, moved)
        is_far = abs(response.influence[0]) > 2 * WINDOW_DEVIATIONS * self.deviation
        return response._replace(is_far=bool(is_far and response.is_far))


def window_gauge(stake: Stake, length: int, size: int) -> WindowGauge:
    """For windows of this `length`, where the answer rests on `size` observations."""
    variance = stake.variance if stake.variance > 0 else 0.0
    return WindowGauge(stake, math.sqrt(variance * size / length), length)


def _counts(probed: Probed) -> dict[str, int]:
    return {site.code: site.count for site in probed.sites}


def _contrast(each: list[Floats]) -> Floats:
    return each[0] if len(each) == 1 else each[0] - each[1]
