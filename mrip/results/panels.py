"""Draws one chart into matplotlib's axes. No name is cut short: a long one is wrapped."""

import warnings
from typing import Any

from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.textpath import text_to_path
from matplotlib.ticker import EngFormatter, MaxNLocator, NullFormatter

from mrip.results.charts import (
    BLUE,
    Chart,
    Line,
    Mark,
    Points,
    Rule,
    ShadedBand,
    Span,
    Staircase,
    Style,
)
from mrip.results.text import in_lines, printable, tidy

AS_TEXT: Any = {"text.parse_math": False}  # a name with $ in it stays text
POINTS_PER_INCH = 72
NAME_WIDTH, LABEL_WIDTH = 28, 50  # characters in a line: beside an axis, and in a legend
MARKERS_ON_A_CURVE = 8
MOST_SHADED = 3  # bands in a chart; more would hide each other, and keep only their edges
LETTER_WIDTH, HANDLE_WIDTH = 0.068, 0.6  # inches, in a legend
TICKS_PER_INCH = 1.7
LONGEST_UPRIGHT = 24  # characters in all the names along an axis; more are slanted
_RULE = "#555555"


def draw(axes: Any, chart: Chart) -> None:
    """All but its titles and its legend."""
    bands = sum(isinstance(mark, ShadedBand) for mark in chart.marks)
    for mark in chart.marks:
        _draw_mark(axes, mark, is_crowded=bands > MOST_SHADED)
    if chart.x_scale == "counts":
        axes.set_xscale("log")
        low, high = axes.get_xlim()
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        axes.xaxis.set_minor_formatter(
            EngFormatter(sep="") if high < 100 * low else NullFormatter()
        )
        axes.xaxis.get_minor_locator().set_params(subs=(2, 5) if 4 * low < high else "auto")
    elif names := _names_along(chart):
        if sum(map(len, names)) > LONGEST_UPRIGHT:
            axes.tick_params("x", labelrotation=45)
    else:
        axes.xaxis.set_major_locator(
            MaxNLocator(
                max(int(TICKS_PER_INCH * width_of(axes)), 4),
                integer=chart.x_scale == "whole",
                steps=[1, 2, 5, 10],
            )
        )
    if chart.y_limits:
        bottom, top = axes.get_ylim()
        axes.set_ylim(max(bottom, chart.y_limits[0]), min(top, chart.y_limits[1]))
    if chart.y_names:
        axes.set_yticks(range(len(chart.y_names)), map(_name, chart.y_names))
        axes.set_ylim(len(chart.y_names) - 0.5, -0.5)
    axes.set_ylabel(_name(chart.y_label))


def _names_along(chart: Chart) -> set[str]:
    upright = (mark for mark in chart.marks if isinstance(mark, Points) and not mark.sideways)
    return {place for mark in upright for place in mark.places if isinstance(place, str)}


def lines_of_names(chart: Chart) -> int:
    """That its side needs. Each name has the room of the longest."""
    return len(chart.y_names) * max((_name(n).count("\n") + 1 for n in chart.y_names), default=0)


def add_titles(axes: Any, chart: Chart) -> None:
    width = width_of(axes)
    for text, setter in (chart.title, axes.set_title), (chart.x_label, axes.set_xlabel):
        shown = setter("")
        shown.set(text=wrapped(text, width, shown.get_fontsize()), parse_math=False)


def width_of(axes: Any) -> float:
    """In inches."""
    return axes.bbox.width / axes.figure.dpi


def wrapped(text: str, inches: float, size: float) -> str:
    """In as few lines as fit, at this size of font."""
    font = FontProperties(size=size)

    def fits(line: str) -> bool:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph")  # of a name, missing from the font
            width, _, _ = text_to_path.get_text_width_height_descent(line, font, ismath=False)
        return width <= inches * POINTS_PER_INCH

    return "\n".join(in_lines(_text(text), fits))


def _name(text: str, letters: int = NAME_WIDTH) -> str:
    return "\n".join(in_lines(_text(text), lambda line: len(line) <= letters))


def _text(text: str) -> str:
    return " ".join(printable(tidy(text)).split())


# Legends.


def labels_in(charts: list[Chart]) -> list[str]:
    labels = (getattr(mark, "label", "") for chart in charts for mark in chart.marks)
    return list(dict.fromkeys(filter(None, labels)))


