"""`search`: explore a large space on few runs, and then `select` among the best on fresh ones."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from mrip.analyser.criteria.goal import Goal
from mrip.analyser.criteria.selection import FEWEST_RUNS
from mrip.errors import MripError, UsageError
from mrip.experiments import search_warnings
from mrip.experiments.exploring import Effort, Exploring
from mrip.experiments.select import Selecting, goal_of, idle_tolerance, with_estimates
from mrip.experiments.systems import refuse_other_methods, refuse_set_and_varied
from mrip.launching.experiment import Experiment, Request, plan_for
from mrip.models.model import Model
from mrip.protocol.status import BUDGETS, Status
from mrip.protocol.steps import Steps, Wait
from mrip.results.runs import LabelledTable
from mrip.results.selection import IN_CONTENTION, Contender, Selection
from mrip.results.sweep import point_name
from mrip.results.text import counted, duration
from mrip.results.tried import tried_row
from mrip.settings.allowed import Rule, rule_of
from mrip.settings.arguments import SearchArguments
from mrip.settings.options import Options
from mrip.settings.plan import Plan
from mrip.sources.replay_hint import gist
from mrip.sources.system import Context
from mrip.stats.search.proposer import Proposer, require_optuna
from mrip.stats.search.space import Space, space_of
from mrip.worker.simulations import Simulations, refuse_unless_plain, trial_seed

POINTS_EACH, POINTS_OF_LIMIT = 30, 90  # for a parameter, and for a constraint
FEWEST_POINTS, MOST_POINTS = 80, 400  # in all
PROLONGED = 2  # times as many, while it still improves
EXPLORING_SHARE = 0.6  # of a budget
LEAST_BUDGET = 20  # runs: a few for each of three points, and as many for the final


class SearchRequest(Request[SearchArguments]):
    """`search`: the space, the goal, and how many points to try."""

    name, arguments = "search", SearchArguments

    def work(self, model: Model, options: Options) -> Simulations:
        require_optuna()
        space = space_of(self.given.over)
        refuse_set_and_varied(space, options.params)
        for name, axis in space.items():
            refuse_unless_plain({name: list(getattr(axis, "choices", ()))})
        rule = rule_of(self.given.allowed, space)
        examples = Proposer(space, rule, 0).at_random(2)
        if len(examples) < 2 and self.given.allowed is None:
            raise UsageError(f"over gives only one point, {examples[0]}; give bounds or choices")
        if len(examples) < 2:
            raise UsageError(
                "fewer than two allowed points were found. If parameters must add up to a total, "
                "search over all but one, and work that one out in the model."
            )
        goal = goal_of(self.given, examples, options)
        if (options.max_observations or LEAST_BUDGET) < LEAST_BUDGET:
            raise UsageError(
                f"a search needs max_observations of {LEAST_BUDGET} or more. With fewer runs, "
                "list a few systems for select."
            )
        usual = POINTS_EACH * len(space) + POINTS_OF_LIMIT * len(goal.constraints)
        usual = min(max(usual, FEWEST_POINTS), MOST_POINTS)
        points = self.given.points
        effort = Effort(points or usual, points or PROLONGED * usual, options.min_observations)
        self._spec = SearchSpec(space, rule, goal, effort)
        work = Simulations(model, plan_for(model, with_estimates(options, goal)), [])
        refuse_other_methods(work)
        work.plan.caveats += idle_tolerance(self.given, goal)
        return work

    def begin(self, work: Simulations, context: Context) -> Experiment:
        return Searching(work, context, self._spec)


@dataclass(frozen=True)
class SearchSpec:
    """The arguments of a search, once they have been checked."""

    space: Space
    allowed: Rule
    goal: Goal
    effort: Effort


class Searching(Experiment):
    """Two experiments, one after the other. Workers know the finalists by later numbers."""

    def __init__(self, work: Simulations, context: Context, spec: SearchSpec) -> None:
        self.plan, self._model, self._spec, self._context = work.plan, work.model, spec, context
        self._saved = dict(context.state or {})
        self._final: Selecting | None = None
        self._finalists: list[int] = []
        self._error: MripError | None = None
        self._stopwatch = context.stopwatch
        options = self.plan.options
        shares = {
            "max_observations": options.max_observations
            and max(int(EXPLORING_SHARE * options.max_observations), 1),
            "max_time": options.max_time and EXPLORING_SHARE * options.max_time,
        }
        plan = self._plan(seed=trial_seed(self.plan.seed), audit=0, min_observations=None, **shares)
        self._exploring = Exploring(
            Simulations(work.model, plan, [], trial=True),
            replace(context, state=self._saved.get("trials")),
            spec.goal,
            Proposer(spec.space, spec.allowed, self.plan.seed),
            spec.effort,
        )

    def _plan(self, **changes: Any) -> Plan:
        return Plan(replace(self.plan.options, **changes))

    def steps(self) -> Steps[None]:
        exploring = self._exploring
        yield Wait(parts=[exploring.steps()])
        if exploring.status not in (Status.COMPLETE, *BUDGETS):
            return
        self._finalists = exploring.ranking.finalists()[: self._most_finalists()]
        if len(self._finalists) > 1:
            self._final = self._selection([exploring.points[point] for point in self._finalists])
            yield from self._final.steps()
        elif exploring.status is Status.COMPLETE:
            self._error = MripError(self._why_no_final())

    def _most_finalists(self) -> int | None:
        budget = self.plan.options.max_observations
        if budget is None:
            return None
        return max((budget - self._exploring.samples.charged) // FEWEST_RUNS, 2)

    def _selection(self, points: list[dict[str, Any]]) -> Selecting:
        """Among the finalists, with what is left of the budgets."""
        explored, goal, options = self._exploring.samples, self._spec.goal, self.plan.options
        budget = options.max_observations and max(options.max_observations - explored.charged, 1)
        seconds = options.max_time and max(options.max_time - self._stopwatch.elapsed, 1e-3)
        plan = self.plan.with_budgets(budget, seconds)
        work = Simulations(self._model, plan, [], first_number=len(explored.names))
        for point in points:
            work.add(point)
        if not goal.target:
            goal = replace(goal, settings=[point[goal.text] for point in points])
        context = replace(
            self._context,
            state=self._saved.get("final"),
            terminating=explored.terminating,
            stopwatch=self._stopwatch.restarted(),
        )
        return Selecting(work, list(map(point_name, points)), context, goal)

    def _why_no_final(self) -> str:
        tried = counted(len(self._exploring.points), "point")
        said = f"{len(self._finalists)} of {tried} gave an estimate"
        failures = search_warnings.of_failures(self._exploring)
        return "; ".join([f"{said}, and a choice takes two", *failures])

    @property
    def error(self) -> MripError | None:
        if self._final and len(self._failed()) == len(self._finalists):
            system, error = self._failed()[0]
            return type(error)(
                "the model failed at every finalist, in runs that exploring had not reached. Mend "
                "it, or have exploring find such points with min_observations. "
                f"At {self._final.samples.names[system]}: {error}"
            )
        return self._error or (self._final or self._exploring).error

    # What it has to show.

    def outcome(self) -> Selection:
        exploring = self._exploring
        for system, error in self._failed():  # a finalist that fails is like any other such point
            exploring.errors[self._finalists[system]] = error
        found = self._final.outcome() if self._final else self._unfinished()
        names = [each.system for each in found.systems]
        failures = {f"{names[system]}: {error}" for system, error in self._failed() if names}
        own = [warning for warning in found.warnings if warning not in failures]
        status = Status(found.status)
        if status is Status.INCOMPLETE and found.best:
            status = Status.CONVERGED
        return replace(
            found,
            status=status.value,
            notes=[*self._notes(), *found.notes],
            observations=found.observations + exploring.samples.spent,
            warnings=list(dict.fromkeys([*self._warnings(found), *own])),
            elapsed=self._stopwatch.elapsed,
            over=list(self._spec.space),
            tried=[self._row(point, found.best) for point in range(len(exploring.points))],
        )

    def _failed(self) -> list[tuple[int, MripError]]:
        return list(self._final.samples.failures.items()) if self._final else []

    def _unfinished(self) -> Selection:
        exploring, goal = self._exploring, self._spec.goal
        status = Status.FAILED if self.error else exploring.status
        return Selection(
            best=None,
            params={},
            status=status.value,
            observations=0,
            systems=[],
            estimates={},
            objective=goal.objective,
            tolerance=goal.tolerance,
            constraints=[constraint.text for constraint in goal.constraints],
            confidence=self.plan.confidence,
            warnings=[],
            seed=self.plan.seed,
            terminating=exploring.samples.terminating,
            model=self._model.name,
            leader=None if self.error else self._most_promising(),
        )

    def _most_promising(self) -> Contender | None:
        """Its runs have steered the search, so they bound neither its value nor its gap."""
        exploring, point = self._exploring, self._exploring.ranking.leader
        if point is None:
            return None
        spent, average, *_ = exploring.row(point).values()
        params = exploring.points[point]
        return Contender(point_name(params), IN_CONTENTION, spent, average, params=dict(params))

    def _row(self, point: int, best: str | None) -> dict[str, Any]:
        exploring = self._exploring
        params = exploring.points[point]
        figures = exploring.row(point)
        limits = self._spec.goal.constraints
        breaks = any(each.excess(figures[each.target.key]) > 0 for each in limits)
        if point in exploring.errors:
            outcome = "failed"
        elif point in self._finalists:
            outcome = "best" if point_name(params) == best else "finalist"
        elif point not in exploring.trials:
            outcome = "no estimate"
        else:
            outcome = "infeasible" if breaks else "tried"
        error = gist(exploring.errors[point]) if point in exploring.errors else ""
        return tried_row(params, outcome, figures, error)

    def _warnings(self, found: Selection) -> Iterable[str]:
        exploring, spec = self._exploring, self._spec
        yield from self.plan.caveats
        yield from search_warnings.of_failures(exploring)
        yield from exploring.rounds.incidents.events[:1]  # the final tells any that it meets again
        yield from search_warnings.of_exploring(exploring)
        for point in self._finalists:
            if found.leader and point_name(exploring.points[point]) == found.leader.system:
                yield from search_warnings.of_bounds(exploring, spec.space, self._finalists, point)
                yield from search_warnings.of_fresh_runs(
                    exploring, spec.goal, point, found.estimates
                )

    def _notes(self) -> Iterable[str]:
        exploring = self._exploring
        if not self._final and (leader := exploring.ranking.leader) is not None:
            key, value = list(exploring.row(leader).items())[1]
            yield f"{key} = {value:.4g} there, in runs that it was picked for; no final checked it."
            yield from exploring.notes_on(leader)
        yield from search_warnings.of_space(self._spec.space)

    def progress(self) -> tuple[list[str], list[str]]:
        exploring = self._exploring
        if self._final:
            lines, warnings = self._final.progress()
            return [f"finalists: {lines[0]}", *lines[1:]], warnings
        data = counted(exploring.rounds.arrived, exploring.samples.unit)
        line = f"{duration(self._stopwatch.elapsed)}, {data}, "
        tried = len(exploring.points)
        line += f"{tried} of {max(self._spec.effort.least, tried)} points"
        if (leader := exploring.ranking.leader) is not None:
            line += f"; best so far {point_name(exploring.points[leader])}"
        return [line], []

    def state(self) -> Any:
        final = self._final.state() if self._final else self._saved.get("final")
        return {"trials": self._exploring.rounds.state(), "final": final}

    def kinds(self) -> set[str]:
        return self._exploring.rounds.kinds()

    def tables(self) -> Iterable[LabelledTable]:
        return self._final.tables() if self._final else ()
