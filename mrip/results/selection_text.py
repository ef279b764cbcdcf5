"""A selection or a search as a table and sentences."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

from mrip.results.estimate import Estimate, interval_text
from mrip.results.names import Names
from mrip.results.paper import Cell, PaperTable
from mrip.results.point import value_text
from mrip.results.selection_data import LEFT_OUT, Contender, SelectionData
from mrip.results.text import NOISE, counted, duration, number, rough, without_blank_columns
from mrip.results.view import View
from mrip.stats.selection.constraints import Constraint
from mrip.stats.statistics.target import Target

MOST_SHOWN = 20  # systems in a table or a picture; JSON and CSV have them all
LONGEST_NAME = 32  # of a finalist in a sentence; one with a longer goes by its number


@dataclass(frozen=True)
class SelectionText:
    """Words what was found."""

    found: SelectionData
    names: Names
    for_paper: bool = False  # or else estimates and constraints are spelt as in the call

    def view(self) -> View:
        found = self.found
        what = "search" if found.over else "choice"
        spent, time = counted(found.observations, found._unit), duration(found.elapsed)
        return View(
            title=f"{'Search' if found.over else 'Selection'} for {found.model}",
            heading=self.answer(),
            rows=self.rows(),
            verdict=f"The {what} took {spent}, and all the work {time}; seed {found.seed}.",
            good=found.converged or found._spent_its_budget,
            warnings=found.warnings,
            command=found.command,
            facts={"seed": found.seed, "objective": found.objective, **found.versions},
            notes=found.notes,
            text_columns=2,
        )

    def paper_table(self) -> PaperTable:
        header, *rows = without_blank_columns(self.rows(), 2)
        about = self.answer()
        if self.found.systems:
            about.append(
                f"The table's values rest on the {self.found._unit}s that made the choice."
            )
        if "By" in header:
            about.append("By: how far it trailed on the data that both had, or lay beyond a limit.")
        groups = [[list(map(Cell, row))] for row in rows]
        return PaperTable(header, groups, about, text_columns=2)

    # Names.

    def _estimate(self, key: str) -> str:
        return self.names.estimate(key) if self.for_paper else key

    def constraint(self, text: str) -> str:
        if not self.for_paper:
            return text
        own = Constraint.parse(text)
        side = "≤" if own.sign > 0 else "≥"
        return (
            f"{self._estimate(own.target.key)} {side} {own.limit:g} (to within {own.tolerance:g})"
        )

    @property
    def objective(self) -> tuple[bool, str]:
        """Whether more is better, and of what."""
        direction, _, name = self.found.objective.partition(" ")
        if self.for_paper:
            name = self.names.labels.get(name) or self._estimate(Target.parse(name).key)
        return direction == "maximise", name

    # The table.

    def rows(self) -> list[list[str]]:
        """A search's finalists are numbered, and have a column for each parameter."""
        found = self.found
        if found.over and not found.systems:
            outcomes = Counter(row["outcome"] for row in found.tried)
            return [["outcome", "points"], *([name, f"{n:,}"] for name, n in outcomes.items())]
        keys = [key for key in self.names.keys if any(key in e.intervals for e in found.systems)]
        values = [self._estimate(key).removesuffix(":mean") for key in keys]
        words = ["finalist" if self._numbers else "system", "outcome", "by", f"{found._unit}s"]
        words = [word.capitalize() if self.for_paper else word for word in words]
        rows = [[*words[:2], *values, *words[2:], *map(self.names.label, self._columns)]]
        for each in found._ranked()[:MOST_SHOWN]:
            name = self._in_the_table(each.system) + self.start_mark(each)
            params = [value_text(each.params[name]) for name in self._columns]
            figures = [_value_text(each.intervals.get(key)) for key in keys]
            outcome = self._outcome_text(each)
            # Its unit is that of a column, which may have been left out.
            margin = _margin_text(each) if each.intervals.keys() <= set(keys) else ""
            rows.append([name, outcome, *figures, margin, f"{each.observations:,}", *params])
        if len(found.systems) > MOST_SHOWN:
            more = f"… and {len(found.systems) - MOST_SHOWN:,} more"
            rows.append([more] + [""] * (len(rows[0]) - 1))
        return rows

    @property
    def _columns(self) -> list[str]:
        """The finalists of an earlier release have only names."""
        if self.found.over and all(each.params for each in self.found.systems):
            return self.found.over
        return []

    @cached_property
    def _numbers(self) -> dict[str, str]:
        """Of a search's finalists, by name."""
        ranked = self.found._ranked() if self._columns else []
        return {each.system: str(number) for number, each in enumerate(ranked, start=1)}

    def called(self, system: str) -> str:
        """In a sentence or a picture."""
        if len(system) > LONGEST_NAME and system in self._numbers:
            return f"finalist {self._numbers[system]}"
        return self.names.system(system)

    def _in_the_table(self, system: str) -> str:
        return self._numbers.get(system) or self.names.system(system)

    def start_mark(self, each: Contender) -> str:
        return " (start)" if each.system == self.found.start else ""

    def _outcome_text(self, each: Contender) -> str:
        for verdict in ("beaten by ", "tied with "):
            if each.outcome.startswith(verdict):
                return verdict + self._in_the_table(each.outcome.removeprefix(verdict))
        if (limit := each.outcome.removeprefix("breaks ")) in self.found.constraints:
            return f"breaks {self.constraint(limit)}"
        return self.found._shown_outcome(each)

    # The sentences.

    def answer(self) -> list[str]:
        found, sentences = self.found, [self._verdict(), *self._of_start()]
        keys = [key for key in self.names.keys if key in found.estimates]
        sentences += [self._of_estimate(self._estimate(key), found.estimates[key]) for key in keys]
        if found.over and found.leader and found.systems:
            sentences.append(
                f"The guarantee is among these {len(found.systems)} finalists of "
                f"{len(found.tried):,} points tried, and not over the whole space."
            )
        return sentences + self._of_leader()

    def _verdict(self) -> str:
        found = self.found
        if found.status == "infeasible":
            what = "finalist" if found.over else "system"
            return f"NO {what} is feasible. {self._sure}, none meets {self._limits}."
        if found.leader is None:
            return f"NO winner ({found.status}): {self._why_no_leader()}."
        unfinished = f"NOT converged ({found.status})."
        name = self.called(found.leader.system)
        if found.best is None:
            head = "Leader" if found._spent_its_budget else f"{unfinished} Leader"
            if found.gap == math.inf:
                return f"{head}: {name}. It may be far from the best."
            return f"{head}: {name}. {self._claim()}."
        if found.status not in ("converged", "incomplete"):
            return f"{unfinished} Best so far, but not confirmed: {name}."
        head = "Best" if found.converged else f"{unfinished} Best of the rest"
        return f"{head}: {name}. {self._claim()}."

    @property
    def _sure(self) -> str:
        return f"With {100 * self.found.confidence:g}% confidence"

    @property
    def _limits(self) -> str:
        return " and ".join(map(self.constraint, self.found.constraints))

    @property
    def _left_out(self) -> int:
        """The systems that failed, or never settled."""
        return sum(each.outcome in LEFT_OUT for each in self.found.systems)

    def _why_no_leader(self) -> str:
        found = self.found
        if found.over and not found.systems:
            return f"it ended after {counted(len(found.tried), 'point')}"
        if self._left_out and not found.contenders:
            return f"{counted(self._left_out, 'system')} dropped out, and no other qualifies"
        return f"{counted(len(found.contenders), 'system')} still in contention"

    def _claim(self) -> str:
        found, (maximises, name) = self.found, self.objective
        extreme = "highest" if maximises else "lowest"
        claim = f"its {name} is the {extreme}"
        if found.gap:
            gap = _rounded_up(found.gap) if found.best is None else f"{found.gap:g}"
            claim = f"its {name} is within {gap} of the {extreme}"
        if found.over:
            claim += " of the finalists"
        elif found.constraints:
            claim += " of those"
        if found.constraints:
            claim += f" that {'may meet' if found.in_doubt else 'meet'} {self._limits}"
        if self._left_out:
            failed = counted(self._left_out, "system")
            claim += f", leaving out {failed} that failed or never settled"
        return f"{self._sure}, {claim}"

    def _of_start(self) -> list[str]:
        found = self.found
        if found.leader and found.leader.system == found.start:
            return ["That is the start: no other finalist proved better."]
        if found.improvement is None:
            return []
        start = next(each for each in found.systems if each.system == found.start)
        outcome = self._outcome_text(start)
        breaks = [f"The start {outcome}."] if outcome.startswith("breaks") else []
        return [self._of_improvement(found.improvement), *breaks]

    def _of_improvement(self, lead: Estimate) -> str:
        maximises, name = self.objective
        than = f"{'higher' if maximises == (lead.value >= 0) else 'lower'} than the start's"
        if lead.value < 0:
            lead = replace(lead, value=-lead.value, low=-lead.high, high=-lead.low)
        if math.isnan(lead.half_width):
            return f"Its {name} seems {lead.value:.3g} {than}, with no interval."
        value = f"{number(lead.value, lead.half_width)} {interval_text(lead)}"
        doubt = "" if lead.low > 0 else "; that may be chance"
        return (
            f"Its {name} is {value} {than}, in {counted(lead.n, self.found._unit)} of each{doubt}."
        )

    def _of_estimate(self, key: str, estimate: Estimate) -> str:
        found = self.found
        assert found.leader
        unit = found._unit if found.best is None else f"fresh {found._unit}"
        name = self.called(found.leader.system)
        if math.isnan(estimate.value):
            return f"{key} had no estimate in the {unit}s of {name}."
        data = f"{counted(estimate.n, unit)} of {name}"
        if not estimate.half_width > 0:
            return f"{key} = {estimate.value:.6g} in {data}."
        value = f"{number(estimate.value, estimate.half_width)} {interval_text(estimate)}"
        doubt = " (doubtful)" if estimate.doubtful else ""
        widened = "; widened, since it was picked for them" if found.best is None else ""
        return f"{key} = {value}{doubt}, from {data}{widened}."

    def _of_leader(self) -> list[str]:
        found, units, sentences = self.found, f"{self.found._unit}s", []
        if found.in_doubt:
            limits = " or ".join(map(self.constraint, found.in_doubt))
            sentences.append(f"It has NOT been shown to meet {limits}; that takes more {units}.")
        if found.further:
            goal = f"The tolerance of {found.tolerance:g}" if found.tolerance else "A choice"
            if found.gap <= found.tolerance and not found.in_doubt:
                goal = "To confirm it"
            sentences.append(f"{goal} would take about {rough(found.further)} more {units}.")
        return sentences


def _value_text(interval: list[float] | None) -> str:
    if interval is None or math.isnan(interval[0]):
        return ""
    value, low, high = interval
    three_digits = abs(value) / 10
    return number(value, min(three_digits, (high - low) / 2))


def _margin_text(each: Contender) -> str:
    if math.isnan(each.margin):
        return ""
    return "0" if abs(each.margin) < NOISE * abs(each.average) else _rounded(each.margin)


def _rounded(value: float) -> str:
    return f"{float(f'{value:.3g}') + 0.0:g}"  # without a sign on 0


def _rounded_up(bound: float) -> str:
    """To two digits, so that it is still a bound."""
    unit = 10.0 ** (math.floor(math.log10(bound)) - 1)
    return _rounded(math.ceil(bound / unit) * unit)
