"""The runs of one terminating system, in the order of their numbers."""

import math
from collections import deque
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace

import msgspec
import numpy as np

from mrip.analyser.criteria.curve_findings import Curves
from mrip.analyser.criteria.findings import Finding, Judge
from mrip.analyser.guards.duplicates import RepeatedRuns
from mrip.analyser.guards.lining_up import LiningUp
from mrip.analyser.guards.printed import PrintedNames
from mrip.analyser.samples.curve_data import CurveData, Paths
from mrip.analyser.samples.run_data import RunData, column, totals_of
from mrip.analyser.samples.sample import DRY_GROWTH, Sample
from mrip.errors import ModelError, UsageError
from mrip.models.model import Model
from mrip.models.programs.program import Program
from mrip.protocol.messages import (
    FORCED,
    LEVEL_CURVE,
    NOTED,
    OVERSIZED,
    REWOUND,
    WEIGHT,
    Report,
    Runs,
    Unrepeatable,
)
from mrip.results.curve import A_POINT
from mrip.results.runs import RunTable
from mrip.results.text import listed
from mrip.settings.plan import Plan
from mrip.stats.auto import constants, differences
from mrip.stats.auto.runs import AutoRuns, run_floor, skewness
from mrip.stats.auto.steady import Auto
from mrip.stats.combine import Doubt, Interval, LocalEstimate
from mrip.stats.controls.runs import RunControls
from mrip.stats.controls.verdict import controlled, worth_of_runs
from mrip.stats.importance import weighted_estimate, weighted_interval
from mrip.stats.statistics.mean import Mean
from mrip.stats.statistics.target import Target, point_in
from mrip.stats.summaries.cells import Floats

PATIENCE = 1_000_000  # runs
DRY_RUNS = 4096  # at least, before an output that has stopped coming is doubted
REFERENCE_RUNS = 4096  # the first, against whose range probes are measured
BARREN_AFTER = 1000  # runs without any number, after which none is to be expected


