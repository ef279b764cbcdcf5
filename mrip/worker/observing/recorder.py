"""Gathers what one replication or run observes into blocks, and keeps its clock."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Protocol

import numpy as np

from mrip.errors import ModelError, UsageError
from mrip.limits import MOST_OUTPUTS, TOO_MANY_OUTPUTS
from mrip.protocol.messages import ProgramLog
from mrip.settings.options import Options
from mrip.stats.shares import is_boolean
from mrip.stats.statistics.target import Target
from mrip.stats.summaries.cells import Floats
from mrip.stats.values import check_name, numbers
from mrip.worker.observing.buffers import Buffer, Level, Pairs, ReadLevel, no_clock
from mrip.worker.observing.clock import Clock
from mrip.worker.observing.records import block_of
from mrip.worker.observing.traces import Path

SCALARS = frozenset({float, int, bool, np.float64, np.float32, np.int64, np.int32, np.bool_})
CLOCKLESS = 10_000  # observations after which a model that states no time never will

# By output: an array whose rows are the values and, for a level, how long each held.
Blocks = dict[str, Floats]

MANY_OUTPUTS = 64


class Sink(Protocol):
    """Where the blocks go."""

    log: ProgramLog | None

    @property
    def count(self) -> int:
        """Observations so far, of the busiest output."""

    def record(self, blocks: Blocks, clock: Clock) -> None:
        """Take blocks that cover one span of the run; before the warm-up's end, only count them."""

    def room(self, name: str) -> int:
        """How many single observations of this output may wait in a buffer."""

    def block_room(self, name: str) -> int:
        """The same for observations that come in blocks."""


class AtHorizon(BaseException):
    """The simulated time is up. No `except Exception` in a model catches it."""


