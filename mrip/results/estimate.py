"""An estimate with its interval, and its cells in a table."""

import math
from dataclasses import dataclass
from typing import Any

from mrip.results.text import UNKNOWN, number, percent

SET_ASIDE = "set aside"  # in place of a method, for an output such as a clock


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

    @staticmethod
    def _read(given: dict[str, Any]) -> dict[str, Any]:
        # JSON has null also for the infinite dof of a normal interval.
        normal = math.isnan(given["dof"]) and not math.isnan(given["half_width"])
        return given | {"dof": math.inf} if normal else given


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
