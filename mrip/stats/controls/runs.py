"""The controls of terminating runs: a table of them, and the corrections that it gives."""

import itertools
import math
from typing import Any

import numpy as np

from mrip.stats.controls.bins import COUNT, ENTRY, MOST_STATES, SINGLES, SQUARES, START, STARTS, SUM
from mrip.stats.controls.fit import FOLDS, CrossFit, centred
from mrip.stats.summaries.cells import Floats
from mrip.stats.threads import one_thread

PILOT_RUNS = 32  # their draws choose the columns; fewer runs have no controls
LEAST_PRESENCE = 1 / 4  # of those runs, for a site or an output to count
WINDOWS, STATE_WINDOWS = 6, 3  # equal parts of a site's usual count of draws
MOST_CONTROLS = 200  # in one set; the time of a fit grows with the cube
MOST_FACTORS = 14  # sums that are multiplied by each other
MOST_FITTED = 8192  # runs; further ones would hardly improve the coefficients


class ControlLayout:
    """Which sums of bins are the columns. It follows from the draws, and not from the results."""

    def __init__(self, pilot: list[np.ndarray]) -> None:
        entries = np.concatenate(pilot)
        self._columns: dict[int, list[int]] = {}  # by the key of an entry
        self.width = 0
        self._groups: dict[str, list[int]] = {}
        self._factors: list[tuple[int, int, int, float]] = []  # columns of sum and count; a range
        counts = entries[(entries["kind"] == COUNT) & (entries["bin"] != START)]
        sites = _frequent(counts["site"], len(pilot))
        sites = [site for site in sites if _is_random(site, entries)]
        for site in sites:
            usual = float(counts["sum"][counts["site"] == site].mean())
            kinds = entries["kind"][(entries["site"] == site) & (entries["kind"] > SQUARES)]
            states = _frequent(kinds, len(pilot))[:MOST_STATES]
            self._add_site(site, usual, states, halves=2 * len(sites) <= MOST_FACTORS / 2)
        if len(self._factors) > MOST_FACTORS:
            self._factors = []
        self._pairs = list(itertools.combinations_with_replacement(range(len(self._factors)), 2))
        self._groups["products"] = list(range(self.width, self.width + len(self._pairs)))
        pairs = sorted((key, column) for key, each in self._columns.items() for column in each)
        self._keys, self._targets = np.array(pairs, np.int64).reshape(-1, 2).T

    @property
    def sets(self) -> list[list[int]]:
        """From few controls, which suit few runs, to all."""
        groups = [
            ["sums"],
            ["sums", "squares", "states"],
            ["windows", "squares"],
            ["windows", "squares", "state windows"],
            ["windows", "squares", "state windows", "products"],
        ]
        sets = [tuple(c for name in each for c in self._groups.get(name, ())) for each in groups]
        return [list(each) for each in dict.fromkeys(sets) if 0 < len(each) <= MOST_CONTROLS]

    def rows(self, runs: list[np.ndarray]) -> Floats:
        entries = np.concatenate(runs)
        numbers = np.repeat(np.arange(len(runs)), [len(each) for each in runs])
        keys = _key(*(entries[name].astype(np.int64) for name in ("site", "kind", "bin")))
        first, stop = (np.searchsorted(self._keys, keys, side) for side in ("left", "right"))
        sums = np.zeros(len(runs) * self.width)
        for step in range(int((stop - first).max(initial=0))):  # an entry has a few columns
            has = first + step < stop
            places = numbers[has] * self.width + self._targets[first[has] + step]
            sums += np.bincount(places, entries["sum"][has], len(sums))
        table = sums.reshape(len(runs), self.width)
        return np.column_stack([table, *(self._product(table, *pair) for pair in self._pairs)])

    def _product(self, table: Floats, one: int, other: int) -> Floats:
        column, counts, start, stop = self._factors[one]
        product = table[:, column] * table[:, self._factors[other][0]]
        if one == other:  # the square of a sum of n draws has the mean n
            product -= np.clip(table[:, counts], start, stop) - start
        return product

    def _add_site(self, site: int, usual: float, states: list[int], halves: bool) -> None:
        everything = np.arange(len(STARTS))
        whole = self._add("sums", site, SUM, everything)
        self._add("squares", site, SQUARES, everything)
        for bins in _windows(usual, math.ceil(usual) if usual <= SINGLES else WINDOWS):
            self._add("windows", site, SUM, bins)
        for kind in states:
            self._add("states", site, kind, everything)
            for bins in _windows(usual, STATE_WINDOWS):
                self._add("state windows", site, kind, bins)
        counts = self._add("counts", site, COUNT, everything[:1])
        parts = _windows(usual, 2) if halves else []
        if len(parts) < 2:
            return self._factors.append((whole, counts, 0, math.inf))
        middle = int(STARTS[parts[1][0]])
        self._factors.append((self._add("halves", site, SUM, parts[0]), counts, 0, middle))
        self._factors.append((self._add("halves", site, SUM, parts[1]), counts, middle, math.inf))

    def _add(self, group: str, site: int, kind: int, bins: np.ndarray) -> int:
        for each in bins.tolist():
            self._columns.setdefault(_key(site, kind, each), []).append(self.width)
        self._groups.setdefault(group, []).append(self.width)
        self.width += 1
        return self.width - 1


