"""`select`: the best system, to within a tolerance and subject to constraints.

In each round, a system is dropped if it breaks a constraint, or if one that is known to meet them
all has beaten it. Where the objective is a parameter, its values are tried from the best on, and
the first system to meet the constraints wins. Fresh runs then give the winner's own estimates.
"""

import itertools
import math
import numbers
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mrip.analyser.samples import FIRST_REPLICATIONS, NoSteadyState
from mrip.errors import ModelError, UsageError
from mrip.experiments.rounds import Rounds
from mrip.experiments.systems import Grid, Systems, several_systems, variations_of
from mrip.launching.experiment import Context, Design, Experiment, LabelledTable
from mrip.launching.kind import of_either_kind
from mrip.models.model import Model
from mrip.results.estimate import Estimate
from mrip.results.selection import Contender, Selection
from mrip.results.text import counted, duration
from mrip.settings.options import Options, positive
from mrip.stats.auto import constants
from mrip.stats.selection.constraints import Constraint
from mrip.stats.selection.sequential import beaten, constraint_verdicts
from mrip.stats.statistics.probability import Probability
from mrip.stats.statistics.target import Target
from mrip.stats.summaries.cells import Floats
from mrip.worker.simulations import Simulations

# Runs of each system in the first round. With many, the test is strict enough to need fewer.
FIRST_RUNS, FIRST_RUNS_OF_MANY, MANY = 24, 16, 100
LEAST_STEP, STEP_SHARE = 8, 1 / 8  # shorter steps would leave workers waiting for tasks
FRESH_RUNS = 64  # at least, for the winner's own estimates
PATIENCE = 4096  # units, after which a system that still has no estimate is given up


@dataclass
class SelectDesign(Design):
    name = "select"
    refused = ("replications", "precision", "abs_precision", "joint", "pace")

    systems: Systems | None = None
    vary: Grid | None = None
    minimise: str | None = None
    maximise: str | None = None
    tolerance: float | None = None
    subject_to: str | Sequence[str] = ()
    common_random_numbers: bool = True

    def work(self, model: Model, options: Options) -> Simulations:
        objective = self.minimise or self.maximise
        if not isinstance(objective, str) or (self.minimise and self.maximise):
            raise UsageError(
                "say what to minimise or to maximise: an estimate, or a varied parameter"
            )
        texts = [self.subject_to] if isinstance(self.subject_to, str) else self.subject_to
        constraints = list(map(Constraint.parse, texts))
        systems = variations_of(self.systems, self.vary)
        self._systems = systems
        self._goal = _goal(objective, self, list(systems.values()), constraints)
        extra = options.estimate or []
        wanted = [t.key for t in self._goal.targets] + (
            [extra] if isinstance(extra, str) else extra
        )
        options = replace(options, estimate=wanted)
        self._names, work = several_systems(
            model, options, systems, None, self.common_random_numbers
        )
        return work

    def begin(self, work: Simulations, context: Context) -> Experiment:
        return of_either_kind(lambda each: Selecting(work, self._names, each, self._goal), context)

    def binding(self) -> dict[str, Any]:
        return {"common_random_numbers": self.common_random_numbers}

    def received(self, outcome: Selection) -> Selection:
        if outcome.best is None:
            return outcome
        return replace(outcome, params=dict(self._systems[outcome.best]))


@dataclass(frozen=True)
class Goal:
    text: str
    sign: float  # 1 to maximise, and −1 to minimise
    target: Target | None  # None if the objective is a parameter
    settings: list[float]  # that parameter's value in each system
    tolerance: float
    constraints: list[Constraint]

    @property
    def targets(self) -> list[Target]:
        own = [self.target] if self.target else []
        return own + [constraint.target for constraint in self.constraints]


def _goal(
    objective: str, design: SelectDesign, variations: list[Any], constraints: list[Constraint]
) -> Goal:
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