class Recorder:
    """What `rep.observe` and `rep.level` write to. It passes long blocks on to a sink."""

    def __init__(self, options: Options, sink: Sink, ratios: Iterable[Target] = ()) -> None:
        """`ratios` are the estimates whose numerators and denominators are to be paired."""
        self.sink, self.clock = sink, Clock(options)
        self.direct: dict[str, Buffer] = {}  # the outputs that a caller may append to by itself
        self.levels: dict[str, Level] = {}
        self.buffers: dict[str, Buffer] = {}
        self.booleans: set[str] = set()  # the outputs that began with True or False
        self._options = options
        self._members: set[str] | None = None  # of the first `Counter` that was yielded
        self._pairs: dict[str, list[Pairs]] = {}
        for pairs in map(Pairs, ratios):
            for name in {pairs.numerator, pairs.denominator or pairs.numerator}:
                self._pairs.setdefault(name, []).append(pairs)

    def position(self) -> int:
        """A count that grows with every observation. Another thread may ask for it."""
        buffers = list(self.buffers.values())
        return self.sink.count + sum(len(each.values) + each.staged for each in buffers)

    def consume(self, items: Iterator[Any]) -> None:
        """Record all that a generator yields."""
        direct, take = self.direct, self.take
        for item in items:
            if type(item) is dict:
                take(item)
            elif type(item) in SCALARS and "value" in direct:
                buffer = direct["value"]
                buffer.values.append(item)
                if len(buffer.values) >= buffer.limit:
                    self.flush()
            elif type(item) is np.ndarray:
                self.take_array("value", item)
            elif type(item) is ProgramLog:
                self.sink.log = item
            elif isinstance(item, Counter):
                self._take_counter(item)
            else:
                take(item if isinstance(item, Mapping) else {"value": item})

    def take(self, items: Mapping[str, Any]) -> None:
        """Record several outputs at once, so that no checkpoint falls between them."""
        blocks, full = {}, False
        for name, x in items.items():
            buffer = self.direct.get(name) or self._observed(name, x)
            if type(x) in SCALARS:
                buffer.values.append(x)
                full |= len(buffer.values) >= buffer.limit
            else:
                blocks[name] = block_of(name, x)[None]
        if self._pairs:
            self._pair(items, blocks)
        if blocks and not full and self._fit(blocks):
            for name, block in blocks.items():
                self.direct[name].stage(block[0])
                full |= not self.direct[name].block_room
            blocks = {}
        if full or blocks or not items:
            self.flush(blocks)

    def take_array(self, name: str, x: Floats) -> None:
        """`take` for one array, by a shorter way."""
        buffer = self.direct.get(name)
        if buffer is None or x.ndim != 1 or x.dtype != np.float64 or not buffer.fits(x):
            return self.take({name: x})
        buffer.stage(x)
        if not buffer.block_room:
            self.flush()

    def level(self, name: str, x: Any, time: Any) -> None:
        level = self.levels.get(name) or self._open_level(name)
        if not (type(x) in SCALARS and type(time) in SCALARS):
            return self._take_levels(name, numbers(name, x), numbers(f"time of {name}", time))
        if not time >= level.since:
            if time < level.since:
                raise ModelError(
                    f"the time of level {name!r} went backwards, from {level.since:g} to "
                    f"{time:g}. Pass the simulation's clock, such as env.now."
                )
            level.first_time = time
        self.advance(time)
        level.hold_until(time)
        level.level = x
        if len(level.values) >= level.limit:
            self.flush()

    def advance(self, time: float) -> None:
        """The model has stated this time."""
        if not -math.inf < time < math.inf:
            raise ModelError(f"the simulated time is {time}; pass the simulation's clock")
        clock = self.clock
        while time >= clock.alarm:
            clock.now = max(clock.now, clock.alarm)
            self.close()
            if clock.alarm == clock.horizon:
                raise AtHorizon
            clock.pass_alarm(time)
        if time > clock.now:
            clock.now = time

    def close(self) -> None:
        """Count every level up to the latest time that the model has stated, and flush."""
        for level in self.levels.values():
            if level.since < self.clock.now:
                level.hold_until(self.clock.now)
        self.flush()

    def paths(self) -> dict[str, Path]:
        """The curves of the levels, once it is closed."""
        goes_on = self._options.pad == "last" and not self._options.max_sim_time
        read = ((name, each) for name, each in self.levels.items() if isinstance(each, ReadLevel))
        return {name: level.path(goes_on) for name, level in read}

    def flush(self, blocks: Blocks | None = None) -> None:
        sink = self.sink
        waiting = {
            name: each.drain() for name, each in self.buffers.items() if each.values or each.staged
        }
        if waiting:
            sink.record(waiting, self.clock)
        if blocks or not waiting:  # even nothing is a chance to see the stop signal
            sink.record(blocks or {}, self.clock)
        if not self.clock.stated and sink.count > CLOCKLESS:
            self.require_clock()
        for name, buffer in self.buffers.items():
            buffer.limit, buffer.block_room = sink.room(name), sink.block_room(name)

    def require_clock(self) -> None:
        if not self.clock.stated:
            for name in ("warmup_time", "max_sim_time", "min_sim_time", "period_time"):
                if getattr(self._options, name):
                    raise UsageError(no_clock(name))

    def _take_counter(self, counts: Counter[str]) -> None:
        """Its zeros cannot be put in afterwards, and without them the means would be too high."""
        if self._members is None:
            self._members = set(counts)
        for name in self._members ^ counts.keys():
            raise ModelError(
                f"the model yields a Counter that has {name!r} only at times. Yield a dict of "
                "every member, and give 0 for those that were not counted."
            )
        self.take(counts)

    def _fit(self, blocks: Blocks) -> bool:
        """Blocks given together wait together, or a checkpoint would not cut them in proportion."""
        for name, block in blocks.items():
            if name not in self.direct or not self.direct[name].fits(block[0]):
                return False
        return True

    def _observed(self, name: str, first: Any) -> Buffer:
        check_name(name)
        if name in self.levels:
            raise ModelError(f"output {name!r} is both observed and a level; use two names")
        if name not in self.buffers:
            self._open(name, Buffer())
            if is_boolean(first):
                self.booleans.add(name)
            if name not in self._pairs:
                self.direct[name] = self.buffers[name]
            for pairs in self._pairs.get(name, ()):
                self.buffers[pairs.key] = pairs
        return self.buffers[name]

    def _open_level(self, name: str) -> Level:
        check_name(name)
        if name in self.buffers:
            raise ModelError(f"output {name!r} is both observed and a level; use two names")
        if name in self._pairs:
            raise UsageError(
                f"{self._pairs[name][0].key} needs amounts to add up, and {name!r} is a level. "
                "Its mean is already per unit of time."
            )
        every = self._options.every
        self.levels[name] = ReadLevel(every, self.clock.warmup) if every else Level()
        self._open(name, self.levels[name])
        return self.levels[name]

    def _open(self, name: str, buffer: Buffer) -> None:
        if len(self.buffers) >= MOST_OUTPUTS:
            raise ModelError(TOO_MANY_OUTPUTS)
        if len(self.buffers) >= MANY_OUTPUTS:  # a flush for each new one would visit them all
            buffer.limit = max(self.sink.room(name), 2)
        self.buffers[name] = buffer

    def _pair(self, items: Mapping[str, Any], blocks: Blocks) -> None:
        """Adds any blocks of pairs to `blocks`."""
        touched = {pairs.key: pairs for name in items for pairs in self._pairs.get(name, ())}
        for key, pairs in touched.items():
            for name in dict.fromkeys([pairs.numerator, pairs.denominator]):
                if name is not None and name in items:
                    x = blocks[name][0] if name in blocks else items[name]
                    if (block := pairs.take(name, x, self.clock.now)) is not None:
                        blocks[key] = block

    def _take_levels(self, name: str, values: Floats, times: Floats) -> None:
        if len(values) != len(times):
            raise ModelError(f"level {name!r} got {len(values)} values but {len(times)} times")
        in_order = len(times) > 1 and (np.diff(times) >= 0).all()
        if not in_order or times[-1] >= self.clock.alarm or self._options.every:
            for x, time in zip(values.tolist(), times.tolist(), strict=True):
                self.level(name, x, time)
            return
        self.level(name, float(values[0]), float(times[0]))
        block = np.array([values[:-1], np.diff(times)])
        level = self.levels[name]
        level.level, level.since = float(values[-1]), float(times[-1])
        self.advance(level.since)
        self.flush({name: block[:, block[1] > 0]})
