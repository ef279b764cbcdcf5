"""Re-cuts whatever blocks a model gives into chunks of one length."""

import copy
from typing import Generic, TypeVar

import numpy as np

from mrip.stats.method import Accumulator
from mrip.stats.series import Floats, Summary

CHUNK = 1 << 15

State = TypeVar("State", bound=Accumulator | Summary)


class Chunks(Generic[State]):
    """Feeds an accumulator in chunks of one length, so that no bit depends on the blocks."""

    def __init__(self, state: State) -> None:
        self._state = state
        self._buffer: Floats = np.empty((0, CHUNK))
        self._filled = 0

    def add(self, block: Floats) -> None:
        """Take a block, whose rows are values and, for a level, weights."""
        if not len(self._buffer):
            self._buffer = np.empty((len(block), CHUNK))
        start, length = 0, block.shape[1]
        while start < length:
            stop = min(start + CHUNK - self._filled, length)
            place = slice(self._filled, self._filled + stop - start)
            self._buffer[:, place] = block[:, start:stop]
            start, self._filled = stop, place.stop
            if self._filled == CHUNK:
                self._pour(self._state)
                self._filled = 0

    def state(self) -> State:
        """The state with everything so far in it. Looking changes nothing."""
        if not self._filled:
            return self._state
        state = copy.deepcopy(self._state)
        self._pour(state)
        return state

    def _pour(self, state: State) -> None:
        values, *weights = self._buffer[:, : self._filled]
        state.add(values, weights[0] if weights else None)
