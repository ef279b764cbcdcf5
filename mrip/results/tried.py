"""The points that a search has tried: their table, and the objective against each parameter."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mrip.results.charts import BLUE, GREEN, GREY, ORANGE, Chart, Mark, Points, in_rows, short
from mrip.results.sweep import places_of

_COLOURS = {"tried": GREY, "infeasible": ORANGE, "finalist": BLUE, "best": GREEN}  # the last on top
_OWN_COLUMNS = ("outcome", "runs", "observations", "error")
FAR_OUT = 3.0  # spans between the quartiles; poorer points would flatten the part that matters

Row = dict[str, Any]


def column_of(parameter: str) -> str:
    return f"param_{parameter}" if parameter in _OWN_COLUMNS else parameter


def tried_row(params: Mapping[str, Any], outcome: str, figures: Row, error: str) -> Row:
    own = {column_of(name): value for name, value in params.items()}
    return own | {"outcome": outcome, **figures, "error": error}


def tried_charts(tried: list[Row], over: list[str], keys: list[str]) -> list[list[Chart]]:
    charts = []
    for key in keys:
        known = [row for row in tried if row["outcome"] in _COLOURS and _is_number(row[key])]
        if not known:
            continue
        shown = _without_far_out(known, key)
        title = f"{short(key)} at the points tried"
        if len(shown) < len(known):
            title += f" ({len(known) - len(shown)} off the scale)"
        charts += [Chart(title, short(name), _marks(shown, name, key)) for name in over]
    return in_rows(charts)


def _is_number(value: float | None) -> bool:
    return value is not None and math.isfinite(value)


def _without_far_out(rows: list[Row], key: str) -> list[Row]:
    low, high = np.quantile([row[key] for row in rows], [0.25, 0.75])
    reach = FAR_OUT * (high - low) or math.inf
    return [
        row
        for row in rows
        if low - reach <= row[key] <= high + reach or row["outcome"] in ("finalist", "best")
    ]


def _marks(rows: list[Row], parameter: str, key: str) -> list[Mark]:
    places = places_of([row[column_of(parameter)] for row in rows])
    marks: list[Mark] = []
    for outcome, colour in _COLOURS.items():
        own = [number for number, row in enumerate(rows) if row["outcome"] == outcome]
        if own:
            across, values = [places[n] for n in own], [rows[n][key] for n in own]
            marks.append(Points(across, values, None, False, outcome, colour))
    return marks
