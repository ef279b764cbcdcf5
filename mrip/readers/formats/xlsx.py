"""A sheet of a workbook, as text. So titles, units and summary rows are met as in a CSV file."""

import contextlib
import csv
import io
import itertools
import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from mrip.errors import UsageError, unknown
from mrip.readers.formats.cells import numeric
from mrip.readers.formats.delimited import Delimited
from mrip.readers.formats.lines import Lines
from mrip.readers.source import SAMPLE, Dialect, Source

MOST_ON_A_COVER = 20  # rows of a name and a number, such as a version or a parameter


class Sheet:
    """Its line n is row n. openpyxl is slow, so it is read once, however often it is opened."""

    def __init__(self, path: str, dialect: Dialect) -> None:
        try:
            import openpyxl  # type: ignore[import-untyped]
        except ImportError:
            raise UsageError(f"{path} needs openpyxl: pip install 'mrip[xlsx]'") from None
        self._path = path
        self._notes: list[str] = []
        self._dialect = replace(dialect, delimiter=",", decimal=dialect.decimal or ".")
        self._typed: set[int] = set()  # the columns that have a cell which is no text
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about styles
                book = openpyxl.load_workbook(path, read_only=True, data_only=True)
            book._date_formats = set()  # or a duration of over a day would be a date in 1900
            with contextlib.closing(book):
                self._text = b"".join(self._csv(self._chosen(book, dialect.sheet)))
        except UsageError:
            raise
        except Exception as error:  # whatever its zip and XML readers raise
            if isinstance(error, OSError) and error.strerror:
                raise UsageError(f"cannot read {path}: {error.strerror}") from None
            raise UsageError(f"{path} is damaged, or no .xlsx workbook: {error}") from None

    def open(self) -> Source:
        lines = Lines(self._path, None, io.BufferedReader(io.BytesIO(self._text)))
        try:
            table = Delimited(lines, self._dialect)
        except UsageError as error:  # it may be another sheet
            raise UsageError(". ".join([str(error), *self._notes])) from None
        table.notes += self._notes
        table.stated_text = table.samples.keys() - table.forms.keys() - self._typed
        return table

    def _chosen(self, book: Any, name: str | None) -> Any:
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        for sheet in sheets.values():
            sheet.reset_dimensions()  # some programs state a wrong size
        if name is not None:
            if str(name) not in sheets:
                raise UsageError(f"{self._path}: {unknown('sheet', str(name), sheets)}")
            return sheets[str(name)]
        filled = [title for title, sheet in sheets.items() if any(map(_width, sheet.values))]
        chosen = min(filled or sheets, key=lambda title: _unlikeness_to_data(sheets[title]))
        if others := [title for title in filled if title != chosen]:
            self._notes.append(
                f"{self._path}: only the sheet {chosen!r} was read; choose another, such as "
                f"{others[0]!r}, with --sheet"
            )
        return sheets[chosen]

    def _csv(self, sheet: Any) -> Iterator[bytes]:
        rows, width, margin = _unmerged(sheet), 0, 0
        while batch := list(itertools.islice(rows, SAMPLE)):
            if not width:
                width = max(map(_width, batch))
                used = (p for p in range(width) if any(_width(row[p : p + 1]) for row in batch))
                margin = next(used, 0)  # empty columns at the left
            for row in batch:
                self._typed.update(p for p, x in enumerate(row[margin:]) if type(x) in (int, float))
            out = io.StringIO()
            padded = ([*row[: _width(row)], *[None] * (width - _width(row))] for row in batch)
            cells = (map(self._cell, row[margin:]) for row in padded)
            csv.writer(out, lineterminator="\n").writerows(cells)
            yield out.getvalue().encode()

    def _cell(self, value: Any) -> str:
        if isinstance(value, float):
            return repr(value).replace(".", self._dialect.decimal or ".")
        return "" if value is None else " ".join(str(value).splitlines())


def _unlikeness_to_data(sheet: Any) -> tuple[bool, bool]:
    """Whether it is hidden, and whether it is a cover, on which each number follows its name."""
    rows = itertools.islice(sheet.values, SAMPLE)
    kinds = [[numeric(str(cell)) for cell in row if cell is not None] for row in rows]
    with_numbers = [row for row in kinds if any(row)]
    is_named = all(sum(row) == 1 and not row[0] for row in with_numbers)
    return sheet.sheet_state != "visible", is_named and len(with_numbers) <= MOST_ON_A_COVER


def _value(cell: Any, epoch: Any) -> Any:
    """A number that is shown as a date or a time becomes text of that form."""
    from openpyxl.styles.numbers import is_date_format  # type: ignore[import-untyped]
    from openpyxl.utils.datetime import from_excel  # type: ignore[import-untyped]

    if type(cell.value) not in (int, float) or not is_date_format(cell.number_format):
        return cell.value
    if re.search(r"[dy]|mmm", re.sub(r'\[.*?\]|".*?"', "", cell.number_format.lower())):
        return str(from_excel(cell.value, epoch))
    return str(from_excel(cell.value, timedelta=True))


def _unmerged(sheet: Any) -> Iterator[list[Any]]:
    """Its rows. A cell that is merged downwards stands in each, as pandas' labels are."""
    ends = _merged_down(sheet)
    held: dict[int, tuple[Any, int]] = {}  # by column: a value, and its last row
    for number, cells in enumerate(sheet.rows, 1):
        row = [_value(cell, sheet.parent.epoch) for cell in cells]
        held = {column: own for column, own in held.items() if own[1] >= number}
        for column, (value, _) in held.items():
            row += [None] * (column + 1 - len(row))
            row[column] = value
        for column, last in ends.get(number, ()):
            held[column] = row[column] if column < len(row) else None, last
        yield row


def _merged_down(sheet: Any) -> dict[int, list[tuple[int, int]]]:
    """By first row: the column from 0, and the last row. Streaming, openpyxl does not give them."""
    from openpyxl.utils import range_boundaries  # type: ignore[import-untyped]

    found: dict[int, list[tuple[int, int]]] = {}
    with sheet._get_source() as source:
        tail = b""
        while piece := source.read(1 << 20):
            text, _, tail = (tail + piece).rpartition(b">")
            for area in re.findall(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"', text):
                column, first, _, last = range_boundaries(area.decode())
                found.setdefault(first, []).append((column - 1, last))
    return found


def _width(row: Any) -> int:
    return max((place + 1 for place, cell in enumerate(row) if cell is not None), default=0)
