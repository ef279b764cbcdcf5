"""Re-cuts whatever blocks a model gives into chunks of one length."""

import copy
from collections.abc import Callable
from typing import Generic, Protocol, TypeVar

import numpy as np

from mrip.stats.summaries.cells import Floats

CHUNK = 1 << 15


class _TakesRows(Protocol):
    """An accumulator, whose `add` takes the rows of a block."""

    @property
    def add(self) -> Callable[..., None]: ...


State = TypeVar("State", bound=_TakesRows)


class Chunks(Generic[State]):
    """Feeds an accumulator in chunks of one length, so that no bit depends on the blocks."""

    def __init__(self, state: State, length: int = CHUNK) -> None:
        self._state, self._length = state, length
        self._buffer: Floats = np.empty((0, 0))
        self._filled = 0

    def add(self, block: Floats) -> None:
        """Take a block, whose rows are values and, for a level, weights."""
        start, length = 0, block.shape[1]
        while start < length:
            stop = min(start + self._length - self._filled, length)
            if stop - start == self._length and block.strides[1] == block.itemsize:
                self._state.add(*block[:, start:stop])  # a whole chunk needs no copy
                start = stop
                continue
            filled = self._filled + stop - start
            if filled > self._buffer.shape[1]:
                self._grow(len(block), filled)
            self._buffer[:, self._filled : filled] = block[:, start:stop]
            start, self._filled = stop, filled
            if filled == self._length:
                self._state.add(*self._buffer)
                self._filled = 0

    def state(self) -> State:
        """The state with everything so far in it. Looking changes nothing."""
        if not self._filled:
            return self._state
        state = copy.deepcopy(self._state)
        state.add(*self._buffer[:, : self._filled])
        return state

    def _grow(self, rows: int, least: int) -> None:
        """Memory follows the data, since a file may hold very many short series."""
        larger = np.empty((rows, min(4 * least, self._length)))
        if self._filled:
            larger[:, : self._filled] = self._buffer[:, : self._filled]
        self._buffer = larger
