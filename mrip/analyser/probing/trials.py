"""Makes the probes of one answer, in all its systems and within a budget, and reads them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mrip.analyser.probing.census import Tail, codes_in
from mrip.analyser.probing.gauges import Gauge, Response, Results
from mrip.protocol.messages import NEVER_ENDS, Move, Probe, Probed
from mrip.protocol.steps import Steps
from mrip.randomness.tails import LEAST_CHANCE

# No ordinary run has a probe's number, so a model's file for one run is never written over.
FIRST_NUMBER = 10**9
# A probe is taken never to end at so many times the usual draws or seconds, or at least these.
LONGEST, LEAST_DRAWS = 30, 200_000
LEAST_SECONDS, LEAST_SECONDS_AGAIN = 5.0, 1.0  # the first allows for a worker that is loading


def chance_at(level: int) -> float:
    """For a run. Each level is √2 times rarer, so that different questions share their probes."""
    return 2.0 ** (-level / 2)


def level_of(chance: float) -> int:
    """The deepest with at least this chance."""
    return math.floor(-2 * math.log2(chance))


class Spot(NamedTuple):
    """One draw, and the tail that it is moved to."""

    tail: Tail
    draw: int  # its number at the site

    def move(self, level: int) -> Move:
        chance = min(max(chance_at(level) / self.tail.draws, LEAST_CHANCE), self.tail.widest)
        return Move(self.tail.code, self.draw, self.tail.side, float(f"{chance:.4g}"))


class MovedRun(NamedTuple):
    """One run, with these draws moved to one level."""

    run: int
    spots: tuple[Spot, ...] = ()
    level: int = 0

    @property
    def number(self) -> int:
        """Its `rep.index`."""
        return FIRST_NUMBER + self.run

    @property
    def tails(self) -> list[Tail]:
        return list(dict.fromkeys(spot.tail for spot in self.spots))

    def at(self, level: int) -> "MovedRun":
        return self._replace(level=level)

    def only(self, tails: Sequence[Tail]) -> "MovedRun":
        return self._replace(spots=tuple(spot for spot in self.spots if spot.tail in tails))


@dataclass(frozen=True)
class Reaction:
    """What a trial gave."""

    trial: MovedRun
    results: Results
    responses: list[Response]  # by gauge; none if it has a fault
    recurs: bool  # False if its sites only set a steady model up: they drew no more than usual
    only_far: bool  # nothing else has a score

    @property
    def fault(self) -> tuple[int, str] | None:
        """A system that did not end its run, and what it did."""
        return next(((s, each.fault) for s, each in self.results.items() if each.fault), None)

    @property
    def score(self) -> float:
        """As far as it may stand for an event."""
        if self.only_far and not self.is_far:
            return 0.0
        return self.raw_score if self.recurs else 0.0

    @property
    def raw_score(self) -> float:
        return max((float(np.abs(each.score).max()) for each in self.responses), default=0.0)

    @property
    def is_far(self) -> bool:
        return any(each.is_far for each in self.responses)

    @property
    def is_blank(self) -> bool:
        """Whether its run lacks the outputs."""
        return not any(each.influence.any() for each in self.responses)

    @property
    def moved(self) -> set[Tail]:
        """The tails that had a draw to move."""
        return {self.trial.spots[n].tail for each in self.results.values() for n in each.made}


class OutOfCalls(Exception):
    """No further probe can be afforded."""


@dataclass
class Calls:
    """What the probes of one experiment have cost, in calls of the model."""

    made: dict[Probe, Probed]
    allowed: float  # by mrip's own measure
    afforded: float  # by the user's budget
    ran_out: bool = False

    @property
    def left(self) -> float:
        return min(self.allowed, self.afforded) - len(self.made)


class Trials:
    """`yield from trials.make(…)` gives the reactions of as many as can be afforded."""

    def __init__(
        self,
        gauges: Sequence[Gauge],
        perform: Callable[[list[Probe]], Steps[list[Probed]]],
        calls: Calls,
        window: int = 0,
        only_far: bool = False,
    ) -> None:
        """`window` is the length of each run in steady state.

        With `only_far`, the answer's runs are too few to show any tail.
        """
        self._only_far = only_far
        self.gauges, self.calls, self.window = gauges, calls, window
        self.systems = sorted({s.system for each in gauges for s in each.stake.samples})
        self.census: dict[int, Results] = {}  # the natural runs
        self._perform = perform

    @property
    def left(self) -> float:
        return self.calls.left // len(self.systems)

    def allow(self, trials: int) -> None:
        """So many more, whatever was allowed before."""
        calls = self.calls
        calls.allowed = max(calls.allowed, len(calls.made) + trials * len(self.systems))

    def count_draws(self, runs: Sequence[int]) -> Steps[None]:
        """Add these to the census."""
        new = [MovedRun(run) for run in dict.fromkeys(runs) if run not in self.census]
        for trial, results in zip(new, (yield from self._results(new)), strict=False):
            self.census[trial.run] = results

    def make(self, trials: Sequence[MovedRun]) -> Steps[list[Reaction]]:
        if self.window:
            yield from self.count_draws([trial.run for trial in trials])
            trials = [trial for trial in trials if self._has_a_base(trial.run)]
        every = yield from self._results(trials)
        return [self._reaction(*each) for each in zip(trials, every, strict=False)]

    def make_one(self, trial: MovedRun) -> Steps[Reaction]:
        (reaction,) = yield from self.make([trial])
        return reaction

    def has_changed(self, reaction: Reaction) -> bool:
        """Whether its result differs at all from that of the natural run, if that is known."""
        natural = self.census.get(reaction.trial.run, {})
        return any(
            _numbers(probed) != _numbers(reaction.results[system])
            for system, probed in natural.items()
        )

    def new_sites(self, reaction: Reaction) -> set[str]:
        """Those that it reached, and no natural run did."""
        known = codes_in(probed for results in self.census.values() for probed in results.values())
        return codes_in(reaction.results.values()) - known

    def _has_a_base(self, run: int) -> bool:
        return run in self.census and not any(each.fault for each in self.census[run].values())

    def _reaction(self, trial: MovedRun, results: Results) -> Reaction:
        natural, responses = self.census.get(trial.run), []
        if not any(each.fault for each in results.values()):
            responses = [gauge.read(results, natural) for gauge in self.gauges]
        return Reaction(trial, results, responses, self._recurs(trial, results), self._only_far)

    def _recurs(self, trial: MovedRun, results: Results) -> bool:
        if not trial.tails[0].at_start:
            return True
        natural = self.census[trial.run]
        return any(
            _draws_like(tail, probed) > _draws_like(tail, natural[system])
            for tail in trial.tails
            for system, probed in results.items()
        )

    def _results(self, trials: Sequence[MovedRun]) -> Steps[list[Results]]:
        """Of the first few, if not all can be afforded."""
        made = self.calls.made
        by_trial: list[list[Probe]] = []
        new: dict[Probe, None] = {}
        for trial in trials:
            moves = tuple(spot.move(trial.level) for spot in trial.spots)
            tasks = [Probe(system, trial.number, moves, self.window) for system in self.systems]
            more = new | dict.fromkeys(task for task in tasks if task not in made)
            if len(more) > max(self.calls.left, 0):
                self.calls.ran_out = True
                break
            by_trial.append(tasks)
            new = more
        if trials and not by_trial:
            raise OutOfCalls
        if new:
            limited = [self._with_limits(task) for task in new]
            made.update(zip(new, (yield from self._perform(limited)), strict=True))
        return [{task.system: made[task] for task in tasks} for tasks in by_trial]

    def _with_limits(self, task: Probe) -> Probe:
        natural = [results[task.system] for results in self.census.values()]
        if not task.moves:
            return task
        draws = max(sum(site.count for site in each.sites) for each in natural)
        has_hung = any(each.fault == NEVER_ENDS for each in self.calls.made.values())
        least = LEAST_SECONDS_AGAIN if has_hung else LEAST_SECONDS
        seconds = max(LONGEST * max(each.seconds for each in natural), least)
        most_draws = max(LONGEST * draws, LEAST_DRAWS)
        return Probe(task.system, task.number, task.moves, task.length, most_draws, seconds)


def _numbers(probed: Probed) -> object:
    return probed.runs and (probed.runs.values, probed.runs.totals)


def _draws_like(tail: Tail, probed: Probed) -> int:
    """At its site, or from the same law elsewhere, as when a repair draws the next life."""
    sites = probed.sites
    by_law = [site.laws[tail.law][1] for site in sites if tail.law in site.laws]
    return sum(by_law) + sum(site.count for site in sites if site.code == tail.code)
