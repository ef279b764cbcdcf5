"""`search`: explore a large space on few runs, and then `select` among the best on fresh ones."""

import importlib
import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from mrip.analyser.criteria.selection import FEWEST_RUNS
from mrip.analyser.provenance import options_of, provenance_of
from mrip.errors import MripError, UsageError
from mrip.experiments import search_warnings
from mrip.experiments.evolving import Evolving
from mrip.experiments.explorer_choice import is_brief, suits_evolution
from mrip.experiments.exploring import Explorer, Proposals, SearchSpec
from mrip.experiments.racing import Racing
from mrip.experiments.select import Selecting, goal_of, idle_tolerance, with_estimates
from mrip.experiments.systems import refuse_other_methods, refuse_set_and_varied
from mrip.launching.experiment import Experiment, Request, plan_for
from mrip.limits import MOST_SYSTEMS
from mrip.models.digest import digest
from mrip.models.model import Model
from mrip.protocol.status import BUDGETS, Status
from mrip.protocol.steps import Steps, Wait
from mrip.results.point import point_name
from mrip.results.runs import LabelledTable
from mrip.results.selection import Selection
from mrip.results.selection_data import IN_CONTENTION, Contender
from mrip.results.text import counted, duration
from mrip.results.tried import tried_row
from mrip.settings.allowed import rule_of
from mrip.settings.arguments import SearchArguments
from mrip.settings.options import Options
from mrip.settings.plan import Plan
from mrip.sources.replay_hint import gist
from mrip.sources.system import Context
from mrip.stats.search.proposer import Proposer, require_optuna
from mrip.stats.search.space import Point, space_of, start_in
from mrip.worker.simulations import Simulations, refuse_unless_plain

LEAST_BUDGET = 20  # runs: a few for each of three points, and as many for the final
LEAST_FINAL = 2 * FEWEST_RUNS  # runs of a budget that exploring leaves


class SearchRequest(Request[SearchArguments]):
    """`search`: the space, the goal, and how many points to try."""

    name, arguments = "search", SearchArguments

    def work(self, model: Model, options: Options) -> Simulations:
        spec = self._spec = self._checked(options)
        if (options.max_observations or LEAST_BUDGET) < LEAST_BUDGET:
            raise UsageError(
                f"a search needs max_observations of {LEAST_BUDGET} or more. With fewer runs, "
                "list a few systems for select."
            )
        work = Simulations(model, plan_for(model, with_estimates(options, spec.goal)), [])
        refuse_other_methods(work)
        work.plan.advises_forcing = False
        work.plan.caveats += idle_tolerance(self.given, spec.goal)
        return work

    def _checked(self, options: Options) -> SearchSpec:
        given, space = self.given, space_of(self.given.over)
        refuse_set_and_varied(space, options.params)
        for name, axis in space.items():
            refuse_unless_plain({name: list(getattr(axis, "choices", ()))})
        rule = rule_of(given.allowed, space)
        start = None if given.start is None else start_in(space, given.start)
        if start and not rule(start):
            raise UsageError(f"allowed refuses the start, {point_name(start)}")
        examples = Proposer(space, rule, 0, [start] if start else []).at_random(2)
        if len(examples) < 2 and given.allowed is None:
            raise UsageError(f"over gives only one point, {examples[0]}; give bounds or choices")
        too_few = UsageError(
            "fewer than two allowed points were found. If parameters must add up to a total, "
            "search over all but one, and work that one out in the model. If few points are "
            "allowed, give one as start."
        )
        if not examples:
            raise too_few
        goal = goal_of(given, examples, options)
        spec = SearchSpec(space, rule, goal, start, given.points, options)
        if len(examples) < 2 and not (start and suits_evolution(spec)):
            raise too_few
        return spec

    def begin(self, work: Simulations, context: Context) -> Experiment:
        return Searching(work, context, self._spec)


