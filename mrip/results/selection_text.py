"""A selection or a search as a table and sentences."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

from mrip.results.estimate import Estimate, interval_text
from mrip.results.selection_data import LEFT_OUT, Contender, SelectionData
from mrip.results.sweep import value_text
from mrip.results.text import NOISE, counted, duration, number, rough
from mrip.results.view import View

MOST_SHOWN = 20  # systems in a table or a picture; JSON and CSV have them all
LONGEST_NAME = 32  # of a finalist in a sentence; one with a longer goes by its number


@dataclass(frozen=True)
class SelectionText:
    """Words what was found."""

    found: SelectionData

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

    # The table.

    def rows(self) -> list[list[str]]:
        """A search's finalists are numbered, and have a column for each parameter."""
        found = self.found
        if found.over and not found.systems:
            outcomes = Counter(row["outcome"] for row in found.tried)
            return [["outcome", "points"], *([name, f"{n:,}"] for name, n in outcomes.items())]
        keys = list(dict.fromkeys(key for each in found.systems for key in each.intervals))
        values = [key.removesuffix(":mean") for key in keys]
        first = "finalist" if self._numbers else "system"
        rows = [[first, "outcome", *values, "by", f"{found._unit}s", *self._columns]]
        for each in found._ranked()[:MOST_SHOWN]:
            name = self._numbers.get(each.system, each.system) + self.start_mark(each)
            params = [value_text(each.params[name]) for name in self._columns]
            figures = [_value_text(each.intervals.get(key)) for key in keys]
            outcome, margin = self._outcome_text(each), _margin_text(each)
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
        return system

    def start_mark(self, each: Contender) -> str:
        return " (start)" if each.system == self.found.start else ""

    def _outcome_text(self, each: Contender) -> str:
        for verdict in ("beaten by ", "tied with "):
            if (rival := each.outcome.removeprefix(verdict)) in self._numbers:
                return verdict + self._numbers[rival]
        return self.found._shown_outcome(each)

    # The sentences.

    def answer(self) -> list[str]:
        found, sentences = self.found, [self._verdict(), *self._of_start()]
        sentences += [self._of_estimate(key, each) for key, each in found.estimates.items()]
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
        return " and ".join(self.found.constraints)

    @property
    def _objective(self) -> tuple[bool, str]:
        """Whether more is better, and of what."""
        direction, _, name = self.found.objective.partition(" ")
        return direction == "maximise", name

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
        found, (maximises, name) = self.found, self._objective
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
        breaks = [f"The start {start.outcome}."] if start.outcome.startswith("breaks") else []
        return [self._of_improvement(found.improvement), *breaks]

    def _of_improvement(self, lead: Estimate) -> str:
        maximises, name = self._objective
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
            limits = " or ".join(found.in_doubt)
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
