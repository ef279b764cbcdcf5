"""`coverage`: many experiments on a model whose true value is known."""

import math
import numbers
import time
from dataclasses import asdict, dataclass, replace
from typing import Any, cast

import numpy as np

from mrip.analyser.ranges import CrashingRun, RunRanges, span_of
from mrip.analyser.samples.run_data import column
from mrip.analyser.state import State
from mrip.errors import ModelError, MripError, UsageError, unknown
from mrip.experiments.run import estimation
from mrip.launching.experiment import Context, Design, Experiment, plan_for
from mrip.launching.states import state_from, state_to
from mrip.launching.supervisor import Supervisor
from mrip.limits import refuse_workers
from mrip.models.builtin import BuiltInModel
from mrip.models.model import Model
from mrip.protocol.messages import Failure, Progress, Runs, Task
from mrip.protocol.tasks import Loss
from mrip.randomness.streams import experiment_seed
from mrip.results.coverage import COLUMNS, SCHMIDT_MISSES, Coverage, enough_for_schmidt, score
from mrip.results.curve import A_POINT
from mrip.results.result import Result
from mrip.results.text import duration
from mrip.settings.options import Options, whole
from mrip.settings.plan import Plan
from mrip.transports.inline import Inline
from mrip.worker.link import Link
from mrip.worker.observing.run_columns import RunColumns, RunResult
from mrip.worker.simulations import Simulations
from mrip.worker.state import ModelState

PROTOCOLS = ("all", "drop-short", "schmidt")


@dataclass(frozen=True)
class CoverageDesign(Design):
    """The arguments of `coverage`."""

    name = "coverage"
    refused = ("runs_csv",)
    tasks_are_runs = False

    truth: float | None = None
    runs: int = 1000
    workers: int = 1  # within each experiment
    observations: int | None = None
    protocol: str = "all"

    def work(self, model: Model, options: Options) -> "Repetitions":
        whole("runs", self.runs, 1)
        if self.protocol not in PROTOCOLS:
            raise UsageError(unknown("protocol", str(self.protocol), PROTOCOLS))
        if self.observations is not None:
            if options.max_observations not in (None, self.observations):
                raise UsageError("give observations or max_observations, not both")
            options = replace(options, max_observations=whole("observations", self.observations, 1))
        model.check(options.params or {})
        plan = plan_for(model, options, one_check=self.observations is not None)
        if len(plan.named) > 1:
            raise UsageError("a coverage study judges one estimate; make a study for each")
        work = Repetitions(model, plan, whole("workers", self.workers, 1))
        refuse_workers(self.workers, processes=False)
        self.true_value(work)
        return work

    def begin(self, work: "Repetitions", context: Context) -> "CoverageStudy":
        return CoverageStudy(self, work, context)

    def binding(self) -> dict[str, Any]:
        return {"workers": self.workers, "observations": self.observations}

    def true_value(self, work: Simulations) -> float:
        if self.truth is not None:
            if not (isinstance(self.truth, numbers.Real) and math.isfinite(self.truth)):
                raise UsageError(f"truth must be a number, not {self.truth!r}")
            return float(self.truth)
        if not isinstance(work.model, BuiltInModel):
            raise UsageError("only built-in models know their true value; give truth= (--truth)")
        return float(work.model.reference(**work.params(0)).truth(work.plan.named[0]))


