"""The audit: whether further data refute an answer that had reached its precision.

Until the audit is complete, its tests are strict, so that a healthy model's answer stands however
far the clock lets it get. A complete audit is the same on every machine, and has a far better
estimate than the answer's. An interval that misses that estimate is withdrawn: it is how a slow,
faint start shows, which no test on the answer's own data could see.
"""

import math
from dataclasses import replace

from mrip.stats.auto import constants
from mrip.stats.combine import Interval


def refutation(answer: Interval, later: Interval, cut_share: float, complete: bool) -> str:
    """Why `answer` must be withdrawn, or "".

    `later` holds the answer's data and more. The answer dropped `cut_share` of those as warm-up.
    """
    if answer.plain:  # the tests of the raw output stay, but for the interval that was not given
        raw = replace(answer.plain, low=-math.inf, high=math.inf)
        own = replace(answer, plain=None)
        reason = refutation(raw, later.plain or later, cut_share, complete)
        return reason or refutation(own, later, cut_share, complete)
    if not later.variance > 0 or later.n <= answer.n or _only_more_in_phase(answer, later):
        return ""
    outside = not answer.low <= later.value <= answer.high
    if not answer.variance > 0:
        return "moved after all" if outside else ""
    if _drift(later, cut_share) > constants.REFUTING_Z + 1:  # it is the largest of several
        return "went on changing"
    if complete and later.transient and not answer.transient:
        return "had a slow start"
    if later.variance * later.n > constants.REFUTING_VARIANCE * answer.variance * answer.n:
        return "varied far more than at first"
    # The difference of nested estimates has the difference of their variances.
    chance = max(answer.variance, later.variance * later.n / answer.n) * (1 - answer.n / later.n)
    far = (later.value - answer.value) ** 2 > constants.REFUTING_Z**2 * chance
    if outside and (complete or far):
        return "moved out of its interval"
    return ""


def _only_more_in_phase(answer: Interval, later: Interval) -> bool:
    """More replications of one length see a cycle that they share more sharply, but no further."""
    if answer.pool is None or later.pool is None or answer.pool.shared_pattern() == 1:
        return False
    return math.isclose(answer.pool.length(0), later.pool.length(0), rel_tol=0.01)


def cut_share_between(answer: Interval, later: Interval) -> float:
    """The share of `later`'s replications that `answer` dropped, where their numbers differ."""
    if answer.pool is None or later.pool is None:
        return 1.0  # nothing is known to lie within the answer's data
    return (answer.pool.length(0) - answer.pool.length(answer.pool.cut)) / later.pool.length(0)


def _drift(later: Interval, cut_share: float) -> float:
    """The strongest sign, in standard errors, of a change within data that the answer kept."""
    kept = [z for start, z in later.transient if start >= cut_share]
    return max([later.trend, *kept])
