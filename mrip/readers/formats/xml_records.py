"""XML whose records are elements with attributes, as SUMO writes it.

Each attribute of each kind of element is a column. A row ends when a kind of element comes again,
and with each child of the root.
"""

import contextlib
import itertools
from collections import Counter
from collections.abc import Iterator
from functools import partial
from xml.parsers import expat

import numpy as np

from mrip.errors import UsageError
from mrip.readers.formats.forms import NUMBERS, any_form_of
from mrip.readers.formats.lines import LONGEST_LINE, Lines
from mrip.readers.source import MOST_COLUMNS, SAMPLE, Block, Labels, Source

FIRST_CELLS = 500_000  # in which the columns are looked for
BATCH = 20_000  # rows
PIECE = 1 << 16  # bytes that are parsed at once
DEEPEST = 100
CLOCKS = ("time", "timestep", "begin", "end")  # which hold for all the records within an element
NONE = -1
NO_RECORDS = "metadata"  # SUMO's copy of its configuration

Path = tuple[str, ...]  # an element's tag, after those that it lies in
Column = tuple[Path, str]
# A row's line; its elements' attributes; and the elements around it that an earlier row has had.
Row = tuple[int, dict[Path, dict[str, str]], dict[Path, dict[str, str]]]


def recognises(head: str) -> bool:
    start = head.lstrip()
    return start.startswith(("<?xml", "<!")) or (start.startswith("<") and "/>" in head)


class XmlRecords(Source):
    """Holds the first records, which give the columns, and streams the rest."""

    sparse = True

    def __init__(self, lines: Lines) -> None:
        super().__init__()
        self.name, self._lines = lines.name, lines
        self._rest, self._first, cells = _Parser(lines).rows(), [], 0
        for row in self._rest:
            self._first.append(row)
            cells += sum(map(len, row[1].values()))
            if cells > FIRST_CELLS:
                break
        elements = (element for row in self._first for element in row[1].items())
        found = ((path, name) for path, attributes in elements for name in attributes)
        self._columns: list[Column] = list(dict.fromkeys(found))
        if not 0 < len(self._columns) <= MOST_COLUMNS:
            raise UsageError(
                f"{self.name} has {len(self._columns):,} kinds of attribute. mrip reads XML whose "
                f'records are elements with up to {MOST_COLUMNS:,}, as in <trip duration="60"/>.'
            )
        self.names = _names(self._columns)
        for place in range(len(self.names)):
            filled = filter(None, self._cells(self._first, place, around=self._is_clock(place)))
            start = list(itertools.islice(filled, SAMPLE))
            self._take_sample(place, start, any_form_of(start))

    def _blocks(self, wanted: list[int], labelled: list[int]) -> Iterator[Block]:
        rows, known = itertools.chain(self._first, self._rest), {path for path, _ in self._columns}
        while batch := list(itertools.islice(rows, BATCH)):
            for path in {path for row in batch for path, own in row[1].items() if own} - known:
                known.add(path)
                self.notes.append(f"{self.name}: <{path[-1]}> comes only late, and was not read")
            results = {self._columns[p][0] for p in wanted if not self._is_clock(p)}
            if results and not (batch := [row for row in batch if results & row[1].keys()]):
                continue  # they are records of other kinds
            labels = {p: Labels.of(np.array(self._cells(batch, p, True), str)) for p in labelled}
            numbers = {place: self._numbers(batch, place) for place in wanted}
            for place, values in numbers.items():
                if (values == NONE).any() and not ((values < 0) & (values != NONE)).any():
                    self.notes.append(
                        f"{self.names[place]} is −1 in some records, SUMO's mark for none. "
                        "Those count as numbers, so remove them if they are none"
                    )
            yield Block(numbers, partial(self._where, batch), labels)

    def close(self) -> None:
        self._lines.close()

    def _is_clock(self, place: int) -> bool:
        return self._columns[place][1] in CLOCKS

    def _cells(self, rows: list[Row], place: int, around: bool) -> list[str]:
        """An enclosing element's result counts once; with `around`, it is in all its rows."""
        path, name = self._columns[place]
        cells = []
        for _, own, outer in rows:
            attributes = own.get(path, {})
            if around and not attributes:
                attributes = outer.get(path, {})
            cells.append(attributes.get(name, ""))
        return cells

    def _numbers(self, rows: list[Row], place: int) -> np.ndarray:
        cells = self._cells(rows, place, self._is_clock(place))
        if self.forms.get(place) is NUMBERS:
            with contextlib.suppress(ValueError):
                return np.array([cell or "nan" for cell in cells], float)
        return self._read_as(place, Labels.of(np.array(cells, str)), partial(self._where, rows))

    def _where(self, rows: list[Row], row: int) -> str:
        return f"{self.name}, line {rows[row][0]}"


