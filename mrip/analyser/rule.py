"""The stopping rule of every experiment: a state machine without I/O.

1. It judges the data only at *checks*. When the next check comes follows from the last one alone,
   so the timing of the workers decides nothing.
2. An estimate is *settled* when its interval is as narrow as asked and its method has no doubt.
3. When all are settled, that check is the *answer*. The *audit* then runs on, towards a fixed count
   and for a limited time. If the further data refute the answer it is withdrawn, and the next
   check that was settled takes its place. Otherwise it stands unchanged. If the clock cuts the
   audit short, the result records the count, and `audit=` with that count repeats it.
4. A budget, the model's own end, or a doubt that outlasts all patience ends the analysis with the
   estimates so far, and a status that says so. So does a check that has nothing to wait for, and
   yet no interval.
5. Data that repeat each other, or an output that never comes, end it with an error.

A subclass gets the data, and makes a `Check` of them: `Analyser` for one system, and `Rounds` for
several.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Generic, TypeVar

from mrip.analyser import warnings
from mrip.analyser.criteria.findings import Finding
from mrip.analyser.state import State
from mrip.errors import MripError
from mrip.settings.audit_reach import given_reach, spelt
from mrip.settings.plan import Plan
from mrip.stats.auto import constants
from mrip.stats.auto.audit import refutation
from mrip.stats.curves.band import band_refutation
from mrip.stats.curves.times import places_in

LONGER_AUDIT = 2  # times the reach, once an audit that was cut short has refuted its answer


@dataclass(frozen=True, kw_only=True)
class Check:
    """What the data say at one count."""

    count: int = 0  # observations or runs, over all systems
    findings: dict[str, Finding] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)  # about these very data
    notes: list[str] = field(default_factory=list)
    audited: bool = False  # it has all the data that an audit asks for

    @property
    def open(self) -> list[Finding]:
        """The estimates that keep the analysis going."""
        return [finding for finding in self.findings.values() if finding.open]

    @property
    def settled(self) -> bool:
        return not self.open and any(each.is_estimated for each in self.findings.values())

    @property
    def is_void(self) -> bool:
        """Whether every estimate has been given up."""
        return bool(self.findings) and not self.open and not self.settled


AnyCheck = TypeVar("AnyCheck", bound=Check)


class StoppingRule(Generic[AnyCheck]):
    """Call `_consider` with each check, and `tick` as time passes, until it is `done`."""

    unit: str  # "observation" or "run"
    saves_its_audit = False  # whether a resumed analysis has those data too, and can go over them

    def __init__(self, plan: Plan, state: State, analysis: int) -> None:
        """`analysis` is its place among those of the experiment, for the option `audit`."""
        self.plan = plan
        self.status = ""
        self.events = list(state.events)
        self.elapsed = 0.0
        self._error: MripError | None = None
        self._answer: AnyCheck | None = None
        self._reserves: list[AnyCheck] = []  # the audit's own checks that were settled
        self._audited, self._saved_reach = state.audited, state.audit_reach
        given = given_reach(plan.options, analysis)
        self._on_the_clock = given is None
        self._audit_ends = math.inf  # in seconds
        self._reach = math.inf if given is None else given  # the count at which an audit ends
        self._first_reach = self._reach
        self._audit_began = self._audit_cut_short = False
        self._seen = 0  # the count at the latest check, the audit's included
        self._floor_note = self._withdrawal = ""

    @property
    def done(self) -> bool:
        return bool(self.status)

    @property
    def error(self) -> MripError | None:
        return self._error

    @property
    def audit(self) -> str:
        """The value of the option `audit` that repeats this analysis; "" if any would."""
        return spelt(self._first_reach) if self._audit_began else ""

    def tick(self, elapsed: float) -> None:
        """`elapsed` is the real time since this analysis began."""
        self.elapsed = elapsed
        if elapsed >= (self.plan.options.max_time or math.inf):
            self.stop("max_time")
        elif elapsed >= self._audit_ends and not self.done:
            self._guard(self._end_audit)

    def stop(self, status: str) -> None:
        """End now, with the estimates so far."""
        if not self.done:
            self._guard(lambda: self._stop(status))

    def fail(self, error: MripError) -> None:
        if not self.done:
            self._error = error
            self._finish(self._latest(), "failed")

    # What a subclass supplies.

    def _latest(self) -> AnyCheck:
        """A check of the data so far, out of turn."""
        raise NotImplementedError

    def _ask_for_more(self, check: AnyCheck) -> str:
        """Arrange the next check. If no more data can come, gives the status that says why."""
        raise NotImplementedError

    def _ask_for_audit(self, check: AnyCheck) -> str:
        """The same for the audit's next check."""
        raise NotImplementedError

    def _ending(self, check: AnyCheck) -> str:
        """Why no more data can come, if that is known already."""
        raise NotImplementedError

    def _validate(self, final: bool) -> None:
        """Raise an error if the latest data show a mistake in the model or the options."""
        raise NotImplementedError

    def _patience(self, check: AnyCheck) -> float:
        """The count at which a lasting doubt ends the analysis."""
        raise NotImplementedError

    def _may_stop(self, check: AnyCheck) -> bool:
        return not self.plan.options.replications or bool(self._ending(check))

    def _keep_schedule(self, check: AnyCheck) -> bool:
        """If the audit's reach brought this check forward, arrange the one that was due."""
        return False

    def _remember(self, check: AnyCheck) -> None:
        """Called with each check that is not just the audit's."""

    def _refutation(self, answer: AnyCheck, later: AnyCheck) -> str:
        """Why the answer must be withdrawn, or ""."""
        for key, finding in answer.findings.items():
            if finding.by_auto and key in later.findings:
                now = later.findings[key]
                if finding.band and now.band:
                    assert finding.curve and now.curve
                    places = places_in(now.curve.x, finding.curve.x)
                    if reason := band_refutation(finding.band, now.band, places, later.audited):
                        return f"{key} {reason}"
                    continue
                cut_share = self._cut_share(finding, now)
                found = now.pooled if finding.interval.plain else now.interval.plain or now.interval
                if reason := refutation(finding.interval, found, cut_share, later.audited):
                    return f"{key} {reason}"
        return ""

    def _cut_share(self, answer: Finding, later: Finding) -> float:
        """How much of the later data the answer dropped as warm-up."""
        return answer.estimate.discarded / max(later.count, 1)

    # The rules.

    def _consider(self, check: AnyCheck) -> None:
        ending, auditing = self._ending(check), self._answer is not None
        if auditing and self._stands(check):
            if check.settled:
                self._reserves.append(check)
            return self._audit_on(check, ending)
        if auditing and check.count >= self._reach:
            self._reach = LONGER_AUDIT * check.count
            if not ending and self._keep_schedule(check):
                return

        self._seen = max(self._seen, check.count)
        self._remember(check)
        settled = check.settled and self._may_stop(check)
        if check.is_void:
            ending = warnings.NOTHING_ESTIMATED
        elif not (settled or ending) and self._out_of_patience(check):
            ending = "gave_up"
        self._validate(final=settled or bool(ending))
        if settled and ending != "complete":
            return self._propose(check, ending)
        if not self.plan.options.min_observations:  # the user's own floor needs no note
            self._floor_note = warnings.floor(check.findings)
        if not ending:
            ending = self._ask_for_more(check)
        if ending:
            self._finish(check, ending)

    def _out_of_patience(self, check: AnyCheck) -> bool:
        if check.open and all(finding.hopeless for finding in check.open):
            return not self.plan.budgeted
        lasting = not check.open or any(each.doubt and each.doubt.lasting for each in check.open)
        return lasting and check.count >= self._patience(check)

    def _propose(self, check: AnyCheck, ending: str) -> None:
        self._answer = check
        if not self._needs_audit(check):
            return self._accept()
        self._audit_began = True
        if check.count == self._audited and self._on_the_clock:  # before it was saved
            self._on_the_clock = False
            self._reach = self._first_reach = self._saved_reach or math.inf
            if not self.saves_its_audit:
                self._audit_cut_short = bool(self._saved_reach)
                self._seen = max(self._seen, self._saved_reach or 0)
                return self._accept()
        if self._on_the_clock:
            self._audit_ends = self.elapsed + self._audit_seconds()
        self._audit_on(check, ending)

    def _audit_seconds(self) -> float:
        return max(constants.AUDIT_SECONDS, constants.AUDIT_SHARE * self.elapsed)

    def _needs_audit(self, check: AnyCheck) -> bool:
        by_auto = not check.findings or any(each.by_auto for each in check.findings.values())
        return self.plan.audited and by_auto and not check.audited

    def _audit_on(self, check: AnyCheck, ending: str) -> None:
        is_over = check.audited or check.count >= self._reach
        if not (is_over or ending):
            ending = self._ask_for_audit(check)
        if is_over or ending:
            self._audit_cut_short = not check.audited
            self._accept()

    def _end_audit(self) -> None:
        """Its time is up. From here on, all goes as if the user had given this reach."""
        check = self._latest()
        self._on_the_clock, self._audit_ends = False, math.inf
        self._reach = self._first_reach = max(check.count, self._seen)
        if check.count > self._seen:
            self._consider(check)
        else:
            self._audit_on(check, "max_time")

    def _stands(self, later: AnyCheck) -> bool:
        """Withdraw the answers that a later check refutes; says whether one is left."""
        self._seen = max(self._seen, later.count)
        self._validate(final=False)
        while self._answer and (reason := self._refutation(self._answer, later)):
            count = f"{self._answer.count:,} {self.unit}s"
            withdrawal = f"The audit withdrew an answer at {count}: {reason}."
            self._withdrawal = self._withdrawal or withdrawal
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

    def _stop(self, status: str) -> None:
        out_of_time = status == "max_time"
        if self._answer and out_of_time:
            self._end_audit()
            if self.done:
                return
        check = self._latest()
        if self._answer and self._stands(check):
            return self._finish(self._answer, status)  # its audit is still owed
        self._validate(final=out_of_time)
        self._remember(check)
        settled = out_of_time and check.settled and self._may_stop(check)
        self._audit_cut_short = settled and self._needs_audit(check)
        self._finish(check, "converged" if settled else status)

    def _finish(self, check: AnyCheck, status: str) -> None:
        self._answer, self._seen, self.status = check, max(self._seen, check.count), status

    def _guard(self, action: Callable[[], None]) -> None:
        try:
            action()
        except MripError as error:
            self.fail(error)

    def _closing_notes(self) -> list[str]:
        """How the answer came about."""
        if self.status != "converged":
            return []
        notes = [note for note in (self._floor_note, self._withdrawal) if note]
        if self._audit_cut_short:
            notes.append(warnings.audit_cut_short(self._seen, self.unit, self._first_reach))
        return notes

    def _audit_state(self, state: State) -> State:
        """`state` with what spares a resumed analysis a second audit."""
        reach = self._seen if self._audit_cut_short else None
        if not self.done:
            reach = self._saved_reach
        return replace(state, audited=self._audited, audit_reach=reach)
