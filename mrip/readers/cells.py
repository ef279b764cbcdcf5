"""One line into cells, and one cell into a number."""

import csv
import datetime
import math
import re
import shlex
from collections.abc import Callable

import numpy as np

from mrip.errors import UsageError
from mrip.stats.summaries.cells import Floats

WHITESPACE = " "
MISSING = ("", "NA", "N/A", "n/a", "#N/A", "nan", "NaN", "NAN", "-nan", "null", "NULL", "None")

_PLAIN = {
    mark: re.compile(
        rf"[-+]?(\d+{re.escape(mark)}?\d*|{re.escape(mark)}\d+)([eEdD][-+]?\d+)?", re.ASCII
    )
    for mark in ".,"
}
# Meant as a number, though perhaps not one that can be read: 1,234.5 or 12% or (3.1) or inf.
_MEANT = re.compile(
    r"[-+−(']?[$€£]?\s?(\d{1,3}([,.\s'’]\d{3})+|\d*)([.,]\d*)?([eEdD][-+]?\d+)?\s?[%$€£)-]?|[-+]?inf(inity)?",
    re.IGNORECASE,
)


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == WHITESPACE:
        try:
            return (
                shlex.split(line.replace("\\", "\\\\").replace("'", "\\'"))
                if '"' in line
                else line.split()
            )
        except ValueError:
            return line.split()
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    try:
        return [
            cell.strip()
            for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        ]
    except csv.Error:
        return [line]


def unescaped(text: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from running it."""
    return text[1:] if re.match(r"'\s*[-+=@]", text) else text


def parse(cell: str, decimal: str) -> float | None:
    """NaN for an empty cell, and None for what is not a number."""
    if cell in MISSING:
        return math.nan
    cell = cell.replace("−", "-")
    if cell.lower().lstrip("+-") in ("inf", "infinity"):
        return float(cell)
    if not _PLAIN[decimal].fullmatch(cell):
        return None
    return float(cell.replace(decimal, ".").replace("d", "e").replace("D", "e"))


def numeric(cell: str) -> bool:
    """Whether the cell is meant as a number."""
    return len(cell) < 400 and bool(_MEANT.fullmatch(cell) and re.search(r"\d|inf", cell, re.I))


Converter = Callable[[str], float | None]

_TRUTHS = {"true": 1.0, "false": 0.0, "wahr": 1.0, "falsch": 0.0, "vrai": 1.0, "faux": 0.0}
# Only forms that cannot be read in two ways: the year first, or with dots the day first.
_DATE = re.compile(
    r"(?:(?P<year>\d{4})[-/](?P<month>\d\d?)[-/](?P<day>\d\d?)|(?P<d>\d\d?)\.(?P<m>\d\d?)\.(?P<y>\d{4}))?"
    r"(?:(?:^|[T ])(?P<hour>\d+):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r" ?(?:Z|UTC|(?P<zone>[-+]\d\d):?(?P<minutes>\d\d)?)?)?"
)


def _truth(cell: str) -> float | None:
    return math.nan if cell in MISSING else _TRUTHS.get(cell.lower())


def _seconds(cell: str) -> float | None:
    if cell in MISSING or cell == "NaT":
        return math.nan
    found = _DATE.fullmatch(cell)
    if not found:
        return None
    days = 0
    if date := found["year"] or found["y"]:
        month, day = found["month"] or found["m"], found["day"] or found["d"]
        try:
            days = (datetime.date(int(date), int(month), int(day)) - datetime.date(1970, 1, 1)).days
        except ValueError:
            return None
    zone = found["zone"] or "0"
    offset = 60 * int(zone) + math.copysign(int(found["minutes"] or 0), float(zone))
    minutes = 60 * (24 * days + int(found["hour"] or 0)) + int(found["minute"] or 0) - offset
    return 60 * minutes + float((found["second"] or "0").replace(",", "."))


def _number(cell: str) -> float | None:
    return parse(cell, ".")


def converter_for(cells: list[str], numbers_too: bool = False) -> Converter | None:
    """For a column of TRUE and FALSE, or of dates and times; a summary row may follow them."""
    filled = [cell for cell in cells if cell not in MISSING]
    if numbers_too and 2 * sum(map(numeric, filled)) >= len(filled):
        return _number
    for converter in (_truth, _seconds):
        if filled and converter(filled[len(filled) // 2]) is not None:
            misfits = sum(converter(cell) is None for cell in filled)
            if misfits <= len(filled) / 10:
                return converter
    return None


def is_date(converter: Converter) -> bool:
    return converter is _seconds


def converted(texts: list[str], converter: Converter, column: str) -> Floats:
    values = list(map(converter, texts))
    if None in values:
        kind = "a date or a time" if is_date(converter) else "a number"
        kind = "true or false" if converter is _truth else kind
        raise UsageError(f"{column}: {texts[values.index(None)][:40]!r} is not {kind}; repair it")
    return np.array(values, float)
