"""`coverage`: many experiments on a model whose true value is known."""

import functools
import math
import numbers
import time
from dataclasses import asdict, replace
from typing import Any, cast

import numpy as np

from mrip.analyser.provenance import provenance_of
from mrip.analyser.samples.run_data import column
from mrip.errors import MripError, UsageError
from mrip.experiments.run import estimation
from mrip.launching.driver import Driver
from mrip.launching.experiment import Experiment, Request, plan_for
from mrip.limits import refuse_workers
from mrip.models.builtin import BuiltInModel
from mrip.models.model import Model
from mrip.protocol.messages import Failure, Move, Progress, RunRange, Runs, Task
from mrip.protocol.steps import Steps, Wait
from mrip.protocol.tasks import span_of
from mrip.randomness.streams import experiment_seed
from mrip.results.coverage import COLUMNS, SCHMIDT_MISSES, Coverage, enough_for_schmidt, score
from mrip.results.curve import A_POINT
from mrip.results.result import Result
from mrip.results.text import duration
from mrip.settings.arguments import CoverageArguments
from mrip.settings.options import Options
from mrip.settings.plan import Plan
from mrip.sources.runs import RunSource
from mrip.sources.state import State, state_from, state_to
from mrip.sources.system import Context, Incidents
from mrip.transports.inline import Inline
from mrip.worker.link import Link
from mrip.worker.observing.run_columns import RunColumns, RunResult
from mrip.worker.simulations import Simulations
from mrip.worker.state import ModelState


class CoverageRequest(Request[CoverageArguments]):
    """`coverage`: the study, and the true value of its one estimate."""

    name, arguments = "coverage", CoverageArguments
    tasks_are_runs = False

    def work(self, model: Model, options: Options) -> "Repetitions":
        size = self.given.observations
        if size is not None:
            if options.max_observations not in (None, size):
                raise UsageError("give observations or max_observations, not both")
            options = replace(options, max_observations=size)
        model.check(options.params or {})
        plan = plan_for(model, options, one_check=size is not None)
        if len(plan.named) > 1:
            raise UsageError("a coverage study judges one estimate; make a study for each")
        work = Repetitions(model, plan, self.given.workers)
        refuse_workers(self.given.workers, processes=False)
        self.true_value(work)
        return work

    def begin(self, work: "Repetitions", context: Context) -> "CoverageStudy":
        return CoverageStudy(self, work, context)

    def binding(self) -> dict[str, Any]:
        return {"workers": self.given.workers, "observations": self.given.observations}

    def true_value(self, work: Simulations) -> float:
        truth = self.given.truth
        if truth is not None:
            if not (isinstance(truth, numbers.Real) and math.isfinite(truth)):
                raise UsageError(f"truth must be a number, not {truth!r}")
            return float(truth)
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
        driver = Driver(functools.partial(estimation, work, 0), Context(self._workers_each))
        driver.at_tick = link.poll
        Inline(self._workers_each, watched=bool(self.plan.options.run_timeout)).run(work, driver)
        link.poll()
        if driver.error:
            raise driver.error
        result = cast(Result, driver.experiment.outcome())
        if result.curves and not len(result):
            raise UsageError(f"a coverage study judges one number, and not a curve; {A_POINT}")
        if len(result) != 1:
            names = ", ".join(result)
            raise UsageError(f"a coverage study judges one estimate; name one of {names}")
        (estimate,) = result.values()
        row = asdict(estimate) | {"observations": result.observations}
        return {name: float(row[name]) for name in COLUMNS}


class RepetitionSource(RunSource):
    """Gets whole experiments in place of runs, each as one row of `COLUMNS`."""

    def __init__(self, work: Repetitions, saved: list[Runs], limit: float) -> None:
        self.messages: list[Runs] = []
        self.rows: list[Any] = []
        self._limit = limit
        super().__init__(work, 0, Incidents(), saved[-1].stop if saved else 0)
        for runs in saved:
            self._add(runs)

    def _next_range(self) -> RunRange | None:
        return self.ranges.next_range(self._limit)

    def _add(self, runs: Runs) -> None:
        self.messages.append(runs)
        self.rows.extend(np.array([column(runs.values[name]) for name in COLUMNS]).T)

    def _with_replay(self, error: MripError, index: int, move: Move | None) -> MripError:
        return error  # the index is that of an experiment, which `replay` cannot repeat


class CoverageStudy(Experiment):
    """Takes experiments in their fixed order, so that quick ones get no extra weight."""

    kind_is_open = False  # each experiment finds out for itself

    def __init__(self, request: CoverageRequest, work: Repetitions, context: Context) -> None:
        self.plan, self._given, self._work = work.plan, request.given, work
        self._truth, self._stopwatch = request.true_value(work), context.stopwatch
        saved = state_from(context.state).runs if context.state else []
        limit = math.inf if self._given.protocol == "schmidt" else self._given.runs
        self._source = RepetitionSource(work, saved, limit)
        self._resumed = len(self._source.rows)
        self._count = 0  # of the experiments that have been taken
        self._complete = False

    def steps(self) -> Steps[None]:
        while not self._is_enough():
            self._source.aim = self._count + 1
            yield Wait([self._source])
            self._source.raise_any_failure()
            self._count += 1
        self._complete = True

    def _is_enough(self) -> bool:
        if self._count < self._given.runs:
            return False
        if self._given.protocol != "schmidt":
            return True
        return self._count % 10 == 0 and enough_for_schmidt(self.outcome())

    def plausible(self, task: Task, message: Progress) -> bool:
        if not isinstance(message, Runs):
            return True
        span = span_of(task)
        lengths = {name: len(data) for name, data in message.values.items()}
        whole_rows = lengths == dict.fromkeys(COLUMNS, 8 * len(span))
        return range(message.start, message.stop) == span and whole_rows

    def outcome(self) -> Coverage:
        table = np.array(self._source.rows[: self._count]).reshape(-1, len(COLUMNS))
        return replace(
            score(table, self._truth, drop_short=self._given.protocol != "all"),
            confidence=self.plan.confidence,
            seed=self.plan.seed,
            complete=self._complete,
            model=self._work.model.name,
            provenance=replace(provenance_of(self.plan), libraries=self._work.libraries),
        )

    def progress(self) -> tuple[list[str], list[str]]:
        count, total = self._count, self._given.runs
        if count <= self._resumed:
            return [], []
        found = self.outcome()
        if self._given.protocol == "schmidt":
            total = max(total, count * SCHMIDT_MISSES // max(found.misses, 1))
        seconds_each = self._stopwatch.elapsed / (count - self._resumed)
        left = duration(seconds_each * max(total - count, 0))
        return [
            f"{count:,} of {total:,} experiments, coverage {found.coverage:.3f}, about {left} left"
        ], []

    def state(self) -> Any:
        return state_to(State(runs=self._source.messages))
