"""The search for rare events that one draw brings about.

1. A *census* of two natural runs gives the sites that draw. Each has two tails, or
   only short values if it may be a long wait.
2. Each tail is tried at its deepest level, and again in other runs while it is in doubt.
3. A tail mostly does no more at a commoner level than at a rarer one. So a score of s clears all
   chances below 1/s, and the next trial is there. That goes on up to a chance that the runs would
   have met. Two fixed *rungs* catch most tails that do otherwise.
4. If chance times score is over 1, a run that tails share is split. A tail on its own is examined.
"""

import math
from collections import Counter
from collections.abc import Callable

from mrip.analyser.probing.census import OFTEN, Tail, tails_in
from mrip.analyser.probing.examining import (
    FURTHER_TRIALS,
    LEAST_OTHERS,
    PERSISTING,
    Edge,
    Event,
    Examiner,
    Fault,
)
from mrip.analyser.probing.sharing import shared_out
from mrip.analyser.probing.trials import MovedRun, Reaction, Trials, chance_at, level_of
from mrip.limits import MOST_SITES
from mrip.protocol.messages import SHORT
from mrip.protocol.steps import Steps

FIRST_CENSUS, LONGEST_CENSUS = 2, 12  # runs; it grows to find a branch that it lacks…
COMMON = 1 / 10  # …if that has this chance
# Runs in which a tail may be tried: as a rule, for a lone coin, and for one that leads into code
# which no natural run has reached.
USUAL_TRIES, COIN_TRIES, BRANCH_TRIES = 3, 6, 16
FIRST_SHARE = 0.6  # of the calls, for the first round; the rest follow up what it shows
UNSHARED_TRIALS = 16  # beyond these, tails that are tried again share their runs
SEEN = 3.0  # times; an event that the runs would meet this often has shown, 19 times in 20
RUNGS = (1 / 3, 1 / 12)  # times that the runs would meet an event at those levels
WEAK = 1 / 10  # of the strongest lead's score; a weaker one waits for its turn
SMALL_SAMPLE = 4.0  # a far score may be so many times too low, if the event's size is random

Leads = dict[MovedRun, float]  # trials to make, each with the score that led to it


