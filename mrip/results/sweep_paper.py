"""A sweep as a table for a paper."""

from mrip.results.names import Names
from mrip.results.paper import (
    MISSING,
    MOST_ACROSS,
    OF_EACH,
    Cell,
    PaperTable,
    about_figures,
    failures,
)
from mrip.results.point import (
    Point,
    failed_among,
    items_of,
    name_of,
    provenance_of_all,
    value_cell,
    varied_among,
)


def sweep_table(points: list[Point], names: Names) -> PaperTable:
    """Outputs by points; or if the points are many, the other way round."""
    outputs, about = list(map(names.estimate, names.keys)), _about(points, names)
    by_point = [
        [point.result._cell(key) if point.result else Cell(MISSING) for key in names.keys]
        for point in points
    ]
    if len(points) <= max(MOST_ACROSS, len(outputs)):
        header = ["Output", *(names.system(name_of(point)) for point in points)]
        rows = zip(map(Cell, outputs), *by_point, strict=True)
        return PaperTable(header, [[list(row)] for row in rows], about)

    if points[0].name:
        header, places = ["System"], [[names.system(point.name)] for point in points]
    else:
        varied = varied_among(points)
        header = list(map(names.label, varied))
        places = [[value_cell(point.params.get(name, "")) for name in varied] for point in points]
    groups = [[[*map(Cell, place), *cells]] for place, cells in zip(places, by_point, strict=True)]
    return PaperTable([*header, *outputs], groups, about, len(header), len(header))


def _about(points: list[Point], names: Names) -> list[str]:
    failed = failures(failed_among(points, names))
    first = next((point.result for point in points if point.result), None)
    if first is None:
        return failed
    items = [item for key in names.keys for _, item in items_of(points, key)]
    provenance = provenance_of_all(points)
    about = about_figures(first.confidence, provenance, first.terminating, items, names, OF_EACH)
    return about + failed
