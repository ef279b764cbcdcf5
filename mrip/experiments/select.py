"""`select`: the best system, to within a tolerance and subject to constraints."""

import math
import numbers
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from mrip.analyser.criteria.goal import Goal
from mrip.analyser.criteria.selection import SelectionCheck, SelectionCriterion
from mrip.analyser.criteria.standings import Standings
from mrip.errors import UsageError
from mrip.experiments.several import RoundsExperiment
from mrip.experiments.systems import refuse_too_small_a_budget, several_systems, variations_of
from mrip.launching.experiment import Experiment, Request
from mrip.models.model import Model
from mrip.protocol.messages import NOTED
from mrip.protocol.status import BUDGETS, Status
from mrip.results.estimate import Estimate
from mrip.results.runs import LabelledTable
from mrip.results.selection import Selection
from mrip.results.selection_data import IN_CONTENTION, Contender
from mrip.results.text import counted, duration, seed_notes
from mrip.settings.arguments import GoalArguments, SelectArguments
from mrip.settings.options import Options
from mrip.settings.table import positive
from mrip.sources.system import Context
from mrip.stats.combine import Interval
from mrip.stats.selection.constraints import Constraint
from mrip.stats.statistics.target import Target
from mrip.worker.simulations import Simulations


class SelectRequest(Request[SelectArguments]):
    """`select`: the systems, and the goal by which one is chosen."""

    name, arguments = "select", SelectArguments

    def work(self, model: Model, options: Options) -> Simulations:
        given = self.given
        systems = self._systems = variations_of(given)
        self._goal = goal_of(given, list(systems.values()), options)
        options = with_estimates(options, self._goal)
        self._names, work = several_systems(
            model, options, systems, None, given.common_random_numbers
        )
        if self._goal.target:  # or else only the best value of the parameter is sampled at first
            refuse_too_small_a_budget(options, len(systems))
        work.plan.caveats += idle_tolerance(given, self._goal)
        return work

    def begin(self, work: Simulations, context: Context) -> Experiment:
        return Selecting(work, self._names, context, self._goal)

    def binding(self) -> dict[str, Any]:
        return {"common_random_numbers": self.given.common_random_numbers}

    def received(self, outcome: Selection) -> Selection:
        def with_objects(each: Contender) -> Contender:
            return replace(each, params=dict(self._systems[each.system]))

        leader = outcome.leader and with_objects(outcome.leader)
        outcome = replace(outcome, systems=list(map(with_objects, outcome.systems)), leader=leader)
        if outcome.best is None:
            return outcome
        return replace(outcome, params=dict(self._systems[outcome.best]))


def idle_tolerance(given: GoalArguments, goal: Goal) -> list[str]:
    """A warning, if a tolerance was given that the goal has no use for."""
    if goal.target or given.tolerance is None:
        return []
    return [f"tolerance has no effect, since {goal.text} is a parameter, and is known exactly"]


def with_estimates(options: Options, goal: Goal) -> Options:
    """The options, with the goal's estimates before any others."""
    extra = options.estimate or []
    named = [extra] if isinstance(extra, str) else extra
    return replace(options, estimate=[*(target.key for target in goal.targets), *named])


def goal_of(given: GoalArguments, variations: list[Any], options: Options) -> Goal:
    """The checked goal. Its objective is a parameter if the `variations` have one of that name."""
    objective = given.minimise or given.maximise
    has_both = given.minimise and given.maximise
    if not isinstance(objective, str) or has_both:
        raise UsageError("say what to minimise or to maximise: an estimate, or a varied parameter")
    texts = [given.subject_to] if isinstance(given.subject_to, str) else given.subject_to
    constraints = list(map(Constraint.parse, texts))
    sign = 1.0 if given.maximise else -1.0
    if not any(objective in variation for variation in variations):
        tolerance = _tolerance(given, objective, options)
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


def _tolerance(given: GoalArguments, objective: str, options: Options) -> float:
    if given.tolerance is not None:
        return positive("tolerance", given.tolerance)
    if not (options.max_observations or options.max_time):
        raise UsageError(
            f"give the tolerance: the smallest difference in {objective} that matters to you. "
            "Or give a budget, as max_observations or max_time."
        )
    return 0.0