class TailSearch:
    """Run its `steps`, which may raise `OutOfCalls`. What it has found stays in either case."""

    def __init__(self, trials: Trials, runs: float, deepest: int) -> None:
        """`runs` are behind the answer."""
        self.trials = trials
        self.events: list[Event] = []
        self.faults: dict[Tail, Fault] = {}
        self.is_unfinished = True  # until all tails have been tried, and while a lead is open
        # In steady state: waits after which the model did not come back to draw the next, other
        # ways into a rare state, and sites that drew only at the start, to no effect yet.
        self.unended: set[Tail] = set()
        self.branching: set[Tail] = set()
        self.silent: list[Tail] = []

        self._runs, self._deepest = runs, deepest
        self._examiner = Examiner(trials, runs, self._note_what_a_window_leaves)
        self._tries: Counter[Tail] = Counter()
        self._followed: set[MovedRun] = set()
        self._climbed: dict[Tail, float] = {}  # followed to commoner levels, from this score alone
        self._edges: dict[Tail, int] = {}  # the level of the latest that was found
        self._to_branches: list[MovedRun] = []  # that reached code which the census lacks

    @property
    def has_cleared_every_draw(self) -> bool:
        natural = (each for results in self.trials.census.values() for each in results.values())
        lacks_sites = any(len(each.sites) >= MOST_SITES for each in natural)
        return not (self.is_unfinished or lacks_sites)

    def steps(self, is_wanted: Callable[[Tail], bool]) -> Steps[None]:
        trials, first_calls = self.trials, self.trials.left
        tails = self._new_tails(is_wanted)
        for turn in range(BRANCH_TRIES):
            if turn >= USUAL_TRIES and trials.left < len(tails):
                return
            used = first_calls - trials.left
            spare = (UNSHARED_TRIALS - used) / 2  # the other half is for later turns
            calls = spare if turn else FIRST_SHARE * trials.left
            reactions = yield from self._try(tails, turn, calls, self._deepest)
            self._tries.update(tails)
            if not (turn or trials.window):
                yield from self._try_rungs()
            tails = self._to_try_again(reactions)
            yield from self._extend_census()
            tails += self._new_tails(is_wanted)

    # Which tails are tried.

    def _try(self, tails: list[Tail], turn: int, calls: float, level: int) -> Steps[list[Reaction]]:
        reactions = yield from self.trials.make(
            shared_out(tails, turn, calls, level, self.trials.window)
        )
        yield from self._follow(reactions)
        return reactions

    def _try_rungs(self) -> Steps[None]:
        """An event may lie short of the far end of a tail, and a difference may vanish there."""
        done = set(self._edges)
        if len(self.trials.systems) == 1:
            done.update(self._climbed)
        tails = [tail for tail in self._tries if tail not in done]
        for turn, times in enumerate(RUNGS):
            yield from self._try(tails, turn, 0, level_of(times / self._runs))

    def _new_tails(self, is_wanted: Callable[[Tail], bool]) -> list[Tail]:
        tails = tails_in(self.trials.census, self.trials.window)
        return [tail for tail in tails if is_wanted(tail) and tail not in self._tries]

    def _extend_census(self) -> Steps[None]:
        """A branch that is not so rare may have a rare event within it."""
        trials, leads, self._to_branches = self.trials, self._to_branches, []
        if trials.window or len(trials.census) >= LONGEST_CENSUS:
            return
        for common in (yield from trials.make([each.at(level_of(COMMON)) for each in leads])):
            while trials.new_sites(common) and len(trials.census) < LONGEST_CENSUS:
                yield from trials.count_draws([len(trials.census)])

    def _to_try_again(self, reactions: list[Reaction]) -> list[Tail]:
        """Those that lead into new code get the calls, once the others have had their usual."""
        into_branches: list[Tail] = []
        others: list[Tail] = []
        for reaction in reactions:
            tails = [tail for tail in reaction.trial.tails if tail not in self._edges]
            if self.trials.new_sites(reaction) and not self.trials.window:
                into_branches += tails
            else:
                others += [tail for tail in tails if self._is_in_doubt(tail, reaction)]
        if into_branches:
            others = [tail for tail in others if self._tries[tail] < USUAL_TRIES]
        return sorted(into_branches + others, key=lambda tail: (tail.code, tail.side))

    def _is_in_doubt(self, tail: Tail, reaction: Reaction) -> bool:
        """One draw shows little, if what follows from it is random or hangs on the state."""
        if self._tries[tail] >= (COIN_TRIES if tail.is_lone_coin else USUAL_TRIES):
            return False
        if tail not in reaction.moved:
            return True  # the run did not come to that draw
        if tail.draws >= OFTEN:
            return False  # several were moved, in several states
        if tail.is_coin or tail.draws > 1 or reaction.is_blank:
            return True
        if self._tries[tail] == 1 and reaction.raw_score:
            return True
        return self._has_begun_something(reaction) or not self.trials.has_changed(reaction)

    # From the deepest level upwards.

    def _follow(self, reactions: list[Reaction]) -> Steps[None]:
        """The strong leads go on side by side. The others wait, in case the calls run out."""
        before: Leads = {}
        self.is_unfinished |= any(each.score for each in reactions)
        while reactions:
            reactions = sorted(reactions, key=lambda each: each.score, reverse=True)
            waiting = [each for each in reactions if each.score < WEAK * reactions[0].score]
            leads: Leads = {}
            for reaction in reactions[: len(reactions) - len(waiting)]:
                self._followed.add(reaction.trial)
                leads |= yield from self._leads_of(reaction, before.get(reaction.trial, 0.0))
            before |= leads
            new = [trial for trial in leads if trial not in self._followed]
            reactions = waiting + (yield from self.trials.make(new))
        self.is_unfinished &= self.trials.calls.ran_out

    def _leads_of(self, reaction: Reaction, before: float) -> Steps[Leads]:
        trial, score, tails = reaction.trial, reaction.score, reaction.trial.tails
        if self.trials.new_sites(reaction) and not (reaction.is_far or self._tries[tails[0]]):
            self._to_branches.append(trial)
        self._note_what_a_window_leaves(reaction)
        # A wait that was shortened need not have been one that its law could give.
        has_fault = reaction.fault is not None and tails[0].side != SHORT
        if not (has_fault or self._is_worth_following(reaction)):
            return {}

        persists = reaction.is_far and 0 < PERSISTING * before <= score
        is_plain = has_fault or tails[0].at_start
        if not (is_plain or persists or score * chance_at(trial.level) > 1):
            is_first_step = trial.level == self._deepest and reaction.is_far
            cleared = level_of(1 / (SMALL_SAMPLE * score if is_first_step else score))
            return {trial.at(min(cleared, trial.level - 1)): score}
        if is_plain or (persists and len(tails) > 1):
            self.trials.allow(FURTHER_TRIALS)
        if len(tails) > 1:
            return {trial.only(half): before / 2 for half in (tails[::2], tails[1::2])}
        return (yield from self._examine(trial, has_fault))

    def _is_worth_following(self, reaction: Reaction) -> bool:
        trial, score, seen = reaction.trial, reaction.score, SEEN / self._runs
        if score * seen <= 1 or chance_at(trial.level) > 2 * seen:
            return False
        if trial.level != self._deepest:
            return True
        followed = min(self._climbed.get(tail, 0.0) for tail in trial.tails)
        if not reaction.is_far and PERSISTING * score <= followed:
            return False  # another run has shown as much
        self._climbed |= dict.fromkeys(trial.tails, score if len(trial.tails) == 1 else 0.0)
        return True

    def _examine(self, trial: MovedRun, has_fault: bool) -> Steps[Leads]:
        """Beyond its edge may lie a lesser event, or more of this one in runs of another state."""
        (tail,) = trial.tails
        if trial.level >= self._edges.get(tail, math.inf):
            return {}
        found: Edge | None
        if has_fault and (found := (yield from self._examiner.fault(trial))):
            self.faults.setdefault(tail, found)
        elif not has_fault and (found := (yield from self._examiner.event(trial))):
            self.events.append(found)
        else:
            return {}
        edge = found.example
        self._edges[tail] = edge.level
        if tail.at_start:
            return {}
        runs = range(1 if self.trials.window or has_fault else LEAST_OTHERS + 1)
        return {edge._replace(run=edge.run + n, level=edge.level - 2): 0.0 for n in runs}

    def _note_what_a_window_leaves(self, reaction: Reaction) -> None:
        trial, first = reaction.trial, reaction.trial.tails[0]
        is_first_try = first.side == SHORT and not reaction.fault and trial.run == 0
        if is_first_try and not (self.trials.has_changed(reaction) or reaction.recurs):
            self.silent += [tail for tail in reaction.moved if not tail.is_coin]
        if not (self.trials.window and reaction.is_far and trial.level == self._deepest):
            return
        if not reaction.recurs:
            self.unended.update(trial.tails)
        elif self._has_begun_something(reaction):
            self.branching.update(trial.tails)

    def _has_begun_something(self, reaction: Reaction) -> bool:
        if reaction.trial.tails[0].at_start:
            return reaction.recurs
        return bool(self.trials.new_sites(reaction))
