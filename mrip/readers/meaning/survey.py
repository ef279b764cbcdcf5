"""A first pass over tables, which keeps a bounded sample of the columns that may label rows."""

import contextlib
import itertools
import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from mrip.errors import UsageError
from mrip.limits import MOST_GROUPS
from mrip.readers.formats.cells import parse
from mrip.readers.meaning import columns
from mrip.readers.meaning.roles import Columns, Roles
from mrip.readers.source import FEW, Block, Labels, Source
from mrip.stats.arrangement import coded, count
from mrip.stats.summaries.cells import Floats

MOST_ROWS, MOST_CELLS = 250_000, 4_000_000  # at the start, which are all kept
STRETCH = 1000  # later rows that are kept where a label first appears
MOST_LABELLED, MOST_OUTPUTS = 64, 16  # columns


@dataclass
class TableSurvey:
    """Columns by name, of the rows that `where` keeps."""

    names: list[str]  # all, in the order of the widest table
    labels: dict[str, Labels]
    values: dict[str, Floats]  # of the numeric columns
    outputs: list[str]
    files: np.ndarray  # each row's source, by number
    unbroken: int  # the rows at the start between which none was passed over
    run: str | None  # the column of run labels
    clock: str | None  # a column that is named like one
    given: list[str]  # the factors that the user or the format names
    pooled: list[str]  # those of them that are not to be kept apart


def survey(
    widest: Source, sources: Iterable[Source], roles: Roles, named: list[str], several: bool = False
) -> TableSurvey | None:
    """Of the columns that the `widest` source has; None if none of them could label rows.

    `named` are the user's outputs, and `several` says whether a system has several files.
    """
    if not widest.table:
        return None
    surveyor = _Surveyor(widest, roles, named)
    if not surveyor.labelled:
        return None
    with contextlib.suppress(UsageError):  # the second pass meets the same fault, and reports it
        for number, source in enumerate(sources):
            surveyor.read(number if several else 0, source)
    return surveyor.finish()


