"""Copies of parameters and of a model's variables, so that no run sees what another did to them."""

import enum
import functools
import io
import logging
import math
import pickle
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from mrip.models.copies.reseeding import is_reseeded, reseeder
from mrip.models.copies.shared_arrays import Buffers
from mrip.models.survey import GENERATORS, is_code, is_of_library, is_users

_IMMUTABLE = frozenset({type(None), bool, int, float, complex, str, bytes, range})


class TooLargeToCopy(Exception):
    """A value takes more bytes than the limit for its copy."""


class _LimitedBytes(io.BytesIO):
    """A buffer that raises `TooLargeToCopy` at its limit."""

    def __init__(self, limit: float) -> None:
        super().__init__()
        self._limit = limit

    def write(self, data: Any) -> int:
        if self.tell() + memoryview(data).nbytes > self._limit:
            raise TooLargeToCopy
        return super().write(data)


class Frozen:
    """A value from which equal copies can be made. Code and generators are shared, not copied.

    Large arrays are mapped copy-on-write. A value that takes more than `limit` bytes is refused.
    """

    def __init__(self, value: Any, limit: float = math.inf) -> None:
        self.shared: list[Any] = []
        self._numbers: dict[int, int] = {}  # of those, by identity
        self._buffers = Buffers()
        file = _LimitedBytes(limit)
        callback = self._buffers.add if limit == math.inf else None
        _Pickler(self, file, 5, buffer_callback=callback).dump(value)
        self.data = file.getvalue()

    @property
    def size(self) -> int:
        return len(self.data) + self._buffers.size

    def thaw(self, replace: Callable[[Any], Any] = lambda thing: thing) -> Any:
        """A copy, with what `replace` gives for each thing that is shared."""
        buffers = self._buffers.mapped()
        if not self.shared:
            return pickle.loads(self.data, buffers=buffers)
        shared = [each() if type(each) is SortedSet else replace(each) for each in self.shared]
        return _Unpickler(shared, io.BytesIO(self.data), buffers=buffers).load()

    def number(self, thing: Any) -> int | None:
        """The number under which `thing` is set apart; None if it is to be pickled."""
        if type(thing) in _IMMUTABLE:
            return None
        if id(thing) not in self._numbers:
            if is_set_of_strings(thing):
                self.shared.append(SortedSet(thing))
            elif _is_shared(thing):
                self.shared.append(thing)
            else:
                return None
            self._numbers[id(thing)] = len(self.shared) - 1
        return self._numbers[id(thing)]


def _is_shared(thing: Any) -> bool:
    if type(thing) in (list, tuple, dict):
        return False
    if is_code(thing):
        owner = getattr(thing, "__self__", None)  # a method belongs to its object's copy
        return owner is None or is_code(owner)
    return isinstance(thing, (*GENERATORS, io.IOBase, logging.Logger)) or is_compiled(thing)


class SortedSet:
    """Makes a set anew. Its order then follows from the hash seed, and not from its history."""

    def __init__(self, original: set[Any] | frozenset[Any]) -> None:
        self._original, self.items = original, sorted(original, key=repr)
        self._frozen = frozenset(self.items) if type(original) is frozenset else None

    def __call__(self) -> Any:
        return self._frozen or set(self.items)


def is_set_of_strings(thing: Any) -> bool:
    """Or of other plain things, whose hashes come from strings."""
    if type(thing) not in (set, frozenset):
        return False
    plain = all(is_immutable(each) or isinstance(each, enum.Enum) for each in thing)
    return plain and any(isinstance(each, str | bytes | tuple | enum.Enum) for each in thing)


def is_compiled(thing: Any) -> bool:
    """By Numba."""
    return is_of_library(thing, "numba.core.", "numba.np.")


def forwarding(thing: Any) -> Any:
    """Reduces an object whose `__getattr__` looks into a field, which its copy has yet to get."""
    kind = type(thing)
    if not hasattr(kind, "__getattr__") or hasattr(kind, "__setstate__") or not is_users(kind):
        return None
    recipe = (*thing.__reduce_ex__(5), None, None, None)[:5]
    return (*recipe, _set_fields) if type(recipe[2]) is dict else None


def _set_fields(thing: Any, fields: dict[str, Any]) -> None:
    vars(thing).update(fields)


def contiguous(thing: Any) -> Any:
    """A pickler's reducer: NumPy hands over its memory only for plain, contiguous arrays."""
    is_strided = type(thing) is np.ndarray and not thing.flags.forc
    if type(thing) is np.memmap or is_strided:
        return np.ascontiguousarray(thing).__reduce_ex__(5)
    return NotImplemented


class _Pickler(pickle.Pickler):
    """Writes a number in place of each object that the copies share."""

    def __init__(self, frozen: Frozen, *arguments: Any, **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        self._frozen = frozen

    def persistent_id(self, thing: Any) -> int | None:
        return self._frozen.number(thing)

    def reducer_override(self, thing: Any) -> Any:
        return forwarding(thing) or contiguous(thing)


class _Unpickler(pickle.Unpickler):
    """Puts the shared objects back for their numbers."""

    def __init__(self, shared: list[Any], *arguments: Any, **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        self._shared = shared

    def persistent_load(self, number: int) -> Any:
        return self._shared[number]


def is_immutable(value: Any) -> bool:
    if type(value) in (tuple, frozenset):
        return all(map(is_immutable, value)) and not is_set_of_strings(value)
    return type(value) in _IMMUTABLE or isinstance(value, np.number | np.bool_)


def copier(value: Any, name: str) -> Callable[[Any], Any]:
    """Gives a run's own copy of a parameter, or the value itself if it cannot be copied."""
    if is_immutable(value):
        return lambda rep: value
    if type(value) in (list, set, dict) and not is_set_of_strings(value):
        items = value.values() if type(value) is dict else value
        if _IMMUTABLE.issuperset(map(type, items)):
            original = value.copy()
            return lambda rep: original.copy()
    try:
        frozen = Frozen(value)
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
    if not leading and all(map(is_immutable, params.values())):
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
    if is_immutable(value):
        return False
    try:
        return any(map(is_reseeded, Frozen(value).shared))
    except Exception:
        return False
