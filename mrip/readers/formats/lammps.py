"""The thermodynamic output in a LAMMPS log: a table under each line that starts with `Step`."""

import contextlib
import re
from array import array

import numpy as np

from mrip.errors import UsageError
from mrip.readers.formats.lines import Lines
from mrip.readers.source import Arrays
from mrip.results.text import counted

_HEADER = re.compile(r"\s*(\w+\s+)*Step(\s+[^\s,;]+)+\s*")
_SIGNS = re.compile(r"^(LAMMPS \(|Loop time of|Per MPI rank memory|run\s+\d|thermo\w*\s)", re.M)


def recognises(head: str) -> bool:
    has_a_table = _SIGNS.search(head) and re.search(r"(?m)^\s*Step\s+\w", head)
    return head.startswith("LAMMPS (") or bool(has_a_table)


def open_log(lines: Lines) -> Arrays:
    """Earlier tables are of minimising or equilibrating, so the last is the one that is read."""
    names: list[str] = []
    values, tables, inside = array("d"), 0, False
    with contextlib.closing(lines):
        for line in lines.texts():
            words = line.split()
            if "Step" in words and not line.startswith("#") and _HEADER.fullmatch(line):
                names, values, tables, inside = words, array("d"), tables + 1, True
            elif line.startswith("Loop time"):
                inside = False
            elif inside and len(words) == len(names):
                with contextlib.suppress(ValueError):  # a warning may stand between the rows
                    values.extend(list(map(float, words)))
    if not values:
        raise UsageError(f"{lines.name} has no thermo table; use thermo_style one or custom")
    rows = np.array(values).reshape(-1, len(names))
    cut = inside and lines.unterminated
    table = Arrays(lines.name, dict(zip(names, rows[: len(rows) - cut].T, strict=True)), table=True)
    if tables > 1:
        table.notes.append(
            f"{lines.name} has {tables} thermo tables; only the last, of "
            f"{counted(len(rows), 'row')}, was read"
        )
    if inside:
        table.notes.append(f"{lines.name} ends before its run did")
    return table