class Repetitions(Simulations):
    """The work of a study. Each of its "runs" is a whole experiment, made inline."""

    def __init__(self, model: Model, plan: Plan, workers: int) -> None:
        super().__init__(model, plan)
        self._workers_each = workers
        plan.detailed = False

    def recipe(self) -> dict[str, Any]:
        return super().recipe() | {"workers": self._workers_each, "one_check": self.plan.one_check}

    def perform(self, task: Task, link: Link) -> None:
        span, started = span_of(task), time.perf_counter()
        columns = RunColumns(span.start)
        try:
            for number in span:
                columns.add(RunResult(self._experiment(number, link)))
        except MripError as error:
            link.send(Failure(str(error), isinstance(error, UsageError)))
        else:
            link.send(columns.message(time.perf_counter() - started))

    def _experiment(self, number: int, link: Link) -> dict[str, Any]:
        work = Simulations(self.model, self.plan.reseeded(experiment_seed(self.plan.seed, number)))
        work.state = self.state = self.state or ModelState(self.survey())
        experiment = estimation(work, 0, Context(self._workers_each))
        supervisor = Supervisor(experiment, each_tick=link.poll)
        Inline(self._workers_each, watched=bool(self.plan.options.run_timeout)).run(
            work, supervisor
        )
        link.poll()
        if experiment.error:
            raise experiment.error
        result = cast(Result, experiment.outcome())
        if result.curves and not len(result):
            raise UsageError(f"a coverage study judges one number, and not a curve; {A_POINT}")
        if len(result) != 1:
            names = ", ".join(result)
            raise UsageError(f"a coverage study judges one estimate; name one of {names}")
        (estimate,) = result.values()
        row = asdict(estimate) | {"observations": result.observations}
        return {name: float(row[name]) for name in COLUMNS}


class CoverageStudy(Experiment):
    """Takes experiments in their fixed order, so that quick ones get no extra weight."""

    def __init__(self, design: CoverageDesign, work: Repetitions, context: Context) -> None:
        self.plan, self._design, self._work = work.plan, design, work
        self._truth = design.true_value(work)
        self._messages = state_from(context.state).runs if context.state else []
        self._ranges = RunRanges(0, self._messages[-1].stop if self._messages else 0)
        self._rows: list[Any] = []
        self._error: MripError | None = None
        self._complete = self._stopped = False
        self._elapsed = 0.0
        self._take(self._messages)
        self._resumed = len(self._rows)

    @property
    def done(self) -> bool:
        return self._complete or self._stopped or self._error is not None

    @property
    def error(self) -> MripError | None:
        return self._error

    def next_task(self) -> Task | None:
        limit = math.inf if self._design.protocol == "schmidt" else self._design.runs
        return None if self.done else self._ranges.next_task(limit)

    def receive(self, task: Task, message: Progress) -> None:
        if isinstance(message, Failure) and not self.done:
            self._error = (UsageError if message.usage else ModelError)(message.text)
        elif isinstance(message, Runs):
            ordered = self._ranges.take(task, message)
            self._messages += ordered
            self._take(ordered)

    def lost(self, task: Task, loss: Loss) -> None:
        try:
            self._ranges.lost(task, loss)
        except CrashingRun as error:
            self._error = error

    def plausible(self, task: Task, message: Progress) -> bool:
        if not isinstance(message, Runs):
            return True
        span = span_of(task)
        lengths = {name: len(data) for name, data in message.values.items()}
        whole_rows = lengths == dict.fromkeys(COLUMNS, 8 * len(span))
        return range(message.start, message.stop) == span and whole_rows

    def tick(self, elapsed: float) -> None:
        self._elapsed = elapsed

    def stop(self, status: str) -> None:
        self._stopped = True

    def outcome(self) -> Coverage:
        table = np.array(self._rows).reshape(-1, len(COLUMNS))
        return replace(
            score(table, self._truth, drop_short=self._design.protocol != "all"),
            confidence=self.plan.confidence,
            seed=self.plan.seed,
            complete=self._complete,
            model=self._work.model.name,
        )

    def progress(self) -> tuple[list[str], list[str]]:
        count, total = len(self._rows), self._design.runs
        if count == self._resumed:
            return [], []
        found = self.outcome()
        if self._design.protocol == "schmidt":
            total = max(total, count * SCHMIDT_MISSES // max(found.misses, 1))
        left = duration(self._elapsed * max(total - count, 0) / (count - self._resumed))
        return [
            f"{count:,} of {total:,} experiments, coverage {found.coverage:.3f}, about {left} left"
        ], []

    def state(self) -> Any:
        return state_to(State(runs=self._messages))

    def _take(self, messages: list[Runs]) -> None:
        for runs in messages:
            for row in np.array([column(runs.values[name]) for name in COLUMNS]).T:
                if not self.done:
                    self._rows.append(row)
                    self._complete = self._enough()

    def _enough(self) -> bool:
        count = len(self._rows)
        if count < self._design.runs:
            return False
        if self._design.protocol != "schmidt":
            return True
        return count % 10 == 0 and enough_for_schmidt(self.outcome())
