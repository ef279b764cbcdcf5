"""Pictures as plain data, which `plots.py` draws."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple


class Style(NamedTuple):
    """Any two differ in shape and in dashes too, so that they can be told apart in grey."""

    colour: str
    marker: str
    dashes: tuple[float, ...] = ()
    hollow: bool = False


# The colours are Okabe and Ito's, which the colour-blind can tell apart, less their pale yellow.
STYLES = [
    Style("#0072b2", "o"),
    Style("#d55e00", "s", (4, 2)),
    Style("#009e73", "D", (1, 1.5)),
    Style("#000000", "^", (6, 2, 1, 2)),
    Style("#cc79a7", "v", (9, 3)),
    Style("#e69f00", "P", (4, 1.5, 1, 1.5, 1, 1.5)),
    Style("#56b4e9", "X", (2, 4)),
    Style("#6b7280", "<", (9, 2, 3, 2)),
    Style("#0072b2", ">", (1, 1, 1, 5)),
    Style("#d55e00", "*", (4, 1.5, 4, 6)),
]
BLUE, ORANGE, GREEN, BLACK, PURPLE = STYLES[:5]
GREY, CROSS = Style("#8b919c", "."), Style("#000000", "x")


@dataclass(frozen=True)
class Points:
    """Values joined by a line or not, each with an interval or not."""

    places: Sequence[Any]
    values: Sequence[float]
    intervals: tuple[Sequence[float], Sequence[float]] | None = None
    joined: bool = True
    label: str = ""
    style: Style = BLUE
    sideways: bool = False  # the places run down the side


@dataclass(frozen=True)
class Line:
    """Values joined by a line."""

    places: Any
    values: Any
    label: str
    style: Style = BLUE
    marked: bool = False  # now and then, to tell it from others


@dataclass(frozen=True)
class ShadedBand:
    """The area between two lines."""

    places: Any
    low: Any
    high: Any
    label: str
    style: Style = BLUE
    strong: bool = False  # a narrow one must still show
    edged: bool = False  # others may overlap it


@dataclass(frozen=True)
class Staircase:
    """A height between each two edges, as in a histogram."""

    edges: Sequence[float]
    heights: Sequence[float]
    filled: bool = False


@dataclass(frozen=True)
class Rule:
    """A line across the chart."""

    at: float
    label: str = ""
    vertical: bool = False
    dashed: bool = False


@dataclass(frozen=True)
class Span:
    """A shaded strip across the chart."""

    low: float
    high: float
    label: str
    vertical: bool = False
    style: Style = ORANGE


Mark = Points | Line | ShadedBand | Staircase | Rule | Span


@dataclass(frozen=True)
class Chart:
    """One panel of a picture: its axes, and the marks on it."""

    title: str
    x_label: str
    marks: list[Mark]
    y_label: str = ""
    x_scale: str = "linear"  # or "counts", which is logarithmic, or "whole"
    y_limits: tuple[float, float] | None = None  # the furthest that the axis may reach
    y_names: list[str] = field(default_factory=list)  # for the places 0, 1, … from the top
    wide: bool = False  # it takes the whole width of a figure
    key: str = ""  # of the estimate that it shows
    subject: str = ""  # what to call it if it is left out, where its title will not do


def in_rows(charts: list[Chart]) -> list[list[Chart]]:
    """Two side by side while they are few, and else three."""
    across = 2 if len(charts) <= 4 else 3
    return [charts[start : start + across] for start in range(0, len(charts), across)]
