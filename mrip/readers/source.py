"""What every reader gives: named columns, block by block."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mrip.errors import ModelError, UsageError
from mrip.readers.cells import converted, converter_for, is_date, unescaped
from mrip.stats.summaries.cells import Floats
from mrip.stats.values import numbers

BLOCK = 1 << 18
MOST_COLUMNS = 10_000
VARIABLE = "$"  # before the name of a format's factor, which an output may share
SAMPLE = 1000  # rows by which a column is judged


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
        if cells.dtype.kind == "O":
            cells = np.array(["" if c is None or c != c else str(c) for c in cells], str)
        texts, codes = np.unique(cells, return_inverse=True)
        return cls([_label(each) for each in texts.tolist()], codes)


def _label(value: Any) -> str:
    if isinstance(value, float):
        return "" if value != value else repr(value).removesuffix(".0")
    return unescaped(str(value).strip())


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
        self.dates: set[int] = set()  # the columns that are read as seconds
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
        self._added: dict[int, str] = {}  # the labels of the columns that are not in the data

    def add(self, name: str, label: str) -> int:
        """A column with one label in all its rows. Gives its place."""
        self._added[len(self.names)] = label
        self.names = [*self.names, name]
        return len(self.names) - 1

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


class Arrays(Source):
    """Arrays in memory or mapped from a file."""

    def __init__(self, name: str, arrays: Mapping[Any, Any], table: bool, first: int = 0) -> None:
        """`first` is the index that messages give to the first row."""
        super().__init__()
        self.name, self.table, self.gaps, self._first = name, table, table, first
        self.names = [str(key) for key in arrays]
        self._arrays = list(arrays.values())
        self._converters: dict[int, Callable[[str], float | None]] = {}
        for place, array in enumerate(self._arrays):
            try:
                self.samples[place] = self._numbers(place, slice(SAMPLE))
            except UsageError:
                if not table or not np.ndim(array):
                    raise
                self._sample_text(place)

    def _blocks(self, wanted: list[int], labelled: list[int]) -> Iterator[Block]:
        for start in range(0, max(len(self._arrays[place]) for place in wanted + labelled), BLOCK):
            rows = slice(start, start + BLOCK)
            columns = {place: self._numbers(place, rows) for place in wanted}
            labels = {place: Labels.of(np.asarray(self._arrays[place][rows])) for place in labelled}
            yield Block(columns, partial(self._where, start), labels)

    def _where(self, start: int, row: int) -> str:
        return f"{self.name}, index {self._first + start + row}"

    def _sample_text(self, place: int) -> None:
        labels = Labels.of(np.asarray(self._arrays[place][:SAMPLE]))
        if converter := converter_for(labels.texts, numbers_too=True):
            self._converters[place] = converter
            self.samples[place] = self._numbers(place, slice(SAMPLE))
            if is_date(converter):
                self.dates.add(place)
        else:
            self.texts[place] = [labels.texts[code] for code in labels.codes]

    def _numbers(self, place: int, rows: slice) -> Floats:
        name = self.names[place]
        try:
            cells = self._arrays[place][rows]
            if place in self._converters:
                texts, codes = Labels.of(cells)
                return converted(texts, self._converters[place], f"{self.name}, column {name!r}")[
                    codes
                ]
            if cells.dtype.kind in "Mm":
                if cells.dtype.kind == "M":
                    self.dates.add(place)
                    cells = cells - np.datetime64(0, "s")
                return cells / np.timedelta64(1, "s")
            return numbers(name, cells)
        except ModelError as error:
            raise UsageError(f"{self.name}: {error}") from None
        except (TypeError, IndexError, KeyError):
            raise UsageError(f"{self.name}: {name!r} is not an array") from None
