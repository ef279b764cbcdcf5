"""The points that a search has tried: their table, and its pictures."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mrip.results.charts import BLACK, GREEN, GREY, ORANGE, PURPLE, Chart, Line, Mark, Points
from mrip.results.names import Names
from mrip.results.point import places_of

_STYLES = {
    "tried": GREY,
    "infeasible": ORANGE,
    "finalist": PURPLE,
    "best": GREEN,
}  # the last on top
SPENT = "spent_before"
_OWN_COLUMNS = ("outcome", "runs", "observations", "error", SPENT)
STRETCHES, SHORTEST_STRETCH = 40, 10  # of points, each with a median
FAR_OUT = 3.0  # spans between the quartiles; poorer points would flatten the part that matters

Row = dict[str, Any]


def column_of(parameter: str) -> str:
    return f"param_{parameter}" if parameter in _OWN_COLUMNS else parameter


def tried_row(params: Mapping[str, Any], outcome: str, figures: Row, error: str, spent: int) -> Row:
    own = {column_of(name): value for name, value in params.items()}
    return own | {"outcome": outcome, **figures, "error": error, SPENT: spent}


def tried_charts(
    tried: list[Row], over: list[str], key: str, unit: str, names: Names
) -> tuple[list[Chart], list[Chart]]:
    """The progress of this estimate, and the estimate against each parameter."""
    known = [row for row in tried if row["outcome"] in _STYLES and _is_number(row[key])]
    if not known:
        return [], []
    name, shown = names.estimate(key), _without_far_out(known, key)
    # Earlier releases did not note what was spent.
    progress = [_progress(known, key, name, unit)] if SPENT in known[0] else []
    title = f"{name} at the points tried"
    if len(shown) < len(known):
        title += f" ({len(known) - len(shown)} off the scale)"
    charts = []
    for parameter, label in zip(over, map(names.label, over), strict=True):
        marks = _marks(shown, column_of(parameter), key)
        charts.append(Chart(title, label, marks, key=key, subject=f"{name} against {label}"))
    return progress, charts


def _progress(rows: list[Row], key: str, name: str, unit: str) -> Chart:
    """Single points are noisy, and the best of them lucky, so a line joins running medians."""
    rows = sorted(rows, key=lambda row: row[SPENT])
    tried = [row for row in rows if row["outcome"] not in ("finalist", "best")] or rows
    window = max(len(tried) // STRETCHES, SHORTEST_STRETCH)
    stretches = [tried[start : start + window] for start in range(0, len(tried), window)]
    spent = [np.median([row[SPENT] for row in each]) for each in stretches]
    values = [np.median([row[key] for row in each]) for each in stretches]
    marks = _marks(_without_far_out(rows, key, keeping=values), SPENT, key)
    marks.append(Line(spent, values, "running median", BLACK))
    title = f"{name} as the search went on"
    return Chart(title, f"{unit}s spent before a point was tried", marks, wide=True, key=key)


def _is_number(value: float | None) -> bool:
    return value is not None and math.isfinite(value)


def _without_far_out(rows: list[Row], key: str, keeping: Sequence[float] = ()) -> list[Row]:
    low, high = np.quantile([row[key] for row in rows], [0.25, 0.75])
    reach = FAR_OUT * (high - low) or math.inf
    low, high = min([low - reach, *keeping]), max([high + reach, *keeping])
    return [
        row for row in rows if low <= row[key] <= high or row["outcome"] in ("finalist", "best")
    ]


def _marks(rows: list[Row], column: str, key: str) -> list[Mark]:
    places = places_of([row[column] for row in rows])
    marks: list[Mark] = []
    for outcome, style in _STYLES.items():
        own = [number for number, row in enumerate(rows) if row["outcome"] == outcome]
        if own:
            across, values = [places[n] for n in own], [rows[n][key] for n in own]
            marks.append(Points(across, values, None, False, outcome, style))
    return marks
