"""Strict JSON, which has no NaN, and CSV that a spreadsheet or a terminal cannot take for code."""

import csv
import json
import math
import re
from collections.abc import Iterable, Mapping
from typing import IO, Any

from mrip.errors import UsageError
from mrip.results.text import printable


def plain(value: Any) -> Any:
    """`value` in JSON's own types; null for what is not finite, and text for other objects."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, str | int | None):
        return value
    if isinstance(value, Mapping):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if hasattr(value, "tolist") and getattr(value, "size", 0) <= 1000:
        return plain(value.tolist())
    return describe(value)


def describe(value: Any) -> str:
    """An object as text, without the address that differs from run to run."""
    if hasattr(value, "dist") and hasattr(value, "kwds"):  # a frozen law of SciPy
        arguments = [*map(repr, value.args), *(f"{k}={v!r}" for k, v in value.kwds.items())]
        return f"{value.dist.name}({', '.join(arguments)})"
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))


def dumps(value: Any) -> str:
    text = json.dumps(plain(value), indent=2, allow_nan=False)
    # A row of numbers reads better on one line. No string holds a bare line break.
    return re.sub(r"\[\n[-+\d.eunl,\s]+\]", lambda row: json.dumps(json.loads(row[0])), text)


def write_csv(file: IO[str], rows: Iterable[Iterable[Any]]) -> None:
    csv.writer(file, lineterminator="\n").writerows(map(_cell, row) for row in rows)


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return None if math.isnan(value) else value
    if isinstance(value, int | None):
        return value
    text = printable(str(value).replace("\r", " "))
    if text.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{text}"
    return text


def _as_given(value: Any) -> Any:
    """Like `plain`, but a tuple stays one, since bounds differ from choices by that."""
    if isinstance(value, Mapping):
        return {str(key): _as_given(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return (tuple if isinstance(value, tuple) else list)(map(_as_given, value))
    if isinstance(value, range):
        return value
    return "…" if hasattr(value, "columns") else plain(value)


def call_text(function: str, first: Any, keywords: Mapping[str, Any]) -> str:
    """A Python call that repeats an experiment."""
    shown = repr(first) if isinstance(first, str | list) else getattr(first, "__name__", "…")
    given = [
        f"{name}={_as_given(value)!r}" for name, value in keywords.items() if value is not None
    ]
    return f"mrip.{function}({', '.join([shown, *given])})"


def frame_of(data: Any) -> Any:
    """pandas is imported only when it is asked for."""
    try:
        import pandas
    except ImportError:
        raise UsageError("to_frame needs pandas: pip install pandas") from None
    return pandas.DataFrame(data)
