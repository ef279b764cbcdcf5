"""A digest of any object's content, which is the same in every process and on every host."""

import functools
import hashlib
import inspect
import io
import logging
import pickle
import types
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from mrip.models.handles import handle_content
from mrip.models.survey import GENERATORS, ModelSurvey, is_code, is_users

_ATOMS = frozenset({type(None), bool, int, float, complex, str, bytes})
# These count by their type alone: their state changes with use, and is not the model's content.
_STATEFUL = (*GENERATORS, io.IOBase, logging.Logger)


def digest(value: Any) -> str:
    """A hash of a value's content, which is the same in every process."""
    hasher = _Hasher()
    try:
        hasher.add(value)
    except _Cycle:
        return _unordered(value)
    except RecursionError:  # a long chain of objects
        import cloudpickle

        hasher.text(hashlib.sha256(cloudpickle.dumps(value)).hexdigest())
    return hasher.hexdigest()


class _Cycle(Exception):
    """An item of a set leads back to that set, so its items have no digests to be sorted by."""


def _unordered(value: Any) -> str:
    """From each object's own plain fields. It does not see which object refers to which."""
    labels, seen, waiting = [], {id(value)}, [value]
    while waiting:
        thing = waiting.pop()
        if isinstance(thing, np.ndarray) or is_code(thing):
            labels.append(digest(thing) if isinstance(thing, np.ndarray) else "code")
            continue
        if (content := handle_content(thing)) is not None:
            labels.append(digest(content))
            continue
        if isinstance(thing, set | frozenset):
            fields = [("", each) for each in thing]
        elif isinstance(thing, list | tuple):
            fields = [(str(place), each) for place, each in enumerate(thing)]
        else:
            pairs = thing if isinstance(thing, dict) else getattr(thing, "__dict__", {})
            fields = [(repr(key) if type(key) in _ATOMS else "", x) for key, x in pairs.items()]
            fields += [("", key) for key in pairs if type(key) not in _ATOMS]
        plain = sorted(f"{name} {x!r}" for name, x in fields if type(x) in _ATOMS)
        labels.append(f"{type(thing).__name__} {len(fields)} {plain}")
        for _, each in fields:
            if type(each) not in _ATOMS and id(each) not in seen:
                seen.add(id(each))
                waiting.append(each)
    return digest(sorted(labels))


def code_digest(function: types.FunctionType) -> str:
    """By its source, which outlasts a Python version; but lambdas may share a line of that."""
    if function.__name__ != "<lambda>":
        try:
            return digest(inspect.getsource(function.__code__))
        except (OSError, TypeError):  # typed at a prompt
            pass
    return digest(function.__code__)


class _Hasher:
    """Walks over one object, and adds its content to a hash."""

    def __init__(self, open_sets: frozenset[int] = frozenset()) -> None:
        self._open_sets = open_sets  # those whose items this one is within
        self._hash = hashlib.sha256()
        self._seen: dict[int, tuple[int, Any]] = {}  # holding each object keeps its id its own

    def hexdigest(self) -> str:
        return self._hash.hexdigest()[:32]

    def text(self, text: str) -> None:
        self._hash.update(text.encode(errors="backslashreplace") + b"\0")

    def add(self, value: Any) -> None:
        if type(value) in _ATOMS:
            return self.text(repr(value))
        if isinstance(value, np.generic):
            return self.text(repr(value.item()))
        if id(value) in self._seen:
            return self.text(f"again {self._seen[id(value)][0]}")
        if not isinstance(value, tuple):  # equal tuples are one object or two by chance
            self._seen[id(value)] = len(self._seen), value
        if type(value) in (list, tuple):  # JSON, in which a saved file keeps them, has only lists
            self._add_all(value)
        elif type(value) is dict:
            self._add_mapping(value)
        elif isinstance(value, set | frozenset):
            self._add_set(value)
        elif isinstance(value, np.ndarray) and type(value) is not np.ma.MaskedArray:
            self._add_array(value)
        elif is_code(value) or isinstance(value, types.CodeType | functools.partial):
            self._add_code(value)
        else:
            self._add_object(value)

    def _add_all(self, items: Iterable[Any]) -> None:
        items = list(items)
        if _ATOMS.issuperset(map(type, items)):
            return self.text(repr(items))
        self.text(f"list of {len(items)}")
        for item in items:
            self.add(item)

    def _add_set(self, items: set[Any] | frozenset[Any]) -> None:
        if id(items) in self._open_sets:
            raise _Cycle
        within = self._open_sets | {id(items)}
        hashers = [_Hasher(within) for _ in items]
        for hasher, item in zip(hashers, items, strict=True):
            hasher.add(item)
        self._add_all(sorted(hasher.hexdigest() for hasher in hashers))

    def _add_mapping(self, mapping: Mapping[Any, Any]) -> None:
        self.text("dict")
        self._add_all(mapping.keys())
        self._add_all(mapping.values())

    def _add_array(self, array: np.ndarray) -> None:
        self.text(f"array {array.dtype} {array.shape}")
        if array.dtype.hasobject:
            self._add_all(array.ravel().tolist())
        else:
            self._hash.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)

    def _add_code(self, code: Any) -> None:
        if isinstance(code, types.CodeType):
            self._add_all([code.co_code, code.co_names, code.co_consts])
        elif isinstance(code, functools.partial):
            self._add_all([code.func, code.args, code.keywords])
        elif isinstance(code, types.FunctionType | type) and is_users(code):
            survey = ModelSurvey(code)
            self._add_all([code.__name__, *map(code_digest, survey.functions)])
            self._add_all(variable.get() for variable in survey.variables)
        else:
            self.text(getattr(code, "__qualname__", getattr(code, "__name__", "")))
            self._add_all(getattr(code, name, None) for name in ("__func__", "__wrapped__"))
            owner = getattr(code, "__self__", None)
            self.add(None if inspect.ismodule(owner) else owner)

    def _add_object(self, value: Any) -> None:
        self.add(type(value))
        if isinstance(value, _STATEFUL):
            return
        if (content := handle_content(value)) is not None:
            return self._add_all(content)
        if _is_compiled_by_numba(value):
            return self.add(value.py_func)
        try:
            recipe = value.__reduce_ex__(4)
        except (TypeError, ValueError, NotImplementedError, RuntimeError, pickle.PicklingError):
            return self.add(getattr(value, "__dict__", None))
        if isinstance(recipe, str):
            return self.text(recipe)
        _, arguments, state, items, pairs = (*recipe, None, None, None)[:5]
        self._add_all([arguments, state, list(items or ()), list(pairs or ())])


def _is_compiled_by_numba(value: Any) -> bool:
    try:
        return hasattr(value, "py_func")
    except OSError:  # `ctypes.cdll` tries to load a library of any name that it is asked for
        return False
