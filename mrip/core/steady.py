"""In a worker: turns a steady-state replication's blocks into reports at checkpoints."""

import math
import time
from fractions import Fraction

from mrip.core.link import Link, Stopped
from mrip.core.outputs import Blocks, Outputs
from mrip.core.plan import Plan
from mrip.core.protocol import Aside, Assignment, Report

LARGEST_BUFFER = 8192
POLL_EVERY = 0.02  # seconds


class Pulse:
    """Sizes the buffers so that a worker looks for the stop signal often, at any speed."""

    def __init__(self, link: Link) -> None:
        self.size = 16
        self._link = link
        self._last = self._polled = time.monotonic()

    def beat(self) -> None:
        now = time.monotonic()
        quick = now - self._last < POLL_EVERY
        self.size = min(2 * self.size, LARGEST_BUFFER) if quick else max(self.size // 2, 1)
        self._last = now
        if now - self._polled >= POLL_EVERY / 2:
            self._link.poll()
            self._polled = now


class Reporter:
    """Checkpoints count the busiest output, so they fall where they would at any speed."""

    aside: Aside | None = None

    def __init__(self, plan: Plan, assignment: Assignment, link: Link) -> None:
        self._link, self._stream = link, assignment.stream
        self._outputs = Outputs(plan)
        self._pulse = Pulse(link)
        self._budget = assignment.budget or math.inf
        self._fixed = plan.fixed
        self._due = self._next_due()
        self._ended = False

    @property
    def count(self) -> int:
        return self._outputs.busiest

    def room(self, name: str) -> int:
        return int(min(self._pulse.size, self._due - self._outputs.count(name)))

    def record(self, blocks: Blocks, keep: bool) -> None:
        if self._ended:
            raise Stopped
        outputs = self._outputs
        for block in blocks.values():
            if outputs.busiest + block.shape[1] >= self._due:
                self._record_across(blocks, keep)
                break
        else:
            for name, block in blocks.items():
                outputs.add(name, block, keep)
        self._pulse.beat()

    def _record_across(self, blocks: Blocks, keep: bool) -> None:
        """Record blocks that may reach checkpoints, and report at each."""
        outputs = self._outputs
        before = {name: outputs.count(name) for name in blocks}
        while True:
            # Blocks given together span the same stretch, so a checkpoint cuts them in proportion.
            reached = [
                Fraction(int(self._due) - before[name], block.shape[1])
                for name, block in blocks.items()
                if before[name] + block.shape[1] >= self._due
            ]
            share = min(reached, default=1)
            for name, block in blocks.items():
                start, stop = outputs.count(name) - before[name], int(share * block.shape[1])
                outputs.add(name, block[:, start:stop], keep)
            if not reached:
                return
            if self.count >= self._budget:
                self.end("max_observations")
                raise Stopped
            self._link.send(self._report(""))
            self._due = self._next_due()

    def end(self, status: str) -> None:
        self._ended = True
        self._link.send(self._report(status))

    def _report(self, end: str) -> Report:
        return Report(self._stream, self.count, self._outputs.report(), end, self.aside)

    def _next_due(self) -> float:
        return self._budget if self._fixed else min(self._link.due(self.count), self._budget)
