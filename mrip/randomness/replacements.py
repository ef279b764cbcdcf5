"""What stands in for the functions of `random` and `numpy.random` while a run is recorded.

Each gives the numbers that the original gives, and shows them to the `Watch` as a draw from one of
NumPy's laws. Outside a recorded run, and in any other thread, it only calls the original.
"""

import functools
import random
import sys
import threading
import types
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any

import numpy as np

from mrip.randomness.laws import LAWS
from mrip.randomness.recording import MOST_REMEMBERED, Recording, SeenStream, own_generator

Function = Callable[..., Any]
# The name of a law, and its arguments from those of the call. None leaves them as they are.
AsLaw = tuple[str, Function | None]

PYTHONS_GLOBAL = random.random.__self__  # type: ignore[attr-defined]
NUMPYS_GLOBAL = np.random.random.__self__  # type: ignore[attr-defined]
_UNSEEDED = ""  # in place of a stream's name. Its numbers would not repeat with the seed.


def _triangle(low: float = 0.0, high: float = 1.0, mode: float | None = None) -> tuple[float, ...]:
    return min(low, high), (low + high) / 2 if mode is None else mode, max(low, high)


# The module's other laws draw through these.
PYTHONS_LAWS: dict[str, AsLaw] = {
    "random": ("random", None),
    "_randbelow": ("integers", None),
    "uniform": ("uniform", lambda a, b: (min(a, b), max(a, b))),
    "triangular": ("triangular", _triangle),
    "expovariate": ("exponential", lambda lambd=1.0: (1 / lambd,)),
    "gauss": ("normal", lambda mu=0.0, sigma=1.0: (mu, abs(sigma))),
    "normalvariate": ("normal", lambda mu=0.0, sigma=1.0: (mu, abs(sigma))),
    "gammavariate": ("gamma", lambda alpha, beta: (alpha, beta)),
}
NUMPYS_LAWS: dict[str, AsLaw] = {
    **{law: (law, None) for law in LAWS if hasattr(NUMPYS_GLOBAL, law)},
    "random_sample": ("random", None),
    "rand": ("random", lambda *shape: ()),
    "randn": ("standard_normal", lambda *shape: ()),
    "randint": ("integers", None),
}


class Watch:
    """The streams of one recorded run that belong to global generators, or to a `random.Random`."""

    current: "Watch | None" = None

    def __init__(self, recording: Recording) -> None:
        self.recording, self.thread = recording, threading.get_ident()
        # By a generator's identity: itself, and its stream or, until that has drawn, its name.
        self._streams: dict[int, tuple[Any, SeenStream | str]] = {}

    def seeded(self, generator: Any, seed: Any, frame: FrameType) -> None:
        if len(self._streams) == MOST_REMEMBERED:
            del self._streams[next(iter(self._streams))]
        name = _UNSEEDED if seed is None else self.recording.name_at(frame)
        self._streams[id(generator)] = generator, name

    def rewound(self, generator: Any) -> None:
        _, stream = self._streams.get(id(generator), (None, None))
        if isinstance(stream, SeenStream):
            stream.expose()
        self._streams[id(generator)] = generator, _UNSEEDED

    def stream_of(self, generator: Any, x: Any, frame: FrameType) -> SeenStream | None:
        """After it has drawn `x`. None for one that is not to be seen."""
        if id(generator) not in self._streams:
            self._streams[id(generator)] = generator, self._name_of_earlier(generator, frame)
        _, stream = self._streams[id(generator)]
        if isinstance(stream, SeenStream):
            return stream
        if stream == _UNSEEDED:
            return None
        stream = self.recording.own_stream(stream, _state_of(generator, x), shared_by_laws=True)
        self._streams[id(generator)] = generator, stream
        return stream

    def _name_of_earlier(self, generator: Any, frame: FrameType) -> str:
        """For one that this run has not been seen to seed."""
        if generator is PYTHONS_GLOBAL:
            return "random"
        if generator is NUMPYS_GLOBAL:
            return "numpy.random"
        if type(generator) in (random.Random, random.SystemRandom):
            return _UNSEEDED  # it is older than the run, as that of `tempfile` is
        return self.recording.name_at(frame)  # a subclass has its own way to be seeded


