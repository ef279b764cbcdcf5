"""The verdicts of a selection: which systems break a constraint, and which are beaten.

Its rules:

1. A verdict needs the lead that Kim and Nelson's test asks for.
2. Where `run` would doubt an estimate, the lead must also be plain: beyond chance at a far
   stricter level, and beyond what results that have not shown yet could change.
3. Only a system that meets all constraints can beat another.
4. A verdict keeps the estimates that it rests on. It is withdrawn if later data refute one of
   them, by the tests of the audit.
"""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np

from mrip.analyser.criteria.differences import difference
from mrip.analyser.criteria.goal import Goal
from mrip.analyser.samples.paired_runs import PairedRuns
from mrip.analyser.samples.replications import Replications
from mrip.stats.auto import constants
from mrip.stats.auto.audit import cut_share_between, refutation
from mrip.stats.auto.differences import is_constant, is_unvarying
from mrip.stats.combine import Interval, t_quantile
from mrip.stats.controls.verdict import surer
from mrip.stats.selection.constraints import Constraint
from mrip.stats.selection.sequential import lead_needed
from mrip.stats.statistics.target import Target
from mrip.stats.summaries.cells import Floats

MOST_LEADERS = 32  # that every system is tested against; a table of all pairs would not fit
# A lead is plain if unseen results, so many times the range so far, could not undo it. Each
# further system makes caution dearer, so they share this; two get nearly the ten of `run`.
UNSEEN_SIZE_IN_ALL, LEAST_UNSEEN_SIZE = 16.0, 1.0
TIE_STRICTNESS = 5  # a tied percentile's interval shuts at once, at any of many checks
CONTRADICTION = 1 / 2  # of the tolerance; a verdict that later data miss by more is tested again

Contestant = PairedRuns | Replications
Grounds = tuple[tuple[int, Target, Interval], ...]  # systems, and their estimates at the time


@dataclass(frozen=True)
class Verdict:
    """That a system is beaten, or breaks or meets a constraint, with the estimates behind it."""

    grounds: Grounds
    rival: int | None = None  # that beat it
    constraint: int | None = None  # that it meets or breaks
    tied: bool = False  # it lost only for coming second
    margin: float = math.nan  # by which it lost, or passed the limit


