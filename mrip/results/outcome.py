"""The ways to show an outcome, shared by all experiments."""

import io
from typing import Any

from mrip.errors import UsageError
from mrip.results import html
from mrip.results.charts import Chart
from mrip.results.encoding import dumps, write_csv
from mrip.results.text import printable, table
from mrip.results.view import View
from mrip.settings.options import PathLike


class Outcome:
    """Gives a class with the four methods below its text, JSON, CSV, frame and pictures."""

    def _fields(self) -> dict[str, Any]:
        raise NotImplementedError

    def _view(self) -> View:
        raise NotImplementedError

    def _records(self) -> list[dict[str, Any]]:
        raise NotImplementedError

    def _charts(self) -> list[list[Chart]]:
        raise NotImplementedError

    def __str__(self) -> str:
        view = self._view()
        sentences = printable("\n".join([view.verdict, *view.notes]))
        return f"{table(view.rows, left=view.text_columns)}\n\n{sentences}"

    def _repr_html_(self) -> str:
        return html.fragment(self._view())

    def _report(self) -> str:
        return html.report(self._view(), self._charts())

    def to_json(self) -> str:
        """One strict JSON object, as `--json` prints it."""
        return dumps(self._fields())

    def plot(self, path: PathLike | None = None) -> Any:
        """A matplotlib figure of this outcome, also written to `path` if that is given."""
        from mrip.results import plots

        return plots.plot(self._charts(), path)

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
        write_csv(out, [names, *([record.get(name) for name in names] for record in records)])
        return out.getvalue()
