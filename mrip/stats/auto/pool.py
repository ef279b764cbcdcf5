"""In the analyser: choose the cut for all replications, pool them, and look for reasons to wait."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mrip.stats.auto import constants
from mrip.stats.auto.ladder import CUTS, DOFS, OWN, SPREAD, THIRDS, TREND, VARIANCES
from mrip.stats.combine import NOT_VARIED, Doubt, LocalEstimate, Reading
from mrip.stats.statistics.base import Statistic
from mrip.stats.summaries.cells import Floats

UNSETTLED = (
    "no steady state so far: it still drifts or wanders. Check that the model is stable "
    "(a load below 1); if it is, it needs longer replications"
)
_DISAGREE = (
    "the replications settle at different levels, so there is no one steady state. Look for "
    "something drawn once per replication, or for states the model cannot leave"
)
_SURELY_AGREEING_Z = 3.3  # well short of the 3.7 at which DISAGREEMENT_LEVEL is reached
_RETRY = 1.4  # how many times longer to run after a doubt that gives no forecast


class Pool:
    """All replications' readings of one estimate, after the cut that suits them all.

    Its tables are indexed by cut, then by replication.
    """

    def __init__(self, readings: Sequence[Reading], *, cutting: bool, least_cut: int = 0) -> None:
        self._readings = readings
        table = np.array([[local[:5] for local in reading.estimates] for reading in readings])
        self._values, self._variances, _, _, self._weights = table.transpose(2, 1, 0)
        self._checks = np.array([reading.diagnostics for reading in readings]).transpose(2, 1, 0)
        self._shares = self._weights / self._weights.sum(axis=1, keepdims=True)
        self._z = self._segment_z()
        self._transient = _transient_segments(self._z)
        self.cut = 0
        if cutting:
            # One segment that looks clean goes too, for what the test is too weak to see.
            cut = max(self._least_cut(), self._transient + 1, least_cut)
            self.cut = min(cut, len(CUTS) - 1)

    @property
    def shares(self) -> Floats:
        """Each replication's weight in the pool."""
        return self._shares[self.cut]

    @property
    def values(self) -> Floats:
        """Each replication's own estimate."""
        return self._values[self.cut]

    def profiles(self) -> Floats:
        """Each replication's influence on the estimate, part by part, up to a constant."""
        profiles = np.array([reading.profile for reading in self._readings])
        return profiles * self.shares[:, None] * len(profiles)

    def influences(self) -> Floats:
        """By cut, each replication's own estimate less the pooled one at the chosen cut.

        They are linearised, so that their plain average is right whatever their weights.
        """
        pooled = (self._shares * self._values).sum(axis=1, keepdims=True)
        own = (self._values - pooled) * self._shares * len(self._readings)
        return own + (pooled - pooled[self.cut])

    def length(self, cut: int) -> float:
        """The observations that a replication has after this cut, on average."""
        return sum(reading.estimates[cut].n for reading in self._readings) / len(self._readings)

    def judge(self, statistic: Statistic, values: Floats | None = None) -> "Evidence":
        """Pool at the chosen cut; `values` replaces the replications' own estimates."""
        if values is None:
            values = self.values
        checks, shares = self._checks[:, self.cut], self.shares
        count = len(shares)
        value = float(values[0] + (shares * (values - values[0])).sum())
        n = sum(reading.estimates[self.cut].n for reading in self._readings)

        parts = shares**2 * checks[VARIANCES]
        variances = parts.sum(axis=1).tolist()
        size = _batch_size(checks[DOFS])
        shorter, plain = variances[size - 1], variances[size]
        if not (plain > 0 and shorter > 0):
            return Evidence(LocalEstimate(value, 0.0, 1.0, n), count, shape=self._shape())
        longer = variances[min(size + 1, len(variances) - 1)]
        dof = 1 / float(((parts[size] / plain) ** 2 / checks[DOFS][size]).sum())  # Satterthwaite

        within = _lifted(plain, shorter)
        between = float((shares * (values - value) ** 2).sum()) / max(count - 1, 1)
        variance = _with_disagreement(within, between, count) * self.shared_pattern()
        spread = float((shares * checks[SPREAD]).sum())
        third = float((shares**3 * checks[THIRDS][size]).sum())
        trend = abs(float((shares * checks[TREND]).sum())) / math.sqrt(within)
        scale = statistic.scale(value)
        relative_variance = min(variance / scale / scale, 1.0) if scale else 1.0
        return Evidence(
            LocalEstimate(value, variance, dof, n),
            count,
            skew=third / plain / math.sqrt(plain),
            effective=spread / max(variance, *variances[size:]),
            rarity=statistic.least_events * relative_variance,
            rise=max(plain / shorter, longer / plain),
            disagreement=between / within,
            trend=trend,
            settled=self._settled(),
            transient_z=[abs(z) for z in self._z[: self._transient]],
            shape=self._shape(),
        )

    def _segment_z(self) -> list[float]:
        """How far each segment between two cuts lies from all that follows, in standard errors."""
        weights = self._weights.sum(axis=1)
        means = (self._shares * (self._values - self._values[-1].mean())).sum(axis=1)
        variances = (self._shares**2 * self._variances).sum(axis=1)
        # Dropping a segment moves the mean by chance with this variance. It is estimated with
        # the segment included, so that one large excursion does not pass for a transient.
        chance = variances[:-1] * (weights[:-1] / weights[1:] - 1)
        return (np.diff(means) / np.sqrt(np.where(chance > 0, chance, np.inf))).tolist()

    def _least_cut(self) -> int:
        """1/64 of the run; up to 1/8 if many short replications would add up their start's bias."""
        count = self._shares.shape[1]
        shares, checks = self._shares[2], self._checks[:, 2]  # past most of any transient
        spread = float((shares * checks[SPREAD]).sum())
        if not spread:
            return 1
        # This is the correlation time, as a share of one replication.
        memory = float((shares**2 * checks[VARIANCES][-1]).sum()) * count / spread
        wanted = constants.LEAST_CUT * (math.log(count) - 1) * memory
        return int(np.clip(np.searchsorted(CUTS, wanted), 1, 4))

    def _settled(self) -> bool:
        """Whether the cut is past any transient, and short enough to be sure of that."""
        if not self._transient:
            return True
        dropped = 1 - self._weights[self.cut].sum() / self._weights[0].sum()
        return self._transient <= self.cut and dropped < 0.99 * constants.LONGEST_CUT

    def shared_pattern(self) -> float:
        """The factor on the variance for a pattern in time that all replications share.

        Averaging replications divides the variance of noise by their number, but not that of a
        cycle or a drift.
        """
        profiles = [reading.profile for reading in self._readings]
        if len(profiles) < 3 or not all(profiles):
            return 1.0
        table = np.array(profiles)
        kept = table[:, math.ceil(CUTS[self.cut] * table.shape[1]) :] * self.shares[:, None]
        batches = kept[:, 2:] + kept[:, 1:-1] + kept[:, :-2]
        apart = float(batches.var(axis=1).sum())
        together = float(batches.sum(axis=0).var())
        if apart > 0 and together > constants.SHARED_PATTERN * apart:
            return together / apart
        return 1.0

    def _shape(self) -> str:
        shapes = [reading.shape for reading in self._readings]
        return max(sorted(set(shapes), reverse=True), key=shapes.count)


