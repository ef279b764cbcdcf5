"""In the analyser: which reports make up a look at the run."""

import math
from collections import defaultdict

import numpy as np

from mrip.core.outputs import Outputs
from mrip.core.plan import Plan
from mrip.core.protocol import Aside, Batch, Report
from mrip.core.schedule import FIRST_LOOK, LONGEST_STEP, checkpoint


class Lockstep:
    """Every replication's report at one checkpoint, so that timing decides nothing."""

    def __init__(self, streams: list[int], earlier: list[Report], fixed: bool) -> None:
        self.wanted = 2**62 if fixed else FIRST_LOOK
        self._streams, self._earlier = streams, earlier
        self._buckets: dict[int, dict[int, Report]] = defaultdict(dict)
        self._ends: dict[int, Report] = {}
        self._latest: list[Report] = []
        self._complete = 0

    def add(self, report: Report) -> None:
        if report.end:
            self._ends[report.stream] = report
        elif report.count > self._complete:
            self._buckets[report.count][report.stream] = report
            if report.count < self.wanted:
                self._gather(report.count)

    def look(self) -> list[Report] | None:
        return self.latest() if self._gather(self.wanted) else None

    def postpone(self, growth: float) -> None:
        own = sum(report.count for report in self._latest)
        total = own + sum(report.count for report in self._earlier)
        # Earlier reports are fixed, so all the growth must come from the live replications.
        factor = min(1 + (growth - 1) * total / max(own, 1), LONGEST_STEP)
        self.wanted = checkpoint(max(self.wanted * factor, self.wanted + 1))

    def latest(self) -> list[Report]:
        return self._earlier + self._latest

    def _gather(self, count: int) -> bool:
        bucket = self._buckets[count]
        if len(bucket) + len(self._ends) < len(self._streams):
            return False
        found = {s: end for s, end in self._ends.items() if end.count <= count} | bucket
        if len(found) < len(self._streams):
            return False
        self._latest, self._complete = [found[stream] for stream in self._streams], count
        for old in [old for old in self._buckets if old <= count]:
            del self._buckets[old]
        return True


class FreePace:
    """The newest report of each replication, so that nobody waits for a slow or absent one."""

    wanted = 0  # any checkpoint will do

    def __init__(self, earlier: list[Report], budget: int | None) -> None:
        self._newest = {report.stream: report for report in earlier}
        self._total = sum(report.count for report in earlier)
        self._budget = budget or math.inf
        self._due: float = FIRST_LOOK

    def add(self, report: Report) -> None:
        old = self._newest.get(report.stream)
        self._total += report.count - (old.count if old else 0)
        self._newest[report.stream] = report
        if report.end:
            self._due = 0

    def look(self) -> list[Report] | None:
        return self.latest() if self._total >= min(self._due, self._budget) else None

    def postpone(self, growth: float) -> None:
        self._due = max(self._total * max(growth, 1.03), self._total + 1)

    def latest(self) -> list[Report]:
        return sorted(self._newest.values(), key=lambda report: report.stream)


class Runs:
    """The runs of a terminating model in their fixed order.

    Taking runs as they finish would favour the quick ones, and with them their results.
    """

    wanted = 0

    def __init__(self, plan: Plan, keep: bool) -> None:
        self.next = 0  # the first batch not yet taken
        self.taken: list[Batch] = []  # only if `keep`
        self._keep = keep
        self._outputs = Outputs(plan, runs=True)
        self._budget = plan.options.max_observations or math.inf
        self._due = self._budget if plan.fixed else 16
        self._waiting: dict[int, Batch] = {}
        self._count = 0
        self._aside: Aside | None = None

    def has(self, stream: int) -> bool:
        return stream < self.next or stream in self._waiting

    def add(self, batch: Batch) -> None:
        if not self.has(batch.stream):
            self._waiting[batch.stream] = batch

    def look(self) -> list[Report] | None:
        while self.next in self._waiting:
            batch = self._waiting.pop(self.next)
            self.next += 1
            self._count += batch.runs
            self._aside = batch.aside.after(self._aside) if batch.aside else self._aside
            if self._keep:
                self.taken.append(batch)
            for name, values in batch.values.items():
                self._outputs.add(name, np.frombuffer(values, "<f8")[None])
            if self._count >= min(self._due, self._budget):
                return self.latest()
        return None

    def postpone(self, growth: float) -> None:
        self._due = max(self._count * max(growth, 1.03), self._count + 1)

    def latest(self) -> list[Report]:
        end = "max_observations" if self._count >= self._budget else ""
        return (
            [Report(0, self._count, self._outputs.report(), end, self._aside)]
            if self._count
            else []
        )
