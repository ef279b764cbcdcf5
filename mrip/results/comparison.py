"""What `compare` returns."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mrip.errors import unknown
from mrip.results.charts import Chart, Mark, Points, Rule, short
from mrip.results.curve import Curve, curve_cells, curve_records, label_of, overlay, widest
from mrip.results.estimate import SET_ASIDE, Estimate, columns_of, interval_text, with_plain
from mrip.results.outcome import Outcome
from mrip.results.result import NoSuchName, look_up
from mrip.results.text import UNKNOWN, counted, duration, number, seed_notes
from mrip.results.view import View
from mrip.version import versions

LARGEST_SAVING = 1e6  # which stands for any larger one, also in JSON
# In place of a method, for a difference that was the same in all pairs: zero, or another amount.
IDENTICAL, CONSTANT = "identical", "constant"
_OPTIONAL = ("curves", "tables", "relative", "negative")  # JSON leaves these out while empty
HELPFUL = 1.2  # a smaller saving is within chance of none


@dataclass(frozen=True)
class Difference(Mapping[str, Estimate]):
    """One system less another, by estimate."""

    system: str
    baseline: str
    estimates: dict[str, Estimate]
    # How many times smaller pairing made its variance; NaN if it is not paired.
    savings: dict[str, float] = field(compare=False)
    curves: dict[str, Curve] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return f"{self.system} − {self.baseline}"

    def verdict(self, name: str) -> str:
        """ "higher", "lower", or how large a difference can be ruled out."""
        estimate = self[name]
        if isinstance(estimate, Curve):
            return _verdict_on(estimate)
        if math.isnan(estimate.half_width):
            return "unknown"
        if estimate.method == IDENTICAL:
            return "did not differ"
        if estimate.low > 0:
            return "higher"
        if estimate.high < 0:
            return "lower"
        return _at_most(max(-estimate.low, estimate.high))

    def __getitem__(self, name: str) -> Any:
        return look_up(self.estimates, name, self.curves)

    def __bool__(self) -> bool:
        return bool(self.estimates or self.curves)

    def __iter__(self) -> Iterator[str]:
        return iter(self.estimates)

    def __len__(self) -> int:
        return len(self.estimates)

    def _written(self, data: dict[str, Any]) -> dict[str, Any]:
        savings = {key: min(x, LARGEST_SAVING) for key, x in self.savings.items()}
        verdicts = {key: self.verdict(key) for key in (*self.curves, *self)}
        return _without_empty(data) | {"savings": savings, "verdicts": verdicts}


def _without_empty(data: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in data.items() if value or name not in _OPTIONAL}


def _at_most(largest: float, unit: str = "") -> str:
    if not largest:
        return "equal"
    digit = 10.0 ** (math.floor(math.log10(largest)) - 1)
    return f"no difference larger than {math.ceil(largest / digit) * digit:.2g}{unit}"


def _verdict_on(curve: Curve) -> str:
    if math.isnan(widest(curve)):
        return "unknown"
    steps = {"higher": int((curve.low > 0).sum()), "lower": int((curve.high < 0).sum())}
    if clear := [f"{side} at {count:,}" for side, count in steps.items() if count]:
        return f"{' and '.join(clear)} of {len(curve.x):,} steps"
    largest = float(np.fmax.reduce(np.maximum(-curve.low, curve.high)))
    return _at_most(largest) if largest else "did not differ"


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
    audit: str = field(default="", compare=False)  # how far that went, as the option takes it
    seeds: dict[str, int] = field(default_factory=dict)  # of systems with streams of their own
    curves: dict[str, dict[str, Curve]] = field(default_factory=dict)  # each system's own

    _KIND = "comparison"

    @property
    def converged(self) -> bool:
        """Whether every difference reached its precision."""
        if self.status == "complete":
            every = (each for difference in self.differences for each in difference.values())
            results = [each for each in every if each.method != SET_ASIDE]
            curves = (
                each for difference in self.differences for each in difference.curves.values()
            )
            precise = all(each.converged or each.variance == 0 for each in results)
            return precise and all(each.converged or not each.variance.any() for each in curves)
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

    def _written(self, data: dict[str, Any]) -> dict[str, Any]:
        return super()._written(_without_empty(data))

    def _records(self) -> list[dict[str, Any]]:
        records = []
        for each in self.differences:
            names = {"system": each.system, "baseline": each.baseline}
            for key, estimate in each.items():
                said = {
                    "verdict": each.verdict(key),
                    "saving": min(each.savings[key], LARGEST_SAVING),
                }
                records.append(names | {"estimate": key} | columns_of(estimate) | said)
            records += [names | record for record in curve_records(each.curves)]
        return records

    def _view(self) -> View:
        ends = f"{100 * self.confidence:g}% interval"
        rows = [["systems", "estimate", "values", "difference", ends, "verdict", "converged"]]
        for each in self.differences:
            rows += [[each.name, key, *self._cells(each, key)] for key in each]
        rows = with_plain(rows, [e for each in self.differences for e in each.values()])
        for each in self.differences:
            for key, curve in each.curves.items():
                value, ends, *_, state = curve_cells(curve)
                row = [each.name, label_of(curve), "", value, ends, _verdict_on(curve), state]
                rows.append(row + [""] * (len(rows[0]) - len(row)))
        notes = [
            *self._unvarying_notes(),
            *self._saving_note(),
            *seed_notes(self.seeds),
            *self.notes,
        ]
        every = (estimate for each in self.differences for estimate in each.values())
        if sum(estimate.half_width >= 0 for estimate in every) > 1:
            notes.insert(0, f"The intervals hold together at {100 * self.confidence:g}%.")
        facts = {"seed": self.seed, "systems": self.params or None, **self.versions}
        title, good = f"Comparison of {self.model}", self.status in ("converged", "complete")
        return View(
            title, rows, self._verdict(), good, self.warnings, self.command, facts, notes, True, 2
        )

    def _cells(self, difference: Difference, key: str) -> list[str]:
        estimate, names = difference[key], (difference.system, difference.baseline)
        half, ends = estimate.half_width, interval_text(estimate)
        state = "yes" if estimate.converged else "NO"
        if estimate.method in (IDENTICAL, CONSTANT):
            half, ends, state = 0.0, "always the same", "constant"
        elif estimate.method == SET_ASIDE:
            state = SET_ASIDE
        elif half == 0 and not estimate.converged:
            state = "constant"
        own = [self.systems[name].get(key) for name in names]
        values = " − ".join(
            number(e.value, half if half > 0 else e.half_width) if e else UNKNOWN for e in own
        )
        return [values, number(estimate.value, half), ends, difference.verdict(key), state]

    def _unvarying_notes(self) -> list[str]:
        notes = []
        for key in dict.fromkeys(key for each in self.differences for key in each):
            found = [each.estimates.get(key) for each in self.differences]
            if all(estimate and estimate.method == IDENTICAL for estimate in found):
                unit = "run" if self.terminating else "replication, after the warm-up"
                notes.append(f"{key} did not differ in any {unit}.")
        return notes

    def _verdict(self) -> str:
        names = {"converged": "Converged", "complete": "Complete"}
        text = names.get(self.status, f"NOT converged ({self.status})")
        count = counted(self.observations, "run" if self.terminating else "observation")
        text += f": {count} of {len(self.params or self.systems)} systems"
        if self.seed is not None:
            text += f" in {duration(self.elapsed)}; seed {self.seed}"
        return f"{text}."

    def _saving_note(self) -> list[str]:
        every = (saving for each in self.differences for saving in each.savings.values())
        savings = [saving for saving in every if not math.isnan(saving)]
        if not savings:
            return []
        cause = "Pairing the runs" if self.seed is None else "Common random numbers"
        if max(savings) < HELPFUL:
            return [f"{cause} hardly narrowed the intervals."]
        low, high = (_factor(x) for x in (min(savings), max(savings)))
        factor = low if low == high else f"{low} to {high}"
        return [f"{cause} divided the variance of a difference by {factor}."]

    def _charts(self) -> list[list[Chart]]:
        keys = dict.fromkeys(key for each in self.differences for key in each)
        charts = []
        for key in dict.fromkeys(key for each in self.differences for key in each.curves):
            own = {name: each[key] for name, each in self.curves.items() if key in each}
            apart = {each.name: each.curves[key] for each in self.differences if key in each.curves}
            charts.append(overlay(own, "each system"))
            charts.append(overlay(apart, "difference", Rule(0.0, dashed=True)))
        return [[chart] for chart in (*charts, *map(self._forest, keys))]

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
