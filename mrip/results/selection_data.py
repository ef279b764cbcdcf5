"""What a selection or a search has found."""

import math
from dataclasses import dataclass, field
from typing import Any

from mrip.results.estimate import Estimate
from mrip.results.names import look_up
from mrip.results.provenance import Provenance
from mrip.results.rare_event import RareEvent
from mrip.results.text import unit_of
from mrip.stats.selection.constraints import Constraint
from mrip.stats.statistics.target import Target
from mrip.version import versions

IN_CONTENTION = "in contention"
LEFT_OUT = ("failed", "no steady state")
_FIRST = ("best", IN_CONTENTION, *LEFT_OUT)


@dataclass(frozen=True)
class Contender:
    """What became of one system."""

    system: str
    outcome: str  # "best", "in contention", "beaten by …", "breaks …", "failed" and so on
    observations: int  # or runs, that it had when it was dropped or the choice was made
    # Of the objective, or else of the first constraint. Selection biases it, so it has no interval.
    average: float = field(compare=False)
    # How far it was behind the system that beat it, or past the limit that it breaks, at that time.
    # For one in contention, how far it is behind the leader, on the runs that both have had.
    margin: float = field(default=math.nan, compare=False)
    # By estimate, when it was last tested: the value and the ends of the test's own interval.
    intervals: dict[str, list[float]] = field(default_factory=dict, compare=False, repr=False)
    params: dict[str, Any] = field(default_factory=dict, compare=False)  # that set it apart


@dataclass(frozen=True)
class SelectionData:
    """The fields of a `Selection`, from which its words and its pictures are made."""

    best: str | None
    params: dict[str, Any]  # that set the best apart
    status: str
    observations: int  # that the choice took, over all systems; runs, for a terminating model
    systems: list[Contender]
    estimates: dict[str, Estimate]
    objective: str
    tolerance: float
    constraints: list[str]
    confidence: float
    warnings: list[str]
    seed: int
    terminating: bool = False
    model: str = ""
    elapsed: float = field(default=0.0, compare=False)
    command: str = field(default="", compare=False, repr=False)
    versions: dict[str, str] = field(default_factory=versions, compare=False, repr=False)
    notes: list[str] = field(default_factory=list, compare=False)  # on what it does and can't show
    audit: str = field(default="", compare=False)  # how far that went, as the option takes it
    seeds: dict[str, int] = field(default_factory=dict)  # of systems with streams of their own
    # Of a search, whose finalists are `systems`: its parameters, and a row for each point tried.
    over: list[str] = field(default_factory=list)
    tried: list[dict[str, Any]] = field(default_factory=list, compare=False, repr=False)
    leader: Contender | None = None  # the winner; or if there is none, the best so far
    # With the stated confidence, the leader is within this of the best. Infinite without a bound.
    gap: float = field(default=math.inf, compare=False)
    in_doubt: list[str] = field(default_factory=list)  # constraints that it is not shown to meet
    further: int = field(default=0, compare=False)  # about how many more runs a choice would take
    start: str = ""  # the finalist that a search was given as that
    # By how much the leader's objective is better than the start's. It holds whichever leads.
    improvement: Estimate | None = field(default=None, compare=False)
    rare_events: list[RareEvent] = field(default_factory=list)  # that probes have found
    provenance: Provenance = field(default_factory=Provenance, compare=False, repr=False)

    @property
    def converged(self) -> bool:
        """Whether `best` carries the guarantee."""
        return self.status == "converged"

    @property
    def contenders(self) -> list[str]:
        """The systems that could still be the best, when it ended before the choice was made."""
        return [each.system for each in self.systems if each.outcome == IN_CONTENTION]

    @property
    def errors(self) -> list[str]:
        """The systems that failed. The warnings say how. A search passes over its failures."""
        if self.over:
            return []
        return [each.system for each in self.systems if each.outcome == "failed"]

    def __getitem__(self, name: str) -> Estimate:
        return look_up(self.estimates, name)

    def _shown_outcome(self, each: Contender) -> str:
        if each.outcome != IN_CONTENTION:
            return each.outcome
        if each == self.leader:
            return "leader"
        # The gap may rule out all rivals before the test has dropped them.
        return "behind" if self.gap == 0 and not math.isnan(each.margin) else IN_CONTENTION

    @property
    def _unit(self) -> str:
        return unit_of(self.terminating)

    @property
    def _spent_its_budget(self) -> bool:
        """Whether that was all that was asked: no tolerance was given, and it has a leader."""
        by_budget = self.status in ("max_observations", "max_time")
        return by_budget and self.leader is not None and not (self.tolerance or self.further)

    def _ranked(self) -> list[Contender]:
        def place(each: Contender) -> tuple[int, float]:
            if each == self.leader:
                return -1, 0
            if each.outcome == IN_CONTENTION and not math.isnan(each.margin):
                return _FIRST.index(IN_CONTENTION), each.margin
            if each.outcome == IN_CONTENTION:
                return _FIRST.index(IN_CONTENTION), math.inf
            kind = _FIRST.index(each.outcome) if each.outcome in _FIRST else len(_FIRST)
            return kind, -each.observations

        return sorted(self.systems, key=place)

    @property
    def _searched_keys(self) -> list[str]:
        """The objective's; or where that is a parameter, those of the constraints."""
        objective = self.objective.partition(" ")[2]
        if not self.over:
            return []
        if objective in self.over:
            return [Constraint.parse(text).target.key for text in self.constraints]
        return [Target.parse(objective).key]
