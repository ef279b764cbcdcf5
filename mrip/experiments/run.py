"""`run`: estimate one system to the precision asked for."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from mrip.analyser.audit import Audit
from mrip.analyser.criteria.precision import PrecisionCriterion, RunPrecision, SteadyPrecision
from mrip.analyser.rule import StoppingRule
from mrip.analyser.samples.run_sample import RunSample
from mrip.analyser.system_result import result_of
from mrip.errors import MripError
from mrip.launching.experiment import Experiment, Request, plan_for
from mrip.launching.progress import ResultLines
from mrip.models.model import Model
from mrip.protocol.status import Status
from mrip.protocol.steps import Steps
from mrip.results.encoding import plain
from mrip.results.result import Result
from mrip.results.runs import LabelledTable, RunTable
from mrip.settings.arguments import Arguments
from mrip.settings.options import Options
from mrip.sources.live import LiveReplications
from mrip.sources.runs import LiveRuns
from mrip.sources.state import State, state_from, state_to
from mrip.sources.system import Context, Incidents
from mrip.worker.simulations import Simulations


class RunRequest(Request[Arguments]):
    """`run`, which has no arguments beside the options."""

    name, arguments = "run", Arguments

    def work(self, model: Model, options: Options) -> Simulations:
        model.check(options.params or {})
        return Simulations(model, plan_for(model, options))

    def begin(self, work: Simulations, context: Context) -> Experiment:
        return estimation(work, 0, context)


def estimation(work: Simulations, system: int, context: Context) -> "Estimation":
    """Of the kind that the options or the model show."""
    state = state_from(context.state) if context.state else State()
    if work.plan.terminating or context.terminating:
        return RunEstimation(work, system, context, state)
    return SteadyEstimation(work, system, context, state)


class Estimation(Experiment):
    """One system, estimated to the precision asked for. Its two kinds supply the data."""

    def __init__(
        self,
        work: Simulations,
        criterion: PrecisionCriterion,
        source: LiveRuns | LiveReplications,
        context: Context,
        state: State,
    ) -> None:
        self.plan, self.sample = work.plan, criterion.sample
        self._work, self._criterion, self._events = work, criterion, source.incidents.events
        audit = Audit(self.plan.options, source.system, state.audit)
        self._rule = StoppingRule(self.plan, criterion, source, audit, context.stopwatch)
        self._lines = ResultLines()

    def steps(self) -> Steps[None]:
        yield from self._rule.steps()

    @property
    def error(self) -> MripError | None:
        return self._rule.error

    def outcome(self) -> Result:
        result = result_of(self._rule, self._criterion, self._events)
        notes = [*self._work.notes, *result.notes] if self._rule.done else []
        params = plain(self._work.params(self.sample.system))
        return replace(result, model=self._work.model.name, params=params, notes=notes)

    def progress(self) -> tuple[list[str], list[str]]:
        result = self.outcome()
        warnings = [each for each in result.warnings if each not in self.plan.caveats]
        return self._lines.of(result, self.plan.options.replications), warnings

    def state(self) -> Any:
        return state_to(self._data_state().with_audit(self._rule.audit.saved(self._rule.done)))

    def _data_state(self) -> State:
        raise NotImplementedError


class RunEstimation(Estimation):
    """Of a terminating model."""

    sample: RunSample

    def __init__(self, work: Simulations, system: int, context: Context, state: State) -> None:
        sample = RunSample(work.plan, system, work.model, keep=False)
        self._table = sample.table = RunTable(spool=context.writing_runs)
        self._earliest = state.earliest
        source = LiveRuns(work, sample, Incidents(list(state.events)), context.store)
        super().__init__(work, RunPrecision(sample, state.earliest), source, context, state)

    def kinds(self) -> set[str]:
        return {"terminating"}

    def tables(self) -> Iterable[LabelledTable]:
        yield {}, self._table, self._rule.result.count

    def _data_state(self) -> State:
        return State(events=self._events, earliest=self._earliest)


class SteadyEstimation(Estimation):
    """Of a model in steady state, or of one that has not yet shown that it terminates."""

    def __init__(self, work: Simulations, system: int, context: Context, state: State) -> None:
        incidents = Incidents(list(state.events))
        self._source = LiveReplications(work, work.plan, system, incidents, state, context.workers)
        super().__init__(work, SteadyPrecision(self._source.sample), self._source, context, state)

    def kinds(self) -> set[str]:
        return {"steady"} if self._source.has_data else set()

    def _data_state(self) -> State:
        converged = self._rule.status is Status.CONVERGED
        return self._source.state(self._rule.result.reports if converged else None)
