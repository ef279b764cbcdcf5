"""In the analyser: choose the cut for all replications, pool them, and look for reasons to wait."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mrip.stats.auto.ladder import CUTS, DOFS, OWN, SPREAD, THIRDS, TREND, VARIANCES
from mrip.stats.combine import NOT_VARIED, Doubt, Local, Reading
from mrip.stats.series import Floats

# The cut.
LEAST_CUT = 3.0  # correlation times, for each factor e in replications beyond the first few
HEAD_Z = 3.0  # a stretch this many standard errors from the rest may be a transient
FADING_Z = 1.5

# The variance.
DOF = 60  # batches are as long as they can be with this many degrees of freedom
LEAST_LIFT = 0.07  # pays for stopping when the variance happens to be low

# Reasons to wait.
MAX_RISE = 1.7  # of the variance, from one batch size to the next
MAX_SKEW = 0.6
TREND_Z = 2.5  # in standard errors; FADING_Z after a cut of a quarter or more
DISAGREEMENT = 1e-4  # level of the test that replications share one mean
# These must be known to 1/√events of themselves, since only then is their error near normal.
EVENTS = {"variance": 800, "probability": 150}
VARIANCE_MARGIN = 1.1  # squares are more skewed than a run can show
VERDICT_FROM = 1000  # observations per replication before a doubt is called lasting

# Floors, in effective observations. Weakly correlated output gets the extra as well: its runs
# are cheap, and fast noise can hide a slow component from a short run.
TOTAL, TOTAL_EXTRA = 500, 950
EACH, EACH_EXTRA = 50, 110
WEAK = 40  # the correlation time up to which the extra applies in full
LEAST_OBSERVATIONS = 400

_UNSETTLED = (
    "no steady state so far: it still drifts or wanders. Check that the model is stable "
    "(a load below 1); if it is, it needs a longer run"
)
_DISAGREE = (
    "the replications settle at different levels, so there is no one steady state. Look for "
    "something drawn once per replication, or for states the model cannot leave"
)


class Pool:
    """All replications' readings of one estimate, after the cut that suits them all."""

    def __init__(self, readings: Sequence[Reading], *, cutting: bool) -> None:
        self._readings = readings
        table = np.array([[local[:5] for local in reading.estimates] for reading in readings])
        self._values, self._variances, _, _, self._weights = table.transpose(2, 1, 0)
        self._checks = np.array([reading.diagnostics for reading in readings]).transpose(2, 1, 0)
        self._shares = self._weights / self._weights.sum(axis=1, keepdims=True)
        z = self._stretch_z()
        last = max((stretch for stretch in range(len(z)) if _transient(z, stretch)), default=-1)
        # A transient fades, so once one is seen, weaker evidence extends it.
        end = last
        while 0 <= end < len(z) - 1 and z[end + 1] * math.copysign(1, z[last]) > FADING_Z:
            end += 1
        # One stretch that looks clean is dropped too, for what the test is too weak to see.
        self.cut = min(max(self._least_cut(), end + 2), len(CUTS) - 1) if cutting else 0
        self._settled = last < min(self.cut, len(z) - 1)

    def _least_cut(self) -> int:
        """1/64 of the run; up to 1/8 if many short replications would add up their start's bias."""
        count = self._shares.shape[1]
        shares, checks = self._shares[2], self._checks[:, 2]
        variance = float((shares**2 * checks[VARIANCES][-1]).sum()) * count
        spread = float((shares * checks[SPREAD]).sum())
        wanted = LEAST_CUT * math.log(count / 2.5) * variance / spread if spread else 0.0
        return int(np.clip(np.searchsorted(CUTS, wanted), 1, 4))

    @property
    def shares(self) -> Floats:
        return self._shares[self.cut]

    def _stretch_z(self) -> list[float]:
        """How far each stretch between two cuts lies from all that follows, in standard errors."""
        weights = self._weights.sum(axis=1)
        means = (self._shares * (self._values - self._values[-1].mean())).sum(axis=1)
        variances = (self._shares**2 * self._variances).sum(axis=1)
        # Dropping a stretch moves the mean by chance with this variance. It is estimated with
        # the stretch included, so that one large excursion does not pass for a transient.
        chance = variances[:-1] * (weights[:-1] / weights[1:] - 1)
        return (np.diff(means) / np.sqrt(np.where(chance > 0, chance, np.inf))).tolist()

    def judge(self, statistic: str, values: Floats | None = None) -> "Judged":
        """Pool at the chosen cut; `values` replaces the replications' own estimates."""
        values = self._values[self.cut] if values is None else values
        checks, shares = self._checks[:, self.cut], self.shares
        count = len(shares)
        parts = shares**2 * checks[VARIANCES]
        variances = parts.sum(axis=1).tolist()
        size = _batch_size(checks[DOFS])
        shorter, plain = variances[size - 1 : size + 1]
        value = float(values[0] + (shares * (values - values[0])).sum())
        n = sum(reading.estimates[self.cut].n for reading in self._readings)
        if not (plain > 0 and shorter > 0):
            return Judged(Local(value, 0.0, 1.0, n), count, shape=self._shape())

        dof = 1 / float(((parts[size] / plain) ** 2 / checks[DOFS][size]).sum())  # Satterthwaite
        within = plain + max(plain - shorter, LEAST_LIFT * plain)
        between = float((shares * (values - value) ** 2).sum()) / max(count - 1, 1)
        variance = max(within, between / (1 + 4 / max(count - 1, 1)))
        effective = float((shares * checks[SPREAD]).sum()) / max(variance, *variances[size:])
        skew = abs(float((shares**3 * checks[THIRDS][size]).sum())) / plain / math.sqrt(plain)
        longer = variances[size + 1] if size + 1 < len(variances) else plain
        trend = abs(float((shares * checks[TREND]).sum())) / math.sqrt(within)
        scale = min(value, 1 - value) if statistic == "probability" else value
        error = variance / scale / scale if scale else math.inf
        margin = _margin(count, effective, skew, plain / shorter, error)
        margin *= VARIANCE_MARGIN if statistic == "variance" else 1
        return Judged(
            Local(value, variance * margin, dof, n),
            count,
            effective=effective,
            rarity=max(skew / MAX_SKEW, EVENTS.get(statistic, 0) * min(error, 1.0)),
            rise=max(plain / shorter, longer / plain),
            disagreement=between / within,
            settled=self._settled and trend < 2 * TREND_Z,
            sloping=trend > (FADING_Z if CUTS[self.cut] >= 1 / 4 else TREND_Z),
            shape=self._shape(),
        )

    def _shape(self) -> str:
        shapes = [reading.shape for reading in self._readings]
        return max(sorted(set(shapes), reverse=True), key=shapes.count)


