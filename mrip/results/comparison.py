"""What `compare` returns."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from mrip.errors import unknown
from mrip.results.charts import MOST_ROWS, Chart, Mark, Points, Rule, short
from mrip.results.estimate import Estimate, interval_text
from mrip.results.outcome import Outcome
from mrip.results.result import NoSuchName, look_up
from mrip.results.text import UNKNOWN, counted, duration, number
from mrip.results.view import View
from mrip.version import versions

LARGEST_SAVING = 1e6  # which stands for any larger one, also in JSON
HELPFUL = 1.2  # a smaller saving is within chance of none


@dataclass(frozen=True)
class Difference(Mapping[str, Estimate]):
    """One system less another, by estimate."""

    system: str
    baseline: str
    estimates: dict[str, Estimate]
    # How many times more data independent streams would have needed; NaN if it is not paired.
    savings: dict[str, float] = field(compare=False)

    @property
    def name(self) -> str:
        return f"{self.system} − {self.baseline}"

    def verdict(self, name: str) -> str:
        """ "higher", "lower", or how large a difference can be ruled out."""
        estimate = self[name]
        if math.isnan(estimate.half_width):
            return "unknown"
        if estimate.low > 0:
            return "higher"
        if estimate.high < 0:
            return "lower"
        largest = max(-estimate.low, estimate.high)
        if not largest:
            return "equal"
        unit = 10.0 ** (math.floor(math.log10(largest)) - 1)
        return f"no difference larger than {math.ceil(largest / unit) * unit:.2g}"

    def __getitem__(self, name: str) -> Estimate:
        return look_up(self.estimates, name)

    def __iter__(self) -> Iterator[str]:
        return iter(self.estimates)

    def __len__(self) -> int:
        return len(self.estimates)

    def _written(self, data: dict[str, Any]) -> dict[str, Any]:
        savings = {key: min(x, LARGEST_SAVING) for key, x in self.savings.items()}
        return data | {"savings": savings, "verdicts": {key: self.verdict(key) for key in self}}


@dataclass(frozen=True)
class Comparison(Outcome, Mapping[Any, Difference]):
    """Differences whose intervals hold together.

    `found["b"]["wait"]` is the estimate of b less the baseline, and `found["c", "b"]` is c less b.
    """

    differences: list[Difference]
    systems: dict[str, dict[str, Estimate]]  # each system's own estimates
    status: str
    observations: int  # over all systems; runs, for a terminating model
    confidence: float
    warnings: list[str]
    seed: int | None = None
    terminating: bool = False
    params: dict[str, dict[str, Any]] = field(default_factory=dict)  # by system
    errors: dict[str, str] = field(default_factory=dict)  # of the systems that were left out
    model: str = ""
    notes: list[str] = field(default_factory=list, compare=False)
    elapsed: float = field(default=0.0, compare=False)
    command: str = field(default="", compare=False, repr=False)
    versions: dict[str, str] = field(default_factory=versions, compare=False, repr=False)

    _KIND = "comparison"

    @property
    def converged(self) -> bool:
        """Whether every difference reached its precision."""
        if self.status == "complete":
            every = (each for difference in self.differences for each in difference.values())
            return all(each.converged or each.half_width == 0 for each in every)
        return self.status == "converged"

    def __getitem__(self, name: Any) -> Difference:
        for each in self.differences:
            if name in (each.system, (each.system, each.baseline)):
                return each
        raise NoSuchName(unknown("difference", str(name), map(str, self)))

    def __iter__(self) -> Iterator[Any]:
        if len({each.baseline for each in self.differences}) > 1:
            return iter([(each.system, each.baseline) for each in self.differences])
        return iter([each.system for each in self.differences])

    def __len__(self) -> int:
        return len(self.differences)

    def _records(self) -> list[dict[str, Any]]:
        return [
            {"system": each.system, "baseline": each.baseline, "estimate": key, **vars(estimate)}
            | {"verdict": each.verdict(key), "saving": min(each.savings[key], LARGEST_SAVING)}
            for each in self.differences
            for key, estimate in each.items()
        ]

    def _view(self) -> View:
        ends = f"{100 * self.confidence:g}% interval"
        rows = [["systems", "estimate", "values", "difference", ends, "verdict", "converged"]]
        for each in self.differences:
            for key, estimate in each.items():
                own = [self.systems[name][key] for name in (each.system, each.baseline)]
                values = " − ".join(number(e.value, estimate.half_width) for e in own)
                state = "yes" if estimate.converged else "NO"
                if estimate.half_width == 0 and math.isnan(estimate.dof):
                    state = "constant"
                value = number(estimate.value, estimate.half_width)
                shown = [values, value, interval_text(estimate), each.verdict(key), state]
                rows.append([each.name, key, *shown])
        notes = [*self._saving_note(), *self.notes]
        if len(rows) > 2:
            notes.insert(0, f"The intervals hold together at {100 * self.confidence:g}%.")
        facts = {"seed": self.seed, "systems": self.params or None, **self.versions}
        title, good = f"Comparison of {self.model}", self.status in ("converged", "complete")
        return View(
            title, rows, self._verdict(), good, self.warnings, self.command, facts, notes, True, 2
        )

    def _verdict(self) -> str:
        names = {"converged": "Converged", "complete": "Complete"}
        text = names.get(self.status, f"NOT converged ({self.status})")
        count = counted(self.observations, "run" if self.terminating else "observation")
        text += f": {count} of {len(self.systems)} systems"
        if self.seed is not None:
            text += f" in {duration(self.elapsed)}; seed {self.seed}"
        return f"{text}."

    def _saving_note(self) -> list[str]:
        savings = [x for each in self.differences for x in each.savings.values() if x == x]
        if not savings:
            return []
        if max(savings) < HELPFUL:
            return ["Common random numbers saved nothing here; rep.stream() may keep them in step."]
        low, high = (_factor(x) for x in (min(savings), max(savings)))
        factor = low if low == high else f"{low} to {high}"
        return [f"Without common random numbers, this would take {factor} times the data."]

    def _charts(self) -> list[list[Chart]]:
        keys = dict.fromkeys(key for each in self.differences for key in each)
        return [[self._forest(key)] for key in list(keys)[:MOST_ROWS]]

    def _forest(self, key: str) -> Chart:
        shown = [each for each in self.differences if key in each.estimates]
        found = [each[key] for each in shown]
        ends = [each.low for each in found], [each.high for each in found]
        values = [each.value for each in found]
        marks: list[Mark] = [
            Points(range(len(found)), values, ends, joined=False, sideways=True),
            Rule(0.0, vertical=True, dashed=True),
        ]
        names = [f"{short(each.system)} − {short(each.baseline)}" for each in shown]
        return Chart(short(key), "difference", marks, y_names=names)


def _factor(saving: float) -> str:
    if saving >= 1000:
        return "over 1,000"
    return UNKNOWN if math.isnan(saving) else f"{float(f'{saving:.2g}'):g}"
