"""Who leads a selection that is not decided, and how far from the best that may be."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from mrip.analyser.criteria.contest import Contest, spread_of
from mrip.analyser.criteria.differences import difference
from mrip.analyser.criteria.findings import Finding, estimates_of
from mrip.analyser.samples.paired_runs import PairedRuns
from mrip.analyser.samples.system_samples import SystemSamples
from mrip.results.estimate import Estimate
from mrip.stats.auto import constants, differences
from mrip.stats.auto.differences import is_constant, is_unvarying
from mrip.stats.combine import Doubt, Interval
from mrip.stats.selection.gap import Lag, error_of_a_look, gap_of, stretch, understatement
from mrip.stats.selection.sequential import growth_needed
from mrip.stats.statistics.target import Target

LUCK = 0.25  # standard errors of a lead that a forecast discounts, since the leader was picked


class Standings:
    """The systems as they stand after a check. It holds until their samples grow."""

    def __init__(
        self, contest: Contest, samples: SystemSamples, first_sizes: dict[int, int], common: bool
    ) -> None:
        """`first_sizes` are those at each one's first check. With `common`, they share streams."""
        self._contest, self._samples, self._goal = contest, samples, contest.goal
        self._first_sizes, self._common = first_sizes, common
        self._lags: dict[int, dict[int, Lag]] = {}  # by leader

    # Who leads.

    @cached_property
    def favourite(self) -> int | None:
        """The best of those that seem to meet the constraints, or else the nearest to that."""
        systems = [system for system in self._contest.contenders() if self._can_lead(system)]
        if not systems:
            return None
        feasible = [system for system in systems if self._excess(system) <= 0]
        if not feasible:
            return min(systems, key=self._excess)
        return max(feasible, key=self._merit)

    @cached_property
    def leader(self) -> int | None:
        """The favourite, unless only others have been shown to meet the constraints."""
        contest, favourite = self._contest, self.favourite
        if favourite is None or contest.is_feasible(favourite):
            return favourite
        shown = [s for s in contest.contenders() if contest.is_feasible(s) and self._can_lead(s)]
        if not shown:
            return favourite
        return min(shown, key=lambda system: self.lags(favourite)[system].behind)

    def _can_lead(self, system: int) -> bool:
        if system in self._samples.failures or not self._samples[system].size:
            return False
        return not math.isnan(self._contest.estimate(system, self._goal.targets[0]).value)

    def _excess(self, system: int) -> float:
        """Over the limit that it seems to break most, in that constraint's tolerances."""
        excesses = [
            each.excess(self._contest.estimate(system, each.target).value)
            for each in self._contest.in_doubt(system)
        ]
        return max((math.inf if math.isnan(each) else each for each in excesses), default=0.0)

    def _merit(self, system: int) -> tuple[float, float]:
        """Luck with a few runs must not make a leader, and nor must a drift."""
        sample, target = self._samples[system], self._goal.target
        trust = sample.size if self._samples.terminating else sample.doubt is None
        if target is None:
            return trust, -self._excess(system)
        return trust, self._goal.sign * self._contest.estimate(system, target).value

    def estimates(self) -> dict[str, Estimate]:
        return estimates_of(self.findings)

    @cached_property
    def findings(self) -> dict[str, Finding]:
        """The leader's. It was picked for them, so they are as wide as if all had to hold."""
        assert self.leader is not None
        sample = self._samples[self.leader]
        confidence = 1 - (1 - sample.plan.confidence) / self._contest.systems
        return sample.findings(confidence)

    # How far it may be from the best.

    @property
    def gap(self) -> float:
        """Infinite if it has no bound. Rivals that may meet the constraints count."""
        return math.inf if self.leader is None else gap_of(self.lags(self.leader))

    def lags(self, leader: int) -> dict[int, Lag]:
        """By rival. There are none for a parameter, whose better values have all been refused."""
        target = self._goal.target
        if leader not in self._lags:
            rivals = [s for s in range(self._contest.systems) if s != leader and self._is_rival(s)]
            self._lags[leader] = {s: self._lag(s, leader, target) for s in rivals if target}
        return self._lags[leader]

    def lead(self, leader: int, rival: int) -> Interval:
        """By how much the `leader`'s objective is better. Both ends hold, whichever leads."""
        assert self._goal.target
        found = self._difference(rival, leader, self._goal.target)
        below, above = self._reaches(found, rival, leader)
        if self._goal.sign > 0:
            below, above = above, below
        return replace(found, value=-self._goal.sign * found.value).reaching(below, above)

    def _is_rival(self, system: int) -> bool:
        if system in self._samples.failures:
            return False
        verdict = self._contest.dropped.get(system)
        if verdict is None:
            return True
        # One that was beaten though it never settled has no bound, and was plainly worse.
        return verdict.constraint is None and self._samples[system].doubt is None

    def doubt(self) -> tuple[int, Doubt] | None:
        """The gravest about the data behind the gap, with its system."""
        assert self.leader is not None
        target = self._goal.target
        systems = [self.leader, *self.lags(self.leader)]
        doubts = {s: self._doubt_of(s, target) for s in systems if target}
        gravest = differences.gravest(*doubts.values())
        return next(((s, each) for s, each in doubts.items() if each and each is gravest), None)

    def _doubt_of(self, system: int, target: Target) -> Doubt | None:
        found = self._contest.estimate(system, target)
        if is_constant(found) and self._largest_spread:
            return None
        return found.doubt

    def _lag(self, rival: int, leader: int, target: Target) -> Lag:
        found, sign = self._difference(rival, leader, target), self._goal.sign
        below, above = self._reaches(found, rival, leader)
        reach = above if sign > 0 else below
        return Lag(self._samples[rival].size, -sign * found.value, math.sqrt(found.variance), reach)

    def _reaches(self, found: Interval, rival: int, leader: int) -> tuple[float, float]:
        """Of their difference, below and above. Infinite if their data give no bound."""
        assert self._goal.target
        doubts = (self._doubt_of(system, self._goal.target) for system in (rival, leader))
        if math.isnan(found.low + found.high) or any(not each.floor for each in doubts if each):
            return math.inf, math.inf
        least = 0.0
        if is_unvarying(found):  # results too rare to have shown may differ as other results do
            sample = self._samples[rival]
            spread = self._largest_spread * understatement(sample.size, self._contest.error)
            least = sample.unseen_chance() * spread
        return max(found.value - found.low, least), max(found.high - found.value, least)

    def _difference(self, rival: int, leader: int, target: Target) -> Interval:
        """The rival's estimate less the leader's. Each end holds, whichever system leads."""
        own, other = self._samples[rival], self._samples[leader]
        if not (own.size and other.size):
            return Interval()
        rivals, count = self._contest.systems - 1, min(own.size, other.size)
        error = error_of_a_look(
            self._contest.error, own.size / self._first_sizes.get(rival, own.size)
        )
        strict = 1 - 2 * error / rivals
        if not (self._samples.terminating and target.statistic.smooth):
            found = difference(own, other, target, strict, self._common)
            return found.plain or found
        with_output = min(self._plain(system, target).n for system in (rival, leader))
        if 2 * with_output < max(count, 3):  # most pairs lack the output
            one, two = (each.pooled(target, strict) for each in (own, other))
            return differences.of_ends(one.plain or one, two.plain or two, 0.0)
        # On the runs that both have had, so that their common luck cancels.
        one, own_influences = self._first_runs(rival, target, count)
        two, other_influences = self._first_runs(leader, target, count)
        influences = np.array([own_influences, other_influences])
        found = differences.of_runs(one, two, influences, 1 - 2 * error, count_given=False)
        factor = stretch(error, rivals)
        return found.reaching(
            factor * (found.value - found.low), factor * (found.high - found.value)
        )

    def _plain(self, system: int, target: Target) -> Interval:
        found = self._contest.estimate(system, target)
        return found.plain or found

    def _first_runs(self, system: int, target: Target, count: int) -> tuple[Interval, np.ndarray]:
        """Its estimate from so many of its runs, and their influences."""
        sample, found = self._samples[system], self._plain(system, target)
        assert isinstance(sample, PairedRuns)
        influences = sample.influences(target, found)
        shift = float(influences[:count].mean() - influences.mean())
        return replace(found, value=found.value + shift, n=min(found.n, count)), influences[:count]

    @cached_property
    def _largest_spread(self) -> float:
        """Of single results of the objective. With only zeros and ones, an event counts 1."""
        target = self._goal.target
        assert target
        estimates = [self._plain(system, target) for system in self._samples.made]
        spread = max(map(spread_of, estimates))
        if all(each.value in (0, 1) for each in estimates):
            return max(spread, 1.0)
        return spread

    # What it would take to decide.

    def further_data(self) -> int:
        """About how many more runs or observations the contest needs, if the estimates stay."""
        contest, samples, favourite = self._contest, self._samples, self.favourite
        assert favourite is not None
        lags = self.lags(favourite)
        rivals = [system for system in contest.contenders() if system in lags]
        sizes = {system: self._size_to_beat(lags[system]) for system in rivals}
        sizes[favourite] = max([self._size_to_meet(favourite), *sizes.values()])
        least = samples[favourite].plan.floor_or(constants.LEAST_RUNS if samples.terminating else 0)
        more = (max(size, least) - samples[system].size for system, size in sizes.items())
        return math.ceil(sum(max(each, 0) for each in more))

    def _size_to_beat(self, lag: Lag) -> float:
        if not math.isfinite(lag.behind + lag.error):
            return lag.size
        lead = max(lag.behind - LUCK * lag.error, 0.0)
        tolerance, error = self._goal.tolerance, self._contest.pair_error
        return lag.size * growth_needed(lead, lag.error**2, tolerance, error)

    def _size_to_meet(self, system: int) -> float:
        growths, error = [1.0], self._contest.constraint_error
        for constraint in self._contest.in_doubt(system):
            found = self._contest.estimate(system, constraint.target)
            if found.variance > 0:
                lead = abs(found.value - constraint.limit)
                growths.append(growth_needed(lead, found.variance, constraint.tolerance, error))
        return self._samples[system].size * max(growths)
