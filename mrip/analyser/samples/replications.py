"""A steady system among several: a pilot run, and then replications of one length."""

import math
from dataclasses import replace
from typing import NamedTuple

from mrip.analyser.criteria.findings import Finding, Judge, clamp
from mrip.analyser.pilot_run import LONGEST_PILOT_RUN, PilotRun, Share
from mrip.analyser.samples.sample import MIXED, Sample
from mrip.analyser.samples.steady_sample import OBSERVED_ONCE, SteadySample
from mrip.analyser.state import State
from mrip.analyser.steady import LEAST_CRASHES
from mrip.errors import ModelError, UsageError
from mrip.protocol.checkpoints import LONGEST_STEP
from mrip.protocol.messages import Progress, Report, Runs, Stream, Task
from mrip.protocol.tasks import Loss
from mrip.settings.plan import Plan
from mrip.stats.auto import constants, differences
from mrip.stats.auto.runs import unseen_chance
from mrip.stats.combine import Doubt, Interval
from mrip.stats.statistics.target import Target

FIRST_REPLICATIONS = 4  # enough to show a shared pattern, or that they settle at different levels
LEAST_LENGTHENING = 2.0
WITHIN_HORIZON = 0.9  # of the count that one replication reached by max_sim_time; others vary


class Shape(NamedTuple):
    """How many replications a steady sample has, and how long each is."""

    replications: int
    length: int

    @property
    def size(self) -> int:
        return self.replications * self.length


