"""The table of a terminating model's runs: one row for each, and one column for each output."""

import itertools
import math
import struct
import tempfile
import weakref
from collections.abc import Iterable, Iterator, Mapping
from typing import IO, Any

import msgspec
import numpy as np

from mrip.errors import UsageError
from mrip.host.writing import mark, replacing
from mrip.protocol.messages import FORCED, TALLY, WEIGHT, Runs, decode, encode, is_tallied
from mrip.results.encoding import write_csv
from mrip.settings.options import PathLike

MOST_VALUES = 1_000_000  # that a result holds; a larger table can only be written to a file
WEIGHTING = FORCED, WEIGHT  # columns
_LENGTH = struct.Struct("<Q")

Columns = dict[str, list[Any]]


class RunTable:
    """Collects runs in order. Past its limit it moves to a temporary file, or else gives up."""

    def __init__(self, *, spool: bool) -> None:
        self.names: dict[str, None] = {}
        self._facts: set[str] = set()
        self._members: dict[str, None] = {}  # that it lists though no run may have them
        self._spool = spool
        self._held: list[Runs] = []
        self._file: IO[bytes] | None = None
        self._written = 0  # bytes of whole messages
        self._large = self._full = False
        self._latest: tuple[int, Columns] | None = None  # the last save and the result both ask

    def add(self, runs: Runs) -> None:
        runs = _with_weights(runs)
        self._facts.update(runs.facts)
        self.names.update(dict.fromkeys([*runs.values, *runs.texts]))
        self._held.append(msgspec.structs.replace(runs, controls=[], curves={}, rises={}))
        self._large = self._large or runs.stop * len(self.names) > MOST_VALUES
        if self._large:
            self.set_aside()

    @property
    def tallies(self) -> set[str]:
        """The facts that tell which outputs are members of a `Counter`; none if no output is."""
        return self._facts if any(fact.startswith(TALLY) for fact in self._facts) else set()

    def is_tallied(self, name: str) -> bool:
        return is_tallied(name, self._facts)

    def add_members(self, names: Iterable[str]) -> None:
        """Of a `Counter`. Other systems have counted them."""
        self._members.update(dict.fromkeys(filter(self.is_tallied, names)))
        self.names.update(self._members)
        self._latest = None

    def set_aside(self) -> None:
        """Free the memory, and keep only what `rows` needs."""
        self._large = True
        if not self._spool:
            self._held = []
        elif not self._full:
            try:
                self._write_held()
            except OSError:  # the temporary folder is full, so the rest stays in memory
                self._full = True

    def _write_held(self) -> None:
        if self._file is None:
            self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
            weakref.finalize(self, self._file.close)
        while self._held:
            data = encode(self._held[0])
            self._file.seek(self._written)
            if self._file.write(_LENGTH.pack(len(data)) + data) < _LENGTH.size + len(data):
                raise OSError("no room")
            self._written = self._file.tell()
            del self._held[0]

    def columns(self, count: int) -> Columns | None:
        """The first `count` runs; None if the table is too large."""
        if self._large:
            return None
        if self._latest is None or self._latest[0] != count:
            self._latest = count, self._gather(count)
        return self._latest[1]

    def _gather(self, count: int) -> Columns:
        whole: Columns = {}
        for runs in self._held:
            for name, column in _columns(runs, count).items():
                own = whole.setdefault(name, [])
                own += [math.nan] * (runs.start - len(own)) + column
        whole |= {name: [] for name in self._members if name not in whole}
        padded = {name: own + [math.nan] * (count - len(own)) for name, own in whole.items()}
        for name in self._tallied():
            if name in padded:
                padded[name] = [0.0 if x is math.nan else x for x in padded[name]]
        return {name: _uniform(column) for name, column in padded.items()}

    def rows(self, count: int) -> Iterator[dict[str, Any]]:
        tallied = self._tallied()
        for runs in self._stored():
            columns = _columns(runs, count)
            for place in range(min(runs.stop, count) - runs.start):
                row = {name: column[place] for name, column in columns.items()}
                yield row | {name: 0.0 for name in tallied if row.get(name, math.nan) is math.nan}

    def _tallied(self) -> list[str]:
        return list(filter(self.is_tallied, self.names))

    def _stored(self) -> Iterator[Runs]:
        if self._file:
            self._file.seek(0)
            while self._file.tell() < self._written:
                head = self._file.read(_LENGTH.size)
                runs = decode(self._file.read(*_LENGTH.unpack(head)))
                assert isinstance(runs, Runs)
                yield runs
        yield from self._held