def _transient_segments(z: list[float]) -> int:
    """How many of the leading segments belong to a transient."""
    significant = [segment for segment in range(len(z)) if _is_transient(z, segment)]
    if not significant:
        return 0
    end = significant[-1] + 1
    direction = math.copysign(1, z[end - 1])
    while end < len(z) and z[end] * direction > constants.FADING_Z:
        end += 1
    return end


def _is_transient(z: list[float], segment: int) -> bool:
    """A transient reaches back to the start. Dropping a lone excursion would bias the mean."""
    size = abs(z[segment])
    if size <= constants.TRANSIENT_Z:
        return False
    if segment == 0 or size > 2 * constants.TRANSIENT_Z:
        return True
    return z[segment - 1] * math.copysign(1, z[segment]) > 1


def _batch_size(dofs: Floats) -> int:
    """The longest batches with enough degrees of freedom, or else the shortest with any below."""
    totals = dofs.sum(axis=1)
    enough = [size for size in range(1, len(totals)) if totals[size] >= constants.LEAST_DOF]
    size = max(enough, default=1)
    # In a short series, rounding to whole cells can make two sizes nearly the same.
    distinct = totals[size - 1] > 1.8 * totals[size]
    return size if distinct else max(size, OWN)


def _lifted(plain: float, shorter: float) -> float:
    """Batch means fall short of the variance; their rise from shorter batches says by how much."""
    return max(2 * plain - shorter, constants.MARGIN * plain)


