"""Works out from the start of a text file how its table is laid out."""

import contextlib
import re
from collections import Counter
from dataclasses import dataclass, field

from mrip.errors import UsageError
from mrip.readers.formats.cells import MISSING, WHITESPACE, numeric, parse, split, unescaped
from mrip.readers.formats.forms import UNIT, any_form_of, form_of, number_and_unit
from mrip.readers.formats.lines import decode
from mrip.readers.source import MOST_COLUMNS, Dialect
from mrip.results.text import counted

# GROMACS describes its plots in lines that start with @. A spreadsheet's #DIV/0! is a cell.
COMMENT = r"[ \t]*(?:#(?!N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?|NULL!)|@)"
_WHOLE_LINE = re.compile(rb'(?m)^"((?:[^"\n]|"")*)"[,;\t]*$')
_MARKED = re.compile(r"[#@][^\s#]")
_WITH_DECIMAL_COMMAS = re.compile(r"(\s*[-+−]?\d+(,\d+)?([eE][-+]?\d+)?(?!\S))+\s*")
DELIMITERS = ("\t", ";", "|", ",", WHITESPACE)
_WORDS = {"tab": "\t", "\\t": "\t", "space": WHITESPACE, "whitespace": WHITESPACE}
SAMPLE = 1000
_UNIT = re.compile(
    rf"(?i)|[(\[].*[)\]]|[-#1kcf]|1/\w+|[mk]?[an]|m[23]|fs|counts?|percent|kcal/mol|{UNIT}"
)

Row = tuple[int, str]  # a line's number and its text
Table = list[tuple[int, list[str]]]  # the same, with cells


@dataclass
class TableLayout:
    """The delimiter, the names and the first row of data of a text file."""

    delimiter: str
    decimal: str
    names: list[str]
    numeric: list[int]  # the columns that hold numbers
    first: int  # the line on which the data start
    notes: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)  # from a row under the header
    nameless: set[int] = field(default_factory=set)  # the columns that its header leaves blank

    @property
    def marked_rows(self) -> bool:
        """Whether a row may start with # or @, as a label in its first column."""
        return 0 not in self.numeric

    def is_marked_row(self, line: str) -> bool:
        if not (self.marked_rows and _MARKED.match(line)):
            return False
        cells = split(line, self.delimiter)
        numbers = (cells[place] in MISSING or numeric(cells[place]) for place in self.numeric)
        return len(cells) == len(self.names) and all(numbers)


def is_comment(line: str) -> bool:
    return bool(re.match(COMMENT, line))


def is_blank(line: str) -> bool:
    return not line.strip(' \t,;|"\xa0')


def unfinished(line: str) -> bool:
    """Whether the line ends inside a quoted cell."""
    is_odd = line.count('"') % 2 == 1
    return is_odd and bool(re.search(r'(^|[,;\t|])"[^"]*$', line.replace('""', "")))


def sniff(name: str, lines: list[str], dialect: Dialect) -> TableLayout:
    """The layout of a text table, from its first lines and what the user has said."""
    rows, comments = _sample(lines)
    marked = [row for row in comments if rows and row[0] > rows[0][0] and _MARKED.match(row[1])]
    if marked:
        # Under a header, they are rows of data unless the first column is one of numbers.
        with contextlib.suppress(UsageError):
            layout = _sniff(name, sorted(rows + marked), comments, dialect)
            unmarked = [split(text, layout.delimiter)[0] for n, text in rows if n >= layout.first]
            is_a_row_of_numbers = unmarked and all(map(numeric, unmarked))
            if layout.marked_rows and not is_a_row_of_numbers:
                return layout
    layout = _sniff(name, rows, comments, dialect)
    full = [n for n, text in marked if len(split(text, layout.delimiter)) == len(layout.names) > 1]
    if full and not layout.marked_rows:
        layout.notes.append(f"rows that start with # were skipped, the first on line {full[0]}")
    return layout