class Replications(SteadySample):
    """The sample of a steady system in `compare`, `select` or `search`.

    Replication i of every system has the same streams, so those of one shape pair up.
    A replication cannot wait for its turn in a worker. So the sample grows by more of them, or is
    made again at a greater length; `schedule.py` chooses.
    """

    def __init__(self, plan: Plan, system: int, state: State, watched: list[Target]) -> None:
        """`watched` are the estimates that decide the length; none stands for all."""
        super().__init__(plan, system, [])
        self.shape = self.aim = Shape(0, 0)  # that has been read, and that is being made
        self.pilot_summary = state.scouted
        self.pilot: PilotRun | None = None
        self._pilot_is_due = False  # it is made with its first task, since the model may terminate
        self.spent = 0  # observations, without the pilot run's audit
        self.least_length, self.greatest_length = 1.0, math.inf
        self.has_only_pilot = False
        self._watched = watched
        self._mark = self.shape
        self._made = {(report.count, report.stream): report for report in state.reports}
        self._inherited = Shape(0, 0) if state.scouted else _longest_shape(state.reports)
        self._out: set[int] = set()  # the streams of the aim that are under way
        self._share = Share()
        self._resumable = True  # whether a larger budget would leave the pilot run as it is
        self._pilot_began: float | None = None
        self._crashes = self._doubted_checks = 0

    # Its tasks.

    def start(self, share: Share) -> None:
        """Begin with the pilot run, which has this part of the budget."""
        self._share, self.aim = share, Shape(1, 0)
        if not self.pilot_summary or self.pilot_summary.length > share.observations:
            self.pilot, self._pilot_began, self._pilot_is_due = None, None, True

    def aim_at(self, shape: Shape) -> None:
        self.aim, self._out = shape, set()

    def next_task(self) -> Task | None:
        if self._pilot_is_due:
            self.pilot = PilotRun(self.plan, self.system, self._watched, self._share)
            self._pilot_is_due = False
        if self.pilot:
            return self.pilot.next_task()
        for number in self._missing():
            if number not in self._out:
                self._out.add(number)
                return Stream(self.system, number, self.aim.length, only_at_end=True)
        return None

    def needs(self, task: Task) -> bool:
        assert isinstance(task, Stream)
        if not task.only_at_end:
            return self.pilot is not None and not self.pilot.done
        return task.budget == self.aim.length

    def tick(self, elapsed: float) -> None:
        """The pilot run's audit has its time from when a worker takes it up."""
        if self.pilot and self.pilot.live:
            if self._pilot_began is None:
                self._pilot_began = elapsed
            self.pilot.tick(elapsed - self._pilot_began)

    def receive(self, task: Task, message: Progress) -> None:
        assert isinstance(task, Stream)
        if isinstance(message, Runs):
            raise ModelError(MIXED)
        if self.pilot:
            return self.pilot.receive(task, message)
        if isinstance(message, Report):
            self._made[self.aim.length, task.number] = message

    def lost(self, task: Task, loss: Loss) -> None:
        assert isinstance(task, Stream)
        self._crashes += loss.crashed
        if self._crashes > LEAST_CRASHES:
            raise ModelError(
                f"its workers keep dying; that of replication {task.number} {loss.how}"
            )
        self._out.discard(task.number)
        if self.pilot:
            self.start(self._share)

    @property
    def ready(self) -> bool:
        if self._pilot_is_due:
            return False
        return self.pilot.done if self.pilot else not self._missing()

    @property
    def arrived(self) -> int:
        """Observations so far, for a display."""
        if self.pilot:
            return self.pilot.sample.size
        return self.spent + max(self.cost(self.aim) - len(self._missing()) * self.aim.length, 0)

    def _missing(self) -> list[int]:
        replications, length = self.aim
        return [n for n in range(replications) if length and (length, n) not in self._made]

    # What has been read.

    def cost(self, shape: Shape) -> int:
        """The observations that it takes to get from the present shape to this one."""
        return shape.size - (self.shape.size if shape.length == self.shape.length else 0)

    @property
    def charged(self) -> int:
        """What counts against a budget."""
        if not (self.size and self.pilot_summary):
            return 0
        return self.spent + self.pilot_summary.seen - self.pilot_summary.length

    def advance(self) -> None:
        """Read what the round has made."""
        self.has_only_pilot = not self.aim.length
        if self.has_only_pilot:
            self._end_pilot_run()
        if self.aim != self.shape:
            self._read_aim()
        if self.has_only_pilot and self._inherited.length >= self.least_length:
            self.aim, self.has_only_pilot = self._inherited, False
            self._read_aim()

    def _end_pilot_run(self) -> None:
        if pilot := self.pilot:
            if pilot.error:
                raise pilot.error
            assert pilot.report
            self._made[pilot.report.count, 0] = pilot.report
            self.pilot_summary = pilot.summary()
            self._resumable = pilot.status == "converged" or pilot.count == LONGEST_PILOT_RUN
            self.pilot = None
        assert self.pilot_summary
        self.aim = Shape(1, self.pilot_summary.length)

    def _read_aim(self) -> None:
        reports = [self._made[self.aim.length, n] for n in range(self.aim.replications)]
        for report in reports:
            if report.end == "model_ended":
                raise UsageError(
                    f"a replication ended by itself after {report.count:,} observations. Let the "
                    "model run without end, or, if each run is one day or one trial, give "
                    "terminating=True (--terminating)."
                )
            if report.end == "max_sim_time":
                self.greatest_length = min(self.greatest_length, WITHIN_HORIZON * report.count)
        self.spent += self.cost(self.aim)
        self.shape = self.aim
        self.read(reports)
        self.least_length = max(self.least_length, self._length_needed())
        self.note_growth(self.findings(), self.size)

    def _judge(self, confidence: float | None) -> dict[str, Finding]:
        findings = super()._judge(confidence)
        for key, finding in findings.items():
            once = finding.open and 0 < finding.count <= self.shape.replications
            if once and not self.plan.insists_on(finding.target):
                findings[key] = replace(finding, exemption=OBSERVED_ONCE)
        return findings

    def _bearing(self) -> list[Finding]:
        """The findings that decide how long a replication must be."""
        return [
            finding
            for finding in self.findings().values()
            if not self._watched or finding.target in self._watched
            if not (finding.exemption or differences.is_constant(finding.pooled))
        ]

    @property
    def doubt(self) -> Doubt | None:
        """The gravest reason to think that its replications are too short."""
        doubts = [each.pooled.doubt for each in self._bearing() if each.pooled.doubt]
        return differences.gravest(*(doubt for doubt in doubts if not doubt.floor))

    @property
    def cyclic(self) -> bool:
        """Whether its replications share a pattern in time that matters at their length."""
        if (
            self.pilot_summary
            and self.pilot_summary.cyclic
            and self.shape.length < LONGEST_PILOT_RUN
        ):
            return True
        pools = ((finding.pooled.plain or finding.pooled).pool for finding in self._bearing())
        return any(pool and pool.shared_pattern() > 1 for pool in pools)

    def _length_needed(self) -> float:
        replications, length = self.shape
        doubt = self.doubt
        self._doubted_checks = self._doubted_checks + 1 if doubt else 0
        # A healthy system fails a test now and then by chance, and more replications clear that.
        slow_start = any(finding.pooled.transient for finding in self._bearing())
        may_be_chance = self._doubted_checks == 1 and not self.has_only_pilot
        needs_length = slow_start or not may_be_chance
        if doubt and (doubt.lasting or needs_length):
            longest_step = clamp(self.patience / self.size, LEAST_LENGTHENING, LONGEST_STEP)
            return length * clamp(doubt.growth, LEAST_LENGTHENING, longest_step)
        needed = [0.0]
        for finding in self._bearing():
            found = finding.pooled
            if self.has_only_pilot:
                # The replications share the pilot run's data, but each needs a warm-up of its own.
                kept = found.n if found.transient else found.n / FIRST_REPLICATIONS
                needed.append(length * (1 - (found.n - kept) / finding.count))
            elif found.n and found.shortest < math.inf and not self.plan.options.min_observations:
                needed.append(length * min(found.shortest * replications / found.n, LONGEST_STEP))
        if self.plan.options.min_sim_time and self.has_only_pilot:
            needed.append(length * self.plan.options.min_sim_time / self.reports[0].time)
        return max(needed)

    @property
    def audit_size(self) -> int:
        """One replication cannot show that others would settle elsewhere, so it needs a second."""
        if self.shape.replications == 1 and constants.AUDIT_OBSERVATIONS:
            return max(constants.AUDIT_OBSERVATIONS, 2 * self.size)
        return constants.AUDIT_OBSERVATIONS

    def pairs_with(self, other: Sample) -> bool:
        return isinstance(other, Replications) and self.shape == other.shape

    def paired(
        self, other: Sample, target: Target, own: Interval, others: Interval, confidence: float
    ) -> Interval:
        if own.pool is None or others.pool is None:
            return differences.of_ends(own, others, 0.0)
        if target.statistic.smooth:
            return differences.of_replications(own, others, confidence)
        return differences.of_steady_percentiles(own, others, confidence)

    def overlap(self, other: Sample) -> float:
        assert isinstance(other, Replications)
        shared = Shape(*map(min, self.shape, other.shape))
        return shared.size / math.sqrt(self.shape.size * other.shape.size)

    @property
    def varies(self) -> bool:
        """Its pilot run has waited for that as long as `run` would."""
        return True

    def unseen_shift(self, target: Target, found: Interval) -> float:
        """How far something that has not shown yet might move an estimate."""
        return (found.plain or found).half_width

    def unseen_chance(self) -> float:
        """The highest share that an event may have, if it has not shown."""
        return unseen_chance(max(self.size // differences.CLUSTER, 1), self.plan.confidence)

    def set_mark(self) -> None:
        self._mark = self.shape

    def findings_since_mark(self) -> dict[str, Finding]:
        """From the replications that were added; nothing if all have been made again."""
        reports = self.reports[self._mark.replications :]
        if not reports or self.shape.length != self._mark.length:
            return {}
        plan = self.plan.for_given_data()
        return Judge(plan, plan.steady, constants.UNVARIED_OBSERVATIONS).findings(reports)

    def warnings(self) -> list[str]:
        return list(self.pilot_summary.warnings) if self.pilot_summary else []

    @property
    def seen(self) -> int:
        """The longest stretch of one replication."""
        return max(self.pilot_summary.seen if self.pilot_summary else 0, self.shape.length)

    def blind_spot(self) -> str:
        assert self.pilot_summary
        pilot = self._made[self.pilot_summary.length, 0]
        time = pilot.time * self.seen / max(pilot.count, 1)
        return self.unseen(max(self.seen, self.size), self.seen, time)

    def state(self) -> State:
        pilot_summary = self.pilot_summary if self._resumable else None
        return State(reports=list(self._made.values()), scouted=pilot_summary)


def _longest_shape(reports: list[Report]) -> Shape:
    """Of replications that were saved without a pilot run."""
    length = max((report.count for report in reports), default=0)
    streams = {report.stream for report in reports if report.count == length}
    replications = next(n for n in range(len(streams) + 1) if n not in streams)
    return Shape(replications, length) if replications > 1 else Shape(0, 0)
