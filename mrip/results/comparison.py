"""What `compare` returns."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from mrip.errors import unknown
from mrip.results.charts import Chart, Rule, in_rows
from mrip.results.comparison_paper import ComparisonPaper
from mrip.results.comparison_table import ComparisonTable, compared_numbers, in_percent
from mrip.results.curve import Curve, curve_records, label_of, overlay, styles_for
from mrip.results.difference import LARGEST_SAVING, Difference, without_empty
from mrip.results.estimate import IDENTICAL, SET_ASIDE, Estimate, columns_of
from mrip.results.interval_charts import MOST_NAMED, forest
from mrip.results.methods import SYSTEMS_NAMED, Account
from mrip.results.names import WHOLE, Names, NoSuchName, item_of, keys_of
from mrip.results.outcome import Outcome
from mrip.results.paper import PaperTable
from mrip.results.provenance import Provenance
from mrip.results.rare_event import RareEvent
from mrip.results.runs import Columns, columns_from_json, columns_to_json, rows_of
from mrip.results.text import UNKNOWN, counted, duration, listed, seed_notes, tidy, unit_of
from mrip.results.view import View
from mrip.version import versions

HELPFUL = 1.2  # a smaller saving is within chance of none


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
    tables: dict[str, Columns | None] = field(default_factory=dict, compare=False, repr=False)
    rare_events: list[RareEvent] = field(default_factory=list)  # that probes have found
    provenance: Provenance = field(default_factory=Provenance, compare=False, repr=False)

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

    @property
    def runs(self) -> list[dict[str, Any]]:
        """A row for each run of a terminating model: `system`, `run`, then the outputs."""
        return [row for name, own in self.tables.items() for row in rows_of(own, {"system": name})]

    def __getitem__(self, name: Any) -> Difference:
        for spelt in (str, tidy):
            for each in self.differences:
                if name in (spelt(each.system), (spelt(each.system), spelt(each.baseline))):
                    return each
        raise NoSuchName(unknown("difference", str(name), map(str, self)))

    def __iter__(self) -> Iterator[Any]:
        if len({each.baseline for each in self.differences}) > 1:
            return iter([(each.system, each.baseline) for each in self.differences])
        return iter([each.system for each in self.differences])

    def __len__(self) -> int:
        return len(self.differences)

    def _written(self, data: dict[str, Any]) -> dict[str, Any]:
        data["tables"] = {name: own and columns_to_json(own) for name, own in self.tables.items()}
        return super()._written(without_empty(data))

    @staticmethod
    def _read(given: dict[str, Any]) -> dict[str, Any]:
        tables = given.get("tables", {}).items()
        return given | {"tables": {name: own and columns_from_json(own) for name, own in tables}}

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

    def _values(self) -> list[dict[str, Any]]:
        records = []
        for system, own in self.systems.items():
            rows = [{"estimate": key, **columns_of(each)} for key, each in own.items()]
            rows += curve_records(self.curves.get(system, {}))
            records += [{"system": system} | row for row in rows]
        return records

    def _keys(self) -> list[str]:
        curves = [key for each in self.differences for key in keys_of({}, each.curves)]
        return curves + compared_numbers(self)

    def _paper_table(self, names: Names) -> PaperTable:
        return ComparisonPaper(self, names).table()

    def _method_sentences(self, names: Names) -> list[str]:
        by_system: list[Mapping[str, Any]] = [*self.systems.values(), *self.curves.values()]
        own = [each for estimates in by_system for each in estimates.items()]
        account = Account(
            self.provenance, self.terminating, self.confidence, self.seed, self.versions, own
        )
        systems = list(map(names.system, self.params or self.systems))
        source = f"saved output ({self.model})" if self.seed is None else f"the model {self.model}"
        apart: list[Estimate | Curve] = []
        for each in self.differences:
            apart += [*each.values(), *each.curves.values()]
        return [
            f"We compared {len(systems)} systems of {source}: {listed(systems, SYSTEMS_NAMED)}.",
            *account.base_settings(names),
            *account.systems(list(map(names.system, self.errors))),
            *account.intervals(),
            *account.differences(self.differences, names),
            *account.stopping([self.status], "difference"),
            *account.checks(self.rare_events),
            *account.doubts(apart, "intervals of differences"),
            *account.software(),
        ]

    def _view(self) -> View:
        table = ComparisonTable(self)
        rows, heading = table.rows_and_heading()
        notes = with_own_notes(self).notes  # earlier releases did not store them
        facts = {"seed": self.seed, "systems": self.params or None, **self.versions}
        title, good = f"Comparison of {self.model}", self.status in ("converged", "complete")
        view = View(title, rows, self._verdict(), good, self.warnings, self.command, facts, notes)
        keys = 1 if heading else 2
        return replace(view, heading=heading, text_columns=keys, key_columns=keys)

    def _unvarying_notes(self) -> list[str]:
        notes = []
        for key in dict.fromkeys(key for each in self.differences for key in each):
            found = [each.estimates.get(key) for each in self.differences]
            if all(estimate and estimate.method == IDENTICAL for estimate in found):
                unit = "run" if self.terminating else "replication, after the warm-up"
                notes.append(f"{key} did not differ in any {unit}.")
        for key, curve in self.differences[0].curves.items() if self.differences else ():
            curves = [each.curves.get(key) for each in self.differences]
            if all(each and each.method == IDENTICAL for each in curves):
                notes.append(f"{label_of(curve)} did not differ in any run.")
        return notes

    def _verdict(self) -> str:
        names = {"converged": "Converged", "complete": "Complete"}
        text = names.get(self.status, f"NOT converged ({self.status})")
        count = counted(self.observations, unit_of(self.terminating))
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

    def _charts(self, names: Names) -> list[list[Chart]]:
        overlays = [
            each for key in names.keys if WHOLE in key for each in self._overlays(key, names)
        ]
        forests = [self._forest(key, names) for key in names.keys if WHOLE not in key]
        return [[chart] for chart in overlays] + in_rows(forests)

    def _overlays(self, key: str, names: Names) -> list[Chart]:
        name, title = key.replace(WHOLE, ""), names.estimate(key)
        own = {system: each[name] for system, each in self.curves.items() if name in each}
        styles = styles_for(list(self.curves))
        of_systems = replace(overlay(title, own, styles, names.system), y_label="each system")

        shown = [each for each in self.differences if name in each.curves]
        texts, y_label = _names_of(shown, names, "difference")
        if len({each.baseline for each in shown}) == 1:  # then each keeps its system's style
            styles = {each.name: styles[each.system] for each in shown if each.system in styles}
        else:
            styles = styles_for([each.name for each in shown])
        apart = {each.name: each.curves[name] for each in shown}
        of_differences = overlay(
            title, apart, styles, dict(zip(apart, texts, strict=True)).__getitem__
        )
        of_differences.marks.append(Rule(0.0, dashed=True))
        return [
            replace(of_systems, key=key),
            replace(
                of_differences, key=key, y_label=y_label, subject=f"the differences in {title}"
            ),
        ]

    def _forest(self, key: str, names: Names) -> Chart:
        found = [(each, item_of(key, each.estimates, each.curves)) for each in self.differences]
        shown = [(each, item) for each, item in found if isinstance(item, Estimate)]
        title = names.estimate(key)
        if len(shown) > MOST_NAMED:
            title += f": the first {MOST_NAMED} of {len(shown):,} differences"
            shown = shown[:MOST_NAMED]
        is_share = any(each.relative and key in each.estimates for each, _ in shown)
        what = "% change" if is_share else "difference"
        called, x_label = _names_of([each for each, _ in shown], names, what)
        estimates = [in_percent(each, item) if is_share else item for each, item in shown]
        chart = forest(title, x_label, called, estimates, self.provenance.precision_asked)
        return replace(chart, marks=[*chart.marks, Rule(0.0, vertical=True, dashed=True)], key=key)


def _names_of(differences: list[Difference], names: Names, what: str) -> tuple[list[str], str]:
    """Also gives the label of their axis, which names a baseline that they share."""
    baselines = {each.baseline for each in differences}
    if len(baselines) == 1:
        systems = [names.system(each.system) for each in differences]
        return systems, f"{what} from {names.system(baselines.pop())}"
    return [f"{names.system(e.system)} − {names.system(e.baseline)}" for e in differences], what


def with_own_notes(found: Comparison) -> Comparison:
    """Before its other notes, those that follow from its fields."""
    own = ComparisonTable(found).notes()
    own += [*found._unvarying_notes(), *found._saving_note(), *seed_notes(found.seeds)]
    return replace(found, notes=list(dict.fromkeys([*own, *found.notes])))


def _factor(saving: float) -> str:
    if saving >= 1000:
        return "over 1,000"
    return UNKNOWN if math.isnan(saving) else f"{float(f'{saving:.2g}'):g}"
