"""Delimited text. A fast reader takes each chunk; a careful one takes over when it balks."""

import contextlib
import io
import itertools
import re
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from mrip.errors import UsageError
from mrip.readers.formats import endings
from mrip.readers.formats.cells import MISSING, WHITESPACE, numeric, parse, split
from mrip.readers.formats.forms import form_of
from mrip.readers.formats.layout import (
    COMMENT,
    is_blank,
    is_comment,
    is_requoted,
    sniff,
    unfinished,
    unquoted,
)
from mrip.readers.formats.lines import Chunk, Lines, decode, is_utf8
from mrip.readers.meaning import columns
from mrip.readers.source import Block, Dialect, Labels, Source
from mrip.results.text import counted
from mrip.stats.summaries.cells import Floats

Cells = tuple[dict[int, Floats], dict[int, Labels]]  # numbers and labels, by column
Row = tuple[int, list[str]]  # a line's number and its cells

_COMMENT = re.compile(rf"\n{COMMENT}[^\n]*".encode())
_SPACED_COMMENT = re.compile(rb"\n[ \t]*#[ \t#][^\n]*")
_BLANK = re.compile(rb'\n[ \t,;|"]+(?=\n)')
LAST_ROWS = 60  # that the very last ones are held against
JAAMSIM = ["Scenario", "Replication"]  # its first columns
AMONG_THE_DATA = " seems a summary row, which would pass for data. Remove it, or give its number."
CUT_SHORT = " lacks its line break and is unlike the others, so it was dropped as cut short"


