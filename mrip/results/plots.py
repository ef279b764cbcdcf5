"""Lays charts out on a page, or in the user's own axes. Needs the `plot` extra."""

import io
import math
import os
import sys
import warnings
from typing import Any

import numpy as np

from mrip.errors import UsageError
from mrip.host.writing import replacing
from mrip.results.charts import Chart
from mrip.results.text import listed
from mrip.settings.options import PathLike

try:
    from matplotlib import rc_context
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from mrip.results import panels
except ImportError:
    raise UsageError("pictures need matplotlib: pip install matplotlib") from None

# In inches. The page is the text of both A4 and US letter.
PAGE_WIDTH, PAGE_HEIGHT, NARROW_WIDTH = 6.8, 9.2, 4.4
MARGINS = 0.2
HEIGHT, WIDE_HEIGHT = 2.0, 2.6  # of a row of charts
FRAME_HEIGHT, LINE_HEIGHT = 0.7, 0.155  # a title with an axis; a line of names or of a legend
FEWEST_LINES = 3  # for which a chart with names down its side has room
MOST_ROWS = 24  # even of estimates that were asked for
DOTS_PER_INCH = 150
SETTINGS: Any = {
    "font.size": 8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 9,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "pdf.fonttype": 42,  # publishers refuse the default
    **panels.AS_TEXT,
}

Rows = list[list[Chart]]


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
        with warnings.catch_warnings(), rc_context(SETTINGS):
            warnings.filterwarnings("ignore", "Glyph")  # of a name, missing from the font
            self.savefig(buffer, dpi=DOTS_PER_INCH, format=kind)
        return buffer.getvalue()


def format_of(path: PathLike) -> str:
    if not isinstance(path, str | os.PathLike):
        raise UsageError("plot's first argument is a file's path; give estimates= or ax= by name")
    kind = os.path.splitext(path)[1][1:].lower()
    if kind not in Figure().canvas.get_supported_filetypes():
        raise UsageError(
            f"cannot tell the picture's format from {path}; end it in .png, .svg or .pdf"
        )
    return kind


def plot(rows: Rows, path: PathLike | None, ax: Any = None, on_one_page: bool = True) -> Figure:
    if not rows:
        raise UsageError("there is nothing to draw, since these estimates have no picture")
    kind = "" if path is None else format_of(path)
    if ax is not None:
        figure = _drawn_into(ax, rows)
        if path is not None:
            with replacing(path, "wb") as file:
                figure.savefig(file, format=kind)
        return figure
    picture = drawn(rows, PAGE_HEIGHT if on_one_page else math.inf)
    if path is None:
        picture.show_after_cell()
    else:
        data = picture.encoded(kind)
        with replacing(path, "wb") as file:
            file.write(data)
    return picture


def _drawn_into(ax: Any, rows: Rows) -> Figure:
    """The first chart of each estimate, in the user's own style."""
    every = list(np.ravel(np.array(ax, object)))
    if not all(isinstance(each, Axes) for each in every):
        raise UsageError(f"ax takes matplotlib's axes, and not a {type(ax).__name__}")
    first: dict[str, Chart] = {}
    for chart in (chart for row in rows for chart in row):
        first.setdefault(chart.key, chart)
    charts = [chart for key, chart in first.items() if key] or list(first.values())
    if len(charts) > len(every):
        raise UsageError(
            f"there are {len(charts)} estimates for {len(every)} axes. Choose with estimates=[…], "
            "or give a list of axes"
        )
    with rc_context(panels.AS_TEXT):
        for axes, chart in zip(every, charts, strict=False):
            panels.draw(axes, chart)
            panels.add_titles(axes, chart)
            panels.add_legend_above_the_data(axes, chart)
    return every[0].figure.figure


def drawn(rows: Rows, page_height: float = math.inf) -> Picture:
    """As many of the rows as fit. A line at the foot names the rest."""
    count = min(len(rows), MOST_ROWS)
    while count > 1 and _size(rows[:count], count < len(rows))[1] > page_height:
        count -= 1
    width, height = _size(rows[:count], count < len(rows))
    with warnings.catch_warnings(), rc_context(SETTINGS):
        warnings.filterwarnings("ignore", "Glyph")
        figure = Picture(figsize=(width, height), layout="constrained")
        _draw_rows(figure, rows[:count])
        if labels := _labels_in(rows[:count]):  # one legend serves all, and covers none
            shape = panels.shape_of_legend(labels, width)
            figure.legend(*panels.legend_entries(figure.axes), loc="outside upper center", **shape)
        if omitted := rows[count:]:
            note = panels.wrapped(not_drawn(omitted), width - MARGINS, SETTINGS["font.size"])
            figure.supxlabel(note, size=SETTINGS["font.size"])
    return figure


def not_drawn(rows: Rows) -> str:
    subjects = list(dict.fromkeys(chart.subject or chart.title for row in rows for chart in row))
    return f"Not drawn: {listed(subjects)}. Name what to draw in estimates."


def _labels_in(rows: Rows) -> list[str]:
    return panels.labels_in([chart for row in rows for chart in row])


def _size(rows: Rows, has_footnote: bool) -> tuple[float, float]:
    is_narrow = all(len(row) == 1 and not row[0].wide for row in rows)
    width, labels = NARROW_WIDTH if is_narrow else PAGE_WIDTH, _labels_in(rows)
    lines = math.ceil(len(labels) / panels.shape_of_legend(labels, width)["ncols"])
    return width, sum(map(_height_of, rows)) + LINE_HEIGHT * (lines + 2 * has_footnote)


def _height_of(row: list[Chart]) -> float:
    if lines := max(map(panels.lines_of_names, row)):
        return FRAME_HEIGHT + LINE_HEIGHT * max(lines, FEWEST_LINES)
    return WIDE_HEIGHT if len(row) == 1 else HEIGHT


def _draw_rows(figure: Figure, rows: Rows) -> None:
    ratios = [_height_of(row) - FRAME_HEIGHT for row in rows]  # of the axes alone
    grid = figure.add_gridspec(len(rows), max(map(len, rows)), height_ratios=ratios)
    placed = []
    for down, row in enumerate(rows):
        for across, chart in enumerate(row):
            axes = figure.add_subplot(grid[down, slice(None) if chart.wide else across])
            panels.draw(axes, chart)
            if across and chart.y_names and chart.y_names == row[0].y_names:
                axes.tick_params(labelleft=False)
            placed.append((axes, chart))
    figure.draw_without_rendering()  # only then is it known how wide a title may be
    for axes, chart in placed:
        panels.add_titles(axes, chart)
