"""`select`: the best system, to within a tolerance and subject to constraints.

Rounds go on until the contest leaves one system. Fresh runs then give the winner's own estimates,
and the audit samples it and its nearest rivals. Either may withdraw a verdict, and with it the
choice.
"""

import itertools
import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

from mrip.analyser.criteria.contest import Contest
from mrip.analyser.criteria.findings import Finding
from mrip.analyser.criteria.goal import Goal
from mrip.analyser.rule import Check
from mrip.analyser.samples.replications import FIRST_REPLICATIONS, Replications
from mrip.analyser.samples.sample import Sample
from mrip.analyser.warnings import ENDINGS
from mrip.errors import UsageError
from mrip.experiments.rounds import MOST_VALIDATED, NotSettled, Rounds, next_count
from mrip.experiments.systems import Grid, Systems, several_systems, variations_of
from mrip.host.garbage import collector_paused
from mrip.launching.experiment import Context, Design, Experiment, LabelledTable
from mrip.launching.kind import of_either_kind
from mrip.models.model import Model
from mrip.protocol.messages import LEVEL_CURVE
from mrip.results.curve import A_POINT
from mrip.results.selection import Contender, Selection
from mrip.results.text import counted, duration
from mrip.settings.allowed import Allowed
from mrip.settings.options import Options, positive
from mrip.stats.selection.constraints import Constraint
from mrip.stats.statistics.target import Target
from mrip.worker.simulations import Simulations

FIRST_RUNS, FIRST_RUNS_OF_MANY, FEWEST_RUNS = 24, 16, 4  # of each system, in the first round
MANY = 100  # systems; with more, the test is strict enough to need fewer runs at first
STEADY_STEP = 1.25  # one more replication at first
FRESH_RUNS = 64  # at least, for the winner's own estimates
FRESH_SHARE = 1.5  # of the first replications, which only just pass the floors of `auto`
MOST_AUDITED = 15  # rivals of the winner; those that stayed in longest
BUDGETS = ("max_observations", "max_time", "max_sim_time")
MOST_WARNED = 20  # systems whose missing outputs are named; those that stayed in longest


@dataclass
class SelectDesign(Design):
    """The arguments of `select`."""

    name = "select"
    refused = ("replications", "precision", "abs_precision", "joint", "pace")

    systems: Systems | None = None
    vary: Grid | None = None
    minimise: str | None = None
    maximise: str | None = None
    tolerance: float | None = None
    subject_to: str | Sequence[str] = ()
    common_random_numbers: bool = True
    allowed: Allowed | None = None

    def work(self, model: Model, options: Options) -> Simulations:
        systems = self._systems = variations_of(self.systems, self.vary, self.allowed)
        self._goal = goal_of(self, list(systems.values()))
        options = with_estimates(options, self._goal)
        self._names, work = several_systems(
            model, options, systems, None, self.common_random_numbers
        )
        work.plan.caveats += idle_tolerance(self, self._goal)
        return work

    def begin(self, work: Simulations, context: Context) -> Experiment:
        return of_either_kind(lambda each: Selecting(work, self._names, each, self._goal), context)

    def binding(self) -> dict[str, Any]:
        return {"common_random_numbers": self.common_random_numbers}

    def received(self, outcome: Selection) -> Selection:
        if outcome.best is None:
            return outcome
        return replace(outcome, params=dict(self._systems[outcome.best]))


class SelectionSpec(Protocol):
    """What the user asks of `select` or `search`."""

    minimise: str | None
    maximise: str | None
    tolerance: float | None
    subject_to: str | Sequence[str]


def idle_tolerance(design: SelectionSpec, goal: Goal) -> list[str]:
    if goal.target or design.tolerance is None:
        return []
    return [f"tolerance has no effect, since {goal.text} is a parameter, and is known exactly"]


def with_estimates(options: Options, goal: Goal) -> Options:
    extra = options.estimate or []
    named = [extra] if isinstance(extra, str) else extra
    return replace(options, estimate=[*(target.key for target in goal.targets), *named])


def refuse_curves_and_groups(samples: Iterable[Sample], goal: Goal) -> None:
    for sample in itertools.islice(samples, MOST_VALIDATED):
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


