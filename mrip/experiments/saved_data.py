"""Output that already exists, read in two passes: for what its rows are, and for their values."""

import contextlib
import functools
import itertools
import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mrip.analyser.samples.saved_runs import SORTED
from mrip.errors import NeedsOption, UsageError
from mrip.experiments.likeness import cause_of_likeness
from mrip.readers.meaning.columns import find, is_index
from mrip.readers.meaning.factors import find_factors
from mrip.readers.meaning.gather import Gatherer, Group
from mrip.readers.meaning.roles import Columns, Roles, targets_in
from mrip.readers.meaning.survey import survey
from mrip.readers.opening import FILE, Inputs
from mrip.readers.source import Dialect, Source
from mrip.results.encoding import call_text
from mrip.results.runs import is_weighted
from mrip.results.text import listed
from mrip.settings.arguments import ReadingArguments
from mrip.settings.options import Options, Setup
from mrip.settings.table import reject_unknown
from mrip.sources.files import (
    Saved,
    SavedCurves,
    SavedReplications,
    SavedRows,
    SavedRuns,
    SavedUndecided,
)
from mrip.stats.neighbours import is_sorted_sample
from mrip.stats.statistics.target import Target, point_in

STATISTICS = [name for name, row in Options.rows().items() if row.on_files]
OF_ESTIMATES = {"estimate", "value", "low", "high", "converged"}  # the columns of mrip's own CSV


