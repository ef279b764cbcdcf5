"""Pictures of results, sweeps and coverage studies. Needs the `plot` extra."""

from __future__ import annotations

import io
import math
import os
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from mrip.errors import UsageError
from mrip.present.text import printable

try:
    from matplotlib import rc_context
    from matplotlib.figure import Figure
    from matplotlib.ticker import EngFormatter, MaxNLocator, NullFormatter
except ImportError:
    raise UsageError("pictures need matplotlib: pip install matplotlib") from None

if TYPE_CHECKING:
    from mrip.api.grid import Sweep
    from mrip.api.score import Coverage
    from mrip.core.result import Result

BLUE, ORANGE, GREY = "#1f63a8", "#c8580a", "#6b7280"
PANEL = 4.2, 3.1
MOST_ESTIMATES = 12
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

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.write(buffer, format="png")
        return buffer.getvalue()

    def write(self, target: Any, **settings: Any) -> None:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph")  # of a name, missing from the font
            self.savefig(target, dpi=130, **settings)


def check_format(path: str | os.PathLike[str]) -> None:
    known = Figure().canvas.get_supported_filetypes()
    if os.path.splitext(path)[1][1:].lower() not in known:
        raise UsageError(
            f"cannot tell the picture's format from {path}; end it in .png, .svg or .pdf"
        )


def panels(subject: Any) -> list[list[Any]]:
    """Rows of functions, each of which draws one panel of `subject` on given axes."""
    if hasattr(subject, "points"):
        keys = dict.fromkeys(key for point in subject.points for key in point.result or ())
        return [[lambda axes, key=key: _sweep(axes, subject, key)] for key in keys][:MOST_ESTIMATES]
    if hasattr(subject, "function"):
        return [[lambda axes: _coverage(axes, subject)]] if subject.function else []
    rows = []
    for key, details in list(subject.details.items())[:MOST_ESTIMATES]:
        wanted = {
            _narrowing: details.history[1:],
            _welch: details.profile,
            _each: details.replications,
        }
        rows.append([lambda axes, f=f, key=key: f(axes, subject, key) for f in wanted if wanted[f]])
    return [row for row in rows if row]


def draw(rows: list[list[Any]]) -> Picture:
    if not rows:
        raise UsageError("there is nothing to draw, since the run has no estimates")
    columns = max(map(len, rows))
    with rc_context(STYLE):
        figure = Picture(figsize=(PANEL[0] * columns, PANEL[1] * len(rows)), layout="constrained")
        for down, row in enumerate(rows):
            for across, panel in enumerate(row):
                panel(figure.add_subplot(len(rows), columns, down * columns + across + 1))
    return figure


def plot(subject: Any, path: str | os.PathLike[str] | None) -> Picture:
    figure = draw(panels(subject))
    if path is not None:
        check_format(path)
        try:
            figure.write(path)
        except OSError as error:
            raise UsageError(f"cannot write {path}: {error.strerror}") from None
    return figure


def _label(name: object) -> str:
    text = printable(str(name))
    return text if len(text) <= 32 else f"…{text[-31:]}"


def _counts(axes: Any, label: str) -> None:
    axes.set(xscale="log", xlabel=label)
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    low, high = axes.get_xlim()
    axes.xaxis.set_minor_formatter(EngFormatter(sep="") if high < 10 * low else NullFormatter())


def _narrowing(axes: Any, result: Result, key: str) -> None:
    count, value, low, high = np.array(result.details[key].history).T
    final = result[key]
    axes.fill_between(count, low, high, color=BLUE, alpha=0.2, linewidth=0, label="interval")
    axes.plot(count, value, ".-", color=BLUE, label="estimate")
    if math.isfinite(final.value + final.wanted):
        axes.axhline(
            final.value - final.wanted, color=ORANGE, linestyle="--", linewidth=1, label="target"
        )
        axes.axhline(final.value + final.wanted, color=ORANGE, linestyle="--", linewidth=1)
    # A wild start must not squeeze the end into a line.
    reach = 10 * np.fmax(final.wanted, final.half_width)
    if reach > 0:
        bottom, top = axes.get_ylim()
        axes.set_ylim(max(bottom, final.value - reach), min(top, final.value + reach))
    axes.set_title(f"{_label(key)} as the run grows")
    _counts(axes, "observations in all")
    axes.legend()


def _welch(axes: Any, result: Result, key: str) -> None:
    details = result.details[key]
    ends, means = np.array(details.profile).T
    axes.stairs(means, np.append(ends[0] / 2, ends), baseline=None, color=BLUE, linewidth=1.3)
    if details.cut > ends[0] / 2:
        axes.axvspan(
            ends[0] / 2, details.cut, color=ORANGE, alpha=0.15, linewidth=0, label="warm-up"
        )
        axes.axvline(details.cut, color=ORANGE, linewidth=1)
        axes.legend()
    averaged = ", averaged over replications" if len(result.replications) > 1 else " over the run"
    axes.set_title(f"{_label(key.rpartition(':')[0])}{averaged}")
    _counts(axes, "observation within a replication")


def _each(axes: Any, result: Result, key: str) -> None:
    stream, value, low, high = np.array(result.details[key].replications).T
    final = result[key]
    if math.isfinite(final.half_width):
        axes.axhspan(final.low, final.high, color=ORANGE, alpha=0.3, linewidth=0, label="combined")
        axes.legend()
    axes.vlines(stream, low, high, color=BLUE, linewidth=1.2)
    axes.plot(stream, value, "o", color=BLUE, markersize=3.5)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(title=f"{_label(key)} in each replication", xlabel="replication")


def _sweep(axes: Any, sweep: Sweep, key: str) -> None:
    across, *others = sweep.points[0].params
    numeric = all(isinstance(point.params[across], int | float) for point in sweep.points)
    lines: dict[str, list[Any]] = {}
    for point in sweep.points:
        if point.result and key in point.result:
            name = ", ".join(f"{other} = {point.params[other]}" for other in others)
            place = point.params[across] if numeric else _label(point.params[across])
            lines.setdefault(name, []).append((place, point.result[key]))
    for name, points in lines.items():
        x, found = zip(*(sorted(points, key=lambda p: p[0]) if numeric else points), strict=True)
        (line,) = axes.plot(
            x, [e.value for e in found], ".-" if numeric else "o", label=f" {_label(name)}"
        )
        axes.vlines(x, [e.low for e in found], [e.high for e in found], color=line.get_color())
        for place, estimate in ((place, e) for place, e in points if not e.converged):
            axes.annotate(" not converged", (place, estimate.value), color=ORANGE, fontsize=7)
    axes.set(title=_label(key), xlabel=_label(across))
    if others:
        axes.legend()


def _coverage(axes: Any, study: Coverage) -> None:
    level, share = np.array(study.function).T
    grid = np.linspace(0, 1, 101)
    reach = 1.96 * np.sqrt(grid * (1 - grid) / study.runs)
    axes.fill_between(
        grid,
        grid - reach,
        grid + reach,
        color=GREY,
        alpha=0.25,
        linewidth=0,
        label="a perfect method",
    )
    axes.plot(level, share, ".-", color=BLUE, label="measured")
    axes.set(
        title=f"Coverage function, {study.runs:,} runs",
        xlabel="promised confidence",
        ylabel="coverage",
    )
    axes.legend()