def goal_of(design: SelectionSpec, variations: list[Any]) -> Goal:
    objective = design.minimise or design.maximise
    if not isinstance(objective, str) or (design.minimise and design.maximise):
        raise UsageError("say what to minimise or to maximise: an estimate, or a varied parameter")
    texts = [design.subject_to] if isinstance(design.subject_to, str) else design.subject_to
    constraints = list(map(Constraint.parse, texts))
    sign = 1.0 if design.maximise else -1.0
    if not any(objective in variation for variation in variations):
        if design.tolerance is None:
            raise UsageError(
                f"give the tolerance: the smallest difference in {objective} that matters to you"
            )
        tolerance = positive("tolerance", design.tolerance)
        return Goal(objective, sign, Target.parse(objective), [], tolerance, constraints)
    settings = [variation.get(objective) for variation in variations]
    if not all(isinstance(setting, numbers.Real) for setting in settings):
        raise UsageError(f"the parameter {objective} must be a number in every system")
    if not constraints:
        raise UsageError(
            f"{objective} is a parameter, so its best value is known without simulating. Give "
            f"subject_to (--subject-to), or write '{objective}:mean' for an output of that name."
        )
    return Goal(objective, sign, None, settings, 0.0, constraints)


@dataclass(frozen=True, kw_only=True)
class SelectionCheck(Check):
    """A check of the contest. Its findings are the winner's, from fresh runs."""

    decided: bool = False
    winner: int | None = None
    contenders: list[Contender] = field(default_factory=list)
    objection: str = ""  # why the choice before this check no longer holds
    sizes: dict[int, int] = field(default_factory=dict)  # behind the choice and the estimates

    @property
    def open(self) -> list[Finding]:
        return []

    @property
    def settled(self) -> bool:
        return self.decided

    @property
    def is_void(self) -> bool:
        return False


