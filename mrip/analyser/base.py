"""The analyser of one system: messages in, tasks and a decision out, and no I/O.

Its rules:

1. It judges the data only at *looks*. When the next look comes follows from the last one alone,
   so the timing of the workers decides nothing.
2. An estimate is *settled* when its interval is as narrow as asked and its method has no doubt.
3. When all are settled, that look is the *answer*. The *audit* then runs on, towards a fixed count
   and for a limited time. If the further data refute the answer it is withdrawn, and the next
   look that was settled takes its place. Otherwise it stands unchanged.
4. A budget, the model's own end, or a doubt that outlasts all patience ends the analysis with the
   estimates so far, and a status that says so.
5. Data that repeat each other, or an output that never comes, end it with an error.

`SteadyAnalyser` and `TerminatingAnalyser` supply the tasks and the data of each look.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any

from mrip.analyser import warnings
from mrip.analyser.stopping import Finding
from mrip.errors import ModelError, MripError, UsageError, nearest, unknown
from mrip.protocol.messages import Failure, Progress, Report, Runs, Task
from mrip.protocol.tasks import Loss
from mrip.results.details import Details
from mrip.results.result import Result
from mrip.settings.plan import Plan
from mrip.stats.auto import constants
from mrip.stats.auto.audit import refutation

AUDIT_STEP = 2.0  # between its looks, so that a withdrawn answer has a near successor


@dataclass
class State:
    """All that a later analyser needs to carry on from this one."""

    reports: list[Report] = field(default_factory=list)
    runs: list[Runs] = field(default_factory=list)
    next_stream: int = 0
    events: list[str] = field(default_factory=list)
    audited: int = 0  # the count of an answer that has stood its audit
    earliest: int = 0  # runs before which no look may end the analysis


@dataclass(frozen=True)
class Look:
    reports: list[Report]
    findings: dict[str, Finding]
    warnings: list[str] = field(default_factory=list)  # about these very data
    notes: list[str] = field(default_factory=list)

    @property
    def count(self) -> int:
        return sum(report.count for report in self.reports)

    @property
    def open(self) -> list[Finding]:
        """The estimates that keep the analysis going."""
        return [finding for finding in self.findings.values() if finding.open]

    @property
    def settled(self) -> bool:
        return bool(self.findings) and not self.open


class Analyser:
    unit = "observation"
    # Counts in one replication, after which an absent output…
    misspelt_after = 20_000  # …that has a near namesake is a typing error
    absent_after = 1_000_000  # …is not just rare

    def __init__(self, plan: Plan, system: int, state: State) -> None:
        self.plan, self.system = plan, system
        self.status = ""
        self.error: MripError | None = None
        self.failed_index: int | None = None  # of the run or replication behind the error
        self.events = list(state.events)
        self._audited = state.audited
        self._answer: Look | None = None
        self._reserves: list[Look] = []  # the audit's own looks that were settled
        self._audit_ends = math.inf
        self._seen = 0  # the count at the latest look, the audit's included
        self._elapsed = 0.0
        self._floor = ""
        self._withdrawn = ""
        self._history: dict[str, list[list[float]]] = {}

    @property
    def done(self) -> bool:
        return bool(self.status)

    @property
    def count(self) -> int:
        """The observations or runs behind the answer, once there is one."""
        return self._answer.count if self._answer else 0

    @property
    def findings(self) -> dict[str, Finding]:
        return self._answer.findings if self._answer else {}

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
        if self.done:
            return
        if isinstance(message, Failure):
            kind = UsageError if message.usage else ModelError
            return self.fail(kind(message.text), message.index)
        try:
            self._take(task, message)
        except MripError as error:
            self.fail(error)

    def tick(self, elapsed: float) -> None:
        """`elapsed` is the real time since this analysis began."""
        self._elapsed = elapsed
        if elapsed >= min(self.plan.options.max_time or math.inf, self._audit_ends):
            self._time_is_up(audit=elapsed < (self.plan.options.max_time or math.inf))

    def stop(self, status: str) -> None:
        """End now, with the estimates so far."""
        if not self.done:
            self._time_is_up(audit=False, status=status)

    def fail(self, error: MripError, index: int | None = None) -> None:
        if not self.done:
            self.error, self.failed_index = error, index
            self._finish(self._judge(self._latest()), "failed")

    def result(self) -> Result:
        """The outcome; while the analysis lasts, the estimates so far."""
        look = self._answer or self._judge(self._latest())
        estimates = {key: finding.estimate for key, finding in look.findings.items()}
        if self.error:
            estimates = {key: replace(each, converged=False) for key, each in estimates.items()}
        return Result(
            estimates,
            self.status or "running",
            observations=look.count,
            confidence=self.plan.confidence,
            warnings=self._warnings(look),
            details=self._details(look) if self.done and self.plan.detailed else {},
            seed=self.plan.seed,
            replications=[{"stream": r.stream, "observations": r.count} for r in look.reports],
            elapsed=self._elapsed,
            joint=bool(self.plan.options.joint),
            notes=self._notes(look) if self.done else [],
            **self._extras(look),
        )

    # What the two kinds supply.

    @property
    def audit_count(self) -> int:
        raise NotImplementedError

    def _take(self, task: Task, message: Progress) -> None:
        """Store a message, and call `_look` for each look that it completes."""
        raise NotImplementedError

    def _latest(self) -> list[Report]:
        raise NotImplementedError

    def _judge(self, reports: list[Report]) -> Look:
        raise NotImplementedError

    def _refuse_duplicates(self, look: Look, final: bool) -> None:
        raise NotImplementedError

    def _ending(self, look: Look) -> str:
        """Why no more data can come, if none can."""
        raise NotImplementedError

    def _patience(self, look: Look) -> int:
        """The count at which a lasting doubt ends an analysis that has no budget."""
        raise NotImplementedError

    def _postpone(self, growth: float) -> None:
        """Look next when the count has grown by this factor."""
        raise NotImplementedError

    def _may_stop(self, look: Look) -> bool:
        return True

    def _details_of(self, key: str, look: Look) -> Details:
        return Details()

    def _extras(self, look: Look) -> dict[str, Any]:
        """Further fields of the result."""
        return {}

    def _final_warnings(self, look: Look) -> list[str]:
        return []

    def _unseen(self, look: Look) -> str:
        """What the data could not have shown."""
        raise NotImplementedError

    # The rules.

    def _look(self, reports: list[Report]) -> None:
        look = self._judge(reports)
        ending = self._ending(look)
        complete = look.count >= self.audit_count
        if self._answer and self._stands(look, complete):
            if ending or complete:
                return self._accept()
            if look.settled:
                self._reserves.append(look)
            return self._postpone(min(self.audit_count / look.count, AUDIT_STEP))

        self._remember(look)
        settled = look.settled and self._may_stop(look)
        if not (settled or ending) and self._tired(look):
            ending = "gave_up"
        self._check(look, final=settled or bool(ending))
        if ending == "complete" or (ending and not settled):
            return self._finish(look, ending)
        if settled:
            return self._propose(look, more_to_come=not ending)
        self._floor = warnings.floor(look.findings)
        steps = [finding.step(len(reports)) for finding in look.open]
        self._postpone(max(steps, default=1.0 if look.findings else 4.0))

    def _propose(self, look: Look, more_to_come: bool) -> None:
        self._answer, self._seen = look, look.count
        by_auto = any(each.estimate.method == "auto" for each in look.findings.values())
        audited = look.count >= self.audit_count or look.count == self._audited
        if audited or not (self.plan.audited and by_auto and more_to_come):
            return self._accept()
        allowed = max(constants.AUDIT_SECONDS, constants.AUDIT_SHARE * self._elapsed)
        self._audit_ends = self._elapsed + allowed
        self._postpone(min(self.audit_count / look.count, AUDIT_STEP))

    def _stands(self, later: Look, complete: bool = False) -> bool:
        """Withdraw the answers that a later look refutes; says whether one is left."""
        self._seen = max(self._seen, later.count)
        self._refuse_duplicates(later, final=False)
        while self._answer and (reason := _refutation(self._answer, later, complete)):
            self._withdrawn = (
                f"The audit withdrew an answer at {self.count:,} {self.unit}s: {reason}."
            )
            self._answer = self._reserves.pop(0) if self._reserves else None
            if self._answer:
                self._remember(self._answer)
        if self._answer is None:
            self._audit_ends = math.inf
        return self._answer is not None

    def _accept(self) -> None:
        assert self._answer
        self._audited = self._answer.count
        self._finish(self._answer, "converged")

    def _time_is_up(self, audit: bool, status: str = "max_time") -> None:
        if self.done:
            return
        try:
            look = self._judge(self._latest())
            if self._answer and self._stands(look):
                if status == "max_time":
                    return self._accept()
                return self._finish(self._answer, status)  # its audit is still owed
            if audit:
                self.events.append(warnings.TIMED)
                return self._postpone(1.0)
            self._check(look, final=status == "max_time")
        except MripError as error:
            return self.fail(error)
        self._remember(look)
        settled = look.settled and status == "max_time" and not self.plan.options.replications
        self._finish(look, "converged" if settled else status)

    def _finish(self, look: Look, status: str) -> None:
        self._answer, self._seen, self.status = look, max(self._seen, look.count), status

    def _tired(self, look: Look) -> bool:
        lasting = not look.open or any(each.doubt and each.doubt.lasting for each in look.open)
        return lasting and look.count >= self._patience(look) and not self._budgeted()

    def _budgeted(self) -> bool:
        options = self.plan.options
        return bool(options.max_observations or options.max_time or options.replications)

    def _check(self, look: Look, final: bool) -> None:
        self._refuse_absent(look, final)
        self._refuse_duplicates(look, final)

    def _refuse_absent(self, look: Look, final: bool) -> None:
        keys = {target.key for target in self.plan.named if target.of_totals}
        names = (name for report in look.reports for name in report.outputs if name not in keys)
        seen = list(dict.fromkeys(names))
        wanted = [name for target in self.plan.mentioned for name in target.inputs]
        length = max((report.count for report in look.reports), default=0)
        for name in wanted:
            if name in seen or not seen:
                continue
            misspelt = nearest(name, (other for other in seen if other not in wanted))
            if misspelt and (final or length >= self.misspelt_after):
                raise UsageError(unknown("output", name, seen))
            if final and not set(wanted) & set(seen):
                raise UsageError(unknown("output", name, seen))
            if length >= self.absent_after and not self._budgeted():
                rare = " If it is just rare, give max_observations."
                raise UsageError(unknown("output", name, seen) + rare)

    # The result.

    def _warnings(self, look: Look) -> list[str]:
        about = warnings.about(look.findings, self.unit, self.status)
        said = [*self.plan.caveats, *self.events, *about, *look.warnings]
        if self.done:
            said += self._final_warnings(look)
            said.append(warnings.ENDINGS.get(self.status, ""))
        return [warning for warning in dict.fromkeys(said) if warning]

    def _notes(self, look: Look) -> list[str]:
        notes = list(look.notes)
        if self.plan.options.joint:
            notes.append(f"The intervals hold together at {100 * self.plan.confidence:g}%.")
        if self.status == "converged":
            notes += [self._floor, self._withdrawn]
        if look.count and not self.error:
            notes.append(self._unseen(look))
        return [note for note in notes if note]

    def _details(self, look: Look) -> dict[str, Details]:
        return {
            key: replace(self._details_of(key, look), history=self._history.get(key, []))
            for key in look.findings
        }

    def _remember(self, look: Look) -> None:
        for key, finding in look.findings.items():
            each = finding.estimate
            if math.isfinite(each.value):
                row = [look.count, each.value, each.low, each.high]
                self._history.setdefault(key, []).append(row)


def _refutation(answer: Look, later: Look, complete: bool) -> str:
    for key, finding in answer.findings.items():
        if finding.estimate.method == "auto" and key in later.findings:
            now = later.findings[key]
            cut_share = finding.estimate.discarded / max(now.count, 1)
            if reason := refutation(finding.interval, now.interval, cut_share, complete):
                return f"{key} {reason}"
    return ""
