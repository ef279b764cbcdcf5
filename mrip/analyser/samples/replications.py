"""A steady system among several: a pilot run, and then replications of one length."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from mrip.analyser.criteria.findings import Finding, Judge, clamp
from mrip.analyser.samples.sample import Sample
from mrip.analyser.samples.steady_sample import OBSERVED_ONCE, SteadySample
from mrip.errors import UsageError
from mrip.protocol.checkpoints import LONGEST_STEP
from mrip.protocol.messages import Report
from mrip.protocol.status import Status
from mrip.settings.plan import Plan
from mrip.stats.auto import constants, differences
from mrip.stats.auto.runs import unseen_chance
from mrip.stats.combine import Doubt, Interval
from mrip.stats.statistics.target import Target
from mrip.stats.warmup.count import Count

FIRST_REPLICATIONS = 4  # enough to show a shared pattern, or that they settle at different levels
LEAST_LENGTHENING = 2.0
# Observations. A system that needs more goes on in rounds, where it may prove not to be needed.
LONGEST_PILOT_RUN = 1 << 20
# A system is given up to this many times the data that it needs, so that it pairs with another.
PAIRING_PRICE = 3.0
WITHIN_HORIZON = 0.9  # of the count that one replication reached by max_sim_time; others vary


class Shape(NamedTuple):
    """How many replications a steady sample has, and how long each is."""

    replications: int
    length: int

    @property
    def size(self) -> int:
        return self.replications * self.length


@dataclass(frozen=True)
class PilotSummary:
    """How a system's first replication went, in a steady comparison or selection."""

    length: int  # at which `auto` had no doubt, or was stopped
    seen: int  # observations, those of its audit included
    audit: str = ""  # the value of the option `audit` that repeats it
    cut_short: bool = False  # whether the clock ended its audit
    cyclic: bool = False  # whether an output showed a cycle
    warnings: tuple[str, ...] = ()


class Replications(SteadySample):
    """The sample of a steady system in `compare`, `select` or `search`.

    Replication i of every system has the same streams, so those of one shape pair up. It also says
    how long they must be, for `auto` to have no doubt.
    """

    def __init__(self, plan: Plan, system: int, watched: list[Target]) -> None:
        """`watched` are the estimates that decide the length; none stands for all."""
        super().__init__(plan, system, [])
        self.watched = watched
        self.shape = Shape(0, 0)
        self.pilot_summary: PilotSummary | None = None
        self.spent = 0  # observations, without the pilot run's audit
        self.least_length, self.greatest_length = 1.0, math.inf
        self.has_only_pilot = False
        self._pilot_report: Report | None = None
        self._mark = self.shape
        self._doubted_checks = 0

    def cost(self, shape: Shape) -> int:
        """The observations that it takes to get from the present shape to this one."""
        return shape.size - (self.shape.size if shape.length == self.shape.length else 0)

    @property
    def charged(self) -> int:
        """What counts against a budget."""
        if not (self.size and self.pilot_summary):
            return 0
        return self.spent + self.pilot_summary.seen - self.pilot_summary.length

    def read_pilot_run(self, summary: PilotSummary, report: Report) -> None:
        self.pilot_summary, self._pilot_report, self.has_only_pilot = summary, report, True
        self.read_shape(Shape(1, summary.length), [report])

    def read_shape(self, shape: Shape, reports: list[Report]) -> None:
        """These replications take the place of the earlier ones."""
        for report in reports:
            if report.end == Status.MODEL_ENDED.value:
                raise UsageError(
                    f"a replication ended by itself after {report.count:,} observations. Let the "
                    "model run without end, or, if each run is one day or one trial, give "
                    "terminating=True (--terminating)."
                )
            if report.end == Status.MAX_SIM_TIME.value:
                self.greatest_length = min(self.greatest_length, WITHIN_HORIZON * report.count)
        self.spent += self.cost(shape)
        self.shape = shape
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
            if not self.watched or finding.target in self.watched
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
                # A published rule may have needed all of them to find it.
                is_by_a_rule = not isinstance(self.plan.warmup, Count | None)
                kept = found.n if found.transient or is_by_a_rule else found.n / FIRST_REPLICATIONS
                needed.append(length * (1 - (found.n - kept) / finding.count))
            elif found.n and found.shortest < math.inf and not self.plan.floor:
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
        pilot = self._pilot_report
        assert pilot
        time = pilot.time * self.seen / max(pilot.count, 1)
        return self.unseen(max(self.seen, self.size), self.seen, time)
