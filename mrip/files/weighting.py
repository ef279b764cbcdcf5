"""Columns whose rows do not count alike: levels over time, and running averages."""

from collections.abc import Callable

import numpy as np

from mrip.errors import UsageError
from mrip.stats.series import Floats

Where = Callable[[int], str]


class _Steps:
    """Keeps the last row of a block, so that the step to the next block is not lost."""

    def __init__(self, last: list[list[float]]) -> None:
        self._last = np.array(last)

    def _join(
        self, values: Floats, clock: Floats, where: Where, what: str
    ) -> tuple[Floats, Floats]:
        carried = self._last.shape[1]
        joined = np.concatenate([self._last, [values, clock]], axis=1)
        steps = np.diff(joined[1])
        if (steps < 0).any():
            row = int(np.argmax(steps < 0))
            raise UsageError(
                f"{where(row + 1 - carried)}: {what} goes backwards, from {joined[1, row]:g} to "
                f"{joined[1, row + 1]:g}. If a new run starts there, name its column with --by."
            )
        self._last = joined[:, -1:]
        return joined, steps


class Held(_Steps):
    """Each value holds from its own time until the next row's."""

    def __init__(self) -> None:
        super().__init__([[], []])

    def __call__(self, values: Floats, times: Floats, where: Where) -> Floats:
        joined, spans = self._join(values, times, where, "the time")
        return np.array([joined[0, :-1], spans])[:, spans > 0]


class Undone(_Steps):
    """The averages between the rows of a running average (Hoad and Robinson, §3.3).

    Each is weighted by the number it stands for, so a row that adds nothing counts for nothing.
    """

    def __init__(self) -> None:
        super().__init__([[0.0], [0.0]])

    def __call__(self, averages: Floats, counts: Floats, where: Where) -> Floats:
        joined, added = self._join(averages, counts, where, "the count")
        totals = np.diff(joined[0] * joined[1])[added > 0]
        return np.array([totals / added[added > 0], added[added > 0]])
