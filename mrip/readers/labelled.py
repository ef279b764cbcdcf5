"""A source with further columns, each of which has one label in all its rows."""

import copy
from collections.abc import Iterator

import numpy as np

from mrip.readers.source import Block, Labels, Source


class Labelled(Source):
    def __init__(self, inner: Source) -> None:
        super().__init__()
        self.name, self.notes, self._inner = inner.name, inner.notes, inner
        for kind in ("table", "gaps", "own_clocks", "rows_are_runs", "sparse", "by"):
            setattr(self, kind, getattr(inner, kind))
        for about in ("names", "samples", "texts", "dates", "groups", "factors", "interpolation"):
            setattr(self, about, copy.copy(getattr(inner, about)))
        self.run_names, self.all_outputs = inner.run_names, inner.all_outputs
        self.indexes = inner.indexes
        self._labels: dict[int, str] = {}

    @staticmethod
    def of(source: Source) -> "Labelled":
        return source if isinstance(source, Labelled) else Labelled(source)

    def add(self, name: str, label: str) -> int:
        """Gives the new column's place."""
        self._labels[len(self.names)] = label
        self.names.append(name)
        return len(self.names) - 1

    def blocks(self, wanted: list[int], labelled: list[int]) -> Iterator[Block]:
        inside = [place for place in labelled if place not in self._labels]
        for block in self._inner.blocks(wanted, inside if wanted or inside else [0]):
            for place in self._labels.keys() & labelled:
                length = len(block) if block.labels else len(next(iter(block.columns.values())))
                block.labels[place] = Labels([self._labels[place]], np.zeros(length, np.intp))
            yield block

    def close(self) -> None:
        self._inner.close()
