"""The analyser of a terminating model: independent runs, taken in the order of their numbers."""

import math
from dataclasses import replace
from typing import Any

from mrip.analyser.base import Analyser, SystemCheck
from mrip.analyser.lockstep import LEAST_STEP
from mrip.analyser.ranges import CrashingRun
from mrip.analyser.samples.run_sample import RunSample
from mrip.analyser.state import State
from mrip.analyser.warnings import DEPENDENT_RUNS
from mrip.protocol.messages import Progress, RunRange, Task
from mrip.protocol.tasks import Loss
from mrip.results.runs import RunTable
from mrip.stats.auto import constants

FIRST_CHECK = 16
PICTURE_STEP = 1.25  # between the checks at a given number of runs, which only validate and record
CURVE_STEP = 3.0  # in its place, since a check of a curve is dear


class TerminatingAnalyser(Analyser):
    """Hands out ranges of runs, and checks them at counts that the data decide."""

    sample: RunSample

    def __init__(self, sample: RunSample, state: State, table: RunTable) -> None:
        super().__init__(sample, state, sample.system)
        options = self.plan.options
        self.table = sample.table = table
        self._limit = options.replications or options.max_observations or math.inf
        self._due = self._limit if self.plan.one_check else min(FIRST_CHECK, self._limit)
        self._earliest = state.earliest
        self._guard(self._read_on)

    @property
    def audit_count(self) -> int:
        return constants.AUDIT_RUNS

    def next_task(self) -> RunRange | None:
        ranges = self.sample.ranges
        if self.done:
            return None
        if total := self.plan.options.replications:  # no check ends it sooner
            return ranges.next_task(total, pause_at=ranges.tapered_stop(total))
        return ranges.next_task(self._limit, pause_at=self._due)

    def lost(self, task: Task, loss: Loss) -> None:
        event = f"a worker {loss.how}; its unfinished runs were repeated"
        if event not in self.events:
            self.events.append(event)
        try:
            self.sample.ranges.lost(task, loss)
        except CrashingRun as error:
            self.fail_in(error.number, error)

    def state(self) -> State:
        state = State(runs=list(self.sample.kept), events=self.events, earliest=self._earliest)
        return self._audit_state(state)

    def _take(self, task: Task, message: Progress) -> None:
        self.sample.receive(task, message)
        self._read_on()

    def _read_on(self) -> None:
        while not self.done and self.sample.read_to(self._due):
            self._consider(self._latest())

    def _stop(self, status: str) -> None:
        self.sample.read_to(min(self.sample.ranges.received, self._due))  # any that it held back
        super()._stop(status)

    def _latest(self) -> SystemCheck:
        return replace(super()._latest(), warnings=self.sample.warnings())

    def _check_at(self, count: float) -> None:
        size = self.sample.size
        if self.plan.options.replications:
            count = size * (CURVE_STEP if self.sample.has_curves else PICTURE_STEP)
        elif not self._answer:
            count = max(count, size * LEAST_STEP)
        self._due = min(max(math.ceil(count), size + 1), self._limit)

    def _may_stop(self, check: SystemCheck) -> bool:
        return check.count >= self._earliest and super()._may_stop(check)

    def _ending(self, check: SystemCheck) -> str:
        if any(finding.doubt and finding.doubt.fatal for finding in check.open):
            return "max_sim_time"
        if check.count < self._limit:
            return ""
        if any(finding.is_withdrawn for finding in check.open):
            return DEPENDENT_RUNS
        if self.plan.one_check and self.plan.options.replications:  # saved runs
            return "insufficient_data"
        return "complete" if self.plan.options.replications else "max_observations"

    def _extras(self, check: SystemCheck) -> dict[str, Any]:
        table = self.table.columns(check.count) if self.done and self.plan.detailed else None
        return {"terminating": True, "table": table}

    def _unseen(self, check: SystemCheck) -> str:
        return f"A result {self.sample.rarest(self._seen)}."
