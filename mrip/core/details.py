"""What a result keeps for its pictures."""

from dataclasses import dataclass, field

import numpy as np

from mrip.core.protocol import Output
from mrip.stats.series import Series

POINTS = 48


@dataclass(frozen=True)
class Details:
    """For one estimate."""

    history: list[list[float]] = field(default_factory=list)  # observations, value, low, high
    profile: list[list[float]] = field(default_factory=list)  # a stretch's end, and its mean
    replications: list[list[float]] = field(default_factory=list)  # stream, value, low, high
    cut: float = 0.0  # the mean warm-up of a replication


def profile_of(series: Series, before: int) -> list[list[float]]:
    """Ends and means of stretches that grow geometrically, so that the start shows in detail."""
    ends = np.array(sorted({round(len(series) ** (k / (POINTS - 1))) for k in range(POINTS)}))
    starts = np.append(0, ends[:-1])
    sums = np.add.reduceat([series.weights * series.means, series.weights], starts, axis=1)
    return [(before + ends * float(series.size)).tolist(), (sums[0] / sums[1]).tolist()]


def welch(outputs: list[Output]) -> list[list[float]]:
    """The output averaged over the replications that reach each stretch."""
    profiles = [np.array(output.profile) for output in outputs if output.profile]
    if not profiles:
        return []
    ends = max(profiles, key=lambda profile: profile[0, -1])[0]
    edges = np.append(0.0, ends)
    totals, lengths = np.zeros(len(ends)), np.zeros(len(ends))
    for own_ends, means in profiles:
        own = np.append(0.0, own_ends)
        totals += np.diff(np.interp(edges, own, np.append(0.0, np.cumsum(means * np.diff(own)))))
        lengths += np.diff(np.minimum(edges, own[-1]))
    return np.array([ends, totals / lengths]).T.tolist()
