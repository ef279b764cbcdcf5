"""One estimate within one replication: warm-up removal in front of a method."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import msgspec
import numpy as np

from mrip.stats.combine import HUGE, Doubt, Interval, Reading, sound
from mrip.stats.method import Accumulator, Method, StreamMethod
from mrip.stats.statistics.base import Statistic
from mrip.stats.summaries.cells import Floats, Series, Summary
from mrip.stats.summaries.chunks import Chunks
from mrip.stats.warmup import Warmup
from mrip.stats.warmup.count import Count
from mrip.stats.warmup.gate import Gate
from mrip.stats.warmup.mser import Mser5Cut

PROFILE = 250  # points of the series that pooled MSER-5 averages in a live experiment
POOLED_CUTS = (0, 5, 10, 15, 20, 30, 40, 55, 70, 95, 125)

NO_CUT = "the warm-up rule has not found the end of the transient"


@dataclass(frozen=True)
class Procedure:
    """A method with its warm-up rule, for one statistic."""

    method: Method
    rule: Warmup
    statistic: Statistic
    exact: bool = False  # keep every observation, and compute just what the paper defines

    @property
    def pooled_cut(self) -> bool:
        return isinstance(self.rule, Mser5Cut) and self.rule.pooled

    def pool(self, readings: Sequence[Reading], confidence: float) -> Interval:
        """One interval from every replication's reading."""
        if self.pooled_cut:
            readings = self._choose_cut(readings)
        found = self.method._pool(readings, confidence)
        # A replication that has no estimate may say why.
        obstacles = [
            reading.shape for reading in readings if reading.shape and not reading.estimates
        ]
        if obstacles and not found.n:
            growth = 1.1 if obstacles[0] == NO_CUT else 4.0  # Hoad and Robinson ask for 10% more
            return replace(found, doubt=Doubt(obstacles[0], growth, lasting=True))
        return found

    def accepts(self, reading: Reading, count: int) -> bool:
        """Whether `reading` is one that `count` observations could give."""
        if self.pooled_cut and reading.alternatives:
            shaped = len(reading.alternatives) == len(POOLED_CUTS)
            shaped &= sound(reading.diagnostics, 1, PROFILE)
            return shaped and all(self._accepts(each, count) for each in reading.alternatives)
        # It may reach to the end of a block that the checkpoint has cut.
        twin = reading.controlled
        sound_twin = twin is None or bool(twin.diagnostics and self._accepts(twin, 2**62))
        return sound_twin and self._accepts(reading, count)

    def _accepts(self, reading: Reading, count: int) -> bool:
        return (
            0 <= reading.unused <= count
            and all(
                0 < n <= count
                and dof > 0
                and not variance < 0
                and 0 <= weight < HUGE
                and abs(value) + abs(offset) < HUGE
                and not variance > HUGE
                for value, variance, dof, n, weight, offset in reading.estimates
            )
            and self.method._accepts(reading)
        )

    def _choose_cut(self, readings: Sequence[Reading]) -> Sequence[Reading]:
        if not all(reading.alternatives for reading in readings):
            return [Reading([])]
        cut = self.rule.cut(Series.of(np.mean([r.diagnostics[0] for r in readings], axis=0)))
        if cut is None:
            return [Reading([], shape=NO_CUT)]
        rung = int(np.searchsorted(POOLED_CUTS, cut))
        return [reading.alternatives[rung] for reading in readings]


class Track:
    """Carries out a procedure on one replication's output."""

    def __init__(self, procedure: Procedure) -> None:
        self._procedure = procedure
        method, rule = procedure.method, procedure.rule
        streaming = isinstance(method, StreamMethod)
        self._revised = rule.revisable and not streaming and not procedure.statistic.prepares
        self._gate = Gate(Count(0) if self._revised else rule, exact=procedure.exact)
        self._kept: list[Floats] | None = [] if procedure.exact and not streaming else None
        self._chunks: Chunks[Accumulator | Summary] = Chunks(Summary())
        if isinstance(method, StreamMethod):
            self._chunks = Chunks(method.start(procedure.statistic), method.chunk)
        self._n = 0
        # Such a track would only repeat the summary that its output keeps anyway.
        admits_all = self._revised or rule == Count(0)
        needs_own_data = streaming or procedure.exact or procedure.statistic.prepares
        self.passive = admits_all and not needs_own_data

    def add(self, block: Floats) -> None:
        self._keep(self._gate.admit(block))

    def read(self, whole: Series | None) -> Reading:
        """The reading now. `whole` summarises the output from its very start."""
        if self.passive:
            assert whole is not None
            return self._read_cells(whole)
        self._keep(self._gate.ask())
        if not self._n:
            return Reading([], shape="" if self._gate.open else NO_CUT)
        if self._kept is not None:
            return self._read_cells(Series.of(*np.concatenate(self._kept, axis=1)))
        state = self._chunks.state()
        if isinstance(state, Summary):
            return self._read_cells(state.series())
        reading = state.read()
        used = reading.estimates[0].n if reading.estimates else 0
        return msgspec.structs.replace(reading, unused=self._n - used)

    def _keep(self, block: Floats) -> None:
        if not block.size:
            return
        self._n += block.shape[1]
        block = self._procedure.statistic.prepare(block)
        if self._kept is not None:
            self._kept.append(block.copy())
        else:
            self._chunks.add(block)

    def _read_cells(self, series: Series) -> Reading:
        if self._procedure.pooled_cut:
            return self._read_ladder(series)
        cut = self._procedure.rule.cut(series) if self._revised else 0
        return Reading([], shape=NO_CUT) if cut is None else self._read_after(series, cut)

    def _read_after(self, series: Series, cut: int) -> Reading:
        kept = series.after(cut) if cut else series
        return self._procedure.method._read(kept) if kept.n else Reading([])

    def _read_ladder(self, series: Series) -> Reading:
        if len(series) < PROFILE:
            return Reading([])
        edges = np.arange(PROFILE + 1) * len(series) // PROFILE
        profile = np.add.reduceat(series.values, edges[:-1]) / np.diff(edges)
        rungs = [self._read_after(series, int(edges[cut]) * series.size) for cut in POOLED_CUTS]
        return Reading([], [profile.tolist()], alternatives=rungs)
