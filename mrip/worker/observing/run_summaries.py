"""Reduce what one terminating run observes to its results."""

import math

import numpy as np

from mrip.errors import ModelError, UsageError
from mrip.protocol.messages import ProgramLog
from mrip.protocol.outputs import cannot_weight
from mrip.settings.plan import Plan
from mrip.stats.catalogue import default_warmup
from mrip.stats.methods.ir import Ir
from mrip.stats.statistics.percentile import Percentile
from mrip.stats.statistics.target import Target
from mrip.stats.summaries.cells import Floats
from mrip.stats.summaries.chunks import Chunks
from mrip.stats.summaries.sketches import merge, sketch
from mrip.stats.values import check_finite, is_infinite
from mrip.stats.warmup.count import Count
from mrip.stats.warmup.gate import LONGEST_HEAD, Gate
from mrip.worker.link import LARGEST_BUFFER, Pulse
from mrip.worker.observing.clock import Clock
from mrip.worker.observing.recorder import Blocks

RULE_ASKED_EVERY = 128  # observations
WINDOW_PARTS = 8


class EndOfRun(BaseException):
    """This run has given all that is wanted of it."""


class RunSummary:
    """A sink for one run."""

    log: ProgramLog | None = None

    def __init__(self, plan: Plan, pulse: Pulse) -> None:
        self._plan, self._pulse = plan, pulse
        self.count = 0
        self.counts: dict[str, int] = {}  # by output

    def room(self, name: str) -> int:
        return min(self._pulse.size, LARGEST_BUFFER)

    def block_room(self, name: str) -> int:
        return 0  # a run is mostly too short to gain from staging

    def record(self, blocks: Blocks, clock: Clock) -> None:
        raise NotImplementedError

    def results(self) -> dict[str, float]:
        raise NotImplementedError

    def total(self, name: str) -> float | None:
        """The sum of an output's observations, or a level's integral; None if it had none."""
        return None

    def pooled(self, target: Target) -> Floats | None:
        """The run's column of totals for a pooled estimate; None if it had no observation."""
        return None


class Averages(RunSummary):
    """Each output's average over the run."""

    def __init__(self, plan: Plan, pulse: Pulse) -> None:
        super().__init__(plan, pulse)
        self._skip = plan.warmup.count if isinstance(plan.warmup, Count) else 0
        self._sums: dict[str, tuple[float, float]] = {}  # weight and total
        self._infinite: set[str] = set()
        self._pooled = {t: Chunks(Pooled(t)) for t in plan.named if t.pooled}

    def record(self, blocks: Blocks, clock: Clock) -> None:
        for name, block in blocks.items():
            count = self.counts.get(name, 0)
            if self._plan.estimates(name):
                self._check(name, block[0], count)
            self.counts[name] = count + block.shape[1]
            self.count = max(self.count, self.counts[name])
            kept = block[:, max(self._skip - count, 0) :]
            if clock.warm and kept.size:
                self._keep(name, kept)
        self._pulse.beat()

    def results(self) -> dict[str, float]:
        averages = {name: total / weight for name, (weight, total) in self._sums.items()}
        return averages | dict.fromkeys(self._infinite & averages.keys(), math.inf)

    def total(self, name: str) -> float | None:
        return self._sums[name][1] if name in self._sums else None

    def pooled(self, target: Target) -> Floats | None:
        return self._pooled[target].state().column if target.output in self._sums else None

    def _check(self, name: str, values: Floats, before: int) -> None:
        """An infinite output that nobody named gives an infinite result, which is set aside."""
        try:
            check_finite(name, values, before)
        except ModelError:
            if self._plan.names(name) or not is_infinite(values):
                raise
            self._infinite.add(name)

    def _keep(self, name: str, block: Floats) -> None:
        weight, total = self._sums.get(name, (0.0, 0.0))
        with np.errstate(all="ignore"):  # an output that nobody asked for may hold anything
            if len(block) == 1:
                self._sums[name] = weight + block.shape[1], _add_up(total, block[0])
            else:
                self._sums[name] = _add_up(weight, block[1]), _add_up(total, block[0] * block[1])
        for target, chunks in self._pooled.items():
            if target.output == name:
                chunks.add(block)


