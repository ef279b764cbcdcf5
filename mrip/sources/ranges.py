"""Hands out the runs of a terminating model in ranges, and takes them back in order.

Taking runs as they finish would favour the quick ones, and with them their results.
"""

import heapq
import math

from mrip.errors import ModelError
from mrip.protocol.messages import RunRange, Runs, Task, bytes_of
from mrip.protocol.tasks import Loss, span_of

TASK_SECONDS = 0.05  # long beside a round trip, and short beside a person's patience
# As work adds up, a task may last this share of it, up to a limit: round trips then cost less.
TASK_SHARE, LONGEST_TASK = 1 / 16, 0.5
LARGEST_RANGE = 4096
LARGEST_RESULTS = 1 << 22  # bytes that a range's results may take
LARGEST_LEAD = 1 << 17  # runs beyond one that is still out, which bounds what waits for it
LEAST_TAPER = 1 / 32  # of their size, to which the last ranges shrink
MOST_LOSSES = 10  # of one run, for any cause


class CrashingRun(ModelError):
    """One run has taken its worker down again and again."""

    def __init__(self, number: int, how: str) -> None:
        super().__init__(
            f"run {number} was tried again and again, and its worker {how}. Look for a crash in "
            "compiled code, a call of os._exit, or a lack of memory."
        )
        self.number = number


class RunRanges:
    """Which runs of one system are still to be made, are under way, or have come early."""

    def __init__(self, system: int, start: int = 0) -> None:
        self._system = system
        self.received = start  # all runs before this have come back
        self._next = start
        self._again: list[int] = []  # runs to hand out singly
        self._early: dict[int, Runs] = {}  # by start; they wait for runs before them
        self._crashes: dict[int, int] = {}
        self._losses: dict[int, int] = {}
        self._seconds = 0.0  # that all runs so far have taken
        self._under_way = 0  # tasks
        self.size = 1

    @property
    def handed_out(self) -> int:
        return self._next

    def next_range(self, limit: float, pause_at: float = math.inf) -> RunRange | None:
        """No run from `limit` on is handed out, and no range crosses `pause_at`."""
        if self._again:
            number = heapq.heappop(self._again)
            self._under_way += 1
            return RunRange(self._system, number, number + 1)
        if self._next >= min(limit, self.received + LARGEST_LEAD):
            return None
        start = self._next
        self._next = int(min(start + self.size, limit, pause_at if pause_at > start else limit))
        self._under_way += 1
        return RunRange(self._system, start, self._next)

    def tapered_stop(self, total: int) -> int:
        """Where the next range should stop, so that all workers reach `total` together."""
        share = (total - self._next) / (2 * self._under_way + 1)
        return self._next + math.ceil(max(share, LEAST_TAPER * self.size))

    def lost(self, task: Task, loss: Loss) -> None:
        """Its runs go out again one by one, which finds the one that crashes, if one does."""
        span = span_of(task)
        self._under_way = max(self._under_way - 1, 0)
        for number in span:
            heapq.heappush(self._again, number)
        if len(span) == 1:
            number = span.start
            self._losses[number] = self._losses.get(number, 0) + 1
            self._crashes[number] = self._crashes.get(number, 0) + loss.crashed
            if self._crashes[number] > 1 or self._losses[number] > MOST_LOSSES:
                raise CrashingRun(number, loss.how)

    def take(self, task: Task, runs: Runs) -> list[Runs]:
        """Gives the messages that are now in order."""
        self._under_way = max(self._under_way - 1, 0)
        if runs.stop == runs.start:  # a stream that could not serve as its run
            heapq.heappush(self._again, span_of(task).start)
        elif runs.start >= self.received:
            self._early[runs.start] = runs
            self._resize(runs)
        ordered = []
        while self.received in self._early:
            ordered.append(self._early.pop(self.received))
            self.received = ordered[-1].stop
        return ordered

    def _resize(self, runs: Runs) -> None:
        if not runs.seconds:
            return
        count = runs.stop - runs.start
        size = sum(map(len, [*runs.values.values(), *runs.totals.values(), *runs.controls]))
        size += sum(len(text or "") for column in runs.texts.values() for text in column)
        size += bytes_of([*runs.curves.values(), *runs.spare.values()])
        self._seconds += runs.seconds
        seconds = min(max(TASK_SHARE * self._seconds, TASK_SECONDS), LONGEST_TASK)
        fitting = count * min(seconds / runs.seconds, LARGEST_RESULTS / max(size, 1))
        self.size = max(int(min(fitting, 4 * self.size, LARGEST_RANGE)), 1)
