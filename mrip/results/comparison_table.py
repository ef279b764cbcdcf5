"""A comparison as a table: a line for each difference, or if those are many, outputs by systems."""

import math
from dataclasses import replace
from typing import Protocol

from mrip.results.curve import Curve, curve_cells, estimate_at, label_of, peak_of, widest
from mrip.results.difference import CONSTANT, IDENTICAL, Difference, verdict_on
from mrip.results.estimate import SET_ASIDE, Estimate, Plain, interval_text, with_plain
from mrip.results.text import UNKNOWN, number

MOST_LINES = 8  # of single differences
MOST_COLUMNS = 12  # of systems beside the baseline
ALWAYS_THE_SAME = "always the same"

Rows = list[list[str]]


class HasDifferences(Protocol):
    """What the table needs of a `Comparison`."""

    @property
    def differences(self) -> list[Difference]: ...
    @property
    def systems(self) -> dict[str, dict[str, Estimate]]: ...
    @property
    def curves(self) -> dict[str, dict[str, Curve]]: ...
    @property
    def confidence(self) -> float: ...


def comparison_table(found: HasDifferences) -> tuple[Rows, list[str]]:
    """Its rows, and the notes that say how to read them."""
    differences = found.differences
    estimates = [estimate for each in differences for estimate in each.values()]
    curves = [curve for each in differences for curve in each.curves.values()]
    lines, notes = len(estimates) + len(curves), []
    if sum(each.half_width >= 0 for each in estimates) + len(curves) > 1:
        notes.append(f"The intervals hold together at {100 * found.confidence:g}%.")
    if curves:
        notes.append("A curve's line gives its largest difference, in the output's own units.")
    if any(each.negative for each in differences):
        notes.append("Where the baseline is below zero, a rise is a negative share of it.")
    if any(each.plain for each in estimates):
        notes.append(
            "Controls correct a difference by itself, so it is not just that of its values."
        )
    one_baseline = len({each.baseline for each in differences}) == 1
    several = 1 < len(differences) <= MOST_COLUMNS and lines > max(len(differences), MOST_LINES)
    if not (one_baseline and several):
        return _by_difference(found), notes
    rows = _by_output(found)
    legend = f"Beside {differences[0].baseline} stand the differences from it; * marks a clear one"
    if any(cell.endswith("?") for row in rows for cell in row):
        legend += ", and ? one that has not converged"
    return rows, [f"{legend}.", *notes]


def _by_difference(found: HasDifferences) -> Rows:
    what = "change" if any(each.relative for each in found.differences) else "difference"
    ends = f"{100 * found.confidence:g}% interval"
    rows = [["systems", "estimate", "values", what, ends, "verdict", "converged"]]
    shown: list[Estimate | None] = []
    for each in found.differences:
        rows += [[each.name, key, *_cells(found, each, key)] for key in each]
        shown += [_as_shown(each, key) for key in each]
        for curve in each.curves.values():
            rows.append([each.name, label_of(curve), "", *_curve_cells(curve)])
            shown.append(None)
    return with_plain(rows, shown)


def _curve_cells(curve: Curve) -> list[str]:
    value, ends, *_, state = curve_cells(curve)
    if curve.method == IDENTICAL:
        value, ends, state = "0", ALWAYS_THE_SAME, "constant"
    elif curve.method == CONSTANT:
        step = peak_of(curve)
        value = f"{number(curve.value[step], 0.0)} at {curve.x[step]:g}"
        ends, state = ALWAYS_THE_SAME, "constant"
    return [value, ends, verdict_on(curve), state]


def _as_shown(difference: Difference, key: str) -> Estimate:
    """A change is shown in percent."""
    own = difference.estimates[key]
    if not difference.relative:
        return own
    raw = own.plain
    plain = raw and Plain(100 * raw.value, 100 * raw.low, 100 * raw.high, raw.gain)
    value, low, high, half = (100 * x for x in (own.value, own.low, own.high, own.half_width))
    return replace(own, value=value, low=low, high=high, half_width=half, plain=plain)


