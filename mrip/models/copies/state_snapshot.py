"""A model's objects as they were at one moment, and the edits that have been made to them since.

They are put back in place. So two names for one object, a view of an array, and whatever a
library holds of them stay as they are, and a model that edits nothing is not touched.
"""

import contextlib
import itertools
import math
import operator
import types
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mrip.models import caches
from mrip.models.copies.copying import Frozen, is_set_of_strings
from mrip.models.copies.parts import (
    ATOMS,
    SEQUENCES,
    Libraries,
    dict_of,
    is_open,
    is_shared,
    refill,
    same_bytes,
    slots_of,
)
from mrip.models.survey import GENERATORS, ModelSurvey, Variable, is_code, is_of_library

OBJECT_BYTES = 100  # what one container is taken to weigh, beside 8 for each item
_IN_BAND = 1 << 62  # a limit for `Frozen`, under which its bytes hold everything


@dataclass(frozen=True)
class ObjectKind:
    """How one kind of object is read and written."""

    read: Callable[[Any], Any]
    write: Callable[[Any, Any], None]
    holds: Callable[[Any, Any], bool]  # whether it still has what was read


@dataclass(frozen=True, slots=True)
class Content:
    """What one object held at one moment, which can be written back into it."""

    thing: Any
    form: ObjectKind
    value: Any
    label: str  # of the variable through which it was reached

    def now(self) -> "Content":
        return Content(self.thing, self.form, self.form.read(self.thing), self.label)

    def put(self) -> None:
        self.form.write(self.thing, self.value)


def _listed(read: Callable[[Any], list[Any]], write: Callable[[Any, Any], None]) -> ObjectKind:
    """For content that is a list of objects."""

    def holds(thing: Any, items: list[Any]) -> bool:
        now = read(thing)
        return len(now) == len(items) and all(map(operator.is_, now, items))

    return ObjectKind(read, write, holds)


def _flat(mapping: Any) -> list[Any]:
    return (
        [*mapping, *dict.values(mapping)]
        if isinstance(mapping, dict)
        else [*mapping, *mapping.values()]
    )


