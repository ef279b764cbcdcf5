"""The criterion of `select`: one system is left, and fresh runs bear it out.

Rounds go on until the contest leaves one system. Fresh runs then give the winner's own estimates,
and the audit samples it and its nearest rivals. Either may withdraw a verdict, and with it the
choice.

Under a budget without a tolerance, or one too small for the first round, the runs go to *narrow*
the gap between the leader and the best. The contest has its say once that gap has closed.
"""

import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from mrip.analyser.criteria.contest import Contest, Verdict
from mrip.analyser.criteria.criterion import Check, Criterion, refuted_estimate
from mrip.analyser.criteria.findings import Finding
from mrip.analyser.criteria.goal import Goal
from mrip.analyser.criteria.stakes import Stake, stakes_of
from mrip.analyser.criteria.standings import Standings
from mrip.analyser.samples.replications import FIRST_REPLICATIONS, Replications
from mrip.analyser.samples.system_samples import (
    LEAST_STEP,
    MOST_VALIDATED,
    NotSettled,
    SameLength,
    Sizes,
    SystemSamples,
    next_count,
)
from mrip.errors import UsageError
from mrip.protocol.messages import LEVEL_CURVE
from mrip.results.curve import A_POINT
from mrip.results.selection_data import Contender
from mrip.settings.plan import Plan
from mrip.stats.selection.gap import share_out

FIRST_RUNS, FIRST_RUNS_OF_MANY, FEWEST_RUNS = 24, 16, 4  # of each system, in the first round
MANY = 100  # systems; with more, the test is strict enough to need fewer runs at first
FIRST_SHARE = 1 / 3  # of a budget, for the first round of narrowing; the rest follows the data
NARROWING_STEP = 1 / 4  # of the runs so far; shorter rounds gain little, and idle more
STEADY_STEP = 1.25  # one more replication at first
FRESH_RUNS = 64  # at least, for the winner's own estimates
START_RUNS = 64  # up to which a search's start keeps up with the leader, for their difference
FRESH_SHARE = 1.5  # of the first replications, which only just pass the floors of `auto`
MOST_AUDITED = 15  # rivals of the winner; those that stayed in longest
RUNS_PER_PROBED = 120  # for each system that is probed, so that probes take about a tenth
MOST_WARNED = 20  # systems whose missing outputs are named; those that stayed in longest


@dataclass(frozen=True, kw_only=True)
class SelectionCheck(Check):
    """A check of the contest. It has no findings, since no estimate need be precise."""

    decided: bool = False
    winner: int | None = None
    fresh: dict[str, Finding] = field(default_factory=dict)  # the winner's, from its fresh runs
    contenders: list[Contender] = field(default_factory=list)
    objection: str = ""  # why the choice before this check no longer holds
    sizes: dict[int, int] = field(default_factory=dict)  # behind the choice and the estimates

    @property
    def settled(self) -> bool:
        return self.decided

    @property
    def has_choice(self) -> bool:
        return self.winner is not None


