"""Charts of one estimate in several systems."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from mrip.results.charts import CROSS, Chart, Mark, Points
from mrip.results.estimate import CONSTANT, DOUBTFUL, IDENTICAL, IMPRECISE, Estimate, state_of

MOST_NAMED = 20  # systems down the side of a chart


def interval_marks(
    places: Sequence[Any],
    estimates: Sequence[Estimate],
    precision_asked: bool,
    like: Points | None = None,
) -> list[Mark]:
    """Points with their intervals, drawn as `like`. One in any doubt is hollow."""
    estimates = list(map(_as_drawn, estimates))
    values = [each.value for each in estimates]
    ends = [each.low for each in estimates], [each.high for each in estimates]
    points = replace(
        like or Points([], [], joined=False), places=places, values=values, intervals=ends
    )
    states = [state_of(each, precision_asked) for each in estimates]
    lacking = [n for n, each in enumerate(estimates) if math.isnan(each.half_width)]
    weak = [n for n, state in enumerate(states) if state in (IMPRECISE, DOUBTFUL)]
    kinds = [
        (
            "doubtful, or not converged" if precision_asked else DOUBTFUL,
            points.style._replace(hollow=True),
            weak,
        ),
        ("no interval", CROSS, lacking),
    ]
    marks: list[Mark] = [points]
    for label, style, own in kinds:
        if own:
            where = [places[n] for n in own], [values[n] for n in own]
            marks.append(Points(*where, None, False, label, style, points.sideways))
    return marks


def forest(
    title: str, x_label: str, names: list[str], estimates: Sequence[Estimate], precision_asked: bool
) -> Chart:
    """With the names down the side."""
    like = Points([], [], joined=False, sideways=True)
    marks = interval_marks(range(len(names)), estimates, precision_asked, like)
    return Chart(title, x_label, marks, y_names=names)


def _as_drawn(estimate: Estimate) -> Estimate:
    """A difference that was always the same is a dot, as it has no interval in the table."""
    if estimate.method in (IDENTICAL, CONSTANT):
        value = 0.0 if estimate.method == IDENTICAL else estimate.value
        return replace(estimate, value=value, low=value, high=value)
    return estimate