def _pairs(flat: list[Any]) -> Iterable[tuple[Any, Any]]:
    return zip(flat[: len(flat) // 2], flat[len(flat) // 2 :], strict=True)


def _names(owner: Any) -> list[Any]:
    """Of a class or a module. Python and `import` add some as they go, and those must stay."""
    items = list(vars(owner).items())
    return _flat(
        {
            k: v
            for k, v in items
            if k[:2] != "__" or isinstance(v, types.FunctionType)
            if not isinstance(v, types.ModuleType)
        }
    )


def _set_names(owner: Any, flat: list[Any]) -> None:
    wanted, now = dict(_pairs(flat)), dict(_pairs(_names(owner)))
    with contextlib.suppress(AttributeError, TypeError):  # its class forbids it
        for name in now.keys() - wanted.keys():
            delattr(owner, name)
        for name, value in wanted.items():
            if name not in now or now[name] is not value:
                setattr(owner, name, value)


def _set_slots(thing: Any, flat: list[Any]) -> None:
    for slot, value in _pairs(flat):
        slot.__set__(thing, value)


def _set_items(items: set[Any], wanted: frozenset[Any]) -> None:
    """Their order then follows from the hash seed, and not from the set's history."""
    refill(items, sorted(wanted, key=repr) if is_set_of_strings(wanted) else wanted)


def _set_array(array: np.ndarray, copy: np.ndarray) -> None:
    if array.shape == copy.shape and array.flags.writeable:
        array[...] = copy


def _state(thing: Any) -> Frozen:
    return Frozen(thing.__reduce_ex__(5)[2], _IN_BAND)


MAPPING = _listed(_flat, lambda mapping, flat: refill(mapping, _pairs(flat)))
LIST = _listed(list, refill)
NAMES = _listed(_names, _set_names)
SLOTS = _listed(lambda thing: _flat(slots_of(thing)), _set_slots)
VARIABLE = _listed(lambda variable: [variable.get()], lambda variable, own: variable.set(*own))
SET = ObjectKind(frozenset, _set_items, operator.eq)
NUMBERS = ObjectKind(lambda items: items[:], refill, operator.eq)
ARRAY = ObjectKind(
    np.copy, _set_array, lambda a, copy: a.shape == copy.shape and same_bytes(a, copy)
)
STATE = ObjectKind(
    _state,
    lambda thing, frozen: thing.__setstate__(frozen.thaw()),
    lambda thing, frozen: _state(thing).data == frozen.data,
)


class StateSnapshot:
    """The content of all that a model can reach. It finds later edits, and undoes them."""

    def __init__(self, survey: ModelSurvey, limit: float = math.inf) -> None:
        """A variable that holds more than `limit` bytes is not looked into."""
        self.generators: dict[str, Any] = {}  # by the label of a variable that holds one
        self.under_way: list[tuple[Variable, Any]] = []  # Python generators have no way back
        self._libraries = Libraries()
        self._seen: dict[int, Any] = {}
        self._contents = [_content(each, VARIABLE, each.label) for each in survey.variables]
        self._contents += [_content(each, VARIABLE, each.label) for each in survey.constants()]
        self._contents += [_content(each, NAMES, each.__name__) for each in survey.namespaces]
        for variable in survey.variables:
            self._contents += self._walk(variable, limit)
        for content in self._contents:
            if content.form is SET and is_set_of_strings(content.value):
                content.put()
        # Most are plain dicts and lists, which can be compared all at once.
        self._dicts = [
            c.thing for c in self._contents if c.form is MAPPING and type(c.thing) is dict
        ]
        self._lists = [c.thing for c in self._contents if c.form is LIST]
        plain = set(map(id, self._dicts + self._lists))
        self._others = [
            c for c in self._contents if id(c.thing) not in plain or c.form not in (MAPPING, LIST)
        ]
        self._lengths, self._items = self._plain_lengths(), list(self._plain_items())

    def changed(self) -> list[Content]:
        """The original content of each object that no longer has it."""
        untouched = self._plain_lengths() == self._lengths
        untouched = untouched and all(map(operator.is_, self._plain_items(), self._items))
        suspects = self._others if untouched else self._contents
        return [each for each in suspects if not each.form.holds(each.thing, each.value)]

    def restore(self) -> list[Content]:
        """Undo all edits. Gives them, to be `put` again."""
        changed = self.changed()
        edits = [each.now() for each in changed]
        for each in changed:
            each.put()
        return edits

    def _plain_lengths(self) -> list[int]:
        return list(map(len, itertools.chain(self._dicts, self._lists)))

    def _plain_items(self) -> Iterable[Any]:
        values = map(dict.values, self._dicts)
        return itertools.chain.from_iterable(itertools.chain(self._dicts, values, self._lists))

    def _walk(self, variable: Variable, limit: float) -> list[Content]:
        found: list[Content] = []
        seen: dict[int, Any] = {}
        waiting, size = [variable.get()], 0
        while waiting:
            thing = waiting.pop()
            if type(thing) in ATOMS or id(thing) in seen or id(thing) in self._seen:
                continue
            seen[id(thing)] = thing
            if isinstance(thing, types.GeneratorType):
                self.under_way.append((variable, thing))
                return []
            if isinstance(thing, GENERATORS):
                self.generators.setdefault(variable.label, thing)
            size += _size(thing)
            if size > limit:
                return []
            for part, form in self._forms(thing, waiting):
                with contextlib.suppress(Exception):  # a state that cannot be pickled
                    found.append(_content(part, form, variable.label))
                    if type(found[-1].value) is list:
                        waiting += found[-1].value
        self._seen |= seen
        return found

    def _forms(self, thing: Any, waiting: list[Any]) -> list[tuple[Any, ObjectKind]]:
        """Its parts that can be edited. Adds what it only leads to, to `waiting`."""
        if type(thing) is dict:
            return [(thing, MAPPING)]
        if type(thing) is list:
            return [(thing, LIST)]
        if caches.holds_cache(thing):
            waiting += caches.results_of(thing)
            return []
        if is_code(thing):
            waiting.append(getattr(thing, "__self__", None))  # a method of some data
            return []
        if is_shared(thing, self._libraries):
            return []
        if isinstance(thing, np.ndarray):
            waiting += thing.flat if thing.dtype.hasobject else ()
            return [(np.asarray(thing), ARRAY)] if thing.flags.writeable else []
        if not is_open(thing):
            kind: Any = type(thing)
            is_value = kind.__hash__ not in (None, object.__hash__)
            return [] if is_value else [(thing, STATE)]
        waiting.append(dict_of(thing))
        forms = [(thing, SLOTS)] if slots_of(thing) else []
        if isinstance(thing, tuple | frozenset | set):
            waiting += thing
        if isinstance(thing, dict | set):
            forms.append((thing, MAPPING if isinstance(thing, dict) else SET))
        elif isinstance(thing, SEQUENCES):
            forms.append((thing, LIST if isinstance(thing, SEQUENCES[:2]) else NUMBERS))
        return forms


def weight(edits: list[Content]) -> int:
    """Roughly, in bytes."""
    return sum(e.value.size if type(e.value) is Frozen else _size(e.value) for e in edits)


def _content(thing: Any, form: ObjectKind, label: str) -> Content:
    return Content(thing, form, form.read(thing), label)


def _size(thing: Any) -> int:
    if isinstance(thing, np.ndarray):
        return thing.nbytes
    if isinstance(thing, (dict, set, frozenset, tuple, *SEQUENCES)):
        return OBJECT_BYTES + 8 * len(thing)
    if is_of_library(thing, "pandas") and hasattr(thing, "memory_usage"):
        return 8 * thing.size
    return OBJECT_BYTES
