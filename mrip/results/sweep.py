"""What a sweep returns."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from mrip.results.audit_record import joined
from mrip.results.charts import Chart
from mrip.results.curve import NOTE
from mrip.results.encoding import plain
from mrip.results.estimate import NO_COLUMNS, Estimate, estimate_header, with_plain
from mrip.results.gathering import WarningParts, gathered, notes_of
from mrip.results.methods import SYSTEMS_NAMED
from mrip.results.names import Names
from mrip.results.outcome import Outcome
from mrip.results.paper import (
    PaperTable,
)
from mrip.results.point import Point, failed_among, name_of, provenance_of_all, value_cell
from mrip.results.rare_event import RareEvent
from mrip.results.result import Result
from mrip.results.runs import rows_of
from mrip.results.sweep_charts import sweep_charts
from mrip.results.sweep_paper import sweep_table
from mrip.results.text import counted, listed
from mrip.results.view import View
from mrip.version import versions

_COLUMNS = {"estimate", "error", *Estimate.__dataclass_fields__} - set(NO_COLUMNS)


@dataclass(frozen=True)
class Sweep(Outcome):
    """The points of a sweep in their order. Iterating gives each `params`, `result` and `error`."""

    points: list[Point]
    seed: int | None
    complete: bool = True  # False if the sweep was interrupted
    command: str = field(default="", compare=False)
    versions: dict[str, str] = field(default_factory=versions, compare=False)
    notes: list[str] = field(default_factory=list, compare=False)  # those of its points

    _KIND = "sweep"

    @property
    def converged(self) -> bool:
        """Whether every point was run and reached its precision."""
        return self.complete and all(p.result and p.result.converged for p in self.points)

    @property
    def audit(self) -> str:
        """How far the audits of its points went, as the option takes it."""
        return joined([point.result.audit if point.result else "" for point in self.points])

    @property
    def warnings(self) -> list[str]:
        """Each point's warnings or error, under the point's name."""
        return _warnings(self.points)

    @property
    def rare_events(self) -> list[RareEvent]:
        """Those of all points, each with the point's name as its `system`."""
        return [
            replace(event, system=name_of(point))
            for point in self.points
            for event in (point.result.rare_events if point.result else ())
        ]

    @property
    def runs(self) -> list[dict[str, Any]]:
        """A row for each run of a terminating model: the varied parameters, `run`, the outputs."""
        rows = []
        for point in self.points:
            if point.result is not None and point.result.terminating:
                rows += rows_of(point.result.table, labels_of(point))
        return rows

    def __iter__(self) -> Iterator[Point]:
        return iter(self.points)

    def __len__(self) -> int:
        return len(self.points)

    def _records(self) -> list[dict[str, Any]]:
        records = []
        has_curves = any(point.result and point.result.curves for point in self.points)
        taken = _COLUMNS | {"x"} if has_curves else _COLUMNS
        for point in self.points:
            # A parameter may share a name with a column, as n does.
            labels = {f"param_{k}" if k in taken else k: v for k, v in _labels(point).items()}
            for own in point.result._records() if point.result else [{"error": point.error}]:
                records.append(plain(labels) | own)
        return records

    @property
    def _results(self) -> list[Result]:
        return [point.result for point in self.points if point.result]

    def _keys(self) -> list[str]:
        return [key for result in self._results for key in result._keys()]

    def _paper_table(self, names: Names) -> PaperTable:
        return sweep_table(self.points, names)

    def _method_sentences(self, names: Names) -> list[str]:
        if not (results := self._results):
            return ["No point of this sweep has a result."]
        own = [each for result in results for each in result._account().estimates]
        account = replace(
            results[0]._account(), provenance=provenance_of_all(self.points), estimates=own
        )
        systems = listed([names.system(name_of(point)) for point in self.points], SYSTEMS_NAMED)
        model, count = results[0].model, counted(len(self), "system")
        said = [f"We studied {count} of the model {model}: {systems}."]
        if not self.complete:
            said.append("The sweep was interrupted before it reached any others.")
        return [
            *said,
            *account.base_settings(names),
            *account.systems(failed_among(self.points, names)),
            *account.intervals(),
            *account.stopping([result.status for result in results]),
            *account.checks(self.rare_events),
            *account.doubts([each for _, each in own]),
            *account.software(),
        ]

    def _view(self) -> View:
        results = self._results
        terminating = bool(results) and all(result.terminating for result in results)
        asked = all(result.provenance.precision_asked for result in results)
        header = estimate_header(results[0].confidence if results else 0.95, terminating, asked)
        varied = list(dict.fromkeys(name for point in self.points for name in _labels(point)))
        rows = [[*varied, "estimate", *header]]
        estimates: list[Estimate | None] = []
        for point in self.points:
            place = [value_cell(_labels(point).get(name, "")) for name in varied]
            for row, estimate in point.result._rows(terminating) if point.result else ():
                rows.append([*place, *row])
                estimates.append(estimate)
            if not point.result:
                estimates.append(None)
                rows.append([*place, *[""] * len(header), "FAILED" if point.error else "NO"])
        rows = with_plain(rows, estimates)
        good = sum(result.converged if asked else result.status == "complete" for result in results)
        verdict = f"{good} of {len(self.points)} points {'converged' if asked else 'complete'}"
        verdict += "." if self.seed is None else f"; seed {self.seed}."
        if not self.complete:
            verdict += " The sweep was interrupted."
        title = f"Sweep of {results[0].model}" if results else "Sweep"
        facts = {"seed": self.seed, **self.versions}
        notes = list(dict.fromkeys([*point_notes(self.points), *self.notes]))
        notes = [NOTE, *notes] if any(result.curves for result in results) else notes
        is_good = self.complete and good == len(self.points)
        view = View(title, rows, verdict, is_good, self.warnings, self.command, facts, notes)
        return replace(view, key_columns=len(varied) + 1)

    def _charts(self, names: Names) -> list[list[Chart]]:
        return sweep_charts(self.points, names)


def _labels(point: Point) -> dict[str, Any]:
    if not point.name:
        return point.params
    return {"system": point.name} | {k: v for k, v in point.params.items() if k != "system"}


def labels_of(point: Point) -> dict[str, Any]:
    """The first cells of a table of runs."""
    return {"param_run" if k == "run" else k: plain(v) for k, v in _labels(point).items()}


def _warnings(points: list[Point]) -> list[str]:
    """An error is the user's own text, and stands as it is."""
    errors = [f"{name_of(point)}: {point.error or ''}" for point in points if point.result is None]
    parts = []
    for point in points:
        for text in point.result.warnings if point.result is not None else ():
            parts.append(WarningParts("", name_of(point), f": {text}"))
    return errors + gathered(parts)


def point_notes(points: list[Point]) -> list[str]:
    """Each point's last note is its weightiest, and stays last."""
    notes = {name_of(point): point.result.notes for point in points if point.result}
    others = notes_of({name: own[:-1] for name, own in notes.items()})
    return others + notes_of({name: own[-1:] for name, own in notes.items()})
