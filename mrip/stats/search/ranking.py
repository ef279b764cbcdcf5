"""Ranks points that have had different numbers of common runs, and says which need more.

Each is set against the *leader*, on the runs that both have had. So a point with a few lucky runs
gains nothing by them. Nothing here is a guarantee: it only steers the search.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from mrip.stats.selection.constraints import Constraint
from mrip.stats.summaries.cells import Floats

DOUBT = 2.0  # standard errors, within which a point may yet be the better, or meet a constraint
FINE = 0.5  # of a tolerance; a smaller error is not worth more runs
FINALISTS = 8  # more would seldom hold a better one, and each makes the choice dearer
ANCHORS = 6  # points with the most runs, which show how lucky the common first runs were
# The very best are much alike, and share the luck of their runs. Later ranks lie further afield.
FINAL_RANKS = (0, 1, 2, 3, 6, 12)
NEAREST_BEYOND = 3  # points that go there however far beyond they seem
BEYOND_EVERY = 2  # feasible points, after which one from beyond the limit steers too
SAFE = (1, 2, 4)  # tolerances inside the limits; the best point at each is a finalist too
RUNGS = 6  # levels of the objective beyond the leader's, each with a finalist

Figure = tuple[float, float]  # a value, and its standard error


@dataclass(frozen=True)
class Measure:
    """One estimate at one point."""

    value: float
    variance: float
    influences: Floats | None = None  # of its runs, if they pair


@dataclass(frozen=True)
class Trial:
    """What the data of one point say of the objective and the constraints."""

    size: int
    objective: Measure  # signed so that less is better
    constrained: Sequence[Measure]


@dataclass(frozen=True)
class Score:
    """How far a point is behind the leader and beyond the limits, with standard errors."""

    behind: float  # the leader
    error: float  # of that
    excesses: Sequence[float]  # over each constraint's limit, in its tolerances
    excess_errors: Sequence[float]

    @property
    def excess(self) -> float:
        return max(self.excesses, default=-math.inf)

    @property
    def likely_feasible(self) -> bool:
        pairs = zip(self.excesses, self.excess_errors, strict=True)
        return all(excess + error <= 0 for excess, error in pairs)

    @property
    def key(self) -> tuple[float, float]:
        return max(self.excess, 0.0), self.behind


class Ranking:
    """Call `update` after each round; it then gives the order, the close calls and finalists."""

    def __init__(self, tolerance: float, constraints: Sequence[Constraint]) -> None:
        self._tolerance, self._constraints = tolerance, constraints
        self.tolerances = [tolerance, *(each.tolerance for each in constraints)]
        self.leader: int | None = None
        self.scores: dict[int, Score] = {}
        self.order: list[int] = []  # the best first

    def update(self, trials: Mapping[int, Trial]) -> None:
        """A point takes the lead only once it has had as many runs as the leader."""
        if self.leader not in trials:
            self.leader = max(trials, key=lambda point: trials[point].size, default=None)
        if self.leader is None:
            self.scores, self.order = {}, []
            return
        self._score(trials, trials[self.leader])
        paired = trials[self.leader].objective.influences is not None
        least = trials[self.leader].size if paired else 0
        self.leader = next(point for point in self.order if trials[point].size >= least)
        self._score(trials, trials[self.leader])

    def _score(self, trials: Mapping[int, Trial], leader: Trial) -> None:
        largest = sorted(trials, key=lambda point: (trials[point].size, point))[-ANCHORS:]
        anchors = [leader, *(trials[point] for point in largest)]
        gaps = [difference(each.objective, leader.objective) for each in anchors]
        self.scores = {}
        for point, trial in trials.items():
            larger = [place for place, each in enumerate(anchors) if each.size > trial.size]
            excesses, errors = [], []
            for number, rule in enumerate(self._constraints):
                own = trial.constrained[number]
                measures = [anchors[place].constrained[number] for place in larger]
                known = [(each, _level(each)) for each in measures]
                value, error = _by_anchors(own, _level(own), known)
                excesses.append(rule.excess(value))
                errors.append(error / rule.tolerance)
            behind, error = 0.0, 0.0
            if trial is not leader:
                direct = difference(trial.objective, leader.objective)
                known = [(anchors[place].objective, gaps[place]) for place in larger]
                behind, error = _by_anchors(trial.objective, direct, known)
            self.scores[point] = Score(behind, error, excesses, errors)
        self.order = sorted(self.scores, key=lambda point: self.scores[point].key)

    def steering(self) -> list[int]:
        """The order for proposals. The best of a constrained space lies on its edge, so among the
        best come points from beyond it: those that beat the leader and break the least."""
        feasible = [point for point in self.order if self.scores[point].excess <= 0]
        places = {point: place for place, point in enumerate(feasible)}
        places |= {point: BEYOND_EVERY * (place + 1) for place, point in enumerate(self._beyond())}
        return sorted(self.order, key=lambda point: places.get(point, math.inf))

    def hopeful(self) -> list[int]:
        """The points that may yet be the best; the likeliest first."""
        return sorted((p for p in self.order if self._doubt(p) < DOUBT), key=self._doubt)

    def _doubt(self, point: int) -> float:
        """By how many standard errors it is behind, or breaks a constraint."""
        assert self.leader is not None
        score = self.scores[point]
        pairs = list(zip(score.excesses, score.excess_errors, strict=True))
        if self.scores[self.leader].excess <= 0:
            pairs.append((score.behind, score.error))
        return max(_in_errors(gap, error) for gap, error in pairs)

    def noise(self, point: int) -> float:
        """Its largest error that matters, in tolerances."""
        score = self.scores[point]
        pairs = zip(score.excesses, score.excess_errors, strict=True)
        errors = [error for excess, error in pairs if abs(excess) < DOUBT * error]
        if self._tolerance and abs(score.behind) < DOUBT * score.error:
            errors.append(score.error / self._tolerance)
        return max(errors, default=0.0)

    def wanting_runs(self) -> list[int]:
        """Those that look better than the leader, and those whose errors hide whether they are."""
        assert self.leader is not None
        ahead = self.order[: self.order.index(self.leader)]
        clear = [point for point in ahead if self._is_ahead(point)]
        return list(dict.fromkeys([*clear, *(p for p in self.hopeful() if self.noise(p) > FINE)]))

    def challenger(self) -> int | None:
        """The best point that is likely to beat the leader, even allowing for its errors."""
        for point in self.order:
            score = self.scores[point]
            if score.likely_feasible and score.behind + score.error < -FINE * self._tolerance:
                return point
        return None

    def _is_ahead(self, point: int) -> bool:
        assert self.leader is not None
        gain = -self.scores[point].behind
        return self.scores[self.leader].excess > 0 or gain > FINE * self._tolerance

    @property
    def limit_is_vague(self) -> bool:
        """Whether the leader's error blurs a limit that binds. It shifts that for all points."""
        if self.leader is None:
            return False
        better = [score for score in self.scores.values() if score.behind < 0]
        return any(
            error > FINE and any(0 < score.excesses[number] < DOUBT * error for score in better)
            for number, error in enumerate(self.scores[self.leader].excess_errors)
        )

    def finalists(self) -> list[int]:
        """The best, some that noise may have wronged, and some on each side of the limits."""
        if self.leader is None:
            return []
        wronged = [point for point in self.hopeful() if self.noise(point) > FINE]
        ranked = [self.order[rank] for rank in FINAL_RANKS if rank < len(self.order)]
        kept = [self.leader, *ranked, *wronged]
        kept = list(dict.fromkeys([*kept, *self.order]))[:FINALISTS]
        if self._constraints:
            for margin in SAFE:
                kept += [point for point in self.order if self.scores[point].excess <= -margin][:1]
            kept += [*self._ladder(), *self._beyond()[:NEAREST_BEYOND]]
        return list(dict.fromkeys(kept))

    def _ladder(self) -> list[int]:
        """The safest point at each level of the objective, from the leader's to past the best.

        The best of many seem more feasible than they are. The final finds where the limit lies.
        """
        reach = self._tolerance - self.scores[self.order[0]].behind
        ladder = []
        for rung in range(1, RUNGS + 1):
            better = [p for p in self.order if self.scores[p].behind <= -reach * rung / RUNGS]
            ladder += sorted(better, key=lambda point: self.scores[point].excess)[:1]
        return ladder

    def _beyond(self) -> list[int]:
        """Those that beat a feasible leader, but seem to break a constraint; the least first."""
        if self.leader is None or self.scores[self.leader].excess > 0:
            return []
        scores = {p: s for p, s in self.scores.items() if s.excess > 0 and s.behind < 0}
        return sorted(scores, key=lambda point: (scores[point].excess, -scores[point].behind))

    def is_plainly_worse(self, point: int) -> bool:
        score = self.scores[point]
        return score.excess > 0 or score.behind > self._tolerance + DOUBT * score.error


def difference(own: Measure, other: Measure) -> Figure:
    """Their difference, and its standard error."""
    value, variance = own.value - other.value, own.variance + other.variance
    if own.influences is not None and other.influences is not None:
        runs = min(len(own.influences), len(other.influences))
        paired = own.influences[:runs] - other.influences[:runs]
        value, variance = value + float(paired.mean()), float(paired.var(ddof=1)) / runs
    return value, math.sqrt(variance) if variance >= 0 else math.inf


def _level(own: Measure) -> Figure:
    return own.value, math.sqrt(own.variance) if own.variance >= 0 else math.inf


def _by_anchors(own: Measure, direct: Figure, anchors: Sequence[tuple[Measure, Figure]]) -> Figure:
    """The `direct` figure, or an anchor's plus the step from there, if that is more precise."""
    value, error = direct
    for anchor, (known, known_error) in anchors if own.influences is not None else ():
        step, step_error = difference(own, anchor)
        if (by_anchor := math.hypot(step_error, known_error)) < error:
            value, error = known + step, by_anchor
    return value, error


def _in_errors(gap: float, error: float) -> float:
    if error:
        return gap / error
    return math.copysign(math.inf, gap) if gap else 0.0
