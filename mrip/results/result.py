"""What a run returns."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from mrip.results import details as pictures
from mrip.results.charts import Chart
from mrip.results.curve import (
    IS_DOUBTFUL,
    NOTE,
    Curve,
    chart_of,
    curve_cells,
    curve_records,
    label_of,
    widest,
)
from mrip.results.details import Details
from mrip.results.estimate import (
    SET_ASIDE,
    Estimate,
    columns_of,
    estimate_cells,
    estimate_header,
    interval_header,
    with_plain,
)
from mrip.results.methods import Account, Keyed, subject_of
from mrip.results.names import WHOLE, Names, item_of, keys_of, look_up
from mrip.results.outcome import Outcome
from mrip.results.paper import Cell, PaperTable, about_figures, cell_of
from mrip.results.provenance import Provenance
from mrip.results.rare_event import RareEvent
from mrip.results.runs import Columns, columns_from_json, columns_to_json, is_weighted, rows_of
from mrip.results.text import counted, duration, unit_of
from mrip.results.view import View
from mrip.stats.statistics.target import Target
from mrip.version import versions

# JSON leaves these out while they are empty.
_OPTIONAL = ("terminating", "joint", "notes", "table", "audit", "curves", "rare_events")


@dataclass(frozen=True)
class Result(Outcome, Mapping[str, Estimate]):
    """The estimates by name, and how the run ended. `result["wait"]` is `result["wait:mean"]`.

    `result["sick"]` gives a `Curve` if that output is one, and `result["sick[10]"]` a point of it.
    Iterating passes over the curves.
    """

    estimates: dict[str, Estimate]
    status: str
    observations: int
    confidence: float
    warnings: list[str]
    seed: int | None = None
    replications: list[dict[str, int]] = field(default_factory=list)  # stream and observations
    model: str = ""
    params: dict[str, Any] = field(default_factory=dict)
    elapsed: float = field(default=0.0, compare=False)
    command: str = field(default="", compare=False, repr=False)
    versions: dict[str, str] = field(default_factory=versions, compare=False, repr=False)
    details: dict[str, Details] = field(default_factory=dict, compare=False, repr=False)
    terminating: bool = False
    joint: bool = False  # whether the intervals hold together
    notes: list[str] = field(default_factory=list, compare=False)  # on what it does and can't show
    table: Columns | None = field(default=None, compare=False, repr=False)  # `runs`, by column
    audit: str = field(default="", compare=False)  # how far that went, as the option takes it
    curves: dict[str, Curve] = field(default_factory=dict)
    rare_events: list[RareEvent] = field(default_factory=list)  # that probes have found
    provenance: Provenance = field(default_factory=Provenance, compare=False, repr=False)

    _KIND = "result"

    @property
    def converged(self) -> bool:
        """Whether every estimate reached its precision."""
        if self.status == "complete":
            results = [each for each in self.values() if each.method != SET_ASIDE]
            precise = all(each.converged or each.half_width == 0 for each in results)
            return precise and all(
                each.converged or not widest(each) for each in self.curves.values()
            )
        return self.status == "converged"

    @cached_property
    def runs(self) -> list[dict[str, Any]]:
        """A row for each run of a terminating model: its number as `run`, then its outputs."""
        return rows_of(self.table, {}) if self.terminating else []

    def __getitem__(self, name: str) -> Any:
        return look_up(self.estimates, name, self.curves)

    def __bool__(self) -> bool:
        return bool(self.estimates or self.curves)

    def __iter__(self) -> Iterator[str]:
        return iter(self.estimates)

    def __len__(self) -> int:
        return len(self.estimates)

    def _written(self, data: dict[str, Any]) -> dict[str, Any]:
        data["table"] = self.table and columns_to_json(self.table)
        return super()._written({k: v for k, v in data.items() if v or k not in _OPTIONAL})

    @staticmethod
    def _read(given: dict[str, Any]) -> dict[str, Any]:
        table = given.get("table")
        return given | {"table": table and columns_from_json(table)}

    def _records(self) -> list[dict[str, Any]]:
        records = [{"estimate": key, **columns_of(each)} for key, each in self.estimates.items()]
        return [*records, *curve_records(self.curves)]

    def _rows(self, terminating: bool) -> list[tuple[list[str], Estimate | None]]:
        """The lines of its table, each with its estimate unless that is a curve."""
        asked = self.provenance.precision_asked
        rows: list[tuple[list[str], Estimate | None]] = []
        for key, each in self.items():
            rows.append(([key, *estimate_cells(each, terminating, asked)], each))
        for curve in self.curves.values():
            rows.append(([label_of(curve), *curve_cells(curve, asked)], None))
        return rows

    def _view(self) -> View:
        asked = self.provenance.precision_asked
        rows = [["estimate", *estimate_header(self.confidence, self.terminating, asked)]]
        own = self._rows(self.terminating)
        rows = with_plain(rows + [row for row, _ in own], [each for _, each in own])
        notes = [NOTE, *self.notes] if self.curves else self.notes
        facts: dict[str, Any] = {
            "seed": self.seed,
            "replications": None if self.terminating else len(self.replications),
            "method": ", ".join(dict.fromkeys(each.method for each in self.values())),
            "parameters": self.params or None,
            **self.versions,
        }
        title, good = self.model or "Result", self.converged or self.status == "complete"
        return View(title, rows, self._verdict(), good, self.warnings, self.command, facts, notes)

    def _verdict(self) -> str:
        names = {"converged": "Converged", "complete": "Complete"}
        text = names.get(self.status, f"NOT converged ({self.status})")
        text += ": " + counted(self.observations, unit_of(self.terminating))
        if len(self.replications) > 1:
            text += f" from {len(self.replications)} replications"
        if self.seed is not None:
            text += f" in {duration(self.elapsed)}; seed {self.seed}"
        return f"{text}."

    def _keys(self) -> list[str]:
        return keys_of(self.estimates, self.curves)

    def _cell(self, key: str) -> Cell:
        return cell_of(item_of(key, self.estimates, self.curves), self.provenance.precision_asked)

    @property
    def _provenance(self) -> Provenance:
        """With its sizes, which earlier releases did not note."""
        if self.provenance.sizes:
            return self.provenance
        replications = [len(self.replications)]
        return replace(self.provenance, sizes=[self.observations], replications=replications)

    def _paper_table(self, names: Names) -> PaperTable:
        groups = []
        for key in names.keys:
            value, interval, marks = self._cell(key)
            groups.append([[Cell(names.estimate(key)), Cell(value), Cell(interval, "", marks)]])
        items = [item_of(key, self.estimates, self.curves) for key in names.keys]
        about = about_figures(self.confidence, self._provenance, self.terminating, items, names)
        about += ["The intervals hold jointly."] if self.joint else []
        return PaperTable(["Output", "Estimate", interval_header(self.confidence)], groups, about)

    def _account(self) -> Account:
        own: Keyed = [*self.estimates.items(), *self.curves.items()]
        return Account(
            self._provenance, self.terminating, self.confidence, self.seed, self.versions, own
        )

    def _method_sentences(self, names: Names) -> list[str]:
        account = self._account()
        return [
            *account.data(subject_of(self.model, self.params, self.seed, names)),
            *account.intervals(),
            *account.stopping([self.status]),
            *account.checks(self.rare_events),
            *account.doubts([*self.values(), *self.curves.values()]),
            *account.software(),
        ]

    def _charts(self, names: Names) -> list[list[Chart]]:
        rows = []
        for key in names.keys:
            charts = self._charts_of(key, names)
            rows.append([replace(each, key=key, subject=names.estimate(key)) for each in charts])
        return list(filter(None, rows))

    def _charts_of(self, key: str, names: Names) -> list[Chart]:
        final = item_of(key, self.estimates, self.curves)
        name, output = names.estimate(key), Target.parse(key).output.removesuffix(WHOLE)
        if isinstance(final, Curve):
            return [chart_of(final, name, names.output(output))]
        if final is None or key not in self.details:
            return []
        details, charts = self.details[key], []
        name += IS_DOUBTFUL * final.doubtful
        if not self.provenance.precision_asked:
            final = replace(final, wanted=math.nan)
        if len(details.history) > 1:
            unit = "runs" if self.terminating else "observations"
            charts.append(pictures.narrowing_chart(name, details, final, unit))
        if details.profile:
            replications = len(self.replications)
            charts.append(pictures.welch_chart(names.output(output), details, replications))
        if details.replications:
            charts.append(pictures.replications_chart(name, details, final))
        table = self.table or {}
        column = [] if is_weighted(table) else table.get(output, [])
        if values := [x for x in column if isinstance(x, float) and math.isfinite(x)]:
            mean = self.estimates.get(Target(output).key)
            charts.append(pictures.distribution_chart(names.output(output), values, mean))
        return charts
