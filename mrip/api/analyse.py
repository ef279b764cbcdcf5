"""`mrip.analyse`: the methods of a live run, on output that already exists."""

import contextlib
import itertools
import os
from collections.abc import Generator, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mrip.api.runner import call_text
from mrip.core.guards import Identical
from mrip.core.offline import Offline
from mrip.core.options import Estimates, Methods, Options, Precision, WarmupChoice, reject_unknown
from mrip.core.result import Result
from mrip.core.targets import Target
from mrip.errors import UsageError
from mrip.files import open_file
from mrip.files.columns import find
from mrip.files.gather import Gatherer, Roles, default_outputs
from mrip.files.source import Arrays, Dialect, Source
from mrip.present.text import counted


def analyse(
    data: Any,
    *,
    estimate: Estimates = None,
    method: Methods = "auto",
    warmup: WarmupChoice = "auto",
    confidence: float = 0.95,
    precision: Precision = None,
    abs_precision: Precision = None,
    by: str | None = None,
    time: str | None = None,
    cumulative: str | list[str] | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    **misspelt: Any,
) -> Result:
    """Estimate from saved output, and say how much more of it the precision needs.

    Args:
        data: a 1-D array, a dict of arrays, a data frame or a file's path; or a list of those,
            which are independent replications.
        estimate: as for `run`, with columns by name or by number from 1. By default the mean of
            every numeric column that is not plainly an index or a clock.
        by: a column that tells replications apart.
        time: a column of times; each value then holds until the next row's time.
        cumulative: "COLUMN:COUNT_COLUMN", a running average to undo.
        delimiter, decimal, encoding: of a text file, where they cannot be told from it.

    The other arguments are those of `run`.
    """
    given = dict(locals())
    del given["data"], given["misspelt"]
    reject_unknown(misspelt, list(given))
    options = Options.of(given, given)
    result = examine(
        data, options, roles_of(by, time, cumulative), Dialect(delimiter, decimal, encoding)
    )
    shown = os.fspath(data) if isinstance(data, str | os.PathLike) else None
    return replace(result, command=call_text("analyse", shown, given))


def roles_of(by: object, time: object, cumulative: str | list[str] | None) -> Roles:
    counts = {}
    for text in [cumulative] if isinstance(cumulative, str) else cumulative or []:
        column, colon, count = text.rpartition(":")
        if not colon:
            raise UsageError(
                f"cumulative takes COLUMN:COUNT_COLUMN, as in mean_wait:served, not {text!r}"
            )
        counts[column] = count
    return Roles(None if by is None else str(by), None if time is None else str(time), counts)


def examine(data: Any, options: Options, roles: Roles, dialect: Dialect) -> Result:
    with contextlib.closing(_sources(data, dialect)) as sources:
        first = next(sources)
        if options.estimate is None or options.estimate == []:
            outputs, notes = default_outputs(first, roles)
        else:
            options, outputs = _by_name(first, options)
            notes = []
        offline, gatherer = Offline(options), Gatherer(outputs, roles)
        for source in itertools.chain([first], sources):
            for replication, name, block in gatherer.read(source):
                offline.add(replication, name, block)
    try:
        result = offline.result()
    except Identical as error:
        one, other = (gatherer.replications[stream] for stream in error.streams)
        raise UsageError(
            f"{one} and {other} hold identical values of {error.output!r}, so they are not "
            "independent replications. Leave one out, or name the estimates."
        ) from None
    notes += gatherer.notes
    notes += [
        f"{counted(count, 'empty cell')} of {name} skipped"
        for name, count in gatherer.empty.items()
        if count
    ]
    return replace(result, model=first.name, warnings=[*dict.fromkeys(notes), *result.warnings])


def _by_name(source: Source, options: Options) -> tuple[Options, list[str]]:
    """Columns given by number get their names."""
    given = [options.estimate] if isinstance(options.estimate, str | int) else options.estimate
    targets = []
    for text in map(str, given or ()):
        target = Target(text) if text in source.names else Target.parse(text)
        name = source.names[find(source, target.output)]
        targets.append(replace(target, output=name) if target.output.isdecimal() else target)
    outputs = list(dict.fromkeys(target.output for target in targets))
    return replace(options, estimate=[target.key for target in targets]), outputs


def _sources(data: Any, dialect: Dialect) -> Generator[Source, None, None]:
    if isinstance(data, Iterator):
        data = list(data)
    several = isinstance(data, list | tuple) and len(data) > 0 and hasattr(data[0], "__len__")
    several = several or (
        isinstance(data, list | tuple) and any(isinstance(d, os.PathLike) for d in data[:1])
    )
    for number, each in enumerate(data if several else [data]):
        with contextlib.closing(
            _source(each, f"data[{number}]" if several else "data", dialect)
        ) as source:
            yield source


def _source(data: Any, name: str, dialect: Dialect) -> Source:
    if isinstance(data, str | os.PathLike):
        return open_file(os.fspath(data), dialect)
    if hasattr(data, "columns"):  # a data frame
        return Arrays(name, {key: _column(data[key]) for key in data.columns}, table=True)
    if isinstance(data, Mapping):
        labels = any(np.asarray(each).dtype.kind in "USO" for each in data.values())
        return Arrays(name, {key: np.asanyarray(each) for key, each in data.items()}, table=labels)
    values = np.asanyarray(data)
    if values.ndim > 1:
        raise UsageError(
            f"{name} has shape {values.shape}. If its rows are replications, pass list(data); "
            "if its columns are outputs, pass a dict of them."
        )
    return Arrays(name, {"value": values}, table=False)


def _column(series: Any) -> np.ndarray:
    with contextlib.suppress(TypeError):
        if getattr(series.dtype, "kind", "") in ("f", "i", "u", "b"):  # also pandas' own types
            return np.asarray(series.to_numpy(np.float64, na_value=np.nan))
    return np.asarray(series)
