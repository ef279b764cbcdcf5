"""`analyse`: the methods of a live run, on output that already exists."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from mrip.analyser.audit import Audit, SavedAudit
from mrip.analyser.criteria.precision import RunPrecision, SteadyPrecision
from mrip.analyser.guards.duplicates import DuplicateError
from mrip.analyser.provenance import provenance_of
from mrip.analyser.rule import StoppingRule
from mrip.analyser.samples.run_sample import RunSample
from mrip.analyser.system_result import result_of
from mrip.errors import ModelError, UsageError
from mrip.experiments.saved_data import SavedData, call_of
from mrip.protocol.status import Status
from mrip.protocol.steps import Stopwatch, WallClock
from mrip.results.provenance import together
from mrip.results.result import Result
from mrip.settings.arguments import ReadingArguments
from mrip.sources.files import NoMoreData, Saved
from mrip.stats.statistics.target import Target

MANY_REPLICATIONS = 5  # which, if they are too short, may well be terminating runs


def analyse(data: Any, given: Mapping[str, Any]) -> Result:
    saved = SavedData(data, given)
    results = {}
    for group, label in saved.labels().items():
        with saved.explaining(label):
            results[label] = _result(saved, saved.groups[group])
    result = results[""] if list(results) == [""] else _side_by_side(results)
    warnings = [*saved.warnings, *result.warnings]
    many = len(result.replications) >= MANY_REPLICATIONS * len(results)
    if many and not (result.converged or result.terminating):
        warnings.append("if each replication is one day or one trial, give --terminating")
    notes = [*result.notes, *saved.notes]
    command = call_of(
        "analyse", data, ReadingArguments.others(given) | ReadingArguments.of(given).given()
    )
    return replace(result, model=saved.name, warnings=warnings, notes=notes, command=command)


def _result(saved: SavedData, own: Saved) -> Result:
    own.plan.joint_groups = len(saved.groups)
    try:
        return replace(_estimate(own, saved.gatherer.dropped), seed=None)
    except ModelError as error:
        raise UsageError(_in_terms_of_files(error, saved, own)) from None


def _estimate(own: Saved, dropped: set[str]) -> Result:
    """By the stopping rule of a live run, which makes its one check at once."""
    sample = own.sample(dropped)
    criterion = RunPrecision(sample) if isinstance(sample, RunSample) else SteadyPrecision(sample)
    audit = Audit(sample.plan.options, 0, SavedAudit())
    rule = StoppingRule(sample.plan, criterion, NoMoreData(), audit, Stopwatch(WallClock()))
    next(rule.steps(), None)
    if rule.error:
        raise rule.error
    result = result_of(rule, criterion, list(own.warnings))
    return replace(
        result, provenance=provenance_of(sample.plan, [sample.size], [len(sample.reports)])
    )


def _in_terms_of_files(error: ModelError, saved: SavedData, own: Saved) -> str:
    if isinstance(error, DuplicateError) and error.streams:
        one, other = (saved.gatherer.describe(own.replications()[n]) for n in error.streams)
        return (
            f"{one} and {other} hold identical values of {error.output!r}, so they are not "
            "independent replications. Leave one out, or name the estimates."
        )
    return str(error)


def _side_by_side(results: dict[str, Result]) -> Result:
    """One result, with each group's label after the names of its outputs, as in `wait[nurse]`."""
    estimates, curves, details, warnings = {}, {}, {}, []
    for label, result in results.items():
        for key, estimate in result.items():
            name = _labelled(key, label)
            estimates[name], details[name] = estimate, result.details[key]
        for key, curve in result.curves.items():
            curves[_labelled(key, label)] = replace(curve, name=_labelled(key, label))
        warnings += [f"{label}: {warning}" for warning in result.warnings]
    every = list(results.values())
    steady = [result for result in every if not result.terminating]
    shared = [each for each in every[0].warnings if all(each in r.warnings for r in every)]
    warnings = [w for w in warnings if not any(w.endswith(f": {each}") for each in shared)]
    return replace(
        every[0],
        estimates=estimates,
        curves=curves,
        details=details,
        status=_status_of(every).value,
        observations=sum(result.observations for result in every),
        replications=[each for result in steady for each in result.replications]
        or every[0].replications,
        warnings=shared + warnings,
        terminating=all(result.terminating for result in every),
        notes=[note for note in every[0].notes if all(note in r.notes for r in every)],
        table={},
        provenance=together([result.provenance for result in every]),
    )


def _status_of(results: list[Result]) -> Status:
    statuses = {Status(result.status) for result in results}
    if Status.DEPENDENT_RUNS in statuses:
        return Status.DEPENDENT_RUNS
    return Status.CONVERGED if statuses == {Status.CONVERGED} else Status.INSUFFICIENT_DATA


def _labelled(key: str, label: str) -> str:
    target = Target.parse(key)
    return replace(target, output=f"{target.output}[{label}]").key
