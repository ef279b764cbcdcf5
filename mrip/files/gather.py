"""Feeds the columns of sources into replications, as a live run feeds a model's output."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from mrip.errors import UsageError
from mrip.files.columns import find, is_cumulative, is_index, is_runs
from mrip.files.source import Block, Source
from mrip.files.weighting import Held, Undone
from mrip.stats.series import Floats

MOST_SERIES = 20_000  # replications times outputs


@dataclass(frozen=True)
class Roles:
    """The columns that are not outputs themselves."""

    by: str | None = None
    time: str | None = None
    cumulative: Mapping[str, str] = field(default_factory=dict)  # a running average: its count


def default_outputs(source: Source, roles: Roles) -> tuple[list[str], list[str]]:
    """The columns to estimate when none is named, and notes on the others."""
    if roles.cumulative:
        return [source.names[find(source, name)] for name in roles.cumulative], []
    taken = {find(source, name) for name in (roles.by, roles.time) if name}
    others = [place for place in range(len(source.names)) if place not in taken]
    left = {
        "not numbers": [place for place in others if place not in source.samples],
        "an index or a clock": [p for p in others if p in source.samples and is_index(source, p)],
    }
    chosen = [source.names[p] for p in others if not any(p in places for places in left.values())]
    if not chosen:
        raise UsageError(
            f"{source.name} has no column that looks like an output; name one with --estimate"
        )
    return chosen, [
        f"left out as {why}: {', '.join(source.names[place] for place in places)}"
        for why, places in left.items()
        if places
    ]


class Gatherer:
    """Gives (replication, output, block) from one source after another."""

    def __init__(self, outputs: list[str], roles: Roles) -> None:
        self._outputs, self._roles = outputs, roles
        self.replications: list[str] = []  # their names, for messages
        self.notes: list[str] = []
        self.empty: Counter[str] = Counter()

    def read(self, source: Source) -> Iterator[tuple[int, str, Floats]]:
        roles = self._roles
        by, time = (None if name is None else find(source, name) for name in (roles.by, roles.time))
        counts = {
            find(source, name): find(source, count) for name, count in roles.cumulative.items()
        }
        places = {name: find(source, name) for name in self._outputs}
        clocks = {place: counts.get(place, time) for place in places.values()}
        wanted = list({*clocks, *(clock for clock in clocks.values() if clock is not None)})
        if by in wanted:
            raise UsageError(
                f"{roles.by!r} tells the replications apart, so it cannot be estimated"
            )
        self._hint(source, by)
        numbers: dict[str, int] = {}
        weighers: dict[tuple[int, str], Held | Undone] = {}
        for block in source.blocks(wanted, by):
            for label, rows in _groups(block):
                if label not in numbers:
                    numbers[label] = self._add(
                        f"{source.name}, {roles.by} {label}" if label else source.name
                    )
                for name, place in ((n, p) for n, p in places.items() if p in block.columns):
                    own = clocks[place]
                    clock = block.times.get(place) if own is None else block.columns[own]
                    key = numbers[label], name
                    if clock is not None and key not in weighers:
                        weighers[key] = Undone() if place in counts else Held()
                    yield (
                        *key,
                        self._weigh(
                            name, block, block.columns[place], clock, rows, weighers.get(key)
                        ),
                    )
        self.notes += source.notes

    def _weigh(
        self,
        name: str,
        block: Block,
        values: Floats,
        clock: Floats | None,
        rows: np.ndarray | None,
        weigher: Callable[[Floats, Floats, Callable[[int], str]], Floats] | None,
    ) -> Floats:
        if clock is not None and len(clock) != len(values):
            raise UsageError(f"{name!r} and its time or count must have the same length")
        empty = np.isnan(values if clock is None else values + clock)
        if rows is None and (weigher or empty.any()):
            rows = np.arange(len(values))
        if rows is None:
            return values[None]
        filled = rows[~empty[rows]]
        self.empty[name] += len(rows) - len(filled)
        if weigher is None or clock is None or not len(filled):
            return np.empty((2, 0)) if weigher else values[filled][None]
        return weigher(values[filled], clock[filled], lambda row: block.where(int(filled[row])))

    def _add(self, name: str) -> int:
        self.replications.append(name)
        if len(self.replications) * len(self._outputs) > MOST_SERIES:
            raise UsageError(
                f"more than {MOST_SERIES:,} series (replications times outputs), at {name}. "
                "Check --by, or name fewer estimates."
            )
        return len(self.replications) - 1

    def _hint(self, source: Source, by: int | None) -> None:
        for name in self._outputs if not self._roles.cumulative else ():
            if is_cumulative(name):
                self.notes.append(
                    f"{name} is cumulative, to judge by its name, so an interval on it is falsely "
                    "narrow. Give the observations, or undo it with --cumulative COLUMN:COUNT"
                )
        for name in source.names if by is None and source.table else ():
            if is_runs(name) and name not in self._outputs:
                self.notes.append(
                    f"the rows were read as one run; if {name} tells runs apart, give --by {name}"
                )


def _groups(block: Block) -> Iterator[tuple[str, np.ndarray | None]]:
    """Each label with its rows; None stands for all rows."""
    labels = block.labels
    if labels is None:
        yield "", None
        return
    if any(len(values) != len(labels) for values in block.columns.values()):
        raise UsageError("the column that tells replications apart must be as long as the others")
    if (blank := labels == "").any():
        raise UsageError(
            f"{block.where(int(blank.argmax()))}: the cell that names the replication is empty"
        )
    (starts,) = np.nonzero(np.append(len(labels) > 0, labels[1:] != labels[:-1]))
    found, first, codes = np.unique(labels[starts], return_index=True, return_inverse=True)
    each = np.repeat(codes, np.diff(np.append(starts, len(labels))))
    rows = np.split(np.argsort(each, kind="stable"), np.cumsum(np.bincount(each))[:-1])
    for code in np.argsort(first):
        yield str(found[code]), rows[code]
