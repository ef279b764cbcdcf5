"""Examines one tail that has something in it: which draws, how often, and to what effect."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mrip.analyser.probing.census import Tail
from mrip.analyser.probing.gauges import Gauge
from mrip.analyser.probing.trials import MovedRun, Reaction, Trials, chance_at, level_of
from mrip.protocol.messages import Move
from mrip.protocol.steps import Steps

PERSISTING = 0.8  # of its score, at a commoner level; a smooth tail loses more
LEAST_OTHERS, MOST_OTHERS = 3, 16  # runs, in which an event is confirmed and its effect averaged
FADED = 1 / 30  # of its score; at the edge of an event, less than this is left
COMMONEST = 32.0  # times that the runs would meet an event, beyond which no edge is looked for
FURTHER_TRIALS = 30  # that are allowed once a tail has plainly something in it


@dataclass(frozen=True)
class Edge:
    """Where something ends that lies in a tail."""

    example: MovedRun  # of one draw, at the commonest level that still has it
    window: int

    @property
    def tail(self) -> Tail:
        return self.example.spots[0].tail

    @property
    def move(self) -> Move:
        return self.example.spots[0].move(self.example.level)

    @property
    def mass(self) -> float:
        """For a run or a window. The edge lies between the example's level and the next."""
        return math.sqrt(chance_at(self.example.level) * chance_at(self.example.level - 1))

    @property
    def length(self) -> int:
        """The runs or observations that one probe stands for."""
        return max(self.window, 1)


class Effect(NamedTuple):
    """Of an event, on a stake that it matters to."""

    gauge: Gauge
    influence: float  # of a run that has it; for a curve, at its largest
    score: float  # times its chance, and so over 1


@dataclass(frozen=True)
class Event(Edge):
    """A tail that matters to the answer."""

    hit_share: float  # of the tail's draws, that bring the event about
    effects: list[Effect]

    @property
    def chance(self) -> float:
        """For a run, or in steady state for an observation."""
        return self.mass * self.hit_share / self.length


@dataclass(frozen=True)
class Fault(Edge):
    """A tail in which the model raises, or does not end."""

    system: int
    what: str


class Examiner:
    """Each examination gives None if it took several of the trial's draws, or was an accident."""

    def __init__(self, trials: Trials, runs: float, watch: Callable[[Reaction], None]) -> None:
        """`runs` are behind the answer. `watch` sees the reactions in further runs."""
        self._trials, self._runs, self._watch = trials, runs, watch

    def fault(self, trial: MovedRun) -> Steps[Fault | None]:
        for spot in trial.spots:
            reaction = yield from self._trials.make_one(trial._replace(spots=(spot,)))
            if reaction.fault:
                edge = yield from self._edge(reaction, lambda each: each.fault is not None)
                assert edge.fault
                return Fault(edge.trial, self._trials.window, *edge.fault)
        return None

    def event(self, trial: MovedRun) -> Steps[Event | None]:
        (tail,) = trial.tails
        own = yield from self._trials.make([trial._replace(spots=(s,)) for s in trial.spots])
        best = max(own, key=lambda each: each.score)
        if not best.score:
            return None
        if best.is_far:
            self._trials.allow(FURTHER_TRIALS)

        def is_within(reaction: Reaction) -> bool:
            if tail.at_start:  # whether a wait ends in time shows without any noise
                return reaction.recurs
            is_strong = reaction.score >= FADED * best.score
            return is_strong and _score_times_chance(reaction) >= _score_times_chance(best)

        edge = yield from self._edge(best, is_within)
        is_a_step = tail.at_start or edge.score >= PERSISTING * best.score
        example = best if is_a_step else edge
        others = yield from self._in_other_runs(example.trial)
        # This run was picked for its result, so only the others can show that it was no accident.
        hit_share = min(_hit_share(own), _hit_share(others))
        found = Edge(edge.trial, self._trials.window)
        effects = self._effects([example, *others], found.mass * hit_share)
        return Event(found.example, found.window, hit_share, effects) if effects else None

    def _in_other_runs(self, trial: MovedRun) -> Steps[list[Reaction]]:
        """The same move in a few of them; in more, if it does nothing in those."""
        runs = [run for run in range(MOST_OTHERS + 1) if run != trial.run][:MOST_OTHERS]
        others = [trial._replace(run=run) for run in runs]
        reactions = yield from self._trials.make(others[:LEAST_OTHERS])
        if not _hit_share(reactions):
            reactions = yield from self._trials.make(others)
        for reaction in reactions:
            self._watch(reaction)
        return reactions

    def _effects(self, reactions: list[Reaction], chance: float) -> list[Effect]:
        hits = [each.responses for each in reactions if each.score]
        effects = []
        for gauge, *responses in zip(self._trials.gauges, *hits, strict=True):
            influences = np.mean([each.influence for each in responses], axis=0)
            score = chance * np.abs(np.mean([each.score for each in responses], axis=0)).max()
            if score > 1:
                effects.append(Effect(gauge, float(max(influences, key=abs)), float(score)))
        return effects

    def _edge(self, inside: Reaction, is_within: Callable[[Reaction], bool]) -> Steps[Reaction]:
        """By bisection: the reaction at the commonest level that is still within."""
        (tail,) = inside.trial.tails
        beyond = level_of(min(COMMONEST / self._runs, tail.widest * tail.draws))
        while inside.trial.level - beyond > 1:
            level = (inside.trial.level + beyond) // 2
            reaction = yield from self._trials.make_one(inside.trial.at(level))
            if is_within(reaction):
                inside = reaction
            else:
                beyond = level
        return inside


def _score_times_chance(reaction: Reaction) -> float:
    return reaction.score * chance_at(reaction.trial.level)


def _hit_share(reactions: list[Reaction]) -> float:
    return sum(each.score > 0 for each in reactions) / max(len(reactions), 1)
