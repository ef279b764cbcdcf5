"""Copies of a model's variables. What belongs to a library, or to the process, is shared."""

import math
import mmap
import sys
import threading
import time
from collections.abc import Iterable
from typing import Any

import numpy as np

from mrip.models.caches import Function, holds_cache, reduce_cache
from mrip.models.copying import Frozen
from mrip.models.digest import digest
from mrip.models.survey import is_users

LOCKS = (type(threading.Lock()), type(threading.RLock()))
# Objects of these packages join a model to the world, and a copy would be cut off.
_CONNECTING = {"threading", "_thread", "queue", "multiprocessing", "concurrent", "logging"}
_CONNECTING |= {"unittest", "sqlite3", "ctypes", "socket", "mmap", "tempfile", "_contextvars"}
_CONTAINERS = (list, tuple, dict, set, frozenset)
DEAR_RESULT, MOST_RESULTS = 0.005, 256  # seconds; such a cached result is worth copying


class FrozenVariables(Frozen):
    def __init__(self, value: Any, limit: float = math.inf, kept: Iterable[Any] = ()) -> None:
        """`kept` are objects that are not to be copied."""
        self._results = _Results()
        self._kept = {id(each) for each in (*kept, self._results)}
        self._libraries = Libraries()
        super().__init__(value, limit)

    def shares(self, thing: Any) -> bool:
        if id(thing) in self._kept or type(thing) is object or is_mapped_file(thing):
            return True
        if type(thing) in _CONTAINERS or holds_cache(thing):
            return False
        package = type(thing).__module__.partition(".")[0]
        return package in _CONNECTING or super().shares(thing) or bool(self._libraries.home(thing))

    def reduce(self, thing: Any) -> Any:
        if holds_cache(thing):
            return reduce_cache(thing, self._results)
        return forwarding(thing) or super().reduce(thing)


class _Results:
    """What cached functions gave, as it was before any system could edit it.

    Each system has its own cache, and would otherwise load the same large table again.
    """

    def __init__(self) -> None:
        self._known: dict[Any, tuple[str, Frozen]] = {}

    def __call__(self, function: Function, arguments: Any, keywords: dict[str, Any]) -> Any:
        key = function, arguments, tuple(keywords.items())
        # The digest covers the variables that the function reads, which a system may have set.
        if key in self._known and self._known[key][0] == digest(function):
            return self._known[key][1].thaw()
        started = time.perf_counter()
        result = function(*arguments, **keywords)
        is_dear = time.perf_counter() - started > DEAR_RESULT
        if is_dear and len(self._known) < MOST_RESULTS and (frozen := frozen_or_none(result)):
            self._known[key] = digest(function), frozen
        return result


def frozen_or_none(value: Any, limit: float = math.inf, kept: Iterable[Any] = ()) -> Frozen | None:
    """None if it is too large, or cannot be copied."""
    if isinstance(value, np.ndarray) and value.nbytes > limit:
        return None
    try:
        frozen = FrozenVariables(value, limit, kept)
        frozen.thaw()
    except Exception:
        return None
    return frozen


class Libraries:
    """Finds objects such as `os.environ` and `scipy.stats.norm`, of which there is only one."""

    def __init__(self) -> None:
        self._homes: dict[type, dict[int, tuple[str, str]]] = {}

    def home(self, thing: Any) -> tuple[str, str] | None:
        """The module and the name under which its own library holds it."""
        kind = type(thing)
        if kind not in self._homes:
            self._homes[kind] = {} if is_users(kind) else _instances(kind)
        return self._homes[kind].get(id(thing))


def _instances(kind: type) -> dict[int, tuple[str, str]]:
    found: dict[int, tuple[str, str]] = {}
    words = kind.__module__.split(".")
    for length in range(len(words), 0, -1):
        name = ".".join(words[:length])
        if name != "builtins" and name in sys.modules:
            variables = list(vars(sys.modules[name]).items())
            found |= {id(value): (name, key) for key, value in variables if type(value) is kind}
    return found


def is_mapped_file(thing: Any) -> bool:
    return type(thing) is np.memmap and isinstance(thing.base, mmap.mmap) and thing.mode != "c"


def forwarding(thing: Any) -> Any:
    """Reduces an object whose `__getattr__` looks into a field, which its copy has yet to get."""
    kind = type(thing)
    if not hasattr(kind, "__getattr__") or hasattr(kind, "__setstate__") or not is_users(kind):
        return None
    recipe = (*thing.__reduce_ex__(5), None, None, None)[:5]
    return (*recipe, _set_fields) if type(recipe[2]) is dict else None


def _set_fields(thing: Any, fields: dict[str, Any]) -> None:
    vars(thing).update(fields)
