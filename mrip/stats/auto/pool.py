"""In the analyser: choose the cut for all replications, pool them, and look for reasons to wait."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mrip.stats.auto.ladder import COARSE, COARSE_DOF, CUTS, FINE, SPREAD, THIRD
from mrip.stats.combine import NOT_VARIED, Doubt, Local, Reading, combine
from mrip.stats.series import Floats

FIRST_CUT = 2  # 1/32 of the run is always dropped
HEAD_Z = 3.0  # a stretch this many standard errors from the rest is no steady state
MARGIN = 1.06  # on the variance, for stopping when its estimate happens to be low
SKEW_MARGIN = 2.0
MAX_RISE = 1.5  # of the variance, when batches are three times as long
MAX_SKEW = 0.6
DISAGREEMENT = 1e-4  # level of the test that replications share one mean
EFFECTIVE_TOTAL = 1400
EFFECTIVE_EACH = 80
LEAST_TOTAL = 512
EVENTS = 400  # a variance or a tail must be known to 1/√400 of itself
VERDICT_FROM = 1000  # observations per replication before a doubt is called lasting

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
        biased = self._biased_stretches()
        self.cut = 0
        if cutting:
            self.cut = min(max(FIRST_CUT, max(biased, default=0) + 2), len(CUTS) - 1)
        self._settled = max(biased, default=-1) < min(self.cut, len(CUTS) - 2)

    @property
    def shares(self) -> Floats:
        return self._shares[self.cut]

    def _biased_stretches(self) -> list[int]:
        """The stretches between cuts whose pooled mean is far from that of all that follows."""
        weights = self._weights.sum(axis=1)
        means = (self._shares * (self._values - self._values[-1].mean())).sum(axis=1)
        variances = (self._shares**2 * self._variances).sum(axis=1)
        # Dropping a stretch moves the mean by chance with this variance. It is estimated with
        # the stretch included, so that one large excursion does not pass for a transient.
        chance = variances[:-1] * (weights[:-1] / weights[1:] - 1)
        return np.nonzero(np.diff(means) ** 2 > HEAD_Z**2 * chance)[0].tolist()

    def judge(self, values: Floats | None = None) -> "Judged":
        """Pool at the chosen cut; `values` replaces the replications' own estimates."""
        values = self._values[self.cut] if values is None else values
        checks = self._checks[:, self.cut]
        parts = [reading.estimates[self.cut] for reading in self._readings]
        count = len(parts)
        shorter = checks[FINE]
        if count >= 3:  # enough degrees of freedom for the longest batches
            shorter = self._variances[self.cut]
            coarse = zip(parts, checks[COARSE].tolist(), checks[COARSE_DOF].tolist(), strict=True)
            parts = [Local(p.value, v, dof, p.n, p.weight) for p, v, dof in coarse]
        pooled = combine(parts, satterthwaite=True)
        shares = self.shares
        value = float(values[0] + (shares * (values - values[0])).sum())
        before = float((shares**2 * shorter).sum())
        within = pooled.variance + max(pooled.variance - before, 0.0) / 2
        between = float((shares * (values - value) ** 2).sum()) / max(count - 1, 1)
        variance = max(within, between / (1 + math.sqrt(2 / max(count - 1, 1))))
        skew = float((shares**3 * checks[THIRD]).sum()) / within / within**0.5 if within else 0.0
        margin = MARGIN + SKEW_MARGIN * skew**2
        return Judged(
            pooled._replace(value=value, variance=variance * margin),
            count,
            effective=float((shares * checks[SPREAD]).sum()) / variance if variance else 0.0,
            skew=abs(skew),
            rise=pooled.variance / before if before else 1.0,
            disagreement=between / within if within else math.inf,
            settled=self._settled,
            shape=self._shape(),
        )

    def _shape(self) -> str:
        shapes = [reading.shape for reading in self._readings]
        return max(sorted(set(shapes), reverse=True), key=shapes.count)


@dataclass(frozen=True)
class Judged:
    """A pooled estimate and the evidence on whether to believe it."""

    pooled: Local
    replications: int
    effective: float  # the number of independent observations that the data are worth
    skew: float  # of the estimate
    rise: float
    disagreement: float  # variance between replications over that within them
    settled: bool
    shape: str

    @property
    def shortest(self) -> float:
        """The fewest observations with which one replication meets its floor."""
        tau = self.pooled.n / self.effective if self.effective else math.inf
        return EFFECTIVE_EACH * max(tau, 1.0)

    def doubt(self, scale: float | None = None) -> Doubt | None:
        """Why not to stop yet. The standard error must be small beside `scale`, if given."""
        if self.shape:
            remedy = "Give the observations themselves"
            return Doubt(f"it looks like a {self.shape}. {remedy}", 4.0, lasting=True)
        if not self.pooled.variance > 0:
            return NOT_VARIED
        floor = self._floor(scale)
        growth = max(floor.growth, 1.5) if floor else 1.5
        long_run = self.pooled.n >= VERDICT_FROM * self.replications
        if self.rise > 2 and self.effective < 40 * self.replications and long_run:
            return Doubt(_UNSETTLED, growth, lasting=True)
        if not self.settled:
            return Doubt(_UNSETTLED, growth, lasting=long_run)
        if self.rise > MAX_RISE:
            slow = "its correlation has not died out within the run's batches"
            return floor or Doubt(slow, 1.2, lasting=long_run)
        if self._disagree():
            return Doubt(_DISAGREE, growth, lasting=long_run)
        return floor

    def _disagree(self) -> bool:
        from scipy import special

        if self.replications == 1 or self.disagreement < 1.5:
            return False
        chance = special.fdtrc(self.replications - 1, self.pooled.dof, self.disagreement)
        return bool(chance < DISAGREEMENT)

    def _floor(self, scale: float | None) -> Doubt | None:
        least = max(EFFECTIVE_TOTAL, EFFECTIVE_EACH * self.replications)
        rare = "it rests on too few large or rare values"
        floors = [
            Doubt(
                f"a safe interval needs data worth {least:,} independent observations",
                least / self.effective if self.effective else 4.0,
            ),
            Doubt(f"a safe interval needs {LEAST_TOTAL} observations", LEAST_TOTAL / self.pooled.n),
            Doubt(rare, self.skew / MAX_SKEW),
        ]
        if scale:
            floors.append(Doubt(rare, EVENTS * self.pooled.variance / scale / scale))
        highest = max(floors, key=lambda floor: floor.growth)
        return highest if highest.growth > 1 else None
