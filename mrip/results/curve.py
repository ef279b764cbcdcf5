"""A statistic over time, with its band."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from mrip.errors import UsageError
from mrip.results.charts import GREY, STYLES, Chart, Line, Mark, Rule, ShadedBand, Style
from mrip.results.encoding import frame_of
from mrip.results.estimate import Estimate, columns_of, interval_text, state_of
from mrip.results.text import listed, number, percent
from mrip.settings.options import PathLike
from mrip.stats.statistics.target import Target

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

MOST_RUN_VALUES = 5_000_000  # that a curve holds of its runs; a sweep may have many curves
SPREAD = 0.9  # the share of the runs that lie between `runs_low` and `runs_high`
ASK_FOR_PAD = (
    "The longer runs alone would give a biased answer. Say how a run goes on after its end: "
    "pad='last' or pad='zero' (--pad)"
)
IS_DOUBTFUL = " (doubtful)"  # after a name in a title
A_POINT = "name a point of it, as in 'sick[10]'"
NOTE = "A curve's line gives its peak or its end, and the precision of its band's widest step."


@dataclass(frozen=True, eq=False)
class Curve:
    """A statistic at each time `x`. The band from `low` to `high` holds the whole true curve.

    The band says how well the curve is known. It does not say where single runs lie: for a mean,
    `runs_low` and `runs_high` do. What is not known is NaN.
    """

    x: np.ndarray
    value: np.ndarray
    low: np.ndarray
    high: np.ndarray
    variance: np.ndarray  # of the estimator
    n: np.ndarray  # the runs that have each step
    name: str
    confidence: float
    converged: bool
    method: str
    wanted: float  # the half-width that meets the precision asked for
    needed: float  # a forecast of the runs that would reach it
    runs_low: np.ndarray | None = None
    runs_high: np.ndarray | None = None
    _make_runs: Any = None  # a function that gives `runs`
    doubtful: bool = False  # as for an `Estimate`

    @cached_property
    def runs(self) -> np.ndarray:
        """The single runs' own curves, with a row for each run and a column for each step."""
        if self._make_runs is None:
            raise UsageError(
                f"{self.name} does not hold its runs' curves. A difference or a ratio has none, "
                f"and nor has a curve from JSON, or one of over {MOST_RUN_VALUES:,} values."
            )
        return self._make_runs()

    @property
    def half_width(self) -> np.ndarray:
        """Of the band, at each step."""
        return (self.high - self.low) / 2

    def plot(
        self,
        path: PathLike | None = None,
        *,
        labels: Mapping[str, str] | None = None,
        ax: Any = None,
    ) -> "Figure":
        """A matplotlib figure, as for a result."""
        from mrip.results import plots

        output, labels = Target.parse(self.name).output, labels or {}
        called = labels.get(output, output)
        name = labels.get(self.name, called + self.name.removeprefix(output).removesuffix(":mean"))
        return plots.plot([[chart_of(self, name, called)]], path, ax)

    def to_frame(self) -> "DataFrame":
        """A pandas frame with a row for each step."""
        names = ["x", "value", "low", "high", "n"]
        names += [] if self.runs_low is None else ["runs_low", "runs_high"]
        return frame_of({name: getattr(self, name) for name in names})

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Curve):
            return NotImplemented
        names = [each.name for each in fields(self) if each.name != "_make_runs"]
        pairs = ((getattr(self, name), getattr(other, name)) for name in names)
        return all(
            np.array_equal(a, b) or np.array_equal(a, b, equal_nan=_are_floats(a)) for a, b in pairs
        )

    def __repr__(self) -> str:
        return f"<Curve {label_of(self)}, {len(self.x):,} steps>"

    @staticmethod
    def _written(data: dict[str, Any]) -> dict[str, Any]:
        return {name: each for name, each in data.items() if name != "_make_runs"}

    @staticmethod
    def _read(given: dict[str, Any]) -> dict[str, Any]:
        if len({len(each) for each in given.values() if isinstance(each, np.ndarray)}) > 1:
            raise UsageError("this JSON is damaged: the arrays of a curve differ in length")
        return given | {"n": np.nan_to_num(given["n"]).astype(int)}


def _are_floats(value: Any) -> bool:
    return np.asarray(value).dtype.kind == "f"


