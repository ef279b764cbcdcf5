"""What an object of a model is made of, as far as that can be read and written in place."""

import array
import collections
import contextlib
import enum
import io
import logging
import mmap
import sys
import types
from typing import Any

import numpy as np

from mrip.models.copies.copying import is_compiled
from mrip.models.survey import GENERATORS, is_code, is_users

ATOMS = frozenset({type(None), bool, int, float, complex, str, bytes, range, object})
SEQUENCES = (list, collections.deque, bytearray, array.array)
# Objects of these packages join a model to the world. They are neither copied nor put back.
_CONNECTING = {"threading", "_thread", "queue", "multiprocessing", "concurrent", "logging"}
_CONNECTING |= {"unittest", "sqlite3", "ctypes", "socket", "mmap", "tempfile", "_contextvars"}


def is_shared(thing: Any, libraries: "Libraries") -> bool:
    """Whether it belongs to the process or to a library, and not to the model."""
    if isinstance(thing, (*GENERATORS, io.IOBase, logging.Logger)) or is_mapped_file(thing):
        return True
    package = type(thing).__module__.partition(".")[0]
    return package in _CONNECTING or is_compiled(thing) or bool(libraries.home(thing))


def is_mapped_file(thing: Any) -> bool:
    return type(thing) is np.memmap and isinstance(thing.base, mmap.mmap) and thing.mode != "c"


def is_open(thing: Any) -> bool:
    """Whether its fields are all its state. A frame keeps its data where only it can reach."""
    kind = type(thing)
    if is_code(thing) or isinstance(thing, np.ndarray):
        return False
    if isinstance(thing, enum.Enum):
        return True
    foreign = [base for base in kind.__mro__[:-1] if not is_users(base)]
    return not any("__setstate__" in vars(base) for base in foreign)


def dict_of(thing: Any) -> dict[str, Any] | None:
    """Asked so that no `__getattr__` answers."""
    with contextlib.suppress(AttributeError):
        if type(found := object.__getattribute__(thing, "__dict__")) is dict:
            return found
    return None


def slots_of(thing: Any) -> dict[Any, Any]:
    """The values of its filled slots, by their descriptors."""
    values = {}
    for base in type(thing).__mro__:
        for each in vars(base).values() if "__slots__" in vars(base) else ():
            if isinstance(each, types.MemberDescriptorType):
                with contextlib.suppress(AttributeError):
                    values[each] = each.__get__(thing)
    return values


def content_of(cell: types.CellType) -> list[Any]:
    try:
        return [cell.cell_contents]
    except ValueError:
        return []


def refill(container: Any, items: Any) -> None:
    """Give a mapping these pairs, or a set or a sequence these items, past any subclass."""
    if isinstance(container, dict):
        base = collections.OrderedDict if isinstance(container, collections.OrderedDict) else dict
        base.clear(container)
        for key, value in items:
            base.__setitem__(container, key, value)
    elif isinstance(container, set):
        set.clear(container)
        set.update(container, items)
    elif isinstance(container, list):
        list.__setitem__(container, slice(None), items)
    elif isinstance(container, collections.deque):
        container.clear()
        container.extend(items)
    else:
        del container[:]
        container.extend(items)


def same_bytes(one: np.ndarray, other: np.ndarray) -> bool:
    """For arrays of one shape and type. NaN equals itself here."""
    if one.dtype.hasobject:
        return all(a is b for a, b in zip(one.flat, other.flat, strict=True))
    if one.dtype.itemsize not in (1, 2, 4, 8):
        return one.tobytes() == other.tobytes()
    whole = f"u{one.dtype.itemsize}"
    return np.array_equal(one.view(whole), other.view(whole))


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
