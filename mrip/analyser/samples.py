"""A growing sample of one system among several, in units that pair up across systems.

A unit is a run of a terminating model, or a steady replication of a fixed length. Unit i of every
system has the same random streams. A sample is always read up to a count that the experiment
names, so what has arrived beyond that changes nothing.
"""

import math
from dataclasses import replace

import numpy as np

from mrip.analyser.duplicates import RepeatedRuns, Twins
from mrip.analyser.findings import Finding, Judge
from mrip.analyser.ranges import RunRanges
from mrip.analyser.run_data import RunData, column, totals_of
from mrip.analyser.sample import MIXED
from mrip.analyser.state import State
from mrip.analyser.steady import LEAST_CRASHES
from mrip.errors import ModelError, MripError, UsageError, unknown
from mrip.protocol.messages import AT_HORIZON, Progress, Report, Runs, Stream, Task
from mrip.protocol.tasks import Loss
from mrip.settings.plan import Plan
from mrip.stats.auto import constants
from mrip.stats.combine import NOT_VARIED, Doubt
from mrip.stats.selection import influence
from mrip.stats.statistics.percentile import Percentile
from mrip.stats.statistics.target import Target
from mrip.stats.summaries.cells import Floats
from mrip.worker.terminating import refuse_unobserved

FIRST_REPLICATIONS = 16
PILOTS = 4  # replications with which a sufficient length is sought
LONGEST = 1 << 20  # observations, at which a replication that is still unsettled is given up
EXCUSED_DOUBTS = 2  # looks in a row; a healthy system fails a test now and then by chance
AMPLE = 5  # a floor is waived for an interval this many times narrower than is needed
CLUSTER = 100  # observations that one unseen rare event is taken to last


class NoSteadyState(MripError):
    pass


class Sample:
    def __init__(self, plan: Plan, system: int) -> None:
        self.plan, self.system = plan, system

    def next_task(self, count: int) -> Task | None:
        """Work towards this many units."""
        raise NotImplementedError

    def needs(self, task: Task) -> bool:
        return True

    def receive(self, task: Task, message: Progress) -> None:
        raise NotImplementedError

    def lost(self, task: Task, loss: Loss) -> None:
        raise NotImplementedError

    def ready(self, count: int) -> bool:
        """Whether this many units can be read. If not, it has tasks, or they are under way."""
        raise NotImplementedError

    def trusted(self, count: int) -> bool:
        """Whether a decision may rest on them."""
        return True

    def observations(self, count: int) -> int:
        """What it has cost to get this many units."""
        raise NotImplementedError

    def findings(self, count: int) -> dict[str, Finding]:
        """The system's own estimates, from its first `count` units."""
        raise NotImplementedError

    def fresh_findings(self, count: int, start: int) -> dict[str, Finding]:
        """The same from the units from `start` on, after which no more will come."""
        raise NotImplementedError

    def values(self, target: Target, count: int) -> Floats:
        """One for each unit, such that their average is the estimate."""
        raise NotImplementedError

    @property
    def event_size(self) -> float:
        """How far one rare event could move a unit's share."""
        return 1.0

    def warnings(self, count: int) -> list[str]:
        return []

    def state(self) -> State:
        raise NotImplementedError


