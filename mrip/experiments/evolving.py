"""Explores a large space by an evolution strategy. Each generation has random numbers of its own.

So ranks within one are sharp after few runs, and the search cannot fit the luck of any.
"""

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from mrip.analyser.criteria.goal import Goal
from mrip.analyser.criteria.selection import refuse_curves_and_groups
from mrip.analyser.samples.system_samples import Sizes
from mrip.experiments.exploring import Explorer, Proposals, SearchSpec
from mrip.protocol.status import Status
from mrip.protocol.steps import Exhausted, Steps
from mrip.sources.system import Context
from mrip.stats.search.allocation import FIRST_RUNS, SPARSE_RUNS, SPARSE_STEP
from mrip.stats.search.checks import (
    excesses_of,
    has_a_tail,
    is_far_beyond,
    may_be_better,
    may_have_moved,
    unshared_variance,
)
from mrip.stats.search.cube import Cube
from mrip.stats.search.evolution import Evolution
from mrip.stats.search.proposer import Proposer
from mrip.stats.search.ranking import Trial
from mrip.stats.search.space import Point
from mrip.stats.search.surface import Generation
from mrip.stats.summaries.cells import Floats
from mrip.worker.simulations import Simulations

EXPLORING_SHARE, SHARE_WITH_CONSTRAINTS = 0.9, 0.7  # of a budget; a limit takes many runs to judge
OPENING = 20  # points, of which the best is the first mean
STEP_FROM_START = 0.08  # of the cube, if the start is that best; longer steps may leave its basin
CHOICE_SHARE, CHOICE_RUNS = 1 / 10, 4  # of the runs so far, for trying choices; and each at least
MOST_FINALISTS = 11  # places in `points` that are kept for them
IDLE_GENERATIONS = 5  # in a row with fewer than two estimates, after which it cannot go on
# Checks of the gain. They count runs, or in steady state replications, which are far longer.
FIRST_CHECK, FIRST_STEADY_CHECK = 1000, 200
CHECKED_GENERATIONS = 12  # at least, before the first
CHECKED_CENTRES = 3  # a doubling apart; two may agree by chance, or in a stall
CHECK_SHARE = 1 / 20  # of the runs so far, for each of those
TAIL_RUNS = 128  # of the centre, at least; they mostly show a loss of 1 in 50
CHECKED_SHARE = 1 / 4  # of a budget; later, the runs that a check could save are too few
PATIENCE = 1_000_000  # runs, without a budget
# Runs after a restart. Ranks need a failure of 1 in 10 only once, but a loss several times.
RUNS_FOR_FAILURES, RUNS_FOR_TAILS, RAISE = 24, 64, 4
REMEMBERED_FAILURES = 10  # generations; after so many without one, it has left them behind
MOST_RESTARTS = 2  # for runs that proved too few
CHECK_STREAMS = 1 << 30  # beyond those of any generation


