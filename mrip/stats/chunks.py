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
            if stop - start == CHUNK and block.strides[1] == block.itemsize:
                _pour(block[:, start:stop], self._state)  # a whole chunk needs no copy
                start = stop
                continue
            place = slice(self._filled, self._filled + stop - start)
            self._buffer[:, place] = block[:, start:stop]
            start, self._filled = stop, place.stop
            if self._filled == CHUNK:
                _pour(self._buffer, self._state)
                self._filled = 0

    def state(self) -> State:
        """The state with everything so far in it. Looking changes nothing."""
        if not self._filled:
            return self._state
        state = copy.deepcopy(self._state)
        _pour(self._buffer[:, : self._filled], state)
        return state


def _pour(block: Floats, state: Accumulator | Summary) -> None:
    state.add(block[0], block[1] if len(block) > 1 else None)
