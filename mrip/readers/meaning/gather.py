"""Feeds the columns of sources into replications, as a live run feeds a model's output."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mrip.errors import UsageError, unknown
from mrip.limits import MOST_GROUPS
from mrip.readers.formats.forms import DATES, NUMBERS
from mrip.readers.meaning import columns
from mrip.readers.meaning.repeats import Beginnings, Restarts
from mrip.readers.meaning.roles import Columns, Roles
from mrip.readers.meaning.weighting import HOLD, Elapsed, Held, Undone, Weigher, Where
from mrip.readers.source import VARIABLE, Block, Source
from mrip.results.text import counted
from mrip.stats.arrangement import combined
from mrip.stats.statistics.ratio import Quotient, Rate
from mrip.stats.statistics.target import Target
from mrip.stats.summaries.cells import Floats
from mrip.stats.values import LARGEST

MOST_REPLICATIONS = 500_000
DAY = 86400  # seconds

Group = tuple[tuple[str, str], ...]  # a label for each column that tells things apart
Rows = np.ndarray | slice
Key = tuple[Group, int, str]  # with a replication and an output
Values = dict[str, Floats]  # by output


class Piece(NamedTuple):
    """A block of one output, or of the pairs of one ratio."""

    group: Group
    replication: int  # its place in `Gatherer.replications`
    name: str
    block: Floats


class Gatherer:
    """Cuts sources into pieces by group, replication and output, and keeps the warnings."""

    def __init__(
        self, targets: list[Target], roles: Roles, *, asked: bool, keep_empty: bool = False
    ) -> None:
        """Unless they were `asked` for, outputs that prove unusable are dropped.

        With `keep_empty`, an empty cell stays in its block as NaN.
        """
        self._keep_empty = keep_empty
        self._targets, self._roles, self._asked = targets, roles, asked
        self._mixed = roles.mixed or bool(roles.pool)
        self._ratios = [target for target in targets if isinstance(target.statistic, Quotient)]
        self._plain = dict.fromkeys(t.output for t in targets if t not in self._ratios)
        self._outputs = list(dict.fromkeys(name for target in targets for name in target.inputs))
        self.replications: list[tuple[str, str]] = []  # each one's source, and its label there
        self.dropped: set[str] = set()
        self.groups: dict[Group, None] = {}
        self.asked: list[str] = []  # the columns of those groups that the user named
        self._notes: list[str] = []
        self._empty: Counter[str] = Counter()
        self._beginnings = Beginnings()
        self._seen: dict[str, set[str]] = {}  # by column, the labels that `where` has met
        self._runs: dict[str, Source] = {}
        self.units: dict[str, str] = {}  # by column; of a curve's dates too
        self._first_day: int | None = None

    def read(self, source: Source) -> Iterator[Piece]:
        self._source = source
        self._columns = own = Columns(source, self._roles)
        self._places = {name: columns.find(source, name) for name in self._outputs}
        self._clock = own.clock()
        self._numbers: dict[str, int] = {}
        self._weighers: dict[Key, Weigher] = {}
        self._restarts: dict[tuple[Group, int], Restarts] = {}
        self._check_roles()
        self._take_units()
        asked = (place for place in own.asked if place in own.groups)
        self.asked = [source.names[place].removeprefix(VARIABLE) for place in asked]
        clocks = [own.time, own.curve, self._clock, *own.counts.values()]
        wanted = list({*self._places.values(), *(place for place in clocks if place is not None)})
        self._refuse_known_runs(source)
        for block in source.blocks(wanted, own.labelled):
            self._check_values(block)
            for group, label, rows in self._parts(block):
                yield from self._pieces(block, group, self._number(label), rows)
        self._hint()

    def finish(self) -> list[str]:
        """Refuse what shows only in the whole of the data; gives the warnings."""
        if self._roles.where and not self.groups:
            raise UsageError(f"no row is left by where: {self._why_none_is_kept()}")
        for name in self.asked:
            if not any(dict(group).get(name) for group in self.groups):
                raise UsageError(f"no row has a value of {name!r} to group by; check that name")
        self._beginnings.refuse(self.describe)
        for name, count in (+self._empty).items():
            self._notes.append(f"{counted(count, 'empty cell')} of {name} skipped")
        return list(dict.fromkeys(self._notes))

    def _why_none_is_kept(self) -> str:
        for name, kept in self._roles.where.items():
            known = sorted(self._seen.get(name, ()))
            if not any(columns.same_label(text, each) for text in known for each in kept):
                return unknown(name, kept[0], known)
        return f"none meets the conditions on {' and '.join(self._roles.where)} at once"

    def describe(self, replication: int) -> str:
        source, label = self.replications[replication]
        return f"{source}, run {label}" if label else source

    def _refuse_known_runs(self, source: Source) -> None:
        for name in source.run_names:
            if (other := self._runs.setdefault(name, source)) is not source:
                raise UsageError(
                    f"{other.name} and {source.name} both hold run {name}; leave one out"
                )

    def _check_roles(self) -> None:
        source, own = self._source, self._columns
        for name, place in self._places.items():
            if place == own.by:
                raise UsageError(f"{name!r} tells the runs apart, so it cannot be estimated")
            if place in own.groups:
                own.groups.remove(place)
        for target in self._ratios:
            if isinstance(target.statistic, Rate) and own.time is None and not source.own_clocks:
                raise UsageError(f"{target.key} needs a clock; name its column with --time")
            if source.own_clocks and len(target.inputs) > 1 and not self._roles.terminating:
                raise UsageError(f"{target.key} needs its two outputs in the same rows of a table")

    def _take_units(self) -> None:
        source, curve = self._source, self._columns.curve
        for name, place in self._places.items():
            unit = source.forms.get(place, NUMBERS).unit or source.units.get(place)
            if unit and unit != (first := self.units.setdefault(name, unit)):
                raise UsageError(f"{source.name}: {name} is in {unit}, and elsewhere in {first}")
        if curve is not None and source.forms.get(curve) is DATES and self._first_day is None:
            self._first_day = int(np.nanmin(source.samples[curve]) // DAY)
            self.units[source.names[curve]] = f"days from {np.datetime64(self._first_day, 'D')}"

    def _check_values(self, block: Block) -> None:
        for name, place in self._places.items():
            values = block.columns.get(place)
            if values is None or name in self.dropped or not len(values):
                continue
            if values.min() >= -LARGEST and values.max() <= LARGEST:  # and so there is no NaN
                continue
            bad = np.abs(values) > LARGEST if self._source.gaps else ~(np.abs(values) <= LARGEST)
            if not bad.any():
                continue
            row = int(bad.argmax())
            fault = f"{block.where(row)}: {name!r} is {str(values[row]).replace('nan', 'NaN')}"
            if self._asked or len(self.dropped) + 1 == len(self._outputs):
                raise UsageError(f"{fault}; remove or repair such values")
            self.dropped.add(name)
            self._notes.append(f"{fault}, so that column was left out")

    def _parts(self, block: Block) -> Iterator[tuple[Group, str, Rows]]:
        """The rows of each group and replication."""
        own, names = self._columns, self._source.names
        if not block.labels:
            self.groups[()] = None
            yield (), "", slice(None)
            return
        if any(len(values) != len(block) for values in block.columns.values()):
            raise UsageError("a column of labels must be as long as the others")
        rows = np.flatnonzero(own.kept(block))
        for name, place in zip(self._roles.where, own.where, strict=False):
            seen = self._seen.setdefault(name, set())
            seen.update(block.labels[place].texts[: max(MOST_GROUPS - len(seen), 0)])
        keys = [*own.groups, *([] if own.by is None else [own.by])]
        for part in _partition([block.labels[place].codes for place in keys], rows):
            texts = {p: block.labels[p].texts[block.labels[p].codes[part[0]]] for p in keys}
            if own.by is not None and not texts[own.by]:
                line = block.where(int(part[0]))
                raise UsageError(f"{line}: the cell that names the run is empty")
            group = tuple((names[p].removeprefix(VARIABLE), texts[p]) for p in own.groups)
            self.groups[group] = None
            if len(self.groups) > MOST_GROUPS:
                shown = ", ".join(name for name, _ in group)
                raise UsageError(f"{shown} makes over {MOST_GROUPS:,} groups; choose with --where")
            yield group, "" if own.by is None else texts[own.by], part

    def _number(self, label: str) -> int:
        if label not in self._numbers:
            self._numbers[label] = len(self.replications)
            self.replications.append((self._source.name, label))
            if len(self.replications) > MOST_REPLICATIONS:
                raise UsageError(
                    f"{self._source.name} has more than {MOST_REPLICATIONS:,} run labels. If each "
                    "row is one terminating run, leave out --by."
                )
        return self._numbers[label]

    def _pieces(self, block: Block, group: Group, number: int, rows: Rows) -> Iterator[Piece]:
        def where(row: int) -> str:
            return block.where(row if isinstance(rows, slice) else int(rows[row]))

        kept = (name for name in self._places if name not in self.dropped)
        present = {name: place for name in kept if (place := self._places[name]) in block.columns}
        values = {name: block.columns[place][rows] for name, place in present.items()}
        if self._columns.curve is not None:
            steps = block.columns[self._columns.curve][rows]
            if np.isnan(steps).any():
                raise UsageError(f"{where(int(np.isnan(steps).argmax()))}: the step is empty")
            steps = steps if self._first_day is None else steps / DAY - self._first_day
            yield from (Piece(group, number, n, np.array([y, steps])) for n, y in values.items())
            return
        if self._clock is not None and values:
            self._follow_clock((group, number), block.columns[self._clock][rows], values, where)
        for name, own in values.items():
            weigher, clock = self._weigher((group, number, name), block, present[name])
            if name not in self._plain:
                weigher = None
            piece = self._weigh(name, own, None if clock is None else clock[rows], weigher, where)
            self._beginnings.add(group, name, number, piece[0])
            yield Piece(group, number, name, piece)
        for target in self._ratios:
            if any(name in values for name in target.inputs):
                pairs = self._pairs(target, (group, number, target.key), block, rows, values, where)
                yield Piece(group, number, target.key, pairs)

    def _follow_clock(
        self, series: tuple[Group, int], times: Floats, values: Values, where: Where
    ) -> None:
        assert self._clock is not None
        if series not in self._restarts and len(times) > 1:
            # With a column of runs, the clock is expected to start again.
            regular = columns.is_regular(self._source, self._clock)
            regular &= self._columns.run_column in (None, self._columns.by) and not self._mixed
            self._restarts[series] = Restarts(self._source.names[self._clock], regular)
        if series in self._restarts:
            self._restarts[series].follow(times, next(iter(values.values())), where)

    def _weigher(self, key: Key, block: Block, place: int) -> tuple[Weigher | None, Floats | None]:
        own, mode = self._columns, self._source.interpolation.get(place, "")
        if place in own.counts:
            return self._weighers.setdefault(key, Undone()), block.columns[own.counts[place]]
        if own.time is not None:
            return self._weighers.setdefault(key, Held()), block.columns[own.time]
        times = block.times.get(place)
        if times is None or mode == "none":
            return None, None
        if mode or self._roles.time:
            return self._weighers.setdefault(key, Held(mode or HOLD)), times
        if key[2] in self._plain and columns.is_uneven(times):
            self._notes.append(_time_hint(key[2], "its times", "--time"))
        return None, None

    def _weigh(
        self, name: str, values: Floats, clock: Floats | None, weigher: Weigher | None, where: Where
    ) -> Floats:
        if self._keep_empty:
            return values[None]
        if weigher is None or clock is None:
            empty = np.isnan(values)
            self._empty[name] += 0 if self._source.sparse else int(np.count_nonzero(empty))
            return (values[~empty] if empty.any() else values)[None]
        if len(clock) != len(values):
            raise UsageError(f"{name!r} and its time or count must have the same length")
        # In a table, an empty cell says that nothing changed. In a vector, NaN is a gap.
        filled = np.flatnonzero(~np.isnan(clock if self._source.own_clocks else values + clock))
        self._empty[name] += len(values) - len(filled)
        if not len(filled):
            return np.empty((2, 0))
        return weigher(values[filled], clock[filled], lambda row: where(int(filled[row])))

    def _pairs(
        self, target: Target, key: Key, block: Block, rows: Rows, values: Values, where: Where
    ) -> Floats:
        """Numerators over denominators. An empty cell adds nothing to its total."""
        amounts = [np.nan_to_num(values.get(name, np.empty(0))) for name in target.inputs]
        if isinstance(target.statistic, Rate):
            time = self._columns.time
            place = self._places[target.output]
            clock = block.times[place] if time is None else block.columns[time]
            weigher = self._weighers.setdefault(key, Elapsed())
            return self._weigh(target.key, amounts[0], clock[rows], weigher, where)
        y, x = amounts
        if len(y) == len(x):
            return np.array([y, x])
        if self._roles.terminating:
            return np.array([[y.sum()], [x.sum()]])
        raise UsageError(f"{target.key} needs its two outputs to have the same length")

    def _hint(self) -> None:
        source, own = self._source, self._columns
        self._notes += source.notes
        for name in self._outputs if not own.counts and own.curve is None else ():
            if columns.is_cumulative(name):
                self._notes.append(
                    f"{name} is cumulative, to judge by its name, so an interval on it is falsely "
                    "narrow. Give the observations, or undo it with --cumulative COLUMN:COUNT"
                )
        runs = own.run_column
        if own.by is None and runs is not None and runs not in self._places.values():
            if not self._roles.terminating:
                name = source.names[runs]
                self._notes.append(
                    f"the rows were read as one run; if {name} tells runs apart, give --by {name}, "
                    "or --terminating if each row is a run"
                )
        elif not self._mixed:
            self._notes += [each.warning for each in self._restarts.values() if each.warning][:1]
        if self._clock is not None and columns.is_uneven(source.samples[self._clock]):
            clock = source.names[self._clock]
            for name in list(self._plain)[:1]:
                self._notes.append(_time_hint(name, f"the values of {clock}", f"--time {clock}"))


def _time_hint(output: str, clock: str, option: str) -> str:
    return (
        f"every row of {output} counted alike, though {clock} are unevenly spaced. If it is a "
        f"level, such as a queue's length, weight it by time with {option}"
    )


def _partition(codes: list[np.ndarray], rows: np.ndarray) -> list[np.ndarray]:
    """The rows with each combination of codes, in the order in which these first appear."""
    if not len(rows):
        return []
    keys = combined(np.zeros(len(rows), np.int64), *(each[rows] for each in codes))
    order = np.argsort(keys, kind="stable")
    parts = np.split(rows[order], np.flatnonzero(np.diff(keys[order])) + 1)
    return sorted(parts, key=lambda part: part[0])
