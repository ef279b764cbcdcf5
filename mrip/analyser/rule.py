"""The stopping rule of every experiment: a state machine without I/O.

1. It judges the data only at *looks*. When the next look comes follows from the last one alone,
   so the timing of the workers decides nothing.
2. An estimate is *settled* when its interval is as narrow as asked and its method has no doubt.
3. When all are settled, that look is the *answer*. The *audit* then runs on, towards a fixed count
   and for a limited time. If the further data refute the answer it is withdrawn, and the next
   look that was settled takes its place. Otherwise it stands unchanged. If the clock cuts the
   audit short, the result records the count, and `audit=` with that count repeats it.
4. A budget, the model's own end, or a doubt that outlasts all patience ends the analysis with the
   estimates so far, and a status that says so. So does a look that has nothing to wait for, and
   yet no interval.
5. Data that repeat each other, or an output that never comes, end it with an error.

A subclass gets the data, and makes a `Look` of them: `Analyser` for one system, and `Rounds` for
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
class Look:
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


AnyLook = TypeVar("AnyLook", bound=Look)


class StoppingRule(Generic[AnyLook]):
    """Call `_consider` with each look, and `tick` as time passes, until it is `done`."""

    unit: str  # "observation" or "run"
    saves_its_audit = False  # whether a resumed analysis has those data too, and can go over them

    def __init__(self, plan: Plan, state: State, analysis: int) -> None:
        """`analysis` is its place among those of the experiment, for the option `audit`."""
        self.plan = plan
        self.status = ""
        self.events = list(state.events)
        self.elapsed = 0.0
        self._error: MripError | None = None
        self._answer: AnyLook | None = None
        self._reserves: list[AnyLook] = []  # the audit's own looks that were settled
        self._audited, self._saved_reach = state.audited, state.audit_reach
        given = given_reach(plan.options, analysis)
        self._on_the_clock = given is None
        self._audit_ends = math.inf  # in seconds
        self._reach = math.inf if given is None else given  # the count at which an audit ends
        self._first_reach = self._reach
        self._audit_began = self._audit_cut_short = False
        self._seen = 0  # the count at the latest look, the audit's included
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

    def _latest(self) -> AnyLook:
        """A look at the data so far, out of turn."""
        raise NotImplementedError

    def _ask_for_more(self, look: AnyLook) -> str:
        """Arrange the next look. If no more data can come, gives the status that says why."""
        raise NotImplementedError

    def _ask_for_audit(self, look: AnyLook) -> str:
        """The same for the audit's next look."""
        raise NotImplementedError

    def _ending(self, look: AnyLook) -> str:
        """Why no more data can come, if that is known already."""
        raise NotImplementedError

    def _check(self, final: bool) -> None:
        """Raise an error if the latest data show a mistake in the model or the options."""
        raise NotImplementedError

    def _patience(self, look: AnyLook) -> float:
        """The count at which a lasting doubt ends the analysis."""
        raise NotImplementedError

    def _may_stop(self, look: AnyLook) -> bool:
        return not self.plan.options.replications or bool(self._ending(look))

    def _keep_schedule(self, look: AnyLook) -> bool:
        """If the audit's reach brought this look forward, arrange the one that was due."""
        return False

    def _remember(self, look: AnyLook) -> None:
        """Called with each look that is not just the audit's."""

    def _refutation(self, answer: AnyLook, later: AnyLook) -> str:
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

    def _consider(self, look: AnyLook) -> None:
        ending, auditing = self._ending(look), self._answer is not None
        if auditing and self._stands(look):
            if look.settled:
                self._reserves.append(look)
            return self._audit_on(look, ending)
        if auditing and look.count >= self._reach:
            self._reach = LONGER_AUDIT * look.count
            if not ending and self._keep_schedule(look):
                return

        self._seen = max(self._seen, look.count)
        self._remember(look)
        settled = look.settled and self._may_stop(look)
        if look.is_void:
            ending = warnings.NOTHING_ESTIMATED
        elif not (settled or ending) and self._out_of_patience(look):
            ending = "gave_up"
        self._check(final=settled or bool(ending))
        if settled and ending != "complete":
            return self._propose(look, ending)
        self._floor_note = (
            "" if self.plan.options.min_observations else warnings.floor(look.findings)
        )
        if ending := ending or self._ask_for_more(look):
            self._finish(look, ending)

    def _out_of_patience(self, look: AnyLook) -> bool:
        if look.open and all(finding.hopeless for finding in look.open):
            return not self.plan.budgeted
        lasting = not look.open or any(each.doubt and each.doubt.lasting for each in look.open)
        return lasting and look.count >= self._patience(look)

    def _propose(self, look: AnyLook, ending: str) -> None:
        self._answer = look
        if not self._needs_audit(look):
            return self._accept()
        self._audit_began = True
        if look.count == self._audited and self._on_the_clock:  # before it was saved
            self._on_the_clock = False
            self._reach = self._first_reach = self._saved_reach or math.inf
            if not self.saves_its_audit:
                self._audit_cut_short = bool(self._saved_reach)
                self._seen = max(self._seen, self._saved_reach or 0)
                return self._accept()
        if self._on_the_clock:
            self._audit_ends = self.elapsed + self._audit_seconds()
        self._audit_on(look, ending)

    def _audit_seconds(self) -> float:
        return max(constants.AUDIT_SECONDS, constants.AUDIT_SHARE * self.elapsed)

    def _needs_audit(self, look: AnyLook) -> bool:
        by_auto = not look.findings or any(each.by_auto for each in look.findings.values())
        return self.plan.audited and by_auto and not look.audited

    def _audit_on(self, look: AnyLook, ending: str) -> None:
        if look.audited or ending or look.count >= self._reach or self._ask_for_audit(look):
            self._audit_cut_short = not look.audited
            self._accept()

    def _end_audit(self) -> None:
        """Its time is up. From here on, all goes as if the user had given this reach."""
        look = self._latest()
        self._on_the_clock, self._audit_ends = False, math.inf
        self._reach = self._first_reach = max(look.count, self._seen)
        if look.count > self._seen:
            self._consider(look)
        else:
            self._audit_on(look, "max_time")

    def _stands(self, later: AnyLook) -> bool:
        """Withdraw the answers that a later look refutes; says whether one is left."""
        self._seen = max(self._seen, later.count)
        self._check(final=False)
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
        look = self._latest()
        if self._answer and self._stands(look):
            return self._finish(self._answer, status)  # its audit is still owed
        self._check(final=out_of_time)
        self._remember(look)
        settled = out_of_time and look.settled and self._may_stop(look)
        self._audit_cut_short = settled and self._needs_audit(look)
        self._finish(look, "converged" if settled else status)

    def _finish(self, look: AnyLook, status: str) -> None:
        self._answer, self._seen, self.status = look, max(self._seen, look.count), status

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
