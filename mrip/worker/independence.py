"""Tests, in a worker, that terminating runs do not depend on those that came before.

A run is made again later. If its result differs, the model either keeps something between runs,
which is fatal, or draws fresh entropy, which only costs repeatability. To tell which, the run is
repeated with the model's variables put back as they were.
"""

import math
from collections.abc import Callable

import numpy as np

from mrip.errors import ModelError
from mrip.protocol.messages import Unrepeatable
from mrip.worker.link import Link
from mrip.worker.records import Record
from mrip.worker.run_columns import RunResult
from mrip.worker.state import ModelState, Values

# After how many of this worker's runs the first is made again. The first of these applies only
# if a variable has changed, so that a slow model with few runs pays nothing.
REPEATS = (2, 32, 128, 512)
CONFIRMATIONS = 6  # equal results that rule out chance, even for a model with few outcomes
SERIAL_Z = 4.0  # by chance, one output in 30,000 is this strongly correlated
ROUNDING = 1e-9  # threads and hashing may reorder a sum

Run = Callable[[int], RunResult]


class IndependenceCheck:
    """For one system in one worker."""

    def __init__(self, state: ModelState, estimated: Callable[[str], bool], told: set[str]) -> None:
        """`told` holds the generators of which this process has told this system's analyser."""
        self._state, self._estimated, self._told = state, estimated, told
        self._records: list[Record] = []
        self._first = 0
        self._generators: dict[str, str] = {}  # their states after the first run
        self._unrepeatable = False

    def after_run(self, number: int, record: Record, run: Run, link: Link) -> None:
        """Raises `ModelError` if the runs depend on their order."""
        if len(self._records) == REPEATS[-1]:
            return
        if not self._records:
            self._first, self._generators = number, self._state.generators()
        self._records.append(record)
        if len(self._records) not in REPEATS:
            return
        if not self._unrepeatable:
            self._repeat(run, link)
        if self._unrepeatable:
            self._refuse_serial_correlation()

    def _repeat(self, run: Run, link: Link) -> None:
        changed, initial = self._state.changed(), self._state.initial_generators
        drawn = [label for label, now in self._generators.items() if now != initial[label]]
        if len(self._records) == REPEATS[0] and not (changed or drawn):
            return
        again = run(self._first).record
        # A generator that the model seeds anew for each run ends where it ended before.
        after = self._state.generators()
        drawn = [label for label in drawn if after[label] != self._generators[label]]
        if drawn:
            self._unrepeatable = True
            if drawn[0] not in self._told:
                self._told.add(drawn[0])
                link.send(Unrepeatable(drawn[0], initial[drawn[0]]))
        elif output := self._difference(self._records[0], again):
            self._refuse_kept_state(run, output, again)
            self._unrepeatable = True
            link.send(Unrepeatable())

    def _refuse_kept_state(self, run: Run, output: str, again: Record) -> None:
        late = self._state.changed()
        try:
            proven = bool(late) and self._depends_on(late, run)
        finally:
            self._state.bind(late)
        if proven:
            raise ModelError(
                f"the runs depend on their order: made again later, this one gave {output!r} as "
                f"{again.get(output)!r}, not {self._records[0].get(output)!r}. The model keeps "
                f"{', '.join(self._state.labels(late))} from one run to the next. "
                "Create or clear that inside the model's function."
            )

    def _depends_on(self, late: Values, run: Run) -> bool:
        """Whether the first run gives one result in the early state, and another in the late."""
        lately = None
        for _ in range(CONFIRMATIONS):
            self._state.bind_copies(late)
            now = run(self._first).record
            if not self._difference(self._records[0], now) or self._difference(lately or now, now):
                return False
            lately = now
            self._state.bind(late)
            self._state.rewind()
            if self._difference(self._records[0], run(self._first).record):
                return False
        return True

    def _difference(self, one: Record, other: Record) -> str:
        """An estimated output in which two records differ, or ""."""
        for name in filter(self._estimated, {**one, **other}):
            a, b = _number(one, name), _number(other, name)
            if not (math.isclose(a, b, rel_tol=ROUNDING) or (math.isnan(a) and math.isnan(b))):
                return name
        return ""

    def _refuse_serial_correlation(self) -> None:
        """State that cannot be put back shows as a likeness of consecutive results."""
        for name in filter(self._estimated, self._records[-1]):
            values = np.array([_number(record, name) for record in self._records])
            if _serial_z(values[np.isfinite(values)]) > SERIAL_Z:
                labels = self._state.labels(self._state.changed())
                kept = f"{', '.join(labels)}, which it keeps" if labels else "something kept"
                raise ModelError(
                    f"the runs depend on their order: each gives {name!r} close to that of the "
                    f"one before, and a run made twice gives two results. Look at {kept} from "
                    "one run to the next, such as a list of results that is never cleared."
                )


def _number(record: Record, name: str) -> float:
    cell = record.get(name, math.nan)
    return math.nan if isinstance(cell, str) else cell


def _serial_z(values: np.ndarray) -> float:
    """The correlation of consecutive ranks, in standard errors."""
    distinct, ranks = np.unique(values, return_inverse=True)
    if 2 * len(distinct) <= len(values) or len(values) < 3:  # with many ties it is not normal
        return 0.0
    centred = ranks - ranks.mean()
    return float((centred[1:] * centred[:-1]).sum() / (centred**2).sum()) * math.sqrt(len(values))
