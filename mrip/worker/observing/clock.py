"""Simulated time, as far as the model has stated it."""

import math

from mrip.settings.options import Options
from mrip.stats.summaries.cycles import cell_width


class Clock:
    """Knows the next time at which something must happen: its `alarm`.

    That is the end of the warm-up, the horizon, or the edge of a cell within a cycle.
    """

    __slots__ = ("_origin", "_period", "alarm", "horizon", "now", "position", "warm", "warmup")

    def __init__(self, options: Options) -> None:
        self.now = -math.inf
        self.warmup = options.warmup_time or 0.0
        self.horizon = options.max_sim_time or math.inf
        self.warm = not self.warmup
        self.position = 0.0  # in cycles since the warm-up, rounded down to a cell
        self._period = options.period_time
        self._origin: float | None = options.warmup_time
        self.alarm = self._next_alarm()

    @property
    def stated(self) -> bool:
        return self.now > -math.inf

    def pass_alarm(self, time: float) -> None:
        """Move on to the next alarm. `time` is the one that the model has just stated."""
        if not self.warm:
            self.warm = True
        elif self._origin is None:
            self._origin = time
        else:
            self.position += cell_width(self.position)
        self.alarm = self._next_alarm()

    def _next_alarm(self) -> float:
        if not self.warm:
            return self.warmup
        if not self._period:
            return self.horizon
        if self._origin is None:  # cycles start at the first time that is stated
            return -math.inf
        edge = self._origin + (self.position + cell_width(self.position)) * self._period
        return min(edge, self.horizon)
