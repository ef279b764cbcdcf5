"""The reader that fits a file, or data in memory."""

import contextlib
import os
from collections.abc import Generator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mrip.errors import UsageError
from mrip.readers import lammps, netlogo, scavetool
from mrip.readers.delimited import Delimited
from mrip.readers.lines import Lines
from mrip.readers.npy import open_npy
from mrip.readers.omnet_scalars import open_scalars
from mrip.readers.omnet_vectors import Vectors
from mrip.readers.parquet import Parquet
from mrip.readers.source import Arrays, Dialect, Source


def open_file(path: str, dialect: Dialect) -> Source:
    """ "-" is standard input."""
    kind = Path(path.lower().removesuffix(".gz")).suffix
    if kind == ".npy":
        return open_npy(path)
    if kind in (".parquet", ".pq"):
        return Parquet(path)
    if kind == ".vec":
        return Vectors(path, dialect)
    lines = Lines(path, dialect.encoding)
    try:
        return _open_text(lines, kind, dialect)
    except BaseException:
        lines.close()
        raise


def _open_text(lines: Lines, kind: str, dialect: Dialect) -> Source:
    head = "" if dialect.skip else lines.head()
    if kind == ".sca":
        return open_scalars(lines)
    if scavetool.recognises(head):
        return scavetool.open_export(lines)
    if lammps.recognises(head):
        return lammps.open_log(lines)
    if netlogo.recognises(head):
        table = Delimited(lines, replace(dialect, skip=netlogo.preamble(lines.name, head)))
        return netlogo.with_roles(table)
    return Delimited(lines, dialect)


def _are_rows(data: Any) -> bool:
    first = data[0] if isinstance(data, list | tuple) and data else None
    return isinstance(first, Mapping) and all(np.ndim(cell) == 0 for cell in first.values())


def are_several(data: Any) -> bool:
    """Whether it is a list of sources, and not of numbers or rows."""
    first = data[0] if isinstance(data, list | tuple) and data else None
    return (hasattr(first, "__len__") or isinstance(first, os.PathLike)) and not _are_rows(data)


def sources(data: Any, dialect: Dialect) -> Generator[Source, None, None]:
    several = are_several(data)
    if _are_rows(data):
        data = _from_rows(data)
    for number, each in enumerate(data if several else [data]):
        with contextlib.closing(
            _source(each, f"data[{number}]" if several else "data", dialect)
        ) as source:
            yield source


class _Table(dict[Any, np.ndarray]):
    pass


def _from_rows(rows: list[Mapping[Any, Any]]) -> _Table:
    """A list of records, such as `result.runs`."""
    names = dict.fromkeys(name for row in rows for name in row)
    return _Table({name: np.array([row.get(name, np.nan) for row in rows]) for name in names})


def _source(data: Any, name: str, dialect: Dialect) -> Source:
    if isinstance(data, str | os.PathLike):
        return open_file(os.fspath(data), dialect)
    if hasattr(data, "columns"):  # a data frame
        return Arrays(name, {key: _column(data[key]) for key in data.columns}, table=True)
    if isinstance(data, Mapping):
        arrays = {key: np.asanyarray(each) for key, each in data.items()}
        labelled = any(each.dtype.kind in "USO" for each in arrays.values())
        return Arrays(name, arrays, table=labelled or isinstance(data, _Table))
    values = np.asanyarray(data)
    if values.ndim > 1:
        raise UsageError(
            f"{name} has shape {values.shape}. If its rows are replications, pass list(data); "
            "if its columns are outputs, pass a dict of them."
        )
    return Arrays(name, {"value": values}, table=False)


def _column(series: Any) -> np.ndarray:
    kind = getattr(series.dtype, "kind", "")
    with contextlib.suppress(TypeError):
        if kind == "M":
            return np.asarray(series.to_numpy("datetime64[ns]"))
        if kind in ("f", "i", "u", "b"):  # also pandas' own types
            return np.asarray(series.to_numpy(np.float64, na_value=np.nan))
    return np.asarray(series)
