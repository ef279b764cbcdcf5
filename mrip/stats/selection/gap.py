"""The gap between a leader and the best system, and the runs that make it small.

The gap is the bound of multiple comparisons with the best (Hsu 1984): the furthest that any rival
may be ahead. It fails only if the bound of the one true best system does, against whichever leads.
"""

import bisect
import math
from collections.abc import Mapping
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from scipy import special

# That a bound allows for. With less room, five runs of one very skewed system would break it.
FEWEST_RIVALS = 9
FOR_THE_GAP = 1 / 2  # of a round's runs; the rest goes to the close rivals, to find a better leader
CLOSE = 1.0  # standard errors; with more, runs are spread too thinly to tell the best few apart
LARGEST_STEP = 2  # times a rival's runs; a forecast from few of them is rough
HALVINGS = 30  # of the interval in which the gap that a round can afford is sought


@dataclass(frozen=True)
class Lag:
    """How one rival stands against the leader."""

    size: int  # the rival's runs or observations
    behind: float  # by its estimate; negative if it seems ahead
    error: float  # the standard error of that
    reach: float  # by how much more than `behind` says it may be ahead

    @property
    def bound(self) -> float:
        """The furthest that it may be ahead."""
        return self.reach - self.behind if math.isfinite(self.reach) else math.inf

    @property
    def errors_behind(self) -> float:
        if not math.isfinite(self.error + self.behind):
            return 0.0  # nothing says that it is behind
        if self.error:
            return self.behind / self.error
        return math.inf if self.behind >= 0 else -math.inf


def error_of_a_look(error: float, growth: float) -> float:
    """The share of the `error` for one reading of a sample that has grown so many times.

    It grew where earlier readings saw the need. Those within one doubling are much alike.
    """
    return error / (2 + math.log2(max(growth, 1.0)))


def stretch(error: float, rivals: int) -> float:
    """The factor on a bound with this `error`, so that it holds against whichever rival leads.

    A leader is picked for its mean, and not for the variance of a difference. So Bonferroni's
    inequality is needed only for the normal part, as in Dunnett's constant.
    """
    shared = error / max(rivals, FEWEST_RIVALS)
    return NormalDist().inv_cdf(shared) / NormalDist().inv_cdf(error)


def understatement(size: int, error: float) -> float:
    """By what factor so many normal results may understate their deviation, with this `error`."""
    dof = max(size - 1, 1)
    return math.sqrt(dof / special.chdtri(dof, 1 - error / 2))


def gap_of(lags: Mapping[int, Lag]) -> float:
    return max([0.0, *(lag.bound for lag in lags.values())])


def share_out(leader: int, size: int, lags: Mapping[int, Lag], runs: int) -> dict[int, int]:
    """The new sizes of the systems that get these further `runs`. `size` is the leader's.

    Like OCBA (Chen et al. 2000), it gives a rival runs by its variance over its squared distance.
    Rivals are measured on the runs that the leader has too, so that keeps up with them.
    """
    before = {leader: size} | {rival: lag.size for rival, lag in lags.items()}
    sizes = before | _to_narrow(size, lags, int(FOR_THE_GAP * runs))
    grown = [sizes[rival] for rival in lags if sizes[rival] > before[rival]]
    sizes[leader] = max([size, *grown])

    ranked = sorted(lags, key=lambda rival: lags[rival].errors_behind)
    close = [rival for rival in ranked if lags[rival].errors_behind < CLOSE] or ranked[:1]
    left = runs - sum(sizes.values()) + sum(before.values())
    level = _level([sizes[system] for system in (leader, *close)], left)
    sizes |= {system: max(sizes[system], level) for system in (leader, *close)}
    return {system: each for system, each in sizes.items() if each > before[system]}


def _to_narrow(leaders: int, lags: Mapping[int, Lag], runs: int) -> dict[int, int]:
    """The rivals' sizes for the smallest gap that these runs can buy."""
    if not lags:
        return {}
    sizes = np.array([lag.size for lag in lags.values()])
    reaches = np.array([lag.reach for lag in lags.values()])
    behind = np.nan_to_num([lag.behind for lag in lags.values()])
    known = np.isfinite(reaches)

    def needed(gap: float) -> np.ndarray:
        """A reach shrinks with the root of the runs."""
        allowed = gap + behind
        growth = np.full(len(sizes), float(LARGEST_STEP))
        can_reach = known & (allowed > 0)
        growth[can_reach] = (reaches[can_reach] / allowed[can_reach]) ** 2
        return (sizes * np.clip(growth, 1, LARGEST_STEP)).astype(int)

    def cost(wanted: np.ndarray) -> int:
        return int((wanted - sizes).sum() + max(wanted[wanted > sizes].max(initial=0) - leaders, 0))

    low, high = -float(behind.max()), float((reaches - behind)[known].max(initial=0.0))
    for _ in range(HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if cost(needed(middle)) > runs else (low, middle)
    return dict(zip(lags, needed(high).tolist(), strict=True))


def _level(sizes: list[int], runs: int) -> int:
    """The highest to which these runs can raise the smallest sizes. It raises some, in any case."""

    def cost(level: int) -> int:
        return sum(max(level - size, 0) for size in sizes)

    levels = range(min(sizes) + 1, max(sizes) + max(runs, 0) + 2)
    return levels[max(bisect.bisect_right(levels, runs, key=cost) - 1, 0)]
