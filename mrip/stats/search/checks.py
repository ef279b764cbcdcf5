"""What the runs of a few points say of an evolution: its noise, a tail, and whether it gains."""

import math
from collections.abc import Sequence

import numpy as np

from mrip.stats.search.allocation import MATTERS, WIDER
from mrip.stats.search.ranking import DOUBT, Trial, difference
from mrip.stats.selection.constraints import Constraint
from mrip.stats.summaries.cells import Floats

FAR_INSIDE, FAR_BEYOND = -8.0, 3.0  # tolerances from a limit; finalists reach about so far
FEWEST_GROUPS = 4  # as long as a generation's runs, to tell what those usually see


def excesses_of(trial: Trial, constraints: Sequence[Constraint]) -> list[float]:
    pairs = zip(constraints, trial.constrained, strict=True)
    return [constraint.excess(measure.value) for constraint, measure in pairs]


def unshared_variance(trials: Sequence[Trial]) -> float:
    """Of one run's objective, once what the points have in common in each run is taken out."""
    rows = [each.objective.influences for each in trials if each.objective.influences is not None]
    if len(rows) < 2 or len(set(map(len, rows))) > 1:
        return math.nan
    unshared = np.array(rows) - np.mean(rows, axis=0)
    return float(unshared.var(axis=1, ddof=1).sum() / (len(rows) - 1))


def has_a_tail(influences: Floats | None, few: int, tolerance: float) -> bool:
    """Whether these runs vary far more than many a group of so `few` of them shows."""
    if influences is None or len(influences) < FEWEST_GROUPS * few:
        return False
    groups = influences[: len(influences) // few * few].reshape(-1, few)
    usual, whole = np.quantile(groups.std(axis=1, ddof=1), 0.25), influences.std(ddof=1)
    matters = whole / math.sqrt(few) > MATTERS * tolerance
    return bool(matters and whole > WIDER * usual)


def is_far_beyond(trial: Trial, constraints: Sequence[Constraint]) -> bool:
    """Of some limit, even allowing for its error."""
    for constraint, measure in zip(constraints, trial.constrained, strict=True):
        error = math.sqrt(measure.variance) / constraint.tolerance
        if constraint.excess(measure.value) - DOUBT * error > -FAR_INSIDE:
            return True
    return False


def may_be_better(other: Trial, centre: Trial, tolerance: float) -> bool:
    """Than the centre, by a tolerance."""
    lead, error = difference(centre.objective, other.objective)
    return lead + error > tolerance


def may_have_moved(
    earlier: Trial, centre: Trial, tolerance: float, constraints: Sequence[Constraint]
) -> bool:
    """By a tolerance, in the objective or towards the limits. If it has lost, it still wanders.

    To trade the one for the other near a limit is no move, since the final settles that.
    """
    before, now = (max([FAR_INSIDE, *excesses_of(each, constraints)]) for each in (earlier, centre))
    if FAR_BEYOND < now < before - 1:
        return True
    if may_be_better(centre, earlier, tolerance) and now < before + 1:
        return True
    return may_be_better(earlier, centre, tolerance) and not constraints
