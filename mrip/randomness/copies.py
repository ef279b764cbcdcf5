"""Notices when two copies of one generator are both drawn from, and so give the same numbers.

A draw costs nothing more. Copying makes a `Fork`, at the generator's position. Each generator that
stood there is asked later whether it has moved: when it is copied again, when it is freed, or when
the worker is about to report.
"""

import secrets
import sys
import weakref
from collections import deque
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

FORKS_KEPT = 256  # the latest, for pickles that are loaded when no generator stands there any more
_COPYING_MODULES = ("copy", "pickle", "cloudpickle", "numpy", "mrip")
# A pickle names its watch and its fork by keys, which mean nothing in another process.
_by_key: weakref.WeakValueDictionary[str, Any] = weakref.WeakValueDictionary()


class Position(NamedTuple):
    """How far a generator has come, in its own numbers and in the children that it spawns."""

    state: tuple[int, int]
    children: int


class Fork:
    """A position at which a generator was copied, and how many have gone on from there."""

    def __init__(self, position: Position) -> None:
        self.position, self.place = position, _place_of_copy()
        self.drawers = self.spawners = 0
        self.key = _new_key(self)


class CopyWatch:
    """Over the generators of one system in one worker."""

    def __init__(self) -> None:
        self.at_forks: weakref.WeakSet[PCG64] = weakref.WeakSet()
        self.latest_forks: deque[Fork] = deque(maxlen=FORKS_KEPT)
        self.clash = ""  # the place of a copy that has repeated another's numbers
        self.told = False  # whether the user has been warned of it
        self.key = _new_key(self)

    def find_clash(self) -> str:
        for bits in list(self.at_forks):
            bits.leave_fork_if_moved()
        return self.clash


class PCG64(np.random.PCG64):
    """NumPy's bit generator, under a watch. It keeps NumPy's name, which is a part of its state."""

    watch: CopyWatch | None = None
    _fork: Fork | None = None

    @property
    def state(self) -> Any:
        return np.random.PCG64.state.__get__(self)

    @state.setter
    def state(self, state: Any) -> None:
        self.leave_fork_if_moved()
        np.random.PCG64.state.__set__(self, state)  # type: ignore[attr-defined]
        self._leave_fork_by_a_jump()

    def advance(self, delta: int) -> Any:
        self.leave_fork_if_moved()
        super().advance(delta)
        self._leave_fork_by_a_jump()
        return self

    def spawn(self, n_children: int) -> Any:
        return [watched_bits(each, self.watch) for each in self.seed_seq.spawn(n_children)]  # type: ignore[attr-defined]

    def __reduce__(self) -> Any:
        """It serves `copy.deepcopy` too. NumPy 1 passes on only the first of the arguments."""
        self.leave_fork_if_moved()
        fork = self._fork or Fork(self._position())
        if self.watch and fork is not self._fork:
            self.watch.latest_forks.append(fork)
        self.join(fork)
        state = np.random.PCG64.state.__get__(self)
        parts = self.seed_seq, state, self.watch.key if self.watch else "", fork.key
        return copied_bits, (parts,), state

    def join(self, fork: Fork | None) -> None:
        self._fork = fork
        if fork and self.watch:
            self.watch.at_forks.add(self)

    def leave_fork_if_moved(self) -> None:
        fork = self._fork
        if fork is None or (now := self._position()) == fork.position:
            return
        fork.drawers += now.state != fork.position.state
        fork.spawners += now.children != fork.position.children
        self._fork = None
        if self.watch:
            self.watch.at_forks.discard(self)
            if max(fork.drawers, fork.spawners) > 1:
                self.watch.clash = self.watch.clash or fork.place

    def _leave_fork_by_a_jump(self) -> None:
        if self._fork and self._position() != self._fork.position:
            self._fork = None

    def _position(self) -> Position:
        state = np.random.PCG64.state.__get__(self)
        children = getattr(self.seed_seq, "n_children_spawned", 0)
        return Position((state["state"]["state"], state["has_uint32"]), children)

    def __del__(self) -> None:
        self.leave_fork_if_moved()


def watched_bits(sequence: Any, watch: CopyWatch | None) -> PCG64:
    bits = PCG64(sequence)
    bits.watch = watch
    return bits


def watch_of(generator: Any) -> CopyWatch | None:
    return getattr(generator.bit_generator, "watch", None)


def copied_bits(parts: tuple[Any, Any, str, str]) -> PCG64:
    """Users' pickles name this function, so it keeps its name and its module."""
    sequence, state, watch, fork = parts
    bits = watched_bits(sequence, _by_key.get(watch))
    bits.state = state
    bits.join(_by_key.get(fork))
    return bits


def _new_key(thing: Fork | CopyWatch) -> str:
    key = secrets.token_hex(8)
    _by_key[key] = thing
    return key


def _place_of_copy() -> str:
    frame = sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in _COPYING_MODULES:
        frame = frame.f_back
    file = Path(frame.f_code.co_filename)
    return f"{Path(*file.parts[-2:])}, line {frame.f_lineno}"
