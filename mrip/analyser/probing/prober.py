"""Probes the answers of one experiment, and has its samples wait for the events that it finds."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace

from mrip.analyser.criteria.findings import clamp
from mrip.analyser.criteria.stakes import Stake
from mrip.analyser.probing import wording
from mrip.analyser.probing.census import Tail
from mrip.analyser.probing.discoveries import Discoveries, ProbeMaker
from mrip.analyser.probing.examining import Event
from mrip.analyser.probing.gauges import run_gauge, window_gauge
from mrip.analyser.probing.search import FIRST_CENSUS, TailSearch
from mrip.analyser.probing.trials import Calls, OutOfCalls, Trials, level_of
from mrip.analyser.samples.run_sample import REFERENCE_RUNS
from mrip.analyser.samples.sample import Sample
from mrip.protocol.status import Status
from mrip.protocol.steps import Halt, Steps
from mrip.settings.plan import Plan

LEAST_CALLS, SHARE_OF_RUNS = 30, 1 / 4  # that probes may take, until they have found something
# Times that the runs must be expected to meet an event. From then on, the floors for skew hold.
OFTEN_ENOUGH = 10
RAREST, RAREST_IF_FORCED = 1e-7, 1e-10  # chances for a run; nobody could wait for a rarer one
# In steady state a probe is a *window*: the start of a replication.
WINDOW_SHARE, SHORTEST_WINDOW, LONGEST_WINDOW = 1 / 64, 64, 4096  # of the answer's observations
LONGER, LONGEST_OUTAGE = 8, 2**15  # a window grows so many times, if an outage outlasts it


class EventsToForce(Exception):
    """The experiment is to begin anew, under the forcing that its `Discoveries` now have."""


class Prober:
    """The stopping rule asks it whether an answer has missed a rare event."""

    def __init__(self, plan: Plan, maker: ProbeMaker, found: Discoveries, deadline: float) -> None:
        self.found = found
        self.is_on = plan.probed and maker.can_probe
        self.is_hopeless = False  # an event is too rare to wait for
        self.cut_short: Status | None = None  # the latest probes, by this budget
        self._plan, self._maker = plan, maker
        self._perform = functools.partial(maker.perform, deadline=deadline)
        self._budget = plan.options.max_observations or math.inf
        self._searches: list[TailSearch] = []  # for the latest check; one for each length of window
        self._was_early = False
        self._awaited: list[Event] = []
        self._remark = "" if maker.can_probe else maker.why_not  # on why there are none
        maker.charge(found.cost)

    @property
    def wants_first_look(self) -> bool:
        """Runs that are to be forced would be wasted, so importance sampling does not wait."""
        return self.is_on and bool(self._plan.options.importance_sampling) and not self.found.forced

    @property
    def was_stopped_by_budget(self) -> bool:
        """Whether `max_observations` ended the probes before they could clear the answer."""
        return self.cut_short is Status.MAX_OBSERVATIONS and self._searches[-1].is_unfinished

    @property
    def count(self) -> int:
        """Of the probes that could have found something."""
        return 0 if self._remark else len(self.found.probes)

    @property
    def has_finished(self) -> bool:
        """Whether the latest probes have tried every draw, and left no lead open."""
        if self.cut_short or not self._searches:
            return False
        return self._searches[-1].has_cleared_every_draw

    @property
    def awaits_event(self) -> bool:
        """Whether a sample is still too small for an event that was found."""
        return any(map(_too_small_for, self._awaited))

    @property
    def _can_keep_calls(self) -> bool:
        return self.is_on and self._maker.has_runs and self._budget < math.inf

    def keep_calls(self) -> None:
        """For the end of a budget of runs, where there may be no answer to probe before it."""
        if self._can_keep_calls:
            kept = int(min(LEAST_CALLS, SHARE_OF_RUNS * self._budget))
            self._maker.charge(self.found.cost + kept)

    def probe(
        self, stakes: list[Stake], count: int, spent: int, early: bool = False
    ) -> Steps[list[Sample]]:
        """For the check at `count`, with `spent` of the budget gone. Gives the samples that wait.

        It raises `EventsToForce` instead, if that is asked for and can be done.
        """
        self.cut_short, self._searches, self._was_early = None, [], early
        will_force = bool(stakes) and self._can_force(stakes)
        if not stakes or (early and not will_force):
            return []
        try:
            if self._maker.has_runs:
                yield from self._search_runs(stakes, count, spent, will_force)
            else:
                yield from self._search_windows(stakes, spent)
        except OutOfCalls:
            pass
        except Halt as halt:
            if halt.status is not Status.MAX_TIME:
                raise
            self.cut_short = Status.MAX_TIME
        every = (search.trials.calls for search in self._searches)
        if any(calls.ran_out and calls.afforded < calls.allowed for calls in every):
            self.cut_short = Status.MAX_OBSERVATIONS
        self._maker.charge(self.found.cost)

        events = self._tell(will_force)
        if events and will_force:
            self.found.forced += events
            self.found.given_up += count
            raise EventsToForce
        return list(dict.fromkeys(sample for event in events for sample in self._wait_for(event)))

    # Searching.

    def _search_runs(
        self, stakes: list[Stake], count: int, spent: int, will_force: bool
    ) -> Steps[None]:
        found, early = self.found, self._was_early
        if early:
            stakes = [replace(each, leeway=_final_leeway(each)) for each in stakes]
        made = (run_gauge(stake, REFERENCE_RUNS, will_force, early) for stake in stakes)
        gauges = [gauge for gauge in made if gauge]
        if not gauges:
            return
        allowed = max(LEAST_CALLS, SHARE_OF_RUNS * count)
        calls = Calls(found.probes, allowed, self._budget - spent - found.given_up)
        trials = Trials(gauges, self._perform, calls, only_far=early)
        runs = min(sample.size for stake in stakes for sample in stake.samples)
        search = TailSearch(trials, runs, level_of(RAREST_IF_FORCED if will_force else RAREST))
        forced = {event.tail for event in found.forced}
        yield from self._search(search, lambda tail: tail not in forced)

    def _search_windows(self, stakes: list[Stake], spent: int) -> Steps[None]:
        size = max(stake.finding.count for stake in stakes)
        length = 2 ** round(math.log2(clamp(WINDOW_SHARE * size, SHORTEST_WINDOW, LONGEST_WINDOW)))
        is_wanted: Callable[[Tail], bool] = _any_tail
        while True:
            gauges = [window_gauge(stake, length, size) for stake in stakes]
            made, left = len(self.found.probes), self._budget - spent - self.found.cost
            calls = Calls(self.found.probes, allowed=made, afforded=made + left / length)
            trials = Trials(gauges, self._perform, calls, length)
            trials.allow(LEAST_CALLS)
            search = TailSearch(trials, size / length, level_of(RAREST))
            yield from self._search(search, is_wanted)
            lasting = search.unended | (search.branching - {each.tail for each in search.events})
            if not lasting or LONGER * length > max(size, LONGEST_OUTAGE):
                return
            search.events = [each for each in search.events if each.tail not in lasting]
            length, is_wanted = LONGER * length, lasting.__contains__

    def _search(self, search: TailSearch, is_wanted: Callable[[Tail], bool]) -> Steps[None]:
        self._searches.append(search)
        yield from search.trials.count_draws(range(FIRST_CENSUS))
        census = search.trials.census
        natural = [each for results in census.values() for each in results.values()]
        if fault := next((each.fault for each in natural if each.fault), ""):
            self._remark = wording.UNRECORDABLE.format(fault)
        elif len(census) < FIRST_CENSUS:
            raise OutOfCalls
        elif not any(each.sites for each in natural):
            self._remark = wording.NO_DRAWS
        else:
            yield from search.steps(is_wanted)

    def _can_force(self, stakes: list[Stake]) -> bool:
        """If not, though it was asked for, a note says why."""
        if not self._plan.options.importance_sampling:
            return False
        reason = wording.why_not_forced({s for stake in stakes for s in stake.samples})
        if reason and reason not in self.found.notes:
            self.found.notes.append(reason)
        return not reason

    # What follows from the searches.

    def _tell(self, will_force: bool) -> list[Event]:
        """Gives the events that the samples are too small for. Each tail is told of once."""
        found, maker, events = self.found, self._maker, list[Event]()
        for search in self._searches:
            for fault in search.faults.values():
                found.tell_of_fault(maker, fault)
            for tail in search.silent:
                found.warn(maker, wording.SILENT.format(tail.law, tail.place))
            for event in sorted(search.events, key=_top_score, reverse=True):
                if not (samples := _too_small_for(event)):
                    continue
                if all(event.tail != each.tail for each in events):
                    waiting = wording.of_waiting(
                        _needed(event), samples[0].unit, self._on_forcing()
                    )
                    found.tell_of_event(maker, event, wording.FORCED if will_force else waiting)
                events.append(event)
        return events

    def _on_forcing(self) -> str:
        """For a user whose event is waited for."""
        if self._plan.options.importance_sampling:
            return wording.CANNOT_FORCE
        return wording.COULD_FORCE if self._maker.has_runs and self._plan.advises_forcing else ""

    def _wait_for(self, event: Event) -> list[Sample]:
        self._awaited.append(event)
        for stake in (effect.gauge.stake for effect in event.effects):
            for sample in stake.samples:
                sample.wait_for(stake.finding.target.key, _needed(event), event.tail.place)
        samples = _too_small_for(event)
        self.is_hopeless |= any(_needed(event) > each.patience for each in samples)
        return samples

    # What a result says of it.

    def warnings(self) -> list[str]:
        said = list(self.found.warnings)
        if self.cut_short:
            said.append(wording.CUT_SHORT.format(self.cut_short.value))
        return said

    def notes(self, status: Status) -> list[str]:
        found = self.found
        if not self._plan.probed:
            return []
        if self._remark:
            return [self._remark]
        notes = list(found.notes)
        has_cleared = self._searches and not (self._was_early or found.warnings or self.cut_short)
        if found.forcing:
            notes.append(wording.of_forcing(found.forcing.share, found.cost))
        elif has_cleared:
            notes.append(wording.of_nothing_found(list(found.probes), self.has_finished))
        elif status is Status.MAX_OBSERVATIONS and self._can_keep_calls and not found.probes:
            notes.append(wording.NOT_PROBED)
        return notes


def _any_tail(tail: Tail) -> bool:
    return True


def _needed(event: Event) -> float:
    return OFTEN_ENOUGH / event.chance


def _too_small_for(event: Event) -> list[Sample]:
    samples = (sample for effect in event.effects for sample in effect.gauge.stake.samples)
    return [sample for sample in samples if sample.size < _needed(event)]


def _top_score(event: Event) -> float:
    return max(effect.score for effect in event.effects)


def _final_leeway(stake: Stake) -> float:
    """At the first look, the interval is still wider than it will be."""
    wanted = stake.finding.estimate.wanted
    return min(stake.leeway, wanted) if math.isfinite(wanted) else stake.leeway