def _sniff(name: str, rows: list[Row], comments: list[Row], dialect: Dialect) -> TableLayout:
    if rows and re.fullmatch(r"sep=.", rows[0][1]):  # Excel's own hint
        dialect = Dialect(dialect.delimiter or rows.pop(0)[1][-1], dialect.decimal)
    if not rows:
        raise UsageError(f"{name} has no data")
    delimiter = _delimiter(name, rows, comments, dialect)
    table = [(number, split(text, delimiter)) for number, text in rows]
    width = _usual([len(cells) for _, cells in table])
    if width > MOST_COLUMNS:
        raise UsageError(
            f"{name}, line {rows[-1][0]}: {width:,} columns, and the limit is {MOST_COLUMNS:,}. "
            "Write one observation per line."
        )
    body = [cells for _, cells in table[len(table) > 1 :] if len(cells) == width]
    columns = [place for place in range(width) if _holds_numbers([cells[place] for cells in body])]
    start = next((i for i, (_, cells) in enumerate(table) if _is_data(cells, columns, width)), None)
    if start is None:
        remedy = "and its delimiter" if dialect.delimiter else "or give --delimiter"
        raise UsageError(f"{name} has no row with numbers; check the file, {remedy}")
    numbered = start == 0 and _numbered_header(table)
    start += numbered
    while start > 1 and _is_empty_row(table[start - 1][1], columns, width):
        start -= 1
    data = [cells for _, cells in table[start:] if len(cells) == width]
    decimal = dialect.decimal or _decimal(name, [row[place] for row in data for place in columns])
    if decimal not in (".", ","):
        raise UsageError(f"the decimal mark is '.' or ',', not {decimal!r}")
    layout = TableLayout(delimiter, decimal, [], columns, table[start][0])
    quoted = rows[start][1].lstrip().startswith('"') and rows[start - 1][1].lstrip().startswith('"')
    counting = [row[0] for row in data[:3]] == ["1", "2", "3"] and not comments
    first_column_names_rows = 0 not in columns or counting
    row_names = quoted or (delimiter == WHITESPACE and first_column_names_rows)
    above = [comment for comment in comments if comment[0] < layout.first]
    _name_columns(layout, table[:start], above, width, row_names)
    if numbered:
        layout.notes.append(
            f"line {table[0][0]} is unlike the rows below it, and was read as their header"
        )
    elif start == 0 and all(_is_far(data[0][p], [row[p] for row in data[1:]]) for p in columns):
        layout.notes.append(
            f"line {layout.first} is unlike the rows below it, and was read as data. If it is "
            f"their header, pass over {counted(layout.first, 'line')} with --skip"
        )
    return layout


def _sample(lines: list[str]) -> tuple[list[Row], list[Row]]:
    rows: list[Row] = []
    comments: list[Row] = []
    size, inside = 0, 0
    for number, line in enumerate(lines, 1):
        if inside:
            rows[-1] = rows[-1][0], f"{rows[-1][1]} {line}"
        elif is_comment(line):
            comments.append((number, line.strip()))
            continue
        elif is_blank(line):
            continue
        else:
            rows.append((number, line))
        size += len(line)
        inside = inside + 1 if inside < 100 and unfinished(rows[-1][1]) else 0
        enough_long_rows = size > 1 << 18 and len(rows) > 20
        if not inside and (len(rows) >= SAMPLE or enough_long_rows):
            break
    return rows, comments


