"""The `rep` that a model is given."""

import math
import struct
from collections.abc import Iterator, Mapping
from typing import Any, Protocol

import numpy as np

from mrip.core.border import check_name, numbers
from mrip.core.options import Options
from mrip.core.outputs import Blocks
from mrip.core.protocol import Aside
from mrip.errors import ModelError, UsageError
from mrip.stats.series import Floats

_SCALARS = frozenset({float, int, bool, np.float64, np.float32, np.int64, np.int32, np.bool_})
CLOCKLESS = 10_000  # observations after which a model that states no time never will


class Sink(Protocol):
    """Where a replication's observations go."""

    aside: Aside | None

    @property
    def count(self) -> int:
        """Observations so far, of the busiest output."""

    def record(self, blocks: Blocks, keep: bool) -> None:
        """Take blocks that cover one stretch of the run; without `keep`, only count them."""

    def room(self, name: str) -> int:
        """How many single observations of this output may wait in a buffer."""


class OutOfTime(BaseException):
    """The budget of simulated time is spent. No `except Exception` in a model catches it."""


class _Inlet:
    """Single observations of one output, waiting to become a block."""

    __slots__ = ("level", "limit", "since", "spans", "values")

    def __init__(self) -> None:
        self.values: list[float] = []
        self.spans: list[float] = []
        self.limit = 1
        self.level = self.since = math.nan

    def hold_until(self, time: float) -> None:
        if time > self.since:
            self.values.append(self.level)
            self.spans.append(time - self.since)
        self.since = time

    def drain(self) -> Floats:
        rows = [self.values, self.spans] if self.spans else [self.values]
        try:  # thrice as fast as np.array
            packed = b"".join([struct.Struct(f"{len(row)}d").pack(*row) for row in rows])
        except (struct.error, OverflowError):
            raise ModelError("an output is an integer too large to analyse; rescale it") from None
        block = np.frombuffer(packed).reshape(len(rows), -1)
        del self.values[:], self.spans[:]
        return block