def _transient(z: list[float], stretch: int) -> bool:
    """A transient reaches back to the start. Dropping a lone excursion would bias the mean."""
    if abs(z[stretch]) <= HEAD_Z:
        return False
    backed = stretch == 0 or z[stretch - 1] * math.copysign(1, z[stretch]) > 1
    return backed or abs(z[stretch]) > 2 * HEAD_Z


def _batch_size(dofs: Floats) -> int:
    """The longest batches with enough degrees of freedom, or else the shortest with any below."""
    totals = dofs.sum(axis=1)
    enough = [size for size in range(1, len(totals)) if totals[size] >= DOF]
    size = max(enough, default=1)
    return size if totals[size - 1] > 1.8 * totals[size] else max(size, OWN)


def _margin(count: int, effective: float, skew: float, rise: float, error: float) -> float:
    """The factor on the variance; it falls to 1 as the run grows.

    A run that missed its rare, long excursions is low in both value and variance. Its signs are
    skew, the more so with a variance that still rises and a large squared relative `error`.
    """
    short = max(55, 8 * count - 10) / max(effective, 25 * count, 400)
    unseen = 6000 * max(rise - 1, 0.0) * min(error, 0.005)
    return 1 + short + min(skew * (4 * skew**2 + unseen), 1.5)


@dataclass(frozen=True)
class Judged:
    """A pooled estimate and the evidence on whether to believe it."""

    pooled: Local
    replications: int
    effective: float = 0.0  # the number of independent observations that the data are worth
    rarity: float = 0.0  # above 1 if the estimate rests on too few events
    rise: float = 1.0
    disagreement: float = 0.0  # variance between replications over that within them
    settled: bool = True
    sloping: bool = False
    shape: str = ""

    @property
    def shortest(self) -> float:
        """The fewest observations with which one replication meets its floor."""
        tau = self.pooled.n / self.effective if self.effective else math.inf
        return EACH * max(tau, 1.0) + EACH_EXTRA * min(tau, WEAK)

    def doubt(self) -> Doubt | None:
        """Why not to stop yet."""
        if self.shape:
            remedy = "Give the observations themselves"
            return Doubt(f"it looks like a {self.shape}. {remedy}", 4.0, lasting=True)
        if not self.pooled.variance > 0:
            return NOT_VARIED
        floor = self._floor()
        growth = max(floor.growth, 1.5) if floor else 1.5
        long_run = self.pooled.n >= VERDICT_FROM * self.replications
        if self.rise > 2 and self.effective < 20 * self.replications and long_run:
            return Doubt(_UNSETTLED, growth, lasting=True)
        if not self.settled:
            return Doubt(_UNSETTLED, growth, lasting=long_run)
        if self.rise > MAX_RISE:
            slow = "its correlation has not died out within the run's batches"
            return floor or Doubt(slow, 1.2, lasting=long_run)
        if self.sloping:
            return Doubt(_UNSETTLED, max(floor.growth if floor else 1.0, 1.3))
        if self._disagree():
            return Doubt(_DISAGREE, growth, lasting=long_run)
        return floor

    def _disagree(self) -> bool:
        from scipy import special

        if self.replications == 1 or self.disagreement < 1.5:
            return False
        chance = special.fdtrc(self.replications - 1, self.pooled.dof, self.disagreement)
        return bool(chance < DISAGREEMENT)

    def _floor(self) -> Doubt | None:
        extra = min(WEAK * self.effective / self.pooled.n, 1.0)
        least = max(TOTAL + TOTAL_EXTRA * extra, (EACH + EACH_EXTRA * extra) * self.replications)
        floors = [
            Doubt(
                f"a safe interval needs data worth {least:,.0f} independent observations",
                least / self.effective if self.effective else 4.0,
            ),
            Doubt(
                f"a safe interval needs {LEAST_OBSERVATIONS} observations",
                LEAST_OBSERVATIONS / self.pooled.n,
            ),
            Doubt("a safe interval needs more of its large or rare values", self.rarity),
        ]
        highest = max(floors, key=lambda floor: floor.growth)
        return replace(highest, floor=True) if highest.growth > 1 else None
