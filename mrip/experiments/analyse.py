"""`analyse`: the methods of a live run, on output that already exists."""

import contextlib
import itertools
import os
from collections.abc import Iterator, Mapping
from dataclasses import fields, replace
from typing import Any

from mrip.analyser import warnings as wording
from mrip.analyser.differences import Differences, Pair
from mrip.analyser.duplicates import Identical
from mrip.analyser.sample import Sample
from mrip.errors import ModelError, UsageError
from mrip.experiments.compare import pairs_of
from mrip.experiments.offline import (
    Saved,
    SavedCurves,
    SavedReplications,
    SavedRows,
    SavedRuns,
    SavedUndecided,
)
from mrip.readers.gather import Gatherer, Group
from mrip.readers.opening import are_several, sources
from mrip.readers.roles import Columns, Roles, targets_in
from mrip.readers.source import Dialect, Source
from mrip.results.comparison import Comparison
from mrip.results.encoding import call_text
from mrip.results.result import Result
from mrip.settings.options import DEFAULT_CONFIDENCE, Options, reject_unknown, whole
from mrip.stats.statistics.target import Target, point_in

STATISTICS = [name for name, row in Options.rows().items() if row.on_files]
READING = ["by", "time", "cumulative", "where", "group", "curve"]
READING += [each.name for each in fields(Dialect)]
MANY_REPLICATIONS = 5  # which, if they are too short, may well be terminating runs


class SavedData:
    """Reads everything, and keeps each group's data apart."""

    def __init__(self, data: Any, given: Mapping[str, Any], *, comparing: bool = False) -> None:
        reject_unknown(given, STATISTICS + READING)
        self.options, self._roles = Options.of(given), Roles.of(given)
        self._comparing = comparing
        self.warnings: list[str] = []
        self.groups: dict[Group, Saved] = {}
        data = list(data) if isinstance(data, Iterator) else data
        skip = whole("skip", given.get("skip") or 0, 0)
        dialect = Dialect(given.get("delimiter"), given.get("decimal"), given.get("encoding"), skip)
        self._several = are_several(data) and len(data) > 1
        try:
            with contextlib.closing(sources(data, dialect)) as opened:
                first = next(opened)
                self._prepare(first)
                for source in itertools.chain([first], opened):
                    self._read(source)
        except MemoryError:
            raise UsageError("the data do not fit in memory; name fewer estimates") from None
        self.warnings += self.gatherer.finish()
        if not self.groups:
            raise UsageError("there are no observations to analyse")
        for group, saved in self.groups.items():
            self.groups[group] = saved.decided() if isinstance(saved, SavedUndecided) else saved

    def labels(self) -> dict[Group, str]:
        """Each group by the labels in which the groups differ."""
        first = dict(next(iter(self.groups)))
        varied = [
            name for name in first if any(dict(g).get(name) != first[name] for g in self.groups)
        ]
        named = len(varied) > 1 or any(first[name].replace(".", "").isdigit() for name in varied)
        return {
            group: ", ".join(f"{n}={text}" if named else text for n, text in group if n in varied)
            for group in self.groups
        }

    def _prepare(self, first: Source) -> None:
        self.name = first.name
        columns = Columns(first, self._roles)
        if self._comparing and self._roles.by is None and columns.run_column is not None:
            self._roles = replace(self._roles, by=first.names[columns.run_column])
            columns = Columns(first, self._roles)
        if self._roles.curve is not None:
            return self._prepare_curves(first, columns)
        if self.options.pad:
            raise UsageError("pad is for curves; name the column of steps with curve (--curve)")
        targets = targets_in(first, self.options.estimate)
        asked = bool(targets)
        if asked:
            self.options = replace(self.options, estimate=[target.key for target in targets])
        else:
            outputs, self.warnings = columns.default_outputs()
            targets = list(map(Target, outputs))
        self._kind: type[Saved] = SavedReplications if columns.by is None else SavedUndecided
        one_run_each = columns.by is not None or (self._several and columns.run_column is None)
        if first.rows_are_runs or (self.options.terminating and not one_run_each):
            self._kind = SavedRows
            if self._roles.time or first.own_clocks:
                self._kind = SavedRuns
        elif self.options.terminating:
            self._kind = SavedRuns
        self.gatherer = Gatherer(
            targets, self._roles, asked=asked, keep_empty=self._kind is SavedRows
        )

    def _prepare_curves(self, first: Source, columns: Columns) -> None:
        """All its outputs count as named, so that one which is no curve is an error."""
        given = self.options.estimate
        texts = [given] if isinstance(given, str) else given
        if not texts:
            outputs, self.warnings = columns.default_outputs()
            texts = [Target(name).key for name in outputs]
        inputs = [name for text in texts for name in Target.parse(text).inputs]
        names = [name if name in first.names else (point_in(name) or (name,))[0] for name in inputs]
        self.options, self._kind = replace(self.options, estimate=texts), SavedCurves
        self.gatherer = Gatherer(list(map(Target, names)), self._roles, asked=bool(given))

    def _read(self, source: Source) -> None:
        for group, replication, name, block in self.gatherer.read(source):
            if group not in self.groups:
                self.groups[group] = self._kind(self.options)  # type: ignore[call-arg]
            self.groups[group].add(replication, name, block)


