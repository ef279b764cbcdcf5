"""The CSV that OMNeT++'s scavetool exports: one row for each scalar, vector or attribute."""

import contextlib
import csv
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from mrip.errors import UsageError
from mrip.readers.formats.lines import Lines
from mrip.readers.formats.omnet_runs import OmnetRun, factor_columns, repeated_names
from mrip.readers.formats.omnet_scalars import table_of_runs
from mrip.readers.formats.omnet_vectors import interpolation_of, vector_name
from mrip.readers.source import Block, Labels, Source
from mrip.stats.summaries.cells import Floats

LONGEST_ROW = 1 << 28  # bytes; a whole vector stands in one cell

Vector = tuple[str, str, Floats, Floats]  # its run, its name, times and values
Attributes = dict[str, dict[str, str]]  # by the name of their vector


def recognises(head: str) -> bool:
    return head.replace('"', "").startswith("run,type,module,name,attrname,attrvalue")


def open_export(lines: Lines) -> Source:
    runs: dict[str, OmnetRun] = defaultdict(OmnetRun)
    vectors: list[Vector] = []
    attributes: Attributes = defaultdict(dict)
    lines.longest = LONGEST_ROW
    csv.field_size_limit(LONGEST_ROW)
    with contextlib.closing(lines):
        rows = csv.DictReader(lines.texts())
        for row in rows:
            try:
                run, name = runs[row["run"]], f"{row['module']}.{row['name']}"
                if row["type"] in ("runattr", "itervar"):
                    run.describe(row["type"], row["attrname"], row["attrvalue"])
                elif row["type"] == "attr":
                    attributes[vector_name(name)][row["attrname"]] = row["attrvalue"]
                elif row["type"] == "scalar":
                    run.add_scalar(name, float(row["value"] or "nan"))
                elif row["type"] in ("statistic", "histogram") and row.get("mean"):
                    run.add_scalar(f"{name}:mean", float(row["mean"]))
                elif row["type"] == "vector":
                    times = np.array(row["vectime"].split(), float)
                    values = np.array(row["vecvalue"].split(), float)
                    own = run.own_name(vector_name(name))
                    vectors.append((row["run"], own, times, values))
                    attributes[own] = attributes[vector_name(name)]
            except (KeyError, ValueError, AttributeError):
                raise UsageError(
                    f"{lines.name}, line {rows.line_num} is damaged; export it again"
                ) from None
    source: Source
    if vectors and not any(run.scalars for run in runs.values()):
        source = _Vectors(lines.name, runs, vectors, attributes)
        source.notes += repeated_names(lines.name, runs.values())
    else:
        source = table_of_runs(lines.name, runs)
        source.all_outputs = "value"
        if vectors:
            source.notes.append(f"{lines.name}: its scalars were read; export its vectors apart")
    return source


class _Vectors(Source):
    """The vectors of an export, with a run and a scenario for each."""

    table, own_clocks = False, True

    def __init__(
        self, name: str, runs: dict[str, OmnetRun], vectors: list[Vector], attributes: Attributes
    ) -> None:
        super().__init__()
        self.name, self._runs, self._vectors = name, runs, vectors
        self.names = ["run", "scenario", *dict.fromkeys(vector[1] for vector in vectors)]
        self.by, self.groups, self.all_outputs = 0, [1], "vecvalue"
        for place, each in enumerate(self.names[2:], 2):
            self.samples[place] = np.empty(0)
            if mode := interpolation_of(attributes[each]):
                self.interpolation[place] = mode
        for factor in factor_columns(runs.values()):
            self.factors.append(len(self.names))
            self.names.append(factor)

    def _blocks(self, wanted: list[int], labelled: list[int]) -> Iterator[Block]:
        for run, name, times, values in self._vectors:
            if (place := self.names.index(name)) in wanted:
                codes, where = np.zeros(len(values), np.intp), f"{self.name}, {name} of run {run}"
                own = self._runs[run]
                texts = {0: run, 1: own.scenario}
                texts |= {each: own.factors.get(self.names[each], "") for each in self.factors}
                labels = {each: Labels([text], codes) for each, text in texts.items()}
                yield Block({place: values}, lambda row, at=where: at, labels, {place: times})  # type: ignore[misc]
