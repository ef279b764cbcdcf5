"""Draws charts. Needs the `plot` extra."""

import io
import os
import sys
import warnings
from typing import Any

from mrip.errors import UsageError
from mrip.host.writing import replacing
from mrip.results.charts import (
    BLUE,
    MOST_ROWS,
    ORANGE,
    Annotation,
    Chart,
    Line,
    Mark,
    Points,
    Rule,
    ShadedBand,
    Span,
    Staircase,
    left_out,
)
from mrip.results.text import printable
from mrip.settings.options import PathLike

try:
    from matplotlib import rc_context
    from matplotlib.figure import Figure
    from matplotlib.ticker import EngFormatter, MaxNLocator, NullFormatter
except ImportError:
    raise UsageError("pictures need matplotlib: pip install matplotlib") from None

WIDTH, HEIGHT = 4.2, 3.1  # inches, of one chart
NAME_HEIGHT = 0.25  # inches, for each name down the side
STYLE: Any = {
    "text.parse_math": False,  # a name with $ in it stays text
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "legend.fontsize": 8,
}


class Picture(Figure):
    """A figure that shows in a notebook without pyplot."""

    _shown = False

    def _repr_png_(self) -> bytes:
        self._shown = True
        return self.encoded("png")

    def _ipython_display_(self) -> None:
        """Once pyplot has been used, its own formatter would come before `_repr_png_`."""
        shown = {"image/png": self._repr_png_(), "text/plain": repr(self)}
        sys.modules["IPython"].display.display(shown, raw=True)

    def show_after_cell(self) -> None:
        """As pyplot's figures are: with any later changes, and once."""
        ipython = sys.modules.get("IPython")
        shell = ipython and ipython.get_ipython()
        if not (ipython and shell and hasattr(shell, "kernel")):
            return

        def show() -> None:
            shell.events.unregister("post_execute", show)
            if not self._shown:
                ipython.display.display(self)

        shell.events.register("post_execute", show)

    def encoded(self, kind: str) -> bytes:
        buffer = io.BytesIO()
        # Ticks are made only now, so the style must hold here too.
        with warnings.catch_warnings(), rc_context(STYLE):
            warnings.filterwarnings("ignore", "Glyph")  # of a name, missing from the font
            self.savefig(buffer, dpi=130, format=kind)
        return buffer.getvalue()


def format_of(path: PathLike) -> str:
    kind = os.path.splitext(path)[1][1:].lower()
    if kind not in Figure().canvas.get_supported_filetypes():
        raise UsageError(
            f"cannot tell the picture's format from {path}; end it in .png, .svg or .pdf"
        )
    return kind


def plot(rows: list[list[Chart]], path: PathLike | None = None) -> Picture:
    figure = drawn(rows)
    if path is None:
        figure.show_after_cell()
    else:
        data = figure.encoded(format_of(path))
        with replacing(path, "wb") as file:
            file.write(data)
    return figure


def drawn(rows: list[list[Chart]]) -> Picture:
    if not rows:
        raise UsageError("there is nothing to draw, since the result has no estimates")
    omitted, rows = left_out(rows), rows[:MOST_ROWS]
    columns = max(map(len, rows))
    names = max(len(chart.y_names) for row in rows for chart in row)
    width = WIDTH * columns * (1.4 if names else 1.0)
    if any(chart.wide for row in rows for chart in row):
        width = max(width, 2 * WIDTH)
    height = max(HEIGHT, 1 + NAME_HEIGHT * names) * len(rows)
    with rc_context(STYLE):
        figure = Picture(figsize=(width, height), layout="constrained")
        grid = figure.add_gridspec(len(rows), columns)
        for down, row in enumerate(rows):
            for across, chart in enumerate(row):
                span = slice(None) if chart.wide else across
                _draw(figure.add_subplot(grid[down, span]), chart)
        if omitted:
            figure.supxlabel(_text(omitted), size=9, color=ORANGE, wrap=True)
    return figure


def _draw(axes: Any, chart: Chart) -> None:
    for mark in chart.marks:
        _draw_mark(axes, mark)
    axes.set(title=_text(chart.title), xlabel=_text(chart.x_label), ylabel=_text(chart.y_label))
    if chart.x_scale == "counts":
        axes.set_xscale("log")
        low, high = axes.get_xlim()
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        axes.xaxis.set_minor_formatter(EngFormatter(sep="") if high < 10 * low else NullFormatter())
    elif chart.x_scale == "whole":
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if chart.y_limits:
        bottom, top = axes.get_ylim()
        axes.set_ylim(max(bottom, chart.y_limits[0]), min(top, chart.y_limits[1]))
    if chart.y_names:
        axes.set_yticks(range(len(chart.y_names)), map(_text, chart.y_names))
        axes.set_ylim(len(chart.y_names) - 0.5, -0.5)
    if any(getattr(mark, "label", "") for mark in chart.marks):
        axes.legend(**({"loc": "upper left", "bbox_to_anchor": (1, 1)} if chart.wide else {}))


def _draw_mark(axes: Any, mark: Mark) -> None:
    match mark:
        case Points():
            _draw_points(axes, mark)
        case Line():
            label, marker = f" {_text(mark.label)}", "." if len(mark.places) == 1 else ""
            axes.plot(mark.places, mark.values, color=mark.colour, lw=1, marker=marker, label=label)
        case ShadedBand():
            shade = {"color": mark.colour, "alpha": 0.4 if mark.strong else 0.2, "linewidth": 0}
            axes.fill_between(mark.places, mark.low, mark.high, label=mark.label, **shade)
        case Staircase(filled=True):
            axes.stairs(mark.heights, mark.edges, fill=True, color=BLUE, alpha=0.6)
        case Staircase():
            axes.stairs(mark.heights, mark.edges, baseline=None, color=BLUE, linewidth=1.3)
        case Rule():
            line = axes.axvline if mark.vertical else axes.axhline
            style = "--" if mark.dashed else "-"
            line(mark.at, color=ORANGE, linewidth=1, linestyle=style, label=mark.label or None)
        case Span():
            strip = axes.axvspan if mark.vertical else axes.axhspan
            strip(mark.low, mark.high, color=ORANGE, alpha=0.25, linewidth=0, label=mark.label)
        case Annotation():
            axes.annotate(f" {mark.text}", (_place(mark.place), mark.value), color=ORANGE, size=7)


def _draw_points(axes: Any, points: Points) -> None:
    places = list(map(_place, points.places))
    x, y = (points.values, places) if points.sideways else (places, points.values)
    # The space keeps matplotlib from hiding a label that starts with an underscore.
    label = f" {_text(points.label)}" if points.label else None
    style = ".-" if points.joined else "o"
    (line,) = axes.plot(x, y, style, color=points.colour, markersize=4, label=label)
    if points.intervals:
        bars = axes.hlines if points.sideways else axes.vlines
        bars(places, *points.intervals, color=line.get_color(), linewidth=1.2)


def _place(place: Any) -> Any:
    return _text(place) if isinstance(place, str) else place


def _text(text: str) -> str:
    return printable(text)
