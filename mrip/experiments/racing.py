"""The first stage of `search`: batches of new points, and more runs for those that need them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mrip.analyser.criteria.goal import Goal
from mrip.analyser.criteria.selection import FEWEST_RUNS, refuse_curves_and_groups
from mrip.analyser.samples.paired_runs import PairedRuns
from mrip.analyser.samples.replications import LONGEST_PILOT_RUN
from mrip.analyser.samples.system_samples import Sizes
from mrip.errors import MripError, UsageError
from mrip.protocol.status import Status
from mrip.protocol.steps import Exhausted, Halt, Steps
from mrip.results.sweep import point_name
from mrip.sources.rounds import RunRounds, rounds_for
from mrip.sources.system import Context
from mrip.stats.auto.differences import is_constant
from mrip.stats.search.allocation import Allocation
from mrip.stats.search.proposer import Proposer
from mrip.stats.search.ranking import Measure, Ranking, Trial
from mrip.stats.search.space import Point
from mrip.stats.statistics.target import Target
from mrip.worker.simulations import Simulations

BATCH, RANDOM_BATCHES = 10, 2  # points; with their runs, a batch has work for some 100 workers
LAST_ROUNDS = 6  # without new points, to settle the ranks
LATE = 1 / 3  # of the points; a gain of a tolerance within those means that it still improves


@dataclass(frozen=True)
class Effort:
    """How many points a search tries, and how many runs each gets at first."""

    least: int  # points
    most: int  # if it still improves
    first_runs: int | None  # of each, if the user says


class Exploring:
    """It only steers, and so needs no stopping rule. It is `COMPLETE` once it has tried enough."""

    def __init__(
        self, work: Simulations, context: Context, goal: Goal, proposer: Proposer, effort: Effort
    ) -> None:
        # Most points get no second round, so no runs are made ahead.
        self.rounds = rounds_for(work, [], context, goal.targets, runs_ahead=False)
        self.samples = self.rounds.samples
        self.status = Status.RUNNING
        self.error: MripError | None = None
        self._goal, self._proposer, self._effort = goal, proposer, effort
        self.points: list[Point] = []
        self.ranking = Ranking(goal.tolerance, goal.constraints)
        self.trials: dict[int, Trial] = {}  # by point, of those that have every estimate
        self.errors: dict[int, MripError] = {}  # by point
        self.exhausted = False  # whether no allowed point is left
        self._systems: dict[int, int] = {}  # by point; one that the model refuses has none
        self._batch: list[int] = []
        self._allocation = Allocation(self.ranking, self.samples.terminating, effort.first_runs)
        self._last_rounds = LAST_ROUNDS
        self._least_points = effort.least
        self.misled_at = -1  # the count of points when the first runs last proved too few
        self._sizes = self._next_sizes()  # now, so that a model that refuses all shows at once

    def steps(self) -> Steps[None]:
        try:
            try:
                self.status = yield from self._explore()
            except Exhausted as halt:
                self.status = halt.status
            except Halt as halt:
                self._end_early(halt.status)
                self.status = halt.status
        except MripError as error:
            self.error, self.status = error, Status.FAILED

    def _explore(self) -> Steps[Status]:
        while self._sizes:
            yield from self.rounds.grow_to(self._sizes)
            self._learn_from_round()
            self._sizes = self._next_sizes()
        return Status.COMPLETE

    def _end_early(self, status: Status) -> None:
        # An unfinished batch is read as it is, if it is the first or has slow pilot runs.
        if not (self.samples.terminating and self.trials):
            self.rounds.cut_round_short()
            self._take_round()
        if status is Status.MAX_TIME:
            self.samples.validate(final=True)

    @property
    def improving(self) -> bool:
        """Whether its latest points are clearly better than all before them."""
        ranking, late = self.ranking, (1 - LATE) * len(self.points)
        earlier = next((point for point in ranking.order if point < late), None)
        if self.exhausted or earlier is None or ranking.leader is None:
            return False
        then, now = ranking.scores[earlier], ranking.scores[ranking.leader]
        if then.excess > 0:
            return now.excess < then.excess - 1 or now.excess <= 0
        return then.behind > self._goal.tolerance + then.error if self._goal.target else False

    def row(self, point: int) -> dict[str, Any]:
        """Its estimates, from its own data alone."""
        sample = self.samples.made.get(self._systems.get(point, -1))
        known = sample is not None and sample.size and point not in self.errors
        values = {
            t.key: sample.pooled(t).value if sample and known else math.nan
            for t in self._goal.targets
        }
        return {f"{self.samples.unit}s": sample.spent if sample else 0, **values}

    def notes_on(self, point: int) -> list[str]:
        return self.samples[self._systems[point]].notes()

    def _learn_from_round(self) -> None:
        refuse_curves_and_groups(self.samples, self._goal)
        leader = self.ranking.leader
        self._take_round()
        if not (self.trials or self._sparse()) and len(self.points) >= RANDOM_BATCHES * BATCH:
            self._refuse_barren()
        if leader is not None and self._was_misled_by(leader):
            self.misled_at = len(self.points)
            self._least_points = min(len(self.points) + self._effort.least // 2, self._effort.most)
            self._least_points = max(self._least_points, self._effort.least)
            self._last_rounds = LAST_ROUNDS

    def _take_round(self) -> None:
        grown = set(self.samples.round)
        for point, system in self._systems.items():
            if system in self.samples.failures:
                self.errors[point] = self.samples.failures[system]
                self.trials.pop(point, None)
            elif system in grown:
                self._read(point, system)
        self.ranking.update(self.trials)

    def _was_misled_by(self, leader: int) -> bool:
        if leader in self.errors and isinstance(self.rounds, RunRounds):
            # Its neighbours may fail there too.
            return self._allocation.raise_to(self.rounds.aim_of(self._systems[leader]))
        return leader in self.trials and self._allocation.reconsider(self.trials[leader])

    def _sparse(self) -> dict[int, int]:
        """The next sizes of points whose runs have not given every output."""
        unread = self._systems.keys() - self.trials.keys() - self.errors.keys()
        sizes = {point: self.samples[self._systems[point]].size for point in sorted(unread)}
        return self._allocation.for_sparse(sizes)

    def _read(self, point: int, system: int) -> None:
        goal, sample = self._goal, self.samples[system]
        if goal.target:
            objective = self._measure(system, goal.target, -goal.sign)
        else:
            none = np.zeros(sample.size) if self.samples.terminating else None
            objective = Measure(-goal.sign * self.points[point][goal.text], 0.0, none)
        constrained = [self._measure(system, each.target, 1.0) for each in goal.constraints]
        unstable = (
            sample.doubt
            and sample.pilot_summary
            and sample.pilot_summary.length >= LONGEST_PILOT_RUN
        )
        if all(math.isfinite(each.value) for each in (objective, *constrained)) and not unstable:
            self.trials[point] = Trial(sample.size, objective, constrained)
        else:
            self.trials.pop(point, None)

    def _measure(self, system: int, target: Target, sign: float) -> Measure:
        sample = self.samples[system]
        found = sample.pooled(target)
        influences = None
        if isinstance(sample, PairedRuns) and target.statistic.smooth and sample.size > 1:
            found = found.plain or found  # the first runs of two points must be treated alike
            if math.isfinite(found.value):
                influences = sign * np.nan_to_num(sample.influences(target, found))
        return Measure(
            sign * found.value, 0.0 if is_constant(found) else found.variance, influences
        )

    def _refuse_barren(self) -> None:
        if len(self.errors) == len(self.points):
            self.refuse_errors()
        self.samples.validate(final=True)  # a misspelt name shows here

    def refuse_errors(self) -> None:
        point, error = next(iter(self.errors.items()))
        raise type(error)(f"no point could be estimated. {point_name(self.points[point])}: {error}")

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
        more = tried < self._least_points or (tried < self._effort.most and self.improving)
        return more and not self.exhausted

    def _new_systems(self) -> Iterable[int]:
        count = min(BATCH, self._effort.most - len(self.points))
        count = int(min(count, self.rounds.room / FEWEST_RUNS))
        if not count:
            raise Exhausted(Status.MAX_OBSERVATIONS)
        if len(self.points) < RANDOM_BATCHES * BATCH or not self.trials:
            points = self._proposer.at_random(count)
        else:
            ranks = {point: rank for rank, point in enumerate(self.ranking.steering())}
            every = [ranks.get(point, len(self.points)) for point in range(len(self.points))]
            points = self._proposer.propose(count, every)
        self.exhausted, self._last_rounds = len(points) < count, LAST_ROUNDS
        self._batch = list(range(len(self.points), len(self.points) + len(points)))
        self.points += points
        for point in self._batch:
            try:
                self._systems[point] = self.rounds.add_system(
                    point_name(self.points[point]), self.points[point]
                )
            except UsageError as error:
                self.errors[point] = error
        if len(self.errors) == len(self.points) > 0 and not self._systems:
            self.refuse_errors()
        return [self._systems[point] for point in self._batch if point in self._systems]
