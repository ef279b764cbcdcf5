"""The reader that fits a file, or data in memory."""

import contextlib
import os
from collections.abc import Generator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mrip.errors import UsageError
from mrip.readers.formats import lammps, netlogo, scavetool, xml_records
from mrip.readers.formats.delimited import Delimited
from mrip.readers.formats.lines import Lines
from mrip.readers.formats.npy import open_npy
from mrip.readers.formats.omnet_scalars import open_scalars
from mrip.readers.formats.omnet_vectors import Vectors
from mrip.readers.formats.parquet import Parquet
from mrip.readers.formats.xlsx import Sheet
from mrip.readers.meaning.columns import is_runs
from mrip.readers.paths import PARQUET, files_behind, kind_of, partition_labels
from mrip.readers.source import Arrays, Dialect, Source

WORKBOOKS = (".xlsx", ".xlsm")


def open_file(path: str, dialect: Dialect) -> Source:
    """With the reader that its name or its first bytes call for."""
    kind = kind_of(path)
    if kind == ".npy":
        return open_npy(path)
    if kind in PARQUET or os.path.isdir(path):
        return Parquet(path)
    if kind == ".vec":
        return Vectors(path, dialect)
    if kind in WORKBOOKS:
        return Sheet(path, dialect).open()
    if dialect.sheet is not None:
        raise UsageError(f"sheet is for an .xlsx workbook, and {path} is none")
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
    if kind == ".xml" or xml_records.recognises(head):
        return xml_records.XmlRecords(lines)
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


FILE = "(file)"  # the column that names each row's system, where each file is one
RUN_FILES = (".sca", ".vec")  # which hold one run, and say themselves of which system


class Inputs:
    """What the user gave, as sources that can be opened again and again."""

    def __init__(
        self, data: Any, dialect: Dialect, stack: contextlib.ExitStack, *, systems: bool = False
    ) -> None:
        """With `systems`, each of several files, folders or frames is one."""
        self._dialect = dialect
        if systems and _are_named(data):
            given = {str(name): each for name, each in data.items()}
        elif are_several(data):
            given = dict(zip(_names(data), data, strict=True))
            systems = systems and not all(_is_run_file(each) for each in data)
        else:
            given = {"data": _from_rows(data) if _are_rows(data) else data}
        self._systems = systems and len(given) > 1
        self._parts: list[tuple[str, Any]] = []
        for name, each in given.items():
            parts = files_behind(os.fspath(each), stack) if _is_path(each) else [each]
            self._parts += [(name, _read_once(part, dialect)) for part in parts]
        self.several = len(self._parts) > (len(given) if self._systems else 1)  # of one system
        self._partitions = partition_labels([p for _, p in self._parts if isinstance(p, str)])

    def sources(self) -> Generator[Source, None, None]:
        for name, part in self._parts:
            with contextlib.closing(_source(part, name, self._dialect)) as source:
                if self._systems:
                    source.system = source.add(FILE, name)
                elif isinstance(part, str):
                    _add_partitions(source, self._partitions[part])
                yield source


def _read_once(data: Any, dialect: Dialect) -> Any:
    if isinstance(data, str) and kind_of(data) in WORKBOOKS:
        return Sheet(data, dialect)
    return data


def _add_partitions(source: Source, labels: dict[str, str]) -> None:
    for name in (name for name in labels if name not in source.places):
        place = source.add(name, labels[name])
        source.groups += [] if is_runs(name) else [place]


def _is_path(data: Any) -> bool:
    return isinstance(data, str | os.PathLike)


def _is_run_file(data: Any) -> bool:
    return _is_path(data) and kind_of(os.fspath(data)) in RUN_FILES


def _are_named(data: Any) -> bool:
    if not isinstance(data, Mapping):
        return False
    return all(_is_path(each) or hasattr(each, "columns") for each in data.values())


def _names(data: Any) -> list[str]:
    """Files by the shortest part of their paths that tells them apart."""
    if all(map(_is_path, data)):
        paths = [Path(os.fspath(each).removesuffix(".gz")) for each in data]
        stems = [path.name if path.is_dir() else path.stem for path in paths]
        for names in (stems, [path.parent.name for path in paths], list(map(os.fspath, data))):
            if len(set(names)) == len(data) and all(names):
                return names
    return [f"data[{number}]" for number in range(len(data))]


class _Table(dict[Any, np.ndarray]):
    """Columns in memory, by name."""


def _from_rows(rows: list[Mapping[Any, Any]]) -> _Table:
    """A list of records, such as `result.runs`."""
    names = dict.fromkeys(name for row in rows for name in row)
    return _Table({name: np.array([row.get(name, np.nan) for row in rows]) for name in names})


def _source(data: Any, name: str, dialect: Dialect) -> Source:
    if isinstance(data, str):
        return open_file(data, dialect)
    if isinstance(data, Sheet):
        return data.open()
    levels = _index_levels(data)
    if hasattr(data, "columns") or levels:
        own = {key: data[key] for key in getattr(data, "columns", ())} or {"value": data}
        table = Arrays(name, {k: _column(v) for k, v in (own | levels).items()}, table=True)
        table.indexes = set(range(len(own), len(table.names)))
        return table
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


def _index_levels(data: Any) -> dict[str, Any]:
    """Those of a pandas index that have names. They may be factors, as after `groupby`."""
    index, taken = getattr(data, "index", None), getattr(data, "columns", ["value"])
    names = [name for name in getattr(index, "names", ()) if name is not None and name not in taken]
    return {name: data.index.get_level_values(name) for name in names}


def _column(series: Any) -> np.ndarray:
    kind = getattr(series.dtype, "kind", "")
    with contextlib.suppress(TypeError):
        if kind == "M":
            return np.asarray(series.to_numpy("datetime64[ns]"))
        if kind in ("i", "u") and isinstance(series.dtype, np.dtype):  # a seed may be too long
            return np.asarray(series)
        if kind in ("f", "i", "u", "b"):  # also pandas' own types
            return np.asarray(series.to_numpy(np.float64, na_value=np.nan))
    return np.asarray(series)