def analyse(data: Any, given: Mapping[str, Any]) -> Result:
    saved = SavedData(data, given)
    results = {
        label: _result(saved, saved.groups[group]) for group, label in saved.labels().items()
    }
    result = results[""] if list(results) == [""] else _side_by_side(results)
    warnings = [*saved.warnings, *result.warnings]
    if not (result.converged or result.terminating) and len(
        result.replications
    ) >= MANY_REPLICATIONS * len(results):
        warnings.append("if each replication is one day or one trial, give --terminating")
    return replace(
        result, model=saved.name, warnings=warnings, command=_call("analyse", data, given)
    )


def _call(function: str, data: Any, given: Mapping[str, Any]) -> str:
    return call_text(
        function, os.fspath(data) if isinstance(data, str | os.PathLike) else None, given
    )


def _result(saved: SavedData, own: Saved) -> Result:
    own.plan.joint_groups = len(saved.groups)
    analyser = own.analyser(saved.gatherer.dropped)
    error = analyser.error
    if isinstance(error, Identical) and error.streams:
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
    shared = [each for each in every[0].warnings if all(each in r.warnings for r in every)]
    warnings = [w for w in warnings if not any(w.endswith(f": {each}") for each in shared)]
    return replace(
        every[0],
        estimates=estimates,
        curves=curves,
        details=details,
        status="converged" if all(result.converged for result in every) else "insufficient_data",
        observations=sum(result.observations for result in every),
        replications=[each for result in every for each in result.replications],
        warnings=shared + warnings,
        terminating=all(result.terminating for result in every),
        notes=[note for note in every[0].notes if all(note in r.notes for r in every)],
        table={},
    )


def _labelled(key: str, label: str) -> str:
    target = Target.parse(key)
    return replace(target, output=f"{target.output}[{label}]").key


def compare_saved(
    data: Any, baseline: str | None, all_pairs: bool, relative: bool, given: Mapping[str, Any]
) -> Comparison:
    """Runs are paired if the systems have the same ones, as they would with common seeds."""
    saved = SavedData(data, given, comparing=True)
    labels = saved.labels()
    if len(labels) < 2:
        raise UsageError(f"{saved.name} holds only one system; it takes two or more")
    names, samples = list(labels.values()), {}
    for system, own in enumerate(saved.groups.values()):
        order = sorted(
            own.replications(), key=lambda number: saved.gatherer.replications[number][1]
        )
        runs = tuple(saved.gatherer.replications[number][1] for number in order)
        known = bool(runs) and all(runs) and len(set(runs)) == len(runs)
        labelled = runs if known else (names[system],)
        samples[system] = own.sample(saved.gatherer.dropped, order, labelled)
    if baseline is not None:  # a number may be given without its column's name
        baseline = next((n for n in names if n.partition("=")[2] == str(baseline)), str(baseline))
    pairs = pairs_of(names, baseline, all_pairs)
    terminating = not any(isinstance(own, SavedReplications) for own in saved.groups.values())
    differences = Differences(samples, names, pairs, common=True, relative=relative)
    by_pair = differences.findings()
    findings = differences.by_name(by_pair)
    settled = not any(finding.open for finding in findings.values())
    status = "converged" if settled else "insufficient_data"
    units = "runs of each" if terminating else "observations of each"
    warnings = [*saved.warnings, *wording.about(findings, units, status)]
    warnings += wording.of_systems({names[s]: each.warnings() for s, each in samples.items()})
    warnings += _unmatched(names, pairs, samples)
    if not (settled or terminating):
        warnings.append("if each row, or each replication, is one run, give --terminating")
    least = min(samples.values(), key=lambda sample: sample.size)
    return Comparison(
        differences.results(by_pair),
        differences.own_estimates(),
        status,
        sum(sample.size for sample in samples.values()),
        saved.options.confidence or DEFAULT_CONFIDENCE,
        warnings,
        terminating=terminating,
        model=saved.name,
        notes=[least.blind_spot()] if terminating else [],
        curves=differences.own_curves(),
        command=_call(
            "compare", data, {**given, "baseline": baseline, "relative": relative or None}
        ),
    )


def _unmatched(names: list[str], pairs: list[Pair], samples: Mapping[int, Sample]) -> Iterator[str]:
    """Runs that share most labels were probably meant to pair."""
    for pair in pairs:
        own, other = (set(getattr(samples[system], "labels", ())) for system in pair)
        if 0 < len(own ^ other) < len(own & other):
            label = min(own ^ other)
            lacking = names[pair[0] if label in other else pair[1]]
            yield (
                f"{names[pair[0]]} and {names[pair[1]]} are not paired, since run {label} is "
                f"missing in {lacking}. If they share random numbers, the same runs in both would "
                "narrow the intervals"
            )
