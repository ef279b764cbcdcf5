"""Explores a small space: batches of new points, and more runs for those that need them."""

from collections.abc import Iterable

from mrip.analyser.criteria.goal import Goal
from mrip.analyser.criteria.selection import FEWEST_RUNS, refuse_curves_and_groups
from mrip.analyser.samples.system_samples import Sizes
from mrip.experiments.exploring import Explorer, Proposals, SearchSpec
from mrip.protocol.status import Status
from mrip.protocol.steps import Exhausted, Steps
from mrip.results.encoding import plain
from mrip.sources.rounds import RunRounds
from mrip.sources.system import Context
from mrip.stats.search.allocation import Allocation
from mrip.stats.search.proposer import Proposer
from mrip.stats.search.ranking import Ranking
from mrip.stats.search.space import Point
from mrip.worker.simulations import Simulations

POINTS_EACH, POINTS_OF_LIMIT = 30, 90  # for a parameter, and for a constraint
FEWEST_POINTS, MOST_POINTS = 80, 400  # in all
PROLONGED = 2  # times as many, while it still improves
BATCH, RANDOM_BATCHES = 10, 2  # points; with their runs, a batch has work for some 100 workers
LAST_ROUNDS = 6  # without new points, to settle the ranks
LATE = 1 / 3  # of the points; a gain of a tolerance within those means that it still improves
EXPLORING_SHARE = 0.6  # of a budget; its finalists differ by more than their few runs can show


class Racing(Explorer):
    """All its points share their runs, and are ranked together. Optuna proposes them."""

    optimiser = "optuna"

    def __init__(
        self, work: Simulations, context: Context, spec: SearchSpec, proposals: Proposals
    ) -> None:
        super().__init__(work, context, spec, proposals)
        goal = spec.goal
        given = proposals.get("points") or ([spec.start] if spec.start else [])
        self._proposer = Proposer(spec.space, spec.allowed, work.plan.seed, given)
        self._ranking = Ranking(goal.tolerance, goal.constraints)
        least = spec.options.min_observations
        self._allocation = Allocation(self._ranking, self.samples.terminating, least)

        usual = POINTS_EACH * len(spec.space) + POINTS_OF_LIMIT * len(goal.constraints)
        self._usual_points = spec.points or min(max(usual, FEWEST_POINTS), MOST_POINTS)
        self._least_points = self._usual_points
        self._most_points = spec.points or PROLONGED * self._usual_points

        self._batch: list[int] = []
        self._last_rounds = LAST_ROUNDS
        self._exhausted = False  # whether no allowed point is left
        self._misled_at = -1  # the count of points when the first runs last proved too few
        self._sizes = self._next_sizes()  # now, so that a model that refuses all shows at once

    @staticmethod
    def share(goal: Goal) -> float:
        return EXPLORING_SHARE

    @property
    def leader(self) -> Point | None:
        return None if self._ranking.leader is None else self.points[self._ranking.leader]

    def finalists(self) -> list[Point]:
        return [self.points[point] for point in self._ranking.finalists()]

    @property
    def improving(self) -> bool:
        ranking, late, goal = self._ranking, (1 - LATE) * len(self.points), self.spec.goal
        earlier = next((point for point in ranking.order if point < late), None)
        if self._exhausted or earlier is None or ranking.leader is None:
            return False
        then, now = ranking.scores[earlier], ranking.scores[ranking.leader]
        if then.excess > 0:
            return now.excess < then.excess - 1 or now.excess <= 0
        return then.behind > goal.tolerance + then.error if goal.target else False

    @property
    def misled_at_the_end(self) -> bool:
        return self._misled_at == len(self.points) and not self._exhausted

    def plainly_worse(self) -> list[Point]:
        return [self.points[each] for each in self.trials if self._ranking.is_plainly_worse(each)]

    def _explore(self) -> Steps[None]:
        while self._sizes:
            yield from self.rounds.grow_to(self._sizes)
            self._learn_from_round()
            self._sizes = self._next_sizes()

    def _take_unfinished_round(self) -> None:
        self._rank()

    def _rank(self) -> None:
        self._read_round(self._systems)
        self._ranking.update(self.trials)

    def _learn_from_round(self) -> None:
        refuse_curves_and_groups(self.samples, self.spec.goal)
        leader, failures = self._ranking.leader, len(self.errors)
        self._rank()
        if len(self.errors) > failures:  # others take their ranks, and may fail too
            self._last_rounds = LAST_ROUNDS
        if len(self.points) >= RANDOM_BATCHES * BATCH and not self._sparse():
            self._refuse_if_barren()
        if leader is not None and self._was_misled_by(leader):
            self._misled_at = len(self.points)
            more = min(len(self.points) + self._usual_points // 2, self._most_points)
            self._least_points = max(more, self._usual_points)
            self._last_rounds = LAST_ROUNDS

    def _was_misled_by(self, leader: int) -> bool:
        if leader in self.errors and isinstance(self.rounds, RunRounds):
            return self._allocation.screen(self.rounds.aim_of(self._systems[leader]))
        return leader in self.trials and self._allocation.reconsider(self.trials[leader])

    def _sparse(self) -> dict[int, int]:
        """The next sizes of points whose runs have not given every output."""
        sizes = {each: self.samples[self._systems[each]].size for each in self.without_estimate()}
        return self._allocation.for_sparse(sizes)

    def _next_sizes(self) -> Sizes:
        """Of new points, and of those that need more runs. Empty at the end."""
        while True:
            ending = not self._wants_points()
            further = self._allocation.further(self.trials, ending) | self._sparse()
            sizes: Sizes = {self._systems[point]: size for point, size in further.items()}
            if ending:
                self._last_rounds -= 1
                if self._last_rounds < 0 or not sizes:
                    return {}
            elif self.samples.terminating:
                if self.trials or not sizes:  # with nothing to go by, new points would be blind
                    self._allocation.note_batch(self._batch)
                    sizes |= dict.fromkeys(self._new_systems(), self._allocation.first_runs)
            elif sizes and self._batch:
                self._batch = []  # so that new points have the next turn
            else:  # new replications begin with pilot runs, which have a round to themselves
                sizes = dict.fromkeys(self._new_systems(), 0)
            if sizes:  # or else the model refused all the new points
                return sizes

    def _wants_points(self) -> bool:
        tried = len(self.points)
        more = tried < self._least_points or (tried < self._most_points and self.improving)
        return more and not self._exhausted

    def _new_systems(self) -> Iterable[int]:
        count = min(BATCH, self._most_points - len(self.points))
        count = int(min(count, self.rounds.room / FEWEST_RUNS))
        if not count:
            raise Exhausted(Status.MAX_OBSERVATIONS)
        if len(self.points) < RANDOM_BATCHES * BATCH or not self.trials:
            points = self._proposer.at_random(count)
        else:
            ranks = {point: rank for rank, point in enumerate(self._ranking.steering())}
            every = [ranks.get(point, len(self.points)) for point in range(len(self.points))]
            points = self._proposer.propose(count, every)
        self._exhausted, self._last_rounds = len(points) < count, LAST_ROUNDS
        self._batch = self._add(points)
        if len(self.points) > len(self.proposals.get("points", ())):
            self.proposals["points"] = plain(self.points)
        return [self._systems[point] for point in self._batch if point in self._systems]