class Searching(Experiment):
    """Two experiments, one after the other. Workers know the finalists by later numbers."""

    def __init__(self, work: Simulations, context: Context, spec: SearchSpec) -> None:
        self.plan, self._model, self._spec, self._context = work.plan, work.model, spec, context
        self._work, self._saved = work, dict(context.state or {})
        self._final: Selecting | None = None
        self._finalists: list[int] = []
        self._error: MripError | None = None
        self._stopwatch = context.stopwatch
        proposals = self._saved_proposals()
        # Saved runs serve only the explorer that made them, whatever the budget is now.
        evolves = "opening" in proposals if proposals else suits_evolution(spec)
        kind = Evolving if evolves else Racing
        if not evolves:
            require_optuna()
        self._explorer: Explorer = kind(
            Simulations(work.model, self._exploring_plan(kind.share(spec.goal)), []),
            replace(context, state=self._saved.get("trials")),
            spec,
            proposals,
        )

    def _exploring_plan(self, share: float) -> Plan:
        options = replace(self.plan.options, seed=self.plan.seed, audit=0, min_observations=None)
        if budget := options.max_observations:
            options = replace(
                options, max_observations=int(min(share * budget, budget - LEAST_FINAL))
            )
        if options.max_time:
            options = replace(options, max_time=share * options.max_time)
        return Plan(options)

    def _question(self) -> dict[str, Any]:
        """All that makes the points of one search worth trying in another."""
        spec, goal = self._spec, self._spec.goal
        return {
            "over": list(spec.space),
            "objective": goal.objective,
            "constraints": [constraint.text for constraint in goal.constraints],
            "start": digest(spec.start),
            "bounds": digest(repr(spec.space)),
            "is_brief": is_brief(spec),
        }

    def _saved_proposals(self) -> Proposals:
        """A file of format 2 has only a part of the question."""
        then, now = self._saved.get("question", {}), self._question()
        if not then or any(now[part] != value for part, value in then.items()):
            return {}
        return dict(self._saved["proposals"])

    def steps(self) -> Steps[None]:
        explorer = self._explorer
        yield Wait(parts=[explorer.steps()])
        if explorer.status not in (Status.COMPLETE, *BUDGETS):
            return
        points = self._chosen_finalists()
        if len(points) > 1:
            self._finalists = list(map(explorer.number_of, points))
            self._final = self._selection(points)
            yield from self._final.steps()
        elif explorer.status is Status.COMPLETE:
            self._error = MripError(self._why_no_final(len(points)))

    def _chosen_finalists(self) -> list[Point]:
        """As many as what is left of the budgets can serve. The start is always among them."""
        points, start, most = self._explorer.finalists(), self._spec.start, self._most_finalists()
        if start is None or not points or start in points[:most]:
            return points[:most]
        return [*(point for point in points[: most - 1] if point != start), start]

    def _most_finalists(self) -> int:
        options, spent = self.plan.options, self._explorer.samples.charged
        left = (options.max_observations or math.inf) - spent
        if options.max_time and self._stopwatch.elapsed:
            left = min(left, spent * (options.max_time / self._stopwatch.elapsed - 1))
        return int(max(min(left / FEWEST_RUNS, MOST_SYSTEMS), 2))

    def _selection(self, points: list[dict[str, Any]]) -> Selecting:
        """Among the finalists, with what is left of the budgets."""
        explored, goal, options = self._explorer.samples, self._spec.goal, self.plan.options
        budget = options.max_observations and max(options.max_observations - explored.charged, 1)
        seconds = options.max_time and max(options.max_time - self._stopwatch.elapsed, 1e-3)
        plan = self.plan.with_budgets(budget, seconds)
        work = Simulations(self._model, plan, [], first_number=len(explored.names))
        for point in points:
            work.add(point)
        if not goal.target:
            goal = replace(goal, settings=[point[goal.text] for point in points])
        if self._spec.start:
            goal = replace(goal, start=points.index(self._spec.start))
        context = replace(
            self._context,
            state=self._saved.get("final"),
            terminating=explored.terminating,
            stopwatch=self._stopwatch.restarted(),
        )
        return Selecting(work, list(map(point_name, points)), context, goal)

    def _why_no_final(self, finalists: int) -> str:
        said = f"{finalists} of {counted(len(self._explorer.points), 'point')} gave an estimate"
        failures = search_warnings.of_failures(self._explorer)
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
        return self._error or (self._final or self._explorer).error

    # What it has to show.

    def outcome(self) -> Selection:
        explorer = self._explorer
        for system, error in self._failed():  # a finalist that fails is like any other such point
            explorer.errors[self._finalists[system]] = error
        found = self._of_final()
        names = [each.system for each in found.systems]
        failures = {f"{names[system]}: {error}" for system, error in self._failed() if names}
        own = [warning for warning in found.warnings if warning not in failures]
        status = Status(found.status)
        if status is Status.INCOMPLETE and found.best:
            status = Status.CONVERGED
        optimiser = {explorer.optimiser: importlib.import_module(explorer.optimiser).__version__}
        return replace(
            found,
            status=status.value,
            notes=[*found.notes, *self._notes(found)],
            provenance=replace(found.provenance, options=options_of(self.plan)),
            observations=found.observations + explorer.samples.spent,
            warnings=list(dict.fromkeys([*self._warnings(found), *own])),
            elapsed=self._stopwatch.elapsed,
            versions=found.versions | optimiser,
            over=list(self._spec.space),
            tried=[self._row(point, found) for point in range(len(explorer.points))],
        )

    def _of_final(self) -> Selection:
        if self._final is None:
            return self._unfinished(self._explorer.status)
        found, start = self._final.outcome(), self._spec.start
        if found.leader is None and not (found.observations or self.error):
            return self._unfinished(Status(found.status))
        if start is None:
            return found
        return replace(found, start=point_name(start), improvement=self._final.improvement(found))

    def _failed(self) -> list[tuple[int, MripError]]:
        return list(self._final.samples.failures.items()) if self._final else []

    def _unfinished(self, status: Status) -> Selection:
        """For a search whose final has no data."""
        goal = self._spec.goal
        status = Status.FAILED if self.error else status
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
            terminating=self._explorer.samples.terminating,
            model=self._model.name,
            provenance=replace(provenance_of(self.plan), libraries=self._work.libraries),
            leader=None if self.error else self._most_promising(),
        )

    def _most_promising(self) -> Contender | None:
        """Any runs of its own have steered the search, so they bound neither it nor its gap."""
        explorer, point = self._explorer, self._explorer.leader
        if point is None:
            return None
        spent, average = 0, math.nan
        if point in explorer.points:
            spent, average, *_ = explorer.figures(explorer.number_of(point)).values()
        return Contender(point_name(point), IN_CONTENTION, spent, average, params=dict(point))

    def _row(self, point: int, found: Selection) -> dict[str, Any]:
        explorer = self._explorer
        params, figures = explorer.points[point], explorer.figures(point)
        limits = self._spec.goal.constraints
        breaks = any(each.excess(figures[each.target.key]) > 0 for each in limits)
        if point in explorer.errors:
            outcome = "failed"
        elif point in self._finalists and found.systems:
            outcome = "best" if point_name(params) == found.best else "finalist"
        elif point not in explorer.trials:
            outcome = "no estimate" if figures[f"{explorer.samples.unit}s"] else "unfinished"
        else:
            outcome = "infeasible" if breaks else "tried"
        if point in self._finalists and point not in explorer.trials and found.systems:
            in_final = found.systems[self._finalists.index(point)].intervals
            figures |= {key: value for key, (value, _, _) in in_final.items()}
        error = gist(explorer.errors[point]) if point in explorer.errors else ""
        return tried_row(params, outcome, figures, error, explorer.spent_before[point])

    def _warnings(self, found: Selection) -> Iterable[str]:
        explorer = self._explorer
        yield from self.plan.caveats
        yield from search_warnings.of_failures(explorer)
        yield from explorer.rounds.incidents.events[:1]  # the final tells any that it meets again
        yield from search_warnings.of_exploring(explorer)
        yield from search_warnings.of_limits(found)
        if self._final and found.leader and found.systems:
            system = self._final.samples.names.index(found.leader.system)
            point = self._finalists[system]
            yield from search_warnings.of_place(explorer, found, point)
            yield from search_warnings.of_fresh_runs(explorer, point, found.estimates)
            yield from search_warnings.of_tail(explorer, self._final.samples[system])

    def _notes(self, found: Selection) -> Iterable[str]:
        if found.leader and not found.systems:
            average, key = found.leader.average, self._spec.goal.targets[0].key
            if not math.isnan(average):
                yield f"{key} = {average:.4g} there, in runs that it was picked for."
            yield from self._explorer.notes()
            yield "No final has checked it."
        yield from search_warnings.of_space(self._spec.space)

    def progress(self) -> tuple[list[str], list[str]]:
        explorer = self._explorer
        if self._final:
            lines, warnings = self._final.progress()
            return [f"finalists: {lines[0]}", *lines[1:]], warnings
        data = counted(explorer.rounds.arrived, explorer.samples.unit)
        line = f"{duration(self._stopwatch.elapsed)}, {data}, "
        line += counted(len(explorer.points), "point")
        if leader := explorer.leader:
            line += f"; best so far {point_name(leader)}"
        return [line], []

    def state(self) -> Any:
        return {
            "trials": self._explorer.rounds.state(),
            "final": self._final.state() if self._final else self._saved.get("final"),
            "question": self._question(),
            "proposals": self._explorer.proposals,
        }

    def kinds(self) -> set[str]:
        return self._explorer.rounds.kinds()

    def tables(self) -> Iterable[LabelledTable]:
        return self._final.tables() if self._final else ()
