"""A table for a paper, before it is written as Markdown, LaTeX or HTML."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from mrip.results.curve import Curve, as_one, at_its_step, estimate_at, step_shown
from mrip.results.estimate import SET_ASIDE, Estimate, interval_text
from mrip.results.names import Names
from mrip.results.provenance import AWAITED, LACKING, Provenance
from mrip.results.text import listed, number

MOST_ACROSS = 12  # systems side by side; more go down the side
CLEAR, IN_DOUBT, SHORT_OF_PRECISION = "*", "†", "‡"
_MEANINGS = {
    CLEAR: "The interval excludes zero.",
    IN_DOUBT: "The interval is doubtful, and may hold the true value less often than stated.",
    SHORT_OF_PRECISION: "The precision asked for was not reached.",
}
MISSING, OF_EACH = "n/a", " of each system"
# In place of an interval, since a bare figure would pass for an exact one.
NO_INTERVAL, IS_CONSTANT = "(no interval)", "(constant)"
FORCED = "A rare event was forced in some runs, and the runs are weighted (importance sampling)."
OF_CURVES = "A curve is given at one step, with the band that holds for the whole curve."


class Cell(NamedTuple):
    """A name or a figure; a figure may have an interval, and marks that the notes explain."""

    text: str = ""
    interval: str = ""
    marks: str = ""

    @property
    def in_one_line(self) -> str:
        return f"{self.text} {self.interval}".strip()


Row = list[Cell]


@dataclass(frozen=True)
class PaperTable:
    """The rows come in groups, which a page never splits."""

    header: list[str]
    groups: list[list[Row]]
    about: list[str] = field(default_factory=list)  # sentences that say what the figures are
    text_columns: int = 1
    key_columns: int = 1  # those that say what a row is of

    @property
    def rows(self) -> list[Row]:
        return [row for group in self.groups for row in group]

    @property
    def notes(self) -> list[str]:
        used = {mark for row in self.rows for cell in row for mark in cell.marks}
        return self.about + [f"{mark} {text}" for mark, text in _MEANINGS.items() if mark in used]


def cell_of(item: Estimate | Curve | None, precision_asked: bool) -> Cell:
    if item is None:
        return Cell()
    estimate = estimate_at(item, step_shown(item)) if isinstance(item, Curve) else item
    if not math.isfinite(estimate.value):
        return Cell(MISSING)
    value = number(estimate.value, estimate.half_width)
    if isinstance(item, Curve):
        value = at_its_step(item, value)
    interval = interval_text(estimate)
    if not estimate.half_width > 0:
        interval = NO_INTERVAL if math.isnan(estimate.half_width) else IS_CONSTANT
    return Cell(value, interval, marks_of(item, precision_asked))


def failures(systems: list[str]) -> list[str]:
    return [f"The model failed for {listed(systems)}."] if systems else []


def marks_of(item: Estimate | Curve, precision_asked: bool) -> str:
    estimate = as_one(item) if isinstance(item, Curve) else item
    if estimate.method == SET_ASIDE or not estimate.half_width > 0:
        return ""
    if estimate.doubtful:
        return IN_DOUBT
    return SHORT_OF_PRECISION if precision_asked and not estimate.converged else ""


def about_figures(
    confidence: float,
    provenance: Provenance,
    terminating: bool,
    items: list[Any],
    names: Names,
    of_what: str = "",
) -> list[str]:
    """Says what these estimates and curves are, and what they rest on."""
    first = f"Means, unless stated otherwise, with {100 * confidence:g}% confidence intervals"
    if data := provenance.data_of_each(terminating):
        first += f", from {data}{of_what}"
    about = [f"{first}."]
    if provenance.lacks_runs(items, terminating):
        about.append(LACKING)
    if provenance.forced_share:
        about.append(FORCED)
    if provenance.awaits_event:
        about.append(AWAITED)
    if names.has_curves:
        about.append(OF_CURVES)
    return about
