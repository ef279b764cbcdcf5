"""A comparison as a table for a paper: outputs by systems, with the differences beneath each."""

import math
from dataclasses import dataclass

from mrip.results.comparison_table import (
    BELOW_ZERO,
    OF_CONTROLS,
    HasDifferences,
    difference_text,
    is_clear,
)
from mrip.results.curve import Curve
from mrip.results.difference import Difference
from mrip.results.estimate import CONSTANT, IDENTICAL, SET_ASIDE, Estimate
from mrip.results.names import WHOLE, Names, item_of
from mrip.results.paper import (
    CLEAR,
    IS_CONSTANT,
    MISSING,
    MOST_ACROSS,
    NO_INTERVAL,
    OF_EACH,
    Cell,
    PaperTable,
    Row,
    about_figures,
    cell_of,
    failures,
    marks_of,
)
from mrip.results.text import UNKNOWN

SAME = "same"


@dataclass(frozen=True)
class ComparisonPaper:
    """Has a row of values for each estimate, and one of differences for each baseline."""

    found: HasDifferences
    names: Names

    def table(self) -> PaperTable:
        systems = [self.names.system(name) for name in self.found.systems]
        groups = [self._group(key) for key in self.names.keys]
        rows = [row for group in groups for row in group]
        about = self._about(rows)
        if len(systems) <= max(MOST_ACROSS, len(rows)):
            return PaperTable(["Output", *systems], groups, about)
        first, *columns = zip(*rows, strict=True)
        turned = [[[Cell(name), *cells]] for name, cells in zip(systems, columns, strict=True)]
        return PaperTable(["System", *(cell.text for cell in first)], turned, about)

    @property
    def _is_relative(self) -> bool:
        return any(each.relative for each in self.found.differences)

    def _own(self, key: str) -> list[Estimate | Curve | None]:
        curves = self.found.curves
        return [item_of(key, own, curves.get(name, {})) for name, own in self.found.systems.items()]

    def _group(self, key: str) -> list[Row]:
        found, names = self.found, self.names
        # The precision was asked of the differences, and not of these.
        rows = [[Cell(names.estimate(key)), *(cell_of(each, False) for each in self._own(key))]]
        by_baseline: dict[str, dict[str, Cell]] = {}
        for each in found.differences:
            by_baseline.setdefault(each.baseline, {})[each.system] = self._cell(each, key)
        for baseline, cells in by_baseline.items():
            what = "change" if self._is_relative and WHOLE not in key else "difference"
            name = what if len(by_baseline) == 1 else f"{what} from {names.system(baseline)}"
            rows.append([Cell(name), *(cells.get(system, Cell()) for system in found.systems)])
        return rows

    def _cell(self, difference: Difference, key: str) -> Cell:
        item = item_of(key, difference.estimates, difference.curves)
        if item is None or item.method == SET_ASIDE:
            return Cell()
        if item.method == IDENTICAL:
            return Cell(SAME)
        if not (isinstance(item, Curve) or math.isfinite(item.value)):
            return Cell(MISSING)
        value, interval = difference_text(difference, item)
        if item.method == CONSTANT:
            return Cell(value, IS_CONSTANT)
        if interval == UNKNOWN:
            return Cell(value, NO_INTERVAL)
        marks = (CLEAR if is_clear(item) else "") + marks_of(
            item, self.found.provenance.precision_asked
        )
        return Cell(value, interval, marks)

    def _about(self, rows: list[Row]) -> list[str]:
        found, keys = self.found, self.names.keys
        items = [item for key in keys for item in self._own(key)]
        about = about_figures(
            found.confidence, found.provenance, found.terminating, items, self.names, OF_EACH
        )
        about += failures(list(map(self.names.system, found.errors)))
        baselines = {each.baseline for each in found.differences}
        what = "Changes" if self._is_relative else "Differences"
        if len(baselines) == 1:
            what += f" are from {self.names.system(baselines.pop())}, and their intervals"
        else:
            what = f"The intervals of the {what.lower()}"
        about.append(f"{what} hold jointly.")
        if any(cell == Cell(SAME) for row in rows for cell in row[1:]):
            about.append("Same: the two never differed in these data.")
        if any(key in each.negative for each in found.differences for key in keys):
            about.append(BELOW_ZERO)
        shown = (each.estimates.get(key) for each in found.differences for key in keys)
        return [*about, OF_CONTROLS] if any(each and each.plain for each in shown) else about
