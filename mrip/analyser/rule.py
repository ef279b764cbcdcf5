"""The stopping rule of every experiment. A `Criterion` judges the data, and a `Sampler` gets them.

1. It judges the data only at *checks*. When the next check comes follows from the last one alone,
   so the timing of the workers decides nothing.
2. An estimate is *settled* when its interval is as narrow as asked and its method has no doubt.
3. When all are settled, that check is the *answer*. *Probes* look for a rare event that it has not
   seen. If they find one, the answer is withdrawn, and its estimates wait for that event.
4. The *audit* runs on, towards a fixed count and for a limited time. If the further data refute
   the answer it is withdrawn, and the next check that was settled takes its place. Otherwise it
   stands unchanged. If the clock cuts the audit short, the result records the count, and `audit=`
   with that count repeats it.
5. A budget, the model's own end, or a doubt that outlasts all patience ends the analysis with the
   estimates so far, and a status that says so. So does a check that has nothing to wait for, and
   yet no interval.
6. Data that repeat each other, or an output that never comes, end it with an error.
"""

from typing import Generic, Protocol, TypeVar

from mrip.analyser import warnings
from mrip.analyser.audit import Audit
from mrip.analyser.criteria.criterion import AnyCheck, AnySizes, Check, Criterion
from mrip.analyser.probing.prober import Prober
from mrip.errors import MripError
from mrip.protocol.status import Status
from mrip.protocol.steps import Exhausted, Halt, Steps, Stopwatch
from mrip.results.rare_event import RareEvent
from mrip.settings.plan import Plan

Sizes = TypeVar("Sizes", contravariant=True)


class Sampler(Protocol[Sizes]):
    """Makes samples grow: that of one system, or those of several."""

    def grow_to(self, sizes: Sizes, deadline: float) -> Steps[None]:
        """Wait for the data, and read them into the samples. It may raise `Exhausted`."""

    def ending(self) -> Status | None:
        """Why no more data can come, if that is known already."""

    def read_early(self, final: bool) -> bool:
        """Read what has come so far, if a check may rest on that. Says whether it has."""


