"""The ledger of one terminating run. It ends as sums by site, kind of term and bin."""

import numpy as np

from mrip.settings.plan import Plan
from mrip.stats.controls import bins
from mrip.stats.controls.bins import ENTRY, MOST_SITES, MOST_STATES, STARTS
from mrip.stats.summaries.cells import Floats
from mrip.worker.controls.ledger import Draws, Ledger, history

_LARGEST_SUM = 1e30  # it must fit a float32
_WHOLE_FLOATS = 2**24  # that a float32 holds exactly


class RunLedger(Ledger):
    """Sums a terminating run's draws, for the analyser to fit controls to."""

    most_sites = MOST_SITES

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self._counts = np.zeros(MOST_SITES)  # by site, of the draws that have been summed
        self._noted: dict[int, int] = {}  # by site of arrays, of all its draws
        self._latest = [0.0] * MOST_STATES
        self._sums: Floats = np.zeros((2 + MOST_STATES, MOST_SITES * len(STARTS)))

    def note_array(self, site: int, z: Floats) -> None:
        """It is cut where bins end."""
        before = self._noted.get(site, 0)
        self._noted[site] = before + len(z)
        first, stop = np.searchsorted(STARTS, [before + 1, before + len(z)])
        starts = np.concatenate([[0], STARTS[first:stop] - before])
        counts = np.diff(starts, append=len(z))
        sums, squares = np.add.reduceat([z, z * z], starts, axis=1)
        places = range(len(self.tape) // 2, len(self.tape) // 2 + len(starts))
        self._parts += zip(
            places, [site] * len(starts), counts, sums, squares - counts, strict=True
        )
        self.tape += [site, np.nan] * len(starts)
        if len(self.tape) > self.room:
            self.clear()

    def clear(self) -> None:
        codes, values = self._columns()
        draws = self._draws(codes, values)
        cells = draws.sites * len(STARTS) + self._bins(draws)
        terms = [draws.sums, draws.squares]
        for number, name in enumerate(self.states):
            places, own = history(codes, values, self.codes[name], self._latest[number])
            terms.append(draws.sums * own[np.searchsorted(places, draws.places)])
            self._latest[number] = own[-1]
        size = len(self.sites) * len(STARTS)
        for row, term in zip(self._sums, terms, strict=False):
            row[:size] += np.bincount(cells, term, size)
        self._wipe()

    def entries(self) -> bytes:
        """At the end of the run."""
        if not self.sites:
            return b""
        self.clear()
        count = len(self.sites)
        table = self._sums[: 2 + len(self.states), : count * len(STARTS)]
        rows, cells = np.nonzero(table)
        kinds = np.array([bins.SUM, bins.SQUARES, *map(bins.kind_of_state, self.states)])
        sites = np.array([bins.site_code(name) for name in self.sites])
        entries = np.zeros(count + len(rows), ENTRY)
        totals, terms = entries[:count], entries[count:]
        totals["site"], totals["kind"], totals["sum"] = sites, bins.COUNT, self._counts[:count]
        terms["site"], terms["kind"] = sites[cells // len(STARTS)], kinds[rows]
        terms["bin"] = cells % len(STARTS)
        terms["sum"] = np.clip(table[rows, cells], -_LARGEST_SUM, _LARGEST_SUM)
        return entries.tobytes() + self._starts(sites).tobytes()

    def _starts(self, sites: np.ndarray) -> np.ndarray:
        entries = [
            (site, bins.COUNT, bins.START, stream.start % _WHOLE_FLOATS)
            for site, stream in zip(sites, self.streams, strict=True)
            if stream.start is not None
        ]
        return np.array(entries, ENTRY)

    def _bins(self, draws: Draws) -> np.ndarray:
        """From how many draws each one's site had made before it."""
        order = np.argsort(draws.sites, kind="stable")
        counts = draws.counts[order]
        totals = np.bincount(draws.sites, draws.counts, MOST_SITES)
        of_earlier_sites = totals.cumsum() - totals
        before = np.empty(len(order))
        before[order] = counts.cumsum() - counts
        before += (self._counts - of_earlier_sites)[draws.sites]
        self._counts += totals
        return np.searchsorted(STARTS, before, "right") - 1