def _cells(found: HasDifferences, difference: Difference, key: str) -> list[str]:
    estimate = _as_shown(difference, key)
    half, ends = estimate.half_width, interval_text(estimate)
    if difference.relative and ends != UNKNOWN:
        ends = ends.replace(",", "%,").replace("]", "%]")
    state = "yes" if estimate.converged else "NO"
    if estimate.method in (IDENTICAL, CONSTANT):
        half, ends, state = 0.0, ALWAYS_THE_SAME, "constant"
    elif estimate.method == SET_ASIDE:
        state = SET_ASIDE
    elif half == 0 and not estimate.converged:
        state = "constant"
    own = [found.systems[name].get(key) for name in (difference.system, difference.baseline)]
    if not estimate.plain:  # then it is the difference of the values without controls
        own = [each and _without_controls(each) for each in own]
    digits = half if half > 0 and not difference.relative else None
    values = [number(e.value, digits or e.half_width) if e else UNKNOWN for e in own]
    if difference.relative:
        change = _signed(estimate.value, half, "%")
        return [" against ".join(values), change, ends, difference.verdict(key), state]
    return [" − ".join(values), number(estimate.value, half), ends, difference.verdict(key), state]


def _without_controls(estimate: Estimate) -> Estimate:
    if not (plain := estimate.plain):
        return estimate
    return replace(estimate, value=plain.value, half_width=(plain.high - plain.low) / 2)


def _by_output(found: HasDifferences) -> Rows:
    differences, baseline = found.differences, found.differences[0].baseline
    rows = [["estimate", baseline, *(f"{each.system}  " for each in differences)]]
    for key in dict.fromkeys(key for each in differences for key in each):
        own = found.systems[baseline].get(key)
        cells = [_spec(each, key) if key in each.estimates else "" for each in differences]
        rows.append([key, number(own.value, own.half_width) if own else UNKNOWN, *cells])
    for key, curve in found.curves.get(baseline, {}).items():
        cells = [_brief_curve(d.curves[key]) if key in d.curves else "" for d in differences]
        rows.append([label_of(curve), curve_cells(curve)[0], *cells])
    return rows


def _spec(difference: Difference, key: str) -> str:
    """Its ± is the longer side of the interval."""
    estimate, unit = _as_shown(difference, key), "%" if difference.relative else ""
    if estimate.method == IDENTICAL:
        return "same  "
    if estimate.method == SET_ASIDE:
        return f"{SET_ASIDE}  "
    is_clear = estimate.low > 0 or estimate.high < 0
    if estimate.method == CONSTANT:
        return _marked(_signed(estimate.value, 0.0, unit), is_clear, True)
    reach = max(estimate.value - estimate.low, estimate.high - estimate.value)
    text = _signed(estimate.value, reach, unit)
    text += f" ± {number(reach, reach)}" if reach >= 0 else ""
    return _marked(text, is_clear, estimate.converged)


def _brief_curve(curve: Curve) -> str:
    step, half = peak_of(curve), widest(curve)
    if curve.method == IDENTICAL:
        return "same  "
    if curve.method == CONSTANT:
        return _marked(f"{_signed(curve.value[step], 0.0)} at {curve.x[step]:g}", True, True)
    text = f"{_signed(estimate_at(curve, step).value, half)} ± {number(half, half)}"
    is_clear = bool((curve.low > 0).any() or (curve.high < 0).any())
    return _marked(f"{text} at {curve.x[step]:g}", is_clear, curve.converged)


def _marked(text: str, is_clear: bool, converged: bool) -> str:
    return f"{text}{'*' if is_clear else ' '}{' ' if converged else '?'}"


def _signed(value: float, half_width: float, unit: str = "") -> str:
    if not math.isfinite(value):
        return UNKNOWN
    if not half_width >= 0:  # without an interval, few digits mean anything
        half_width = abs(value)
    return f"{'+' if value > 0 else ''}{number(value, half_width)}{unit}"