class RunSample(Sample):
    def __init__(self, plan: Plan, system: int, state: State) -> None:
        super().__init__(plan, system)
        self.messages = list(state.runs)
        self.ranges = RunRanges(system, self.messages[-1].stop if self.messages else 0)
        self._columns: dict[str, tuple[int, Floats]] = {}  # by source, with the messages in each
        self._data: RunData | None = None

    def next_task(self, count: int) -> Task | None:
        return self.ranges.next_task(count)

    def receive(self, task: Task, message: Progress) -> None:
        if isinstance(message, Report):
            raise ModelError(MIXED)
        if isinstance(message, Runs):
            self.messages += self.ranges.take(task, message)

    def lost(self, task: Task, loss: Loss) -> None:
        self.ranges.lost(task, loss)

    def ready(self, count: int) -> bool:
        if self.ranges.received < count:
            return False
        if self.plan.options.max_sim_time and any(AT_HORIZON in m.facts for m in self.messages):
            self._refuse_censored(count)
        return True

    def observations(self, count: int) -> int:
        return count

    def findings(self, count: int) -> dict[str, Finding]:
        report = self._taken(count).report()
        return Judge(self.plan, self.plan.runs, constants.AUDIT_RUNS).findings([report])

    def fresh_findings(self, count: int, start: int) -> dict[str, Finding]:
        """Judged as a fixed count is, but with the intervals of `auto`, which allow for skew."""
        options = replace(self.plan.options, min_observations=None, max_observations=None)
        fixed = Plan(replace(options, replications=count - start))
        reports = [self._taken(count, start).report()]
        plain = Judge(fixed, fixed.runs, constants.AUDIT_RUNS).findings(reports)
        widened = Judge(fixed, self.plan.runs, constants.AUDIT_RUNS).findings(reports)
        return {key: replace(each, caution=plain[key].caution) for key, each in widened.items()}

    def values(self, target: Target, count: int) -> Floats:
        data, statistic = self._column(target)[..., :count], target.statistic
        found = self.findings(count)[target.key].interval
        totals = data if target.of_totals else statistic.totals_of(data)
        if math.isnan(found.value):
            return np.full(count, math.nan)
        influences = statistic.influences(
            np.where(np.isnan(totals).any(axis=0), 0.0, totals), found
        )
        if statistic.smooth:
            return found.value + influences
        if found.doubt and not found.doubt.lasting:  # too few runs lie beyond it
            return np.full(count, math.nan)
        return influence.of_percentile(found.value, found.variance, -influences)

    def check(self, count: int, repeats: RepeatedRuns) -> None:
        """Refuse options without effect, and runs that repeat each other."""
        data = self._taken(count)
        if not data.observed:
            refuse_unobserved(self.plan)
        repeats.refuse(data.samples, data.errors, final=False)

    def output_names(self) -> list[str]:
        return list(dict.fromkeys(name for runs in self.messages for name in runs.values))

    def warnings(self, count: int) -> list[str]:
        sources = [finding.target.source for finding in self.findings(count).values()]
        return self._taken(count).warnings(sources)

    def notes(self, count: int) -> list[str]:
        return self._taken(count).notes()

    def state(self) -> State:
        return State(runs=self.messages)

    def _refuse_censored(self, count: int) -> None:
        data = self._taken(count)
        for name in data.samples:
            if lacking := data.censored(name):
                raise ModelError(
                    f"max_sim_time ended {lacking:,} of {count:,} runs before they gave {name}, "
                    "so only the shorter runs would count. Raise max_sim_time."
                )

    def _taken(self, count: int, start: int = 0) -> RunData:
        data = self._data
        if data is None or start or data.count > count:
            data = RunData(self.plan, start)
        for runs in self.messages:
            if runs.start < count and data.count < min(runs.stop, count):
                data.add(runs, min(runs.stop, count))
        if not start:
            self._data = data
        return data

    def _column(self, target: Target) -> Floats:
        taken, known = self._columns.get(target.source, (0, None))
        parts = [] if known is None else [known]
        for runs in self.messages[taken:]:
            if target.of_totals:
                parts.append(totals_of(runs, target.key))
            elif target.output in runs.values:
                parts.append(column(runs.values[target.output]))
            else:
                parts.append(np.full(runs.stop - runs.start, math.nan))
        whole = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)
        self._columns[target.source] = len(self.messages), whole
        return whole


