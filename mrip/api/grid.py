"""What a sweep returns."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from mrip.core.result import FORMAT, Estimate, Result, dumps, plain
from mrip.present.text import estimate_cells, estimate_header
from mrip.present.view import Shown, View
from mrip.version import versions


@dataclass(frozen=True)
class Point:
    """One setting of the varied parameters, with its result or else its error."""

    params: dict[str, Any]
    result: Result | None
    error: str | None = None


@dataclass(frozen=True)
class Sweep(Shown):
    """The points of a sweep in grid order. Iterating gives each `params`, `result` and `error`."""

    points: list[Point]
    seed: int
    complete: bool = True  # False if the sweep was interrupted
    command: str = field(default="", compare=False)
    versions: dict[str, str] = field(default_factory=versions, compare=False)

    @property
    def converged(self) -> bool:
        """Whether every point was run and reached its precision."""
        return self.complete and all(p.result and p.result.converged for p in self.points)

    def __iter__(self) -> Iterator[Point]:
        return iter(self.points)

    def __len__(self) -> int:
        return len(self.points)

    def to_json(self) -> str:
        """One strict JSON object, as `--json` prints it."""
        points = [
            vars(point) | {"result": None if point.result is None else point.result._fields()}
            for point in self.points
        ]
        return dumps(
            {"format": FORMAT, "converged": self.converged, **vars(self), "points": points}
        )

    @classmethod
    def from_json(cls, text: str) -> "Sweep":
        """Read what `to_json` wrote."""
        data = json.loads(text)
        points = [
            Point(
                p["params"], p["result"] and Result.from_json(json.dumps(p["result"])), p["error"]
            )
            for p in data["points"]
        ]
        return cls(points, data["seed"], data["complete"], data["command"], data["versions"])

    def _records(self) -> list[dict[str, Any]]:
        records = []
        for point in self.points:
            for own in point.result._records() if point.result else [{"error": point.error}]:
                # A parameter may share a name with a column, as n does.
                names = {f"param_{k}" if k in _TAKEN else k: v for k, v in point.params.items()}
                records.append(plain(names) | own)
        return records

    def _view(self) -> View:
        results = [point.result for point in self.points if point.result]
        header = estimate_header(results[0].confidence if results else 0.95)
        rows = [[*(self.points[0].params if self.points else ()), "estimate", *header]]
        for point in self.points:
            place = list(map(str, point.params.values()))
            rows += [[*place, key, *estimate_cells(e)] for key, e in (point.result or {}).items()]
            if not point.result:
                rows.append([*place, *[""] * len(header), "FAILED" if point.error else "NO"])
        good = sum(result.converged for result in results)
        verdict = f"{good} of {len(self.points)} points converged; seed {self.seed}."
        verdict += "" if self.complete else " The sweep was interrupted."
        warnings = [note for point in self.points for note in point_notes(point)]
        title = f"Sweep of {results[0].model}" if results else "Sweep"
        facts = {"seed": self.seed, **self.versions}
        return View(title, rows, verdict, self.converged, warnings, self.command, facts)


_TAKEN = {"estimate", "error", *Estimate.__dataclass_fields__}


def point_name(params: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={value}" for name, value in params.items())


def point_notes(point: Point) -> list[str]:
    notes = [point.error or ""] if point.result is None else point.result.warnings
    return [f"{point_name(point.params)}: {note}" for note in notes]