class UpToLimit(Averages):
    """Ends a steady replication once an output has so many observations."""

    def __init__(self, plan: Plan, pulse: Pulse, limit: float) -> None:
        super().__init__(plan, pulse)
        self.limit = limit

    def room(self, name: str) -> int:
        return int(max(min(super().room(name), self.limit - self.counts.get(name, 0)), 1))

    def record(self, blocks: Blocks, clock: Clock) -> None:
        super().record(blocks, clock)
        if self.count >= self.limit:
            raise EndOfRun


class Window(UpToLimit):
    """The start of a replication, for a probe. No block takes it past its limit."""

    block = 0  # the longest that it was given

    def progress(self) -> float:
        return self.count / self.limit

    def room(self, name: str) -> int:
        """Its `progress` must not depend on the clock."""
        return int(max(min(self.limit / WINDOW_PARTS, self.limit - self.counts.get(name, 0)), 1))

    def record(self, blocks: Blocks, clock: Clock) -> None:
        self.block = max([self.block, *(each.shape[1] for each in blocks.values())])
        room = {name: int(self.limit) - self.counts.get(name, 0) for name in blocks}
        super().record({name: each[:, : room[name]] for name, each in blocks.items()}, clock)


def _add_up(start: float, values: Floats) -> float:
    """One by one, so that no bit depends on when a buffer was flushed."""
    return float(np.concatenate([[start], values]).cumsum()[-1])


class Pooled:
    """One run's column of totals for a pooled estimate, as its statistic describes it."""

    def __init__(self, target: Target) -> None:
        self._statistic = target.statistic
        self.column: Floats = np.zeros(target.statistic.totals_per_run)

    def __deepcopy__(self, memo: object) -> "Pooled":
        twin = object.__new__(Pooled)
        vars(twin).update(vars(self))
        return twin

    def add(self, values: Floats, weights: Floats | None = None) -> None:
        if weights is None:
            weights = np.ones(len(values))
        before, weight = self.column[0], weights.sum()
        if isinstance(self._statistic, Percentile):
            p = self._statistic.p
            row = sketch(values[None], weights[None], p)
            if before:
                row = merge(np.array([[self.column[1:], row[0]]]), np.array([[before, weight]]), p)
            self.column = np.append(before + weight, row)
            return
        values = self._statistic.prepare(values[None])[0]
        mean = (weights * values).sum() / weight
        step, share = mean - self.column[1], weight / (before + weight)
        squares = (weights * (values - mean) ** 2).sum() + step * step * before * share
        self.column = self.column + np.array([weight, step * share, squares])


class FirstSteady(RunSummary):
    """Each output's first observation after the warm-up, for method `ir`."""

    def __init__(self, plan: Plan, pulse: Pulse) -> None:
        super().__init__(plan, pulse)
        rule = plan.warmup or default_warmup(Ir())
        self._gates = {target.output: Gate(rule) for target in plan.named}
        self._found: dict[str, float] = {}
        self._room, self._limit = RULE_ASKED_EVERY, LONGEST_HEAD
        if isinstance(rule, Count):
            self._room, self._limit = min(rule.count + 1, LARGEST_BUFFER), LONGEST_HEAD + rule.count

    def room(self, name: str) -> int:
        return self._room

    def record(self, blocks: Blocks, clock: Clock) -> None:
        if clock.warm:
            for name, block in blocks.items():
                self.counts[name] = 1
                if name in self._gates and name not in self._found:
                    self._admit(name, block)
            self.count += max((block.shape[1] for block in blocks.values()), default=0)
        self._pulse.beat()
        if len(self._found) == len(self._gates):
            raise EndOfRun
        if self.count > self._limit:
            missing = ", ".join(sorted(self._gates.keys() - self._found.keys()))
            raise UsageError(
                f"method 'ir' found no observation of {missing} after the warm-up within "
                f"{self.count:,}; check the name, or give the warm-up as a count"
            )

    def results(self) -> dict[str, float]:
        return self._found

    def _admit(self, name: str, block: Floats) -> None:
        if len(block) > 1:
            raise UsageError(cannot_weight("ir", name))
        passed = self._gates[name].admit(block)
        if not passed.size:
            passed = self._gates[name].ask()
        if passed.size:
            self._found[name] = float(passed[0, 0])