def _state_of(generator: Any, x: Any) -> object:
    """The first words of a Mersenne Twister outlast hundreds of draws."""
    if generator is NUMPYS_GLOBAL:
        state = generator.get_state(legacy=False)["state"]
        return state["key"][:4] if "key" in state else state
    return generator.getstate()[1][:4] if type(generator) is random.Random else x


def _watch() -> Watch | None:
    watch = Watch.current
    if watch is None or watch.recording.is_muted or watch.thread != threading.get_ident():
        return None
    return watch


def _drawing(original: Function, as_law: AsLaw) -> Function:
    law, arguments_of = as_law

    @functools.wraps(original)
    def method(generator: Any, *arguments: Any, **keywords: Any) -> Any:
        watch = _watch()
        if watch is None:
            return original(generator, *arguments, **keywords)
        recording, frame = watch.recording, sys._getframe(1)
        recording.is_muted = True
        try:
            x = original(generator, *arguments, **keywords)
        finally:
            recording.is_muted = False
        stream = watch.stream_of(generator, x, frame)
        if stream is None:
            return x
        if arguments_of:
            arguments, keywords = arguments_of(*arguments, **keywords), {}
        return recording.draw(stream, law, x, arguments, keywords, frame)

    return method


def _seeding(original: Function) -> Function:
    @functools.wraps(original)
    def method(generator: Any, *arguments: Any, **keywords: Any) -> Any:
        if watch := _watch():
            seed = next(iter([*arguments, *keywords.values()]), None)
            watch.seeded(generator, seed, sys._getframe(1))
        return original(generator, *arguments, **keywords)

    return method


def _rewinding(original: Function) -> Function:
    @functools.wraps(original)
    def method(generator: Any, *arguments: Any, **keywords: Any) -> Any:
        if watch := _watch():
            watch.rewound(generator)
        return original(generator, *arguments, **keywords)

    return method


_default_rng = np.random.default_rng


def default_rng(seed: Any = None) -> np.random.Generator:
    generator, watch = _default_rng(seed), _watch()
    if watch is None or seed is None or generator is seed:
        return generator
    if generator.bit_generator is seed or isinstance(seed, np.random.RandomState):
        return generator  # others may draw from those bits too
    name = watch.recording.name_at(sys._getframe(1))
    return own_generator(generator.bit_generator, name, watch.recording)


def _methods(kind: type, laws: dict[str, AsLaw], setter: str) -> dict[str, Function]:
    methods = {name: _drawing(getattr(kind, name), law) for name, law in laws.items()}
    methods["seed"] = _seeding(kind.seed)  # type: ignore[attr-defined]
    methods[setter] = _rewinding(getattr(kind, setter))
    return methods


_PYTHONS_METHODS = _methods(random.Random, PYTHONS_LAWS, "setstate")
_NUMPYS_METHODS = _methods(np.random.RandomState, NUMPYS_LAWS, "set_state")


def _of_module(
    module: types.ModuleType, generator: Any, methods: dict[str, Function]
) -> dict[int, Function]:
    return {
        id(getattr(module, name)): types.MethodType(method, generator)
        for name, method in methods.items()
        if hasattr(module, name)
    }


# By the identity of the function that each replaces, under whatever name a module has that.
FUNCTIONS: dict[int, Function] = {
    id(_default_rng): default_rng,
    **_of_module(random, PYTHONS_GLOBAL, _PYTHONS_METHODS),
    **_of_module(np.random, NUMPYS_GLOBAL, _NUMPYS_METHODS),
}


def methods() -> Iterator[tuple[type, str, Function]]:
    """Of `random.Random`, and of its subclasses that have a generator of their own."""
    for name, method in _PYTHONS_METHODS.items():
        yield random.Random, name, method
    kinds = random.Random.__subclasses__()
    for kind in kinds:
        kinds += kind.__subclasses__()
        if "random" in vars(kind) and kind is not random.SystemRandom:
            yield kind, "random", _drawing(kind.random, PYTHONS_LAWS["random"])
