"""The first stage of `search`. It tries points on streams of its own, and only steers."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mrip.analyser.criteria.goal import Goal
from mrip.analyser.samples.paired_runs import PairedRuns
from mrip.analyser.samples.replications import LONGEST_PILOT_RUN
from mrip.errors import MripError, UsageError
from mrip.protocol.status import Status
from mrip.protocol.steps import Exhausted, Halt, Steps
from mrip.results.point import point_name
from mrip.settings.allowed import Rule
from mrip.settings.options import Options
from mrip.sources.rounds import rounds_for
from mrip.sources.system import Context
from mrip.stats.auto.differences import is_constant
from mrip.stats.search.ranking import Measure, Trial
from mrip.stats.search.space import Point, Space
from mrip.stats.statistics.target import Target
from mrip.stats.summaries.cells import Floats
from mrip.worker.simulations import Simulations

Proposals = dict[str, Any]  # what an optimiser has proposed, as JSON, by an explorer's own labels


@dataclass(frozen=True)
class SearchSpec:
    """The arguments of a search, once they have been checked."""

    space: Space
    allowed: Rule
    goal: Goal
    start: Point | None
    points: int | None  # how many to try, if the user says
    options: Options  # of the whole search


class Explorer:
    """Keeps the points tried, by number, and what their data say. A subclass chooses them.

    It needs no stopping rule, and is `COMPLETE` once it has tried enough.
    """

    optimiser: str  # the package that proposes its points

    def __init__(
        self, work: Simulations, context: Context, spec: SearchSpec, proposals: Proposals
    ) -> None:
        """Saved `proposals` are used again, whichever version of the optimiser made them."""
        # Most points get no second round, so no runs are made ahead.
        self.rounds = rounds_for(work, [], context, spec.goal.targets, runs_ahead=False)
        self.samples = self.rounds.samples
        self.spec, self.proposals = spec, proposals
        self.status = Status.RUNNING
        self.error: MripError | None = None
        self.points: list[Point] = []
        self.spent_before: list[int] = []  # by point
        self.trials: dict[int, Trial] = {}  # by point, of those that have every estimate
        self.errors: dict[int, MripError] = {}  # by point
        self._systems: dict[int, int] = {}  # by point; one that the model refuses has none

    @staticmethod
    def share(goal: Goal) -> float:
        """Of a budget. The rest is for the final."""
        raise NotImplementedError

    def _explore(self) -> Steps[None]:
        raise NotImplementedError

    def _take_unfinished_round(self) -> None:
        raise NotImplementedError

    @property
    def leader(self) -> Point | None:
        """The most promising point so far."""
        raise NotImplementedError

    def finalists(self) -> list[Point]:
        """The most promising first. They need not have been tried."""
        raise NotImplementedError

    @property
    def improving(self) -> bool:
        """Whether it still gained a tolerance when it had tried all the points that it may."""
        raise NotImplementedError

    @property
    def misled_at_the_end(self) -> bool:
        """Whether its points proved to have too few runs, when it was too late to try more."""
        return False

    def missed_a_tail(self, influences: Floats | None) -> bool:
        """Whether these many runs of one point vary far more than its own few mostly did."""
        return False

    def plainly_worse(self) -> list[Point]:
        """Those that it has shown to be worse than the leader."""
        return []

    def steps(self) -> Steps[None]:
        try:
            try:
                yield from self._explore()
                self.status = Status.COMPLETE
            except Exhausted as halt:
                self._refuse_if_barren()
                self.status = halt.status
            except Halt as halt:
                self._end_early(halt.status)
                self.status = halt.status
        except MripError as error:
            self.error, self.status = error, Status.FAILED

    def _end_early(self, status: Status) -> None:
        # An unfinished round is read as it is, if it is the first or has slow pilot runs.
        if not (self.samples.terminating and self.trials):
            self.rounds.cut_round_short()
            self._take_unfinished_round()
        if status is Status.MAX_TIME:
            self.samples.validate(final=True)

    # Points.

    def _add(self, points: Iterable[Point], streams: int = 1) -> list[int]:
        """Gives their numbers. Points with the same `streams` share their random numbers."""
        first, spent = len(self.points), self.samples.spent
        for point in points:
            number = len(self.points)
            self.points.append(point)
            self.spent_before.append(spent)
            try:
                self._systems[number] = self.rounds.add_system(point_name(point), point, streams)
            except UsageError as error:
                self.errors[number] = error
        if self.errors and not self._systems:
            self._refuse_errors()
        return list(range(first, len(self.points)))

    def number_of(self, point: Point) -> int:
        """That of its latest trial. One that has had none is listed now."""
        for number in reversed(range(len(self.points))):
            if self.points[number] == point:
                return number
        self.points.append(point)
        self.spent_before.append(self.samples.spent)
        return len(self.points) - 1

    def figures(self, point: int) -> dict[str, Any]:
        """Its size and its estimates, from its own data alone."""
        sample = self.samples.made.get(self._systems.get(point, -1))
        known = sample is not None and sample.size and point not in self.errors
        values = {
            target.key: sample.pooled(target).value if sample and known else math.nan
            for target in self.spec.goal.targets
        }
        return {f"{self.samples.unit}s": sample.spent if sample else 0, **values}

    def _with_estimates(self, points: Iterable[int]) -> list[int]:
        """Those of these points that have every estimate, in their order."""
        return [point for point in points if point in self.trials]

    def without_estimate(self) -> list[int]:
        """The points whose data lack an output or a steady state."""
        unread = self._systems.keys() - self.trials.keys() - self.errors.keys()
        return [point for point in sorted(unread) if self.samples[self._systems[point]].size]

    def notes(self) -> list[str]:
        """On the data of the latest point that has an estimate."""
        return self.samples[self._systems[max(self.trials)]].notes() if self.trials else []

    # Their data.

    def _read_round(self, points: Iterable[int]) -> None:
        """Of these points, those that have grown or failed."""
        grown = set(self.samples.round)
        for point in points:
            system = self._systems.get(point)
            if system in self.samples.failures:
                self.errors[point] = self.samples.failures[system]
                self.trials.pop(point, None)
            elif system in grown:
                self._read(point, system)

    def _read(self, point: int, system: int) -> None:
        goal, sample = self.spec.goal, self.samples[system]
        if goal.target:
            objective = self._measure(system, goal.target, -goal.sign)
        else:
            none = np.zeros(sample.size) if self.samples.terminating else None
            objective = Measure(-goal.sign * self.points[point][goal.text], 0.0, none)
        constrained = [self._measure(system, each.target, 1.0) for each in goal.constraints]
        pilot = sample.pilot_summary
        unstable = sample.doubt and pilot and pilot.length >= LONGEST_PILOT_RUN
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
        variance = 0.0 if is_constant(found) else found.variance
        return Measure(sign * found.value, variance, influences)

    def _refuse_if_barren(self) -> None:
        """Raise the cause, if no point has an estimate and the data show why."""
        if self.trials or not self.points:
            return
        if len(self.errors) == len(self.points):
            self._refuse_errors()
        self.samples.validate(final=True)  # a misspelt name shows here

    def _refuse_errors(self) -> None:
        point, error = next(iter(self.errors.items()))
        raise type(error)(f"no point could be estimated. {point_name(self.points[point])}: {error}")
