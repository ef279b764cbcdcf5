"""A selection or a search as a table and sentences."""

import math
from collections import Counter
from dataclasses import replace

from mrip.results.estimate import Estimate, interval_text
from mrip.results.selection_data import LEFT_OUT, Contender, SelectionData
from mrip.results.sweep import value_text
from mrip.results.text import counted, duration, number, rough, seed_notes
from mrip.results.view import View

MOST_SHOWN = 20  # systems in a table or a picture; JSON and CSV have them all
LONGEST_NAME = 32  # of a finalist in a sentence; one with a longer goes by its number


class SelectionText:
    """Words what was found."""

    def __init__(self, found: SelectionData) -> None:
        self._found = found

    def _rows(self) -> list[list[str]]:
        """A search's finalists are numbered, and have a column for each parameter."""
        if self._found.over and not self._found.systems:
            outcomes = Counter(row["outcome"] for row in self._found.tried)
            return [["outcome", "points"], *([name, f"{n:,}"] for name, n in outcomes.items())]
        keys = list(dict.fromkeys(key for each in self._found.systems for key in each.intervals))
        values = [key.removesuffix(":mean") for key in keys] or ["value"]
        first = "finalist" if self._numbers else "system"
        rows = [[first, "outcome", *values, "by", f"{self._found._unit}s", *self._columns]]
        for each in self._found._ranked()[:MOST_SHOWN]:
            name = self._numbers.get(each.system, each.system) + self.start_mark(each)
            params = [value_text(each.params[name]) for name in self._columns]
            figures = [_value_text(each.intervals.get(key)) for key in keys] or [""]
            margin = "" if math.isnan(each.margin) else _rounded(each.margin)
            outcome = self._outcome_text(each)
            rows.append([name, outcome, *figures, margin, f"{each.observations:,}", *params])
        if len(self._found.systems) > MOST_SHOWN:
            more = f"… and {len(self._found.systems) - MOST_SHOWN:,} more"
            rows.append([more] + [""] * (len(rows[0]) - 1))
        return rows

    @property
    def _columns(self) -> list[str]:
        """The finalists of an earlier release have only names."""
        if self._found.over and all(each.params for each in self._found.systems):
            return self._found.over
        return []

    @property
    def _numbers(self) -> dict[str, str]:
        """Of a search's finalists, by name."""
        ranked = self._found._ranked() if self._columns else []
        return {each.system: str(number) for number, each in enumerate(ranked, start=1)}

    def called(self, system: str) -> str:
        """In a sentence or a picture."""
        if len(system) > LONGEST_NAME and system in self._numbers:
            return f"finalist {self._numbers[system]}"
        return system

    def start_mark(self, each: Contender) -> str:
        return " (start)" if each.system == self._found.start else ""

    def _outcome_text(self, each: Contender) -> str:
        for verdict in ("beaten by ", "tied with "):
            if (rival := each.outcome.removeprefix(verdict)) in self._numbers:
                return verdict + self._numbers[rival]
        return self._found._shown_outcome(each)

    def view(self) -> View:
        notes = self._start_notes()
        if self._found.over and self._found.leader and self._found.systems:
            notes.append(
                f"The guarantee is among these {len(self._found.systems)} finalists, and not over the "
                f"whole space. They were picked from {len(self._found.tried):,} points tried."
            )
        notes += [self._estimate_note(key, each) for key, each in self._found.estimates.items()]
        notes += self._leader_notes()
        spent, what = (
            counted(self._found.observations, self._found._unit),
            "search" if self._found.over else "choice",
        )
        notes.append(
            f"The {what} took {spent}, and all the work {duration(self._found.elapsed)}; seed {self._found.seed}."
        )
        notes += [*seed_notes(self._found.seeds), *self._found.notes]
        facts = {
            "seed": self._found.seed,
            "objective": self._found.objective,
            **self._found.versions,
        }
        title = f"{'Search' if self._found.over else 'Selection'} for {self._found.model}"
        verdict, good = self._verdict(), self._found.converged or self._found._spent_its_budget
        view = View(
            title,
            self._rows(),
            verdict,
            good,
            self._found.warnings,
            self._found.command,
            facts,
            notes,
        )
        return replace(view, text_columns=2, folded=bool(self._found.over))

    def _start_notes(self) -> list[str]:
        if self._found.leader and self._found.leader.system == self._found.start:
            return ["That is the start: no other finalist proved better."]
        if self._found.improvement is None:
            return []
        start = next(each for each in self._found.systems if each.system == self._found.start)
        breaks = [f"The start {start.outcome}."] if start.outcome.startswith("breaks") else []
        return [self._improvement_note(self._found.improvement), *breaks]

    def _improvement_note(self, lead: Estimate) -> str:
        direction, _, name = self._found.objective.partition(" ")
        is_higher = (direction == "maximise") == (lead.value >= 0)
        than = f"{'higher' if is_higher else 'lower'} than the start's"
        if lead.value < 0:
            lead = replace(lead, value=-lead.value, low=-lead.high, high=-lead.low)
        if math.isnan(lead.half_width):
            return f"Its {name} seems {lead.value:.3g} {than}, with no interval."
        value = f"{number(lead.value, lead.half_width)} {interval_text(lead)}"
        doubt = "" if lead.low > 0 else "; that may be chance"
        return (
            f"Its {name} is {value} {than}, in {counted(lead.n, self._found._unit)} of each{doubt}."
        )

    def _estimate_note(self, key: str, estimate: Estimate) -> str:
        assert self._found.leader
        unit = self._found._unit if self._found.best is None else f"fresh {self._found._unit}"
        data = f"{counted(estimate.n, unit)} of {self.called(self._found.leader.system)}"
        if math.isnan(estimate.value):
            return (
                f"{key} had no estimate in the {unit}s of {self.called(self._found.leader.system)}."
            )
        if not estimate.half_width > 0:
            return f"{key} = {estimate.value:.6g} in {data}."
        value = number(estimate.value, estimate.half_width)
        widened = "; widened, since it was picked for them" if self._found.best is None else ""
        return f"{key} = {value} {interval_text(estimate)}, from {data}{widened}."

    def _leader_notes(self) -> list[str]:
        notes = []
        if self._found.in_doubt:
            limits = " or ".join(self._found.in_doubt)
            notes.append(
                f"It has NOT been shown to meet {limits}; that takes more {self._found._unit}s."
            )
        if self._found.further:
            goal = (
                f"The tolerance of {self._found.tolerance:g}"
                if self._found.tolerance
                else "A choice"
            )
            if self._found.gap <= self._found.tolerance and not self._found.in_doubt:
                goal = "To confirm it"
            notes.append(
                f"{goal} would take about {rough(self._found.further)} more {self._found._unit}s."
            )
        return notes

    def _verdict(self) -> str:
        if self._found.status == "infeasible":
            what = "finalist" if self._found.over else "system"
            limits = " and ".join(self._found.constraints)
            return f"NO {what} is feasible. {self._sure}, none meets {limits}."
        if self._found.leader is None:
            return f"NO winner ({self._found.status}): {self._why_no_leader()}."
        unfinished = f"NOT converged ({self._found.status})."
        name = self.called(self._found.leader.system)
        if self._found.best is None:
            head = "Leader" if self._found._spent_its_budget else f"{unfinished} Leader"
            if self._found.gap == math.inf:
                return f"{head}: {name}. It may be far from the best."
            return f"{head}: {name}. {self._claim()}."
        if self._found.status not in ("converged", "incomplete"):
            return f"{unfinished} Best so far, but not confirmed: {name}."
        head = "Best" if self._found.converged else f"{unfinished} Best of the rest"
        return f"{head}: {name}. {self._claim()}."

    @property
    def _sure(self) -> str:
        return f"With {100 * self._found.confidence:g}% confidence"

    @property
    def _left_out(self) -> int:
        """The systems that failed, or never settled."""
        return sum(each.outcome in LEFT_OUT for each in self._found.systems)

    def _why_no_leader(self) -> str:
        if self._found.over and not self._found.systems:
            return f"it ended after {counted(len(self._found.tried), 'point')}"
        if self._left_out and not self._found.contenders:
            return f"{counted(self._left_out, 'system')} dropped out, and no other qualifies"
        return f"{counted(len(self._found.contenders), 'system')} still in contention"

    def _claim(self) -> str:
        direction, _, name = self._found.objective.partition(" ")
        extreme = "highest" if direction == "maximise" else "lowest"
        claim = f"its {name} is the {extreme}"
        if self._found.gap:
            gap = (
                _rounded_up(self._found.gap) if self._found.best is None else f"{self._found.gap:g}"
            )
            claim = f"its {name} is within {gap} of the {extreme}"
        if self._found.over:
            claim += " of the finalists"
        elif self._found.constraints:
            claim += " of those"
        if self._found.constraints:
            verb = "may meet" if self._found.in_doubt else "meet"
            claim += f" that {verb} {' and '.join(self._found.constraints)}"
        if self._left_out:
            failed = counted(self._left_out, "system")
            claim += f", leaving out {failed} that failed or never settled"
        return f"{self._sure}, {claim}"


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
