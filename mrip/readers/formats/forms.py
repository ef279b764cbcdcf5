"""How the cells of a column are written: truth values, dates, durations or amounts."""

import datetime
import math
import re
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from mrip.readers.formats.cells import MISSING, numeric, parse
from mrip.stats.summaries.cells import Floats

MOST_MISFITS = 0.1  # of a column's cells, such as a summary row's, which do not change its form
ENOUGH = 50  # cells, to see whether a column has a unit


class CellForm(NamedTuple):
    """How the cells of one column are written."""

    read: Callable[[str], float | None]  # NaN for an empty cell, and None for one of another form
    kind: str  # in words, for a cell that is not of it
    unit: str = ""

    def values(self, cells: list[str]) -> Floats:
        return np.array(list(map(self.read, cells)), float)


_TRUTHS = {"true": 1.0, "false": 0.0, "wahr": 1.0, "falsch": 0.0, "vrai": 1.0, "faux": 0.0}
# Only forms that cannot be read in two ways: the year first, or with dots the day first.
_DATE = re.compile(
    r"(?:(?P<year>\d{4})[-/](?P<month>\d\d?)[-/](?P<day>\d\d?)|(?P<d>\d\d?)\.(?P<m>\d\d?)\.(?P<y>\d{4}))"
    r"(?:[T ](?P<time>\d+:[\d:.,]+) ?(?:Z|UTC|(?P<zone>[-+]\d\d):?(?P<minutes>\d\d)?)?)?"
)
_DURATION = re.compile(r"(?:(-?\d+) days?,? \+?)?(-?)(\d+):(\d\d)(?::(\d\d(?:[.,]\d+)?))?Z?")
UNIT = (
    r"[pnuµμmkMG]?(s|m|g|w|j|v|hz|pa|b|bit|bps|l)(/\w+|[²³])?|[%$€£]|°[cf]|bar|atm|ev|eur|usd|gbp"
    r"|(sec|second|min|minute|h|hr|hour|d|day|week|year|pc|unit|item|job|patient|byte)s?(/\w+)?"
)
_WITH_UNIT = re.compile(rf"(?i)([$€£]?)\s?([-+−]?[\d.,]+(?:e[-+]?\d+)?)\s?({UNIT})?")
_SECONDS = {"ps": 1e-12, "ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1, "sec": 1, "second": 1}
_SECONDS |= {"min": 60, "minute": 60, "h": 3600, "hr": 3600, "hour": 3600, "d": 86400, "day": 86400}


def _truth(cell: str) -> float | None:
    return math.nan if cell in MISSING else _TRUTHS.get(cell.lower())


def _duration(cell: str) -> float | None:
    if not (found := _DURATION.fullmatch(cell)):
        return math.nan if cell in MISSING else None
    days, sign, hours, minutes, seconds = found.groups("0")
    length = 3600 * int(hours) + 60 * int(minutes) + float(seconds.replace(",", "."))
    return 86400 * int(days) + (-length if sign else length)


def _date(cell: str) -> float | None:
    if not (found := _DATE.fullmatch(cell)):
        return math.nan if cell in MISSING else None
    parts = [found[name] or found[name[0]] for name in ("year", "month", "day")]
    try:
        days = (datetime.date(*map(int, parts)) - datetime.date(1970, 1, 1)).days
    except ValueError:
        return None
    time = _duration(found["time"] or "0:00")
    hours = found["zone"] or "0"
    minutes = found["minutes"] or "00"
    zone = _duration(f"{hours}:{minutes}".lstrip("+")) or 0.0
    return None if time is None else 86400 * days + time - zone


def number_and_unit(cell: str) -> tuple[str, str]:
    found = _WITH_UNIT.fullmatch(cell)
    if found:
        return (found[2], found[1] + (found[3] or ""))
    return (cell, "")


def _in_unit(unit: str, decimal: str, cell: str) -> float | None:
    """Times are converted. Only zero is the same in any unit, or without one."""
    number, own = number_and_unit(cell)
    value = parse(number, decimal)
    if own == unit or not value or math.isnan(value):
        return value
    # Without the s of a plural, and with u for either way to write a mu.
    own, unit = (re.sub(r"(?<=..)s$", "", re.sub("[µμ]", "u", each)) for each in (own, unit))
    return value * _SECONDS[own] / _SECONDS[unit] if {own, unit} <= _SECONDS.keys() else None


TRUTHS = CellForm(_truth, "true or false")
DATES = CellForm(_date, "a date or a time")
DURATIONS = CellForm(_duration, "a time such as 1:30:00", "seconds, from h:mm or h:mm:ss")
NUMBERS = CellForm(partial(parse, decimal="."), "a number")


def form_of(cells: list[str], decimal: str = ".") -> CellForm | None:
    """Of a column of truth values, dates, times or numbers with a unit. A few cells may differ."""
    filled = [cell for cell in cells if cell not in MISSING]
    middle = filled[len(filled) // 2] if filled else "1"
    for form in (TRUTHS, DATES, DURATIONS):
        if form.read(middle) is not None and np.isnan(form.values(filled)).mean() <= MOST_MISFITS:
            return form
    others = [cell for cell in filled if cell != "0"][:ENOUGH]
    units = [unit for _, unit in map(number_and_unit, others) if unit]
    if 2 * len(units) <= len(others):
        return None
    unit = Counter(units).most_common(1)[0][0]
    return CellForm(partial(_in_unit, unit, decimal), f"a number in {unit}", unit)


def any_form_of(cells: list[str]) -> CellForm | None:
    """The same, or plain numbers if half of the cells are meant as those."""
    filled = [cell for cell in cells if cell not in MISSING]
    if form := form_of(filled):
        return form
    are_mostly_numbers = 2 * sum(map(numeric, filled)) >= len(filled)
    return NUMBERS if are_mostly_numbers else None