def estimate_at(curve: Curve, step: int) -> Estimate:
    """With the band for its interval."""
    arrays = curve.value, curve.low, curve.high, curve.variance
    value, low, high, variance = (float(each[step]) for each in arrays)
    n, goal = int(curve.n[step]), (curve.converged, curve.method, curve.wanted, curve.needed)
    half = (high - low) / 2
    return Estimate(value, low, high, half, variance, n - 1, n, 0, *goal, doubtful=curve.doubtful)


def step_at(curve: Curve, time: float) -> int | None:
    nearest = int(np.abs(curve.x - time).argmin())
    return nearest if math.isclose(curve.x[nearest], time, rel_tol=1e-5) else None


def peak_of(curve: Curve) -> int:
    return int(np.nan_to_num(np.abs(curve.value), nan=-1.0).argmax())


def step_shown(curve: Curve) -> int:
    """In a table: its peak. If that is its start, which is mostly given, then its end."""
    return peak_of(curve) or int(np.flatnonzero(~np.isnan(curve.value)).max(initial=0))


def at_its_step(curve: Curve, value: str) -> str:
    return f"{'peak' if peak_of(curve) else 'end'} {value} at {curve.x[step_shown(curve)]:g}"


def widest(curve: Curve) -> float:
    return float(np.fmax.reduce(curve.half_width))


def label_of(curve: Curve) -> str:
    """As `sick[0…29]:mean`."""
    target = Target.parse(curve.name)
    return replace(target, output=f"{target.output}[{curve.x[0]:g}…{curve.x[-1]:g}]").key


def as_one(curve: Curve) -> Estimate:
    """At its peak, with its band's greatest half-width."""
    return replace(estimate_at(curve, peak_of(curve)), half_width=widest(curve))


def curve_cells(curve: Curve, precision_asked: bool) -> list[str]:
    """As `estimate_cells` gives them."""
    shown, whole = estimate_at(curve, step_shown(curve)), as_one(curve)
    return [
        at_its_step(curve, number(shown.value, shown.half_width)),
        interval_text(shown),
        percent(whole.half_width, whole.value),
        f"{curve.n.max():,}",
        state_of(whole, precision_asked),
    ]


def curve_records(curves: dict[str, Curve]) -> Iterable[dict[str, Any]]:
    """The long form: a row for each step."""
    for key, curve in curves.items():
        for step, x in enumerate(curve.x.tolist()):
            yield {"estimate": key, **columns_of(estimate_at(curve, step)), "x": x}


def chart_of(curve: Curve, name: str, output: str) -> Chart:
    """`name` and `output` are what the curve and its output are to be called."""
    is_difference = curve.method != "auto"
    what = "difference" if is_difference else Target.parse(curve.name).statistic.suffix
    held = f"{100 * curve.confidence:g}% band: holds the true {what}"
    marks: list[Mark] = [
        ShadedBand(curve.x, curve.low, curve.high, held, strong=True),
        Line(curve.x, curve.value, f"{what}, from {curve.n.max():,} runs"),
    ]
    if curve.runs_low is not None and curve.runs_high is not None:
        label = f"spread: {SPREAD:.0%} of single runs"
        marks.insert(0, ShadedBand(curve.x, curve.runs_low, curve.runs_high, label, GREY))
    marks += [Rule(0.0, dashed=True)] if is_difference else []
    return Chart(name + IS_DOUBTFUL * curve.doubtful, "time", marks, output, wide=True)


def styles_for(systems: list[str]) -> dict[str, Style]:
    """Of more systems than can be told apart, some at even steps."""
    places = np.linspace(0, len(systems) - 1, min(len(systems), len(STYLES)))
    return {systems[round(place)]: style for place, style in zip(places, STYLES, strict=False)}


def overlay(
    name: str, curves: dict[str, Curve], styles: dict[str, Style], called: Callable[[str], str]
) -> Chart:
    """Of one estimate in several systems, by their names. Those that have a style are drawn."""
    shown = {system: curve for system, curve in curves.items() if system in styles}
    title = f"{name}, with {100 * next(iter(curves.values())).confidence:g}% bands"
    if len(shown) < len(curves):
        title += f": {len(shown)} of {len(curves):,} systems"
    if doubtful := [called(system) for system, curve in shown.items() if curve.doubtful]:
        title += f" (doubtful for {listed(doubtful)})"
    marks: list[Mark] = []
    for system, curve in shown.items():
        marks.append(ShadedBand(curve.x, curve.low, curve.high, "", styles[system], edged=True))
        marks.append(Line(curve.x, curve.value, called(system), styles[system], marked=True))
    return Chart(title, "time", marks, wide=True, subject=name)