class RunSample(Sample):
    """Runs are added in order, and read up to a count that the experiment names.

    So what has arrived beyond that count changes nothing.
    """

    unit = "run"
    misspelt_after = 100
    absent_after = 5000

    def __init__(
        self, plan: Plan, system: int, model: Model, *, keep: bool = True, forced_runs: float = 0
    ) -> None:
        """Without `keep`, it forgets all but its first runs, and its memory is bounded.

        Under importance sampling, `forced_runs` is the least that an answer needs.
        """
        super().__init__(plan, system)
        self.received = 0  # runs, be they read or not
        self.kept: list[Runs] = []
        self.table: RunTable | None = None  # to which runs are added as they are read
        self.labels: tuple[str, ...] = ()  # of the runs, where they are not just numbered
        self._forced_runs = forced_runs
        self.controls = RunControls() if self.has_controls else None
        self._keep = bool(keep or self.controls or forced_runs)  # these need every run's results
        self._corrections: dict[Target, tuple[Floats, float] | None] = {}
        self._influences: dict[Target, tuple[Interval, Floats]] = {}  # on the latest estimate
        self._columns: dict[str, tuple[int, Floats]] = {}  # by source, with the messages in each
        self._unread = deque[Runs]()
        self._data = RunData(plan)
        self._curve_data = CurveData(plan)
        self.curves = Curves(plan, self._curve_data)
        self.lining_up = LiningUp(self._curve_data.faults)
        self._reports: list[Report] | None = None
        self._printed = PrintedNames(plan) if isinstance(model, Program) else None
        self._repeats = RepeatedRuns(model, plan.seed)

    @property
    def size(self) -> int:
        return self._data.count

    @property
    def reports(self) -> list[Report]:
        if self._reports is None:
            self._reports = [self._data.report()] if self.size else []
        return self._reports

    @property
    def patience(self) -> float:
        if self.plan.budgeted:
            return math.inf
        if self._data.never_counted():
            return self.absent_after
        return self._repeats.constant_after(self._data) or PATIENCE

    @property
    def audit_size(self) -> int:
        return constants.AUDIT_RUNS

    def add(self, runs: Runs) -> None:
        """Those that follow the last."""
        self.received = runs.stop
        self._unread.append(runs)
        if self._keep:
            self.kept.append(msgspec.structs.replace(runs, controls=[]))
        elif runs.start < REFERENCE_RUNS and self.plan.probed:
            self.kept.append(Runs(runs.start, runs.stop, runs.values, totals=runs.totals))

    def note_unrepeatable(self, message: Unrepeatable) -> None:
        with self._guarded():
            self._repeats.note(message)

    def read_to(self, count: float) -> bool:
        """Read the runs before `count` that have come; says whether all of them have."""
        while self._unread and self.size < count:
            runs = self._unread[0]
            if self._printed:
                if not self._printed.can_read(self._unread, count):
                    break
                self._printed.keep_apart(runs)
            if self.table and runs.start == self.size:
                self.table.add(runs)
            # A slow model need not wait for a check to learn that its first run passes a limit.
            is_first_look = not self.size and _may_pass_a_limit(runs)
            stop = 1 if is_first_look else int(min(runs.stop, count))
            part = slice(self.size - runs.start, stop - runs.start)
            if self.controls:
                self.controls.add(runs.controls[part])
            self.lining_up.add(runs, part)
            self._curve_data.add(runs, stop)
            self._data.add(runs, stop)
            self._forget_findings()
            if self.size == runs.stop:
                self._unread.popleft()
            if is_first_look:
                self._curve_data.validate()
                self._refuse_left_out()
        if self.size >= count:
            self._curve_data.validate()
        return self.size >= count

    @property
    def members(self) -> Collection[str]:
        """Of its groups that are a `Counter`."""
        return self._data.members

    def add_members(self, names: Iterable[str]) -> None:
        """Those that other systems have counted."""
        if self._data.add_members(names):
            self._forget_findings()

    def _forget_findings(self) -> None:
        self._reports, self._findings, self._corrections, self._influences = None, {}, {}, {}

    def _judge(self, confidence: float | None) -> dict[str, Finding]:
        refine = self._control if self.controls else self.weighting(0)
        judge = Judge(self.plan, self.plan.runs, constants.UNVARIED_RUNS, refine, self.curves)
        findings = judge.findings(self.reports, confidence)
        return {
            key: self._doubt_if_censored(self._doubt_if_dried_up(finding))
            for key, finding in findings.items()
        }

    def _control(self, target: Target, plain: Interval, confidence: float) -> Interval:
        """The control-variate interval of a smooth statistic, or `plain` where there is none.

        Runs that lack the output have the influence 0, and are corrected like all others.
        """
        by_auto = isinstance(self.plan.runs.method(target), Auto)
        can_be_controlled = by_auto and target.statistic.smooth and plain.variance > 0
        if not can_be_controlled or self._data.rewound:
            return plain
        assert self.controls
        raw = target.statistic.influences(self._totals(target), plain)
        if target not in self._corrections:
            self._corrections[target] = self.controls.corrections(raw)
        if (correction := self._corrections[target]) is None:
            return plain
        corrections, inflation = correction
        residuals = raw - corrections
        residuals -= residuals.mean()
        n, second_moment = len(residuals), float((residuals**2).mean())
        value = plain.value - float(corrections.mean())
        local = LocalEstimate(value, inflation * second_moment / (n - 1), n - 1, n)
        skew = skewness(float((residuals**3).mean()), second_moment)
        found = AutoRuns(Mean()).interval_of(local, skew, confidence)
        return controlled(plain, found, worth_of_runs(plain.n))

    def weighting(self, start: int) -> Callable[[Target, Interval, float], Interval] | None:
        """Under importance sampling: gives the interval from the weighted runs, from `start` on."""

        def weighted(target: Target, plain: Interval, confidence: float) -> Interval:
            if math.isnan(plain.value) or plain.n < 2:
                return plain
            totals, weights = self._totals(target)[:, start:], self._fact(WEIGHT)[start:]
            method = AutoRuns(Mean(), bool(self.plan.options.replications))
            found = weighted_interval(method, target.statistic, totals, weights, confidence)
            floor = run_floor(self._forced_runs, len(weights)) if found.variance > 0 else None
            return replace(found, n=plain.n, doubt=differences.gravest(found.doubt, floor))

        return weighted if self._forced_runs else None

    def _fact(self, name: str) -> Floats:
        return np.concatenate([column(runs.facts[name]) for runs in self.kept])[: self.size]

    def natural_totals(self, target: Target, most: int) -> Floats:
        """Of the first runs that were not forced, for probes to measure against."""
        totals = self._totals(target)[:, :most]
        return totals[:, self._fact(FORCED)[:most] == 0] if self._forced_runs else totals

    def paths_of(self, output: str) -> Paths:
        return self._curve_data.paths[output]

    def is_tallied(self, output: str) -> bool:
        return self._data.is_tallied(output)

    @property
    def knows_of_events(self) -> bool:
        return super().knows_of_events or bool(self._forced_runs)

    @property
    def has_controls(self) -> bool:
        return super().has_controls and not self._forced_runs

    @property
    def draws(self) -> str:
        if self._data.rewound:
            return REWOUND
        if self.controls and self.controls.any_draws:
            return NOTED
        return ""

    def _doubt_if_dried_up(self, finding: Finding) -> Finding:
        """An output that only the first runs gave can never become precise."""
        since = self._data.last_with_number.get(finding.target.source, -1) + 1
        if not (finding.open and since and self.size >= max(DRY_GROWTH * since, DRY_RUNS)):
            return finding
        reason = (
            f"no run after the first {since:,} gave a number for it, only NaN, None or nothing. "
            "Look for state that outlives a run, or leave it out by naming the estimates"
        )
        return finding.doubted(Doubt(reason, 4.0, lasting=True))

    def _doubt_if_censored(self, finding: Finding) -> Finding:
        output = finding.target.output
        lacking = 0 if output.endswith(LEVEL_CURVE) else self._data.censored(output)
        if not lacking or finding.target.of_totals or not finding.count:
            return finding
        reason = (
            f"max_sim_time ended {lacking:,} of {self.size:,} runs before they gave it, so "
            "only the shorter runs are in its estimate. Raise max_sim_time, or leave it out"
        )
        return finding.doubted(Doubt(reason, lasting=True, fatal=True))

    def pairs_with(self, other: Sample) -> bool:
        if not isinstance(other, RunSample):
            return False
        return self.size == other.size and self.labels == other.labels

    def paired(
        self, other: Sample, target: Target, own: Interval, others: Interval, confidence: float
    ) -> Interval:
        assert isinstance(other, RunSample)
        influences = np.array([self.influences(target, own), other.influences(target, others)])
        if target.statistic.smooth:
            count_given = bool(self.plan.options.replications)
            return differences.of_runs(own, others, influences, confidence, count_given)
        totals, other_totals = self._totals(target), other._totals(target)
        shifts = None
        if target.pooled and np.array_equal(totals, other_totals) and own.factor == others.factor:
            shifts = np.zeros(self.size)
        elif not target.pooled and np.array_equal(totals[0], other_totals[0]):
            shifts = (own.factor * totals[1] - others.factor * other_totals[1])[totals[0] > 0]
        return differences.of_run_percentiles(own, others, influences, shifts, confidence)

    def influences(self, target: Target, found: Interval) -> Floats:
        """Of each run that has been read, on the estimate `found`. It needs `keep`."""
        known = self._influences.get(target)
        if known is None or known[0] is not found:
            known = self._influences[target] = found, self._raw_influences(target, found)
        _, raw = known
        if found.plain is None or (correction := self._corrections.get(target)) is None:
            return raw
        corrections, inflation = correction
        return (raw - found.slope * corrections) * math.sqrt(inflation)

    def _raw_influences(self, target: Target, found: Interval) -> Floats:
        statistic, totals = target.statistic, self._totals(target)
        if self._forced_runs:
            return found.slope * weighted_estimate(statistic, totals, self._fact(WEIGHT))[1]
        return statistic.influences(totals, found)

    def _totals(self, target: Target) -> Floats:
        taken, known = self._columns.get(target.source, (0, None))
        parts = [] if known is None else [known]
        for runs in self.kept[taken:]:
            if target.of_totals:
                parts.append(totals_of(runs, target.key))
            elif target.output in runs.values:
                parts.append(column(runs.values[target.output]))
            else:
                parts.append(np.full(runs.stop - runs.start, math.nan))
        whole = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)
        self._columns[target.source] = len(self.kept), whole
        read = whole[..., : self.size]
        if not target.of_totals:
            read = np.nan_to_num(read) if self._data.is_tallied(target.output) else read
            return target.statistic.totals_of(read)
        return np.where(np.isnan(read).any(axis=0), 0.0, read)

    def validate(self, final: bool, elsewhere: Collection[str] = ()) -> None:
        if not self.size:
            return
        has_seen_enough = final or self.size >= self.misspelt_after
        if has_seen_enough and not self._data.observed:
            self.plan.refuse_unobserved()
        self.validate_curves(final)
        if has_seen_enough:
            self._data.refuse_misspelt_members()
        if self._data.observed:
            self.plan.refuse_automatic_warmup()
        for name in (name for target in self.plan.named for name in target.inputs):
            if self._data.only_text(name):
                raise UsageError(
                    f"output {name!r} is not a number in any run, so it has no estimate"
                )
        named_among_others = self.plan.named and elsewhere  # then its absence is a finding
        is_overdue = final or self.size >= BARREN_AFTER
        if is_overdue and not named_among_others:
            self._refuse_barren(final, elsewhere)
        super().validate(final, elsewhere)

    @property
    def left_out(self) -> Collection[str]:
        """The arrays that have proved to be no curves."""
        return self._curve_data.faults

    @property
    def has_curves(self) -> bool:
        return bool(self._curve_data.paths)

    def validate_curves(self, final: bool) -> None:
        self._refuse_left_out()
        if self.has_curves and self.plan.options.method != "auto":
            self._refuse_methods_for_curves()
        with self._guarded():
            self.lining_up.refuse_probable_clock()
        if final or self.size >= self.misspelt_after:
            self._refuse_idle_every()

    def _refuse_idle_every(self) -> None:
        if self.plan.named or not self.plan.options.every:
            return
        if not any(name.endswith(LEVEL_CURVE) for name in self._curve_data.paths):
            raise UsageError(
                "every has no effect, because the model has no level. "
                "Call rep.level(name, x, time) at each change, or return an array."
            )

    def _curves_with_a_method(self) -> list[Target]:
        """For which the user has chosen another than `auto`."""
        curves = (each.target for each in self.findings().values() if each.curve)
        return [target for target in curves if not isinstance(self.plan.runs.method(target), Auto)]

    def _refuse_methods_for_curves(self) -> None:
        """Unless the method was given for all estimates, and has some to act on."""
        has_numbers = any(not each.curve for each in self.findings().values())
        for target in self._curves_with_a_method():
            if target.key in self.plan.runs.methods or not has_numbers:
                raise UsageError(
                    f"{target.output} is a curve, which only the method 'auto' estimates. Leave "
                    f"the method out, or {A_POINT}."
                )

    def _refuse_left_out(self) -> None:
        """Outputs that cannot be estimated, if they are needed."""
        if self._curve_data.faults or self._data.oversized():
            alone = not self.findings()
            self._curve_data.refuse_faults(alone)
            self._data.refuse_oversized(alone)

    def _refuse_barren(self, final: bool, elsewhere: Collection[str]) -> None:
        if any(finding.count for finding in self.findings().values()):
            return
        super().validate(True, elsewhere)
        if final or not self.plan.budgeted:
            raise ModelError(
                f"none of {self.size:,} runs gave a number to estimate, only NaN, None, text "
                "or nothing. Check what the model returns, and that any warm-up is shorter "
                "than a run. If a number is just rare, give max_observations."
            )

    def _refuse_duplicates(self, final: bool) -> None:
        self._repeats.refuse(self._data, final)

    def guard_warnings(self) -> list[str]:
        return [*super().guard_warnings(), *self._repeats.warnings()]

    def warnings(self) -> list[str]:
        targets = [each.target for each in self.findings().values()]
        said = self._printed.warnings() if self._printed else []
        said += self._curve_data.warnings() + self.lining_up.warnings()
        said += self._data.warnings([target.source for target in targets])
        return said + self._idle_options()

    def _idle_options(self) -> list[str]:
        keys = [each.key.replace(LEVEL_CURVE, "") for each in self._curves_with_a_method()]
        said = [f"a curve has one method, so {listed(keys)} uses 'auto'"] if keys else []
        inputs = (name for target in self.plan.mentioned for name in target.inputs)
        has_curves = self.has_curves or self._curve_data.faults or any(map(point_in, inputs))
        if self.plan.options.pad and self.size and not has_curves:
            said.append("pad has no effect, since no curve is estimated")
        return said

    def notes(self) -> list[str]:
        return [*self._data.notes(), *self._curve_data.notes(), *self.lining_up.notes()]


def _may_pass_a_limit(runs: Runs) -> bool:
    return bool(runs.curves) or any(fact.startswith(OVERSIZED) for fact in runs.facts)
