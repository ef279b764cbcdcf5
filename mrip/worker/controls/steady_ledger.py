"""The ledger of one steady replication. It keeps sums by cell, which double in length as it goes.

A cell ends only where a draw follows an output. So a block of draws shares its cell with the
block of observations that is made of it.
"""

import copy
from typing import Any

import msgspec
import numpy as np

from mrip.protocol.messages import Output
from mrip.settings.plan import Plan
from mrip.stats.auto.steady import Auto
from mrip.stats.combine import Reading
from mrip.stats.controls import steady
from mrip.stats.controls.bins import MOST_STATES
from mrip.stats.statistics.mean import Mean
from mrip.stats.statistics.ratio import Quotient, Rate
from mrip.stats.statistics.target import Target
from mrip.stats.summaries.cells import Floats
from mrip.worker.controls.ledger import CLOCK, TAPE, Ledger, history
from mrip.worker.observing.recorder import SCALARS

MOST_CELLS = 512
MOST_SITES, MOST_OUTPUTS = 16, 32
WAITING = 1 << 17  # observations in blocks, before the tape is cleared
COUNT, WEIGHT, SUM, SQUARES = range(4)  # the rows of an output's table

Blocks = dict[int, Floats]  # by their place on the tape


class SteadyLedger(Ledger):
    """Sums a steady replication's draws and outputs, and fits its controls in the worker."""

    most_sites = MOST_SITES

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self._sums = _Sums()
        self._blocks: Blocks = {}
        self._waiting = 0
        self._levels: set[str] = set()
        self._timed = any(isinstance(target.statistic, Rate) for target in plan.named)

    def note_level(self, name: Any, x: Any, time: Any) -> None:
        """Its time goes just before it."""
        if type(x) in SCALARS and type(time) in SCALARS:
            if (code := self.codes.get(name)) is None or name not in self._levels:
                if not isinstance(name, str) or (code := code or self._open(name)) is None:
                    return
                self._levels.add(name)
            self.tape += CLOCK, time, code, x
            if len(self.tape) > self.room:
                self.clear()
        elif np.ndim(x) == np.ndim(time) <= 1 and np.asarray(x).dtype.kind in "fiub":
            pairs = zip(
                np.ravel(x).tolist(), np.asarray(time, float).ravel().tolist(), strict=False
            )
            for value, moment in pairs:
                self.note_level(name, value, moment)

    def note_time(self, time: Any) -> None:
        if self._timed and type(time) in SCALARS:
            self.tape += CLOCK, time

    def clear(self) -> None:
        self._add_tape(self._sums)
        self._wipe()
        self._blocks, self._waiting, self.room = {}, 0, TAPE

    def amend(self, outputs: dict[str, Output]) -> dict[str, Output]:
        """Give each reading its controlled twin. That changes nothing, so it may be skipped."""
        if self.rewound or not self.sites:
            return outputs
        sums = copy.deepcopy(self._sums)
        self._add_tape(sums)
        amended = dict(outputs)
        for name, output in outputs.items():
            readings = dict(output.readings)
            for target in self._plan.steady.targets(name):
                raw = readings[target.key]
                if raw.diagnostics and self._serves(target) and not output.aside:
                    dropped = output.count - raw.estimates[0].n - raw.unused
                    twin = self._read(sums, target, dropped)
                    if twin.diagnostics:
                        readings[target.key] = msgspec.structs.replace(raw, controlled=twin)
            amended[name] = msgspec.structs.replace(output, readings=readings)
        return amended

    def _serves(self, target: Target) -> bool:
        procedures = self._plan.steady
        by_auto = isinstance(procedures.method(target), Auto) and not procedures.cycle
        # A short replication's variance has a bias that is larger than the error left by controls.
        linear = target.statistic.smooth and not target.statistic.of_squares
        return by_auto and linear and set(target.inputs) <= self.codes.keys()

    def _is_wanted(self, name: str) -> bool:
        return len(self.codes) < MOST_OUTPUTS and (not self._plan.named or self._plan.names(name))

    def _note_block(self, block: Floats) -> None:
        self._blocks[len(self.tape) // 2] = block.copy()
        self._waiting += len(block)
        if self._waiting > WAITING:
            self.room = 0

    def _series(self, name: str) -> list[Target]:
        """The output itself, and each indicator of it."""
        own = [t for t in self._plan.named if t.output == name and t.statistic.prepares]
        return [Target(name), *own]

    def _add_tape(self, sums: "_Sums") -> None:
        if not self.tape:
            return
        codes, values = self._columns()
        lengths = (codes < CLOCK).astype(np.int64)
        lengths[list(self._blocks)] = [len(block) for block in self._blocks.values()]
        cells = sums.cells_of(codes, lengths)

        draws = self._draws(codes, values)
        places = draws.sites * MOST_CELLS + cells[draws.places]
        terms = [draws.sums, draws.squares]
        for number, name in enumerate(self.states):
            where, own = history(codes, values, self.codes[name], sums.latest.get(name, np.nan))
            if name not in sums.latest and not len(where):
                terms.append(0 * draws.sums)
                continue
            if name not in sums.latest:
                own[0] = sums.origins[name] = own[1]
            sums.latest[name], own = own[-1], own - sums.origins[name]
            terms.append(draws.sums * own[np.searchsorted(where, draws.places)])
            for power in (1, 2):
                sums.ends[2 * number + power - 1] += _by_cell(cells[where], np.diff(own**power))
        for table, term in zip(sums.controls, terms, strict=False):
            table += np.bincount(places, term, table.size).reshape(table.shape)

        if self._timed:
            where, times = history(codes, values, CLOCK, sums.now)
            times = np.maximum.accumulate(times)
            sums.time += _by_cell(cells[where], np.diff(times))
            sums.now = times[-1]
        for name, code in self.codes.items():
            if not self._plan.named or self._plan.names(name):
                self._add_output(sums, name, np.flatnonzero(codes == code), values, cells, lengths)

    def _add_output(
        self,
        sums: "_Sums",
        name: str,
        where: np.ndarray,
        values: Floats,
        cells: np.ndarray,
        lengths: np.ndarray,
    ) -> None:
        if not len(where):
            return
        own, cells, weights = values[where], cells[where], None
        if name in self._levels:  # each value counts when the next comes
            level, since = sums.held.get(name, (own[0], values[where[0] - 1]))
            sums.held[name] = own[-1], values[where[-1] - 1]
            own, weights = np.append(level, own[:-1]), np.diff(values[where - 1], prepend=since)
        elif self._blocks and (lengths[where] > 1).any():
            pairs = zip(where.tolist(), own, strict=True)
            own = np.concatenate([self._blocks.get(place, [last]) for place, last in pairs])
            cells = np.repeat(cells, lengths[where])
        for target in self._series(name):
            prepared = target.statistic.prepare(own[None])[0]
            shifted = prepared - sums.shifts.setdefault(target, float(prepared[0]))
            weighted = shifted if weights is None else weights * shifted
            table = sums.outputs.setdefault(target, np.zeros((4, MOST_CELLS)))
            table[COUNT] += _by_cell(cells, None if weights is None else weights > 0)
            table[WEIGHT] += _by_cell(cells, weights)
            with np.errstate(all="ignore"):  # an infinite output is set aside
                table[SUM] += _by_cell(cells, weighted)
                table[SQUARES] += _by_cell(cells, weighted * shifted)

    def _read(self, sums: "_Sums", target: Target, dropped: int) -> Reading:
        """`dropped` observations are the warm-up that the user asked for."""
        statistic = target.statistic
        series = target if statistic.prepares else Target(target.output, Mean())
        counted = Target(target.inputs[-1]) if isinstance(statistic, Quotient) else series
        if not {series, counted} <= sums.outputs.keys():
            return Reading([])
        counts = sums.outputs[counted][COUNT]
        begun = np.cumsum(counts) - counts >= dropped
        kept = np.flatnonzero(begun & sums.used)
        if len(kept) < 2:
            return Reading([])
        (_, x, y, squares), shift = sums.outputs[series][:, kept], sums.shifts[series]
        late = slice(len(kept) // 2, None)
        if not x[late].sum() > 0:
            return Reading([])
        mean = y[late].sum() / x[late].sum()
        spread = max(squares[late].sum() / x[late].sum() - mean**2, 0.0)
        if isinstance(statistic, Quotient):
            y, shift = y + shift * x, 0.0
            _, weights, totals, _ = sums.outputs[counted][:, kept]
            x = (
                sums.time[kept]
                if self._is_rate(target)
                else totals + sums.shifts[counted] * weights
            )
            if x.sum() < 0:
                y, x = -y, -x
            spread *= (counts[kept].sum() / x.sum()) ** 2 if x.sum() else 0.0
        count = len(self.sites)
        controls = sums.controls[: 2 + len(self.states), :count][:, :, kept]
        cells = steady.Cells(controls[0], controls[1:].reshape(-1, len(kept)), sums.ends[:, kept])
        return steady.read(cells, y, x, counts[kept], spread, shift)

    @staticmethod
    def _is_rate(target: Target) -> bool:
        return isinstance(target.statistic, Rate)


class _Sums:
    """All that is kept of the tapes so far. The last axis of each table is the cell."""

    def __init__(self) -> None:
        self.controls = np.zeros((2 + MOST_STATES, MOST_SITES, MOST_CELLS))  # by kind of term
        self.ends = np.zeros((2 * MOST_STATES, MOST_CELLS))
        self.time = np.zeros(MOST_CELLS)
        self.outputs: dict[Target, Floats] = {}
        self._entries = np.zeros(MOST_CELLS)
        # First values, about which sums are taken so as to keep their digits.
        self.shifts: dict[Target, float] = {}
        self.origins: dict[str, float] = {}
        # Where the last tape left off.
        self.latest: dict[str, float] = {}  # by state
        self.held: dict[str, tuple[float, float]] = {}  # by level: its value, and since when
        self.now = 0.0
        self._size = 1  # of a cell, in observations of all outputs
        self._count = self._epoch = 0  # observations: so far, and before the latest draws
        self._after_output = False

    @property
    def used(self) -> np.ndarray:
        """Long blocks pass over some cells."""
        return self._entries > 0

    def cells_of(self, codes: Floats, lengths: np.ndarray) -> np.ndarray:
        """The cell of each entry of a tape. `lengths` are their observations."""
        before = self._count + np.cumsum(lengths) - lengths
        follows_output = np.append(self._after_output, codes[:-1] < 0)
        begins = (codes >= 0) & follows_output
        epochs = np.maximum.accumulate(np.where(begins, before, self._epoch))
        self._count, self._epoch = int(before[-1] + lengths[-1]), int(epochs[-1])
        self._after_output = bool(codes[-1] < 0)
        while self._epoch >= self._size * MOST_CELLS:
            self._size *= 2
            for table in (
                self.controls,
                self.ends,
                self.time,
                self._entries,
                *self.outputs.values(),
            ):
                table[..., : MOST_CELLS // 2] = table[..., 0::2] + table[..., 1::2]
                table[..., MOST_CELLS // 2 :] = 0
        cells = epochs // self._size
        self._entries += _by_cell(cells, None)
        return cells


def _by_cell(cells: np.ndarray, weights: Any) -> Floats:
    return np.bincount(cells, weights, MOST_CELLS)  # type: ignore[return-value]
