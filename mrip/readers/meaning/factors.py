"""Which columns of a table tell different things apart. docs/reference/files.md has the rules.

A *factor* is a column that the experimenter set. It shows by its layout: an output comes in random
order, and a factor in blocks, in a cycle, or once for each run label. Names decide only where the
data cannot.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from mrip.errors import UsageError
from mrip.limits import MOST_GROUPS
from mrip.readers.meaning import columns
from mrip.readers.meaning.roles import Roles
from mrip.readers.meaning.rows import UNNAMED, LabelledRows, LabelPattern, true_clock
from mrip.readers.meaning.survey import TableSurvey
from mrip.readers.source import FEW
from mrip.stats.arrangement import MOSTLY, combined, count, follows

MOST_KINDS = 50  # labels; with more, a table is split only if its run labels repeat
SUSPECT = 0.2  # a layout with a smaller chance gets a warning, if an output differs too
SHOWN = 3  # labels in a message
LEAST_COUNTED = 5  # values, from which a column of no telling name may number the runs
WRITTEN_ONCE = "has a value only in the first row of each block"
STARTS_AGAIN = "{} starts again, and its rows were averaged. For different things, add their label"


@dataclass
class Factors:
    """`roles` are the user's, with what was found."""

    roles: Roles
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def find_factors(survey: TableSurvey | None, roles: Roles, *, by_layout: bool = False) -> Factors:
    """With `by_layout` the outputs have no say, so tables of one layout are all read alike."""
    return Factors(roles) if survey is None else _Search(survey, roles, by_layout).factors()


