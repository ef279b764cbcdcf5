"""The rows of a survey as runs within cells, and what that shows of each column of labels."""

from dataclasses import dataclass

import numpy as np

from mrip.readers.meaning.survey import TableSurvey
from mrip.readers.source import FEW
from mrip.stats import arrangement
from mrip.stats.anova import chance_of_difference, means_by
from mrip.stats.arrangement import Codes, coded, combined, count, follows, starts
from mrip.stats.neighbours import is_sorted

CLEAR = 1e-3  # a pattern or a difference with a smaller chance is taken for real
MOST_STRAYS = 0.1  # the share of the entries whose label may occur only once, as if mistyped
MOST_LATER = 2  # further blocks for each label, as when runs are added later
FILLED = 0.75  # of the runs must have a label, on average, for it to be crossed with them
BATCHES = 8  # whose means stand for runs, where there is just one run
UNNAMED = "1"  # a first column without a name, as pandas writes its index
MOSTLY_SINGLE = 0.75  # if more rows begin a run, the rest lie beside their label by chance
MOST_RESTARTS = 0.25  # for each step forward; a clock that goes back more often must be regular


@dataclass(frozen=True)
class LabelPattern:
    """How a column's labels lie. The chances are those of an output lying so."""

    chance: float = 1.0
    laid_out: bool = False  # in blocks, in a cycle or across the runs, however likely by chance
    even: bool = False  # with as many rows for each label

    @property
    def planned(self) -> bool:
        return self.chance < CLEAR


class LabelledRows:
    """A *cell* is a combination of the labels that are already kept apart.

    A *unit* is one run in one cell: it ends where the file or the run's label changes, or where
    the clock starts again. With nothing of the kind, each row is one.
    """

    def __init__(
        self, survey: TableSurvey, apart: list[str], clock: str | None, steady: bool
    ) -> None:
        self._survey, self._steady = survey, steady
        none = np.zeros(len(survey.files), np.int64)
        cells = combined(none, *(survey.labels[name].codes for name in apart))
        runs = none if survey.run is None else survey.labels[survey.run].codes
        keys = [cells, survey.files, runs]
        # A clock shows where a run ends, so the rows of runs that interleave can be gathered.
        self._order = np.argsort(combined(*keys) if clock else cells, kind="stable")
        self.cells = cells[self._order]
        begins = starts(combined(*keys)[self._order])
        self.ticking = False  # whether every row of a unit has a time of its own
        if clock:
            steps = np.diff(survey.values[clock][self._order], prepend=-np.inf)
            begins |= steps < 0
            self.ticking = bool((steps[~begins] > 0).mean() > 0.9) if not begins.all() else False
        elif (survey.run is None and not survey.files.any()) or begins.mean() > MOSTLY_SINGLE:
            begins[:] = True
        self.units = np.cumsum(begins) - 1
        heads = np.flatnonzero(begins)
        self._heads = heads[np.lexsort((self._order[heads], self.cells[heads]))]
        self.single = len(heads) == len(begins)  # whether each unit is one row

    def codes(self, name: str) -> Codes:
        return self._survey.labels[name].codes[self._order]

    def varies(self, name: str) -> bool:
        return not follows(self.codes(name), self.cells)

    def is_between_runs(self, name: str) -> bool:
        return follows(self.codes(name), self.units)

    def repeats(self, *names: str) -> int:
        """The units whose labels in these columns an earlier unit of their cell has had."""
        codes = (self.codes(name)[self._heads] for name in names)
        return len(self._heads) - count(combined(self.cells[self._heads], *codes))

    def is_once_in_a_run(self, name: str) -> bool:
        return count(combined(self.units, self.codes(name))) == len(self.units) and not self.single

    def filling(self, name: str) -> float:
        """The share of the runs that have a label, on average."""
        codes = self.codes(name)
        return count(combined(self.units, codes)) / count(self.units) / count(coded(codes))

    def pattern(self, name: str, run: str | None) -> LabelPattern:
        """`run` is the column that numbers the runs."""
        between = self.is_between_runs(name)
        rows = self._heads if between else np.arange(len(self.units))
        codes = self.codes(name)
        both = combined(self.cells[rows], codes[rows])
        recurring = np.bincount(both)[both] > 1
        if (~recurring).sum() > max(MOST_STRAYS * len(rows), 1):
            return LabelPattern()
        rows = rows[recurring]
        if follows(codes[rows], self.cells[rows]):
            return LabelPattern()
        return self._between(codes, rows, run) if between else self._within(name, codes, rows)

    def _between(self, codes: Codes, heads: np.ndarray, run: str | None) -> LabelPattern:
        own, cells = codes[heads], self.cells[heads]
        balance = arrangement.chance_of_balance(own, cells)
        even = balance < 1
        order = self._chance_in_order(codes, heads)
        if run is not None and self.repeats(run):
            runs = self.codes(run)[heads]
            restarts = (runs[starts(own) & ~starts(cells)] == runs[0]).all()
            if restarts or arrangement.crosses(own, combined(cells, runs)):
                order = arrangement.chance_of_order(own, cells)
        elif order is not None or self._run_numbers(run, heads) is not None:
            # A table that was sorted by one output has others in blocks, but not by its runs.
            balance = balance if order is None else min(balance, max(order, CLEAR))
            if (numbers := self._run_numbers(run, heads)) is not None:
                order = self._chance_in_order(codes, heads[np.lexsort((numbers, cells))])
            elif self._is_sorted():
                order = None
        return LabelPattern(
            balance if order is None else min(order, balance), order is not None, even
        )

    def _within(self, name: str, codes: Codes, rows: np.ndarray) -> LabelPattern:
        own, cells, units = codes[rows], self.cells[rows], self.units[rows]
        if (chance := self._chance_in_cycle(codes, rows)) is not None:
            return LabelPattern(chance, True, True)
        if self.filling(name) >= FILLED and arrangement.crosses(own, units):
            return LabelPattern(arrangement.chance_of_order(own, cells), True, True)
        place = np.arange(len(units)) - np.flatnonzero(starts(units))[coded(units)]
        place = combined(cells, place)
        laid_out = count(coded(units)) > count(coded(cells)) and follows(own, place)
        # An output may rise step by step in each run, which makes blocks too.
        if name not in self._survey.values or (count(self.units) == 1 and count(own) <= FEW):
            laid_out = laid_out or not arrangement.breaks_in_blocks(own, units)
        if not laid_out:
            return LabelPattern()
        by_place = self.is_once_in_a_run(name) and follows(own, place)
        return LabelPattern(arrangement.chance_of_order(own, cells if by_place else units), True)

    def _chance_in_order(self, codes: Codes, rows: np.ndarray) -> float | None:
        """Of lying so nearly in blocks or in a cycle; None if they do not."""
        own, cells = codes[rows], self.cells[rows]
        breaks = arrangement.breaks_in_blocks(own, cells)
        # In one long series, any slow output comes in stretches.
        most = 0 if self._steady and self._survey.run is None else MOST_LATER * count(coded(own))
        in_blocks = _chance(own, cells, breaks) if breaks <= most else None
        return self._chance_in_cycle(codes, rows) if in_blocks is None else in_blocks

    def _chance_in_cycle(self, codes: Codes, rows: np.ndarray) -> float | None:
        rows = rows[self._order[rows] < self._survey.unbroken]
        if not len(rows):
            return None
        own, cells = codes[rows], self.cells[rows]
        breaks = arrangement.breaks_in_cycle(own, cells)
        return _chance(own, cells, breaks) if breaks <= MOST_STRAYS * starts(own).sum() else None

    def _is_sorted(self) -> bool:
        """By an output with many values."""
        for name in self._survey.outputs:
            values = self._survey.values[name]
            sizes = np.bincount(coded(values))
            is_result = len(sizes) > BATCHES and sizes.min() == 1  # a factor's values all recur
            if is_result and is_sorted(values[~np.isnan(values)]):
                return True
        return False

    def _run_numbers(self, run: str | None, rows: np.ndarray) -> np.ndarray | None:
        """Unless they are arbitrary, as seeds are."""
        if run not in self._survey.values:
            return None
        numbers = self._survey.values[run][self._order][rows]
        return numbers if np.ptp(numbers) < 2 * len(self._survey.files) else None

    def differing(self, codes: Codes, others: list[str], outputs: list[str]) -> str | None:
        """The first output that clearly differs across the labels, given the `others`."""
        beside = combined(self.cells, *map(self.codes, others))
        both = combined(beside, codes)
        plots = combined(both, self.units)
        if count(plots) == count(both) or (self._steady and self.single):
            plots = combined(both, _batches(both))
        within = not follows(codes, self.units) and count(self.units) > 1
        for output in outputs:
            values = self._survey.values[output][self._order]
            known = np.abs(values) < 1e100
            if not known.any():
                continue
            values, own, units = values[known], coded(plots[known]), coded(self.units[known])
            if within:  # a run's luck is common to its rows
                values = values - means_by(values, units)[units]
            one = np.zeros(count(own), np.intp)
            one[own] = np.flatnonzero(known)
            means = means_by(values, own)
            given = beside[one], self.cells[one]
            chances = (chance_of_difference(means, codes[one], cells) for cells in given)
            if min(chances) < CLEAR / (2 * len(outputs)):
                return output
        return None


