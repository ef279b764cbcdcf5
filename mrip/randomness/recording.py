"""A NumPy generator that gives the same numbers, and notes how lucky each draw was.

A draw x from a law with a known mean and deviation is noted as z = (x − mean)/deviation. Whatever
came before, z has mean 0 and z² has mean 1. A *site* is one stream and one calling instruction.
"""

import functools
import math
import sys
from collections.abc import Callable
from types import FrameType
from typing import Any, Protocol

import numpy as np

from mrip.randomness import copies
from mrip.randomness.laws import LAWS, Moments
from mrip.randomness.sites import place_name

# These numbers behave as Python's own. NumPy's short integers would overflow in a law's moments.
_PLAIN = frozenset({float, int, np.float64, type(None)})
_SCALARS = frozenset({float, int, np.float64, np.int64})
_LIBRARIES = ("scipy.", "numpy.")  # a site is where the model calls these, not inside them
# A deviation below this share of the mean is lost in the rounding of the draws.
_ROUNDING = 1e-9
IGNORED = -1  # a site beyond those that a ledger has room for


class DrawSink(Protocol):
    """Where draws are noted."""

    tape: list[float]  # pairs of a code and a value; a site's code is its number
    room: int  # the length at which the tape is to be cleared
    rewound: bool  # the model has copied a generator or set its state, so it may know its future
    naming: str  # of its sites, as in `sites.py`

    def site(self, name: str) -> int: ...

    def clear(self) -> None: ...

    def note_array(self, site: int, z: Any) -> None: ...


class _Words(dict[str, int]):
    """Of a state. Mesa keeps one and never uses it, so only its use counts as a copy."""

    def __init__(self, words: dict[str, int], used: Callable[[], None]) -> None:
        super().__init__(words)
        self._used = used

    def __getitem__(self, name: str) -> int:
        self._used()
        return super().__getitem__(name)

    def __reduce__(self) -> Any:
        self._used()
        return dict, (dict(self),)


class PCG64(copies.PCG64):
    """It keeps NumPy's name, which is a part of its state."""

    ledger: DrawSink | None = None

    @property
    def state(self) -> Any:
        state = np.random.PCG64.state.__get__(self)
        return {**state, "state": _Words(state["state"], self._expose)}

    @state.setter
    def state(self, state: Any) -> None:
        self._expose()
        copies.PCG64.state.__set__(self, state)  # type: ignore[attr-defined]

    def advance(self, delta: int) -> Any:
        self._expose()
        return super().advance(delta)

    def __reduce__(self) -> Any:
        self._expose()
        return super().__reduce__()

    def _expose(self) -> None:
        if self.ledger:
            self.ledger.rewound = True


class RecordingGenerator(np.random.Generator):
    """Draws as NumPy's generator does, and enters each draw in a ledger."""

    __slots__ = ("_ledger", "_sites", "_stream", "_tape")

    def __init__(self, unused: np.random.Generator, ledger: DrawSink, stream: str) -> None:
        """It takes the place of the generator `unused`."""
        bits = PCG64(unused.bit_generator.seed_seq)  # type: ignore[arg-type]
        bits.ledger, bits.watch = ledger, copies.watch_of(unused)
        super().__init__(bits)
        self._ledger, self._tape, self._stream = ledger, ledger.tape, stream
        self._sites: dict[int, int] = {}  # by the address of an instruction that draws scalars

    def spawn(self, n_children: int) -> list[np.random.Generator]:
        children: list[np.random.Generator] = []
        for bits in self.bit_generator.spawn(n_children):
            name = f"{self._stream}/{bits.seed_seq.spawn_key[-1]}"  # type: ignore[attr-defined]
            children.append(RecordingGenerator(np.random.Generator(bits), self._ledger, name))
        return children

    def _site(self, frame: FrameType, form: str) -> int:
        """Its name is the same in every process."""
        caller = frame
        while caller.f_back and caller.f_globals.get("__name__", "").startswith(_LIBRARIES):
            caller = caller.f_back
        place = place_name(caller, self._ledger.naming)
        site = self._ledger.site(f"{self._stream} {place} {form}")
        if caller is frame and form == "scalar":
            self._sites[id(frame.f_code) + frame.f_lasti] = site
        return site

    def _note_slowly(
        self, x: Any, law: Callable[..., Moments], arguments: Any, keywords: Any, frame: FrameType
    ) -> None:
        keywords = {name: _widened(name, each) for name, each in keywords.items()}
        arguments = [_widened("", each) for each in arguments]
        with np.errstate(all="ignore"):
            mean, variance = law(*arguments, **keywords)
            usable = (variance > (_ROUNDING * mean) ** 2) & (variance < math.inf)
            z = (np.asarray(x, float) - mean) / np.sqrt(variance)
        if not np.all(usable):  # which ones are left out follows from the parameters alone
            z = z[np.broadcast_to(usable, z.shape)]
        if z.size and (site := self._site(frame, "array")) != IGNORED:
            self._ledger.note_array(site, z.ravel())


def _widened(name: str, argument: Any) -> Any:
    if name in ("size", "dtype", "method", "out") or isinstance(argument, str | type | None):
        return argument
    return argument if isinstance(argument, np.dtype) else np.asarray(argument, float)


def _method(name: str, law: Callable[..., Moments]) -> Callable[..., Any]:
    draw, frame_of, sqrt = getattr(np.random.Generator, name), sys._getframe, math.sqrt

    # All in one function, since a call costs as much as the draw.
    @functools.wraps(draw)
    def method(self: RecordingGenerator, *arguments: Any, **keywords: Any) -> Any:
        x = draw(self, *arguments, **keywords)
        frame = frame_of(1)
        try:
            if type(x) not in _SCALARS or not _PLAIN.issuperset(map(type, arguments)):
                self._note_slowly(x, law, arguments, keywords, frame)
                return x
            if keywords and not _PLAIN.issuperset(map(type, keywords.values())):
                self._note_slowly(x, law, arguments, keywords, frame)
                return x
            mean, variance = law(*arguments, **keywords)
            if not _ROUNDING**2 * mean * mean < variance < math.inf:
                return x
        except (ArithmeticError, TypeError, ValueError):  # parameters at the edge of their range
            return x
        site = self._sites.get(id(frame.f_code) + frame.f_lasti)
        if site is None:
            site = self._site(frame, "scalar")
        if site != IGNORED:
            tape = self._tape
            tape += site, (x - mean) / sqrt(variance)
            if len(tape) > self._ledger.room:
                self._ledger.clear()
        return x

    return method


for _name, _law in LAWS.items():
    setattr(RecordingGenerator, _name, _method(_name, _law))
