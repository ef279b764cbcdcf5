"""Summarises outputs for a `Report`: those of one replication, or of all terminating runs."""

import hashlib
import math
from collections.abc import Callable, Container

import numpy as np

from mrip.errors import ModelError, UsageError
from mrip.protocol.messages import INFINITE, RISING, Output
from mrip.stats.auto.cycle import cycle_length
from mrip.stats.combine import Reading
from mrip.stats.method import StreamMethod, label
from mrip.stats.procedures import Procedures
from mrip.stats.shares import ShareSigns
from mrip.stats.summaries.cells import Floats, Series, Summary
from mrip.stats.summaries.chunks import Chunks
from mrip.stats.track import Track
from mrip.stats.values import check_finite, is_infinite

RICH = 16  # with fewer changes than this, two replications could be equal by chance
SETTLED_CELLS = 512  # with this many cells, what happens only in the first 1/64 is a transient
PROFILE_POINTS = 48  # in the picture of a replication's start
LEAST_RISES = 100  # without a fall, before an output is taken for a clock


IsSpare = Callable[[str], bool]  # whether an output may be set aside


class Channel:
    """One output, or the totals of one estimate: its summary, and a track for each estimate."""

    def __init__(
        self, name: str, procedures: Procedures, rows: int, detailed: bool, is_spare: IsSpare
    ) -> None:
        self.count = 0
        self._is_spare, self._infinite = is_spare, False
        self._rises: int | None = 0  # None once it has fallen
        self._last = -math.inf
        self._share_signs = ShareSigns()
        self._name, self._detailed = name, detailed
        self._recording = False
        targets = procedures.targets(name)
        self._outputs = {name, *(target.output for target in targets if target.pooled)}
        self._summary = None if any(t.of_totals for t in targets) else Chunks(Summary())
        for method in (procedures[target].method for target in targets):
            if rows > 1 and isinstance(method, StreamMethod) and not method.weighted:
                raise UsageError(cannot_weight(label(method), name))
        self._tracks = {target.key: Track(procedures[target]) for target in targets}
        self._active = [track for track in self._tracks.values() if not track.passive]

    def add(self, block: Floats, keep: bool, position: float | None) -> None:
        before = self.count
        self.count += block.shape[1]
        if not self._tracks or self._infinite:
            return
        try:
            check_finite(self._name, block[0], before)
        except ModelError:
            if not (is_infinite(block[0]) and self._is_spare(self._name)):
                raise
            self._infinite = True
            return
        if self._rises is not None and block.size:
            steps = np.diff(block[0], prepend=self._last)
            self._rises = None if (steps < 0).any() else self._rises + int((steps > 0).sum())
            self._last = block[0, -1]
        if self._summary:
            self._share_signs.add(block[0])
        if self._summary is None:
            check_finite(self._name, block[1], before)
        if not (keep and block.size):
            return
        self._recording = True
        if self._summary:
            self._summary.add(block)
        if position is not None:
            weights = block[1] if len(block) > 1 else np.ones(block.shape[1])
            block = np.array([block[0], weights, np.full(block.shape[1], position)])
        for track in self._active:
            track.add(block)

    def report(self, booleans: Container[str]) -> Output:
        if self._infinite or not self._recording:
            nothing = {key: Reading([]) for key in self._tracks}
            return Output(self.count, nothing, aside=INFINITE if self._infinite else "")
        series = self._summary.state().series() if self._summary else None
        readings = {key: track.read(series) for key, track in self._tracks.items()}
        low, high = self._share_signs.ends(any(name in booleans for name in self._outputs))
        if series is None:
            return Output(self.count, readings, at_least_0=low, at_most_1=high)
        profile, cycle = [], 0.0
        if self._detailed:
            profile, cycle = _profile(series, self.count - series.n), cycle_length(series)
        if (self._rises or 0) >= LEAST_RISES and self._is_spare(self._name):
            return Output(self.count, readings, profile=profile, aside=RISING)
        signature, constant = _signature(series), _constant(series)
        return Output(self.count, readings, signature, constant, profile, cycle, "", low, high)


def cannot_weight(method: str, name: str) -> str:
    return f"method {method!r} cannot weight {name!r} by time; use 'auto'"


def _profile(series: Series, before: int) -> list[list[float]]:
    """Ends and means of segments that grow geometrically, so that the start shows in detail."""
    powers = [k / (PROFILE_POINTS - 1) for k in range(PROFILE_POINTS)]
    ends = np.array(sorted({round(len(series) ** power) for power in powers}))
    starts = np.append(0, ends[:-1])
    sums = np.add.reduceat([series.weights * series.means, series.weights], starts, axis=1)
    return [(before + ends * float(series.size)).tolist(), (sums[0] / sums[1]).tolist()]


def _signature(series: Series) -> int:
    if np.count_nonzero(series.means[1:] != series.means[:-1]) < RICH:
        return 0
    return int.from_bytes(hashlib.blake2b(series.means.tobytes(), digest_size=7).digest(), "big")


def _constant(series: Series) -> float | None:
    start = len(series) // 64 if len(series) >= SETTLED_CELLS else 0
    if series.squares[start:].any() or (series.means[start:] != series.means[-1]).any():
        return None
    return float(series.means[-1])


class Outputs:
    """The channels by name. With `detailed`, reports hold what pictures and hints need."""

    def __init__(self, procedures: Procedures, *, detailed: bool) -> None:
        self._procedures, self._detailed = procedures, detailed
        self._channels: dict[str, Channel] = {}
        self.busiest = 0
        self.is_spare: IsSpare = lambda name: False

    def count(self, name: str) -> int:
        return self._channels[name].count if name in self._channels else 0

    def add(
        self, name: str, block: Floats, keep: bool = True, position: float | None = None
    ) -> None:
        """Without `keep`, only count the block. `position` is its place in cycles of time."""
        if name not in self._channels:
            self._channels[name] = Channel(
                name, self._procedures, len(block), self._detailed, self.is_spare
            )
        channel = self._channels[name]
        channel.add(block, keep, position)
        if channel.count > self.busiest:
            self.busiest = channel.count

    def report(self, booleans: Container[str] = ()) -> dict[str, Output]:
        """`booleans` are the outputs that the model gave as True and False."""
        return {name: channel.report(booleans) for name, channel in self._channels.items()}
