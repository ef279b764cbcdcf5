"""What each column of a source is for: from what the user says, and from what it looks like."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mrip.errors import UsageError
from mrip.readers.meaning import columns
from mrip.readers.meaning.columns import find
from mrip.readers.source import VARIABLE, Block, Source, label_of
from mrip.settings.arguments import ReadingArguments
from mrip.stats.statistics.ratio import Ratio
from mrip.stats.statistics.target import Target


@dataclass(frozen=True)
class Roles:
    """The columns that are not outputs themselves, as the user names them or as they are found."""

    by: str | None = None
    time: str | None = None
    cumulative: Mapping[str, str] = field(default_factory=dict)  # a running average: its count
    where: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # the labels to keep
    group: tuple[str, ...] = ()
    terminating: bool = False
    curve: str | None = None  # the column of steps
    pool: tuple[str, ...] = ()  # never split
    comparing: bool = False
    # What `find_factors` adds.
    split: tuple[str, ...] = ()  # like `group`
    settings: tuple[str, ...] = ()  # that are no outputs, though they split nothing
    mixed: bool = False  # whether a warning says that the rows may be of different things

    @classmethod
    def of(cls, given: ReadingArguments, terminating: bool, comparing: bool) -> "Roles":
        by, time, curve = given.by, given.time, given.curve
        changes_rows = time is not None or given.cumulative
        if curve is not None and changes_rows:
            raise UsageError("a curve takes each row as it is; leave out time and cumulative")
        return cls(
            None if by is None else str(by),
            None if time is None else "time" if time is True else str(time),
            dict(map(_cumulative, _listed(given.cumulative))),
            _conditions(given.where),
            tuple(map(str, _listed(given.group))),
            terminating or curve is not None,
            None if curve is None else str(curve),
            tuple(map(str, _listed(given.pool))),
            comparing,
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
        return {str(name): tuple(map(label_of, _listed(kept))) for name, kept in where.items()}
    conditions: dict[str, tuple[str, ...]] = {}
    for text in map(str, _listed(where)):
        name, equals, label = (part.strip() for part in text.partition("="))
        if not equals:
            raise UsageError(f"where takes COLUMN=VALUE, as in resource=nurse, not {text!r}")
        conditions[name] = (*conditions.get(name, ()), label_of(label))
    return conditions


class Columns:
    """The roles in one source, by position."""

    def __init__(self, source: Source, roles: Roles) -> None:
        self._source = source
        self.time = None if roles.time is None or source.own_clocks else find(source, roles.time)
        self.curve = None if roles.curve is None else find(source, roles.curve)
        self.counts = {find(source, a): find(source, b) for a, b in roles.cumulative.items()}
        self.where = {self._label(name): kept for name, kept in roles.where.items()}
        self.by = source.by if roles.by is None else find(source, roles.by)
        self.run_column = self._run_column()
        self.asked, self.pooled = self._all(roles.group), self._all(roles.pool)
        self.asked += [] if source.system is None else [source.system]
        if both := [source.names[place] for place in self.asked if place in self.pooled]:
            raise UsageError(f"{both[0]} is in both group and pool; leave it out of one")
        # A format that joins its factors into one label gives them singly once one is named.
        singly = any(source.names[p].startswith(VARIABLE) for p in (*self.asked, *self.pooled))
        own = source.factors if singly and source.factors else source.groups
        unasked = [self._found(name) for name in roles.split]
        groups = dict.fromkeys([*self.asked, *own, *unasked])
        self.groups = [place for place in groups if place != self.by and place not in self.pooled]
        self._settings = {
            place for name in roles.settings for place in columns.matches(source, name)
        }
        taken = {self.by, self.time, self.curve, *self.counts.values(), *source.factors}
        self.taken = {*taken, *source.groups, *self.groups, *self.pooled, *self.where} - {None}

    @property
    def labelled(self) -> list[int]:
        by = [] if self.by is None else [self.by]
        return list(dict.fromkeys([*by, *self.groups, *self.where]))

    def kept(self, block: Block) -> np.ndarray:
        """Whether `where` keeps each row."""
        kept = np.ones(len(block), bool)
        for place, wanted in self.where.items():
            texts, codes = block.labels[place]
            fitting = [any(columns.same_label(text, each) for each in wanted) for text in texts]
            kept &= np.array(fitting, bool)[codes]
        return kept

    def clock(self) -> int | None:
        """A column that tells the time but was not named as that."""
        source = self._source
        clocks = (p for p in source.samples if p not in self.taken and columns.is_clock(source, p))
        if self.time is not None or self.curve is not None:
            return None
        return next(clocks, None)

    def default_outputs(self) -> tuple[list[str], list[str]]:
        """The columns to estimate when none is named, and notes on the others."""
        source = self._source
        if self.counts:
            return [source.names[place] for place in self.counts], []
        chosen: list[str] = []
        left: dict[str, list[str]] = {}
        for place, name in enumerate(source.names):
            is_empty = place not in source.samples and place not in source.texts
            if place in self.taken or is_empty:
                continue
            if place in source.texts:
                left.setdefault("not numbers", []).append(name)
            elif columns.is_index(source, place):
                left.setdefault("an index or a clock", []).append(name)
            elif place in self._settings:
                left.setdefault("a setting or a run's number", []).append(name)
            else:
                chosen.append(name)
        # A table that has no other output evidently keeps its numbers as text.
        texts = {source.names[place] for place in source.stated_text}
        if texts.intersection(chosen) and not texts.issuperset(chosen):
            left["numbers stored as text"] = [name for name in chosen if name in texts]
            chosen = [name for name in chosen if name not in texts]
        if not chosen:
            raise UsageError(
                f"{source.name} has no column that looks like an output; name one with --estimate"
            )
        return chosen, [f"left out as {why}: {', '.join(names)}" for why, names in left.items()]

    def _all(self, names: tuple[str, ...]) -> list[int]:
        """Commas part several names, unless a column has them in its own."""
        source = self._source
        lists = ([name] if columns.matches(source, name) else name.split(",") for name in names)
        return [self._label(part) for parts in lists for part in map(str.strip, parts)]

    def _label(self, name: str) -> int:
        source = self._source
        if source.factors and not name.startswith(VARIABLE):
            is_factor = VARIABLE + name in source.names or not columns.matches(source, name)
            name = VARIABLE + name if is_factor else name
        return self._found(name) if source.factors else find(source, name)

    def _found(self, name: str) -> int:
        """A factor that only other files have is blank in this one."""
        source = self._source
        if not columns.matches(source, name):
            return source.add(name, "")
        return find(source, name)

    def _run_column(self) -> int | None:
        names = self._source.names if self._source.table else []
        found = [place for place, name in enumerate(names) if columns.is_runs(name)]
        # In mrip's own tables a parameter may have such a name too.
        return names.index("run") if "run" in names else next(iter(found), None)


def targets_in(source: Source, estimate: Any) -> list[Target]:
    """The estimates, with columns that were given by number under their names."""
    targets = []
    for text in map(str, _listed(estimate)):
        whole = text in source.places or (":" in text and columns.matches(source, text))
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
