"""Single observations and short blocks, waiting to become a long block."""

import math
import struct

import numpy as np

from mrip.errors import ModelError, UsageError
from mrip.limits import MOST_STEPS
from mrip.stats.statistics.target import Target
from mrip.stats.summaries.cells import Floats
from mrip.stats.summaries.chunks import CHUNK
from mrip.worker.observing.traces import Path

_NOTHING: Floats = np.empty(0)
_NEARLY = 1e-9  # of a step; 3 × 0.1 is not quite 0.3


class Buffer:
    """Values, and for some outputs a second row that goes with them.

    Short blocks are staged here too, ahead of any values, since a trip through the analysis costs
    more than copying them.
    """

    __slots__ = ("_stage", "block_room", "limit", "second", "staged", "values")

    def __init__(self) -> None:
        self.values: list[float] = []
        self.second: list[float] = []
        self.limit = 1  # it is drained when it holds this many values
        self.block_room = 0  # or when blocks have used up this many places
        self.staged = 0
        self._stage = _NOTHING

    def fits(self, block: Floats) -> bool:
        return 0 < len(block) <= self.block_room and len(block) < CHUNK and not self.values

    def stage(self, block: Floats) -> None:
        start = self.staged
        self.staged += len(block)
        if self.staged > len(self._stage):
            self._stage = np.concatenate([self._stage[:start], np.empty(self.staged)])
        self._stage[start : self.staged] = block
        self.block_room -= len(block)
        if self.limit > self.block_room:
            self.limit = self.block_room

    def drain(self) -> Floats:
        """What it gives is good until the next block is staged."""
        if not self.staged:
            return self._drain_values()
        staged, self.staged = self._stage[None, : self.staged], 0
        return np.concatenate([staged, self._drain_values()], axis=1) if self.values else staged

    def _drain_values(self) -> Floats:
        rows = [self.values, self.second] if self.second else [self.values]
        try:  # thrice as fast as np.array
            packed = b"".join([struct.Struct(f"{len(row)}d").pack(*row) for row in rows])
        except (struct.error, OverflowError):
            raise ModelError("an output is an integer too large to analyse; rescale it") from None
        del self.values[:], self.second[:]
        return np.frombuffer(packed).reshape(len(rows), -1)


class Level(Buffer):
    """Each value with the time for which it held."""

    __slots__ = ("first_time", "level", "since")

    def __init__(self) -> None:
        super().__init__()
        self.level = self.since = self.first_time = math.nan

    def hold_until(self, time: float) -> None:
        if time > self.since:
            self.values.append(self.level)
            self.second.append(time - self.since)
        self.since = time


class ReadLevel(Level):
    """A level that is also read at even times. A change at such a time comes before the reading."""

    __slots__ = ("_every", "_first", "_readings")

    def __init__(self, every: float, start: float) -> None:
        super().__init__()
        self._every, self._first = every, math.ceil(start / every - _NEARLY)
        self._readings: list[float] = []

    def hold_until(self, time: float) -> None:
        self._read(math.ceil(time / self._every - _NEARLY))
        super().hold_until(time)

    def path(self, goes_on: bool) -> Path:
        """At the end of the run. If it `goes_on`, one more reading has its very last value."""
        steps = self.since / self._every
        self._read((math.ceil(steps - _NEARLY) if goes_on else math.floor(steps + _NEARLY)) + 1)
        times = self._every * (self._first + np.arange(len(self._readings), dtype=float))
        return Path(np.array(self._readings, float), times)

    def _read(self, stop: int) -> None:
        """One reading past the limit is enough to have it refused."""
        count = min(stop - self._first, MOST_STEPS + 1)
        if count > len(self._readings):
            self._readings += [self.level] * (count - len(self._readings))


class Pairs(Buffer):
    """Numerators with their denominators, for a ratio or a rate in steady state.

    A ratio gets a pair for each observation of its denominator, with all that the numerator has
    gained since the last. A rate gets one for each observation, with the time since the last.
    """

    __slots__ = ("_gained", "_last_time", "denominator", "key", "numerator")

    def __init__(self, target: Target) -> None:
        super().__init__()
        self.key, self.numerator = target.key, target.output
        self.denominator = target.inputs[1] if len(target.inputs) > 1 else None
        self._gained: float | Floats = 0.0
        self._last_time: float | None = None

    def take(self, name: str, x: float | Floats, now: float) -> Floats | None:
        """Gives a block of pairs, if `x` is a block that completes some."""
        if name == self.numerator:
            if isinstance(self._gained, float) and not self._gained:
                self._gained = x.copy() if isinstance(x, np.ndarray) else float(x)
            else:
                self._gained = _total(self._gained) + _total(x)
        if self.denominator is None:
            return self._pair(self._elapsed(x, now))
        return self._pair(x) if name == self.denominator else None

    def _elapsed(self, x: float | Floats, now: float) -> float | Floats:
        if now == -math.inf:
            raise UsageError(no_clock(self.key))
        if isinstance(x, np.ndarray) and not len(x):
            return x
        elapsed = now - (min(now, 0.0) if self._last_time is None else self._last_time)
        self._last_time = now
        return np.full(len(x), elapsed / len(x)) if isinstance(x, np.ndarray) else elapsed

    def _pair(self, x: float | Floats) -> Floats | None:
        if not isinstance(x, np.ndarray):
            self.values.append(_total(self._gained))
            self.second.append(x)
            self._gained = 0.0
            return None
        if not len(x):
            return None
        gained, self._gained = self._gained, 0.0
        if np.shape(gained) != x.shape:
            gained = np.full(len(x), _total(gained) / len(x))
        return np.array([gained, x])


def _total(x: float | Floats) -> float:
    return float(x.sum()) if isinstance(x, np.ndarray) else float(x)


def no_clock(what: str) -> str:
    return (
        f"{what} needs the simulated time, which the model does not state. "
        "Call rep.observe(name, x, time) or rep.level(name, x, time)."
    )
