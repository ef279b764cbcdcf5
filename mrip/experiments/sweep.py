"""`sweep`: estimate every point of a grid or a design, one after another."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

from mrip.analyser.criteria.findings import always_zero
from mrip.analyser.samples.run_data import NEVER_COUNTED
from mrip.errors import UsageError
from mrip.experiments.run import Estimation, estimation
from mrip.experiments.systems import refuse_set_and_varied, variations_of
from mrip.launching.experiment import Experiment, Request, plan_for
from mrip.launching.saving import goal_of
from mrip.models.model import Model
from mrip.protocol.messages import is_tallied
from mrip.protocol.steps import Halt, ModelTerminates, Steps, Wait
from mrip.readers.points import points_of_frame
from mrip.results.encoding import plain
from mrip.results.point import Point, point_name
from mrip.results.result import Result
from mrip.results.runs import LabelledTable, RunTable
from mrip.results.sweep import Sweep, labels_of, point_notes
from mrip.settings.arguments import SweepArguments
from mrip.settings.options import Options
from mrip.sources.state import key_of
from mrip.sources.system import Context
from mrip.stats.statistics.target import Target
from mrip.worker.simulations import Simulations


class SweepRequest(Request[SweepArguments]):
    """`sweep`: each system is a point."""

    name, arguments = "sweep", SweepArguments

    def work(self, model: Model, options: Options) -> Simulations:
        systems = self.given.systems
        if hasattr(systems, "columns"):
            systems = points_of_frame(systems)
        named = variations_of(replace(self.given, systems=systems))
        self._variations = list(map(dict, named.values()))
        self._names = list(named) if isinstance(systems, Mapping) else []
        if not self._names:  # a named system's own parameters replace the shared ones
            refuse_set_and_varied(self._variations[0], options.params)
        work = Simulations(model, plan_for(model, options), self._variations)
        errors = [_unfit(work, system) for system in range(len(self._variations))]
        if errors[0] and all(errors):
            raise errors[0]
        return work

    def begin(self, work: Simulations, context: Context) -> "Sweeping":
        return Sweeping(work, context, self._names)

    def received(self, outcome: Sweep) -> Sweep:
        pairs = zip(outcome.points, self._variations, strict=False)
        return replace(outcome, points=[replace(point, params=own) for point, own in pairs])


def _unfit(work: Simulations, system: int) -> UsageError | None:
    try:
        work.model.check(work.params(system))
    except UsageError as error:
        return error
    return None


class Sweeping(Experiment):
    """Each point has all the workers and the same seed, so it equals a run of its own."""

    def __init__(self, work: Simulations, context: Context, names: Sequence[str] = ()) -> None:
        """`names` are those that the user gave the points, if any."""
        self.plan, self._work, self._context, self._names = work.plan, work, context, names
        # By a point's key: its analyser's state, its result, and the goal that this was for.
        self._saved: dict[str, dict[str, Any]] = dict(context.state or {})
        self._points: list[Point] = []
        self._tables: list[LabelledTable] = []
        self._tallies: dict[int, set[str]] = {}  # by point: the facts that name a `Counter`
        self._members: dict[Target, None] = {}  # the estimates of their members, at any point
        self._kinds: set[str] = set()
        self._current: Estimation | None = None  # of the point in progress
        self._complete = False

    def steps(self) -> Steps[None]:
        for system in range(len(self._work.variations)):
            if point := self._known_point(system):
                self._points.append(point)
                continue
            try:
                yield from self._estimate(system)
            except Halt:
                self._close_point()
                return
            self._close_point()
        self._complete = True

    def _known_point(self, system: int) -> Point | None:
        """One that needs no simulation: the model refuses it, or its result was saved."""
        variation = dict(self._work.variations[system])
        if error := _unfit(self._work, system):
            return Point(variation, None, str(error))
        saved = self._saved_entry(system)
        if saved.get("result") and saved["goal"] == goal_of(self.plan.options):
            return Point(variation, Result._from_fields(saved["result"]))
        return None

    def _estimate(self, system: int) -> Steps[None]:
        state, stopwatch = self._saved_entry(system).get("state"), self._context.stopwatch
        name = self._names[system] if self._names else point_name(self._work.variations[system])
        context = replace(
            self._context,
            state=state,
            stopwatch=stopwatch.restarted(),
            warn=lambda warning: self._context.warn(f"{name}: {warning}"),
        )
        try:
            self._current = estimation(self._work, system, context)
            yield Wait(parts=[self._current.steps()])
        except ModelTerminates:
            self._current = estimation(self._work, system, replace(context, terminating=True))
            yield Wait(parts=[self._current.steps()])

    def _saved_entry(self, system: int) -> dict[str, Any]:
        return self._saved.get(key_of(self._work.variations[system]), {}) if self._saved else {}

    @property
    def _system(self) -> int:
        """The point in progress."""
        return len(self._points)

    @property
    def kind_is_open(self) -> bool:
        return self._current is not None and self._current.kind_is_open

    def outcome(self) -> Sweep:
        points = list(self._points)
        for system in self._tallies:
            points[system] = self._with_zeros(system)
        if self._current:
            points.append(self._point(self._current))
        if self._names:
            points = [replace(p, name=name) for p, name in zip(points, self._names, strict=False)]
        return Sweep(points, self.plan.seed, self._complete, notes=point_notes(points))

    def progress(self) -> tuple[list[str], list[str]]:
        assert self._current
        lines, warnings = self._current.progress()
        number, variations = self._system, self._work.variations
        title = f"point {number + 1} of {len(variations)} ({point_name(variations[number])}): "
        return [title + line for line in lines[:1]] + lines[1:], warnings

    def state(self) -> Any:
        if self._current:
            self._save(self._current)
        return self._saved

    def kinds(self) -> set[str]:
        return self._kinds | (self._current.kinds() if self._current else set())

    def tables(self) -> Iterable[LabelledTable]:
        for _, table, _ in self._tables:
            table.add_members(target.output for target in self._members)
        return self._tables

    def _close_point(self) -> None:
        current, self._current = self._current, None
        assert current
        point = self._point(current)
        self._kinds |= current.kinds()
        if self._context.saving:
            self._save(current)
        for _, table, _ in current.tables():
            self._note_members(point, table)
        name = self._names[self._system] if self._names else ""
        self._points.append(point)
        for _, table, count in current.tables() if self._context.writing_runs else ():
            self._tables.append((labels_of(replace(point, name=name)), table, count))

    def _note_members(self, point: Point, table: RunTable) -> None:
        if point.result is not None and table.tallies:
            self._tallies[self._system] = table.tallies
            targets = map(Target.parse, point.result)
            self._members |= {each: None for each in targets if table.is_tallied(each.output)}

    def _with_zeros(self, system: int) -> Point:
        """A member of a `Counter` that only other points have counted is 0 at this one."""
        point, tallies = self._points[system], self._tallies[system]
        result = cast(Result, point.result)
        members = [target for target in self._members if is_tallied(target.output, tallies)]
        runs, estimates = result.observations, dict(result.estimates)
        warnings = list(result.warnings)
        for target in members:
            if target.key not in estimates:
                estimates[target.key] = always_zero(self.plan, target, runs)
                warnings.append(NEVER_COUNTED.format(target.output))
        table = result.table
        if table:
            table = table | {t.output: [0.0] * runs for t in members if t.output not in table}
        warnings = list(dict.fromkeys(warnings))
        return replace(
            point, result=replace(result, estimates=estimates, warnings=warnings, table=table)
        )

    def _point(self, current: Estimation) -> Point:
        variation = dict(self._work.variations[self._system])
        if error := current.error:
            return Point(variation, None, str(error))
        return Point(variation, current.outcome())

    def _save(self, current: Estimation) -> None:
        key = key_of(self._work.variations[self._system])
        entry = self._saved.get(key, {}) | {"state": current.state()}
        if current.kinds():  # its data have replaced any earlier result
            entry.pop("result", None)
        # A terminating result, with its table, follows from its state.
        if current.kinds() == {"steady"} and (result := current.outcome()).converged:
            entry |= {"result": plain(result._fields()), "goal": goal_of(self.plan.options)}
        self._saved[key] = entry
