"""What `select` returns."""

import math
from collections import Counter
from dataclasses import dataclass, field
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
from mrip.results.result import look_up
from mrip.results.text import counted, duration, number, seed_notes
from mrip.results.tried import tried_charts
from mrip.results.view import View
from mrip.stats.selection.constraints import Constraint
from mrip.stats.statistics.target import Target
from mrip.version import versions

MOST_SHOWN = 20  # systems in a table or a picture; JSON and CSV have them all
_FIRST = ("best", "in contention", "failed", "no steady state")
# In the picture: a colour, and how the outcomes begin that get it.
_KINDS = {
    "best": (GREEN, ("best",)),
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
    margin: float = field(default=math.nan, compare=False)
    # By estimate, when it was last tested: the value and the ends of the test's own interval.
    intervals: dict[str, list[float]] = field(default_factory=dict, compare=False, repr=False)


@dataclass(frozen=True)
class Selection(Outcome):
    """The best system, if one was found. `found["wait"]` is its estimate from fresh runs."""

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

    _KIND = "selection"
    _DERIVED = ("converged", "contenders")

    @property
    def converged(self) -> bool:
        """Whether `best` carries the guarantee."""
        return self.status == "converged"

    @property
    def contenders(self) -> list[str]:
        """The systems that could still be the best, when it ended before the choice was made."""
        return [each.system for each in self.systems if each.outcome == "in contention"]

    @property
    def errors(self) -> list[str]:
        """The systems that failed. The warnings say how. A search passes over its failures."""
        if self.over:
            return []
        return [each.system for each in self.systems if each.outcome == "failed"]

    def __getitem__(self, name: str) -> Estimate:
        return look_up(self.estimates, name)

    def _written(self, data: dict[str, Any]) -> dict[str, Any]:
        own = {k: v for k, v in data.items() if self.over or k not in ("over", "tried")}
        return super()._written(own)

    def _records(self) -> list[dict[str, Any]]:
        if self.over:
            return self.tried
        return [{k: v for k, v in vars(each).items() if k != "intervals"} for each in self.systems]

    @property
    def _unit(self) -> str:
        return "run" if self.terminating else "observation"

    def _ranked(self) -> list[Contender]:
        def place(each: Contender) -> tuple[int, int]:
            kind = _FIRST.index(each.outcome) if each.outcome in _FIRST else len(_FIRST)
            return kind, -each.observations

        return sorted(self.systems, key=place)

    def _view(self) -> View:
        rows = [["system", "outcome", "by", f"{self._unit}s"]]
        for each in self._ranked()[:MOST_SHOWN]:
            margin = "" if math.isnan(each.margin) else f"{float(f'{each.margin:.3g}'):g}"
            rows.append([each.system, each.outcome, margin, f"{each.observations:,}"])
        if len(self.systems) > MOST_SHOWN:
            rows.append([f"… and {len(self.systems) - MOST_SHOWN:,} more", "", "", ""])
        if self.over and not self.systems:
            rows = [["outcome", "points"]]
            outcomes = Counter(row["outcome"] for row in self.tried)
            rows += [[outcome, f"{count:,}"] for outcome, count in outcomes.items()]
        notes = []
        if self.over and self.best:
            notes.append(
                f"The guarantee is among these {len(self.systems)} finalists, and not over the "
                f"whole space. They were picked from {len(self.tried):,} points tried."
            )
        notes += [self._fresh_note(key, each) for key, each in self.estimates.items()]
        spent, what = counted(self.observations, self._unit), "search" if self.over else "choice"
        notes.append(
            f"The {what} took {spent}, and all the work {duration(self.elapsed)}; seed {self.seed}."
        )
        notes += [*seed_notes(self.seeds), *self.notes]
        facts = {"seed": self.seed, "objective": self.objective, **self.versions}
        title = f"{'Search' if self.over else 'Selection'} for {self.model}"
        verdict = self._verdict()
        return View(
            title, rows, verdict, self.converged, self.warnings, self.command, facts, notes, True, 2
        )

    def _fresh_note(self, key: str, estimate: Estimate) -> str:
        fresh = f"{counted(estimate.n, f'fresh {self._unit}')} of {self.best}"
        if math.isnan(estimate.value):
            return f"{key} had no estimate in the fresh {self._unit}s of {self.best}."
        if not estimate.half_width > 0:
            return f"{key} = {estimate.value:.6g} in {fresh}."
        value = number(estimate.value, estimate.half_width)
        return f"{key} = {value} {interval_text(estimate)}, from {fresh}."

    def _verdict(self) -> str:
        sure = f"With {100 * self.confidence:g}% confidence"
        if self.status == "infeasible":
            what = "finalist" if self.over else "system"
            return f"NO {what} is feasible. {sure}, none meets {' and '.join(self.constraints)}."
        if self.over and not self.systems:
            return f"NO winner ({self.status}): it ended after {counted(len(self.tried), 'point')}."
        left_out = [each for each in self.systems if each.outcome in _FIRST[2:]]
        if self.best is None and left_out and not self.contenders:
            failed = counted(len(left_out), "system")
            return f"NO winner ({self.status}): {failed} dropped out, and no other qualifies."
        if self.best is None:
            left = counted(len(self.contenders), "system")
            return f"NO winner ({self.status}): {left} still in contention."
        direction, _, name = self.objective.partition(" ")
        extreme = "highest" if direction == "maximise" else "lowest"
        claim = f"its {name} is the {extreme}"
        if self.tolerance:
            claim = f"its {name} is within {self.tolerance:g} of the {extreme}"
        if self.over or self.constraints:
            claim += " of the finalists" if self.over else " of those"
        if self.constraints:
            claim += f" that meet {' and '.join(self.constraints)}"
        if left_out:
            claim += (
                f", leaving out {counted(len(left_out), 'system')} that failed or never settled"
            )
        if self.status not in ("converged", "incomplete"):
            return f"NOT converged ({self.status}). Best so far, but not confirmed: {self.best}."
        head = "Best" if self.converged else f"NOT converged ({self.status}). Best of the rest"
        return f"{head}: {self.best}. {sure}, {claim}."

    def _charts(self) -> list[list[Chart]]:
        sampled = [each for each in self._ranked() if each.observations]
        tried = tried_charts(self.tried, self.over, self._searched_keys())
        if not sampled:
            return tried
        shown, x_label = sampled[:MOST_SHOWN], f"{self._unit}s of each"
        keys = dict.fromkeys(key for each in shown for key in each.intervals)
        figures = [self._chart_of(key, shown, len(sampled)) for key in keys]
        spans = [0.0] * len(shown), [float(each.observations) for each in shown]
        bars: list[Mark] = [Points(range(len(shown)), spans[1], spans, False, sideways=True)]
        names = [short(each.system) for each in shown]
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
                if each.outcome.startswith(begins) and key in each.intervals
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
        return Chart(title, x_label, marks, y_names=[short(s.system) for s in shown], wide=True)