class Contest:
    """Call `review` and then `test` with the systems whose samples have grown."""

    def __init__(
        self,
        goal: Goal,
        sample: Callable[[int], Contestant],
        systems: int,
        confidence: float,
        common: bool,
    ) -> None:
        self.goal, self._sample, self._common = goal, sample, common
        self.systems = systems
        self._confidence = confidence
        self.dropped: dict[int, Verdict] = {}
        self._met: dict[tuple[int, int], Verdict] = {}  # by system and constraint
        self._failed: set[int] = set()
        self._tested: list[int] = []
        self._event_sizes: dict[Target, tuple[float, bool]] = {}  # for the present test

    # The chance of a wrong choice is shared between the two kinds of test, then among systems.

    @property
    def error(self) -> float:
        return (1 - self._confidence) / (2 if self.goal.target and self.goal.constraints else 1)

    @property
    def pair_error(self) -> float:
        return self.error / (self.systems - 1)

    @property
    def constraint_error(self) -> float:
        return self.error / (self.systems * max(len(self.goal.constraints), 1))

    @property
    def _level(self) -> float:
        """The confidence at which estimates are read."""
        return 1 - 2 * self.constraint_error / TIE_STRICTNESS

    def estimate(self, system: int, target: Target) -> Interval:
        return surer(self._sample(system).pooled(target, self._level))

    # The standing.

    def contenders(self) -> list[int]:
        """Those to sample. Where the objective is a parameter, its best value comes first."""
        left = [s for s in range(self.systems) if s not in self.dropped and s not in self._failed]
        if self.goal.target or not left:
            return left
        best = max(self.goal.sign * self.goal.settings[system] for system in left)
        return [system for system in left if self.goal.sign * self.goal.settings[system] == best]

    def winner(self) -> int | None:
        contenders = self.contenders()
        if self.goal.target and len(contenders) > 1:
            return None
        return next(filter(self.is_feasible, contenders), None)

    def is_feasible(self, system: int) -> bool:
        return not self.in_doubt(system)

    def in_doubt(self, system: int) -> list[Constraint]:
        """The constraints that it has not been shown to meet."""
        numbered = enumerate(self.goal.constraints)
        return [each for number, each in numbered if (system, number) not in self._met]

    # Giving verdicts.

    def test(self, systems: list[int], with_objective: bool = True) -> None:
        self._tested, self._event_sizes = systems, {}
        for number in range(len(self.goal.constraints)):
            for system in systems:
                if (system, number) not in self._met and system not in self.dropped:
                    self._test_constraint(system, number)
        if self.goal.target and with_objective:
            self._test_objective(self.goal.target, [s for s in systems if s not in self.dropped])

    def _test_constraint(self, system: int, number: int) -> None:
        constraint = self.goal.constraints[number]
        found = self.estimate(system, constraint.target)
        breaks = constraint.excess(found.value) > 0
        side = constraint.sign if breaks else -constraint.sign
        allowance = self._allowance(
            system, constraint.target, side, against=breaks, meeting=not breaks
        )
        lead = abs(found.value - constraint.limit)
        if self._decides(lead, found, side, allowance, constraint.tolerance, self.constraint_error):
            verdict = Verdict(((system, constraint.target, found),), constraint=number, margin=lead)
            if breaks:
                self.dropped[system] = verdict
            else:
                self._met[system, number] = verdict

    def _test_objective(self, target: Target, systems: list[int]) -> None:
        sign = self.goal.sign
        values = {system: sign * self.estimate(system, target).value for system in systems}
        # Of equals, the first wins.
        ranked = sorted((s for s in systems if not math.isnan(values[s])), key=lambda s: -values[s])
        as_loser = {s: self._allowance(s, target, -sign, against=True) for s in ranked}
        leaders = [place for place, s in enumerate(ranked) if self.is_feasible(s)][:MOST_LEADERS]
        influences = self._influences(ranked, target)
        for place in leaders:
            leader = ranked[place]
            as_leader = self._allowance(leader, target, sign, against=False)
            places = [p for p in range(place + 1, len(ranked)) if ranked[p] not in self.dropped]
            # A quick variance, which is never too large, spares most pairs the full test.
            runs = influences.shape[1]
            variances = (influences[places] - influences[place]).var(axis=1) / runs
            dof = runs - 1 if runs > 1 else math.inf
            for loser, variance in zip(
                (ranked[p] for p in places), variances.tolist(), strict=True
            ):
                allowance = max(as_leader, as_loser[loser])
                least = lead_needed(variance, dof, self.goal.tolerance, self.pair_error, allowance)
                if values[leader] - values[loser] >= least:
                    self._test_pair(leader, loser, target, allowance)

    def _influences(self, systems: list[int], target: Target) -> Floats:
        """A row for each system; a single column of zeros where its runs cannot give that."""
        rows = []
        for system in systems:
            sample = self._sample(system)
            if not (isinstance(sample, PairedRuns) and target.statistic.smooth):
                return np.zeros((len(systems), 1))
            rows.append(sample.influences(target, self.estimate(system, target)))
        if len(set(map(len, rows))) != 1:
            return np.zeros((len(systems), 1))
        return np.array(rows)

    def _test_pair(self, leader: int, loser: int, target: Target, allowance: float) -> None:
        first, second = self._sample(leader), self._sample(loser)
        found = surer(difference(first, second, target, self._level, self._common))
        allowance = allowance or self._allowance_of_difference(found, first)
        sign, tolerance = self.goal.sign, self.goal.tolerance
        if self._decides(sign * found.value, found, sign, allowance, tolerance, self.pair_error):
            grounds = tuple((s, target, self.estimate(s, target)) for s in (leader, loser))
            self.dropped[loser] = Verdict(
                grounds, rival=leader, tied=found.value == 0, margin=sign * found.value
            )

    def _decides(
        self,
        lead: float,
        found: Interval,
        side: float,
        allowance: float,
        tolerance: float,
        error: float,
    ) -> bool:
        """Whether `found` lies far enough to this `side`. Its other end gives its error."""
        reach = found.value - found.low if side > 0 else found.high - found.value
        if is_constant(found):
            reach = 0.0
        dof = found.dof if found.dof > 0 else math.inf
        # The test allows for its many checks by itself, and needs no margin for them.
        variance = (reach / t_quantile(self._level, dof)) ** 2 / constants.MARGIN
        return lead >= lead_needed(variance, dof, tolerance, error, allowance)

    # How far an estimate may be off, beyond its interval.

    @property
    def _unseen_size(self) -> float:
        return max(UNSEEN_SIZE_IN_ALL / self.systems, LEAST_UNSEEN_SIZE)

    def _allowance(
        self, system: int, target: Target, side: float, against: bool, meeting: bool = False
    ) -> float:
        """0 for an estimate that `run` would trust, and infinite if nothing may rest on it.

        The verdict needs it to lie to this `side`, and may go `against` the system, or have it
        `meeting` a constraint.
        """
        sample, found = self._sample(system), self.estimate(system, target)
        doubt = found.doubt
        if is_constant(found):
            return self._allowance_of_constant(sample, target, meeting)
        if doubt is None or sample.plan.waives(doubt):
            return 0.0
        if math.isnan(found.half_width):
            return math.inf
        if doubt.floor:
            size = constants.UNSEEN_SIZE if meeting else self._unseen_size
        elif against and _plainly_leaving(found, side):
            size = LEAST_UNSEEN_SIZE
        else:
            return math.inf
        return max(size * sample.unseen_shift(target, found), math.ulp(0))  # above 0: be plain

    def _allowance_of_constant(self, sample: Contestant, target: Target, meeting: bool) -> float:
        """It may be a price, or an event that has yet to happen. The other systems tell which."""
        if target not in self._event_sizes:
            self._event_sizes[target] = self._event_size(target)
        size, anything_varies = self._event_sizes[target]
        if not anything_varies and sample.size < sample.plan.floor_or(constants.UNVARIED_RUNS):
            return math.inf
        if meeting and not size:  # the winner's fresh runs will show if it is no price
            return 0.0
        if sample.size < sample.plan.floor_or(constants.LEAST_RUNS):
            return math.inf
        return size * sample.unseen_chance()

    def _event_size(self, target: Target) -> tuple[float, bool]:
        """How large an unseen event is taken to be, and whether the model is random at all."""
        tested = [self.estimate(system, target) for system in self._tested]
        size = max(map(spread_of, tested))
        if {found.value for found in tested if is_constant(found)} <= {0, 1}:
            size = max(size, 1.0)
        return size, any(self._sample(system).varies for system in self._tested)

    def _allowance_of_difference(self, found: Interval, sample: Contestant) -> float:
        """For a doubt of its own, as about pairs that seldom differ."""
        doubt = found.doubt
        if doubt is None or sample.plan.waives(doubt):
            return 0.0
        if not doubt.floor:
            return math.inf
        if found.bound == math.inf:
            return self._unseen_size * found.half_width
        beyond = found.bound - found.half_width
        return beyond * self._unseen_size / constants.UNSEEN_SIZE if is_unvarying(found) else beyond

    # Withdrawing verdicts. Each gives the reason, or "".

    def fail(self, system: int) -> None:
        """It may have been no rival at all."""
        if system not in self._failed:
            self._failed.add(system)
            self._free_those_beaten_by(system)

    def review(self, systems: Collection[int]) -> tuple[int, str] | None:
        """Withdraw what these systems' data now refute. Gives one of them, with the reason."""
        found: dict[int, str] = {}  # by the identity of an estimate, which many verdicts share

        def refuted(verdict: Verdict) -> tuple[int, str] | None:
            for system, target, then in verdict.grounds:
                if system in systems and id(then) not in found:
                    now = self.estimate(system, target)
                    reason = refutation(_closed(then), now, cut_share_between(then, now), False)
                    found[id(then)] = reason and f"{target.key} {reason}"
                if found.get(id(then)):
                    return system, found[id(then)]
            return None

        objection = None
        for (system, number), verdict in list(self._met.items()):
            if reason := refuted(verdict):
                objection = reason
                self.withdraw_met(system, number)
        for system, verdict in list(self.dropped.items()):
            if reason := refuted(verdict):
                objection = reason
                del self.dropped[system]
        return objection

    def challenge(self, winner: int | None, systems: Collection[int]) -> tuple[int, str] | None:
        """Withdraw the verdicts that these systems' estimates now contradict."""
        objection = None
        for system in systems:
            verdict = self.dropped.get(system)
            if system == winner:
                for number in range(len(self.goal.constraints)):
                    if self._excess(system, number) > CONTRADICTION:
                        objection = system, f"seems to break {self.goal.constraints[number].text}"
                        self.withdraw_met(system, number)
            elif verdict and (reason := self._contradiction(system, verdict, winner)):
                objection = system, reason
                del self.dropped[system]
        return objection

    def _contradiction(self, system: int, verdict: Verdict, winner: int | None) -> str:
        if verdict.constraint is not None:
            met = self._excess(system, verdict.constraint) < -CONTRADICTION
            return f"seems to meet {self.goal.constraints[verdict.constraint].text}" if met else ""
        target = self.goal.target
        if (
            winner is None
            or not target
            or not self._sample(system).pairs_with(self._sample(winner))
        ):
            return ""
        lead = self.estimate(system, target).value - self.estimate(winner, target).value
        ahead = self.goal.sign * lead > CONTRADICTION * self.goal.tolerance
        return "seems better than the winner" if ahead else ""

    def _excess(self, system: int, number: int) -> float:
        constraint = self.goal.constraints[number]
        return constraint.excess(self.estimate(system, constraint.target).value)

    def withdraw_all(self, system: int) -> None:
        self.dropped.pop(system, None)
        self._met = {key: verdict for key, verdict in self._met.items() if key[0] != system}
        self._free_those_beaten_by(system)

    def withdraw_met(self, system: int, number: int) -> None:
        self._met.pop((system, number), None)
        self._free_those_beaten_by(system)

    def _free_those_beaten_by(self, rival: int) -> None:
        self.dropped = {s: verdict for s, verdict in self.dropped.items() if verdict.rival != rival}


def _closed(found: Interval) -> Interval:
    """A constant has no interval, and is refuted by any other value."""
    return found.reaching(0.0, 0.0) if is_constant(found) else found


def spread_of(found: Interval) -> float:
    """The standard deviation of one result."""
    return math.sqrt(found.n * found.variance) if found.variance > 0 else 0.0


def _plainly_leaving(found: Interval, side: float) -> bool:
    """Whether a system that has had long to settle is not on its way back from this side."""
    if found.pool is None or found.pool.length(0) < constants.LASTING_FROM:
        return False
    _, _, third, last = np.array_split(found.pool.profiles().mean(axis=0), 4)
    return bool(side * found.slope * (last.mean() - third.mean()) >= 0)