class Replication:
    """One replication of a model: its random stream, and the way in for its output.

    Attributes:
        rng: its own NumPy generator.
        seed: an integer of its own below 2³¹, for libraries that want one.
        index: its number, from 0.
    """

    __slots__ = (
        "_alarm",
        "_inlets",
        "_levels",
        "_now",
        "_options",
        "_sink",
        "index",
        "rng",
        "seed",
    )

    def __init__(self, rng: np.random.Generator, seed: int, index: int, options: Options) -> None:
        self.rng, self.seed, self.index = rng, seed, index
        self._options = options
        self._sink: Sink
        self._inlets: dict[str, _Inlet] = {}
        self._levels: dict[str, _Inlet] = {}
        self._now = -math.inf
        self._alarm = options.warmup_time or options.max_sim_time or math.inf

    def observe(self, name: str, x: Any, time: float | None = None) -> None:
        """Record a number, or a 1-D array of them. mrip ends the model from inside this call.

        `time` is the simulated time, which only `warmup_time` and `max_sim_time` need.
        """
        if time is not None:
            self._advance(time)
        if type(x) is float or type(x) in _SCALARS:
            try:
                inlet = self._inlets[name]
            except (KeyError, TypeError):
                inlet = self._open(name, self._inlets, self._levels)
            inlet.values.append(x)
            if len(inlet.values) >= inlet.limit:
                self._flush()
        else:
            check_name(name)
            self._take({name: x})

    def level(self, name: str, x: Any, time: Any) -> None:
        """Record that a level, such as a queue's length, is `x` from simulated `time` on.

        `x` and `time` may be arrays of one length.
        """
        inlet = self._levels.get(name) or self._open(name, self._levels, self._inlets)
        if not (type(x) in _SCALARS and type(time) in _SCALARS):
            return self._take_levels(name, numbers(name, x), numbers(f"time of {name}", time))
        if not time >= inlet.since:
            self._check_order(name, inlet.since, time)
        self._advance(time)
        inlet.hold_until(time)
        inlet.level = x
        if len(inlet.values) >= inlet.limit:
            self._flush()

    def _consume(self, items: Iterator[Any]) -> None:
        """Record all that a generator yields."""
        observe, take = self.observe, self._take
        for item in items:
            if type(item) is dict or (type(item) not in _SCALARS and isinstance(item, Mapping)):
                take(item)
            else:
                observe("value", item)

    def _take(self, items: Mapping[str, Any]) -> None:
        """Record several outputs at once, so that no checkpoint falls between them."""
        blocks, full = {}, False
        for name, x in items.items():
            inlet = self._inlets.get(name) or self._open(name, self._inlets, self._levels)
            if type(x) in _SCALARS:
                inlet.values.append(x)
                full |= len(inlet.values) >= inlet.limit
            else:
                blocks[name] = numbers(name, x)[None]
        if full or blocks or not items:
            self._flush(blocks)

    def _take_levels(self, name: str, levels: Floats, times: Floats) -> None:
        if len(levels) != len(times):
            raise ModelError(f"level {name!r} got {len(levels)} values but {len(times)} times")
        inlet = self._levels[name]
        if len(times) < 2 or not (np.diff(times) >= 0).all() or times[-1] >= self._alarm:
            for x, time in zip(levels.tolist(), times.tolist(), strict=True):
                self.level(name, x, time)
            return
        self.level(name, float(levels[0]), float(times[0]))
        block = np.array([levels[:-1], np.diff(times)])
        inlet.level, inlet.since = float(levels[-1]), float(times[-1])
        self._advance(inlet.since)
        self._flush({name: block[:, block[1] > 0]})

    def _open(self, name: str, kind: dict[str, _Inlet], other: dict[str, _Inlet]) -> _Inlet:
        check_name(name)
        if name in other:
            raise ModelError(f"output {name!r} is both observed and a level; use two names")
        kind[name] = _Inlet()
        return kind[name]

    def _check_order(self, name: str, before: float, time: float) -> None:
        if time < before:
            raise ModelError(
                f"the time of level {name!r} went backwards, from {before:g} to {time:g}. "
                "Pass the simulation's clock, such as env.now."
            )

    def _advance(self, time: float) -> None:
        if not -math.inf < time < math.inf:
            raise ModelError(f"the simulated time is {time}; pass the simulation's clock")
        while time >= self._alarm:
            self._now = self._alarm
            self._close()
            if self._alarm == self._options.max_sim_time:
                raise OutOfTime
            self._alarm = self._options.max_sim_time or math.inf
        if time > self._now:
            self._now = time

    def _close(self) -> None:
        """Count every level up to the latest time that the model has stated, and flush."""
        for inlet in self._levels.values():
            if inlet.since < self._now:
                inlet.hold_until(self._now)
        self._flush()

    def _flush(self, blocks: Blocks | None = None) -> None:
        inlets = self._inlets | self._levels
        keep = self._alarm != self._options.warmup_time
        waiting = {name: inlet.drain() for name, inlet in inlets.items() if inlet.values}
        if waiting:
            self._sink.record(waiting, keep)
        if blocks or not waiting:  # even nothing is a chance to see the stop signal
            self._sink.record(blocks or {}, keep)
        if self._sink.count > CLOCKLESS:
            self._require_clock()
        for name, inlet in inlets.items():
            inlet.limit = self._sink.room(name)

    def _require_clock(self) -> None:
        if self._alarm < math.inf and self._now == -math.inf:
            raise UsageError(
                "warmup_time and max_sim_time need the simulated time, which the model does not "
                "state. Call rep.observe(name, x, time) or rep.level(name, x, time)."
            )

    def _restart(self) -> None:
        """Forget the last run of a terminating model."""
        self._inlets, self._levels, self._now = {}, {}, -math.inf
        self._alarm = self._options.warmup_time or self._options.max_sim_time or math.inf