class Selecting(Rounds):
    def __init__(self, work: Simulations, names: list[str], context: Context, goal: Goal) -> None:
        super().__init__(work, names, context)
        self._goal = goal
        # The chance of a wrong choice is shared between the two kinds of test, then among systems.
        error = (1 - self.plan.confidence) / (2 if goal.target and goal.constraints else 1)
        self._pair_error = error / (len(names) - 1)
        self._constraint_error = error / (len(names) * max(len(goal.constraints), 1))
        self.start()

    def begin(self) -> None:
        goal, systems = self._goal, range(len(self.names))
        self._dropped: dict[int, str] = {}  # with the reason
        self._met: dict[int, set[int]] = {}  # the constraints that each is known to meet
        self._counts: dict[int, int] = {}  # the units of each at its last look
        self._spent: dict[int, int] = {}
        self._means: dict[int, float] = {}
        self._winner: int | None = None
        self._fresh: dict[str, Estimate] = {}
        self._waiting = [list(systems)]
        if goal.target is None:
            ordered = sorted(systems, key=lambda system: -goal.sign * goal.settings[system])
            self._waiting = [
                list(g) for _, g in itertools.groupby(ordered, goal.settings.__getitem__)
            ]
        self._start_group()

    def needed_precisions(self) -> dict[str, float]:
        goal = self._goal
        needs = {target.key: math.inf for target in self.plan.named}
        needs |= {constraint.target.key: constraint.tolerance for constraint in goal.constraints}
        return needs | ({goal.target.key: goal.tolerance} if goal.target else {})

    def count_ahead(self) -> int:
        if self._winner is not None:
            return self.count
        return self.count + max(LEAST_STEP, int(STEP_SHARE * self.count))

    def still_sampled(self, system: int) -> bool:
        return system not in self._dropped and super().still_sampled(system)

    def stop(self, status: str) -> None:
        """Once the winner is known, only its fresh estimate can be cut short."""
        super().stop("converged" if self._winner is not None and status == "max_time" else status)

    def decide(self) -> None:
        if self._winner is not None:
            return self._finish()
        if self.active:
            self._look()
        alive = [system for system in self.active if self.still_sampled(system)]
        feasible = list(filter(self._feasible, alive))
        if feasible and (self._goal.target is None or len(alive) == 1):
            self._crown(feasible[0])
        elif alive:
            self._continue(alive, self.count_ahead())
        else:
            self._start_group()

    def outcome(self) -> Selection:
        goal, winner, status = self._goal, self._winner, self.status or "running"
        if winner in self.failures:  # in its fresh runs
            winner = None
        broken = [s for s, error in self.failures.items() if not isinstance(error, NoSteadyState)]
        if broken and status in ("converged", "infeasible"):
            status = "incomplete"
        direction = "maximise" if goal.sign > 0 else "minimise"
        return Selection(
            None if winner is None else self.names[winner],
            {} if winner is None else dict(self.work.variations[winner]),
            status,
            sum(self._spent.values()),
            list(map(self._contender, range(len(self.names)))),
            self._fresh,
            f"{direction} {goal.text}",
            goal.tolerance,
            [constraint.text for constraint in goal.constraints],
            self.plan.confidence,
            self.shared_warnings(),
            self.plan.seed,
            terminating=self.terminating,
            model=self.work.model.name,
            elapsed=self.elapsed,
        )

    def progress(self) -> tuple[list[str], list[str]]:
        spent = counted(sum(self._spent.values()), "run" if self.terminating else "observation")
        left = len(self.names) - len(self._dropped) - len(self.failures)
        line = f"{duration(self.elapsed)}, {spent}, {left:,} of {len(self.names):,} systems left"
        if self._winner is not None:
            line += f"; estimating {self.names[self._winner]} afresh"
        return [line], self.shared_warnings()

    def tables(self) -> Iterable[LabelledTable]:
        fresh = {} if self._winner is None or not self._fresh else {self._winner: self.count}
        return self.tables_up_to(self._counts | fresh)

    def _start_group(self) -> None:
        if self._waiting:
            first = FIRST_RUNS if len(self.names) <= MANY else FIRST_RUNS_OF_MANY
            if self.terminating:
                first = max(self.plan.options.min_observations or first, 4)
            self._continue(self._waiting.pop(0), first if self.terminating else FIRST_REPLICATIONS)
        elif len(self.failures) == len(self.names):
            system, error = next(iter(self.failures.items()))
            self.fail(type(error)(f"no system could be estimated. {self.names[system]}: {error}"))
        elif self._goal.target and self._restore_beaten():
            self._start_group()
        else:
            self.status = "infeasible"

    def _restore_beaten(self) -> bool:
        """All that were left have failed, so those that they had beaten get another chance."""
        restored = [system for system, why in self._dropped.items() if why.startswith("beaten")]
        for system in restored:
            del self._dropped[system]
        self._waiting = [restored] if restored else []
        return bool(restored)

    def _continue(self, systems: list[int], count: int) -> None:
        # What a round costs depends on the kind of model, which its first result shows.
        if (budget := self.plan.options.max_observations) and self.kinds():
            costs = {system: self.sample(system).observations(count) for system in systems}
            if sum((self._spent | costs).values()) > budget:
                if not self._spent:
                    least = sum(costs.values())
                    self.events.append(f"the first round alone needs max_observations of {least:,}")
                self.status = "max_observations"
                return
        self.start_round(systems, count)

    def _look(self) -> None:
        if not self._counts or len(self.active) <= 2:
            self.check_runs(self.active[0])
        for system in self.active:
            self._counts[system] = self.count
            self._spent[system] = self.sample(system).observations(self.count)
        tables = {target: self._table(target, self.active) for target in self._goal.targets}
        usable = np.array([self.sample(system).trusted(self.count) for system in self.active])
        for target, table in tables.items():
            unknown = np.isnan(table).any(axis=1)
            if unknown.all() and self.count >= constants.LEAST_RUNS:
                self.refuse_absent([target])
            if self.count >= PATIENCE and unknown.any():
                self._give_up(np.array(self.active)[unknown].tolist(), target)
            usable &= ~unknown
        systems = np.array(self.active)[usable].tolist()
        for number, constraint in enumerate(self._goal.constraints if systems else ()):
            self._test_constraint(number, systems, tables[constraint.target][usable])
        if self._goal.target and systems:
            self._test_objective(self._goal.target, systems, tables[self._goal.target][usable])

    def _give_up(self, systems: list[int], target: Target) -> None:
        for system in systems:
            self.failures[system] = ModelError(
                f"{self.count:,} runs gave no estimate of {target.key}"
            )

    def _table(self, target: Target, systems: list[int]) -> Floats:
        return np.array([self.sample(system).values(target, self.count) for system in systems])

    def _unseen(self, target: Target, systems: list[int], table: Floats) -> Floats:
        """For each system, the squared size of a result that it may have yet to show."""
        variances = table.var(axis=1)
        if isinstance(target.statistic, Probability) or np.isin(table, (0, 1)).all():
            sizes = np.array([self.sample(system).event_size for system in systems])
            return np.maximum(variances, sizes**2)
        varied = variances > (1e-12 * np.abs(table[:, 0])) ** 2
        if varied.any():
            return np.where(varied, variances, variances.max())
        # Nothing has varied, so nothing gives a scale. Only many runs can make that credible.
        least = self.plan.options.min_observations or constants.AUDIT_RUNS
        return np.full(len(table), math.inf if self.terminating and self.count < least else 0.0)

    def _test_constraint(self, number: int, systems: list[int], table: Floats) -> None:
        constraint = self._goal.constraints[number]
        verdicts = constraint_verdicts(
            constraint.sign * (table - constraint.limit),
            self._unseen(constraint.target, systems, table),
            constraint.tolerance,
            self._constraint_error,
        )
        for system, verdict, row in zip(systems, verdicts, table, strict=True):
            met = self._met.setdefault(system, set())
            if number == 0 and self._goal.target is None:
                self._means[system] = float(row.mean())
            if verdict < 0:
                met.add(number)
            elif verdict > 0 and number not in met:
                self._dropped.setdefault(system, f"breaks {constraint.text}")

    def _test_objective(self, target: Target, systems: list[int], table: Floats) -> None:
        self._means.update(zip(systems, table.mean(axis=1).tolist(), strict=True))
        winners = beaten(
            self._goal.sign * table,
            self._unseen(target, systems, table),
            np.array([self._feasible(system) for system in systems]),
            self._goal.tolerance,
            self._pair_error,
        )
        for system, winner in zip(systems, winners.tolist(), strict=True):
            if winner >= 0:
                self._dropped.setdefault(system, f"beaten by {self.names[systems[winner]]}")

    def _feasible(self, system: int) -> bool:
        met = len(self._met.get(system, ()))
        return met == len(self._goal.constraints) and self.still_sampled(system)

    def _crown(self, system: int) -> None:
        """Units beyond those that chose the winner had no part in that, so they are not biased."""
        self._winner, chose = system, self._counts[system]
        fresh = max(FRESH_RUNS, chose // 2) if self.terminating else FIRST_REPLICATIONS
        if budget := self.plan.options.max_observations:
            each = self.sample(system).observations(1) - self.sample(system).observations(0)
            fresh = min(fresh, (budget - sum(self._spent.values())) // each)
        if fresh < 2:
            self.status = "converged"
        else:
            self.start_round([system], chose + fresh, may_lengthen=False)

    def _finish(self) -> None:
        assert self._winner is not None
        self.status = "converged"
        if self._winner in self.failures:
            self.status = "incomplete"
            return
        sample, chose = self.sample(self._winner), self._counts[self._winner]
        findings = sample.fresh_findings(self.count, chose)
        self._fresh = {key: finding.estimate for key, finding in findings.items()}
        for key, finding in findings.items():
            if finding.caution:
                self.events.append(f"{key}, from fresh runs: {finding.caution}")

    def _contender(self, system: int) -> Contender:
        if system in self.failures:
            steady = not isinstance(self.failures[system], NoSteadyState)
            outcome = "failed" if steady else "no steady state"
        elif system == self._winner:
            outcome = "best"
        elif system in self._dropped:
            outcome = self._dropped[system]
        else:
            outcome = "in contention" if self._winner is None else "not needed"
        mean = self._means.get(system, math.nan)
        return Contender(self.names[system], outcome, self._spent.get(system, 0), mean)
