"""An estimate with its interval, and its cells in a table."""

import math
from dataclasses import dataclass
from typing import Any

from mrip.results.text import UNKNOWN, number, percent

SET_ASIDE = "set aside"  # in place of a method, for an output such as a clock
# Likewise, for a difference that was the same in all pairs: zero, or another amount.
IDENTICAL, CONSTANT = "identical", "constant"
IMPRECISE, DOUBTFUL = "NO", "doubtful"  # in the last column of a table
NO_COLUMNS = ("plain", "doubtful")  # of a CSV file; JSON has them where they say something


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
    doubtful: bool = False  # its interval may hold the truth less often than promised

    def _written(self, data: dict[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in data.items() if value or name not in NO_COLUMNS}

    @staticmethod
    def _read(given: dict[str, Any]) -> dict[str, Any]:
        # JSON has null also for the infinite dof of a normal interval.
        normal = math.isnan(given["dof"]) and not math.isnan(given["half_width"])
        return given | {"dof": math.inf} if normal else given


def columns_of(estimate: Estimate) -> dict[str, Any]:
    """For a row of a CSV file or a frame."""
    columns = {name: value for name, value in vars(estimate).items() if name not in NO_COLUMNS}
    if plain := estimate.plain:
        columns |= {"plain_value": plain.value, "plain_low": plain.low, "plain_high": plain.high}
        columns["gain_of_controls"] = plain.gain
    return columns


def with_plain(rows: list[list[str]], estimates: list[Estimate | None]) -> list[list[str]]:
    """`rows` are a header and one for each estimate. Adds what controls have done."""
    cells = [["without controls", "variance cut"], *map(_plain_cells, estimates)]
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


def estimate_header(confidence: float, terminating: bool, precision_asked: bool) -> list[str]:
    counts = ["runs"] if terminating else ["used", "warm-up"]
    ends = interval_header(confidence)
    return ["value", ends, "precision", *counts, state_header(precision_asked)]


def interval_header(confidence: float) -> str:
    return f"{100 * confidence:g}% interval"


def state_header(precision_asked: bool) -> str:
    return "converged" if precision_asked else "remark"


def estimate_cells(estimate: Estimate, terminating: bool, precision_asked: bool) -> list[str]:
    value, half = estimate.value, estimate.half_width
    counts = [f"{estimate.n:,}"]
    if not terminating:
        counts.append(f"{estimate.discarded:,}")
    state = state_of(estimate, precision_asked)
    return [number(value, half), interval_text(estimate), percent(half, value), *counts, state]


def state_of(estimate: Estimate, precision_asked: bool) -> str:
    """Whether it can be quoted as it is."""
    if estimate.method == SET_ASIDE:
        return SET_ASIDE
    if estimate.method in (IDENTICAL, CONSTANT):
        return CONSTANT
    if estimate.half_width == 0 and not estimate.converged:
        return CONSTANT
    if precision_asked and not estimate.converged:
        return IMPRECISE
    if estimate.doubtful:
        return DOUBTFUL
    return "yes" if precision_asked else ""
