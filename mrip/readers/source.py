"""What every reader gives: named columns, block by block."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from mrip.errors import ModelError, UsageError
from mrip.readers.formats.cells import unescaped
from mrip.readers.formats.endings import SUMMARY
from mrip.readers.formats.forms import DATES, DURATIONS, NUMBERS, CellForm, any_form_of
from mrip.stats.summaries.cells import Floats
from mrip.stats.values import numbers

BLOCK = 1 << 18
MOST_COLUMNS = 10_000
VARIABLE = "$"  # before the name of a format's factor, which an output may share
SAMPLE = 1000  # rows by which a column is judged
FEW = 12  # labels: so many are read as kinds of thing, and more as a count of things or steps
_NONE = ("nan", "NaT", "<NA>")  # as objects that stand for an empty cell print


@dataclass(frozen=True)
class Dialect:
    """What the user says about a text file, where it cannot be told from the file."""

    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    skip: int = 0  # lines before the table
    sheet: str | None = None


class Labels(NamedTuple):
    """A column as text: its different texts, and for each row the place of its own among them."""

    texts: list[str]
    codes: np.ndarray

    @classmethod
    def of(cls, cells: np.ndarray) -> "Labels":
        """Texts that differ only in their padding, or in their kind of space, get one code."""
        if cells.dtype.kind == "O":
            cells = np.array(["" if c is None or str(c) in _NONE else str(c) for c in cells], str)
        values, codes = np.unique(cells, return_inverse=True)
        known: dict[str, int] = {}
        merged = [known.setdefault(label_of(each), len(known)) for each in values.tolist()]
        return cls(list(known), np.array(merged, np.intp)[codes])


def label_of(value: Any) -> str:
    if isinstance(value, float):
        return "" if value != value else repr(value).removesuffix(".0")
    text = re.sub(r"[\xa0\u2007\u202f]", " ", unicodedata.normalize("NFC", str(value)))
    return unescaped(text.strip())


@dataclass
class Block:
    """Columns by position. NaN is an empty cell."""

    columns: dict[int, Floats]
    where: Callable[[int], str]  # a row's place, for messages
    labels: dict[int, Labels] = field(default_factory=dict)
    times: dict[int, Floats] = field(default_factory=dict)  # of columns that have their own clock

    def __len__(self) -> int:
        codes = [each.codes for each in self.labels.values()]
        return len(codes[0] if codes else next(iter(self.columns.values())))


class Source:
    """A table, or a set of series."""

    name = ""
    table = True  # whether its columns may be indexes and clocks beside the outputs
    gaps = True  # whether NaN is an empty cell, and not a fault
    own_clocks = False  # whether each column comes with its own times
    rows_are_runs = False
    sparse = False  # whether a row has only some of the columns by nature

    def __init__(self) -> None:
        self.names: list[str] = []
        self.samples: dict[int, Floats] = {}  # the start of each numeric column
        self.texts: dict[int, list[str]] = {}  # and of each other
        self.dates: set[int] = set()  # the columns of moments, which are read as seconds
        self.forms: dict[int, CellForm] = {}  # of the columns that are read from text
        self.units: dict[int, str] = {}  # that stand apart from the cells
        self.stated_text: set[int] = set()  # they look like numbers, but the format says otherwise
        self.indexes: set[int] = set()  # the columns that are known to be no outputs
        self.notes: list[str] = []
        # What the format itself says.
        self.by: int | None = None
        self.system: int | None = None  # the column that names the file, where each is a system
        self.groups: list[int] = []
        self.factors: list[int] = []  # the parts of those groups' labels
        self.interpolation: dict[int, str] = {}  # of the columns that are levels in time
        self.run_names: list[str] = []  # that are unique to each run that was ever made
        self.all_outputs = ""  # a name that stands for every output
        self.spellings: dict[str, list[int]] = {}  # kept for `columns.matches`
        self._added: dict[int, str] = {}  # the labels of the columns that are not in the data

    @cached_property
    def places(self) -> dict[str, int]:
        """Of the columns, by their exact names."""
        return {name: place for place, name in enumerate(self.names)}

    def add(self, name: str, label: str) -> int:
        """A column with one label in all its rows. Gives its place."""
        place = self.places[name] = len(self.names)
        self.names, self._added[place] = [*self.names, name], label
        self.spellings.clear()
        return place

    def blocks(self, wanted: list[int], labelled: list[int]) -> Iterator[Block]:
        """With the `wanted` columns as numbers, and the `labelled` ones as text."""
        own = [place for place in labelled if place not in self._added]
        for block in self._blocks(wanted, own if wanted or own else [0]):
            for place in self._added.keys() & labelled:
                block.labels[place] = Labels([self._added[place]], np.zeros(len(block), np.intp))
            yield block

    def _blocks(self, wanted: list[int], labelled: list[int]) -> Iterator[Block]:
        raise NotImplementedError

    def close(self) -> None:
        pass

    def _take_sample(self, place: int, cells: list[str], form: CellForm | None) -> None:
        """The first cells of a column. Without a `form`, it is text."""
        if form:
            self.forms[place] = form
        # A few that recur, such as 4G and 5G, are labels unless the user asks for their mean.
        if form is None or (form.unit and len(set(cells)) <= min(FEW, len(cells) / 3)):
            self.texts[place] = cells
            return
        self.samples[place] = values = form.values(cells)
        # 9:30 is a time of day if the column rises or has words in it, and otherwise a duration.
        is_clock = form is DURATIONS and (rises(values) or None in map(form.read, cells))
        if form is DATES or is_clock:
            self.dates.add(place)

    def _read_as(self, place: int, labels: Labels, where: Callable[[int], str]) -> Floats:
        """A column in its form."""
        form = self.forms.get(place, NUMBERS)
        values = list(map(form.read, labels.texts))
        if None in values:
            row = int(np.array([each is None for each in values])[labels.codes].argmax())
            cell, name = labels.texts[labels.codes[row]][:40], self.names[place]
            raise UsageError(f"{where(row)}, column {name!r}: {cell!r} is not {form.kind}")
        return np.array(values, float)[labels.codes]


def rises(values: Floats) -> bool:
    """As a clock does, which may start again with each run."""
    steps = np.diff(values[np.isfinite(values)])
    return len(steps) >= 2 and (steps >= 0).mean() >= 0.95 and (steps > 0).mean() > 0.2


class Arrays(Source):
    """Arrays in memory or mapped from a file."""

    def __init__(self, name: str, arrays: Mapping[Any, Any], table: bool) -> None:
        super().__init__()
        self.name, self.table, self.gaps = name, table, table
        self._first = 0  # the index that messages give to the first row
        self.names = [str(key) for key in arrays]
        self._arrays = list(arrays.values())
        for place, array in enumerate(self._arrays):
            if not np.ndim(array):
                raise UsageError(f"{name}: {self.names[place]!r} is not an array")
            self._sample(place, array[:SAMPLE])

    def _sample(self, place: int, cells: np.ndarray) -> None:
        if self.table and _holds_lists(cells):
            self.texts[place] = []
        elif self.table and cells.dtype.kind in "OSU" and len(cells):
            texts, codes = Labels.of(cells)
            *start, last = rows = [texts[code] for code in codes]
            self._take_sample(place, rows, any_form_of(rows))
            if place in self.samples and last not in start and SUMMARY.fullmatch(last):
                shown = f"{self.name}: {last!r} in {self.names[place]!r}"
                raise UsageError(f"{shown} starts a summary row; remove such rows")
            if self.forms.get(place) is NUMBERS and any(isinstance(c, str) for c in cells):
                self.stated_text.add(place)
        else:
            self.samples[place] = self._numbers(place, cells, str)
            if cells.dtype.kind == "M":
                self.forms[place] = DATES
                self.dates.add(place)
            elif cells.dtype.kind == "m":
                self.forms[place] = DURATIONS._replace(unit="seconds")

    def _blocks(self, wanted: list[int], labelled: list[int]) -> Iterator[Block]:
        for place in wanted + labelled:
            if self.texts.get(place) == []:
                raise UsageError(f"{self.name}: {self.names[place]!r} holds lists; spread them out")
        for start in range(0, max(len(self._arrays[place]) for place in wanted + labelled), BLOCK):
            cells = {p: self._arrays[p][start : start + BLOCK] for p in wanted + labelled}
            where = partial(self._where, start)
            columns = {place: self._numbers(place, cells[place], where) for place in wanted}
            yield Block(columns, where, {p: Labels.of(np.asarray(cells[p])) for p in labelled})

    def _where(self, start: int, row: int) -> str:
        return f"{self.name}, index {self._first + start + row}"

    def _numbers(self, place: int, cells: np.ndarray, where: Callable[[int], str]) -> Floats:
        if self.table and cells.dtype.kind in "OSU":
            return self._read_as(place, Labels.of(cells), where)
        if cells.dtype.kind == "M":
            cells = cells - np.datetime64(0, "s")
        if cells.dtype.kind == "m":
            return cells / np.timedelta64(1, "s")
        try:
            return numbers(self.names[place], cells)
        except ModelError as error:
            raise UsageError(f"{self.name}: {error}") from None


def _holds_lists(cells: np.ndarray) -> bool:
    kinds = list, tuple, set, dict, np.ndarray
    return cells.ndim > 1 or (cells.dtype.kind == "O" and any(isinstance(c, kinds) for c in cells))
