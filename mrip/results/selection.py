"""What `select` returns."""

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

from mrip.results.charts import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    Chart,
    Mark,
    Points,
    Rule,
    Staircase,
    short,
)
from mrip.results.estimate import Estimate, interval_text
from mrip.results.outcome import Outcome
from mrip.results.rare_event import RareEvent
from mrip.results.result import look_up
from mrip.results.sweep import value_text
from mrip.results.text import counted, duration, number, rough, seed_notes
from mrip.results.tried import tried_charts
from mrip.results.view import View
from mrip.stats.selection.constraints import Constraint
from mrip.stats.statistics.target import Target
from mrip.version import versions

MOST_SHOWN = 20  # systems in a table or a picture; JSON and CSV have them all
LONGEST_NAME = 32  # of a finalist in a sentence; one with a longer goes by its number
IN_CONTENTION = "in contention"
_FIRST = ("best", IN_CONTENTION, "failed", "no steady state")
_OF_A_SEARCH = ("over", "tried", "start", "improvement")
_NESTED = ("intervals", "params")  # of a contender; JSON has them, and a table does not
# In the picture: a colour, and how the outcomes begin that get it.
_KINDS = {
    "best": (GREEN, ("best",)),
    "leader": (GREEN, ("leader",)),
    "in contention": (BLUE, ("in contention",)),
    "out": (GREY, ("beaten", "tied", "not needed", "failed", "no steady")),
    "breaks a constraint": (ORANGE, ("breaks",)),
}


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
class Selection(Outcome):
    """The best system if one was found, and else the leader. `found["wait"]` is its estimate."""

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

    _KIND = "selection"
    _DERIVED = ("converged", "contenders")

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

    def _written(self, data: dict[str, Any]) -> dict[str, Any]:
        own = {k: v for k, v in data.items() if self.over or k not in _OF_A_SEARCH}
        return super()._written(own)

    @staticmethod
    def _read(given: dict[str, Any]) -> dict[str, Any]:
        """JSON has no infinity, and earlier results have a winner but no leader."""
        if math.isnan(given.get("gap", 0.0)):
            return given | {"gap": math.inf}
        winners = [each for each in given["systems"] if each.system == given["best"]]
        if "leader" in given or not winners:
            return given
        leader = replace(winners[0], params=given["params"])
        return given | {"leader": leader, "gap": given["tolerance"]}

    def _records(self) -> list[dict[str, Any]]:
        if self.over:
            return self.tried
        return list(map(self._record, self.systems))

    def _record(self, each: Contender) -> dict[str, Any]:
        plain = {name: value for name, value in vars(each).items() if name not in _NESTED}
        return plain | {"gap": self.gap if each == self.leader else math.nan}

    def _shown_outcome(self, each: Contender) -> str:
        return "leader" if each == self.leader and each.outcome == IN_CONTENTION else each.outcome

    @property
    def _unit(self) -> str:
        return "run" if self.terminating else "observation"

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

    def _rows(self) -> list[list[str]]:
        """A search's finalists are numbered, and have a column for each parameter."""
        if self.over and not self.systems:
            outcomes = Counter(row["outcome"] for row in self.tried)
            return [["outcome", "points"], *([name, f"{n:,}"] for name, n in outcomes.items())]
        keys = list(dict.fromkeys(key for each in self.systems for key in each.intervals))
        values = [key.removesuffix(":mean") for key in keys] or ["value"]
        first = "finalist" if self._numbers else "system"
        rows = [[first, "outcome", *values, "by", f"{self._unit}s", *self._columns]]
        for each in self._ranked()[:MOST_SHOWN]:
            name = self._numbers.get(each.system, each.system) + self._start_mark(each)
            params = [value_text(each.params[name]) for name in self._columns]
            figures = [_value_text(each.intervals.get(key)) for key in keys] or [""]
            margin = "" if math.isnan(each.margin) else _rounded(each.margin)
            outcome = self._outcome_text(each)
            rows.append([name, outcome, *figures, margin, f"{each.observations:,}", *params])
        if len(self.systems) > MOST_SHOWN:
            more = f"… and {len(self.systems) - MOST_SHOWN:,} more"
            rows.append([more] + [""] * (len(rows[0]) - 1))
        return rows

    @property
    def _columns(self) -> list[str]:
        """The finalists of an earlier release have only names."""
        if self.over and all(each.params for each in self.systems):
            return self.over
        return []

    @property
    def _numbers(self) -> dict[str, str]:
        """Of a search's finalists, by name."""
        ranked = self._ranked() if self._columns else []
        return {each.system: str(number) for number, each in enumerate(ranked, start=1)}

    def _called(self, system: str) -> str:
        """In a sentence or a picture."""
        if len(system) > LONGEST_NAME and system in self._numbers:
            return f"finalist {self._numbers[system]}"
        return system

    def _start_mark(self, each: Contender) -> str:
        return " (start)" if each.system == self.start else ""

    def _outcome_text(self, each: Contender) -> str:
        for verdict in ("beaten by ", "tied with "):
            if (rival := each.outcome.removeprefix(verdict)) in self._numbers:
                return verdict + self._numbers[rival]
        return self._shown_outcome(each)

    def _view(self) -> View:
        notes = self._start_notes()
        if self.over and self.leader and self.systems:
            notes.append(
                f"The guarantee is among these {len(self.systems)} finalists, and not over the "
                f"whole space. They were picked from {len(self.tried):,} points tried."
            )
        notes += [self._estimate_note(key, each) for key, each in self.estimates.items()]
        notes += self._leader_notes()
        spent, what = counted(self.observations, self._unit), "search" if self.over else "choice"
        notes.append(
            f"The {what} took {spent}, and all the work {duration(self.elapsed)}; seed {self.seed}."
        )
        notes += [*seed_notes(self.seeds), *self.notes]
        facts = {"seed": self.seed, "objective": self.objective, **self.versions}
        title = f"{'Search' if self.over else 'Selection'} for {self.model}"
        verdict, good = self._verdict(), self.converged or self._spent_its_budget
        view = View(title, self._rows(), verdict, good, self.warnings, self.command, facts, notes)
        return replace(view, text_columns=2, folded=bool(self.over))

    def _start_notes(self) -> list[str]:
        if self.leader and self.leader.system == self.start:
            return ["That is the start: no other finalist proved better."]
        if self.improvement is None:
            return []
        start = next(each for each in self.systems if each.system == self.start)
        breaks = [f"The start {start.outcome}."] if start.outcome.startswith("breaks") else []
        return [self._improvement_note(self.improvement), *breaks]

    def _improvement_note(self, lead: Estimate) -> str:
        direction, _, name = self.objective.partition(" ")
        is_higher = (direction == "maximise") == (lead.value >= 0)
        than = f"{'higher' if is_higher else 'lower'} than the start's"
        if lead.value < 0:
            lead = replace(lead, value=-lead.value, low=-lead.high, high=-lead.low)
        if math.isnan(lead.half_width):
            return f"Its {name} seems {lead.value:.3g} {than}, with no interval."
        value = f"{number(lead.value, lead.half_width)} {interval_text(lead)}"
        doubt = "" if lead.low > 0 else "; that may be chance"
        return f"Its {name} is {value} {than}, in {counted(lead.n, self._unit)} of each{doubt}."

    def _estimate_note(self, key: str, estimate: Estimate) -> str:
        assert self.leader
        unit = self._unit if self.best is None else f"fresh {self._unit}"
        data = f"{counted(estimate.n, unit)} of {self._called(self.leader.system)}"
        if math.isnan(estimate.value):
            return f"{key} had no estimate in the {unit}s of {self._called(self.leader.system)}."
        if not estimate.half_width > 0:
            return f"{key} = {estimate.value:.6g} in {data}."
        value = number(estimate.value, estimate.half_width)
        widened = "; widened, since it was picked for them" if self.best is None else ""
        return f"{key} = {value} {interval_text(estimate)}, from {data}{widened}."

    def _leader_notes(self) -> list[str]:
        notes = []
        if self.in_doubt:
            limits = " or ".join(self.in_doubt)
            notes.append(f"It has NOT been shown to meet {limits}; that takes more {self._unit}s.")
        if self.further:
            goal = f"The tolerance of {self.tolerance:g}" if self.tolerance else "A choice"
            if self.gap <= self.tolerance and not self.in_doubt:
                goal = "To confirm it"
            notes.append(f"{goal} would take about {rough(self.further)} more {self._unit}s.")
        return notes

    def _verdict(self) -> str:
        if self.status == "infeasible":
            what = "finalist" if self.over else "system"
            limits = " and ".join(self.constraints)
            return f"NO {what} is feasible. {self._sure}, none meets {limits}."
        if self.leader is None:
            return f"NO winner ({self.status}): {self._why_no_leader()}."
        unfinished = f"NOT converged ({self.status})."
        name = self._called(self.leader.system)
        if self.best is None:
            head = "Leader" if self._spent_its_budget else f"{unfinished} Leader"
            if self.gap == math.inf:
                return f"{head}: {name}. It may be far from the best."
            return f"{head}: {name}. {self._claim()}."
        if self.status not in ("converged", "incomplete"):
            return f"{unfinished} Best so far, but not confirmed: {name}."
        head = "Best" if self.converged else f"{unfinished} Best of the rest"
        return f"{head}: {name}. {self._claim()}."

    @property
    def _sure(self) -> str:
        return f"With {100 * self.confidence:g}% confidence"

    @property
    def _left_out(self) -> int:
        """The systems that failed, or never settled."""
        return sum(each.outcome in _FIRST[2:] for each in self.systems)

    def _why_no_leader(self) -> str:
        if self.over and not self.systems:
            return f"it ended after {counted(len(self.tried), 'point')}"
        if self._left_out and not self.contenders:
            return f"{counted(self._left_out, 'system')} dropped out, and no other qualifies"
        return f"{counted(len(self.contenders), 'system')} still in contention"

    def _claim(self) -> str:
        direction, _, name = self.objective.partition(" ")
        extreme = "highest" if direction == "maximise" else "lowest"
        claim = f"its {name} is the {extreme}"
        if self.gap:
            gap = _rounded_up(self.gap) if self.best is None else f"{self.gap:g}"
            claim = f"its {name} is within {gap} of the {extreme}"
        if self.over:
            claim += " of the finalists"
        elif self.constraints:
            claim += " of those"
        if self.constraints:
            verb = "may meet" if self.in_doubt else "meet"
            claim += f" that {verb} {' and '.join(self.constraints)}"
        if self._left_out:
            failed = counted(self._left_out, "system")
            claim += f", leaving out {failed} that failed or never settled"
        return f"{self._sure}, {claim}"

    def _charts(self) -> list[list[Chart]]:
        sampled = [each for each in self._ranked() if each.observations]
        tried = tried_charts(self.tried, self.over, self._searched_keys(), self._unit)
        if not sampled:
            return tried
        shown, x_label = sampled[:MOST_SHOWN], f"{self._unit}s of each"
        keys = dict.fromkeys(key for each in shown for key in each.intervals)
        figures = [self._chart_of(key, shown, len(sampled)) for key in keys]
        spans = [0.0] * len(shown), [float(each.observations) for each in shown]
        bars: list[Mark] = [Points(range(len(shown)), spans[1], spans, False, sideways=True)]
        names = [short(self._called(each.system)) for each in shown]
        charts = [Chart("How long each system stayed in", x_label, bars, y_names=names)]
        if len(sampled) > MOST_SHOWN:
            counts = sorted(each.observations for each in sampled)
            edges = sorted(set(counts))
            left = [len(counts) - counts.index(edge) for edge in edges]
            steps: list[Mark] = [Staircase([edges[0] / 2, *edges], left)]
            charts.append(Chart("Systems left", x_label, steps, x_scale="counts"))
        return tried + [[chart] for chart in figures] + ([] if tried else [charts])

    def _searched_keys(self) -> list[str]:
        """The objective's; or where that is a parameter, those of the constraints."""
        objective = self.objective.partition(" ")[2]
        if not self.over:
            return []
        if objective in self.over:
            return [Constraint.parse(text).target.key for text in self.constraints]
        return [Target.parse(objective).key]

    def _chart_of(self, key: str, shown: list[Contender], systems: int) -> Chart:
        """The objective, or a constrained estimate, by system."""
        marks: list[Mark] = []
        for label, (colour, begins) in _KINDS.items():
            own = {
                place: each.intervals[key]
                for place, each in enumerate(shown)
                if self._shown_outcome(each).startswith(begins) and key in each.intervals
            }
            if own:
                values, lows, highs = zip(*own.values(), strict=True)
                marks.append(Points(list(own), values, (lows, highs), False, label, colour, True))
        limits = [
            each for each in map(Constraint.parse, self.constraints) if each.target.key == key
        ]
        marks += [Rule(each.limit, each.text, vertical=True, dashed=True) for each in limits]
        title = short(key) if limits else self.objective
        if systems > len(shown):
            title += f": the {len(shown)} of {systems:,} systems that stayed in longest"
        x_label = f"{short(key)}; a system that left early has a wide interval"
        names = [short(self._called(each.system)) + self._start_mark(each) for each in shown]
        return Chart(title, x_label, marks, y_names=names, wide=True)


def _value_text(interval: list[float] | None) -> str:
    if interval is None or math.isnan(interval[0]):
        return ""
    value, low, high = interval
    three_digits = abs(value) / 10
    return number(value, min(three_digits, (high - low) / 2))


def _rounded(value: float) -> str:
    return f"{float(f'{value:.3g}') + 0.0:g}"  # without a sign on 0


def _rounded_up(bound: float) -> str:
    """To two digits, so that it is still a bound."""
    unit = 10.0 ** (math.floor(math.log10(bound)) - 1)
    return _rounded(math.ceil(bound / unit) * unit)