class _Surveyor:
    """Chooses the columns to keep, and gathers their rows from one source after another."""

    def __init__(self, first: Source, roles: Roles, outputs: list[str]) -> None:
        own, self._roles, self._names = Columns(first, roles), roles, first.names
        named = [columns.find(first, name) for name in outputs]
        self._run = own.run_column if own.by is None else own.by
        self._given, self._pooled = [*own.groups, *own.pooled], own.pooled
        fixed = {*named, own.time, own.curve, *own.counts, *own.counts.values()}
        free = [p for p in range(len(first.names)) if p not in fixed and _recurs(first, p)]
        free = free[:MOST_LABELLED]
        steps = (p for p in free if p in first.samples and p not in own.taken)
        clocks = [own.time, own.curve]
        clocks += [p for p in steps if columns.is_named_like_a_clock(first.names[p])]
        clocks.append(own.clock())
        self._clock = next((p for p in clocks if p is not None and p not in named), None)
        untaken = (place for place in first.samples if place not in own.taken)
        numeric = (place for place in untaken if not columns.is_index(first, place))
        self._outputs = list(itertools.islice(named or numeric, MOST_OUTPUTS))
        run = [] if self._run is None else [self._run]
        self.labelled = list(dict.fromkeys([*run, *self._given, *free]))
        clock = [] if self._clock is None else [self._clock]
        self._measured = [p for p in {*self._outputs, *clock} if p not in self.labelled]
        self._numeric, self._indexes = set(first.samples), first.indexes
        self._room = min(MOST_ROWS, MOST_CELLS // (1 + len(self.labelled) + len(self._measured)))
        # If nothing but the runs is labelled, the start of each table shows all there is to see.
        self._whole = len(self.labelled) > len(run)
        self._known: dict[int, dict[str, int]] = defaultdict(dict)  # each label's code
        self._parts: dict[int, list[np.ndarray]] = defaultdict(list)
        self._files: list[np.ndarray] = []
        self._rows = self._owed = 0

    def read(self, number: int, source: Source) -> None:
        own = Columns(source, self._roles)
        found = {p: columns.matches(source, self._names[p]) for p in self.labelled + self._measured}
        places = {place: there[0] for place, there in found.items() if there}
        wanted = [places[p] for p in self._measured if p in places]
        labelled = [places[p] for p in self.labelled if p in places]
        if not labelled:
            return
        for block in source.blocks(wanted, list(dict.fromkeys([*labelled, *own.where]))):
            rows = self._chosen(block, np.flatnonzero(own.kept(block)), places)
            self._files.append(np.full(len(rows), number))
            for place in self.labelled:
                absent = Labels([""], np.zeros(len(block), np.intp))
                labels = block.labels.get(places.get(place, -1), absent)
                self._parts[place].append(self._coded(place, labels, rows))
            for place in self._measured:
                values = block.columns.get(places.get(place, -1), np.full(len(block), math.nan))
                self._parts[place].append(values[rows])
            self._rows += len(rows)
            if not self._whole:
                return

    def _chosen(self, block: Block, rows: np.ndarray, places: dict[int, int]) -> np.ndarray:
        chosen = np.arange(len(rows)) < max(self._room - self._rows, self._owed)
        self._owed = max(self._owed - len(rows), 0)
        if chosen.all() or self._rows > 2 * self._room:
            return rows[chosen]
        for place in self.labelled:
            if place == self._run or place not in places:
                continue
            texts, codes = block.labels[places[place]]
            known = self._known[place]
            if max(len(known), len(texts)) > MOST_GROUPS:
                continue
            for code, first in zip(*np.unique(codes[rows], return_index=True), strict=True):
                if texts[code] not in known:
                    chosen[first : first + STRETCH] = True
                    self._owed = max(self._owed, first + STRETCH - len(rows))
        return rows[chosen]

    def _coded(self, place: int, labels: Labels, rows: np.ndarray) -> np.ndarray:
        """Labels are numbered in the order in which they first appear."""
        known, codes = self._known[place], labels.codes[rows]
        present, first = np.unique(codes, return_index=True)
        lookup = np.zeros(len(labels.texts), np.int64)
        for code in present[np.argsort(first)].tolist():
            lookup[code] = known.setdefault(labels.texts[code], len(known))
        return lookup[codes]

    def finish(self) -> TableSurvey | None:
        if not self._rows:
            return None
        names = self._names
        order = sorted(self.labelled, key=lambda place: (place not in self._indexes, place))
        whole = {place: np.concatenate(parts) for place, parts in self._parts.items()}
        labels = {names[p]: Labels(list(self._known[p]), whole[p]) for p in order}
        values = {names[place]: whole[place] for place in self._measured}
        for place in self._numeric.intersection(self.labelled):
            values[names[place]] = _as_numbers(labels[names[place]])
        return TableSurvey(
            names=names,
            labels=labels,
            values=values,
            outputs=[names[place] for place in self._outputs],
            files=np.concatenate(self._files),
            unbroken=min(self._rows, self._room),
            run=None if self._run is None else names[self._run],
            clock=None if self._clock is None else names[self._clock],
            given=[names[place] for place in self._given],
            pooled=[names[place] for place in self._pooled],
        )


def _recurs(source: Source, place: int) -> bool:
    """Whether the start of a column has few enough values for them to be labels."""
    cells = np.asarray(source.samples.get(place, source.texts.get(place, ())))
    if not len(cells):
        return False
    few = count(coded(cells)) <= max(len(cells) / 2 + 1, FEW)
    return few or columns.names_things(source.names[place], surely=True)


def _as_numbers(labels: Labels) -> Floats:
    """Dates and truth values keep only their order."""
    numbers = [parse(text.replace(",", "."), ".") for text in labels.texts]
    if None in numbers:
        return coded(np.array(labels.texts)).astype(float)[labels.codes]
    return np.array(numbers, float)[labels.codes]
