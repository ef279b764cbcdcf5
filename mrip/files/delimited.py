"""Delimited text. A fast reader takes each chunk; a careful one takes over when it balks."""

import contextlib
import io
import itertools
import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from mrip.core.border import LARGEST
from mrip.errors import UsageError
from mrip.files.cells import MISSING, WHITESPACE, numeric, parse, split
from mrip.files.layout import COMMENT, is_blank, is_comment, sniff, unfinished
from mrip.files.lines import Chunk, Lines, decode
from mrip.files.source import Block, Dialect, Source
from mrip.present.text import counted
from mrip.stats.series import Floats

Columns = dict[int, Floats]
Labels = np.ndarray | None

_COMMENT = re.compile(rf"\n{COMMENT}[^\n]*".encode())
_TOTAL = re.compile(r"(?i)(grand )?(totals?|sum|summe|average|mean):?")
_BLANK = re.compile(rb'\n[ \t,;|"]+(?=\n)')


class Delimited(Source):
    def __init__(self, lines: Lines, dialect: Dialect) -> None:
        super().__init__()
        self.name, self._lines, self._rest = lines.name, lines, iter(lines)
        try:
            self._start(dialect)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._lines.close()

    def _start(self, dialect: Dialect) -> None:
        data = next(self._rest, Chunk(b"", 1)).data
        if len(data) < 1 << 20:
            data += next(self._rest, Chunk(b"", 1)).data
        lines = data.split(b"\n", 50_000)
        self._layout = layout = sniff(self.name, [decode(line) for line in lines[:-1]], dialect)
        self.names = layout.names
        self.notes = [f"{self.name}: {note}" for note in layout.notes]
        skipped = sum(map(len, lines[: layout.first - 1])) + layout.first - 1
        self._first = Chunk(data[skipped:], layout.first)
        if any(not name.isascii() and name.encode() not in data[:skipped] for name in self.names):
            self.notes.append(f"{self.name} is not UTF-8; if its names look wrong, give --encoding")
        start = itertools.islice(self._rows(self._first), max(200_000 // len(self.names) // 20, 20))
        rows = [cells for _, cells in start if len(cells) == len(self.names)]
        for place in layout.numeric:
            self.samples[place] = np.array(
                [parse(row[place], layout.decimal) for row in rows], float
            )

    def blocks(self, wanted: list[int], by: int | None) -> Iterator[Block]:
        for chunk in itertools.chain([self._first], self._rest):
            block = None
            with contextlib.suppress(ValueError):
                block = self._quickly(chunk, wanted, by)
            yield block or self._carefully(chunk, wanted, by)
        self._refuse_totals(chunk)
        if self._lines.unterminated:
            self.notes.append(
                f"{self.name} ends without a line break; its last line may be cut short"
            )

    def _refuse_totals(self, last: Chunk) -> None:
        """A spreadsheet's closing row would pass for one huge observation."""
        head, *tail = last.data.rsplit(b"\n", 8)
        rows = list(self._rows(Chunk(b"\n".join(tail), last.first + head.count(b"\n") + 1)))
        totals = [(line, cells[0]) for line, cells in rows if _TOTAL.fullmatch(cells[0])]
        if totals and (0 in self.samples or totals[0][0] > rows[0][0]):
            line, label = totals[0]
            raise UsageError(f"{self.name}, line {line}: {label!r} starts a summary row; remove it")

    def _quickly(self, chunk: Chunk, wanted: list[int], by: int | None) -> Block:
        data = chunk.data
        if b"#" in data or b"@" in data:
            data = _COMMENT.sub(b"", b"\n" + data)
        if self._layout.delimiter == WHITESPACE:
            columns, labels = self._by_numpy(data, wanted, by)
        else:
            columns, labels = self._by_arrow(data, wanted, by)
            if any(np.isnan(values).any() for values in columns.values()):
                columns, labels = self._by_arrow(_BLANK.sub(b"", b"\n" + data), wanted, by)
        if any((np.abs(values) > LARGEST).any() for values in columns.values()):
            raise ValueError
        return Block(columns, lambda row: self._where(chunk, row), labels)

    def _by_numpy(self, data: bytes, wanted: list[int], by: int | None) -> tuple[Columns, Labels]:
        if b'"' in data:
            raise ValueError
        if self._layout.decimal == ",":
            data = data.translate(bytes.maketrans(b",.", b".,"))
        kinds = ["f8" if place in wanted else "U1" for place in range(len(self.names))]
        if by is not None:
            kinds[by] = "O"
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about a chunk that holds only comments
            fields = [(str(place), kind) for place, kind in enumerate(kinds)]
            table = np.loadtxt(io.BytesIO(data), fields, comments=None, ndmin=1, encoding="latin-1")
        labels = None if by is None else table[str(by)].astype(str)
        return {place: table[str(place)].astype(float) for place in wanted}, labels

    def _by_arrow(self, data: bytes, wanted: list[int], by: int | None) -> tuple[Columns, Labels]:
        import pyarrow
        from pyarrow import csv

        kinds = {str(place): pyarrow.float64() for place in wanted}
        if by is not None:
            kinds[str(by)] = pyarrow.dictionary(pyarrow.int32(), pyarrow.string())
        table = csv.read_csv(
            pyarrow.BufferReader(data),
            csv.ReadOptions(column_names=list(map(str, range(len(self.names))))),
            csv.ParseOptions(delimiter=self._layout.delimiter, newlines_in_values=b'"' in data),
            csv.ConvertOptions(
                column_types=kinds,
                include_columns=list(kinds),
                null_values=MISSING,
                decimal_point=self._layout.decimal,
            ),
        )
        labels = None
        if by is not None:
            coded = table[str(by)].combine_chunks()
            known = np.array([label.strip() for label in coded.dictionary.to_pylist()], str)
            labels = known[np.frombuffer(coded.indices.buffers()[1], np.int32, len(coded))]
        return {place: _floats(table[str(place)].combine_chunks()) for place in wanted}, labels

    def _carefully(self, chunk: Chunk, wanted: list[int], by: int | None) -> Block:
        rows, labels = [], []
        for line, cells in self._rows(chunk):
            width = len(self.names)
            if len(cells) < width or any(cells[width:]):
                raise UsageError(
                    f"{self.name}, line {line}: {counted(len(cells), 'cell')} where the "
                    f"table has {width}: {' '.join(cells)[:60]!r}. Repair or remove the line."
                )
            rows.append([self._number(cells[place], place, line) for place in wanted])
            labels += [] if by is None else [cells[by]]
        columns = dict(zip(wanted, np.array(rows).reshape(-1, len(wanted)).T, strict=True))
        return Block(
            columns,
            lambda row: self._where(chunk, row),
            None if by is None else np.array(labels, str),
        )

    def _number(self, cell: str, place: int, line: int) -> float:
        value = parse(cell, self._layout.decimal)
        if value is None or abs(value) > LARGEST:
            remedy = "Repair it, or leave the column out with --estimate"
            if cell == self.names[place]:
                remedy = "A header repeats; give the files one by one"
            elif value is None and numeric(cell) and "inf" not in cell.lower():
                remedy = f"Write plain numbers like 1234{self._layout.decimal}5, or see --decimal"
            raise UsageError(
                f"{self.name}, line {line}: {cell[:40]!r} in column {self.names[place]!r} is not "
                f"a finite number. {remedy}."
            )
        return value

    def _rows(self, chunk: Chunk) -> Iterator[tuple[int, list[str]]]:
        lines = enumerate(map(decode, io.BytesIO(chunk.data)), chunk.first)
        delimiter = self._layout.delimiter
        for number, text in lines:
            text = text.rstrip("\n")
            if is_comment(text) or is_blank(text):
                continue
            for _ in range(100):  # a quoted cell may hold line breaks
                if not unfinished(text):
                    break
                text += " " + next(lines, (0, ""))[1].rstrip("\n")
            cells = split(text, delimiter)
            if "#" in text and '"' not in text and "#N/A" not in text and "!" not in text:
                bare = split(text.partition("#")[0].rstrip(), delimiter)
                cells = bare if len(bare) == len(self.names) else cells
            yield number, cells

    def _where(self, chunk: Chunk, row: int) -> str:
        line, _ = next(itertools.islice(self._rows(chunk), row, None), (chunk.first, None))
        return f"{self.name}, line {line}"


def _floats(column: Any) -> Floats:
    # Straight from the buffers, since to_numpy would import pandas where that is installed.
    valid, data = column.buffers()
    values = np.frombuffer(data or b"", np.float64, len(column))
    if not column.null_count:
        return values
    filled = np.unpackbits(np.frombuffer(valid, np.uint8), count=len(column), bitorder="little")
    return np.where(filled, values, np.nan)
