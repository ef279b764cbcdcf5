"""One line into cells, and one cell into a number."""

import csv
import math
import re
import shlex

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


def parse(cell: str, decimal: str) -> float | None:
    """NaN for an empty cell, and None for what is not a number."""
    if cell in MISSING:
        return math.nan
    cell = cell.replace("−", "-")
    if not _PLAIN[decimal].fullmatch(cell):
        return None
    return float(cell.replace(decimal, ".").replace("d", "e").replace("D", "e"))


def numeric(cell: str) -> bool:
    """Whether the cell is meant as a number."""
    return len(cell) < 400 and bool(_MEANT.fullmatch(cell) and re.search(r"\d|inf", cell, re.I))
