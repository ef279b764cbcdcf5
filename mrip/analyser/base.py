"""The analyser of one system: messages in, tasks and a `Result` out, and no I/O."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

from mrip.analyser import warnings
from mrip.analyser.criteria.findings import curves_of, estimates_of
from mrip.analyser.rule import Look, StoppingRule
from mrip.analyser.samples.sample import Sample
from mrip.analyser.state import State
from mrip.errors import ModelError, MripError, UsageError
from mrip.protocol.messages import Failure, Progress, Report, Task
from mrip.protocol.tasks import Loss
from mrip.results.details import Details
from mrip.results.result import Result

AUDIT_STEP = 2.0  # between its looks, so that a withdrawn answer has a near successor
BLIND_STEP = 4.0  # while there is no estimate to forecast from


@dataclass(frozen=True, kw_only=True)
class Reports(Look):
    """A look at one system."""

    reports: list[Report] = field(default_factory=list)


class Analyser(StoppingRule[Reports]):
    """The stopping rule on one sample. Its two kinds supply the tasks, and time the looks."""

    def __init__(self, sample: Sample, state: State, analysis: int) -> None:
        super().__init__(sample.plan, state, analysis)
        self.sample, self.system, self.unit = sample, sample.system, sample.unit
        self.failed_index: int | None = None  # of the run or replication behind the error
        self._audit_due = 0.0  # the count of its next look, unless its reach comes first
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
        look = self._answer or self._latest()
        estimates, curves = estimates_of(look.findings), curves_of(look.findings)
        if self.error:
            estimates = {key: replace(each, converged=False) for key, each in estimates.items()}
            curves = {key: replace(each, converged=False) for key, each in curves.items()}
        return Result(
            estimates,
            self.status or "running",
            observations=look.count,
            confidence=self.plan.confidence,
            warnings=self._warnings(look),
            details=self._details(look) if self.done and self.plan.detailed else {},
            seed=self.plan.seed,
            replications=[{"stream": r.stream, "observations": r.count} for r in look.reports],
            elapsed=self.elapsed,
            joint=bool(self.plan.options.joint),
            notes=self._notes(look) if self.done else [],
            audit=self.audit,
            curves=curves,
            **self._extras(look),
        )

    # What the two kinds supply.

    @property
    def audit_count(self) -> int:
        raise NotImplementedError

    def _take(self, task: Task, message: Progress) -> None:
        """Store a message, and consider each look that it completes."""
        raise NotImplementedError

    def _look_at(self, count: float) -> None:
        """Look next at this count, or as soon after as may be."""
        raise NotImplementedError

    def _details_of(self, key: str, look: Reports) -> Details:
        return Details()

    def _extras(self, look: Reports) -> dict[str, Any]:
        """Further fields of the result."""
        return {}

    def _final_warnings(self, look: Reports) -> list[str]:
        return []

    def _unseen(self, look: Reports) -> str:
        """What the data could not have shown."""
        raise NotImplementedError

    # What the rule asks for.

    def _latest(self) -> Reports:
        sample = self.sample
        return Reports(
            count=sample.size,
            findings=sample.findings(),
            notes=sample.notes(),
            audited=sample.size >= self.audit_count,
            reports=sample.reports,
        )

    def _ask_for_more(self, look: Reports) -> str:
        steps = [finding.step(len(look.reports)) for finding in look.open]
        self._look_at(look.count * max(steps, default=1.0 if look.findings else BLIND_STEP))
        return ""

    def _ask_for_audit(self, look: Reports) -> str:
        self._audit_due = min(look.count * AUDIT_STEP, self.audit_count)
        self._look_at(min(self._audit_due, self._reach))
        return ""

    def _keep_schedule(self, look: Reports) -> bool:
        """Workers have been told to skip the reports before that look."""
        if look.count < self._audit_due:
            self._look_at(self._audit_due)
        return look.count < self._audit_due

    def _check(self, final: bool) -> None:
        self.sample.check(final)
        self.sample.refuse_duplicates(final)

    def _patience(self, look: Reports) -> float:
        return self.sample.patience

    def _remember(self, look: Reports) -> None:
        for key, finding in look.findings.items():
            each = finding.estimate
            if math.isfinite(each.value):
                row = [look.count, each.value, each.low, each.high]
                self._history.setdefault(key, []).append(row)

    # The result.

    def _warnings(self, look: Reports) -> list[str]:
        about = warnings.about(look.findings, f"{self.unit}s", self.status)
        said = [*self.plan.caveats, *self.events, *about, *look.warnings]
        if self.done:
            said += [*self._final_warnings(look), *self.sample.guard_warnings()]
            said.append(warnings.ENDINGS.get(self.status, ""))
        return [warning for warning in dict.fromkeys(said) if warning]

    def _notes(self, look: Reports) -> list[str]:
        notes = [*look.notes, *warnings.about_controls(self.plan, look.findings)]
        if self.plan.options.joint:
            notes.append(f"The intervals hold together at {100 * self.plan.confidence:g}%.")
        notes += self._closing_notes()
        if look.count and not self.error:
            notes.append(self._unseen(look))
        return notes

    def _details(self, look: Reports) -> dict[str, Details]:
        return {
            key: replace(self._details_of(key, look), history=self._history.get(key, []))
            for key in estimates_of(look.findings)
        }