class _Search:
    """Takes one factor at a time, and looks at the other columns anew within its cells."""

    def __init__(self, survey: TableSurvey, roles: Roles, by_layout: bool) -> None:
        self._survey, self._roles, self._by_layout = survey, roles, by_layout
        named = roles.time is not None or roles.curve is not None
        by_given = roles.by is not None
        self._clock = survey.clock if named else true_clock(survey, roles.terminating, by_given)
        known = {survey.run, self._clock, *survey.given}
        self._free = [name for name in survey.labels if name not in known]
        self._split: dict[str, str] = {}  # with the reason
        self._run = survey.run
        self._arrange()
        if self._run is None or not self._rows.repeats(self._run):
            self._find_counter()

    def factors(self) -> Factors:
        for name in filter(self._is_written_once, self._survey.given):
            raise UsageError(f"{name} {WRITTEN_ONCE}; fill it in on every row")
        once = list(filter(self._is_written_once, self._patterns))
        for name in once:
            self._free.remove(name)
            del self._patterns[name]
        for name in [name for name in self._free if self._is_apart_by_name(name)]:
            self._take(name, "")
        while found := next(self._splits(), None):
            self._take(*found)
        doubts = {name: self._doubt(name) for name in self._patterns}
        roles = replace(
            self._roles,
            by=self._by(),
            split=tuple(sorted(self._split, key=self._survey.names.index)),
            settings=tuple(self._settings()),
            mixed=any(doubts.values()),
        )
        warnings = [self._split_warning(name) for name in roles.split]
        warnings += filter(None, doubts.values())
        is_a_guess = roles.by != self._roles.by and not (roles.mixed or self._clock)
        if is_a_guess and roles.by and self._rows.repeats(roles.by):
            warnings.append(STARTS_AGAIN.format(roles.by))
        warnings += [
            f"{name} {WRITTEN_ONCE}, and the blocks were pooled. If it is a label, "
            "fill it in on every row"
            for name in once
        ]
        notes = [self._note(name) for name, doubt in doubts.items() if not doubt]
        return Factors(roles, warnings, [*filter(None, notes), *self._curve_note()])

    def _is_written_once(self, name: str) -> bool:
        """As in a printed table, where a label stands only beside the first of its rows."""
        texts, codes = self._survey.labels[name]
        filled = np.array(texts)[codes] != ""
        if not (filled[0] and 1 < filled.sum() <= min(MOST_KINDS, len(codes) / 3)):
            return False
        sizes = np.diff(np.flatnonzero(filled), append=len(codes))
        return bool(sizes.min() > 2 and (name not in self._survey.values or len(set(sizes)) == 1))

    def _arrange(self) -> None:
        apart, steady = [*self._survey.given, *self._split], not self._roles.terminating
        self._rows = rows = LabelledRows(self._survey, apart, self._clock, steady)
        varying = [name for name in self._free if rows.varies(name)]
        self._patterns = {name: self._pattern(name) for name in varying}

    def _pattern(self, name: str) -> LabelPattern:
        rows = self._rows
        # With no run labels, a column that changes with each long run is one or a factor.
        unlabelled = self._survey.run is None and not rows.single
        if unlabelled and rows.is_between_runs(name) and not rows.repeats(name):
            if not (self._roles.terminating and self._survey.files.any()):
                return LabelPattern(0.0, even=True)
            if self._stands_first(name):  # each file is a run, and this may be its result
                return LabelPattern(SUSPECT / 2)
        return rows.pattern(name, self._run)

    def _stands_first(self, name: str) -> bool:
        """Before some output, and after none that has many values."""
        survey, place = self._survey, self._survey.names.index
        earlier = [output for output in survey.outputs if place(output) < place(name)]
        has_later = len(earlier) < len(set(survey.outputs) - {name})
        return has_later and set(earlier) <= set(survey.labels)

    def _take(self, name: str, reason: str) -> None:
        self._split[name] = reason
        self._free.remove(name)
        self._arrange()

    def _find_counter(self) -> None:
        """A column that numbers the runs anew under each setting, as Mesa's `iteration` does."""
        rows = self._rows
        between = [name for name in self._patterns if rows.is_between_runs(name)]
        regular = [n for n in between if self._patterns[n].laid_out or self._patterns[n].even]
        named = [name for name in between if columns.numbers_repeats(name)]
        counting = sorted(filter(self._counts, between), key=self._size, reverse=True)
        for name in [*named, *counting]:
            others = [other for other in regular if other != name]
            if rows.repeats(name) and others and self._is_explained(name, between, others):
                self._run = name
                self._free.remove(name)
                return self._arrange()

    def _is_explained(self, name: str, between: list[str], regular: list[str]) -> bool:
        """Whether the other columns that are laid out tell its repeats apart."""
        inner = [n for n in between if n != name and self._rows.pattern(n, name).laid_out]
        return not self._rows.repeats(name, *regular, *inner)

    def _counts(self, name: str) -> bool:
        """Whether it counts from 0 or 1, again and again."""
        if name not in self._survey.values or self._size(name) < LEAST_COUNTED:
            return False
        values = self._survey.values[name]
        first = values.min()
        if first not in (0, 1) or values.max() != first + self._size(name) - 1:
            return False
        in_order = np.isin(np.diff(values), (0, 1)) | (values[1:] == first)
        return bool(in_order.all()) or self._patterns[name].planned

    def _size(self, name: str) -> int:
        return len(self._survey.labels[name].texts)

    def _is_apart_by_name(self, name: str) -> bool:
        if not 1 < self._size(name) <= MOST_KINDS:
            return False
        if self._by_layout and self._size(name) == len(self._survey.files) <= FEW:
            # A run's short summary, with a row for each kind of result or resource.
            return columns.numbers_things(name) or not self._is_numbered(name)
        is_text = name not in self._survey.values
        labels_things = is_text and columns.names_things(name, surely=True)
        if columns.is_scenario(name) or labels_things:
            return True
        if not is_text or 2 * self._size(name) > len(self._survey.files):
            return False
        if self._roles.time is not None:  # levels of several things cannot be pooled in time
            return True
        an_outcome = self._is_of_whole_runs(name) and not self._pattern(name).laid_out
        return columns.names_things(name) and not (an_outcome or self._names_each_row(name))

    def _is_of_whole_runs(self, name: str) -> bool:
        known = self._roles.terminating or self._survey.run is not None
        return known and self._rows.is_between_runs(name)

    def _names_each_row(self, name: str) -> bool:
        """As a patient's name or number does, within a run."""
        rows = self._rows
        many = self._size(name) > FEW or rows.filling(name) < MOSTLY
        return many and rows.is_once_in_a_run(name)

    def _splits(self) -> Iterator[tuple[str, str]]:
        """Factors stand before outputs, so the first of two columns that would do is taken."""
        rows, run = self._rows, self._run
        groups = count(rows.cells)
        for name, pattern in self._patterns.items():
            after = count(combined(rows.cells, rows.codes(name)))
            if after > MOST_GROUPS:
                continue
            between = rows.is_between_runs(name)
            if self._counts_within_runs(name):
                continue
            if run and between and pattern.laid_out and rows.repeats(run, name) < rows.repeats(run):
                yield name, f"{run} repeats across them"
            elif after <= MOST_KINDS * groups and self._may_split(name, pattern, between):
                if self._by_layout or (self._roles.time is not None and not between):
                    yield name, ""
                elif output := self._differing(name):
                    yield name, f"{output} differs across them"

    def _counts_within_runs(self, name: str) -> bool:
        """The user has said what a run is, and this column only numbers the rows of each."""
        if self._roles.by is None:
            return False
        if not (columns.numbers_repeats(name) or self._counts(name)):
            return False
        return not self._differing(name)

    def _may_split(self, name: str, pattern: LabelPattern, between: bool) -> bool:
        if not pattern.planned:
            return False
        if between:  # uneven blocks in one long series may be an output that only rises
            is_text = name not in self._survey.values
            if self._by_layout and not is_text:  # an output may rise in two equal steps by chance
                return pattern.even and pattern.laid_out and self._stands_first(name)
            return pattern.even or is_text or self._is_of_whole_runs(name)
        if self._names_each_row(name):
            return not self._is_numbered(name)
        # What changes while the clock runs on is a phase or a cycle of one system.
        return not self._rows.ticking and (pattern.even or name not in self._survey.values)

    def _is_numbered(self, name: str) -> bool:
        stems = {re.sub(r"\d+", "", text) for text in self._survey.labels[name].texts}
        return name in self._survey.values or len(stems) == 1

    def _differing(self, name: str) -> str | None:
        planned = [other for other, pattern in self._patterns.items() if pattern.planned]
        outputs = [each for each in self._outputs() if each != name and each not in planned]
        codes = self._rows.codes(name)
        others = [each for each in planned if not follows(codes, self._rows.codes(each))]
        return self._rows.differing(codes, others, outputs)

    def _outputs(self) -> list[str]:
        taken = {*self._split, self._run, self._clock}
        return [name for name in self._survey.outputs if name not in taken]

    def _doubt(self, name: str) -> str:
        """Why rows that stay together may be different things, or ""."""
        pattern, is_text = self._patterns[name], name not in self._survey.values
        if self._is_of_whole_runs(name):
            suspect = pattern.chance < SUSPECT
        else:
            few = self._size(name) <= MOST_KINDS
            names_things = is_text or columns.numbers_things(name)
            suspect = pattern.planned or (few and names_things)
        if not suspect:
            return ""
        said = f"rows with different {self._shown(name)} were pooled"
        remedy = f"If they are different things, give --group {name} or --where"
        if self._roles.by is None and self._rows.is_between_runs(name):
            remedy += f"; if each is one run or one random draw, --by {name}"
        if output := self._differing(name):
            return f"{said}, though {output} clearly differs across them. {remedy}"
        a_cycle = self._rows.ticking and not self._rows.is_between_runs(name)
        a_count = columns.numbers_repeats(name)  # if it hides settings, neighbours are alike
        a_count |= self._counts(name) and not self._rows.is_between_runs(name)
        harmless = a_cycle or a_count or self._names_each_row(name) or self._size(name) > MOST_KINDS
        by_name = columns.numbers_things(name) and not self._is_of_whole_runs(name)
        if (pattern.planned or by_name) and not harmless:
            return f"{said}. {remedy}"
        return ""

    def _note(self, name: str) -> str:
        """Text in random order is an outcome of the runs, unless their rows were shuffled."""
        if name in self._survey.values or self._size(name) > MOST_KINDS:
            return ""
        if not (self._is_of_whole_runs(name) and self._differing(name)):
            return ""
        return f"{name} was taken for a result of each run. If you set it, give --group {name}."

    def _curve_note(self) -> Iterator[str]:
        roles, clock = self._roles, self._clock
        in_steps = clock in self._survey.labels and clock != UNNAMED and self._rows.ticking
        clock_has_a_role = roles.curve or roles.time
        if in_steps and roles.terminating and not clock_has_a_role:
            yield f"Each run is averaged over {clock}. For a curve, give --curve {clock}."

    def _split_warning(self, name: str) -> str:
        since = f", since {self._split[name]}" if self._split[name] else ""
        said = f"rows with different {self._shown(name)} were kept apart{since}. "
        if self._roles.by is None and self._size(name) >= LEAST_COUNTED:
            return f"{said}If each is a random draw, give --by {name}; else --pool averages them"
        return f"{said}To average them, give --pool {name}"

    def _shown(self, name: str) -> str:
        labels = self._survey.labels[name].texts
        shown = labels if len(labels) <= SHOWN + 1 else [*labels[:SHOWN], "…"]
        return f"{name} ({', '.join(shown)})"

    def _by(self) -> str | None:
        """If a run's label is on one row of each group, reading rows as runs is far quicker."""
        roles, survey = self._roles, self._survey
        wants_runs = roles.terminating or roles.comparing
        if roles.by is not None or not wants_runs:
            return roles.by
        if roles.comparing and roles.terminating:
            return self._run
        if survey.run is None:
            return None
        apart = [name for name in (*survey.given, *self._split) if name not in survey.pooled]
        codes = (survey.labels[name].codes for name in (survey.run, *apart))
        repeated = count(combined(survey.files, *codes)) < len(survey.files)
        if repeated or roles.comparing:
            return survey.run
        return None

    def _settings(self) -> Iterator[str]:
        """Columns that are no outputs: a counter, and those that lead a table with its factors."""
        survey = self._survey
        labels = {*survey.given, *self._split, survey.run, self._run}
        if self._run is not None and self._run != survey.run:
            yield self._run
        last = max((survey.names.index(name) for name in labels if name), default=0)
        for name in survey.names[:last]:
            if name in self._free and name not in self._patterns:
                yield name
            elif name in survey.outputs and name not in labels:
                return