class Evolving(Explorer):
    """It goes on until its budget is spent, or until a check shows that it no longer gains."""

    optimiser = "cmaes"

    def __init__(
        self, work: Simulations, context: Context, spec: SearchSpec, proposals: Proposals
    ) -> None:
        super().__init__(work, context, spec, proposals)
        self._cube, self._options = Cube(spec.space), work.plan.options
        self._seed, self._stopwatch = work.plan.seed, context.stopwatch
        self._evolution: Evolution | None = None
        self._generation = 0  # how many have begun; each has the streams of that number
        self._spent = 0  # runs, or replications, of all generations

        # Other statistics need several runs for any value, or are biased without.
        targets = spec.goal.targets
        are_means = all(t.statistic.estimated_as == "mean" and not t.of_totals for t in targets)
        usual = 1 if are_means and not spec.points else FIRST_RUNS
        self._least_runs = spec.options.min_observations or usual
        self._chosen_at = 0  # the runs spent when other choices were last tried
        self._runner_up: Point = {}  # the best other choices then
        self._survivors: list[int] = []  # of the latest generation in which others failed
        self._failed_in = 0  # that generation
        self._centres: list[Floats] = []  # at each doubling of the runs since it began
        self._began, self._next_doubling = 0, 0.0
        self._restarts = 0
        self._has_gaps = False  # whether a part of the space lacks an output, however many its runs
        self._known: Point = {}  # the best allowed point of late
        self._gains = True
        # Now, so that a model that refuses all shows at once.
        self._latest = self._add_generation(self._opening_points())

    @staticmethod
    def share(goal: Goal) -> float:
        return SHARE_WITH_CONSTRAINTS if goal.constraints else EXPLORING_SHARE

    @property
    def improving(self) -> bool:
        return self._gains

    @property
    def misled_at_the_end(self) -> bool:
        return self._restarts > MOST_RESTARTS

    @property
    def leader(self) -> Point | None:
        centres = self._points_near([self._evolution.centre()]) if self._evolution else []
        return next(iter([*centres, *self._best_of(self._latest)]), None)

    def finalists(self) -> list[Point]:
        points = []
        if self._evolution:
            points = self._points_near(self._remembered("finalists", self._evolution.candidates))
        if not self._any_seems_feasible(self._latest):  # it may have strayed far beyond a limit
            points += self._best_of(range(OPENING))[:1]
        if points and self.spec.allowed(points[0] | self._runner_up):
            points.insert(1, points[0] | self._runner_up)
        survivors = self._best_of(self._survivors)  # the best may have been spared by luck
        points = _distinct([*points, *survivors[:2], *survivors[-1:]])
        for others in (self._latest, range(OPENING)):
            points = _distinct([*points, *self._best_of(others)])[: max(len(points), 2)]
        return points

    def _best_of(self, points: Sequence[int]) -> list[Point]:
        """Those that have estimates: the feasible first, and the best of those first."""

        def key(point: int) -> tuple[float, float]:
            trial = self.trials[point]
            excess = max([0.0, *excesses_of(trial, self.spec.goal.constraints)])
            return excess, trial.objective.value

        return [self.points[each] for each in sorted(self.trials.keys() & set(points), key=key)]

    # Generations.

    def _explore(self) -> Steps[None]:
        yield from self._open()
        idle = 0
        while self._gains and self._evolution and self._may_go_on(self._evolution):
            yield from self._evolve(self._evolution)
            if self._cube.chosen and self._spent >= 2 * self._chosen_at:
                yield from self._try_other_choices(self._evolution)
            idle = 0 if len(self._with_estimates(self._latest)) > 1 else idle + 1
            if idle == IDLE_GENERATIONS:  # it has shrunk to one point, or all of them fail
                centre, idle = self._evolution.centre(0), 0
                self._gains = False
                yield from self._check([centre])
            elif (since_beginning := self._spent - self._began) >= self._next_doubling:
                self._next_doubling = 2 * since_beginning
                self._centres.append(self._evolution.centre())
                if len(self._centres) >= CHECKED_CENTRES and self._could_save_runs():
                    yield from self._check(self._centres[::-1][:CHECKED_CENTRES])

    def _may_go_on(self, evolution: Evolution) -> bool:
        if self.spec.points:
            return len(self.points) + evolution.population + MOST_FINALISTS <= self.spec.points
        has_a_budget = self._options.max_observations or self._options.max_time
        return bool(has_a_budget) or self._spent < PATIENCE

    def _opening_points(self) -> list[Point]:
        spec = self.spec
        given = [spec.start] if spec.start else []
        given.append(self._cube.point(np.full(self._cube.size, 0.5)))
        saved = self.proposals.get("opening", [])
        count = int(min(OPENING, max(self.rounds.room / self._least_runs, 2)))
        points = Proposer(spec.space, spec.allowed, self._seed, saved or given).at_random(count)
        self.proposals["opening"] = max(saved, points, key=len)
        return points

    def _open(self) -> Steps[None]:
        """Find a first mean, among points all over the space."""
        runs = yield from self._run_for_estimates(self._latest, self._least_runs, SPARSE_RUNS)
        self._spent = len(self._latest) * runs
        self._refuse_if_barren()
        if best := self._best_of(self._latest):
            self._known = best[0]
            self._cube.choose_as(best[0])
            step = STEP_FROM_START if best[0] == self.spec.start else math.inf
            self._begin_at(self._cube.place(best[0]), step)
        self._chosen_at = self._spent

    def _begin_at(self, place: Floats, step: float = math.inf) -> None:
        spacing = OPENING ** (-1 / self._cube.size)  # of the opening's points
        self._evolution = Evolution(place, min(step, spacing / 2), [self._seed, self._restarts])
        self._centres, self._survivors, self._began = [], [], self._spent
        first_check = FIRST_CHECK if self.samples.terminating else FIRST_STEADY_CHECK
        generations = CHECKED_GENERATIONS * self._evolution.population * self._least_runs
        self._next_doubling = max(first_check, generations) / 4

    def _evolve(self, evolution: Evolution) -> Steps[None]:
        may_save = not (self.spec.goal.constraints or self._survivors)
        runs = max(evolution.runs_each(self._spent, may_save), self._least_runs)
        if self.rounds.room < evolution.population:
            raise Exhausted(Status.MAX_OBSERVATIONS)
        proposed = self._remembered("generation", evolution.propose)
        rng = np.random.default_rng([self._seed, self._generation])
        places = proposed.clip(0, 1)
        points = list(map(self._cube.point, places, rng.uniform(-0.5, 0.5, places.shape)))
        for number, point in enumerate(points):
            if not self.spec.allowed(point):
                places[number] = self._allowed_near(places[number])
                points[number] = self._cube.point(places[number])
        allowed = _distinct(list(filter(self.spec.allowed, points)))
        tried = self._add_generation(allowed)
        runs = yield from self._run_for_estimates(tried, runs, most=SPARSE_STEP * runs)
        self._latest, self._spent = tried, self._spent + len(tried) * runs
        self._known = next(iter(self._best_of(tried)), self._known)
        self._note_failures(tried)
        numbers = [tried[allowed.index(point)] if point in allowed else -1 for point in points]
        evolution.tell(self._results(proposed, places, runs, numbers))

    def _allowed_near(self, place: Floats) -> Floats:
        return self._cube.nearest_allowed(place, self._known, self.spec.allowed)

    def _points_near(self, places: Iterable[Floats]) -> list[Point]:
        """Allowed ones. Another choice may leave none near a place."""
        points = (self._cube.point(self._allowed_near(place)) for place in places)
        return _distinct(list(filter(self.spec.allowed, points)))

    def _try_other_choices(self, evolution: Evolution) -> Steps[None]:
        """At the centre. The best of them holds until the runs have doubled."""
        self._chosen_at = self._spent
        (place,) = self._remembered("choices", lambda: [evolution.centre()])
        centre = self._cube.point(self._allowed_near(place))
        points = list(filter(self.spec.allowed, [centre, *self._cube.with_other_choices(centre)]))
        share = int(CHOICE_SHARE * self._spent / max(len(points), 1))
        runs = max(share, CHOICE_RUNS, self._least_runs)
        if len(points) * runs > self.rounds.room:
            return
        tried = self._add_generation(points)
        yield from self._run(tried, runs)
        ranked = self._best_of(tried)
        if len(ranked) > 1:
            self._runner_up = {name: ranked[1][name] for name in self._cube.chosen}
        if ranked and ranked[0] != centre:
            self._cube.choose_as(ranked[0])

    def _note_failures(self, tried: list[int]) -> None:
        if self.errors.keys() & tried and self._with_estimates(tried):
            self._survivors, self._failed_in = tried, self._generation
        elif self._generation - self._failed_in > REMEMBERED_FAILURES:
            self._survivors = []

    def _add_generation(self, points: list[Point]) -> list[int]:
        self._generation += 1
        return self._add(points, self._generation)

    def _remembered(self, what: str, propose: Callable[[], Floats | list[Floats]]) -> Floats:
        """The places that a saved search had at this moment, or else new ones."""
        label = f"{what} {self._generation} {self._spent}"
        if label not in self.proposals:
            self.proposals[label] = np.array(propose()).tolist()
        return np.array(self.proposals[label])

    def _run(self, points: list[int], runs: int) -> Steps[None]:
        """A steady point gets so many times the data of its pilot run."""
        systems = [self._systems[point] for point in points if point in self._systems]
        systems = [system for system in systems if system not in self.samples.failures]
        if self.samples.terminating:
            systems = [system for system in systems if self.samples[system].size < runs]
        if not systems:
            return
        sizes: Sizes = dict.fromkeys(systems, runs if self.samples.terminating else 0)
        yield from self.rounds.grow_to(sizes)
        refuse_curves_and_groups(self.samples, self.spec.goal)
        self._read_round(points)
        settled = [self._systems[point] for point in self._with_estimates(points)]
        if runs > 1 and settled and not self.samples.terminating:
            yield from self.rounds.grow_to({s: runs * self.samples[s].size for s in settled})
            self._read_round(points)

    def _take_unfinished_round(self) -> None:
        self._read_round(self._latest)

    def _run_for_estimates(self, points: list[int], runs: int, most: int) -> Steps[int]:
        """If most lack an output, it tries more runs, and keeps to those that help. Gives them."""
        yield from self._run(points, runs)
        while self.samples.terminating and runs < min(most, SPARSE_RUNS):
            known = len(self._with_estimates(points))
            most_are_known = 2 * known >= len(points - self.errors.keys())
            if most_are_known or (known and self._has_gaps):
                break
            runs = min(SPARSE_STEP * runs, SPARSE_RUNS)
            yield from self._run(points, runs)
            if len(self._with_estimates(points)) > known:
                self._least_runs = runs
            elif known:
                self._has_gaps = True
        return runs

    def _results(
        self, proposed: Floats, places: Floats, runs: int, points: list[int]
    ) -> Generation:
        values = np.full(len(points), math.nan)
        excesses = np.zeros((len(points), len(self.spec.goal.constraints)))
        for row, point in enumerate(points):
            if trial := self.trials.get(point):
                values[row] = trial.objective.value
                excesses[row] = excesses_of(trial, self.spec.goal.constraints)
        trials = [self.trials[point] for point in sorted(self.trials.keys() & set(points))]
        return Generation(proposed, places, runs, values, excesses, unshared_variance(trials))

    # Checks.

    def _check(self, centres: list[Floats]) -> Steps[None]:
        """Set the first centre against earlier ones on runs of their own, and look for a tail."""
        assert self._evolution
        fitted = self._evolution.fitted
        places = self._remembered("check", lambda: [*centres, *fitted()])
        points = self._points_near(places) or self._best_of(self._latest)[:1]
        of_centres = self._points_near(places[: len(centres)])
        checked = self._add(points, CHECK_STREAMS + self._generation)
        if not checked:
            return
        runs = max(int(CHECK_SHARE * self._spent), 1)
        yield from self._run(checked, runs)
        if self.samples.terminating and runs < TAIL_RUNS:
            yield from self._run(checked[:1], TAIL_RUNS)
        now = self.trials.get(checked[0])
        if self._restarts_if_misled(now):
            self._gains = True
            return
        self._gains, goal = False, self.spec.goal
        if now is None:
            return
        for point in self._with_estimates(checked[1:]):
            other = self.trials[point]
            if self.points[point] in of_centres:
                self._gains |= may_have_moved(other, now, goal.tolerance, goal.constraints)
            else:
                self._gains |= may_be_better(other, now, goal.tolerance)

    def _restarts_if_misled(self, centre: Trial | None) -> bool:
        """By its many runs, which may show what a generation's few mostly lack."""
        assert self._evolution
        place, opening = self._evolution.centre(), range(OPENING)
        if centre is None:  # it may lie just within a region that the generations do see fail
            is_seen = self._survivors and self._least_runs >= RUNS_FOR_FAILURES
            if is_seen or not self.samples.terminating:
                return False
            return self._restart(place, RUNS_FOR_FAILURES)
        if is_far_beyond(centre, self.spec.goal.constraints) and self._any_seems_feasible(opening):
            return self._restart(self._cube.place(self._best_of(opening)[0]), RUNS_FOR_TAILS)
        if self.missed_a_tail(centre.objective.influences):
            return self._restart(place, RUNS_FOR_TAILS)
        return False

    def _any_seems_feasible(self, points: Sequence[int]) -> bool:
        trials = (self.trials[point] for point in self._with_estimates(points))
        limits = self.spec.goal.constraints
        return any(max(excesses_of(each, limits), default=0) <= 0 for each in trials)

    def _restart(self, place: Floats, runs: int) -> bool:
        """With more runs and long steps again. Says whether it may."""
        self._restarts += 1
        if self._restarts > MOST_RESTARTS:
            return False
        self._least_runs = max(RAISE * self._least_runs, runs)
        self._begin_at(place)
        return True

    def _could_save_runs(self) -> bool:
        """Without a tolerance, the budget is there to be spent."""
        options = self._options
        of_data = self.samples.charged / (options.max_observations or math.inf)
        of_time = self._stopwatch.elapsed / (options.max_time or math.inf)
        return bool(self.spec.goal.tolerance) and max(of_data, of_time) < CHECKED_SHARE

    def missed_a_tail(self, influences: Floats | None) -> bool:
        sizes = (self.trials[point].size for point in self._with_estimates(self._latest))
        return has_a_tail(influences, max([FIRST_RUNS, *sizes]), self.spec.goal.tolerance)


def _distinct(points: list[Point]) -> list[Point]:
    return list({repr(point): point for point in points}.values())
