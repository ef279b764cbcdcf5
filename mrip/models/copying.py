"""Copies of parameters and of a model's variables, so that no run sees what another did to them."""

import functools
import io
import logging
import mmap
import os
import pickle
import tempfile
import weakref
from collections.abc import Callable, Mapping
from typing import IO, Any

import numpy as np

from mrip.models.reseeding import is_reseeded, reseeder
from mrip.models.survey import GENERATORS, global_generators, is_code

LARGE = 1 << 18  # bytes, from which mapping an array is cheaper than copying it
_IMMUTABLE = frozenset({type(None), bool, int, float, complex, str, bytes, range})


class TooLarge(Exception):
    pass


class _Limited(io.BytesIO):
    def __init__(self, limit: float) -> None:
        super().__init__()
        self._limit = limit

    def write(self, data: Any) -> int:
        if self.tell() + memoryview(data).nbytes > self._limit:
            raise TooLarge
        return super().write(data)


class Frozen:
    """A value from which equal copies can be made. Code is shared, and not copied.

    Large arrays are mapped copy-on-write, so a copy costs only the pages that it touches. With a
    `limit` in bytes, a larger value is refused, and generators are shared too. With `reseeding`,
    they are set apart, for `thaw` to replace.
    """

    def __init__(self, value: Any, limit: int | None = None, *, reseeding: bool = False) -> None:
        self.shared: list[Any] = []
        self._numbers: dict[int, int] = {}  # of those, by identity
        self._share_generators = limit is not None or reseeding
        self._file: IO[bytes] | None = None  # one for all large arrays, since descriptors are few
        self._spans: list[slice] = []
        file = _Limited(limit or float("inf"))
        _Pickler(self, file, 5, buffer_callback=None if limit else self._map).dump(value)
        self.data = file.getvalue()

    def thaw(self, replace: Callable[[Any], Any] = lambda thing: thing) -> Any:
        """A copy, with what `replace` gives for each thing that is shared."""
        buffers = []
        if self._file:
            whole = memoryview(mmap.mmap(self._file.fileno(), 0, access=mmap.ACCESS_COPY))
            buffers = [whole[span] for span in self._spans]
        if not self.shared:
            return pickle.loads(self.data, buffers=buffers)
        return _Unpickler(
            list(map(replace, self.shared)), io.BytesIO(self.data), buffers=buffers
        ).load()

    def share(self, thing: Any) -> int | None:
        """The number under which `thing` is shared; None if it is to be copied."""
        if type(thing) in _IMMUTABLE:
            return None
        if isinstance(thing, GENERATORS):
            shared = self._share_generators or any(thing is g for g in global_generators())
        elif is_code(thing):
            owner = getattr(thing, "__self__", None)  # a method belongs to its object's copy
            shared = owner is None or is_code(owner)
        else:
            shared = isinstance(thing, io.IOBase | logging.Logger) or hasattr(thing, "py_func")
        if not shared:
            return None
        if id(thing) not in self._numbers:
            self._numbers[id(thing)] = len(self.shared)
            self.shared.append(thing)
        return self._numbers[id(thing)]

    def _map(self, buffer: pickle.PickleBuffer) -> bool:
        """Returns whether the buffer is to stay inside the pickle."""
        data = buffer.raw()
        if data.nbytes < LARGE:
            return True
        if self._file is None:
            if hasattr(os, "memfd_create"):
                self._file = open(os.memfd_create("mrip"), "r+b")  # noqa: SIM115
            else:
                self._file = tempfile.TemporaryFile()  # noqa: SIM115
            weakref.finalize(self, self._file.close)
        start = self._file.tell()
        self._file.write(data)
        self._file.write(bytes(-data.nbytes % mmap.PAGESIZE))  # keeps the next one aligned
        self._file.flush()
        self._spans.append(slice(start, start + data.nbytes))
        return False


class _Pickler(pickle.Pickler):
    def __init__(self, frozen: Frozen, *arguments: Any, **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        self._frozen = frozen

    def persistent_id(self, thing: Any) -> int | None:
        return self._frozen.share(thing)

    def reducer_override(self, thing: Any) -> Any:
        """NumPy hands over its memory only for plain, contiguous arrays."""
        if type(thing) is np.memmap or (type(thing) is np.ndarray and not thing.flags.forc):
            return np.ascontiguousarray(thing).__reduce_ex__(5)
        return NotImplemented


class _Unpickler(pickle.Unpickler):
    def __init__(self, shared: list[Any], *arguments: Any, **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        self._shared = shared

    def persistent_load(self, number: int) -> Any:
        return self._shared[number]


def _is_immutable(value: Any) -> bool:
    if type(value) in (tuple, frozenset):
        return all(map(_is_immutable, value))
    return type(value) in _IMMUTABLE or isinstance(value, np.number | np.bool_)


def copier(value: Any, name: str) -> Callable[[Any], Any]:
    """Gives a run's own copy of a parameter, or the value itself if it cannot be copied."""
    if _is_immutable(value):
        return lambda rep: value
    if type(value) in (list, set, dict):
        items = value.values() if type(value) is dict else value
        if _IMMUTABLE.issuperset(map(type, items)):
            original = value.copy()
            return lambda rep: original.copy()
    try:
        frozen = Frozen(value, reseeding=True)
        frozen.thaw()
    except Exception:  # a lock or a connection, which can reach a model only inline
        return lambda rep: value
    return lambda rep: frozen.thaw(reseeder(rep, name))


def caller(function: Callable[..., Any], params: Mapping[str, Any]) -> Callable[[Any], Any]:
    """`function` as a function of `rep` alone. Each call gets its own copy of the parameters."""
    leading: tuple[Any, ...] = ()
    if isinstance(function, functools.partial):
        leading, params = function.args, {**function.keywords, **params}
        function = function.func
    if not leading and all(map(_is_immutable, params.values())):
        return functools.partial(function, **params) if params else function
    copy_leading = copier(leading, "")
    first_names = {id(value): name for name, value in sorted(params.items(), reverse=True)}
    copiers = {key: copier(params[name], name) for key, name in first_names.items()}

    def call(rep: Any) -> Any:
        copies = {key: copy(rep) for key, copy in copiers.items()}  # two names may share one object
        return function(*copy_leading(rep), rep, **{k: copies[id(v)] for k, v in params.items()})

    return call


def holds_a_generator(value: Any) -> bool:
    """Whether the copies of this parameter will have a generator with a stream of the run."""
    if _is_immutable(value):
        return False
    try:
        return any(map(is_reseeded, Frozen(value, reseeding=True).shared))
    except Exception:
        return False
