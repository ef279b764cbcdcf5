"""Kim and Nelson's (2001) triangular test, for the best system and for a constraint.

The paper takes normal runs, and a variance from the first stage. Here the test is put in terms of
an estimate and its variance, renewed at every check, so that it serves any statistic.
"""

import math

from mrip.stats.combine import t_quantile

# A narrow tolerance makes the triangle wide, even for a gap that is plain to see. So a t test
# decides too, at a level so much stricter that all its checks together add little to the error.
PLAIN_GAP_STRICTNESS = 1000


def h_squared(error: float, dof: float) -> float:
    """The test's constant, for a chance `error` of a wrong decision at the tolerance."""
    if dof == math.inf:
        return -2 * math.log(2 * error)
    return dof * ((2 * error) ** (-2 / dof) - 1)


def lead_needed(
    variance: float, dof: float, tolerance: float, error: float, allowance: float = 0.0
) -> float:
    """How far an estimate of this variance must lie from zero for the test to decide.

    One that may be off by an `allowance` besides must be plainly within the tolerance even so.
    """
    if math.isnan(variance):
        return math.inf
    triangle = math.inf  # without a tolerance, only a plain gap decides
    if tolerance:
        triangle = h_squared(error, dof) * variance / (2 * tolerance) - tolerance / 2
    plain = t_quantile(1 - 2 * error / PLAIN_GAP_STRICTNESS, dof) * math.sqrt(variance)
    needed = max(min(triangle, plain), 0.0)
    return max(needed, plain + allowance - tolerance) if allowance else needed


def growth_needed(lead: float, variance: float, tolerance: float, error: float) -> float:
    """How many times more data the test needs, if an estimate of this variance keeps its lead."""
    return h_squared(error, math.inf) * variance / (tolerance * (2 * lead + tolerance))
