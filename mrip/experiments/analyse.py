"""`analyse`: the methods of a live run, on output that already exists."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from mrip.analyser.guards.duplicates import DuplicateError
from mrip.analyser.warnings import DEPENDENT_RUNS
from mrip.errors import ModelError, UsageError
from mrip.experiments.offline import Saved
from mrip.experiments.saved_data import SavedData, call_of
from mrip.results.result import Result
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
    notes, command = [*result.notes, *saved.notes], call_of("analyse", data, given)
    return replace(result, model=saved.name, warnings=warnings, notes=notes, command=command)


def _result(saved: SavedData, own: Saved) -> Result:
    own.plan.joint_groups = len(saved.groups)
    analyser = own.analyser(saved.gatherer.dropped)
    error = analyser.error
    if isinstance(error, DuplicateError) and error.streams:
        one, other = (saved.gatherer.describe(own.replications()[n]) for n in error.streams)
        raise UsageError(
            f"{one} and {other} hold identical values of {error.output!r}, so they are not "
            "independent replications. Leave one out, or name the estimates."
        )
    if error:
        raise UsageError(str(error)) if isinstance(error, ModelError) else error
    return replace(analyser.result(), seed=None)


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
        status=_status_of(every),
        observations=sum(result.observations for result in every),
        replications=[each for result in steady for each in result.replications]
        or every[0].replications,
        warnings=shared + warnings,
        terminating=all(result.terminating for result in every),
        notes=[note for note in every[0].notes if all(note in r.notes for r in every)],
        table={},
    )


def _status_of(results: list[Result]) -> str:
    if any(result.status == DEPENDENT_RUNS for result in results):
        return DEPENDENT_RUNS
    return "converged" if all(result.converged for result in results) else "insufficient_data"


def _labelled(key: str, label: str) -> str:
    target = Target.parse(key)
    return replace(target, output=f"{target.output}[{label}]").key
