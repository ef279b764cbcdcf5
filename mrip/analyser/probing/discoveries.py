"""What the probes of one experiment have found and cost, and what the user is told of it."""

import math
from dataclasses import dataclass, field
from typing import Protocol

from mrip.analyser.criteria.stakes import Stake
from mrip.analyser.probing import wording
from mrip.analyser.probing.examining import Edge, Event, Fault
from mrip.protocol.messages import ForcedTail, Forcing, Move, Probe, Probed
from mrip.protocol.moves import text_of
from mrip.protocol.steps import Steps
from mrip.results.rare_event import RareEvent
from mrip.stats import importance

# Where runs differ in their draws, others have so many times more than the census. An event at a
# draw beyond those is seldom forced, and its weight is then so large that it skews the results.
LONGER_RUNS = 1.5
FORCED_HITS = 40  # that forced runs must be expected to have, so that they show an event's sizes


class ProbeMaker(Protocol):
    """Has the workers make probes."""

    can_probe: bool  # whether the model's draws may be seen at all
    has_runs: bool  # or else replications
    why_not: str  # if not, a note that says so

    def perform(self, tasks: list[Probe], deadline: float) -> Steps[list[Probed]]: ...

    def charge(self, count: int) -> None:
        """So many runs or observations of the budget are for probes, and not for the samples."""

    def name_of(self, system: int) -> str:
        """Empty for a system on its own."""

    def replay_command(self, system: int, index: int, move: Move, length: int) -> str: ...

    def announce(self, warning: str) -> None:
        """Tell the user now."""


@dataclass
class Discoveries:
    """An experiment that begins anew, to force its events, takes them over."""

    events: list[RareEvent] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    replays: list[str] = field(default_factory=list)  # notes on how to see each event or fault
    probes: dict[Probe, Probed] = field(default_factory=dict)
    forced: list[Event] = field(default_factory=list)
    given_up: int = 0  # runs that were made before the forcing

    @property
    def cost(self) -> int:
        """In runs, or in steady state in observations."""
        return self.given_up + sum(max(task.length, 1) for task in self.probes)

    @property
    def forcing(self) -> Forcing | None:
        if not self.forced:
            return None
        shares = [
            importance.best_share(event.chance * abs(each.influence), each.gauge.deviation)
            for event in self.forced
            for each in event.effects
        ]
        return Forcing(tuple(map(_forced_tail, self.forced)), max(shares))

    @property
    def forced_runs(self) -> float:
        """That meet each event often enough, under the forcing. 0 if there is none."""
        if not (forcing := self.forcing):
            return 0
        hits = forcing.share * importance.HIT_SHARE * min(each.hit_share for each in self.forced)
        return FORCED_HITS * len(forcing.tails) / hits

    def tell_of_event(self, maker: ProbeMaker, event: Event, remedy: str) -> None:
        effects: dict[tuple[int, ...], dict[str, float]] = {}  # by the systems of a stake
        for effect in event.effects:
            stake = effect.gauge.stake
            own = effects.setdefault(tuple(each.system for each in stake.samples), {})
            own[_name_of(stake)] = event.length * effect.influence
        # A difference is named only if no system shows the event by itself.
        effects = {each: own for each, own in effects.items() if len(each) == 1} or effects
        events = [
            RareEvent(
                event.tail.place,
                event.chance,
                own,
                event.tail.description,
                " − ".join(map(maker.name_of, systems)),
                event.example.number,
                text_of(event.move),
            )
            for systems, own in effects.items()
        ]
        self.events += events
        self.warn(maker, f"{wording.of_event(events, _unit(event))}. {remedy}")
        self._note_replay(maker, next(iter(effects))[0], event)

    def tell_of_fault(self, maker: ProbeMaker, fault: Fault) -> None:
        name, chance = maker.name_of(fault.system), fault.mass / fault.length
        if self.warn(maker, wording.of_fault(name, fault.tail, chance, _unit(fault), fault.what)):
            self._note_replay(maker, fault.system, fault)

    def warn(self, maker: ProbeMaker, warning: str) -> bool:
        """Says whether it is news."""
        if warning in self.warnings:
            return False
        self.warnings.append(warning)
        maker.announce(warning)
        return True

    def _note_replay(self, maker: ProbeMaker, system: int, edge: Edge) -> None:
        command = maker.replay_command(system, edge.example.number, edge.move, edge.window)
        self.replays.append(f"To see what the draw at {edge.tail.place} does: {command}")


def _forced_tail(event: Event) -> ForcedTail:
    (spot,), tail = event.example.spots, event.tail
    chance = spot.move(event.example.level - 1).chance  # just beyond its edge
    counts = set(tail.counts.values())
    usual = max(counts) if len(counts) == 1 else math.ceil(LONGER_RUNS * max(counts))
    return ForcedTail(tail.code, tail.side, chance, usual)


def _unit(edge: Edge) -> str:
    return "observation" if edge.window else "run"


def _name_of(stake: Stake) -> str:
    curve = stake.finding.curve
    return curve.name if curve else stake.finding.target.key
