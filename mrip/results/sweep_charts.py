"""The pictures of a sweep."""

from dataclasses import replace

from mrip.results.charts import STYLES, Chart, Mark, Points, in_rows
from mrip.results.curve import overlay, styles_for
from mrip.results.estimate import Estimate
from mrip.results.interval_charts import MOST_NAMED, forest, interval_marks
from mrip.results.names import WHOLE, Names
from mrip.results.point import (
    Point,
    items_of,
    name_of,
    places_of,
    point_name,
    provenance_of_all,
    varied_among,
)


def sweep_charts(every: list[Point], names: Names) -> list[list[Chart]]:
    overlays = [_overlay(every, key, names) for key in names.keys if WHOLE in key]
    numbers = (key for key in names.keys if WHOLE not in key)
    charts = [replace(each, key=key) for key in numbers for each in _charts_of(every, key, names)]
    return [[chart] for chart in overlays] + in_rows(charts)


def _overlay(every: list[Point], key: str, names: Names) -> Chart:
    curves = {name_of(point): curve for point, curve in items_of(every, key)}
    styles = styles_for(list(map(name_of, every)))
    return replace(overlay(names.estimate(key), curves, styles, names.system), key=key)


def _charts_of(every: list[Point], key: str, names: Names) -> list[Chart]:
    """A grid has a line for each setting of its later parameters. A design has none."""
    title, asked = names.estimate(key), provenance_of_all(every).precision_asked
    points, estimates = zip(*items_of(every, key), strict=True)
    varied = varied_among(every)
    if points[0].name or any(len(point.params) < len(varied) for point in points):
        if len(points) <= MOST_NAMED:
            systems = [names.system(name_of(point)) for point in points]
            return [forest(title, "", systems, estimates, asked)]
        marks = interval_marks(range(1, len(points) + 1), estimates, asked)
        return [Chart(title, "system, by its place in the table", marks, x_scale="whole")]
    lines: dict[str, list[tuple[Point, Estimate]]] = {}
    for point, estimate in zip(points, estimates, strict=True):
        setting = point_name({name: point.params[name] for name in varied[1:]})
        lines.setdefault(setting, []).append((point, estimate))
    if len(lines) <= min(len(STYLES), max(len(points) / 2, 1)):
        marks = []
        for (setting, line), style in zip(lines.items(), STYLES, strict=False):
            like = Points([], [], label=names.system(setting), style=style)
            marks += _line(line, varied[0], asked, like)
        return [Chart(title, names.label(varied[0]), marks)]
    charts = []
    for name, label in zip(varied, map(names.label, varied), strict=True):
        marks = interval_marks(places_of([p.params[name] for p in points]), estimates, asked)
        charts.append(Chart(title, label, marks, subject=f"{title} against {label}"))
    return charts


def _line(line: list[tuple[Point, Estimate]], across: str, asked: bool, like: Points) -> list[Mark]:
    """Only numbers are joined."""
    places = places_of([point.params[across] for point, _ in line])
    are_numbers = not isinstance(places[0], str)
    order = sorted(range(len(line)), key=places.__getitem__) if are_numbers else range(len(line))
    estimates = [line[each][1] for each in order]
    like = replace(like, joined=are_numbers)
    return interval_marks([places[each] for each in order], estimates, asked, like)