def _key(site: Any, kind: Any, place: Any) -> Any:
    """Of numbers, or of arrays."""
    return site << 24 | kind << 8 | place


def _is_random(site: int, entries: np.ndarray) -> bool:
    """A generator with a fixed seed is not, and nor is one whose numbers the model knows."""
    is_start = (entries["kind"] == COUNT) & (entries["bin"] == START)
    starts = entries["sum"][is_start & (entries["site"] == site)]
    return bool(starts.all()) and len(np.unique(starts)) == len(starts)


def _frequent(codes: np.ndarray, runs: int) -> list[int]:
    """The commonest first."""
    values, counts = np.unique(codes, return_counts=True)
    order = np.argsort(-counts, kind="stable")
    return values[order][counts[order] >= LEAST_PRESENCE * runs].tolist()


def _windows(usual: float, count: int) -> list[np.ndarray]:
    """The bins of each of about `count` equal parts."""
    parts = np.minimum((STARTS + 0.5) * count // max(usual, 1.0), count - 1)
    return [np.flatnonzero(parts == part) for part in np.unique(parts)]


class RunControls:
    """Of one system's runs, in their order."""

    def __init__(self) -> None:
        self.any_draws = False
        self._waiting: list[np.ndarray] = []
        self._layout: ControlLayout | None = None
        self._table = np.empty((0, 0), np.float32)
        self._fit: tuple[int, np.ndarray, CrossFit] | None = None  # runs, columns, and their fit

    def add(self, runs: list[bytes]) -> None:
        self.any_draws |= any(runs)
        self._waiting += [np.frombuffer(each, ENTRY) for each in runs]
        if len(self._waiting) >= MOST_FITTED:
            self._tabulate()

    def corrections(self, influences: Floats) -> tuple[Floats, float] | None:
        """The part of each run's influence that its luck explains, and a factor on the variance.

        That factor pays for the error of the coefficients. None if there is nothing to correct.
        """
        self._tabulate()
        if self._layout is None or not self._layout.sets:
            return None
        with one_thread():
            fitted, columns, fit = self._fitted(self._layout)
            coefficients, used = fit.coefficients(influences[:fitted])
        if not coefficients.any():
            return None
        corrections = np.empty(len(influences))
        for fold, own in enumerate(coefficients):
            corrections[fold::FOLDS] = (self._table[fold::FOLDS][:, columns] * own).sum(axis=1)
        return corrections, 1 + used / fitted

    def _tabulate(self) -> None:
        if self._layout is None and len(self._waiting) >= PILOT_RUNS:
            self._layout = ControlLayout(self._waiting[:PILOT_RUNS])
        if self._layout and self._waiting:
            rows = self._layout.rows(self._waiting).astype(np.float32)
            self._table = np.concatenate([self._table, rows]) if len(self._table) else rows
            self._waiting = []

    def _fitted(self, layout: ControlLayout) -> tuple[int, np.ndarray, CrossFit]:
        count = min(len(self._table), MOST_FITTED)
        if self._fit is None or self._fit[0] != count:
            table = self._table[:count].astype(float)
            wanted = np.isin(np.arange(table.shape[1]), np.concatenate(layout.sets))
            columns = np.flatnonzero(centred(table) & wanted)
            sets = [np.flatnonzero(np.isin(columns, each)) for each in layout.sets]
            training = np.arange(count) % FOLDS != np.arange(FOLDS)[:, None]
            self._fit = count, columns, CrossFit(table[:, columns], training, sets)
        return self._fit
