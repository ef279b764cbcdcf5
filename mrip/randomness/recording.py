"""A NumPy generator that gives the same numbers, and shows each draw to a `Recording`."""

import functools
import sys
import zlib
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from types import FrameType
from typing import Any

import numpy as np

from mrip.randomness import copies
from mrip.randomness.laws import LAWS
from mrip.randomness.sites import drawing_frame, place_name

# A `start` that says that a stream's numbers may be known elsewhere in the run.
EXPOSED = 0
MOST_NUMBERED = 32  # generators that one place makes; further ones share a name
MOST_REMEMBERED = 4096  # of a model's own streams, since a replication may make them without end


@dataclass(slots=True, eq=False)
class SeenStream:
    """The numbers of one generator, from where it was seeded."""

    name: str
    recording: "Recording"
    # A digest of its first state, if the model has seeded it. Equal in two runs, it is not random.
    start: int | None = None
    shared_by_laws: bool = False  # as a global generator is
    sites: dict[Any, Any] = field(default_factory=dict)  # for the recording to find them quickly

    def expose(self) -> None:
        """The model has copied its generator or set its state, so it may know its future."""
        if self.start is None:
            self.recording.rewound = True
        self.start = EXPOSED


class Recording:
    """Sees the draws of one run or replication. A subclass notes them, or moves some."""

    def __init__(self, naming: str = "") -> None:
        self.naming = naming  # of places, as in `sites.py`
        self.rewound = False  # whether one of the streams that mrip gave has been exposed
        self.is_muted = False  # within a draw that is shown as a whole
        self._made: Counter[str] = Counter()  # generators, by the place that seeded them
        self._by_start: dict[int, SeenStream] = {}

    def draw(
        self, stream: SeenStream, law: str, x: Any, arguments: Any, keywords: Any, frame: FrameType
    ) -> Any:
        """NumPy's `law` has given `x` to this frame. Gives what the model is to get."""
        return x

    def generator(self, unused: np.random.Generator, name: str) -> "RecordingGenerator":
        """To take the place of one of mrip's that has not drawn yet."""
        return RecordingGenerator.like(unused, SeenStream(name, self))

    def name_at(self, frame: FrameType) -> str:
        """For a generator that the model seeds in this frame."""
        place = place_name(drawing_frame(frame), self.naming)
        self._made[place] += 1
        return f"{place} #{min(self._made[place], MOST_NUMBERED)}"

    def own_stream(self, name: str, state: object, shared_by_laws: bool = False) -> SeenStream:
        """Of a generator of the model's own. Two that begin in one `state` expose each other."""
        start = zlib.crc32(repr(state).encode()) | 1
        stream = SeenStream(name, self, start, shared_by_laws)
        if twin := self._by_start.get(start):
            twin.expose()
            stream.expose()
        elif len(self._by_start) < MOST_REMEMBERED:
            self._by_start[start] = stream
        return stream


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

    stream: SeenStream | None = None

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
        if self.stream:
            self.stream.expose()


class RecordingGenerator(np.random.Generator):
    """Draws as NumPy's generator does, and passes each draw through its stream's recording."""

    __slots__ = ("_stream",)

    def __init__(self, bits: np.random.BitGenerator, stream: SeenStream | None = None) -> None:
        """Libraries make further generators as `type(rng)(bits)`. Nothing sees those."""
        super().__init__(bits)
        self._stream = stream or SeenStream("", Recording())

    @classmethod
    def like(cls, unused: np.random.Generator, stream: SeenStream) -> "RecordingGenerator":
        bits = PCG64(unused.bit_generator.seed_seq)  # type: ignore[arg-type]
        bits.stream, bits.watch = stream, copies.watch_of(unused)
        return cls(bits, stream)

    def spawn(self, n_children: int) -> list[np.random.Generator]:
        parent, recording = self._stream, self._stream.recording
        if not isinstance(self.bit_generator, PCG64):
            return super().spawn(n_children)
        children: list[np.random.Generator] = []
        for bits in self.bit_generator.spawn(n_children):
            name = f"{parent.name}/{bits.seed_seq.spawn_key[-1]}"
            if parent.start is None:
                children.append(recording.generator(np.random.Generator(bits), name))
            else:
                children.append(own_generator(bits, name, recording))
        return children


def own_generator(bits: Any, name: str, recording: Recording) -> RecordingGenerator:
    """In place of a PCG64 that the model has just seeded."""
    stream = recording.own_stream(name, np.random.PCG64.state.__get__(bits))
    return RecordingGenerator.like(np.random.Generator(bits), stream)


def _method(law: str) -> Callable[..., Any]:
    draw, frame_of = getattr(np.random.Generator, law), sys._getframe

    @functools.wraps(draw)
    def method(self: RecordingGenerator, *arguments: Any, **keywords: Any) -> Any:
        x, stream = draw(self, *arguments, **keywords), self._stream
        if stream.recording.is_muted:
            return x
        return stream.recording.draw(stream, law, x, arguments, keywords, frame_of(1))

    return method


for _law in LAWS:
    setattr(RecordingGenerator, _law, _method(_law))