def _names(columns: list[Column]) -> list[str]:
    """An attribute's name, after as many tags as tell it from the others."""
    endings = [
        [".".join((*path[len(path) - tags :], name)) for tags in range(len(path) + 1)]
        for path, name in columns
    ]
    uses = Counter(name for own in endings for name in own)
    return [next((name for name in own if uses[name] == 1), own[-1]) for own in endings]


class _Parser:
    """Turns the elements of an XML file into rows, as it reads."""

    def __init__(self, lines: Lines) -> None:
        self._lines = lines
        # `Lines` has already turned any encoding that it was told of, or could see, into UTF-8.
        self._expat = expat.ParserCreate("utf-8" if lines.recoded else None)
        self._expat.StartElementHandler = self._start
        self._expat.EndElementHandler = lambda _: self._open.pop()
        self._expat.EntityDeclHandler = self._refuse_entity
        self._open: list[tuple[Path, dict[str, str]]] = []
        self._row: Row = 0, {}, {}
        self._done: list[Row] = []

    def rows(self) -> Iterator[Row]:
        name, fed = self._lines.name, 0
        try:
            for data in self._lines.data():
                for start in range(0, len(data), PIECE):
                    self._expat.Parse(data[start : start + PIECE])
                    fed += len(data[start : start + PIECE])
                    if fed - self._expat.CurrentByteIndex > 4 * LONGEST_LINE:
                        raise self._fault(f"an element of over {LONGEST_LINE:,} bytes")
                    yield from self._done
                    self._done.clear()
            self._expat.Parse(b"", True)
        except expat.ExpatError as error:
            cause = expat.ErrorString(error.code)
            if cause in (expat.errors.XML_ERROR_NO_ELEMENTS, expat.errors.XML_ERROR_UNCLOSED_TOKEN):
                cause = "the XML is cut short, so its run did not finish"
            raise UsageError(f"{name}, line {error.lineno}: {cause}. Write it again.") from None
        except (LookupError, ValueError) as error:  # of the encoding that it declares
            raise UsageError(f"{name}: {error}; name its encoding with --encoding") from None
        yield from self._done
        if self._row[1]:
            yield self._row

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        path = (*self._open[-1][0], tag) if self._open else (tag,)
        if len(path) > DEEPEST or len(self._row[1]) > MOST_COLUMNS:
            raise self._fault(f"over {DEEPEST} levels or {MOST_COLUMNS:,} kinds of element")
        if len(path) > 1 and path[1] != NO_RECORDS:
            _, own, outer = self._row
            comes_again = path in own or path in outer
            begins_a_record = len(path) == 2 and own
            if comes_again or begins_a_record:
                self._done.append(self._row)
                self._row = self._expat.CurrentLineNumber, {}, dict(self._open[1:])
            elif not self._row[0]:
                self._row = self._expat.CurrentLineNumber, {}, {}
            self._row[1][path] = attributes
        self._open.append((path, attributes))

    def _refuse_entity(self, *_: object) -> None:
        raise self._fault("an entity is declared, and mrip expands none")

    def _fault(self, what: str) -> UsageError:
        line = self._expat.CurrentLineNumber
        return UsageError(f"{self._lines.name}, line {line}: {what}. Convert the file to CSV.")
