"""The analyser of a terminating model: independent runs, taken in the order of their numbers."""

import math
from collections import deque
from typing import Any

from mrip.analyser.base import Analyser, Look, State
from mrip.analyser.duplicates import RepeatedRuns
from mrip.analyser.lockstep import LEAST_STEP
from mrip.analyser.ranges import CrashingRun, RunRanges
from mrip.analyser.run_data import RunData
from mrip.analyser.steady import DRY_GROWTH, MIXED
from mrip.analyser.stopping import Finding, Judge
from mrip.errors import ModelError, MripError, UsageError
from mrip.models.model import Model
from mrip.protocol.messages import Progress, Report, RunRange, Runs, Task, Unrepeatable
from mrip.protocol.tasks import Loss
from mrip.results.runs import RunTable
from mrip.results.text import rough
from mrip.settings.plan import Plan
from mrip.stats.auto import constants
from mrip.stats.auto.runs import unseen_chance
from mrip.stats.combine import Doubt
from mrip.worker.terminating import refuse_unobserved

FIRST_LOOK = 16
PATIENCE = 1_000_000  # runs, after which a lasting doubt ends an analysis that has no budget
DRY_RUNS = 4096  # at least, before an output that has stopped coming is doubted
BARREN_AFTER = 1000  # runs without any number, after which none is to be expected


class TerminatingAnalyser(Analyser):
    unit = "run"
    misspelt_after = 100
    absent_after = 5000

    def __init__(
        self,
        plan: Plan,
        system: int,
        state: State,
        model: Model,
        table: RunTable,
        *,
        keep: bool = False,
    ) -> None:
        """With `keep`, it holds on to every run, for `state`."""
        super().__init__(plan, system, state)
        options = plan.options
        self.table = table
        self._judger = Judge(plan, plan.runs, self.audit_count)
        self._data = RunData(plan)
        self._repeats = RepeatedRuns(model)
        self._limit = options.replications or options.max_observations or math.inf
        self._due = self._limit if plan.fixed else min(FIRST_LOOK, self._limit)
        self._earliest = state.earliest
        self._kept: list[Runs] | None = [] if keep else None
        self._untaken: deque[Runs] = deque()
        self.ranges = RunRanges(system, state.runs[-1].stop if state.runs else 0)
        try:
            self._take_in_order(state.runs)
        except MripError as error:
            self.fail(error)

    @property
    def audit_count(self) -> int:
        return constants.AUDIT_RUNS

    def next_task(self) -> RunRange | None:
        if self.done:
            return None
        if total := self.plan.options.replications:  # no look ends it sooner
            return self.ranges.next_task(total, pause_at=self.ranges.tapered_stop(total))
        return self.ranges.next_task(self._limit, pause_at=self._due)

    def lost(self, task: Task, loss: Loss) -> None:
        event = f"a worker {loss.how}; its unfinished runs were repeated"
        if event not in self.events:
            self.events.append(event)
        try:
            self.ranges.lost(task, loss)
        except CrashingRun as error:
            self.fail(error, error.number)

    def state(self) -> State:
        return State([], list(self._kept or ()), 0, self.events, self._audited, self._earliest)

    def _take(self, task: Task, message: Progress) -> None:
        if isinstance(message, Report):
            raise ModelError(MIXED)
        if isinstance(message, Unrepeatable):
            self._repeats.note(message)
        elif isinstance(message, Runs):
            self._take_in_order(self.ranges.take(task, message))

    def _take_in_order(self, messages: list[Runs]) -> None:
        self._untaken += messages
        if self._kept is not None:
            self._kept += messages
        while self._untaken and not self.done:
            runs = self._untaken[0]
            if runs.start == self._data.count:
                self.table.add(runs)
            self._data.add(runs, int(min(runs.stop, self._due)))
            if self._data.count == runs.stop:
                self._untaken.popleft()
            if self._data.count == self._due:
                self._look(self._latest())

    def _latest(self) -> list[Report]:
        return [self._data.report()] if self._data.count else []

    def _postpone(self, growth: float) -> None:
        if self.plan.options.replications:  # its looks only check the runs, and feed the picture
            growth = 1.25
        count = self._data.count
        self._due = min(max(math.ceil(count * max(growth, LEAST_STEP)), count + 1), self._limit)

    def _judge(self, reports: list[Report]) -> Look:
        findings = self._judger.findings(reports)
        for key, finding in findings.items():
            findings[key] = self._unless_censored(self._unless_dry(finding))
        sources = [finding.target.source for finding in findings.values()]
        return Look(reports, findings, self._data.warnings(sources), self._data.notes())

    def _unless_dry(self, finding: Finding) -> Finding:
        """An output that only the first runs gave can never become precise."""
        since = self._data.last_with_number.get(finding.target.source, -1) + 1
        if not (finding.open and since and self._data.count >= max(DRY_GROWTH * since, DRY_RUNS)):
            return finding
        reason = (
            f"no run after the first {since:,} gave a number for it, only NaN, None or nothing. "
            "Look for state that outlives a run, or leave it out by naming the estimates"
        )
        return finding.doubted(Doubt(reason, 4.0, lasting=True))

    def _unless_censored(self, finding: Finding) -> Finding:
        lacking = self._data.censored(finding.target.output)
        if not lacking or finding.target.of_totals or not finding.count:
            return finding
        reason = (
            f"max_sim_time ended {lacking:,} of {self._data.count:,} runs before they gave it, so "
            "only the shorter runs are in its estimate. Raise max_sim_time, or leave it out"
        )
        return finding.doubted(Doubt(reason, lasting=True, fatal=True))

    def _may_stop(self, look: Look) -> bool:
        return look.count >= max(self._earliest, self.plan.options.replications or 0)

    def _check(self, look: Look, final: bool) -> None:
        data = self._data
        if look.count and not data.observed and (final or look.count >= self.misspelt_after):
            refuse_unobserved(self.plan)
        for name in (name for target in self.plan.named for name in target.inputs):
            if data.only_text(name):
                raise UsageError(
                    f"output {name!r} is not a number in any run, so it has no estimate"
                )
        barren = not any(finding.count for finding in look.findings.values())
        if look.count and barren and (final or look.count >= BARREN_AFTER):
            self._refuse_absent(look, final=True)
            if final or not self._budgeted():
                raise ModelError(
                    f"none of {look.count:,} runs gave a number to estimate, only NaN, None, text "
                    "or nothing. Check what the model returns, and that any warm-up is shorter "
                    "than a run. If a number is just rare, give max_observations."
                )
        super()._check(look, final)

    def _refuse_duplicates(self, look: Look, final: bool) -> None:
        self._repeats.refuse(self._data.samples, self._data.errors, final)

    def _ending(self, look: Look) -> str:
        if any(finding.doubt and finding.doubt.fatal for finding in look.open):
            return "max_sim_time"
        if look.count < self._limit:
            return ""
        if self.plan.fixed and self.plan.options.replications:  # saved runs
            return "insufficient_data"
        return "complete" if self.plan.options.replications else "max_observations"

    def _patience(self, look: Look) -> int:
        return PATIENCE

    def _final_warnings(self, look: Look) -> list[str]:
        return [self._repeats.warning]

    def _extras(self, look: Look) -> dict[str, Any]:
        table = self.table.columns(look.count) if self.done and self.plan.detailed else None
        return {"terminating": True, "table": table}

    def _unseen(self, look: Look) -> str:
        rarest = rough(1 / unseen_chance(self._seen, 2 * self.plan.confidence - 1))
        return f"A result rarer than 1 in {rarest} runs could have been missed."