class Delimited(Source):
    """A text file with a row on each line, such as CSV."""

    def __init__(self, lines: Lines, dialect: Dialect) -> None:
        super().__init__()
        self.name, self._lines = lines.name, lines
        self._rest: Iterator[Chunk] = iter(lines)
        self._guessed = False  # whether a note says that its encoding was
        self._set_off = False  # whether a blank row stands before the last few, and only there
        self._named_like_a_summary: Row | None = None  # among the first rows, in place of a number
        self._decimal_given = bool(dialect.decimal)
        data = self._start(dialect.skip)
        if is_requoted(data.split(b"\n", 50)[dialect.skip : -1]):
            data = unquoted(data)
            self._rest = (Chunk(unquoted(each.data), each.first) for each in self._rest)
        head = data.split(b"\n", 50_000 + dialect.skip)[:-1]
        texts = [""] * dialect.skip + [decode(line) for line in head[dialect.skip :]]
        self._layout = layout = sniff(self.name, texts, dialect)
        self.names, self._width = layout.names, len(layout.names)
        self.units = dict(enumerate(layout.units))
        self.notes = [f"{self.name}: {note}" for note in layout.notes]
        skipped = sum(map(len, head[: layout.first - 1])) + layout.first - 1
        self._first = Chunk(data[skipped:], layout.first)
        self._check_encoding(self.names, data[:skipped])
        self._sample()

    def close(self) -> None:
        self._lines.close()

    def _blocks(self, wanted: list[int], labelled: list[int]) -> Iterator[Block]:
        special = [place for place in wanted if place in self.forms]
        plain = [place for place in wanted if place not in self.forms]
        totals = {place: endings.Totals() for place in plain if not columns.is_index(self, place)}
        for chunk in self._chunks():
            block = self._block(chunk, plain, list(dict.fromkeys(labelled + special)))
            for place in special:
                cells = block.labels[place] if place in labelled else block.labels.pop(place)
                block.columns[place] = self._read_as(place, cells, block.where)
            for place in labelled:
                self._check_encoding(block.labels[place].texts, chunk.data)
            for place, total in totals.items():
                total.add(block.columns[place])
            yield block
        for place, total in totals.items():
            if found := total.summary(self._set_off):
                raise UsageError(
                    f"{self.name} ends in a summary row: {found[0]:g} in {self.names[place]!r} is "
                    f"the {found[1]} of the rows above it. Remove that row."
                )

    def _check_encoding(self, texts: list[str], data: bytes) -> None:
        guessed = next((text for text in texts if not text.isascii()), None)
        if guessed and not self._guessed and not is_utf8(data):
            self._guessed = True
            self.notes.append(
                f"{self.name} is not UTF-8, and was read as cp1252. If {guessed!r} looks wrong, "
                "give --encoding, such as cp1251 or gbk"
            )

    def _start(self, skip: int) -> bytes:
        data = b""
        for chunk in self._rest:
            data += chunk.data
            is_past_the_preamble = not skip or data.count(b"\n") > skip + 100
            if len(data) >= 1 << 20 and is_past_the_preamble:
                break
        return data

    def _sample(self) -> None:
        layout, width = self._layout, self._width
        start = itertools.islice(self._rows(self._first), max(min(10_000 // width, 2000), 20))
        numbered = [row for row in start if len(row[1]) == width]
        rows = [cells for _, cells in numbered]
        named = (row for row in numbered if endings.SUMMARY.fullmatch(row[1][0]))
        self._named_like_a_summary = next(named, None) if 0 in layout.numeric else None
        numeric_places = set(layout.numeric)
        for place in range(width):
            cells = [row[place] for row in rows]
            form = form_of(cells, layout.decimal)
            if form or place not in numeric_places:
                self._take_sample(place, cells, form)
            elif place not in layout.nameless or 2 * cells.count("") <= len(cells):  # not blank
                self.samples[place] = np.array([parse(c, layout.decimal) for c in cells], float)

    def _chunks(self) -> Iterator[Chunk]:
        """The end of the file is held back until its last rows have been looked at."""
        held = self._first
        for chunk in self._rest:
            if len(chunk.data) < 1 << 16:
                held = Chunk(held.data + chunk.data, held.first)
            else:
                yield held
                held = chunk
        yield self._checked_end(held)

    def _checked_end(self, chunk: Chunk) -> Chunk:
        head, *tail = (b"\n" + chunk.data).rsplit(b"\n", LAST_ROWS)
        rows = list(self._rows(Chunk(b"\n".join(tail), chunk.first + head.count(b"\n"))))
        whole = [cells for _, cells in rows[:-1] if len(cells) == self._width]
        ends_in_a_row = rows and rows[-1][0] == chunk.first + chunk.data.count(b"\n") - 1
        if self._lines.unterminated and ends_in_a_row and endings.looks_cut(rows[-1][1], whole):
            self.notes.append(self._shown(*rows.pop()) + CUT_SHORT)
            chunk = Chunk(chunk.data[: chunk.data.rfind(b"\n", 0, -1) + 1], chunk.first)
        return self._without_summaries(chunk, rows)

    def _without_summaries(self, chunk: Chunk, last_rows: list[Row]) -> Chunk:
        """If the table closes with one. JaamSim closes each scenario so."""
        split_at = max(len(last_rows) - endings.TAIL, min(endings.LEAST_ROWS, len(last_rows) - 1))
        body = [cells for _, cells in last_rows[:split_at] if len(cells) == self._width]
        indexes = [p for p in self.samples if p not in self.dates and columns.is_index(self, p)]
        runs = [place for place in indexes if columns.is_runs(self.names[place])]
        counters = endings.counters_among(indexes, runs, body)
        is_summary = partial(endings.is_summary, body=body, counters=counters)
        if not any(is_summary(cells) for _, cells in last_rows[split_at:]):
            if self._named_like_a_summary:
                raise UsageError(self._shown(*self._named_like_a_summary) + AMONG_THE_DATA)
            gaps = np.flatnonzero(np.diff([line for line, _ in last_rows]) > 1)
            self._set_off = len(gaps) == 1 and gaps[0] >= split_at - 1
            return chunk
        found = [row for row in self._rows(chunk) if is_summary(row[1])]
        labels = [endings.label_of(cells) for _, cells in found]
        is_one_footer = found == last_rows[-len(found) :] and labels[0] not in ["", *labels[1:]]
        # Those within the table can be told by their lack of a run's number, if it is all at hand.
        can_tell = set(runs) & set(counters) and chunk.first == self._first.first
        are_plain = all(labels) or self.names[:2] == JAAMSIM
        shown = self._shown(*found[0])
        close_each_part = can_tell and are_plain and found[-1] == last_rows[-1]
        if not (is_one_footer or close_each_part):
            raise UsageError(shown + AMONG_THE_DATA)
        self.notes.append(f"{shown} is a summary; {counted(len(found), 'such row')} dropped")
        lines, dropped = enumerate(chunk.data.split(b"\n"), chunk.first), dict(found)
        return Chunk(b"\n".join(b"" if n in dropped else line for n, line in lines), chunk.first)

    def _shown(self, line: int, cells: list[str]) -> str:
        return f"{self.name}, line {line}: {' '.join(cells).strip()[:40]!r}"

    def _block(self, chunk: Chunk, wanted: list[int], labelled: list[int]) -> Block:
        found = None
        if not set(wanted) & set(labelled):
            with contextlib.suppress(ValueError):
                found = self._quickly(chunk.data, wanted, labelled)
        numbers, texts = found or self._carefully(chunk, wanted, labelled)
        return Block(numbers, lambda row: self._where(chunk, row), texts)

    def _quickly(self, data: bytes, wanted: list[int], labelled: list[int]) -> Cells:
        if b"#" in data or b"@" in data:
            comment = _SPACED_COMMENT if self._layout.marked_rows else _COMMENT
            data = comment.sub(b"", b"\n" + data)
        if self._layout.delimiter == WHITESPACE:
            return self._by_numpy(data, wanted, labelled)
        numbers, texts = self._by_arrow(data, wanted, labelled)
        if not numbers or any(np.isnan(values.sum()) for values in numbers.values()):
            numbers, texts = self._by_arrow(_BLANK.sub(b"", b"\n" + data), wanted, labelled)
        return numbers, texts

    def _by_numpy(self, data: bytes, wanted: list[int], labelled: list[int]) -> Cells:
        if b'"' in data:
            raise ValueError
        if labelled and (self._layout.decimal == "," or not data.isascii()):
            raise ValueError  # the labels would not come out as they are written
        if self._layout.decimal == ",":
            data = data.translate(bytes.maketrans(b",.", b".,"))
        kinds = dict.fromkeys(wanted, "f8") | dict.fromkeys(labelled, "O")
        fields = [(str(place), kinds.get(place, "U1")) for place in range(self._width)]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about a chunk that holds only comments
            table = np.loadtxt(io.BytesIO(data), fields, comments=None, ndmin=1, encoding="latin-1")
        numbers = {place: table[str(place)].astype(float) for place in wanted}
        return numbers, {place: Labels.of(table[str(place)].astype(str)) for place in labelled}

    def _by_arrow(self, data: bytes, wanted: list[int], labelled: list[int]) -> Cells:
        import pyarrow
        from pyarrow import csv

        kinds = {str(place): pyarrow.float64() for place in wanted}
        kinds |= {str(p): pyarrow.dictionary(pyarrow.int32(), pyarrow.string()) for p in labelled}
        table = csv.read_csv(
            pyarrow.BufferReader(data),
            csv.ReadOptions(column_names=list(map(str, range(self._width)))),
            csv.ParseOptions(delimiter=self._layout.delimiter, newlines_in_values=b'"' in data),
            csv.ConvertOptions(
                column_types=kinds,
                include_columns=list(kinds),
                null_values=MISSING,
                decimal_point=self._layout.decimal,
            ),
        )
        numbers = {place: _floats(table[str(place)].combine_chunks()) for place in wanted}
        return numbers, {place: _labels(table[str(place)].combine_chunks()) for place in labelled}

    def _carefully(self, chunk: Chunk, wanted: list[int], labelled: list[int]) -> Cells:
        rows, labels, width = [], [], self._width
        for line, cells in self._rows(chunk):
            if len(cells) < width or any(cells[width:]):
                raise UsageError(
                    f"{self.name}, line {line}: {counted(len(cells), 'cell')} where the "
                    f"table has {width}: {' '.join(cells)[:60]!r}. Repair or remove the line."
                )
            rows.append([self._number(cells[place], place, line) for place in wanted])
            labels.append([cells[place] for place in labelled])
        numbers = np.array(rows, float).reshape(len(rows), len(wanted)).T
        texts = map(Labels.of, np.array(labels, str).reshape(len(rows), len(labelled)).T)
        return dict(zip(wanted, numbers, strict=True)), dict(zip(labelled, texts, strict=True))

    def _number(self, cell: str, place: int, line: int) -> float:
        value = parse(cell, self._layout.decimal)
        if value is not None:
            return value
        remedy = "Repair it, or estimate only other columns"
        if cell == self.names[place]:
            remedy = "A header repeats; give the files one by one"
        elif numeric(cell):
            remedy = f"Write plain numbers like 1234{self._layout.decimal}5"
            remedy += "" if self._decimal_given else ", or see --decimal"
        elif re.match(r"\d+[-/.]\d+[-/.]\d+", cell):
            remedy = "Write dates as 2026-01-31 10:00:00, which cannot be read in two ways"
        raise UsageError(
            f"{self.name}, line {line}: {cell[:40]!r} in column {self.names[place]!r} is not "
            f"a number. {remedy}."
        )

    def _rows(self, chunk: Chunk) -> Iterator[Row]:
        lines = enumerate(map(decode, io.BytesIO(chunk.data)), chunk.first)
        layout = self._layout
        for number, text in lines:
            text = text.rstrip("\n")
            is_remark = is_comment(text) and not layout.is_marked_row(text)
            if is_blank(text) or is_remark:
                continue
            for _ in range(100):  # a quoted cell may hold line breaks
                if not unfinished(text):
                    break
                text += " " + next(lines, (0, ""))[1].rstrip("\n")
            cells = split(text, layout.delimiter)
            if "#" in text and '"' not in text and "#N/A" not in text and "!" not in text:
                bare = split(text.partition("#")[0].rstrip(), layout.delimiter)
                cells = bare if len(bare) == self._width and bare[-1] else cells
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


def _labels(column: Any) -> Labels:
    texts, merged = Labels.of(np.array(column.dictionary.to_pylist(), str))
    codes = np.frombuffer(column.indices.buffers()[1] or b"", np.int32, len(column))
    return Labels(texts, merged[codes])