def _chance(codes: Codes, cells: Codes, breaks: int) -> float | None:
    """A pattern with breaks counts only if it is beyond chance."""
    chance = arrangement.chance_of_order(codes, cells, breaks)
    if breaks and chance >= CLEAR:
        return None
    return chance


def _batches(codes: Codes) -> Codes:
    """Cuts the rows of each label into consecutive batches."""
    order, sizes = np.argsort(codes, kind="stable"), np.bincount(codes)
    place = np.empty(len(codes), np.int64)
    place[order] = np.arange(len(codes)) - np.repeat(sizes.cumsum() - sizes, sizes)
    return place * BATCHES // sizes[codes]


def true_clock(survey: TableSurvey, terminating: bool, by_given: bool) -> str | None:
    """The column that is named like a clock, unless it is a parameter or a result of the runs."""
    if survey.clock is None:
        return None
    times = survey.values[survey.clock]
    times = times[np.isfinite(times)]
    steps = np.diff(times)
    back = steps < 0
    rises, kinds = int((steps > 0).sum()), len(np.unique(times))
    if len(times) <= BATCHES or not rises:
        return None
    seldom_back = back.sum() <= MOST_RESTARTS * rises
    if survey.run is not None and starts(survey.labels[survey.run].codes).mean() > MOSTLY_SINGLE:
        # Either runs go on side by side, or each row is one and this is its result.
        shared = seldom_back and 2 * kinds <= len(times)
        if shared and (by_given or kinds > FEW):
            return survey.clock
        return None
    if back.any():
        in_step = kinds > 2 and (times[1:][back] == times.min()).all()
        if seldom_back or in_step:
            return survey.clock
        return None
    if terminating or survey.run is not None or survey.clock == UNNAMED:
        return None  # it numbers the rows, or tells when each was written
    if by_given or kinds > FEW:
        return survey.clock
    return None
