"""A NumPy generator that gives the same numbers, and shows each draw to a `Recording`."""

import functools
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from types import FrameType
from typing import Any

import numpy as np

from mrip.randomness import copies
from mrip.randomness.laws import LAWS


@dataclass(slots=True, eq=False)
class SeenStream:
    """The numbers of one generator, from where it was seeded."""

    name: str
    recording: "Recording"
    sites: dict[Any, Any] = field(default_factory=dict)  # for the recording to find them quickly

    def expose(self) -> None:
        """The model has copied its generator or set its state, so it may know its future."""
        self.recording.rewound = True


class Recording:
    """Sees the draws of one run or replication. Controls have a ledger for that."""

    def __init__(self) -> None:
        self.rewound = False  # whether a stream has been exposed

    def draw(
        self, stream: SeenStream, law: str, x: Any, arguments: Any, keywords: Any, frame: FrameType
    ) -> Any:
        """NumPy's `law` has given `x` to this frame. Gives what the model is to get."""
        raise NotImplementedError

    def generator(self, unused: np.random.Generator, name: str) -> "RecordingGenerator":
        """To take the place of one that has not drawn yet."""
        return RecordingGenerator(unused, SeenStream(name, self))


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

    def __init__(self, unused: np.random.Generator, stream: SeenStream) -> None:
        bits = PCG64(unused.bit_generator.seed_seq)  # type: ignore[arg-type]
        bits.stream, bits.watch = stream, copies.watch_of(unused)
        super().__init__(bits)
        self._stream = stream

    def spawn(self, n_children: int) -> list[np.random.Generator]:
        children: list[np.random.Generator] = []
        for bits in self.bit_generator.spawn(n_children):
            name = f"{self._stream.name}/{bits.seed_seq.spawn_key[-1]}"  # type: ignore[attr-defined]
            children.append(self._stream.recording.generator(np.random.Generator(bits), name))
        return children


def _method(law: str) -> Callable[..., Any]:
    draw, frame_of = getattr(np.random.Generator, law), sys._getframe

    @functools.wraps(draw)
    def method(self: RecordingGenerator, *arguments: Any, **keywords: Any) -> Any:
        x, stream = draw(self, *arguments, **keywords), self._stream
        return stream.recording.draw(stream, law, x, arguments, keywords, frame_of(1))

    return method


for _law in LAWS:
    setattr(RecordingGenerator, _law, _method(_law))
