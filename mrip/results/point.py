"""A point of a sweep, and the names of systems."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mrip.results.encoding import describe
from mrip.results.names import Names, item_of
from mrip.results.provenance import Provenance, together
from mrip.results.result import Result
from mrip.results.text import tidy


@dataclass(frozen=True)
class Point:
    """One setting of the varied parameters, with its result or else its error."""

    params: dict[str, Any]
    result: Result | None
    error: str | None = None
    name: str = ""  # if `systems` gave it one

    def _written(self, data: dict[str, Any]) -> dict[str, Any]:
        return {key: value for key, value in data.items() if value or key != "name"}


def value_text(value: Any) -> str:
    if isinstance(value, str | int | float):
        return str(value)
    return " ".join(describe(value).split())


def point_name(params: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={value_text(value)}" for name, value in params.items())


def places_of(values: list[Any]) -> list[Any]:
    """Along an axis: numbers as they are, or else all as text."""
    if all(isinstance(value, int | float) and not isinstance(value, bool) for value in values):
        return values
    return [tidy(value_text(value)) for value in values]


def value_cell(value: Any) -> str:
    """A sampled parameter has more digits than a table needs."""
    is_long = isinstance(value, float) and len(tidy(str(value))) > 10
    return f"{value:.6g}" if is_long else value_text(value)


def name_of(point: Point) -> str:
    return point.name or point_name(point.params)


def varied_among(points: list[Point]) -> list[str]:
    return list(dict.fromkeys(name for point in points for name in point.params))


def failed_among(points: list[Point], names: Names) -> list[str]:
    return [names.system(name_of(point)) for point in points if point.error]


def provenance_of_all(points: list[Point]) -> Provenance:
    """One of them must have a result."""
    return together([point.result._provenance for point in points if point.result])


def items_of(points: list[Point], key: str) -> list[tuple[Point, Any]]:
    """Those that have this estimate or curve, each with that."""
    found = []
    for point in points:
        if point.result and (item := item_of(key, point.result.estimates, point.result.curves)):
            found.append((point, item))
    return found
