"""The last rows of a table: a summary that would pass for data, or a line that was cut short."""

import math
import re

import numpy as np

from mrip.readers.formats.cells import numeric
from mrip.stats.summaries.cells import Floats

TAIL = 8  # rows in which a summary is looked for
LEAST_ROWS = 4  # before a summary
SUMMARY = re.compile(
    r"(?i)\W*(grand |sub)?(totals?|sums?|summe|gesamt|average|avg|mean|median|mittel(wert)?|moyenne"
    r"|media|std\.? ?(dev(iation)?|err(or)?)?|stdev|sd|standard deviation|var(iance)?|min(imum)?"
    r"|max(imum)?|count|all|overall)\W*"
)
SURE = 1e4  # printed digits in one deviation, with which a value does not equal the mean by chance
LIKELY = 10  # the same, for a value that stands apart or has more digits than the others


def is_summary(cells: list[str], body: list[list[str]], counters: list[int]) -> bool:
    """Whether a row is named like a summary, or lacks the number that all the others have.

    `body` holds earlier rows, and `counters` the columns that number those.
    """
    if counters:  # in a row that has its number, "mean" is just a label
        return not all(p < len(cells) and re.match(r"[-+.]?\d(?!\d*%)", cells[p]) for p in counters)
    labels = [(p, cell) for p, cell in enumerate(cells) if SUMMARY.fullmatch(cell)]
    return any(body and all(row[p : p + 1] != [cell] for row in body) for p, cell in labels)


def label_of(cells: list[str]) -> str:
    """Such as "Total"; or "" for a row that has none."""
    return next(filter(SUMMARY.fullmatch, cells), "")


def counters_among(indexes: list[int], runs: list[int], body: list[list[str]]) -> list[int]:
    """The columns with a number in every row. One of `runs` may lack it in a summary of each."""
    shares = {p: np.mean([numeric(row[p]) for row in body]) for p in indexes if body}
    return [p for p, share in shares.items() if share == 1 or (p in runs and share > 0.5)]


class Totals:
    """The running total of one column, against which its last values are held."""

    def __init__(self) -> None:
        self._total, self._count = 0.0, 0
        self._last: Floats = np.empty(0)

    def add(self, values: Floats) -> None:
        total = float(values.sum())
        if math.isnan(total):
            values = values[~np.isnan(values)]
            total = float(values.sum())
        self._total += total
        self._count += len(values)
        self._last = np.append(self._last, values[-100:])[-100:]

    def summary(self, set_off: bool) -> tuple[float, str] | None:
        """A last value that is the sum or the mean of all before it, and which.

        With `set_off`, a blank row stands before the last few.
        """
        last = self._last.tolist()
        if not math.isfinite(self._total):
            return None
        for back in range(min(TAIL, len(last) - LEAST_ROWS), 0, -1):
            value, others = last[-back], self._last[:-back]
            total, count = self._total - sum(last[-back:]), self._count - back
            unit = _last_digit(value)
            # A spreadsheet adds up the digits that it does not show too.
            rounding = unit * (0.51 + math.sqrt(count) * (unit < 1)) + 1e-9 * abs(total)
            stands_out = abs(value) > max(2 * np.abs(others).max(), 20 * rounding)
            if abs(value - total) <= rounding and stands_out and np.count_nonzero(others) > 2:
                return value, "sum"
            stands_apart = set_off or unit < min(map(_last_digit, others))
            is_no_chance = others.std() > (LIKELY if stands_apart else SURE) * unit
            if abs(value - total / count) <= 0.51 * unit and is_no_chance:
                return value, "mean"
        return None


def _last_digit(value: float) -> float:
    decimals = np.format_float_positional(value, trim="-").partition(".")[2]
    return max(10.0 ** -len(decimals), 1e-13 * abs(value))


def looks_cut(last: list[str], before: list[list[str]]) -> bool:
    """Whether a line that lacks its line break is unlike the lines before it."""
    if not before:
        return False
    if len(last) < len(before[-1]):
        return True
    cell, above = last[-1], [row[-1] for row in before]
    if not all(map(numeric, above)):
        return False
    if not numeric(cell):
        return True
    lengths = [len(each) for each in above]
    shapes = {re.sub(r"\d", "0", re.sub(r"^[-+]?\d+", "", each)) for each in above}
    if len(shapes) == 1 and shapes != {""}:  # all are printed in one format
        return re.sub(r"\d", "0", re.sub(r"^[-+]?\d+", "", cell)) not in shapes
    return len(above) >= 20 and len(cell) < min(lengths) - (max(lengths) > min(lengths))
