"""Which reports make up a check of a steady-state run."""

from collections import defaultdict

from mrip.protocol.checkpoints import FIRST_CHECK, LEAST_STEP, LONGEST_STEP, checkpoint
from mrip.protocol.messages import Report


class Lockstep:
    """Every replication's report at one checkpoint, so that timing decides nothing.

    Reports of a saved file, which are `earlier`, join every check.
    """

    def __init__(self, streams: list[int], earlier: list[Report], first: int = FIRST_CHECK) -> None:
        self.wanted = first
        self._streams, self._earlier = streams, earlier
        self._by_count: dict[int, dict[int, Report]] = defaultdict(dict)
        self._ends: dict[int, Report] = {}
        self._reached = dict.fromkeys(streams, 0)  # the count of each one's newest report
        self._latest: list[Report] = []
        self._complete = 0  # the last checkpoint that all have reported

    def add(self, report: Report) -> None:
        self._reached[report.stream] = report.count
        if report.end:
            self._ends[report.stream] = report
        elif report.count > self._complete:
            self._by_count[report.count][report.stream] = report
            if report.count < self.wanted:
                self._gather(report.count)

    def check(self) -> list[Report] | None:
        if self._gather(self.wanted) or self._gather_later():
            return self.latest()
        return None

    def postpone(self, total: float) -> None:
        """Check next when all reports together have this count."""
        own = sum(report.count for report in self._latest)
        if not own:
            return
        # Earlier reports are fixed, so all the growth must come from the live replications.
        wanted = min(total - sum(report.count for report in self._earlier), LONGEST_STEP * own)
        self.wanted = checkpoint(max(self._complete * wanted / own, self._complete + 1))

    def latest(self) -> list[Report]:
        return self._earlier + self._latest

    def _gather_later(self) -> bool:
        """A report can be lost with a connection. The next checkpoint that all have stands in."""
        running = (count for stream, count in self._reached.items() if stream not in self._ends)
        if any(count < self.wanted for count in running):
            return False
        counts = {*self._by_count, *(end.count for end in self._ends.values())}
        return any(self._gather(count) for count in sorted(counts) if count > self.wanted)

    def _gather(self, count: int) -> bool:
        arrived = self._by_count[count]
        if len(arrived) + len(self._ends) < len(self._streams):
            return False
        found = {s: end for s, end in self._ends.items() if end.count <= count} | arrived
        if len(found) < len(self._streams):
            return False
        self._latest, self._complete = [found[stream] for stream in self._streams], count
        for old in [old for old in self._by_count if old <= count]:
            del self._by_count[old]
        return True


class NewestReports:
    """The newest report of each replication, so that nobody waits for a slow or absent one."""

    wanted = 0  # any checkpoint will do

    def __init__(self, earlier: list[Report], budget: float) -> None:
        self._newest = {report.stream: report for report in earlier}
        self._total = sum(report.count for report in earlier)
        self._budget = budget
        self._due: float = FIRST_CHECK

    def add(self, report: Report) -> None:
        old = self._newest.get(report.stream)
        self._total += report.count - (old.count if old else 0)
        self._newest[report.stream] = report
        if report.end:
            self._due = 0

    def check(self) -> list[Report] | None:
        return self.latest() if self._total >= min(self._due, self._budget) else None

    def postpone(self, total: float) -> None:
        self._due = max(total, self._total * LEAST_STEP, self._total + 1)

    def latest(self) -> list[Report]:
        return sorted(self._newest.values(), key=lambda report: report.stream)