def _with_disagreement(within: float, between: float, count: int) -> float:
    """The variance between replications, where it is larger by more than its own noise."""
    return max(within, between * (count - 1) / (count + 3))


@dataclass(frozen=True)
class Evidence:
    """A pooled estimate, and what says whether to believe it."""

    pooled: LocalEstimate
    replications: int
    skew: float = 0.0  # of the estimate
    effective: float = 0.0  # the number of independent observations that the data are worth
    rarity: float = 0.0  # above 1 if the estimate rests on too few events
    rise: float = 1.0  # of the variance, from one batch size to the next
    disagreement: float = 0.0  # variance between replications over that within them
    trend: float = 0.0  # in standard errors
    settled: bool = True
    transient_z: Sequence[float] = ()  # of each segment of the transient
    shape: str = ""

    @property
    def shortest(self) -> float:
        """The fewest observations with which one replication meets its floor."""
        if not self.effective:
            return math.inf
        return constants.LEAST_EFFECTIVE_EACH * self._floor_factor * max(self._memory, 1.0)

    @property
    def _memory(self) -> float:
        """The correlation time, in observations."""
        return self.pooled.n / self.effective if self.effective else math.inf

    @property
    def _floor_factor(self) -> float:
        share = min(constants.SHORT_MEMORY / self._memory, 1.0)
        return 1 + (constants.SHORT_MEMORY_FACTOR - 1) * share

    def doubt(self, *, counting: bool = True) -> Doubt | None:
        """Why not to stop yet. Without `counting`, what the data are worth is not asked."""
        if self.shape:
            reason = f"it looks like a {self.shape}. Give the observations themselves"
            return Doubt(reason, 4.0, lasting=True)
        if not self.pooled.variance > 0:
            return NOT_VARIED
        floor = self._floor(counting)
        growth = max(floor.growth, _RETRY) if floor else _RETRY
        lasting = self.pooled.n >= constants.LASTING_FROM * self.replications
        if not self.settled or self.trend > constants.TREND_Z or self.rise > constants.MOST_RISE:
            return Doubt(UNSETTLED, growth, lasting=lasting and self._plainly_unsettled())
        if self._disagree():
            return Doubt(_DISAGREE, growth, lasting=lasting)
        return floor

    def _plainly_unsettled(self) -> bool:
        """A healthy run fails the ordinary tests now and then by chance, but not these."""
        return self.trend > 2 * constants.TREND_Z or self.rise > constants.MOST_RISE

    def _disagree(self) -> bool:
        if self.replications == 1:
            return False
        # Wilson and Hilferty's normal score spares most runs the import of SciPy.
        spread = 2 / (9 * (self.replications - 1))
        if self.disagreement ** (1 / 3) < 1 - spread + _SURELY_AGREEING_Z * math.sqrt(spread):
            return False
        from scipy import special

        chance = special.fdtrc(self.replications - 1, self.pooled.dof, self.disagreement)
        return bool(chance < constants.DISAGREEMENT_LEVEL)

    def _floor(self, counting: bool) -> Doubt | None:
        each = constants.LEAST_EFFECTIVE_EACH * self.replications
        least = max(constants.LEAST_EFFECTIVE, each) * self._floor_factor
        # Negative correlation makes data worth more than their number, but no safer.
        worth = min(self.effective, self.pooled.n)
        floors = [
            Doubt(
                f"a safe interval needs data worth {least:,.0f} independent observations",
                least / worth if worth else 4.0,
            ),
            Doubt(
                "a safe interval needs more of its large or rare values",
                max(self.rarity, abs(self.skew) / constants.MOST_SKEW),
            ),
        ]
        highest = max(floors if counting else floors[1:], key=lambda floor: floor.growth)
        return replace(highest, floor=True) if highest.growth > 1 else None