def shape_of_legend(labels: list[str], inches: float) -> dict[str, Any]:
    longest = min(max(map(len, labels), default=0), LABEL_WIDTH)
    columns = min(int(inches / (HANDLE_WIDTH + LETTER_WIDTH * longest)), len(labels))
    return {"ncols": max(columns, 1), "handlelength": 3.2, "columnspacing": 1.2}  # dashes must show


def legend_entries(every: list[Any]) -> tuple[list[Any], list[str]]:
    """Of these axes, each label once. Hollow marks of any shape share theirs, which comes last."""
    entries: dict[str, Any] = {}
    for axes in every:
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            entries.setdefault(label, handle)
    for label, handle in list(entries.items()):
        if isinstance(handle, Line2D) and handle.get_markerfacecolor() == "white":
            del entries[label]
            entries[label] = Line2D([], [], marker="o", ms=4, ls="", color="black", mfc="white")
    return list(entries.values()), [f" {_name(each, LABEL_WIDTH)}" for each in entries]


def add_legend_above_the_data(axes: Any, chart: Chart) -> None:
    """In the user's own axes, beside which there may be no room. The axis grows to make some."""
    if not (labels := labels_in([chart])):
        return
    style = {"fontsize": 8, "frameon": False, **shape_of_legend(labels, width_of(axes))}
    legend = axes.legend(*legend_entries([axes]), loc="upper center", **style)
    # Somewhat more than it takes now, since the axes may yet shrink.
    share = min(1.25 * legend.get_window_extent().height / axes.bbox.height + 0.04, 0.7)
    bottom, top = axes.get_ylim()
    axes.set_ylim(bottom, bottom + (top - bottom) / (1 - share))


# Marks.


def _draw_mark(axes: Any, mark: Mark, is_crowded: bool) -> None:
    # The space keeps matplotlib from hiding a label that starts with an underscore.
    label = f" {_text(text)}" if (text := getattr(mark, "label", "")) else None
    match mark:
        case Points():
            _draw_points(axes, mark, label)
        case Line():
            look = _line(mark.style, 1.3) | {"label": label, "markersize": 4}
            if mark.marked or len(mark.places) == 1:
                every = max(len(mark.places) // MARKERS_ON_A_CURVE, 1)
                look |= {"marker": mark.style.marker, "markevery": every}
            axes.plot(mark.places, mark.values, **look)
        case ShadedBand():
            alpha = 0.4 if mark.strong else 0.2
            shade = {"color": mark.style.colour, "alpha": alpha, "linewidth": 0}
            if not is_crowded:
                axes.fill_between(mark.places, mark.low, mark.high, label=label, **shade)
            for edge in (mark.low, mark.high) if mark.edged else ():
                axes.plot(mark.places, edge, **_line(mark.style, 0.4))
        case Staircase(filled=True):
            axes.stairs(mark.heights, mark.edges, fill=True, color=BLUE.colour, alpha=0.6)
        case Staircase():
            axes.stairs(mark.heights, mark.edges, baseline=None, color=BLUE.colour, linewidth=1.3)
        case Rule():
            line = axes.axvline if mark.vertical else axes.axhline
            line(
                mark.at, color=_RULE, lw=0.8, ls="--" if mark.dashed else "-", label=label, zorder=1
            )
        case Span():
            strip = axes.axvspan if mark.vertical else axes.axhspan
            strip(mark.low, mark.high, color=mark.style.colour, alpha=0.25, lw=0, label=label)


def _line(style: Style, width: float) -> dict[str, Any]:
    # matplotlib counts dashes in widths of the line, and those of an edge must match its curve's.
    dashes = [1.3 * each / width for each in style.dashes]
    return {"color": style.colour, "linewidth": width, "linestyle": (0, dashes) if dashes else "-"}


def _draw_points(axes: Any, points: Points, label: str | None) -> None:
    style = points.style
    places = [_name(place) if isinstance(place, str) else place for place in points.places]
    x, y = (points.values, places) if points.sideways else (places, points.values)
    look = _line(style, 1.0) | {"marker": style.marker, "markersize": 4, "label": label}
    if not points.joined:
        look["linestyle"] = ""
    if style.hollow:
        look |= {"markerfacecolor": "white", "zorder": 3}
    axes.plot(x, y, **look)
    if points.intervals:
        bars = axes.hlines if points.sideways else axes.vlines
        bars(places, *points.intervals, color=style.colour, linewidth=1.2)
