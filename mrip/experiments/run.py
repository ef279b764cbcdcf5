"""`run`: estimate one system to the precision asked for."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from mrip.analyser.audit import Audit
from mrip.analyser.criteria.precision import (
    PrecisionCriterion,
    RunPrecision,
    SteadyPrecision,
    SystemCheck,
)
from mrip.analyser.rule import Sampler
from mrip.analyser.samples.run_sample import RunSample
from mrip.analyser.system_result import result_of
from mrip.analyser.warnings import TIMED
from mrip.experiments.probed import ProbedExperiment
from mrip.launching.experiment import Experiment, Request, plan_for
from mrip.launching.progress import ResultLines
from mrip.models.model import Model
from mrip.protocol.status import Status
from mrip.results.encoding import plain
from mrip.results.result import Result
from mrip.results.runs import LabelledTable, RunTable
from mrip.settings.arguments import Arguments
from mrip.settings.options import Options
from mrip.sources.live import LiveReplications
from mrip.sources.probes import ProbeSource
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


class Estimation(ProbedExperiment[SystemCheck]):
    """One system, estimated to the precision asked for. Its two kinds supply the data."""

    def __init__(self, work: Simulations, system: int, context: Context, state: State) -> None:
        self._system, self._state = system, state
        self._incidents = Incidents(list(state.events))
        super().__init__(work, context)

    def _begin(self) -> None:
        self._criterion, sampler, probes = self._parts()
        self.sample, self._lines = self._criterion.sample, ResultLines()
        audit = Audit(self.plan.options, self._system, self._state.audit)
        self._set_rule(self._criterion, sampler, audit, probes)

    def _parts(self) -> tuple[PrecisionCriterion, Sampler[float], ProbeSource]:
        raise NotImplementedError

    def outcome(self) -> Result:
        result = result_of(self.rule, self._criterion, self._incidents.events)
        notes = self._with_replays([*self.work.notes, *result.notes] if self.rule.done else [])
        params = plain(self.work.params(self.sample.system))
        provenance = self._provenance(
            result.observations, [result.observations], [len(result.replications)]
        )
        provenance = replace(provenance, was_timed=TIMED in result.warnings)
        name = self.work.model.name
        return replace(result, model=name, params=params, notes=notes, provenance=provenance)

    def progress(self) -> tuple[list[str], list[str]]:
        result = self.outcome()
        warnings = [each for each in result.warnings if each not in self.plan.caveats]
        return self._lines.of(result, self.plan.options.replications), warnings

    def state(self) -> Any:
        return state_to(self._data_state().with_audit(self.rule.audit.saved(self.rule.done)))

    def _data_state(self) -> State:
        raise NotImplementedError


class RunEstimation(Estimation):
    """Of a terminating model."""

    sample: RunSample

    def _parts(self) -> tuple[PrecisionCriterion, Sampler[float], ProbeSource]:
        work, context, found = self.work, self._context, self._found
        sample = RunSample(
            self.plan, self._system, work.model, keep=False, forced_runs=found.forced_runs
        )
        self._table = sample.table = RunTable(spool=context.writing_runs)
        source = LiveRuns(work, sample, self._incidents, context.store, found.forcing)
        probes = ProbeSource(work, self._incidents, context, has_runs=True)
        return RunPrecision(sample, self._state.earliest), source, probes

    def kinds(self) -> set[str]:
        return {"terminating"}

    def tables(self) -> Iterable[LabelledTable]:
        yield {}, self._table, self.rule.result.count

    def _data_state(self) -> State:
        return State(events=self._incidents.events, earliest=self._state.earliest)


class SteadyEstimation(Estimation):
    """Of a model in steady state, or of one that has not yet shown that it terminates."""

    def _parts(self) -> tuple[PrecisionCriterion, Sampler[float], ProbeSource]:
        work, incidents, workers = self.work, self._incidents, self._context.workers
        source = LiveReplications(work, self.plan, self._system, incidents, self._state, workers)
        self._source = source
        probes = ProbeSource(work, incidents, self._context, False, source.make_way)
        return SteadyPrecision(source.sample), source, probes

    def kinds(self) -> set[str]:
        return {"steady"} if self._source.has_data else set()

    def _data_state(self) -> State:
        converged = self.rule.status is Status.CONVERGED
        return self._source.state(self.rule.result.reports if converged else None)