class ReplicationSample(Sample):
    """`auto` judges all its replications together, for the warm-up and for every guard.

    While it has a doubt, the replications are made again at a greater length. So each system gets
    the length that its own correlation asks for.
    """

    def __init__(self, plan: Plan, system: int, state: State, needs: dict[str, float]) -> None:
        """`needs` holds, by estimate, the absolute precision that the experiment is after."""
        super().__init__(plan, system)
        self._needs = needs
        least = plan.options.min_observations or constants.AUDIT_OBSERVATIONS
        self.length = max(least // FIRST_REPLICATIONS, 64)
        self._reports = {(report.count, report.stream): report for report in state.reports}
        self._out: set[tuple[int, int]] = set()
        self._handed = 0  # all streams before this are here, or under way, at this length
        self._piloting = True
        self._spent = self._crashes = self._doubted = 0
        self._judged: tuple[int, int] | None = None
        self._findings: dict[str, Finding] = {}

    @property
    def event_size(self) -> float:
        return min(CLUSTER / self.length, 1.0)

    def next_task(self, count: int) -> Task | None:
        while self._handed < (PILOTS if self._piloting else count):
            key = self.length, self._handed
            self._handed += 1
            if key not in self._reports and key not in self._out:
                self._out.add(key)
                return Stream(self.system, key[1], self.length, only_at_end=True)
        return None

    def needs(self, task: Task) -> bool:
        return isinstance(task, Stream) and task.budget == self.length

    def receive(self, task: Task, message: Progress) -> None:
        if isinstance(message, Runs):
            raise ModelError(MIXED)
        if not isinstance(message, Report):
            return
        if message.end != "max_observations":
            raise UsageError(
                f"a replication ended after {message.count:,} observations ({message.end}), and "
                f"{self.length:,} are needed. Let the model run without end, or, if each run is "
                "one day or one trial, give terminating=True (--terminating)."
            )
        self._reports[message.count, message.stream] = message

    def lost(self, task: Task, loss: Loss) -> None:
        assert isinstance(task, Stream)
        self._out.discard((self.length, task.number))
        self._handed = min(self._handed, task.number)
        self._crashes += loss.crashed
        if self._crashes > LEAST_CRASHES:
            raise ModelError(
                f"its workers keep dying; that of replication {task.number} {loss.how}"
            )

    def ready(self, count: int) -> bool:
        while True:
            wanted = PILOTS if self._piloting else count
            if self._judged == (self.length, wanted) and not self._piloting:
                return True
            if self._missing(wanted):
                return False
            doubt = self._judge(wanted)
            self._doubted = self._doubted + 1 if doubt else 0
            if doubt and (self._piloting or doubt.floor or self._doubted > EXCUSED_DOUBTS):
                self._lengthen_for(doubt, wanted)
            self._piloting = self._piloting and doubt is not None

    def trusted(self, count: int) -> bool:
        return not self._doubted

    def lengthen(self, factor: int, made: int) -> None:
        self._spent += made * self.length
        self.length, self._handed, self._doubted = factor * self.length, 0, 0

    def observations(self, count: int) -> int:
        return self._spent + count * self.length

    def findings(self, count: int) -> dict[str, Finding]:
        if self._judged == (self.length, count):
            return self._findings
        return self.fresh_findings(count, 0)

    def fresh_findings(self, count: int, start: int) -> dict[str, Finding]:
        judge = Judge(self.plan, self.plan.steady, constants.AUDIT_OBSERVATIONS)
        return judge.findings(self._reports_of(count)[start:])

    def values(self, target: Target, count: int) -> Floats:
        found = self.findings(count)[target.key].interval
        if not len(found.each) or not found.variance > 0:
            return np.full(count, found.value)
        if isinstance(target.statistic, Percentile):
            return influence.of_percentile(found.value, found.variance, found.each)
        return influence.of_replications(target.statistic, found.each)

    def state(self) -> State:
        return State(reports=list(self._reports.values()))

    def _missing(self, count: int) -> bool:
        return any((self.length, n) not in self._reports for n in reversed(range(count)))

    def _reports_of(self, count: int) -> list[Report]:
        return [self._reports[self.length, number] for number in range(count)]

    def _judge(self, count: int) -> Doubt | None:
        reports = self._reports_of(count)
        Twins([]).refuse(reports, final=True)
        self._findings, self._judged = self.findings(count), (self.length, count)
        doubts = [self._doubt(finding, reports) for finding in self._findings.values()]
        least_time = self.plan.options.min_sim_time or 0.0
        if (time := min(report.time for report in reports)) < least_time:
            doubts.append(Doubt("min_sim_time asks for more", least_time / (time or 1), floor=True))
        return max(filter(None, doubts), key=lambda doubt: doubt.growth, default=None)

    def _doubt(self, finding: Finding, reports: list[Report]) -> Doubt | None:
        found, key = finding.interval, finding.target.key
        doubt = found.doubt
        if not finding.count and finding.target in self.plan.named:
            seen = dict.fromkeys(name for report in reports for name in report.outputs)
            if finding.target.output not in seen and self.length >= LONGEST // 16:
                raise UsageError(unknown("output", finding.target.output, seen))
        if doubt is None or finding.exemption or doubt.reason == NOT_VARIED.reason:
            return None
        if doubt.floor:
            if self.plan.options.min_observations:
                return None
            if AMPLE * found.half_width <= self._needs.get(key, 0.0):
                return None
            # The floors on all the data can wait until the pilots are joined by the rest.
            if self._piloting and doubt.growth <= FIRST_REPLICATIONS / PILOTS:
                long_enough = found.shortest <= found.n / len(reports)
                return None if long_enough else doubt
        return Doubt(f"{key}: {doubt.reason}", doubt.growth, doubt.lasting, doubt.floor)

    def _lengthen_for(self, doubt: Doubt, made: int) -> None:
        if self.length >= LONGEST and not doubt.floor:
            raise NoSteadyState(f"after {self.length:,} observations, {doubt.reason}")
        self.lengthen(2 if doubt.growth <= 2 and doubt.floor else 4, made)
