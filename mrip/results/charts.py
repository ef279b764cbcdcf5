"""Pictures as plain data, which `plots.py` draws."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from mrip.results.text import listed, tidy

BLUE, ORANGE, GREY, GREEN = "#1f63a8", "#c8580a", "#6b7280", "#1a7f45"
MOST_ROWS = 24  # of charts in one figure, which says so if there are more


@dataclass(frozen=True)
class Points:
    """Values joined by a line or not, each with an interval or not."""

    places: Sequence[Any]
    values: Sequence[float]
    intervals: tuple[Sequence[float], Sequence[float]] | None = None
    joined: bool = True
    label: str = ""
    colour: str | None = BLUE  # None takes the next of a cycle
    sideways: bool = False  # the places run down the side


@dataclass(frozen=True)
class Line:
    """Values joined by a line."""

    places: Any
    values: Any
    label: str
    colour: str = BLUE


@dataclass(frozen=True)
class ShadedBand:
    """The area between two lines."""

    places: Any
    low: Any
    high: Any
    label: str
    colour: str = BLUE
    strong: bool = False  # a narrow one must still show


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


@dataclass(frozen=True)
class Annotation:
    """Text at a point of the chart."""

    place: Any
    value: float
    text: str


Mark = Points | Line | ShadedBand | Staircase | Rule | Span | Annotation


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
    wide: bool = False  # its legend stands beside it


def short(name: object) -> str:
    text = tidy(str(name))
    return text if len(text) <= 32 else f"…{text[-31:]}"


def in_rows(charts: list[Chart]) -> list[list[Chart]]:
    """One under the other while they are few, and else side by side."""
    across = 3
    if len(charts) <= 8:
        across = 1 if len(charts) <= 3 else 2
    return [charts[start : start + across] for start in range(0, len(charts), across)]


def left_out(rows: list[list[Chart]]) -> str:
    """Names what a figure has no room for."""
    titles = [chart.title for row in rows[MOST_ROWS:] for chart in row]
    return f"Not drawn: {listed(titles)}. Name fewer estimates to see them." if titles else ""
