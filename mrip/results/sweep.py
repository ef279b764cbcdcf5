"""What a sweep returns."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from mrip.results.audit_record import joined
from mrip.results.charts import Annotation, Chart, Mark, Points, in_rows, short
from mrip.results.curve import NOTE, Curve, overlay
from mrip.results.encoding import describe, plain
from mrip.results.estimate import NO_COLUMNS, Estimate, estimate_header, with_plain
from mrip.results.gathering import WarningParts, gathered, notes_of
from mrip.results.names import WHOLE, Names
from mrip.results.outcome import Outcome
from mrip.results.paper import MISSING, MOST_ACROSS, Cell, PaperTable, about_figures
from mrip.results.provenance import Provenance
from mrip.results.rare_event import RareEvent
from mrip.results.result import Result
from mrip.results.runs import rows_of
from mrip.results.text import tidy
from mrip.results.view import View
from mrip.version import versions

MOST_LINES = 10  # in a chart; each has a colour of its own
_COLUMNS = {"estimate", "error", *Estimate.__dataclass_fields__} - set(NO_COLUMNS)


@dataclass(frozen=True)
class Point:
    """One setting of the varied parameters, with its result or else its error."""

    params: dict[str, Any]
    result: Result | None
    error: str | None = None
    name: str = ""  # if `systems` gave it one

    def _written(self, data: dict[str, Any]) -> dict[str, Any]:
        return {key: value for key, value in data.items() if value or key != "name"}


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
        return gathered([warning for point in self.points for warning in _warnings_of(point)])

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

    @property
    def _provenance(self) -> Provenance:
        """Over all its points, of which there must be one."""
        every = [result._provenance for result in self._results]
        probed = [each for each in every if each.probes]
        return replace(
            every[0],
            sizes=[size for each in every for size in each.sizes],
            replications=[count for each in every for count in each.replications],
            audited=sum(each.audited for each in every) if all(e.audited for e in every) else 0,
            probes=sum(each.probes for each in every),
            probes_finished=len(probed) == len(every) and all(e.probes_finished for e in probed),
            forced_share=max(each.forced_share for each in every),
        )

    def _keys(self) -> list[str]:
        return [key for result in self._results for key in result._keys()]

    def _paper_table(self, names: Names) -> PaperTable:
        outputs, about = list(map(names.estimate, names.keys)), []
        for first in self._results[:1]:
            data = f"{self._provenance.data_of_each(first.terminating)} of each system"
            about = about_figures(first.confidence, data, any(WHOLE in key for key in names.keys))
        by_point = [
            [point.result._cell(key) if point.result else Cell(MISSING) for key in names.keys]
            for point in self.points
        ]
        if len(self.points) <= max(MOST_ACROSS, len(outputs)):
            header = ["Output", *(names.system(name_of(point)) for point in self.points)]
            rows = zip(map(Cell, outputs), *by_point, strict=True)
            return PaperTable(header, [[list(row)] for row in rows], about)
        varied = list(dict.fromkeys(name for point in self.points for name in point.params))
        header = ["System"] if self.points[0].name else list(map(names.label, varied))
        groups = []
        for point, cells in zip(self.points, by_point, strict=True):
            place = [_cell(point.params.get(name, "")) for name in varied]
            groups.append(
                [[*map(Cell, [names.system(point.name)] if point.name else place), *cells]]
            )
        return PaperTable([*header, *outputs], groups, about, len(header), len(header))

    def _view(self) -> View:
        results = self._results
        terminating = bool(results) and all(result.terminating for result in results)
        asked = all(result.provenance.precision_asked for result in results)
        header = estimate_header(results[0].confidence if results else 0.95, terminating, asked)
        varied = list(dict.fromkeys(name for point in self.points for name in _labels(point)))
        rows = [[*varied, "estimate", *header]]
        estimates: list[Estimate | None] = []
        for point in self.points:
            place = [_cell(_labels(point).get(name, "")) for name in varied]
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

    def _charts(self) -> list[list[Chart]]:
        keys = dict.fromkeys(key for point in self.points for key in point.result or ())
        curves: dict[str, dict[str, Curve]] = {}  # by estimate, and by point
        for point in self.points:
            for key, curve in point.result.curves.items() if point.result else ():
                curves.setdefault(key, {})[name_of(point)] = curve
        overlays = [overlay(each, short(key)) for key, each in curves.items()]
        charts = [chart for key in keys for chart in self._charts_of(key)]
        return [[chart] for chart in overlays] + in_rows(charts)

    def _charts_of(self, key: str) -> list[Chart]:
        """A grid has a line for each setting of its later parameters. A design has none."""
        names = list(dict.fromkeys(name for point in self.points for name in point.params))
        if self.points[0].name or any(len(point.params) < len(names) for point in self.points):
            places = [name_of(point) for point in self.points]
            return [self._scatter(key, "system", places)]
        lines = {point_name({name: p.params[name] for name in names[1:]}) for p in self.points}
        if len(lines) <= min(MOST_LINES, max(len(self.points) / 2, 1)):
            return [self._chart(key)]
        return [self._scatter(key, name, [p.params[name] for p in self.points]) for name in names]

    def _scatter(self, key: str, across: str, places: list[Any]) -> Chart:
        pairs = zip(places_of(places), (point.result for point in self.points), strict=True)
        found = [(at, result[key]) for at, result in pairs if result and key in result.estimates]
        ends = [each.low for _, each in found], [each.high for _, each in found]
        marks: list[Mark] = [
            Points([at for at, _ in found], [e.value for _, e in found], ends, False)
        ]
        return Chart(short(key), short(across), marks)

    def _chart(self, key: str) -> Chart:
        across, *others = self.points[0].params
        numeric = all(isinstance(point.params[across], int | float) for point in self.points)
        lines: dict[str, list[tuple[Any, Estimate]]] = {}
        for point in self.points:
            if point.result and key in point.result.estimates:
                name = point_name({other: point.params[other] for other in others})
                place = point.params[across] if numeric else short(value_text(point.params[across]))
                lines.setdefault(name, []).append((place, point.result[key]))
        marks: list[Mark] = []
        for name, line in lines.items():
            if numeric:
                line.sort(key=lambda pair: pair[0])
            places, found = zip(*line, strict=True)
            ends = [each.low for each in found], [each.high for each in found]
            values = [each.value for each in found]
            marks.append(Points(places, values, ends, numeric, short(name), colour=None))
            marks += [Annotation(at, e.value, "not converged") for at, e in line if not e.converged]
        return Chart(short(key), short(across), marks)


def value_text(value: Any) -> str:
    if isinstance(value, str | int | float):
        return str(value)
    return " ".join(describe(value).split())


def point_name(params: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={value_text(value)}" for name, value in params.items())


def places_of(values: list[Any]) -> list[Any]:
    """Along an axis: numbers as they are, or else all as text."""
    if all(isinstance(value, int | float) and not isinstance(value, bool) for value in values):
        return values
    return [short(value_text(value)) for value in values]


def _cell(value: Any) -> str:
    """A sampled parameter has more digits than a table needs."""
    is_long = isinstance(value, float) and len(tidy(str(value))) > 10
    return f"{value:.6g}" if is_long else value_text(value)


def _labels(point: Point) -> dict[str, Any]:
    if not point.name:
        return point.params
    return {"system": point.name} | {k: v for k, v in point.params.items() if k != "system"}


def labels_of(point: Point) -> dict[str, Any]:
    """The first cells of a table of runs."""
    return {"param_run" if k == "run" else k: plain(v) for k, v in _labels(point).items()}


def name_of(point: Point) -> str:
    return point.name or point_name(point.params)


def _warnings_of(point: Point) -> list[WarningParts]:
    warnings = [point.error or ""] if point.result is None else point.result.warnings
    return [WarningParts("", name_of(point), f": {warning}") for warning in warnings]


def point_notes(points: list[Point]) -> list[str]:
    """Each point's last note is its weightiest, and stays last."""
    notes = {name_of(point): point.result.notes for point in points if point.result}
    others = notes_of({name: own[:-1] for name, own in notes.items()})
    return others + notes_of({name: own[-1:] for name, own in notes.items()})
