"""The pictures of a selection or a search."""

import math

from mrip.results.charts import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    Chart,
    Mark,
    Points,
    Rule,
    Staircase,
    in_rows,
)
from mrip.results.selection_data import Contender
from mrip.results.selection_text import MOST_SHOWN, SelectionText
from mrip.results.tried import tried_charts
from mrip.stats.selection.constraints import Constraint

# A style, and how the outcomes begin that get it.
_KINDS = {
    "best": (GREEN, ("best",)),
    "leader": (GREEN, ("leader",)),
    "in contention": (BLUE, ("in contention",)),
    "out": (GREY, ("behind", "beaten", "tied", "not needed", "failed", "no steady")),
    "breaks a constraint": (ORANGE, ("breaks",)),
}


def selection_charts(text: SelectionText) -> list[list[Chart]]:
    """Those that matter most come first, since a page may not hold them all."""
    found, names = text.found, text.names
    progress: list[Chart] = []
    by_parameter: list[Chart] = []
    for key in (key for key in names.keys if key in found._searched_keys):
        first, others = tried_charts(found.tried, found.over, key, found._unit, names)
        progress += first
        by_parameter += others
    sampled = [each for each in found._ranked() if each.observations]
    keys = [key for key in names.keys if any(key in each.intervals for each in sampled)]
    rows = [[chart] for chart in (*progress, *(_by_system(text, key, sampled) for key in keys))]
    if sampled and not (by_parameter or names.were_chosen):
        rows.append(_of_effort(text, sampled))
    return rows + in_rows(by_parameter)


def _by_system(text: SelectionText, key: str, sampled: list[Contender]) -> Chart:
    """The objective, or a constrained estimate."""
    found, shown, name = text.found, sampled[:MOST_SHOWN], text.names.estimate(key)
    marks: list[Mark] = []
    for label, (style, begins) in _KINDS.items():
        own = {
            place: each.intervals[key]
            for place, each in enumerate(shown)
            if found._shown_outcome(each).startswith(begins) and key in each.intervals
        }
        if label == "leader" and found.gap == math.inf:
            label, style = "leader, in doubt", style._replace(hollow=True)
        if own:
            values, lows, highs = zip(*own.values(), strict=True)
            marks.append(Points(list(own), values, (lows, highs), False, label, style, True))
    limits = [each for each in map(Constraint.parse, found.constraints) if each.target.key == key]
    for each in limits:
        marks.append(Rule(each.limit, text.constraint(each.text), vertical=True, dashed=True))
    title = name if limits else f"{found.objective.partition(' ')[0]} {name}"
    if len(sampled) > len(shown):
        title += f": the {len(shown)} of {len(sampled):,} systems that stayed in longest"
    x_label = f"{name}, with the interval of its last test"
    names = [text.called(each.system) + text.start_mark(each) for each in shown]
    return Chart(title, x_label, marks, y_names=names, wide=True, key=key)


def _of_effort(text: SelectionText, sampled: list[Contender]) -> list[Chart]:
    shown, x_label = sampled[:MOST_SHOWN], f"{text.found._unit}s of each"
    spans = [0.0] * len(shown), [float(each.observations) for each in shown]
    bars: list[Mark] = [Points(range(len(shown)), spans[1], spans, False, sideways=True)]
    names = [text.called(each.system) for each in shown]
    charts = [Chart("How long each system stayed in", x_label, bars, y_names=names, wide=True)]
    if len(sampled) <= MOST_SHOWN:
        return charts
    counts = sorted(each.observations for each in sampled)
    edges = sorted(set(counts))
    left = [len(counts) - counts.index(edge) for edge in edges]
    steps: list[Mark] = [Staircase([edges[0] / 2, *edges], left)]
    return [Chart("Systems left", x_label, steps, x_scale="counts", wide=True)]
