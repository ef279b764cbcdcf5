"""What each column of a source is for: from what the user says, and from what it looks like."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mrip.errors import UsageError
from mrip.readers import columns
from mrip.readers.columns import find
from mrip.readers.source import Source
from mrip.stats.statistics.ratio import Ratio
from mrip.stats.statistics.target import Target

MOST_KINDS = 50  # different labels in a column that may tell things apart


@dataclass(frozen=True)
class Roles:
    """The columns that are not outputs themselves, as the user names them."""

    by: str | None = None
    time: str | None = None
    cumulative: Mapping[str, str] = field(default_factory=dict)  # a running average: its count
    where: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # the labels to keep
    group: tuple[str, ...] = ()
    terminating: bool = False
    curve: str | None = None  # the column of steps

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Roles":
        by, time, curve = given.get("by"), given.get("time"), given.get("curve")
        if curve is not None and (time is not None or given.get("cumulative")):
            raise UsageError("a curve takes each row as it is; leave out time and cumulative")
        return cls(
            None if by is None else str(by),
            None if time is None else "time" if time is True else str(time),
            dict(map(_cumulative, _listed(given.get("cumulative")))),
            _conditions(given.get("where")),
            tuple(map(str, _listed(given.get("group")))),
            bool(given.get("terminating") or curve is not None),
            None if curve is None else str(curve),
        )


def _listed(value: Any) -> list[Any]:
    if value is None:
        return []
    return list(value) if isinstance(value, list | tuple | set) else [value]


def _cumulative(text: str) -> tuple[str, str]:
    column, colon, count = text.rpartition(":")
    if not colon:
        raise UsageError(
            f"cumulative takes COLUMN:COUNT_COLUMN, as in mean_wait:served, not {text!r}"
        )
    return column, count


def _conditions(where: Any) -> dict[str, tuple[str, ...]]:
    if isinstance(where, Mapping):
        return {str(name): tuple(map(str, _listed(kept))) for name, kept in where.items()}
    conditions: dict[str, tuple[str, ...]] = {}
    for text in map(str, _listed(where)):
        name, equals, label = (part.strip() for part in text.partition("="))
        if not equals:
            raise UsageError(f"where takes COLUMN=VALUE, as in resource=nurse, not {text!r}")
        conditions[name] = (*conditions.get(name, ()), label)
    return conditions


class Columns:
    """The roles in one source, by position."""

    def __init__(self, source: Source, roles: Roles) -> None:
        self._source = source
        self.time = None if roles.time is None or source.own_clocks else find(source, roles.time)
        self.curve = None if roles.curve is None else find(source, roles.curve)
        self.counts = {find(source, a): find(source, b) for a, b in roles.cumulative.items()}
        self.where = {find(source, name): kept for name, kept in roles.where.items()}
        self.by = source.by if roles.by is None else find(source, roles.by)
        self.run_column = self._run_column()
        if self.by is None and roles.terminating and self._run_column_repeats():
            self.by = self.run_column

        self.groups = list(dict.fromkeys([*(find(source, n) for n in roles.group), *source.groups]))
        self.groups = [place for place in self.groups if place != self.by]
        taken = {self.by, self.time, self.curve, *self.groups, *self.counts.values()}
        kinds = [place for place in self._kind_columns() if place not in taken]
        # Levels of several things cannot be pooled in time at all.
        splitting = [
            p for p in kinds if columns.tells_apart(source.names[p]) or self.time is not None
        ]
        self.unasked_groups = splitting
        self.groups += splitting
        self.pooled = [p for p in kinds if p not in splitting and len(self.where.get(p, "..")) > 1]
        self.taken = {*taken, *self.groups, *self.where} - {None}

    @property
    def labelled(self) -> list[int]:
        by = [] if self.by is None else [self.by]
        return list(dict.fromkeys([*by, *self.groups, *self.where, *self.pooled]))

    def clock(self) -> int | None:
        """A column that tells the time but was not named as that."""
        source = self._source
        clocks = (p for p in source.samples if p not in self.taken and columns.is_clock(source, p))
        return None if self.time is not None or self.curve is not None else next(clocks, None)

    def default_outputs(self) -> tuple[list[str], list[str]]:
        """The columns to estimate when none is named, and notes on the others."""
        source = self._source
        if self.counts:
            return [source.names[place] for place in self.counts], []
        chosen: list[str] = []
        left: dict[str, list[str]] = {}
        for place, name in enumerate(source.names):
            if place in self.taken or (place not in source.samples and place not in source.texts):
                continue
            if place in source.texts:
                left.setdefault("not numbers", []).append(name)
            elif columns.is_index(source, place):
                left.setdefault("an index or a clock", []).append(name)
            else:
                chosen.append(name)
        if not chosen:
            raise UsageError(
                f"{source.name} has no column that looks like an output; name one with --estimate"
            )
        return chosen, [f"left out as {why}: {', '.join(names)}" for why, names in left.items()]

    def _run_column(self) -> int | None:
        names = self._source.names if self._source.table else []
        return next((place for place, name in enumerate(names) if columns.is_runs(name)), None)

    def _run_column_repeats(self) -> bool:
        """If it does not, each row is a run, and reading them as such is far quicker."""
        if self.run_column is None:
            return False
        source = self._source
        cells = source.samples.get(self.run_column, source.texts.get(self.run_column, []))
        return len(np.unique(cells)) < len(cells)

    def _kind_columns(self) -> list[int]:
        """Those whose few labels recur, and so may tell resources, scenarios or outputs apart."""
        source, kinds = self._source, []
        for place, name in enumerate(source.names if source.table else ()):
            cells: Sequence[Any] = source.texts.get(place, ())
            if place in source.samples and columns.is_scenario(name):
                cells = source.samples[place].tolist()
            different = len(set(cells))
            recurring = 2 * different <= len(cells) or columns.tells_apart(name, surely=True)
            if len(cells) and different <= MOST_KINDS and recurring and not columns.is_runs(name):
                kinds.append(place)
        return kinds


def targets_in(source: Source, estimate: Any) -> list[Target]:
    """The estimates, with columns that were given by number under their names."""
    targets = []
    for text in map(str, _listed(estimate)):
        whole = text in source.names or (":" in text and columns.matches(source, text))
        target = Target(text) if whole else Target.parse(text)
        if target.output == source.all_outputs:
            targets += [replace(target, output=source.names[place]) for place in source.samples]
            continue
        names = [source.names[find(source, name)] for name in target.inputs]
        if target.output.isdecimal():
            target = replace(target, output=names[0])
        if len(names) > 1 and target.inputs[1].isdecimal():
            target = replace(target, statistic=Ratio(names[1]))
        targets.append(target)
    return targets
