"""Importance sampling: where a forced run puts its draw, and what weighted runs estimate.

A run is forced with the chance `share`. It then picks one of the tails, one of the draws at that
site, and one of a few widths of the tail, and takes that draw from within it. So the runs come from
a mixture, and a run's weight is its density in nature over that in the mixture (Hesterberg 1995).
That is exact whatever the probes found, and at most 1/(1 − share).
"""

import math
from typing import Any

import numpy as np

from mrip.stats.auto.runs import AutoRuns, skewness
from mrip.stats.combine import Interval, LocalEstimate
from mrip.stats.statistics.base import Statistic
from mrip.stats.summaries.cells import Floats

# Wider tails cover an event whose edge moves with the model's state.
WIDTHS, WIDTH_SHARES = (1.0, 8.0, 64.0), (0.8, 0.13, 0.07)
WIDEST = 0.5
LATE_SHARE = 0.08  # for the draws beyond the usual count, which a longer run makes
EDGE_MARGIN = 0.8  # the narrowest tail is a little wider than the event
# Of the forced runs, about this many meet an event that has a plain edge.
HIT_SHARE = EDGE_MARGIN * WIDTH_SHARES[0] * (1 - LATE_SHARE)
LEAST_SHARE, GREATEST_SHARE = 0.2, 0.7  # the probes give only a rough size of the event
ROUNDING = 1e-12  # of a value; a smaller spread is only that of the arithmetic


def widths_of(chance: float) -> list[float]:
    return [min(width * chance, WIDEST) for width in WIDTHS]


def pick_draw(rng: np.random.Generator, usual: int) -> int:
    """Evenly among the usual draws, or ever more rarely beyond them."""
    if rng.random() < LATE_SHARE:
        return usual + int(rng.geometric(1 / (usual + 1))) - 1
    return int(rng.integers(usual))


def chances_of_draws(indices: Any, usual: int) -> Floats:
    """With which `pick_draw` gives these."""
    late = LATE_SHARE / (usual + 1) * (usual / (usual + 1)) ** np.maximum(indices - usual, 0)
    return np.where(indices < usual, (1 - LATE_SHARE) / usual, late)


def best_share(contribution: float, deviation: float) -> float:
    """Of forced runs, for events that add this much to a result of this ordinary deviation.

    It makes deviation²/(1 − share) + contribution²/(hits·share) least.
    """
    of_events = contribution / math.sqrt(HIT_SHARE)
    share = round(of_events / (of_events + deviation), 1)  # so that saved runs serve again
    return min(max(share, LEAST_SHARE), GREATEST_SHARE)


def weighted_estimate(
    statistic: Statistic, totals: Floats, weights: Floats
) -> tuple[float, Floats]:
    """The statistic, and each run's influence on it. `totals` has a column for each run.

    Only what a run differs by from an ordinary one is weighted, or the weights would add noise.
    """
    is_ordinary = weights >= min(weights.max(), 1.0)
    centre = statistic.centre(totals[:, is_ordinary])
    terms = statistic.terms(totals, centre)
    ordinary = terms[:, is_ordinary].mean(axis=1, keepdims=True)
    weighted = ordinary + weights * (terms - ordinary)
    value, gradient = statistic.linearise(weighted.mean(axis=1), centre)
    influences = (gradient[:, None] * weighted).sum(axis=0)
    return float(value), influences - influences.mean()


def weighted_interval(
    method: AutoRuns, statistic: Statistic, totals: Floats, weights: Floats, confidence: float
) -> Interval:
    value, influences = weighted_estimate(statistic, totals, weights)
    n, second = len(influences), float((influences**2).mean())
    if second < (ROUNDING * value) ** 2:
        second = 0.0
    local = LocalEstimate(value, second / (n - 1), n - 1, n)
    return method.interval_of(local, skewness(float((influences**3).mean()), second), confidence)
