"""An estimate with its interval, and its cells in a table."""

import math
from dataclasses import dataclass
from typing import Any

from mrip.results.text import UNKNOWN, number, percent

SET_ASIDE = "set aside"  # in place of a method, for an output such as a clock


@dataclass(frozen=True)
class Plain:
    """What the same data give without control variates."""

    value: float
    low: float
    high: float
    gain: float  # how many times the data it would need, to be as precise


@dataclass(frozen=True)
class Estimate:
    """A statistic and its confidence interval. What is not known is NaN."""

    value: float
    low: float
    high: float
    half_width: float  # half of high − low; the value need not lie midway
    variance: float  # of the estimator, not of the output
    dof: float
    n: int  # observations used
    discarded: int  # observations dropped as warm-up
    converged: bool
    method: str
    wanted: float  # the half-width that meets the precision asked for
    needed: float  # a forecast of the observations in all that would reach it
    plain: Plain | None = None  # if this estimate uses control variates

    def _written(self, data: dict[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in data.items() if name != "plain" or value}

    @staticmethod
    def _read(given: dict[str, Any]) -> dict[str, Any]:
        # JSON has null also for the infinite dof of a normal interval.
        normal = math.isnan(given["dof"]) and not math.isnan(given["half_width"])
        return given | {"dof": math.inf} if normal else given


def columns_of(estimate: Estimate) -> dict[str, Any]:
    """For a row of a CSV file or a frame."""
    columns = {name: value for name, value in vars(estimate).items() if name != "plain"}
    if plain := estimate.plain:
        columns |= {"plain_value": plain.value, "plain_low": plain.low, "plain_high": plain.high}
        columns["gain_of_controls"] = plain.gain
    return columns


def with_plain(rows: list[list[str]], estimates: list[Estimate | None]) -> list[list[str]]:
    """`rows` are a header and one for each estimate. Adds two columns if any has controls."""
    if not any(each and each.plain for each in estimates):
        return rows
    cells = [["without controls", "gain"], *map(_plain_cells, estimates)]
    return [[*row, *more] for row, more in zip(rows, cells, strict=True)]


def _plain_cells(estimate: Estimate | None) -> list[str]:
    if not (estimate and (plain := estimate.plain)):
        return ["", ""]
    half = (plain.high - plain.low) / 2
    value, low, high = (number(each, half) for each in (plain.value, plain.low, plain.high))
    return [f"{value} [{low}, {high}]", f"{plain.gain:,.{int(plain.gain < 10)}f}×"]


def interval_text(estimate: Estimate) -> str:
    half = estimate.half_width
    if math.isnan(half):
        return UNKNOWN
    return f"[{number(estimate.low, half)}, {number(estimate.high, half)}]"


def estimate_header(confidence: float, terminating: bool) -> list[str]:
    counts = ["runs"] if terminating else ["used", "warm-up"]
    return ["value", f"{100 * confidence:g}% interval", "±", "precision", *counts, "converged"]


def estimate_cells(estimate: Estimate, terminating: bool) -> list[str]:
    value, half = estimate.value, estimate.half_width
    counts = [f"{estimate.n:,}"]
    if not terminating:
        counts.append(f"{estimate.discarded:,}")
    verdict = "yes" if estimate.converged else "NO"
    if estimate.method == SET_ASIDE:
        verdict = SET_ASIDE
    if half == 0 and math.isnan(estimate.dof):
        verdict = "constant"
    shown = [number(value, half), interval_text(estimate), number(half, half)]
    return [*shown, percent(half, value), *counts, verdict]
