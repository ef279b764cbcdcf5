"""The ways to show an outcome, shared by results, sweeps and coverage studies."""

import csv
import io
import math
import os
from dataclasses import dataclass
from typing import Any

from mrip.errors import UsageError
from mrip.present import page
from mrip.present.text import table


@dataclass(frozen=True)
class View:
    title: str
    rows: list[list[str]]
    verdict: str
    good: bool
    warnings: list[str]
    command: str
    facts: dict[str, Any]  # what else it takes to repeat the run
    header: bool = True  # whether the first row names the columns


class Shown:
    """Gives a class with `_view` and `_records` its table, pictures, frame and CSV."""

    def _view(self) -> View:
        raise NotImplementedError

    def _records(self) -> list[dict[str, Any]]:
        raise NotImplementedError

    def __str__(self) -> str:
        view = self._view()
        return f"{table(view.rows, left=1 if view.header else 2)}\n\n{view.verdict}"

    def _repr_html_(self) -> str:
        return page.fragment(self)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """A matplotlib figure of this outcome, also written to `path` if that is given."""
        from mrip.present import pictures

        return pictures.plot(self, path)

    def to_frame(self) -> Any:
        """A pandas frame of the figures, unrounded."""
        try:
            import pandas
        except ImportError:
            raise UsageError("to_frame needs pandas: pip install pandas") from None
        return pandas.DataFrame(self._records())

    def to_csv(self) -> str:
        """The same as CSV. Text that a spreadsheet would run gets a leading apostrophe."""
        records = self._records()
        names = list(dict.fromkeys(name for record in records for name in record))
        out = io.StringIO()
        rows: list[list[Any]] = [
            names,
            *([record.get(name) for name in names] for record in records),
        ]
        csv.writer(out, lineterminator="\n").writerows([map(_cell, row) for row in rows])
        return out.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, float) and math.isnan(value):
        return None
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return value.replace("\r", " ") if isinstance(value, str) else value
