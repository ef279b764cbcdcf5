"""The pictures of a selection or a search."""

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
    short,
)
from mrip.results.names import Names
from mrip.results.selection_data import Contender, SelectionData
from mrip.results.selection_text import MOST_SHOWN, SelectionText
from mrip.results.tried import tried_charts
from mrip.stats.selection.constraints import Constraint

# In the picture: a colour, and how the outcomes begin that get it.
_KINDS = {
    "best": (GREEN, ("best",)),
    "leader": (GREEN, ("leader",)),
    "in contention": (BLUE, ("in contention",)),
    "out": (GREY, ("beaten", "tied", "not needed", "failed", "no steady")),
    "breaks a constraint": (ORANGE, ("breaks",)),
}


def selection_charts(found: SelectionData) -> list[list[Chart]]:
    sampled = [each for each in found._ranked() if each.observations]
    tried = tried_charts(found.tried, found.over, found._searched_keys, found._unit)
    if not sampled:
        return tried
    shown, x_label = sampled[:MOST_SHOWN], f"{found._unit}s of each"
    keys = dict.fromkeys(key for each in shown for key in each.intervals)
    figures = [_chart_of(found, key, shown, len(sampled)) for key in keys]
    spans = [0.0] * len(shown), [float(each.observations) for each in shown]
    bars: list[Mark] = [Points(range(len(shown)), spans[1], spans, False, sideways=True)]
    names = [short(SelectionText(found, Names([])).called(each.system)) for each in shown]
    charts = [Chart("How long each system stayed in", x_label, bars, y_names=names)]
    if len(sampled) > MOST_SHOWN:
        counts = sorted(each.observations for each in sampled)
        edges = sorted(set(counts))
        left = [len(counts) - counts.index(edge) for edge in edges]
        steps: list[Mark] = [Staircase([edges[0] / 2, *edges], left)]
        charts.append(Chart("Systems left", x_label, steps, x_scale="counts"))
    return tried + [[chart] for chart in figures] + ([] if tried else [charts])


def _chart_of(found: SelectionData, key: str, shown: list[Contender], systems: int) -> Chart:
    """The objective, or a constrained estimate, by system."""
    marks: list[Mark] = []
    for label, (colour, begins) in _KINDS.items():
        own = {
            place: each.intervals[key]
            for place, each in enumerate(shown)
            if found._shown_outcome(each).startswith(begins) and key in each.intervals
        }
        if own:
            values, lows, highs = zip(*own.values(), strict=True)
            marks.append(Points(list(own), values, (lows, highs), False, label, colour, True))
    limits = [each for each in map(Constraint.parse, found.constraints) if each.target.key == key]
    marks += [Rule(each.limit, each.text, vertical=True, dashed=True) for each in limits]
    title = short(key) if limits else found.objective
    if systems > len(shown):
        title += f": the {len(shown)} of {systems:,} systems that stayed in longest"
    x_label = f"{short(key)}; a system that left early has a wide interval"
    names = [
        short(SelectionText(found, Names([])).called(each.system))
        + SelectionText(found, Names([])).start_mark(each)
        for each in shown
    ]
    return Chart(title, x_label, marks, y_names=names, wide=True)