LabelledTable = tuple[Mapping[str, Any], RunTable, int]  # labels, the table, and its runs


def _with_weights(runs: Runs) -> Runs:
    """Under importance sampling they lead the outputs, which give way to their names."""
    if WEIGHT not in runs.facts:
        return runs
    values = {name: runs.facts[name] for name in WEIGHTING}
    values |= {_beside_weights(name): data for name, data in runs.values.items()}
    texts = {_beside_weights(name): each for name, each in runs.texts.items()}
    return msgspec.structs.replace(runs, values=values, texts=texts)


def _beside_weights(name: str) -> str:
    return f"output_{name}" if name in WEIGHTING else name


def is_weighted(names: Iterable[str]) -> bool:
    """Whether these are the columns of runs under importance sampling."""
    return WEIGHTING in itertools.pairwise(names)


def _columns(runs: Runs, count: int) -> Columns:
    length = min(runs.stop, count) - runs.start
    if length <= 0:
        return {}
    columns = {}
    for name, data in runs.values.items():
        numbers = np.frombuffer(data, "<f8")[:length].tolist()
        # One object for every NaN makes equal tables compare equal.
        columns[name] = [x if x == x else math.nan for x in numbers]
    for name, texts in runs.texts.items():
        pairs = zip(texts, columns.get(name, [math.nan] * length), strict=False)
        columns[name] = [number if text is None else text for text, number in pairs]
    return columns


def _uniform(column: list[Any]) -> list[Any]:
    """What is missing is None among texts, and NaN among numbers."""
    if any(isinstance(cell, str) for cell in column):
        return [None if cell is math.nan else cell for cell in column]
    return column


def columns_to_json(columns: Columns) -> Columns:
    spelt = {math.inf: "inf", -math.inf: "-inf"}
    return {name: [spelt.get(cell, cell) for cell in column] for name, column in columns.items()}


def columns_from_json(columns: Columns) -> Columns:
    read = {None: math.nan, "inf": math.inf, "-inf": -math.inf}
    if any(isinstance(cell, list | dict) for column in columns.values() for cell in column):
        raise UsageError("this JSON is damaged: a cell of its table is neither number nor text")
    return {name: _uniform([read.get(c, c) for c in column]) for name, column in columns.items()}


def as_row(labels: Mapping[str, Any], number: int, outputs: Mapping[str, Any]) -> dict[str, Any]:
    """A row under its labels. An output that shares a name with one of them gets a prefix."""
    row = {**labels, "run": number}
    for name, value in outputs.items():
        row[f"output_{name}" if name in labels or name == "run" else name] = value
    return row


def rows_of(columns: Columns | None, labels: Mapping[str, Any]) -> list[dict[str, Any]]:
    if columns is None:
        raise UsageError(
            f"the table of runs has more than {MOST_VALUES:,} values, so the result does not "
            "hold it. Give runs_csv (--runs-csv) to have it written to a file."
        )
    cells = zip(*columns.values(), strict=True)
    return [as_row(labels, n, dict(zip(columns, row, strict=True))) for n, row in enumerate(cells)]


def write_runs(path: PathLike, tables: Iterable[tuple[Mapping[str, Any], RunTable, int]]) -> None:
    """Write tables, each with its labels and its count of runs, as one CSV file."""
    tables = list(tables)
    names: dict[str, Any] = {}
    for labels, table, _ in tables:
        names |= as_row(labels, 0, table.names)
    with replacing(path) as file:
        write_csv(file, [names])
        for labels, table, count in tables:
            rows = (as_row(labels, n, outputs) for n, outputs in enumerate(table.rows(count)))
            write_csv(file, (map(row.get, names) for row in rows))
    mark(path)