class SelectionCriterion(Criterion[SelectionCheck, Sizes]):
    """Samples the contenders, and then the winner. Each check tests, or tries the choice again."""

    blank = SelectionCheck()

    def __init__(
        self,
        plan: Plan,
        samples: SystemSamples,
        goal: Goal,
        common: bool,
        variations: Sequence[Mapping[str, Any]],
    ) -> None:
        """With `common`, the systems share their random numbers."""
        self.unit = samples.unit
        self._plan, self._samples, self._goal = plan, samples, goal
        systems = len(samples.names)
        self.contest = Contest(goal, samples.__getitem__, systems, plan.confidence, common)
        self._first_sizes: dict[int, int] = {}  # of each system, when it was first tested
        self._common, self._variations = common, variations
        self._standings: Standings | None = None
        self._first_runs = self._usual_first_runs()
        self.winner: int | None = None
        self.overturned = ""  # a note, if fresh runs have overturned a choice
        self._spent: dict[int, int] = {}  # on each system, when it was last tested
        self._averages: dict[int, float] = {}
        self._intervals: dict[int, dict[str, list[float]]] = {}
        self._chosen = False  # whether the contest is over, unless further data reopen it
        self._chosen_at = 0  # the winner's size then
        self._fresh: dict[str, Finding] = {}
        self._auditing = False
        self._of_dropped: dict[int, tuple[Verdict, Contender]] = {}  # each stands with its verdict

    # Sizes.

    def first_sizes(self) -> Sizes:
        if self._is_narrowing:
            return dict.fromkeys(self.contest.contenders(), self._first_narrowing_runs())
        return self.next_sizes(self.blank)

    def next_sizes(self, check: SelectionCheck) -> Sizes:
        self._auditing = False
        if self.winner is not None:
            return self._fresh_sizes(self.winner)
        sizes = {system: self._samples[system].size for system in self.contest.contenders()}
        if not self._samples.terminating:
            return {system: STEADY_STEP * size for system, size in sizes.items()}
        if self._is_narrowing and (narrowing := self._narrowing_sizes()):
            return narrowing
        count = max(self._first_runs, *sizes.values())
        if min(sizes.values()) == count:
            count = next_count(count)
        return dict.fromkeys(sizes, count)

    def _usual_first_runs(self) -> int:
        first = FIRST_RUNS if len(self._samples.names) <= MANY else FIRST_RUNS_OF_MANY
        return max(self._plan.floor_or(first), FEWEST_RUNS)

    @property
    def _budget(self) -> float:
        return self._plan.options.max_observations or math.inf

    @property
    def _is_narrowing(self) -> bool:
        if not (self._goal.target and self._samples.terminating):
            return False
        is_too_small = self._budget < self._first_runs * len(self._samples.names)
        return is_too_small or not self._goal.tolerance

    def _first_narrowing_runs(self) -> int:
        """Of each system. What a budget of time allows is not known, so they are few."""
        budget, systems = self._budget, len(self._samples.names)
        share = FEWEST_RUNS if budget == math.inf else FIRST_SHARE * budget / systems
        usual = min(max(int(share), FEWEST_RUNS), self._first_runs)
        return int(min(self._plan.floor_or(usual), budget / systems))

    def _narrowing_sizes(self) -> Sizes:
        """Empty if there is no gap to narrow."""
        samples, standings = self._samples, self.standings
        favourite = standings.favourite
        if favourite is None or standings.gap <= self._goal.tolerance:
            return {}
        dropped = self.contest.dropped
        lags = {s: lag for s, lag in standings.lags(favourite).items() if s not in dropped}
        runs = min(max(NARROWING_STEP * samples.spent, LEAST_STEP), self._budget - samples.spent)
        sizes = share_out(favourite, samples[favourite].size, lags, int(runs))
        if (start := self._goal.start) in lags:
            wanted = min(sizes.get(favourite, samples[favourite].size), START_RUNS)
            if wanted > max(sizes.get(start, 0), samples[start].size):
                sizes[start] = wanted
        return dict(sizes)

    @property
    def standings(self) -> Standings:
        """After the latest check."""
        if self._standings is None:
            self._standings = Standings(
                self.contest, self._samples, self._first_sizes, self._common
            )
        return self._standings

    def _fresh_sizes(self, winner: int) -> Sizes:
        sample = self._samples[winner]
        if isinstance(sample, Replications):
            replications, length = sample.shape
            more = max(int(FRESH_SHARE * min(replications, FIRST_REPLICATIONS)), replications // 2)
            least = self._chosen_at + self._least_fresh(winner)
            return SameLength({winner: max(sample.size + more * length, least)})
        fresh = max(self._chosen_at // 2, 2 * (sample.size - self._chosen_at))
        return {winner: self._chosen_at + max(fresh, self._least_fresh(winner))}

    def _least_fresh(self, winner: int) -> float:
        """The fresh data must meet its rare events too."""
        return max(FRESH_RUNS if self._samples.terminating else 0, self._samples[winner].least_size)

    def audit_sizes(self, check: SelectionCheck, reach: float, is_first: bool) -> Sizes:
        self._auditing = True
        return self._samples.audit_sizes(self.nearest(), check.count, reach, is_first)

    # Checks.

    def refutation(self, answer: SelectionCheck, later: SelectionCheck) -> str:
        return later.objection or refuted_estimate(answer.fresh, later.fresh, later.audited)

    def stakes(self, check: SelectionCheck) -> list[Stake]:
        """The leader's estimates, and its lead over as many near rivals as can be afforded."""
        samples, target = self._samples, self._goal.target
        leader = check.winner if check.winner is not None else self.standings.leader
        if leader is None:
            return []
        stakes = stakes_of(samples[leader].findings(), samples[leader])
        most = max(check.count // RUNS_PER_PROBED, 2) - 1 if samples.terminating else 1
        rivals = [system for system in self.nearest() if system != leader]
        if (start := self._goal.start) in rivals:
            rivals.insert(0, rivals.pop(rivals.index(start)))
        for rival in rivals[:most] if target else ():
            stakes += self._stakes_against(leader, rival)
        return stakes

    def _stakes_against(self, leader: int, rival: int) -> list[Stake]:
        """The choice is wrong only if the rival gains the whole lead and the tolerance."""
        assert self._goal.target
        key, sign = self._goal.target.key, self._goal.sign
        own, leaders = self._samples[rival], self._samples[leader]
        lag = self.standings.lags(leader).get(rival)
        if lag is None or key not in own.findings():
            return []
        leeway = max(lag.behind, 0.0) + (self._goal.tolerance or lag.error)
        alone = stakes_of({key: own.findings()[key]}, own)
        paired = [replace(each, samples=(own, leaders), variance=lag.error**2) for each in alone]
        return [replace(each, leeway=leeway, side=sign) for each in alone + paired if leeway > 0]

    def reopen(self, systems: Collection[int]) -> None:
        for system in systems:
            self.contest.withdraw_all(system)
        self._chosen, self.winner = False, None

    def validate(self, final: bool) -> None:
        if final:  # each round has had the rest
            self._samples.validate(final)

    def check(self) -> SelectionCheck:
        samples, contest = self._samples, self.contest
        self._standings = None
        for system in samples.failures:
            contest.fail(system)
            if system not in contest.dropped:
                self._spent[system] = samples[system].spent
        if len(samples.failures) == len(samples.names):
            system, error = next(iter(samples.failures.items()))
            raise type(error)(f"no system could be estimated. {samples.names[system]}: {error}")
        refuse_curves_and_groups(samples, self._goal)
        objection = self._reconsider() if self._chosen else ""
        if not self._chosen:
            contest.review(samples.round)
            self._test()
        return self._selection_check(objection)

    def _test(self) -> None:
        contest, goal = self.contest, self._goal
        tested = self._sampled_contenders()
        for system in tested:
            self._first_sizes.setdefault(system, self._samples[system].size)
            self._spent[system] = self._samples[system].spent
            found = {target.key: contest.estimate(system, target) for target in goal.targets}
            self._averages[system] = found[goal.targets[0].key].value
            self._intervals[system] = {key: [e.value, e.low, e.high] for key, e in found.items()}
        self._give_verdicts(tested)
        self.winner, self._fresh = contest.winner(), {}
        self._chosen = self._is_over()
        if self.winner is not None:
            self._chosen_at = self._samples[self.winner].size
            self._samples[self.winner].set_mark()

    def _give_verdicts(self, systems: list[int]) -> None:
        """None rests on less than a whole first round, which may hide what decides it."""
        samples = self._samples
        least = self._first_runs if samples.terminating else 0
        ready = [system for system in systems if samples[system].size >= least]
        if samples.cut_short or not ready:
            return
        all_pair_up = len({samples[system].size for system in systems}) == 1
        self.contest.test(ready, with_objective=all_pair_up or not self._is_narrowing)

    def _reconsider(self) -> str:
        """Try the choice on the data that have come since. Gives the reason, if it falls."""
        contest, samples, winner = self.contest, self._samples, self.winner
        refuted = contest.review(samples.round)
        withdrawn = contest.challenge(winner, samples.round) or refuted
        objection = self._broken_by_fresh_runs()
        if not objection:
            if withdrawn:
                self._give_verdicts(self._sampled_contenders())
            if self._is_over() and contest.winner() == winner:
                return ""
            objection = "the winner failed"
            if withdrawn:
                system, reason = withdrawn
                objection = f"{samples.names[system]}: {reason}"
        if winner is not None and winner not in samples.failures and not self._auditing:
            self.overturned = f"Fresh runs overturned the choice of {samples.names[winner]}."
        self._chosen, self.winner = False, None
        return objection

    def _sampled_contenders(self) -> list[int]:
        return [system for system in self.contest.contenders() if self._samples[system].size]

    def _is_over(self) -> bool:
        """Whether the contest has a winner, or has shown that there is none."""
        return self.contest.winner() is not None or not self.contest.contenders()

    def _broken_by_fresh_runs(self) -> str:
        self._read_fresh_runs()
        fresh = self._fresh
        for number, constraint in enumerate(self._goal.constraints if fresh else ()):
            if constraint.excess(fresh[constraint.target.key].estimate.value) > 1:
                assert self.winner is not None
                self.contest.withdraw_met(self.winner, number)
                return f"{self._samples.names[self.winner]}: seems to break {constraint.text}"
        return ""

    def _read_fresh_runs(self) -> None:
        """They had no part in the choice, and so are not biased by it."""
        if self.winner is None or self.winner in self._samples.failures:
            self._fresh = {}
        else:
            self._fresh = self._samples[self.winner].findings_since_mark() or self._fresh

    def _selection_check(self, objection: str = "") -> SelectionCheck:
        fresh, winner = self._fresh, self.winner
        # A percentile far in the tail has no interval until there are enough runs.
        waiting = any(
            math.isnan(each.interval.half_width) and each.doubt and not each.doubt.lasting
            for each in fresh.values()
        )
        sizes = {system: spent for system, spent in self._spent.items() if spent}
        if winner is not None:
            sizes[winner] = self._samples[winner].size
            waiting |= sizes[winner] < self._chosen_at + self._least_fresh(winner)
        nearest = self.nearest(MOST_WARNED)
        confirmed = winner is None or (bool(fresh) and not waiting)
        return SelectionCheck(
            count=self._samples.spent,
            fresh=fresh,
            audited=self._chosen and self._samples.are_audited(self.nearest()),
            decided=self._chosen and confirmed,
            winner=winner,
            contenders=self.contenders(),
            objection=objection,
            sizes=sizes,
            warnings=[*self._samples.warnings(nearest), *self._unsettled_warnings()],
            notes=self._samples.notes(nearest),
        )

    def nearest(self, most: int = MOST_AUDITED) -> list[int]:
        """The winner, and the rivals that stayed in longest."""
        samples, sign = self._samples, self._goal.sign
        rivals = [s for s in self._spent if s != self.winner and s not in samples.failures]
        rivals.sort(key=lambda s: (-self._spent[s], -sign * self._averages[s]))
        settled = (system for system in rivals if not samples[system].doubt)
        winners = [] if self.winner is None else [self.winner]
        return [*winners, *itertools.islice(settled, most)]

    def _unsettled_warnings(self) -> list[str]:
        samples = self._samples
        if samples.terminating:  # runs have no length that could be too short
            return []
        said = []
        for system in self.contest.dropped:
            name, doubt = samples.names[system], samples[system].doubt
            if doubt and system not in samples.failures:
                said.append(f"{name} was plainly out, though not settled: {doubt.reason}")
        return said

    def contenders(self) -> list[Contender]:
        """What has become of each system so far."""
        return list(map(self._contender, range(len(self._samples.names))))

    def _contender(self, system: int) -> Contender:
        verdict = self.contest.dropped.get(system)
        if verdict is None:
            return self._describe(system, None)
        if system not in self._of_dropped or self._of_dropped[system][0] is not verdict:
            self._of_dropped[system] = verdict, self._describe(system, verdict)
        return self._of_dropped[system][1]

    def _describe(self, system: int, verdict: Verdict | None) -> Contender:
        return Contender(
            self._samples.names[system],
            self._outcome_of(system),
            self._spent.get(system, 0),
            self._averages.get(system, math.nan),
            verdict.margin if verdict and not verdict.tied else math.nan,
            self._intervals.get(system, {}),
            dict(self._variations[system]),
        )

    def _outcome_of(self, system: int) -> str:
        samples, verdict = self._samples, self.contest.dropped.get(system)
        if verdict and verdict.rival is not None:
            return f"{'tied with' if verdict.tied else 'beaten by'} {samples.names[verdict.rival]}"
        if verdict and verdict.constraint is not None:
            return f"breaks {self._goal.constraints[verdict.constraint].text}"
        if isinstance(samples.failures.get(system), NotSettled):
            return "failed" if samples.terminating else "no steady state"
        if system in samples.failures:
            return "failed"
        if self.winner is None:
            return "in contention"
        return "best" if system == self.winner else "not needed"


def refuse_curves_and_groups(samples: SystemSamples, goal: Goal) -> None:
    """A choice rests on single numbers."""
    for system in samples.round[:MOST_VALIDATED]:
        sample = samples[system]
        for finding in sample.findings().values():
            output = finding.target.output
            if finding.curve and not output.endswith(LEVEL_CURVE):
                raise UsageError(f"{output} is a curve, and select needs numbers; {A_POINT}")
            for target in goal.targets:
                is_member = target.of_member(output) and not finding.curve
                if is_member and target.key not in sample.findings():
                    raise UsageError(
                        f"{target.output} is a group; name one of it, such as {output!r}"
                    )
