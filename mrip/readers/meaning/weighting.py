"""Columns whose rows do not count alike: levels over time, running averages, and rates."""

import math
from collections.abc import Callable

import numpy as np

from mrip.errors import NeedsOption
from mrip.stats.summaries.cells import Floats

Where = Callable[[int], str]

HOLD, BACKWARD, LINEAR = INTERPOLATIONS = ("sample-hold", "backward-sample-hold", "linear")
# Two points of a line that have its mean and its variance: the nodes of Gauss's rule.
_NODES = np.array([0.5 - math.sqrt(1 / 12), 0.5 + math.sqrt(1 / 12)])
LATE_START = 20  # usual steps after time 0, beyond which a clock did not start there


class Weigher:
    """Gives rows of values and weights. Keeps a block's last row, for the step to the next."""

    def __init__(self) -> None:
        self._last: Floats = np.empty((2, 0))

    def __call__(self, values: Floats, clock: Floats, where: Where) -> Floats:
        raise NotImplementedError

    def _join(
        self, values: Floats, clock: Floats, where: Where, what: str
    ) -> tuple[Floats, Floats]:
        carried = self._last.shape[1]
        joined = np.concatenate([self._last, [values, clock]], axis=1)
        steps = np.diff(joined[1])
        if (steps < 0).any():
            row = int(np.argmax(steps < 0))
            raise NeedsOption(
                f"{where(row + 1 - carried)}: {what} goes backwards, from {joined[1, row]:g} to "
                f"{joined[1, row + 1]:g}. Sort the rows of each run and group by it.",
                by="If a new run starts there, name its column with --by.",
                group="If the rows are of several things, name their column with --group.",
            )
        self._last = joined[:, -1:]
        return joined, steps


class Held(Weigher):
    """A level between the rows' times. NaN is a gap, in which it has no value."""

    def __init__(self, interpolation: str = HOLD) -> None:
        super().__init__()
        self._interpolation = interpolation

    def __call__(self, values: Floats, clock: Floats, where: Where) -> Floats:
        joined, spans = self._join(values, clock, where, "the time")
        before, after = joined[0, :-1], joined[0, 1:]
        if self._interpolation == LINEAR:
            points = before[:, None] + (after - before)[:, None] * _NODES
            block = np.array([points.ravel(), np.repeat(spans / 2, 2)])
        else:
            block = np.array([after if self._interpolation == BACKWARD else before, spans])
        return block[:, (block[1] > 0) & ~np.isnan(block[0])]


class Undone(Weigher):
    """The averages between the rows of a running average (Hoad and Robinson, §3.3).

    Each is weighted by the number it stands for, so a row that adds nothing counts for nothing.
    """

    def __init__(self) -> None:
        self._last = np.zeros((2, 1))

    def __call__(self, values: Floats, clock: Floats, where: Where) -> Floats:
        joined, added = self._join(values, clock, where, "the count")
        totals = np.diff(joined[0] * joined[1])[added > 0]
        return np.array([totals / added[added > 0], added[added > 0]])


class Elapsed(Weigher):
    """Each amount with the time since the row before, for a rate."""

    def __call__(self, values: Floats, clock: Floats, where: Where) -> Floats:
        if not self._last.size:
            usual = np.diff(clock).mean() if len(clock) > 1 else clock[0]
            if 0 <= clock[0] <= LATE_START * usual:
                self._last = np.zeros((2, 1))
        joined, spans = self._join(values, clock, where, "the time")
        return np.array([joined[0, 1:], spans])