class Selecting(Rounds[SelectionCheck]):
    """The stopping rule, with the contest's choice for its answer."""

    def __init__(self, work: Simulations, names: list[str], context: Context, goal: Goal) -> None:
        super().__init__(work, names, context, goal.targets, SelectionCheck())
        self._goal = goal
        self._contest = Contest(goal, self.sample, len(names), self.plan.confidence, work.common)
        self._spent: dict[int, int] = {}  # on each system, when it was last tested
        self._averages: dict[int, float] = {}
        self._intervals: dict[int, dict[str, list[float]]] = {}
        self._chosen = False  # whether the contest is over, unless further data reopen it
        self._winner: int | None = None
        self._chosen_at = 0  # the winner's size then
        self._fresh: dict[str, Finding] = {}
        self._overturned = ""
        self._checks = 0
        if ending := self._ask_for_more(self._last):
            self._finish(self._last, ending)
        self.go_on()

    def add_system(self, name: str, variation: Mapping[str, Any]) -> int:
        self._contest.systems += 1
        self._chosen, self._winner = False, None
        return super().add_system(name, variation)

    def _make_check(self) -> SelectionCheck:
        contest, self._checks = self._contest, self._checks + 1
        for system in self.failures:
            contest.fail(system)
            if system not in contest.dropped:
                self._spent[system] = self.sample(system).spent
        if len(self.failures) == len(self.names):
            system, error = next(iter(self.failures.items()))
            raise type(error)(f"no system could be estimated. {self.names[system]}: {error}")
        refuse_curves_and_groups(map(self.sample, self.round), self._goal)
        objection = self._reconsider() if self._chosen else ""
        if not self._chosen:
            contest.review(self.round)
            self._test()
        return self._selection_check(objection)

    def _test(self) -> None:
        contest, goal = self._contest, self._goal
        tested = [system for system in contest.contenders() if self.sample(system).size]
        for system in tested:
            self._spent[system] = self.sample(system).spent
            found = {target.key: contest.estimate(system, target) for target in goal.targets}
            self._averages[system] = found[goal.targets[0].key].value
            self._intervals[system] = {key: [e.value, e.low, e.high] for key, e in found.items()}
        if tested:
            contest.test(tested)
        self._winner, self._fresh = contest.winner(), {}
        self._chosen = self._winner is not None or not contest.contenders()
        if self._winner is not None:
            self._chosen_at = self.sample(self._winner).size
            self.sample(self._winner).set_mark()

    def _reconsider(self) -> str:
        """Try the choice on the data that have come since. Gives the reason, if it falls."""
        contest, winner = self._contest, self._winner
        found = contest.review(self.round)
        found = contest.challenge(winner, self.round) or found
        broken = self._broken_by_fresh_runs()
        if found and not broken:
            contest.test([system for system in contest.contenders() if self.sample(system).size])
        still_over = winner is not None or not contest.contenders()
        if not broken and still_over and contest.winner() == winner:
            return ""
        objection = broken or (
            f"{self.names[found[0]]}: {found[1]}" if found else "the winner failed"
        )
        if winner is not None and winner not in self.failures and self._answer is None:
            self._overturned = f"Fresh runs overturned the choice of {self.names[winner]}."
        self._chosen, self._winner = False, None
        return objection

    def _broken_by_fresh_runs(self) -> str:
        self._read_fresh_runs()
        fresh = self._fresh
        for number, constraint in enumerate(self._goal.constraints if fresh else ()):
            if constraint.excess(fresh[constraint.target.key].estimate.value) > 1:
                assert self._winner is not None
                self._contest.withdraw_met(self._winner, number)
                return f"{self.names[self._winner]}: seems to break {constraint.text}"
        return ""

    def _read_fresh_runs(self) -> None:
        """They had no part in the choice, and so are not biased by it."""
        if self._winner is None or self._winner in self.failures:
            self._fresh = {}
        else:
            self._fresh = self.sample(self._winner).findings_since_mark() or self._fresh

    def _selection_check(self, objection: str = "") -> SelectionCheck:
        fresh, winner = self._fresh, self._winner
        # A percentile far in the tail has no interval until there are enough runs.
        waiting = any(
            math.isnan(each.interval.half_width) and each.doubt and not each.doubt.lasting
            for each in fresh.values()
        )
        sizes = {system: spent for system, spent in self._spent.items() if spent}
        if winner is not None:
            sizes[winner] = self.sample(winner).size
            waiting |= self.terminating and sizes[winner] < self._chosen_at + FRESH_RUNS
        nearest = self._nearest(MOST_WARNED)
        confirmed = winner is None or (bool(fresh) and not waiting)
        return SelectionCheck(
            count=self.spent,
            findings=fresh,
            audited=self._chosen and self.is_audited(self._nearest()),
            decided=self._chosen and confirmed,
            winner=winner,
            contenders=list(map(self._contender, range(len(self.names)))),
            objection=objection,
            sizes=sizes,
            warnings=[*self.system_warnings(nearest), *self._unsettled_warnings()],
            notes=self.system_notes(nearest),
        )

    def _nearest(self, most: int = MOST_AUDITED) -> list[int]:
        """The winner, and the rivals that stayed in longest."""
        rivals = [s for s in self._spent if s != self._winner and s not in self.failures]
        settled = [s for s in rivals if not self.sample(s).doubt]
        settled.sort(key=lambda s: (-self._spent[s], -self._goal.sign * self._averages[s]))
        return [*([] if self._winner is None else [self._winner]), *settled[:most]]

    def _unsettled_warnings(self) -> list[str]:
        said = []
        for system in self._contest.dropped:
            doubt = self.sample(system).doubt
            if doubt and system not in self.failures:
                said.append(
                    f"{self.names[system]} was plainly out, though not settled: {doubt.reason}"
                )
        return said

    def _ending(self, check: SelectionCheck) -> str:
        return ""

    def _patience(self, check: SelectionCheck) -> float:
        return math.inf  # each system has its own, and the test is sure to end

    @collector_paused()
    def _ask_for_more(self, check: SelectionCheck) -> str:
        if self._winner is not None:
            return self._ask_for_fresh_runs(self._winner)
        contenders = self._contest.contenders()
        sizes = {system: self.sample(system).size for system in contenders}
        if not self.terminating:
            return self.request({system: STEADY_STEP * size for system, size in sizes.items()})
        first = FIRST_RUNS if len(self.names) <= MANY else FIRST_RUNS_OF_MANY
        count = max(self.plan.options.min_observations or first, FEWEST_RUNS, *sizes.values())
        if min(sizes.values()) == count:
            count = next_count(count)
        return self.request(dict.fromkeys(contenders, count))

    def _ask_for_fresh_runs(self, winner: int) -> str:
        sample = self.sample(winner)
        fresh = max(FRESH_RUNS, self._chosen_at // 2, 2 * (sample.size - self._chosen_at))
        if isinstance(sample, Replications):
            replications, length = sample.shape
            more = max(int(FRESH_SHARE * min(replications, FIRST_REPLICATIONS)), replications // 2)
            return self.request({winner: sample.size + more * length}, keep_length=True)
        return self.request({winner: self._chosen_at + fresh})

    def _ask_for_audit(self, check: SelectionCheck) -> str:
        return self.request(self.audit_sizes(self._nearest(), check))

    def _refutation(self, answer: SelectionCheck, later: SelectionCheck) -> str:
        return later.objection or super()._refutation(answer, later)

    def outcome(self) -> Selection:
        check, goal = self._answer or self._last, self._goal
        winner = None if check.winner in self.failures else check.winner
        contenders = check.contenders or list(map(self._contender, range(len(self.names))))
        return Selection(
            None if winner is None else self.names[winner],
            {} if winner is None else dict(self.work.variations[winner]),
            self._status(check),
            sum(each.observations for each in contenders),
            contenders,
            {key: finding.estimate for key, finding in check.findings.items()},
            goal.objective,
            goal.tolerance,
            [constraint.text for constraint in goal.constraints],
            self.plan.confidence,
            self._warnings(check),
            self.plan.seed,
            terminating=self.terminating,
            model=self.work.model.name,
            elapsed=self.elapsed,
            notes=self._notes(check),
            audit=self.audit,
            seeds=self.seeds(),
        )

    def _status(self, check: SelectionCheck) -> str:
        status = self.status or "running"
        if status in BUDGETS and check.winner is not None:  # only its fresh runs were cut short
            status = "converged"
        if status != "converged":
            return status
        if any(system not in self._contest.dropped for system in self.failures):
            return "incomplete"
        return "infeasible" if check.winner is None else status

    def _warnings(self, check: SelectionCheck) -> list[str]:
        said = [*check.warnings, *self.shared_warnings()]
        for key, finding in check.findings.items():
            if finding.caution:
                said.append(f"{key}, from fresh runs: {finding.caution}")
        if self.status not in BUDGETS:
            return said
        said.remove(ENDINGS[self.status])
        if check.winner is not None:
            return [*said, f"{self.status} left too little for fresh runs to confirm the choice"]
        if self._checks <= 1:
            return [*said, f"the first round alone needs more than {self.status} allows"]
        return [*said, f"{self.status} ran out before the choice was made"]

    def _notes(self, check: SelectionCheck) -> list[str]:
        if not (self.done and check.sizes) or self.error:
            return []
        notes = [*check.notes, *filter(None, [self._overturned]), *self.closing_notes()]
        if self.plan.options.controls:
            notes.append(self._controls_note())
        least_seen = min(check.sizes, key=lambda system: self.sample(system).seen)
        if check.winner is None or self.sample(check.winner).seen == self.sample(least_seen).seen:
            return [*notes, self.sample(least_seen).blind_spot()]
        for label, system in (("The winner", check.winner), ("The least seen system", least_seen)):
            spot = self.sample(system).blind_spot()
            notes.append(f"{label}: {spot[0].lower()}{spot[1:]}")
        return notes

    def _controls_note(self) -> str:
        found = (self._contest.estimate(s, t) for s in self._nearest() for t in self._goal.targets)
        gains = [each.plain.variance / each.variance for each in found if each.plain]
        if not gains:
            return "Controls had no part in the choice: there were too few data, or little to gain."
        return f"Controls divided the variances behind the choice by up to {max(gains):.1f}."

    def _contender(self, system: int) -> Contender:
        verdict = self._contest.dropped.get(system)
        if verdict and verdict.rival is not None:
            outcome = f"{'tied with' if verdict.tied else 'beaten by'} {self.names[verdict.rival]}"
        elif verdict and verdict.constraint is not None:
            outcome = f"breaks {self._goal.constraints[verdict.constraint].text}"
        elif isinstance(self.failures.get(system), NotSettled):
            outcome = "failed" if self.terminating else "no steady state"
        elif system in self.failures:
            outcome = "failed"
        elif self._winner is None:
            outcome = "in contention"
        else:
            outcome = "best" if system == self._winner else "not needed"
        average = self._averages.get(system, math.nan)
        margin = verdict.margin if verdict and not verdict.tied else math.nan
        spent, intervals = self._spent.get(system, 0), self._intervals.get(system, {})
        return Contender(self.names[system], outcome, spent, average, margin, intervals)

    def progress(self) -> tuple[list[str], list[str]]:
        left = len(self.names) - len(self._contest.dropped.keys() | self.failures.keys())
        line = f"{duration(self.elapsed)}, {counted(self.arrived, self.unit)}, "
        line += f"{left:,} of {len(self.names):,} systems left"
        if self._winner is not None:
            line += f"; checking {self.names[self._winner]}"
        return [line], self.shared_warnings()

    def tables(self) -> Iterable[LabelledTable]:
        return self.tables_up_to((self._answer or self._last).sizes)
