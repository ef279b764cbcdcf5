"""A comparison as a table: a line for each difference, or if those are many, outputs by systems."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from mrip.results.curve import (
    Curve,
    as_one,
    at_its_step,
    curve_cells,
    estimate_at,
    label_of,
    step_shown,
)
from mrip.results.difference import Difference, verdict_on
from mrip.results.estimate import (
    CONSTANT,
    DOUBTFUL,
    IDENTICAL,
    IMPRECISE,
    SET_ASIDE,
    Estimate,
    Plain,
    interval_header,
    interval_text,
    state_header,
    state_of,
    with_plain,
)
from mrip.results.provenance import Provenance
from mrip.results.text import PAGE_WIDTH, UNKNOWN, number, width_of, without_blank_columns

MOST_LINES = 8  # of single differences
MOST_COLUMNS = 12  # of systems beside the baseline
ALWAYS_THE_SAME = "always the same"
BELOW_ZERO = "Where the baseline is below zero, a rise is a negative share of it."
OF_CONTROLS = "Controls correct a difference by itself, so it is not just that of its values."

Rows = list[list[str]]


class HasDifferences(Protocol):
    """What its tables need of a `Comparison`."""

    @property
    def differences(self) -> list[Difference]: ...
    @property
    def systems(self) -> dict[str, dict[str, Estimate]]: ...
    @property
    def curves(self) -> dict[str, dict[str, Curve]]: ...
    @property
    def confidence(self) -> float: ...
    @property
    def terminating(self) -> bool: ...
    @property
    def errors(self) -> dict[str, str]: ...
    @property
    def provenance(self) -> Provenance: ...


@dataclass(frozen=True)
class ComparisonTable:
    """What a comparison prints."""

    found: HasDifferences

    @property
    def precision_asked(self) -> bool:
        return self.found.provenance.precision_asked

    @cached_property
    def _numbers(self) -> dict[str, None]:
        return dict.fromkeys(compared_numbers(self.found))

    def rows_and_heading(self) -> tuple[Rows, list[str]]:
        """Only a table of outputs by systems needs a heading."""
        differences, rows = self.found.differences, self._by_difference()
        one_baseline = len({each.baseline for each in differences}) == 1
        is_long = len(differences) > 1 and len(rows) - 1 > max(len(differences), MOST_LINES)
        has_controls = any(row[-1] for row in rows[1:])
        is_wide = width_of(without_blank_columns(rows, 2)) > PAGE_WIDTH and not has_controls
        if not (one_baseline and (is_long or is_wide) and len(differences) <= MOST_COLUMNS):
            return rows, []
        rows = self._by_output()
        heading = (
            f"Differences from {differences[0].baseline}, with {100 * self.found.confidence:g}% "
            "intervals that hold together. * marks a clear one"
        )
        if any(cell.endswith("?") for row in rows[1:] for cell in row[2:]):
            heading += ", and ? one that is doubtful"
            heading += " or has not converged" if self.precision_asked else ""
        return rows, [f"{heading}."]

    def notes(self) -> list[str]:
        """On how to read it."""
        differences, notes = self.found.differences, []
        estimates = [estimate for each in differences for estimate in each.values()]
        curves = sum(len(each.curves) for each in differences)
        if sum(each.half_width >= 0 for each in estimates) + curves > 1:
            notes.append(f"The intervals hold together at {100 * self.found.confidence:g}%.")
        if curves:
            notes.append("A curve's line gives its largest difference, in the output's own units.")
        if any(each.negative for each in differences):
            notes.append(BELOW_ZERO)
        if any(each.plain for each in estimates):
            notes.append(OF_CONTROLS)
        return notes

    def _by_difference(self) -> Rows:
        differences = self.found.differences
        what = "change" if any(each.relative for each in differences) else "difference"
        ends, state = interval_header(self.found.confidence), state_header(self.precision_asked)
        rows = [["systems", "estimate", "values", what, ends, "verdict", state]]
        shown: list[Estimate | None] = []
        for each in differences:
            for key in (key for key in each if key in self._numbers):
                shown.append(in_percent(each, each.estimates[key]))
                rows.append([each.name, key, self._values(each, key), *self._cells(each, key)])
            for key, curve in each.curves.items():
                shown.append(None)
                rows.append([each.name, label_of(curve), "", *self._cells(each, key, curve)])
        return with_plain(rows, shown)

    def _cells(self, difference: Difference, key: str, curve: Curve | None = None) -> list[str]:
        value, ends = difference_text(difference, curve or difference.estimates[key])
        verdict = verdict_on(curve) if curve else difference.verdict(key)
        estimate = as_one(curve) if curve else difference.estimates[key]
        return [value, ends or ALWAYS_THE_SAME, verdict, state_of(estimate, self.precision_asked)]

    def _values(self, difference: Difference, key: str) -> str:
        """Of the two systems, to the digits of their difference."""
        estimate, systems = difference.estimates[key], self.found.systems
        own = [systems[name].get(key) for name in (difference.system, difference.baseline)]
        if not estimate.plain:  # then it is the difference of the values without controls
            own = [each and _without_controls(each) for each in own]
        has_digits = estimate.half_width > 0 and not (
            _never_varied(estimate) or difference.relative
        )
        digits = estimate.half_width if has_digits else None
        values = [number(e.value, digits or e.half_width) if e else UNKNOWN for e in own]
        return (" against " if difference.relative else " − ").join(values)

    def _by_output(self) -> Rows:
        differences, baseline = self.found.differences, self.found.differences[0].baseline
        rows = [["estimate", baseline, *(f"{each.system}  " for each in differences)]]
        for key in self._numbers:
            own = self.found.systems[baseline].get(key)
            cells = [self._brief(each, each.estimates.get(key)) for each in differences]
            rows.append([key, number(own.value, own.half_width) if own else UNKNOWN, *cells])
        for key, curve in self.found.curves.get(baseline, {}).items():
            if not any(key in each.curves for each in differences):
                continue
            cells = [self._brief(each, each.curves.get(key)) for each in differences]
            rows.append([label_of(curve), curve_cells(curve, self.precision_asked)[0], *cells])
        return rows

    def _brief(self, difference: Difference, item: Estimate | Curve | None) -> str:
        """Room is left for both marks, so that the figures line up."""
        if item is None:
            return ""
        if item.method == IDENTICAL:
            return "same  "
        if item.method == SET_ASIDE:
            return f"{SET_ASIDE}  "
        value, ends = difference_text(difference, item)
        state = state_of(as_one(item) if isinstance(item, Curve) else item, self.precision_asked)
        marks = "*" if is_clear(item) else " "
        marks += "?" if state in (IMPRECISE, DOUBTFUL) else " "
        return (value if ends in ("", UNKNOWN) else f"{value} {ends}") + marks


def compared_numbers(found: HasDifferences) -> list[str]:
    """Their keys. A curve that only some systems have leaves an empty one, and a warning."""
    every = (key for each in found.differences for key in each)
    return [key for key in every if any(key in own for own in found.systems.values())]


def difference_text(difference: Difference, item: Estimate | Curve) -> tuple[str, str]:
    """The value and the interval of one of its estimates or curves. A constant has no interval."""
    estimate = estimate_at(item, step_shown(item)) if isinstance(item, Curve) else item
    unit = ""
    # Curves and their points stay in the output's units.
    if difference.relative and any(item is each for each in difference.values()):
        estimate, unit = in_percent(difference, estimate), "%"
    half, ends = estimate.half_width, interval_text(estimate)
    if _never_varied(estimate):
        half, ends = 0.0, ""
    elif not half >= 0:  # without an interval, few digits mean anything
        half = abs(estimate.value)
    else:
        ends = ends.replace(",", f"{unit},").replace("]", f"{unit}]")
    if not math.isfinite(estimate.value):
        return UNKNOWN, ends
    value = f"{'+' if estimate.value > 0 else ''}{number(estimate.value, half)}{unit}"
    if isinstance(item, Curve) and item.method != IDENTICAL:
        value = at_its_step(item, value)
    return value, ends


def is_clear(item: Estimate | Curve) -> bool:
    """Whether its interval excludes zero; for a curve, at any step."""
    return bool(np.any(item.low > 0) or np.any(item.high < 0))


def _never_varied(estimate: Estimate) -> bool:
    return estimate.method in (IDENTICAL, CONSTANT)


def in_percent(difference: Difference, own: Estimate) -> Estimate:
    """If the difference is a share of the baseline."""
    if not difference.relative:
        return own
    raw = own.plain
    plain = raw and Plain(100 * raw.value, 100 * raw.low, 100 * raw.high, raw.gain)
    value, low, high, half = (100 * x for x in (own.value, own.low, own.high, own.half_width))
    return replace(own, value=value, low=low, high=high, half_width=half, plain=plain)


def _without_controls(estimate: Estimate) -> Estimate:
    if not (plain := estimate.plain):
        return estimate
    return replace(estimate, value=plain.value, half_width=(plain.high - plain.low) / 2)