class Selecting(RoundsExperiment[SelectionCheck]):
    """Gives the choice as a `Selection`."""

    def __init__(self, work: Simulations, names: list[str], context: Context, goal: Goal) -> None:
        self._goal = goal
        super().__init__(work, names, context, goal.targets)

    def _new_criterion(self) -> SelectionCriterion:
        work = self.work
        self._criterion = SelectionCriterion(
            self.plan, self.samples, self._goal, work.common, work.variations
        )
        return self._criterion

    def outcome(self) -> Selection:
        check, goal, samples = self.rule.result, self._goal, self.samples
        winner = None if check.winner in samples.failures else check.winner
        contenders = check.contenders or self._criterion.contenders()
        selection = Selection(
            best=None if winner is None else samples.names[winner],
            params={} if winner is None else dict(self.work.variations[winner]),
            status=self._status(check).value,
            observations=sum(each.observations for each in contenders),
            systems=contenders,
            estimates={key: finding.estimate for key, finding in check.fresh.items()},
            objective=goal.objective,
            tolerance=goal.tolerance,
            constraints=[constraint.text for constraint in goal.constraints],
            confidence=self.plan.confidence,
            warnings=self._warnings(check),
            seed=self.plan.seed,
            terminating=samples.terminating,
            model=self.work.model.name,
            elapsed=self.rule.stopwatch.elapsed,
            notes=self._with_replays(self._notes(check)),
            audit=self._audit_record(),
            seeds=self.rounds.seeds(),
            rare_events=self.rule.rare_events,
            provenance=self._provenance(check.count, [each.observations for each in contenders]),
        )
        if winner is not None:
            return replace(selection, leader=contenders[winner], gap=goal.tolerance)
        if self.error or self._criterion.standings.leader is None:
            return selection
        return self._with_leader(selection, self._criterion.standings)

    def _with_leader(self, selection: Selection, standings: Standings) -> Selection:
        """For one that has no winner, or none yet."""
        assert standings.leader is not None
        systems = list(selection.systems)
        for rival, lag in standings.lags(standings.leader).items():
            if systems[rival].outcome == IN_CONTENTION:
                systems[rival] = replace(systems[rival], margin=lag.behind)
        has_tolerances = self._goal.tolerance or not self._goal.target
        return replace(
            selection,
            systems=systems,
            leader=systems[standings.leader],
            gap=standings.gap,
            in_doubt=[each.text for each in self._criterion.contest.in_doubt(standings.leader)],
            further=standings.further_data() if has_tolerances else 0,
            estimates=standings.estimates(),
            warnings=[
                *selection.warnings,
                *self._gap_warnings(standings),
                *self._estimate_warnings(standings),
            ],
        )

    def improvement(self, selection: Selection) -> Estimate | None:
        """Of the `selection`'s leader on a search's start. None if they cannot be compared."""
        rival = self._goal.start
        if rival is None or selection.leader is None or self._goal.target is None or self.error:
            return None
        leader = self.samples.names.index(selection.leader.system)
        if rival == leader or rival in self.samples.failures or not self.samples[rival].size:
            return None
        found = self._criterion.standings.lead(leader, rival)
        if not math.isfinite(found.half_width):
            found = Interval(found.value, n=found.n)
        return Estimate(
            found.value,
            found.low,
            found.high,
            found.half_width,
            found.variance,
            found.dof,
            found.n,
            discarded=0,
            converged=False,  # no precision is asked of it
            method="auto",
            wanted=math.nan,
            needed=math.nan,
        )

    def _estimate_warnings(self, standings: Standings) -> list[str]:
        """The gap allows for few runs, but the leader's own intervals need their floors."""
        said = []
        for key, finding in standings.findings.items():
            doubt = finding.pooled.doubt  # that of the interval, since no precision is asked for
            if doubt and finding.doubt and self.rule.done:
                said.append(f"the leader's {key} is doubtful: {doubt.reason}")
                if doubt.floor:
                    said[-1] += f", and it had {finding.count:,}. A larger budget gives it more"
        return said

    def _gap_warnings(self, standings: Standings) -> list[str]:
        if not (self.rule.done and (doubted := standings.doubt())):
            return []
        system, doubt = doubted
        name = self.samples.names[system]
        if standings.gap == math.inf:
            reason = doubt.reason if self.samples[system].size else "it has had no data"
            return [f"the gap has no bound, because of {name}: {reason}"]
        if self.samples.terminating:
            return []  # its bound allows for few runs, and a note says what they could miss
        return [f"the gap is doubtful, because of {name}: {doubt.reason}"]

    def _status(self, check: SelectionCheck) -> Status:
        status = self.rule.status
        prober = self.rule.prober
        lacks_probes = prober and prober.was_stopped_by_budget
        if status in BUDGETS and check.winner is not None and not lacks_probes:
            status = Status.CONVERGED  # only its fresh runs were cut short
        if status is not Status.CONVERGED:
            return status
        if any(system not in self._criterion.contest.dropped for system in self.samples.failures):
            return Status.INCOMPLETE
        return Status.INFEASIBLE if check.winner is None else status

    def _warnings(self, check: SelectionCheck) -> list[str]:
        cautions = [
            f"{key}, from fresh runs: {finding.caution}"
            for key, finding in check.fresh.items()
            if finding.caution
        ]
        said = [*check.warnings, *self._warnings_so_far()]
        if self.rule.status in BUDGETS:
            return [*said, *cautions, *self._budget_warnings(check)]
        return [*said, *self._ending_warnings(), *cautions]

    def _budget_warnings(self, check: SelectionCheck) -> list[str]:
        budget = self.rule.status.value
        if check.winner is not None:
            return [f"{budget} left too little for fresh runs to confirm the choice"]
        if shortage := self._time_shortage():
            return [shortage]
        if self._criterion.standings.leader is None:
            return [f"{budget} ran out before any system had an estimate"]
        if self._goal.target and not self._goal.tolerance:
            return []  # spending the budget is what was asked for
        return [f"{budget} ran out before the choice was made"]

    def _time_shortage(self) -> str:
        """A warning, if `max_time` fell short of what `max_observations` would have to allow."""
        made, needed = self.rounds.arrived, 2 * len(self.samples.names)
        if not (self.samples.terminating and self.samples.cut_short and 0 < made < needed):
            return ""
        seconds = self.rule.stopwatch.elapsed * needed / made
        return (
            f"max_time ran out after {counted(made, 'run')}. Two runs of each would take about "
            f"{duration(seconds)}: allow that, or list fewer systems"
        )

    def _notes(self, check: SelectionCheck) -> list[str]:
        if self.error or not (self.rule.done and check.sizes):
            return []
        notes = [*seed_notes(self.rounds.seeds()), *check.notes]
        notes += [*filter(None, [self._criterion.overturned]), *self._closing_notes()]
        if self.plan.options.controls and self.samples[min(check.sizes)].draws == NOTED:
            notes.append(self._controls_note())
        return [*notes, *self._blind_spots(check)]

    def _blind_spots(self, check: SelectionCheck) -> list[str]:
        least_seen = min((self.samples[s] for s in check.sizes), key=lambda sample: sample.seen)
        winner = least_seen if check.winner is None else self.samples[check.winner]
        if winner.seen == least_seen.seen:
            return [least_seen.blind_spot()]
        spots = {
            "The winner": winner.blind_spot(),
            "The least seen system": least_seen.blind_spot(),
        }
        return [f"{label}: {spot[0].lower()}{spot[1:]}" for label, spot in spots.items()]

    def _controls_note(self) -> str:
        contest, nearest = self._criterion.contest, self._criterion.nearest()
        found = (contest.estimate(s, target) for s in nearest for target in self._goal.targets)
        gains = [each.plain.variance / each.variance for each in found if each.plain]
        if not gains:
            return "Controls had no part in the choice: there were too few data, or little to gain."
        return f"Controls divided the variances behind the choice by up to {max(gains):.1f}."

    def progress(self) -> tuple[list[str], list[str]]:
        names, winner = self.samples.names, self._criterion.winner
        out = self._criterion.contest.dropped.keys() | self.samples.failures.keys()
        line = f"{self._time_and_data()}, {len(names) - len(out):,} of {len(names):,} systems left"
        if winner is not None:
            line += f"; checking {names[winner]}"
        return [line], self._warnings_so_far()

    def tables(self) -> Iterable[LabelledTable]:
        return self.rounds.tables(self.rule.result.sizes)
