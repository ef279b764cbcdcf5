"""The ways to show an outcome, shared by all experiments."""

import io
import os
import re
from typing import TYPE_CHECKING, Any, ClassVar, Literal, TypeVar

from mrip.errors import UsageError
from mrip.host.reading import parse_json
from mrip.host.writing import write_text
from mrip.results import codec, html, markup
from mrip.results.charts import Chart
from mrip.results.encoding import dumps, frame_of, write_csv
from mrip.results.names import Estimates, Labels, Names
from mrip.results.paper import PaperTable
from mrip.results.provenance import Provenance
from mrip.results.text import printable, tidy
from mrip.results.view import View
from mrip.settings.options import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

FORMAT = 1
# Early files of format 1 have no tag. Each kind but a plain result has a key that tells it.
_UNTAGGED = {
    "points": "sweep",
    "coverage": "coverage",
    "differences": "comparison",
    "contenders": "selection",
}
_PAGE = re.compile(r"\.html?$", re.IGNORECASE)

Own = TypeVar("Own", bound="Outcome")


class Outcome:
    """Gives a dataclass with the methods below its text, tables, JSON, CSV and pictures."""

    _KIND: ClassVar[str]  # its tag in JSON
    _DERIVED: ClassVar[tuple[str, ...]] = ("converged",)  # properties that JSON holds too

    def _view(self) -> View:
        raise NotImplementedError

    def _records(self) -> list[dict[str, Any]]:
        raise NotImplementedError

    def _values(self) -> list[dict[str, Any]]:
        """The records of each system's own estimates, where those are others."""
        return self._records()

    def _keys(self) -> list[str]:
        """Of all its estimates and curves."""
        raise NotImplementedError

    def _paper_table(self, names: Names) -> PaperTable:
        raise NotImplementedError

    def _method_sentences(self, names: Names) -> list[str]:
        raise NotImplementedError

    def _charts(self, names: Names) -> list[list[Chart]]:
        raise NotImplementedError

    def __str__(self) -> str:
        return self._view().text()

    def _repr_pretty_(self, printer: Any, is_cycle: bool) -> None:
        """For IPython in a terminal."""
        printer.text(str(self))

    def _repr_html_(self) -> str:
        return html.fragment(self._view())

    def _report(self, estimates: Estimates = None, labels: Labels = None) -> str:
        names = Names(self._keys(), estimates, labels)
        table, charts = self._paper_table(names), self._charts(names)
        return html.report(self._view(), table, charts, self.methods(labels))

    def to_json(self) -> str:
        """One strict JSON object, as `--json` prints it."""
        return dumps(self._fields())

    @classmethod
    def from_json(cls: type[Own], text: str) -> Own:
        """Read what `to_json` wrote."""
        if isinstance(text, os.PathLike) or str(text).endswith(".json"):
            raise UsageError(
                "from_json takes the text of the file, as Path(…).read_text() gives it"
            )
        try:
            data = parse_json(text, "this text")
        except UsageError:
            raise
        except (ValueError, TypeError) as error:
            raise UsageError(f"this is not a result that mrip wrote as JSON ({error})") from None
        return cls._from_fields(data)

    def _fields(self) -> dict[str, Any]:
        data: dict[str, Any] = codec.encode(self, type(self))
        return data

    def _written(self, data: dict[str, Any]) -> dict[str, Any]:
        derived = {name: getattr(self, name) for name in self._DERIVED}
        if data.get("provenance") == vars(Provenance()):  # as of an earlier release
            del data["provenance"]
        return {"format": FORMAT, "kind": self._KIND, **derived, **data}

    @classmethod
    def _from_fields(cls: type[Own], data: Any) -> Own:
        if (kind := kind_of(data)) != cls._KIND:
            remedy = ". Give it as resume, or to 'mrip report'" if "checksum" in data else ""
            raise UsageError(f"this JSON is of the kind {kind!r}, not {cls._KIND!r}{remedy}")
        if data["format"] != FORMAT:
            raise UsageError(f"this result has format {data['format']}; upgrade mrip to read it")
        outcome: Own = codec.decode(data, cls)
        return outcome

    def plot(
        self,
        path: PathLike | None = None,
        estimates: Estimates = None,
        labels: Labels = None,
        ax: Any = None,
    ) -> "Figure":
        """A matplotlib figure that fits a page, also written to `path` if that is given.

        `estimates` chooses and orders, and `labels` renames. With `ax`, an estimate's first panel
        is drawn there; give as many axes as estimates.
        """
        from mrip.results import plots

        names = Names(self._keys(), estimates, labels)
        return plots.plot(self._charts(names), path, ax, on_one_page=not names.were_chosen)

    def to_markdown(self, estimates: Estimates = None, labels: Labels = None) -> str:
        """A table for a paper. `estimates` chooses and orders, and `labels` renames."""
        return markup.markdown(self._paper_table(Names(self._keys(), estimates, labels)))

    def to_latex(self, estimates: Estimates = None, labels: Labels = None) -> str:
        """The same in LaTeX, which needs the package booktabs."""
        return markup.latex(self._paper_table(Names(self._keys(), estimates, labels)))

    def methods(self, labels: Labels = None) -> str:
        """A paragraph for a paper, on how the estimates were made."""
        sentences = self._method_sentences(Names(self._keys(), labels=labels))
        return printable(tidy(" ".join(sentences)))

    def report(self, path: PathLike, estimates: Estimates = None, labels: Labels = None) -> None:
        """Write one HTML page with the tables, the figures and the paragraph on the method."""
        if not (isinstance(path, str | os.PathLike) and _PAGE.search(os.fspath(path))):
            raise UsageError(f"report writes a page, to a path that ends in .html, not {path!r}")
        write_text(path, self._report(estimates, labels))

    def to_frame(self, what: Literal["values"] | None = None) -> "DataFrame":
        """A pandas frame of the figures, unrounded. "values" gives each system's own estimates."""
        if what not in (None, "values"):
            raise UsageError(f"to_frame takes 'values' or nothing, not {what!r}")
        return frame_of(self._values() if what else self._records())

    def to_csv(self) -> str:
        """The same as CSV. Text that a spreadsheet would run gets a leading apostrophe."""
        records = self._records()
        names = list(dict.fromkeys(name for record in records for name in record))
        out = io.StringIO()
        write_csv(out, [names, *([record.get(name) for name in names] for record in records)])
        return out.getvalue()


def kind_of(data: Any) -> Any:
    """The tag of an outcome's JSON."""
    if not isinstance(data, dict) or not isinstance(data.get("format"), int):
        raise UsageError("this JSON holds no result; write one with --json or to_json()")
    return data.get("kind") or next((_UNTAGGED[key] for key in _UNTAGGED if key in data), "result")
