"""OMNeT++ scalar files (.sca). One run is one observation of each scalar."""

import contextlib
import math

import numpy as np

from mrip.errors import UsageError
from mrip.readers.formats.cells import WHITESPACE, split
from mrip.readers.formats.lines import Lines
from mrip.readers.formats.omnet_runs import OmnetRun, factor_columns, repeated_names
from mrip.readers.source import MOST_COLUMNS, Arrays, Source


def open_scalars(lines: Lines) -> Source:
    runs: dict[str, OmnetRun] = {}
    run, statistic, in_header = OmnetRun(), "", False
    with contextlib.closing(lines):
        for number, line in enumerate(lines.texts(), 1):
            kind, *words = split(line, WHITESPACE) or [""]
            try:
                if kind == "run":
                    run, in_header = OmnetRun(), True
                    name = " ".join(words)
                    runs[f"{name} ({number})" if name in runs else name] = run
                elif kind in ("attr", "itervar") and in_header:
                    run.describe(kind, words[0], " ".join(words[1:]))
                elif kind == "scalar":
                    run.add_scalar(f"{words[0]}.{words[1]}", float(words[2]))
                    in_header = False
                elif kind == "statistic":
                    statistic, in_header = f"{words[0]}.{words[1]}", False
                elif kind == "field" and words[0] == "mean":
                    run.add_scalar(f"{statistic}:mean", float(words[1]))
            except (IndexError, ValueError):
                raise UsageError(
                    f"{lines.name}, line {number}: {line[:60]!r} is damaged. Repair or remove it."
                ) from None
    if lines.unterminated:
        raise UsageError(f"{lines.name} ends in the middle of a line, so its run did not finish")
    return table_of_runs(lines.name, runs)


def table_of_runs(name: str, runs: dict[str, OmnetRun]) -> Source:
    names = list(dict.fromkeys(scalar for run in runs.values() for scalar in run.scalars))
    if not names:
        raise UsageError(f"{name} holds no scalar; only the text form of .sca can be read")
    if len(names) > MOST_COLUMNS:
        raise UsageError(f"{name} has more than {MOST_COLUMNS:,} scalars; filter it with scavetool")
    every = runs.values()
    columns = {"run": np.array(list(runs)), "scenario": np.array([run.scenario for run in every])}
    for each in names:
        columns[each] = np.array([run.scalars.get(each, math.nan) for run in every])
    factors = {each: np.array(labels) for each, labels in factor_columns(runs.values()).items()}
    table = Arrays(name, columns | factors, table=True)
    table.factors = list(range(len(columns), len(table.names)))
    table.table, table.rows_are_runs, table.groups = False, True, [1]
    table.run_names = [name for name, run in runs.items() if "processid" in run.attributes]
    for place in (0, 1, *table.factors):
        table.texts.pop(place, None)
        table.samples.pop(place, None)
    table.notes += repeated_names(name, runs.values())
    return table
