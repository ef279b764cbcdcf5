"""What a sweep returns."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from mrip.results.audit_record import joined
from mrip.results.charts import STYLES, Chart, Mark, Points, in_rows
from mrip.results.curve import NOTE, overlay, styles_for
from mrip.results.encoding import describe, plain
from mrip.results.estimate import NO_COLUMNS, Estimate, estimate_header, with_plain
from mrip.results.gathering import WarningParts, gathered, notes_of
from mrip.results.interval_charts import MOST_NAMED, forest, interval_marks
from mrip.results.methods import MOST_SYSTEMS
from mrip.results.names import WHOLE, Names, item_of
from mrip.results.outcome import Outcome
from mrip.results.paper import (
    MISSING,
    MOST_ACROSS,
    OF_EACH,
    Cell,
    PaperTable,
    about_figures,
    failures,
)
from mrip.results.provenance import Provenance, together
from mrip.results.rare_event import RareEvent
from mrip.results.result import Result
from mrip.results.runs import rows_of
from mrip.results.text import counted, in_words, tidy
from mrip.results.view import View
from mrip.version import versions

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

    @property
    def _provenance(self) -> Provenance:
        """Over all its points, of which there must be one."""
        return together([result._provenance for result in self._results])

    def _failed(self, names: Names) -> list[str]:
        return [names.system(name_of(point)) for point in self.points if point.error]

    def _keys(self) -> list[str]:
        return [key for result in self._results for key in result._keys()]

    def _paper_table(self, names: Names) -> PaperTable:
        outputs, about = list(map(names.estimate, names.keys)), []
        for first in self._results[:1]:
            items = [item for key in names.keys for _, item in self._items(key)]
            about = about_figures(
                first.confidence, self._provenance, first.terminating, items, OF_EACH
            )
        about += failures(self._failed(names))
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

    def _method_sentences(self, names: Names) -> list[str]:
        if not (results := self._results):
            return ["No point of this sweep has a result."]
        own = [each for result in results for each in result._account().estimates]
        account = replace(results[0]._account(), provenance=self._provenance, estimates=own)
        systems = in_words([names.system(name_of(point)) for point in self.points], MOST_SYSTEMS)
        model, count = results[0].model, counted(len(self), "system")
        said = [f"We studied {count} of the model {model}: {systems}."]
        if not self.complete:
            said.append("The sweep was interrupted before it reached any others.")
        return [
            *said,
            *account.systems(self._failed(names)),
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

    def _charts(self, names: Names) -> list[list[Chart]]:
        overlays = [self._overlay(key, names) for key in names.keys if WHOLE in key]
        numbers = (key for key in names.keys if WHOLE not in key)
        charts = [replace(each, key=key) for key in numbers for each in self._charts_of(key, names)]
        return [[chart] for chart in overlays] + in_rows(charts)

    def _items(self, key: str) -> list[tuple[Point, Any]]:
        """The points that have this estimate or curve, each with that."""
        own = (
            (p, item_of(key, p.result.estimates, p.result.curves)) for p in self.points if p.result
        )
        return [(point, item) for point, item in own if item is not None]

    def _overlay(self, key: str, names: Names) -> Chart:
        curves = {name_of(point): curve for point, curve in self._items(key)}
        styles = styles_for(list(map(name_of, self.points)))
        return replace(overlay(names.estimate(key), curves, styles, names.system), key=key)

    def _charts_of(self, key: str, names: Names) -> list[Chart]:
        """A grid has a line for each setting of its later parameters. A design has none."""
        title, asked = names.estimate(key), self._provenance.precision_asked
        points, estimates = zip(*self._items(key), strict=True)
        varied = list(dict.fromkeys(name for point in self.points for name in point.params))
        if points[0].name or any(len(point.params) < len(varied) for point in points):
            if len(points) <= MOST_NAMED:
                systems = [names.system(name_of(point)) for point in points]
                return [forest(title, "", systems, estimates, asked)]
            marks = interval_marks(range(1, len(points) + 1), estimates, asked)
            return [Chart(title, "system, by its place in the table", marks, x_scale="whole")]
        lines: dict[str, list[tuple[Point, Estimate]]] = {}
        for point, estimate in zip(points, estimates, strict=True):
            setting = point_name({name: point.params[name] for name in varied[1:]})
            lines.setdefault(setting, []).append((point, estimate))
        if len(lines) <= min(len(STYLES), max(len(points) / 2, 1)):
            marks = []
            for (setting, line), style in zip(lines.items(), STYLES, strict=False):
                like = Points([], [], label=names.system(setting), style=style)
                marks += _line(line, varied[0], asked, like)
            return [Chart(title, names.label(varied[0]), marks)]
        charts = []
        for name, label in zip(varied, map(names.label, varied), strict=True):
            marks = interval_marks(places_of([p.params[name] for p in points]), estimates, asked)
            charts.append(Chart(title, label, marks, subject=f"{title} against {label}"))
        return charts


def _line(line: list[tuple[Point, Estimate]], across: str, asked: bool, like: Points) -> list[Mark]:
    """Only numbers are joined."""
    places = places_of([point.params[across] for point, _ in line])
    are_numbers = not isinstance(places[0], str)
    order = sorted(range(len(line)), key=places.__getitem__) if are_numbers else range(len(line))
    estimates = [line[each][1] for each in order]
    like = replace(like, joined=are_numbers)
    return interval_marks([places[each] for each in order], estimates, asked, like)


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
    return [tidy(value_text(value)) for value in values]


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


def _warnings(points: list[Point]) -> list[str]:
    """An error is the user's own text, and stands as it is."""
    errors = [f"{name_of(point)}: {point.error or ''}" for point in points if point.result is None]
    own = ((name_of(point), point.result.warnings) for point in points if point.result is not None)
    return errors + gathered(
        [WarningParts("", n, f": {text}") for n, texts in own for text in texts]
    )


def point_notes(points: list[Point]) -> list[str]:
    """Each point's last note is its weightiest, and stays last."""
    notes = {name_of(point): point.result.notes for point in points if point.result}
    others = notes_of({name: own[:-1] for name, own in notes.items()})
    return others + notes_of({name: own[-1:] for name, own in notes.items()})
