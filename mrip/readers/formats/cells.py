"""One line into cells, and one cell into a number."""

import contextlib
import csv
import math
import re
import shlex

WHITESPACE = " "
MISSING = ["", "NA", "N/A", "n/a", "#N/A", "nan", "NaN", "NAN", "-nan", "null", "NULL", "None"]
MISSING += ["NaT", "<NA>"]

_PLAIN = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eEdD][-+]?\d+)?", re.ASCII)
# Meant as a number, though perhaps not one that can be read: 1,234.5 or 12% or (3.1) or inf.
_MEANT = re.compile(
    r"[-+−(']?[$€£]?\s?(\d{1,3}([,.\s'’]\d{3})+|\d*)([.,]\d*)?([eEdD][-+]?\d+)?\s?[%$€£)-]?|[-+]?inf(inity)?",
    re.IGNORECASE,
)


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == WHITESPACE:
        if '"' in line:
            with contextlib.suppress(ValueError):
                return shlex.split(line.replace("\\", "\\\\").replace("'", "\\'"))
        return line.split()
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        cells = [line]
    return [cell.strip() for cell in cells]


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
    other_mark = "," if decimal == "." else "."
    if not _PLAIN.fullmatch(cell) or other_mark in cell:
        return None
    return float(cell.replace(decimal, ".").replace("d", "e").replace("D", "e"))


def numeric(cell: str) -> bool:
    """Whether the cell is meant as a number."""
    return len(cell) < 400 and bool(_MEANT.fullmatch(cell) and re.search(r"\d|inf", cell, re.I))
