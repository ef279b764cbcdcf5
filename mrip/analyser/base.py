"""The analyser of one system: messages in, tasks and a `Result` out, and no I/O."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

from mrip.analyser import warnings
from mrip.analyser.criteria.findings import curves_of, estimates_of
from mrip.analyser.rule import Check, StoppingRule
from mrip.analyser.samples.sample import Sample
from mrip.analyser.state import State
from mrip.errors import ModelError, MripError, UsageError
from mrip.protocol.messages import Failure, Progress, Report, Task
from mrip.protocol.tasks import Loss
from mrip.results.details import Details
from mrip.results.result import Result

AUDIT_STEP = 2.0  # between its checks, so that a withdrawn answer has a near successor
BLIND_STEP = 4.0  # while there is no estimate to forecast from


@dataclass(frozen=True, kw_only=True)
class SystemCheck(Check):
    """A check of one system."""

    reports: list[Report] = field(default_factory=list)


class Analyser(StoppingRule[SystemCheck]):
    """The stopping rule on one sample. Its two kinds supply the tasks, and time the checks."""

    def __init__(self, sample: Sample, state: State, analysis: int) -> None:
        super().__init__(sample.plan, state, analysis)
        self.sample, self.system, self.unit = sample, sample.system, sample.unit
        self.failed_index: int | None = None  # of the run or replication behind the error
        self._audit_due = 0.0  # the count of its next check, unless its reach comes first
        self._history: dict[str, list[list[float]]] = {}

    @property
    def count(self) -> int:
        """The observations or runs behind the answer, once there is one."""
        return self._answer.count if self._answer else 0

    def next_task(self) -> Task | None:
        raise NotImplementedError

    def lost(self, task: Task, loss: Loss) -> None:
        raise NotImplementedError

    def wanted(self) -> int:
        """No report before this checkpoint can change the outcome."""
        return 0

    def state(self) -> State:
        raise NotImplementedError

    def receive(self, task: Task, message: Progress) -> None:
        if isinstance(message, Failure):
            kind = UsageError if message.usage else ModelError
            self.fail_in(message.index, kind(message.text))
        elif not self.done:
            self._guard(lambda: self._take(task, message))

    def fail_in(self, index: int | None, error: MripError) -> None:
        """For an error that a replay of this run or replication would meet too."""
        if not self.done:
            self.failed_index = index
            self.fail(error)

    def result(self) -> Result:
        """The outcome; while the analysis lasts, the estimates so far."""
        check = self._answer or self._latest()
        estimates, curves = estimates_of(check.findings), curves_of(check.findings)
        if self.error:
            estimates = {key: replace(each, converged=False) for key, each in estimates.items()}
            curves = {key: replace(each, converged=False) for key, each in curves.items()}
        return Result(
            estimates,
            self.status or "running",
            observations=check.count,
            confidence=self.plan.confidence,
            warnings=self._warnings(check),
            details=self._details(check) if self.done and self.plan.detailed else {},
            seed=self.plan.seed,
            replications=[{"stream": r.stream, "observations": r.count} for r in check.reports],
            elapsed=self.elapsed,
            joint=bool(self.plan.options.joint),
            notes=self._notes(check) if self.done else [],
            audit=self.audit,
            curves=curves,
            **self._extras(check),
        )

    # What the two kinds supply.

    @property
    def audit_count(self) -> int:
        raise NotImplementedError

    def _take(self, task: Task, message: Progress) -> None:
        """Store a message, and consider each check that it completes."""
        raise NotImplementedError

    def _check_at(self, count: float) -> None:
        """Check next at this count, or as soon after as may be."""
        raise NotImplementedError

    def _details_of(self, key: str, check: SystemCheck) -> Details:
        return Details()

    def _extras(self, check: SystemCheck) -> dict[str, Any]:
        """Further fields of the result."""
        return {}

    def _final_warnings(self, check: SystemCheck) -> list[str]:
        return []

    def _unseen(self, check: SystemCheck) -> str:
        """What the data could not have shown."""
        raise NotImplementedError

    # What the rule asks for.

    def _latest(self) -> SystemCheck:
        sample = self.sample
        return SystemCheck(
            count=sample.size,
            findings=sample.findings(),
            notes=sample.notes(),
            audited=sample.size >= self.audit_count,
            reports=sample.reports,
        )

    def _ask_for_more(self, check: SystemCheck) -> str:
        steps = [finding.step(len(check.reports)) for finding in check.open]
        self._check_at(check.count * max(steps, default=1.0 if check.findings else BLIND_STEP))
        return ""

    def _ask_for_audit(self, check: SystemCheck) -> str:
        self._audit_due = min(check.count * AUDIT_STEP, self.audit_count)
        self._check_at(min(self._audit_due, self._reach))
        return ""

    def _keep_schedule(self, check: SystemCheck) -> bool:
        """Workers have been told to skip the reports before that check."""
        if check.count < self._audit_due:
            self._check_at(self._audit_due)
        return check.count < self._audit_due

    def _validate(self, final: bool) -> None:
        self.sample.validate(final)
        self.sample.refuse_duplicates(final)

    def _patience(self, check: SystemCheck) -> float:
        return self.sample.patience

    def _remember(self, check: SystemCheck) -> None:
        for key, finding in check.findings.items():
            each = finding.estimate
            if math.isfinite(each.value):
                row = [check.count, each.value, each.low, each.high]
                self._history.setdefault(key, []).append(row)

    # The result.

    def _warnings(self, check: SystemCheck) -> list[str]:
        about = warnings.about(check.findings, f"{self.unit}s", self.status)
        said = [*self.plan.caveats, *self.events, *about, *check.warnings]
        if self.done:
            said += [*self._final_warnings(check), *self.sample.guard_warnings()]
            said.append(warnings.ENDINGS.get(self.status, ""))
        return [warning for warning in dict.fromkeys(said) if warning]

    def _notes(self, check: SystemCheck) -> list[str]:
        notes = [*check.notes, *warnings.about_controls(self.plan, check.findings)]
        if self.plan.options.joint:
            notes.append(f"The intervals hold together at {100 * self.plan.confidence:g}%.")
        notes += self._closing_notes()
        if check.count and not self.error:
            notes.append(self._unseen(check))
        return notes

    def _details(self, check: SystemCheck) -> dict[str, Details]:
        return {
            key: replace(self._details_of(key, check), history=self._history.get(key, []))
            for key in estimates_of(check.findings)
        }
