"""Pictures as plain data, which `plots.py` draws."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

BLUE, ORANGE, GREY = "#1f63a8", "#c8580a", "#6b7280"
MOST_ROWS = 12  # of charts in one figure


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
    places: Any
    values: Any
    label: str
    colour: str = BLUE


@dataclass(frozen=True)
class Band:
    places: Any
    low: Any
    high: Any
    label: str
    colour: str = BLUE
    strong: bool = False  # a narrow one must still show


@dataclass(frozen=True)
class Steps:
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
class Remark:
    place: Any
    value: float
    text: str


Mark = Points | Line | Band | Steps | Rule | Span | Remark


@dataclass(frozen=True)
class Chart:
    title: str
    x_label: str
    marks: list[Mark]
    y_label: str = ""
    x_scale: str = "linear"  # or "counts", which is logarithmic, or "whole"
    y_limits: tuple[float, float] | None = None  # the furthest that the axis may reach
    y_names: list[str] = field(default_factory=list)  # for the places 0, 1, … from the top
    wide: bool = False  # its legend stands beside it


def short(name: object) -> str:
    text = str(name)
    return text if len(text) <= 32 else f"…{text[-31:]}"
