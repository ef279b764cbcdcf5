"""A text file or a frame with a header of parameters, and a row for each point of a design."""

import contextlib
import itertools
import math
import re
from typing import Any

from mrip.errors import UsageError
from mrip.limits import MOST_SYSTEMS
from mrip.literals import literal
from mrip.readers.formats.cells import split, unescaped
from mrip.readers.formats.layout import DELIMITERS, is_blank, is_comment
from mrip.readers.formats.lines import Lines

NAME = "system"  # a column of this name is no parameter, but names the points
_DECIMAL_COMMA = r"[-+]?\d+,\d+([eE][-+]?\d+)?"

Points = dict[str, dict[str, Any]] | list[dict[str, Any]]


def points_of_frame(frame: Any) -> Points:
    """As `read_points` would read its CSV."""
    if any(getattr(getattr(frame, "index", None), "names", ())):
        frame = frame.reset_index()
    # By records, since a frame's rows would turn whole numbers into floats.
    records = frame.to_dicts() if hasattr(frame, "to_dicts") else frame.to_dict("records")
    points = [{k: v for k, v in row.items() if not _is_empty(v)} for row in records]
    for name in frame.columns:
        filled = [point for point in points if name in point]
        are_whole = all(isinstance(p[name], float) and p[name].is_integer() for p in filled)
        if are_whole and len(filled) < len(points):  # pandas made floats of them, for the gaps
            for point in filled:
                point[name] = int(point[name])
    return _by_name("the frame", points) if NAME in frame.columns else points


def _is_empty(value: Any) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


def read_points(path: str) -> Points:
    """An empty cell leaves its parameter at the default."""
    with contextlib.closing(Lines(path, None)) as lines:
        numbered = enumerate(lines.texts(), 1)
        filled = (row for row in numbered if not (is_blank(row[1]) or is_comment(row[1])))
        rows = list(itertools.islice(filled, MOST_SYSTEMS + 2))
    header = rows[0][1] if rows else ""
    delimiter = next((each for each in DELIMITERS if len(split(header, each)) > 1), "\t")
    names = split(header, delimiter)
    given = [name for name in names if name]  # pandas writes its index without a name
    if len(rows) < 2 or not all(map(str.isidentifier, given)) or len(set(given)) < len(given):
        raise UsageError(
            f"{path} needs a first line that names each parameter once, as in 'nurses,load', and "
            f"then a line for each point; it begins with {header[:60]!r}"
        )
    points = []
    for line, text in rows[1:]:
        cells = split(text, delimiter)
        if len(cells) != len(names):
            raise UsageError(f"{path}, line {line}: {len(cells)} cells under {len(names)} names")
        point = {name: cell for name, cell in zip(names, cells, strict=True) if name and cell}
        for name, cell in point.items():
            if name != NAME and _is_unclear(cell, delimiter):
                raise UsageError(
                    f"{path}, line {line}: {name} is {cell!r}. Write a plain number such as "
                    "1250.5, or a pair in brackets."
                )
        points.append({name: _value(cell, name) for name, cell in point.items()})
    return _by_name(path, points) if NAME in names else points


def _is_unclear(cell: str, delimiter: str) -> bool:
    """A spreadsheet's error, or a number whose commas or spaces may part thousands."""
    if re.fullmatch(_DECIMAL_COMMA, cell):
        return delimiter != ";" and bool(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell))
    grouped = re.fullmatch(r"[-+]?\d[\d.]*([,\s][\d.]+)+", cell)
    return bool(grouped or re.fullmatch(r"#[A-Z/0]+[!?]|#N/A", cell))


def _value(cell: str, name: str) -> Any:
    cell = unescaped(cell)
    if name == NAME:
        return cell
    if re.fullmatch(_DECIMAL_COMMA, cell):
        cell = cell.replace(",", ".")
    if cell.lower().lstrip("+-") == "inf":
        return float(cell)
    return literal({"TRUE": "True", "FALSE": "False"}.get(cell, cell))


def _by_name(path: str, points: list[dict[str, Any]]) -> dict[str, dict[str, Any]]:
    named = {point.pop(NAME, ""): point for point in points}
    if len(named) < len(points) or "" in named:
        raise UsageError(f"{path}: each row needs a name of its own in the column {NAME!r}")
    return named
