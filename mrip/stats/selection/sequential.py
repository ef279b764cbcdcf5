"""Kim and Nelson's (2001) triangular test, for the best system and for a constraint.

The paper takes normal data, and a variance from the first stage. Here the variance is renewed at
every look, its degrees of freedom are cut for heavy tails, and it is never taken to be zero.
Tables have a row for each system and a column for each run. Larger is better.
"""

import numpy as np

from mrip.stats.summaries.cells import Floats

MOST_LEADERS = 32  # that every system is tested against; a table of all pairs would not fit
# Rare results have a huge kurtosis, but only their number is uncertain, not their size.
LEAST_DOF = 4.0
# A narrow tolerance makes the triangle wide, even for a gap that is plain to see. So a t test
# decides too, at a level so much stricter that all its looks together add little to the error.
PLAIN_GAP_STRICTNESS = 1000


def h_squared(error: float, dof: Floats | float) -> Floats:
    """The test's constant, for a chance `error` of a wrong decision at the tolerance."""
    return np.asarray(dof * ((2 * error) ** (-2 / dof) - 1))


def half_width(steps: Floats, unseen: Floats, tolerance: float, error: float) -> Floats:
    """How far the sum of each row of `steps` may stray from zero before the test decides.

    `unseen` is the squared size of one further step that each row is allowed to have missed.
    """
    runs = steps.shape[1]
    squares = (steps - steps.mean(axis=1, keepdims=True)) ** 2
    second = squares.sum(axis=1) + unseen
    fourth = (squares * squares).sum(axis=1)
    # Satterthwaite: the variance of a sample variance is (kurtosis − 1)/runs of its square.
    with np.errstate(divide="ignore", invalid="ignore"):
        dof = 2 / np.maximum(fourth / second**2 - 1 / runs, 0.0)
    dof = np.clip(np.nan_to_num(dof, nan=runs), min(LEAST_DOF, runs - 1), runs - 1)
    variance = second / (runs - 1)
    triangle = h_squared(error, dof) * variance / (2 * tolerance) - tolerance * runs / 2
    plain_gap = _t_quantiles(error / PLAIN_GAP_STRICTNESS, dof) * np.sqrt(variance * runs)
    return np.maximum(np.minimum(triangle, plain_gap), 0.0)


def _t_quantiles(tail: float, dof: Floats) -> Floats:
    from scipy import special

    distinct, places = np.unique(np.floor(dof), return_inverse=True)  # the function is slow
    return -special.stdtrit(distinct, tail)[places]


def beaten(
    table: Floats, unseen: Floats, may_beat: np.ndarray, tolerance: float, error: float
) -> np.ndarray:
    """For each system, the row of one that has beaten it, or −1. Of equals, the first wins."""
    sums = table.sum(axis=1)
    order = np.argsort(-sums, kind="stable")
    rank = np.argsort(order)
    winners = np.full(len(table), -1)
    for leader in order[may_beat[order]][:MOST_LEADERS]:
        rows = np.flatnonzero((rank > rank[leader]) & (winners < 0))
        reach = half_width(
            table[leader] - table[rows], unseen[leader] + unseen[rows], tolerance, error
        )
        winners[rows[sums[leader] - sums[rows] >= reach]] = leader
    return winners


def constraint_verdicts(excess: Floats, unseen: Floats, tolerance: float, error: float) -> Floats:
    """For each row of amounts by which runs exceed the limit: −1 if met, 1 if broken, else 0."""
    sums, reach = excess.sum(axis=1), half_width(excess, unseen, tolerance, error)
    return np.where(sums <= -reach, -1.0, np.where(sums >= reach, 1.0, 0.0))