def _usual(widths: list[int]) -> int:
    return Counter(reversed(widths[len(widths) // 4 :])).most_common(1)[0][0]


def _delimiter(name: str, rows: list[Row], comments: list[Row], dialect: Dialect) -> str:
    if dialect.delimiter:
        given = _WORDS.get(dialect.delimiter, dialect.delimiter)
        if len(given) != 1 or not given.isascii():
            raise UsageError(f"a delimiter is one character, tab or space, not {given!r}")
        return given
    texts = [text for _, text in rows[-40:]]
    for delimiter in DELIMITERS:
        has_units = delimiter == WHITESPACE and number_and_unit(texts[-1].strip())[1]
        if has_units or _usual([len(split(text, delimiter)) for text in texts]) == 1:
            continue
        if delimiter == "," and _commas_are_decimal(name, rows, comments, dialect):
            return WHITESPACE if any(len(text.split()) > 1 for text in texts[1:]) else "\t"
        # Tabs that only pad aligned columns, beside spaces that part them too.
        cells = [cell for text in texts for cell in split(text, delimiter)]
        padded = delimiter == "\t" and any(
            len(c.split()) > 1 and not numeric(c) and all(map(numeric, c.split())) for c in cells
        )
        return WHITESPACE if padded else delimiter
    return "\t"  # one column, whose name may hold spaces


def _commas_are_decimal(name: str, rows: list[Row], comments: list[Row], dialect: Dialect) -> bool:
    if dialect.decimal:
        return dialect.decimal == "," and not any('"' in text for _, text in rows[-5:])
    body = [text for _, text in rows[len(rows) // 4 + (len(rows) > 1) :] or rows]
    if not all(map(_WITH_DECIMAL_COMMAS.fullmatch, body)):
        return False
    if any(len(text.split()) > 1 for text in body):
        return True
    headers = [text for _, text in rows if not numeric(text.strip())]
    headers = headers or [text for _, text in comments if "," in text]
    decimals = [text.strip().partition(",")[2] for text in body]
    if headers and "," not in headers[-1]:
        return True
    if headers and (not all(decimals) or re.search(r"[(\[][^)\]]*,", headers[-1])):
        return True
    # The second of two columns of counts has no leading zeros, and no one length.
    fixed = len(body) >= 10 and len(set(map(len, decimals))) == 1
    has_leading_zero = any(re.match(r"0\d", each) for each in decimals)
    if headers:
        may_be_decimals = fixed and (", " in headers[-1] or has_leading_zero)
        if not may_be_decimals:
            return False
    line, text = rows[bool(headers)]
    raise UsageError(
        f"{name}, line {line}: {text!r} could be two columns, or one number with a "
        "decimal comma. Give --delimiter , or --decimal ,"
    )


def _holds_numbers(cells: list[str]) -> bool:
    return any_form_of([cell for cell in cells if cell not in MISSING][-200:]) is not None


def _is_data(cells: list[str], columns: list[int], width: int) -> bool:
    """A first row that is partly numbers is data, so that a damaged one is not lost in silence."""
    if len(cells) != width:
        return all(map(numeric, cells))
    return any(numeric(cells[place]) or form_of([cells[place]]) for place in columns)


def _is_empty_row(cells: list[str], columns: list[int], width: int) -> bool:
    return len(cells) == width and all(cells[place] in MISSING for place in columns)


def _numbered_header(table: Table) -> bool:
    """pandas names columns 0, 1, 2, … when they have no names; people name them by year or load."""
    cells, rest = table[0][1], [row for _, row in table[1:] if len(row) == len(table[0][1])]
    first = 1 if cells[0] == "" else 0
    places = range(first, len(cells))
    if not (rest and places and all(numeric(cells[place]) for place in places)):
        return False
    counting = cells[first:] == [str(place) for place in range(len(places))]
    whole = all(cells[place].isdigit() for place in places)
    no_other_whole = not any(row[place].lstrip("-").isdigit() for row in rest for place in places)
    unlike_next_row = len(cells) > 1 and not all(map(str.isdigit, rest[0]))
    if counting and (no_other_whole or unlike_next_row):
        return True
    all_differ = len(places) > 1 and len(set(cells)) == len(cells)
    if not (counting or all_differ):
        return False
    far = all(_is_far(cells[place], [row[place] for row in rest]) for place in places)
    briefer = all(len(cells[p]) < min(len(row[p]) for row in rest) for p in places)
    only_whole_row = whole and no_other_whole
    return far and (counting or briefer or only_whole_row)


def _is_far(cell: str, others: list[str]) -> bool:
    """Whether a value lies further outside the others than they spread."""
    values = [parse(other.replace(",", "."), ".") for other in [cell, *others]]
    own, *known = (value for value in values if value is not None)
    known = [value for value in known if value == value]
    if values[0] is None or len(known) < 5:
        return False
    return not 2 * min(known) - max(known) <= own <= 2 * max(known) - min(known)


def _decimal(name: str, cells: list[str]) -> str:
    commas = [number_and_unit(cell)[0] for cell in cells if cell.rfind(",") > cell.rfind(".")]
    if 2 * len(commas) <= sum("." in cell for cell in cells if "," not in cell) or not commas:
        return "."
    if all(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell) for cell in commas):
        raise UsageError(
            f"{name}: in {commas[0]!r} the comma could mark decimals or thousands. "
            "Give --decimal , for decimals; thousands marks must be removed."
        )
    return ","


def _name_columns(
    layout: TableLayout, above: Table, comments: list[Row], width: int, row_names: bool
) -> None:
    fitting = [row for row in above if len(row[1]) == width]
    if not fitting and width > 1 and row_names:  # R gives their column no name
        fitting = [(n, ["row", *cells]) for n, cells in above[-1:] if len(cells) == width - 1]
    most = max((sum(map(bool, cells)) for _, cells in fitting), default=0)
    full = [row for row in fitting if sum(map(bool, row[1])) >= most - 1 >= 0]
    named = full[:1] + [row for row in full[1:] if not all(map(_UNIT.fullmatch, row[1]))]
    number, names = (named or full or [(0, _from_comments(comments, layout.delimiter, width))])[-1]
    for line, cells in above:
        if line != number:
            kind = "units" if line > number > 0 else "a title"
            layout.units += [cell.strip("()[]") for cell in cells if kind == "units"]
            text = " ".join(cells).strip()[:60]
            layout.notes.append(f"line {line} was skipped as {kind}: {text!r}")
    layout.nameless = {place for place, name in enumerate(names) if not name}
    names = [unescaped(" ".join(name.split())) for name in names] or [""] * width
    unnamed = ["value"] if width == 1 else [str(place + 1) for place in range(width)]
    first: dict[str, int] = {}
    for place, name in enumerate(names):
        is_repeated = name and first.setdefault(name, place) < place
        layout.names.append(f"{name} ({place + 1})" if is_repeated else name or unnamed[place])


def _from_comments(comments: list[Row], delimiter: str, width: int) -> list[str]:
    plot = "\n".join(text for _, text in comments if text.startswith("@"))
    if plot:
        legends = dict(re.findall(r'@\s*s(\d+)\s+legend\s+"(.*)"', plot))
        axes = dict(re.findall(r'@\s*([xy])axis\s+label\s+"(.*)"', plot))
        alone = axes.get("y", "") if width == 2 else ""
        return [axes.get("x", "time"), *(legends.get(str(i), alone) for i in range(width - 1))]
    for how in (delimiter, WHITESPACE)[: bool(comments) * 2]:
        names = split(comments[-1][1].lstrip("#").strip(), how)
        is_a_sentence = len(names) == 1 and len(names[0].split()) != 1
        if len(names) == width and not (all(map(numeric, names)) or is_a_sentence):
            return names
    return []


def is_requoted(lines: list[bytes]) -> bool:
    """Whether a spreadsheet took the table for one column, and saved each line in quotes."""
    found = [_WHOLE_LINE.fullmatch(line) for line in lines if line.strip()]
    if len(found) < 2 or not found[0] or numeric(decode(found[0][1])):
        return False
    texts = [decode(unquoted(line)) for line in lines if line.strip()]
    for delimiter in ",;\t":
        widths = {len(split(text, delimiter)) for text in texts}
        if len(widths) == 1 and widths != {1}:
            return True
    return False


def unquoted(data: bytes) -> bytes:
    return _WHOLE_LINE.sub(lambda found: found[1].replace(b'""', b'"'), data)
