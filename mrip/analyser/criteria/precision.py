"""The criterion of `run`: every estimate of one system is as precise as asked."""

import math
from dataclasses import dataclass, field, replace

from mrip.analyser.criteria.criterion import Check, Criterion, refuted_estimate
from mrip.analyser.criteria.findings import Finding
from mrip.analyser.criteria.stakes import Stake, stakes_of
from mrip.analyser.samples.run_sample import RunSample
from mrip.analyser.samples.sample import Sample
from mrip.analyser.samples.steady_sample import SteadySample
from mrip.protocol.checkpoints import LEAST_STEP
from mrip.protocol.messages import Report
from mrip.protocol.status import Status
from mrip.settings.plan import Plan

FIRST_RUNS = 16
AUDIT_STEP = 2.0  # between its checks, so that a withdrawn answer has a near successor
BLIND_STEP = 4.0  # while there is no estimate to forecast from
PICTURE_STEP = 1.25  # between the checks at a given number of runs, which only validate and record
CURVE_STEP = 3.0  # in its place, since a check of a curve is dear


@dataclass(frozen=True, kw_only=True)
class SystemCheck(Check):
    """A check of one system."""

    reports: list[Report] = field(default_factory=list)


class PrecisionCriterion(Criterion[SystemCheck, float]):
    """What its two kinds share. The next size follows from a forecast of what is needed."""

    blank = SystemCheck()

    def __init__(self, sample: Sample) -> None:
        self.sample, self.unit = sample, sample.unit
        self.history: dict[str, list[list[float]]] = {}  # by estimate: count, value, low, high
        self._audit_due = 0.0  # the count of its next check, unless its reach comes first

    def check(self) -> SystemCheck:
        sample = self.sample
        return SystemCheck(
            count=sample.size,
            findings=sample.findings(),
            notes=sample.notes(),
            audited=sample.size >= sample.audit_size,
            patience=sample.patience,
            reports=sample.reports,
        )

    def next_sizes(self, check: SystemCheck) -> float:
        if not check.findings:
            return check.count * BLIND_STEP
        steps = [finding.step(len(check.reports)) for finding in check.open]
        return check.count * max(steps, default=1.0)

    def audit_sizes(self, check: SystemCheck, reach: float, is_first: bool) -> float:
        self._audit_due = min(check.count * AUDIT_STEP, self.sample.audit_size)
        return min(self._audit_due, reach)

    def overdue_sizes(self, check: SystemCheck) -> float | None:
        """Workers have been told to skip the reports before that check."""
        return self._audit_due if check.count < self._audit_due else None

    def refutation(self, answer: SystemCheck, later: SystemCheck) -> str:
        return refuted_estimate(answer.findings, later.findings, later.audited, _cut_share)

    def stakes(self, check: SystemCheck) -> list[Stake]:
        return stakes_of(check.findings, self.sample)

    def validate(self, final: bool) -> None:
        self.sample.validate(final)
        self.sample.refuse_duplicates(final)

    def remember(self, check: SystemCheck) -> None:
        for key, finding in check.findings.items():
            each = finding.estimate
            if math.isfinite(each.value):
                row = [check.count, each.value, each.low, each.high]
                self.history.setdefault(key, []).append(row)


def first_runs(plan: Plan) -> int:
    """Of a terminating system, before its first check. One run has no variance."""
    return max(min(plan.floor_or(FIRST_RUNS), FIRST_RUNS), 2)


def up_to_floor(plan: Plan, runs: int, wanted: float) -> float:
    """No step passes over the user's floor, where the answer may already be."""
    if plan.floor and runs < plan.floor:
        return min(wanted, plan.floor)
    return wanted


def _cut_share(then: Finding, now: Finding) -> float:
    return then.estimate.discarded / max(now.count, 1)


class RunPrecision(PrecisionCriterion):
    """For the independent runs of a terminating model."""

    sample: RunSample

    def __init__(self, sample: RunSample, earliest: int = 0) -> None:
        """No answer may rest on fewer runs than `earliest`."""
        super().__init__(sample)
        self._earliest = earliest

    def first_sizes(self) -> float:
        plan = self.sample.plan
        return math.inf if plan.one_check else first_runs(plan)

    def check(self) -> SystemCheck:
        check = super().check()
        is_censored = any(each.doubt.fatal for each in check.open if each.doubt)
        return replace(
            check,
            warnings=self.sample.warnings(),
            premature=check.count < self._earliest,
            ending=Status.MAX_SIM_TIME if is_censored else None,
        )

    def next_sizes(self, check: SystemCheck) -> float:
        if self.sample.plan.options.replications:
            return check.count * (CURVE_STEP if self.sample.has_curves else PICTURE_STEP)
        size = max(super().next_sizes(check), check.count * LEAST_STEP)
        return up_to_floor(self.sample.plan, check.count, size)

    def overdue_sizes(self, check: SystemCheck) -> float | None:
        due = super().overdue_sizes(check)
        return None if due is None else max(due, check.count * LEAST_STEP)


class SteadyPrecision(PrecisionCriterion):
    """For replications in steady state, which can be checked only at their checkpoints."""

    sample: SteadySample

    def first_sizes(self) -> float:
        return 0  # the first checkpoint

    def remember(self, check: SystemCheck) -> None:
        super().remember(check)
        self.sample.note_growth(check.findings, check.count)


class PilotPrecision(SteadyPrecision):
    """For the first replication of a steady system that is compared with others."""

    def validate(self, final: bool) -> None:
        """An output that it lacks may come in another system, so only a misspelling is refused."""
        self.sample.validate(final=False)
