"""Watches what the first runs do with their random streams. That explains runs that never vary."""

from typing import Any

import numpy as np

from mrip.models.digest import digest
from mrip.models.model import Model
from mrip.models.survey import global_generators
from mrip.protocol.messages import DRAWS, GLOBAL_DRAWS, IS_NUMBER, OWN_SEED
from mrip.randomness.recording import Recording
from mrip.worker.controls.ledger import Ledger, LedgerReplication
from mrip.worker.observing.run_columns import RunResult
from mrip.worker.replication import RecordingReplication, Replication
from mrip.worker.state import state_of

WATCHED_RUNS = 2  # enough to see whether they differ
_DIGITS = 12  # hexadecimal; a double holds them exactly


def new_rep(model: Model, recording: Recording | None, *parts: Any) -> Replication:
    """`parts` are those of a `Replication`. With a `recording`, its draws pass through that."""
    _, _, number, _, _ = parts
    watched = number < WATCHED_RUNS and model.uses_globals
    rep: Replication
    if recording is None:
        rep = WatchedReplication(*parts) if watched else Replication(*parts)
    elif isinstance(recording, Ledger):
        rep = _WatchedWithLedger(*parts) if watched else LedgerReplication(*parts)
    else:
        rep = _WatchedAndRecording(*parts) if watched else RecordingReplication(*parts)
    if recording and isinstance(rep, RecordingReplication):
        rep.begin_recording(recording)
    if isinstance(rep, WatchedReplication):
        rep.begin_watching()
    return rep


class WatchedReplication(Replication):
    """A `rep` that notes which generators moved, and whether its seed or index was read."""

    def __init__(self, *parts: Any) -> None:
        self._used: set[str] = set()
        super().__init__(*parts)

    def begin_watching(self) -> None:
        """Just before the model is called."""
        self._generator = self.rng.bit_generator
        self._before = self._states()

    @property
    def seed(self) -> int:
        self._used.add("seed")
        return self._own_seed

    @seed.setter
    def seed(self, seed: int) -> None:
        self._own_seed = seed

    @property
    def index(self) -> int:
        self._used.add("index")
        return self._own_index

    @index.setter
    def index(self, index: int) -> None:
        self._own_index = index

    def describe(self, result: RunResult) -> None:
        """Add to the facts of the run."""
        for name, value in result.record.items():
            if value == self._own_seed:
                result.facts[IS_NUMBER + name] = 1
        pairs = zip(self._before, self._states(), strict=True)
        ends = [after if after != before else None for before, after in pairs]
        moved = [each for each in ends if each is not None]
        result.facts[GLOBAL_DRAWS] = _number([each for each in ends[1:] if each is not None])
        read_seed, read_index = "seed" in self._used, "index" in self._used
        may_seed_by_index = read_index and not self._named
        if read_seed or may_seed_by_index:
            result.facts[OWN_SEED] = 1
        # A model that has drawn has more likely used its index as a label than as a seed.
        seeded_by_index = read_index and not moved
        if self._named or read_seed or seeded_by_index:
            moved.append(self._own_seed)
        result.facts[DRAWS] = _number(moved)

    def _states(self) -> list[object]:
        python, numpy = global_generators()
        # A child generator leaves its parent's state as it is.
        children = self._generator.seed_seq.n_children_spawned  # type: ignore[attr-defined]
        return [
            (np.random.PCG64.state.__get__(self._generator), children),
            hash(python.getstate()[1]),
            [np.asarray(each).tobytes() for each in state_of(numpy)["state"].values()],
        ]


class _WatchedAndRecording(WatchedReplication, RecordingReplication):
    """The `rep` of a first run whose draws are recorded."""


class _WatchedWithLedger(WatchedReplication, LedgerReplication):
    """The `rep` of a first run with control variates."""


def _number(states: list[object]) -> int:
    return int(digest(states)[:_DIGITS], 16) if states else 0