class SavedData:
    """Reads everything, and keeps each group's data apart."""

    def __init__(self, data: Any, given: Mapping[str, Any], *, comparing: bool = False) -> None:
        for name in given.keys() & (Options.rows() | Setup.rows()).keys() - set(STATISTICS):
            raise UsageError(f"{name} is for a model that is run, and not for saved output")
        reject_unknown(given, [*STATISTICS, *ReadingArguments.rows()])
        self.options, reading = Options.of(given), ReadingArguments.of(given)
        self._roles = Roles.of(reading, bool(self.options.terminating), comparing)
        self._given = [name for name, value in given.items() if value is not None]
        self.warnings: list[str] = []
        self.notes: list[str] = []
        self.groups: dict[Group, Saved] = {}
        self._filled: set[Group] = set()  # the groups that have a number
        data = list(data) if isinstance(data, Iterator) else data
        with self.explaining(), contextlib.ExitStack() as stack:
            by_file = comparing and not self._roles.group
            self._read(Inputs(data, _dialect(reading), stack, systems=by_file))
            self.warnings += self.gatherer.finish()
        self.notes += _about_units(self.gatherer.units)
        if not self._filled:
            raise UsageError(
                "there are no observations to analyse; check that the columns are filled"
            )
        for group, saved in self.groups.items():
            self.groups[group] = saved.decided() if isinstance(saved, SavedUndecided) else saved
        self._leave_out_empty_groups()
        self._leave_out_single_runs()
        explain = functools.cache(self._explain_likeness)
        for saved in self.groups.values():
            saved.explain, saved.groups = explain, len(self.groups)

    def labels(self) -> dict[Group, str]:
        """Each group by the labels in which the groups differ."""
        varied = self.varied()
        first = dict(next(iter(self.groups)))
        named = len(varied) > 1 or any(first.get(n, "").replace(".", "").isdigit() for n in varied)

        def spelt(name: str, text: str) -> str:
            needs_name = (named or not text) and name != FILE
            return f"{name}={text}" if needs_name else text

        return {
            group: ", ".join(spelt(name, text) for name, text in group if name in varied)
            for group in self.groups
        }

    def varied(self) -> list[str]:
        """The columns in which the groups differ."""
        every = [dict(group) for group in self.groups]
        names = dict.fromkeys(name for labels in every for name in labels)
        return [name for name in names if len({labels.get(name, "") for labels in every}) > 1]

    @contextlib.contextmanager
    def explaining(self, label: str = "") -> Iterator[None]:
        """An error names the group with this label, and asks for no option that was given."""
        try:
            yield
        except MemoryError:
            raise UsageError("the data do not fit in memory; name fewer estimates") from None
        except UsageError as error:
            plain = error.unless(self._given) if isinstance(error, NeedsOption) else error
            raise UsageError(f"{label}: {plain}" if label else str(plain)) from None

    def _read(self, inputs: Inputs) -> None:
        with contextlib.closing(inputs.sources()) as opened:
            first = next(opened)
            named = self._named_columns(first)
            widest = max(itertools.chain([first], opened), key=lambda source: len(source.names))
        with contextlib.closing(inputs.sources()) as opened:
            self._survey = survey(widest, opened, self._roles, named, several=inputs.several)
        found = find_factors(self._survey, self._roles)
        self._roles, self.warnings, self.notes = found.roles, found.warnings, found.notes
        with contextlib.closing(inputs.sources()) as opened:
            for number, source in enumerate(opened):
                if number == 0:
                    self._prepare(source, inputs.several)
                for group, replication, name, block in self.gatherer.read(source):
                    if group not in self.groups:
                        self.groups[group] = self._new_group()
                    self.groups[group].add(replication, name, block)
                    if group not in self._filled and not np.isnan(block).all():
                        self._filled.add(group)

    def _explain_likeness(self, output: str, level: float) -> str | None:
        if self._sorted_by:
            if (warning := SORTED.format(self._sorted_by[0])) not in self.warnings:
                self.warnings.append(warning)
            return None
        column, by_row = self._columns.get(output, output), self._kind is SavedRows
        return cause_of_likeness(self._survey, self._roles, by_row, column, level)

    def _new_group(self) -> Saved:
        if self._kind is SavedCurves:
            return SavedCurves(self.options, pooled=bool(self._roles.pool))
        return self._kind(self.options)  # type: ignore[call-arg]

    def _named_columns(self, first: Source) -> list[str]:
        given = self.options.estimate
        if not given and OF_ESTIMATES.issubset(first.names):
            raise UsageError(
                f"{first.name} is a table of estimates, and has no runs to analyse. "
                "--runs-csv writes those."
            )
        if is_weighted(first.names):
            raise UsageError(
                f"{first.name} has the columns forced and weight, so its runs were made by "
                "importance sampling, and their plain averages are wrong. Ask the experiment again "
                "with resume (--resume), or analyse a column of weight times result without them."
            )
        if self._roles.curve is None:
            return [name for target in targets_in(first, given) for name in target.inputs]
        texts = [given] if isinstance(given, str) else given or []
        inputs = [name for text in texts for name in Target.parse(text).inputs]
        return [name if name in first.places else (point_in(name) or (name,))[0] for name in inputs]

    def _prepare(self, first: Source, several: bool) -> None:
        self.name = first.name
        columns, named = Columns(first, self._roles), self._named_columns(first)
        outputs = named
        if not named:
            outputs, left_out = columns.default_outputs()
            self.warnings += left_out
        self._kind = self._kind_of(first, columns, several)
        targets = list(map(Target, outputs))
        if self._kind is SavedCurves:  # all count as named, so one that is no curve is an error
            estimate = self.options.estimate or [target.key for target in targets]
            self.options = replace(self.options, estimate=estimate)
        elif self.options.pad:
            raise UsageError("pad is for curves; name the column of steps with curve (--curve)")
        elif named:
            targets = targets_in(first, self.options.estimate)
            self.options = replace(self.options, estimate=[target.key for target in targets])
        others = (p for p in first.samples if p not in columns.taken and not is_index(first, p))
        self._sorted_by = [first.names[p] for p in others if is_sorted_sample(first.samples[p])]
        self._columns = {each.output: first.names[find(first, each.output)] for each in targets}
        self.gatherer = Gatherer(
            targets, self._roles, asked=bool(named), keep_empty=self._kind is SavedRows
        )

    def _kind_of(self, first: Source, columns: Columns, several: bool) -> type[Saved]:
        if self._roles.curve is not None:
            return SavedCurves
        one_run_each = columns.by is not None or (several and columns.run_column is None)
        each_row_is_a_run = self.options.terminating and not one_run_each
        if first.rows_are_runs or each_row_is_a_run:
            if self._roles.time or first.own_clocks:
                return SavedRuns
            return SavedRows
        if self.options.terminating:
            return SavedRuns
        return SavedReplications if columns.by is None else SavedUndecided

    def _leave_out_empty_groups(self) -> None:
        empty = [label for group, label in self.labels().items() if group not in self._filled]
        if empty:
            self.warnings.append(f"left out, with no number: {listed(empty)}")
            self.groups = {g: saved for g, saved in self.groups.items() if g in self._filled}

    def _leave_out_single_runs(self) -> None:
        """They have no interval, and a mistyped label must not stop the others."""
        labels = self.labels()
        single = [group for group, saved in self.groups.items() if saved.is_one_run]
        if len(single) == len(self.groups) > 1:
            raise UsageError(self._why_all_are_single())
        if single and len(self.groups) > 1:
            self.warnings.append(
                f"left out, with only one run: {listed([labels[group] for group in single])}. "
                f"Check the labels of {' and '.join(self.varied())}"
            )
            self.groups = {g: saved for g, saved in self.groups.items() if g not in single}

    def _why_all_are_single(self) -> str:
        varied = self.varied()
        if varied == [FILE]:
            return "each file holds one run, which gives no interval; put each system's in a folder"
        said = f"each {' and '.join(varied)} has only one run, which gives no interval."
        if unasked := [name for name in varied if name not in self.gatherer.asked]:
            return f"{said} If its labels are runs of one system, give --pool {unasked[-1]}."
        if self._kind is SavedRuns and self._roles.by is None:
            return f"{said} Each file counts as one run; if each row is one, add a column of runs."
        return f"{said} Group by a column whose labels recur."


def _about_units(units: Mapping[str, str]) -> list[str]:
    by_unit: dict[str, list[str]] = {}
    for name, unit in units.items():
        by_unit.setdefault(unit, []).append(name)
    return [
        f"{listed(names)} {'are' if names[1:] else 'is'} in {unit}."
        for unit, names in by_unit.items()
        if unit
    ]


def _dialect(reading: ReadingArguments) -> Dialect:
    skip = reading.skip or 0
    return Dialect(reading.delimiter, reading.decimal, reading.encoding, skip, reading.sheet)


def call_of(function: str, data: Any, given: Mapping[str, Any]) -> str:
    """The Python that repeats it."""
    paths = data if isinstance(data, list) else [data]
    if not all(isinstance(each, str | os.PathLike) for each in paths):
        return call_text(function, None, given)
    texts = list(map(os.fspath, paths))
    return call_text(function, texts[0] if len(texts) == 1 else texts, given)