class StoppingRule(Generic[AnyCheck, AnySizes]):
    """Run its `steps`; then `status` says how it ended, and `result` is the check to report."""

    def __init__(
        self,
        plan: Plan,
        criterion: Criterion[AnyCheck, AnySizes],
        sampler: Sampler[AnySizes],
        audit: Audit,
        stopwatch: Stopwatch,
        prober: Prober | None = None,
    ) -> None:
        self.prober = prober
        self.plan, self.audit, self.stopwatch = plan, audit, stopwatch
        self.status = Status.RUNNING
        self.error: MripError | None = None
        self._criterion, self._sampler = criterion, sampler
        self._deadline = stopwatch.deadline(plan.options.max_time)
        self._check = criterion.blank  # the latest
        self._answer: AnyCheck | None = None
        self._unsettled: Check = criterion.blank  # the latest check that asked for more data
        self._withdrawal = ""  # why the audit first withdrew an answer
        self._reserves: list[AnyCheck] = []  # the audit's own checks that were settled

    @property
    def done(self) -> bool:
        return self.status is not Status.RUNNING

    @property
    def result(self) -> AnyCheck:
        """The answer; while there is none, what the data show so far."""
        if self._answer:
            return self._answer
        return self._check if self.done else self._early_check()

    def steps(self) -> Steps[None]:
        try:
            try:
                status = yield from self._sample_until_done()
                if status in (Status.COMPLETE, Status.MAX_OBSERVATIONS):
                    yield from self._probe_if_asked()
                self.status = status
            except Halt as halt:
                self.status = self._end_early(halt.status)
        except MripError as error:
            self.error, self.status = error, Status.FAILED
            self._answer = None
            self._take(self._early_check())

    def _sample_until_done(self) -> Steps[Status]:
        if self.prober and self.plan.options.probe:
            self.prober.keep_calls()
        ending = yield from self._check_at(self._criterion.first_sizes(), self._deadline)
        if self.prober and self.prober.wants_first_look and ending is None:
            self._criterion.validate(final=False)
            yield from self._probe(self._check, early=True)
        while ending is None:
            self._criterion.remember(self._check)
            settled = self._is_settled()
            ending = self._ending() if settled else self._reason_to_end()
            self._criterion.validate(final=settled or ending is not None)
            if settled and ending is not Status.COMPLETE:  # a fixed count has no audit
                self._answer = self._check
                ending = yield from self._test_answer()
            elif ending is None:
                self._unsettled = self._check
                if self.prober and self._check.has_choice:
                    self.prober.keep_calls()
                sizes = self._criterion.next_sizes(self._check)
                ending = yield from self._check_at(sizes, self._deadline)
                if ending:  # only now is it known that the check was the last
                    self._criterion.validate(final=True)
        return ending

    def _test_answer(self) -> Steps[Status | None]:
        """None if it is withdrawn, and the analysis goes on."""
        # Live replications hold all the workers, and must end before any probe can begin.
        audit_first = self._criterion.unit != "run"
        if not audit_first and (yield from self._probes_withdraw_answer()):
            return self._after_rare_event()
        if not (yield from self._survives_audit()):
            return (yield from self._recover_from_withdrawal())
        if audit_first and (yield from self._probes_withdraw_answer()):
            return self._after_rare_event()
        assert self._answer
        self.audit.accept(self._answer.count)
        if self.prober and self.prober.was_stopped_by_budget:
            return Status.MAX_OBSERVATIONS
        return Status.CONVERGED

    def _check_at(self, sizes: AnySizes, deadline: float) -> Steps[Status | None]:
        """Make the next check. If its data cannot come, gives the status that says why."""
        try:
            yield from self._sampler.grow_to(sizes, deadline)
        except Exhausted as halt:
            return halt.status
        self._take(self._criterion.check())
        return None

    def _early_check(self, final: bool = False) -> AnyCheck:
        """Of the data so far, out of turn."""
        return self._criterion.check() if self._sampler.read_early(final) else self._check

    def _take(self, check: AnyCheck) -> None:
        self._check = check
        self.audit.seen = max(self.audit.seen, check.count)

    # Whether to end at the latest check.

    def _is_settled(self) -> bool:
        if self._check.premature or not self._check.settled:
            return False
        return not self.plan.options.replications or self._ending() is not None

    def _ending(self) -> Status | None:
        """Why no more data will come."""
        return self._check.ending or self._sampler.ending()

    def _reason_to_end(self) -> Status | None:
        """Without an answer."""
        if ending := self._check.dead_end or self._ending():
            return ending
        return Status.GAVE_UP if self._is_out_of_patience() else None

    def _is_out_of_patience(self) -> bool:
        waiting = self._check.open
        if waiting and all(finding.hopeless for finding in waiting):
            return not self.plan.budgeted
        if self._check.count < self._check.patience:
            return False
        return not waiting or any(each.doubt.lasting for each in waiting if each.doubt)

    def _end_early(self, status: Status) -> Status:
        self._take(self._early_check(final=True))
        if self._answer and self._answer_stands():
            return status  # its audit is still owed
        out_of_time = status is Status.MAX_TIME
        self._criterion.validate(final=out_of_time)
        self._criterion.remember(self._check)
        if out_of_time and self._is_settled():
            self.audit.cut_short = self._needs_audit()
            if self.prober and self.prober.is_on:
                self.prober.cut_short = status
            return Status.CONVERGED
        return status

    # Probes.

    def _probe(self, check: AnyCheck, early: bool = False) -> Steps[bool]:
        """Whether they find an event. The latest check then has the doubt of it."""
        if not (self.prober and self.prober.is_on):
            return False
        stakes, spent = self._criterion.stakes(check), self._check.count
        waiting = yield from self.prober.probe(stakes, check.count, spent, early)
        if waiting:
            self._criterion.reopen([sample.system for sample in waiting])
            self._take(self._criterion.check())
        return bool(waiting)

    def _probes_withdraw_answer(self) -> Steps[bool]:
        assert self._answer
        if not (yield from self._probe(self._answer)):
            return False
        assert not self._check.settled, "it would be probed again without end"
        self._answer, self._reserves = None, []
        return True

    def _after_rare_event(self) -> Status | None:
        assert self.prober
        return Status.GAVE_UP if self.prober.is_hopeless else None

    def _probe_if_asked(self) -> Steps[None]:
        """At the end of a count or a budget, where no answer was proposed."""
        options, prober = self.plan.options, self.prober
        is_asked = options.probe or options.replications or self._check.has_choice
        if prober and is_asked and not prober.found.events:
            yield from self._probe(self._check)

    @property
    def rare_events(self) -> list[RareEvent]:
        return list(self.prober.found.events) if self.prober else []

    def probe_warnings(self) -> list[str]:
        return self.prober.warnings() if self.prober else []

    # The audit.

    def _needs_audit(self) -> bool:
        if self._check.audited or not self.plan.audited:
            return False
        findings = self._check.findings.values()
        return not findings or any(finding.by_auto for finding in findings)

    def _survives_audit(self) -> Steps[bool]:
        """Whether the answer, or one that took its place, stands at the audit's end."""
        audit, proposal = self.audit, self._check
        if not (self._needs_audit() and audit.begin(proposal.count)):
            return True
        elapsed = self.stopwatch.elapsed
        deadline = min(self.stopwatch.deadline(elapsed + audit.seconds(elapsed)), self._deadline)
        while (yield from self._audit_further(self._check is proposal, deadline)):
            if not self._answer_stands():
                return False
            if self._check.settled:
                self._reserves.append(self._check)
        audit.cut_short = not self._check.audited
        return True

    def _audit_further(self, is_first: bool, deadline: float) -> Steps[bool]:
        """Make the audit's next check; False if there is none."""
        audit, check = self.audit, self._check
        if check.audited or audit.is_over(check.count) or self._ending():
            return False
        sizes = self._criterion.audit_sizes(check, audit.reach, is_first)
        try:
            return (yield from self._check_at(sizes, deadline)) is None
        except Halt as halt:
            if halt.status is not Status.MAX_TIME:
                raise
        seen_before = audit.seen
        self._take(self._early_check())
        audit.end_at(audit.seen)
        return audit.seen > seen_before

    def _answer_stands(self) -> bool:
        """Withdraw the answers that the latest check refutes; says whether one is left."""
        self._criterion.validate(final=False)
        while self._answer:
            reason = self._criterion.refutation(self._answer, self._check)
            if not reason:
                return True
            if not self._withdrawal:
                count = f"{self._answer.count:,} {self._criterion.unit}s"
                self._withdrawal = f"The audit withdrew an answer at {count}: {reason}."
            self._answer = self._reserves.pop(0) if self._reserves else None
            if self._answer:
                self._criterion.remember(self._answer)
        return False

    def _recover_from_withdrawal(self) -> Steps[Status | None]:
        if self._check.count < self.audit.reach:
            return None
        self.audit.extend_beyond(self._check.count)
        sizes = self._criterion.overdue_sizes(self._check)
        if sizes is None or self._ending():
            return None
        return (yield from self._check_at(sizes, self._deadline))

    def notes(self) -> list[str]:
        """How the answer came about."""
        of_probes = self.prober.notes(self.status) if self.prober else []
        if self.status is not Status.CONVERGED:
            return of_probes
        notes = [self._floor_note(), self._withdrawal, *self.audit.notes(self._criterion.unit)]
        return [note for note in notes if note] + of_probes

    def _floor_note(self) -> str:
        if self.plan.floor or self.rare_events:  # the user knows of those
            return ""
        if not self._unsettled.findings.keys() <= self.result.findings.keys():
            return ""  # it waited for a system that then failed
        return warnings.floor(self._unsettled.findings)
