"""Makes the objects that a worker has imported equal to those that the caller sent, in place.

A view, a library or an object that could not be sent may refer to an imported object, and would
not see one that took its place. So each sent object is first paired with the imported one at the
same place, if that is of its kind. Then each imported one takes the content of its partner.
"""

import functools
import types
from collections import deque
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from mrip.errors import ModelError
from mrip.models.caches import holds_cache
from mrip.models.copies.copying import Frozen, is_compiled
from mrip.models.copies.parts import (
    ATOMS,
    Libraries,
    content_of,
    dict_of,
    is_open,
    is_shared,
    refill,
    same_bytes,
    slots_of,
)
from mrip.models.survey import GENERATORS, is_code

_FUNCTION_FIELDS = ("__code__", "__defaults__", "__kwdefaults__")


class ArrayView(NamedTuple):
    """An array that looks into another."""

    base: np.ndarray
    shape: tuple[int, ...]
    dtype: Any
    offset: int
    strides: tuple[int, ...]

    def array(self) -> np.ndarray:
        memory = self.base.reshape(-1, order="A")
        return np.ndarray(self.shape, self.dtype, memory, self.offset, self.strides)


class Reconciler:
    """Call `pair` with the model's variables, and then `write`; `resolved` gives what to assign.

    If the file has `RATES = [1, 2]` and the caller has since appended 3, the worker's *own* list is
    paired with the *sent* one and gets the 3. Whatever refers to that list then sees it too.
    """

    def __init__(self, views: dict[int, ArrayView]) -> None:
        """`views` are the sent ones, by identity. They follow their base, and have no partner."""
        self._views = views
        self._own: dict[int, Any] = {}  # by the identity of its sent partner
        self._sent: list[Any] = []  # those that have one, and whose content it is to take
        self._kept: list[Any] = []  # so that no identity is used again
        self._taken: set[int] = set()  # the identities of own objects that have a partner
        self._libraries = Libraries()

    def pair(self, pairs: Iterable[tuple[Any, Any]]) -> None:
        """Of an imported and a sent object. The nearest to a variable are paired first."""
        waiting = deque(pairs)
        while waiting:
            own, sent = waiting.popleft()
            if own is sent or type(own) is not type(sent) or id(sent) in self._own:
                continue
            if type(sent) in ATOMS:
                are_nan = own != own and sent != sent
                if type(sent) is object or are_nan:  # code tells these by `is`
                    self._join(own, sent, filled=False)
            elif type(sent) is frozenset or isinstance(sent, tuple):
                waiting += zip(own, sent, strict=False) if isinstance(sent, tuple) else ()
            elif id(sent) in self._views:
                waiting.append((own.base, self._views[id(sent)].base))
            elif id(own) not in self._taken:
                waiting += self._pair(own, sent)

    def write(self, everything: Iterable[Any]) -> None:
        """`everything` is what was sent. Those without a partner may refer to some with one."""
        for sent in self._sent:
            self._fill(self._own[id(sent)], sent)
        for sent in everything:
            if type(sent) not in ATOMS and id(sent) not in self._own:
                self._fill(sent, sent)
        for sent in self._sent:
            if type(sent) is np.ndarray and not same_bytes(self._own[id(sent)], sent):
                raise ModelError(
                    "an array that is a view of another, as the model's file makes it, has been "
                    "replaced. Assign into it, as in x[:] = …, or change the file."
                )

    def resolved(self, sent: Any) -> Any:
        """The object that is to stand for it."""
        if id(sent) in self._own:
            return self._own[id(sent)]
        if (view := self._views.get(id(sent))) and id(view.base) in self._own:
            base = self._own[id(view.base)]
            if base.strides == view.base.strides:
                self._join(view._replace(base=base).array(), sent, filled=False)
                return self._own[id(sent)]
        if isinstance(sent, tuple) or type(sent) is frozenset:
            items = list(map(self.resolved, sent))
            if _identical(items, sent):
                return sent
            kind: Any = type(sent)
            own = frozenset(items) if kind is frozenset else tuple.__new__(kind, items)
            self._join(own, sent, filled=False)
            return own
        if isinstance(sent, types.MethodType | types.BuiltinMethodType):
            owner = self.resolved(sent.__self__)
            if owner is not sent.__self__:
                is_python = isinstance(sent, types.MethodType)
                return sent.__func__.__get__(owner) if is_python else getattr(owner, sent.__name__)  # type: ignore[union-attr]
        return sent

    def _join(self, own: Any, sent: Any, filled: bool = True) -> None:
        """Make them partners. Unless it is to be `filled`, the own one stays as it is."""
        self._own[id(sent)] = own
        self._taken.add(id(own))
        (self._sent if filled else self._kept).append(sent)

    def _pair(self, own: Any, sent: Any) -> list[tuple[Any, Any]]:
        """Join them if one can stand for the other. Gives the pairs of their parts."""
        if isinstance(sent, types.FunctionType):
            return self._pair_functions(own, sent)
        is_same_compiled_code = is_compiled(sent) and _same_code(own, sent)
        if isinstance(sent, GENERATORS) or is_same_compiled_code:
            # Each worker keeps its generator, which may well be meant to differ from the others.
            self._join(own, sent, filled=False)
        elif type(sent) is np.ndarray:
            alike = own.shape == sent.shape and own.dtype == sent.dtype and not own.dtype.hasobject
            if alike and (own.flags.writeable or same_bytes(own, sent)):
                self._join(own, sent)
        elif isinstance(sent, classmethod | staticmethod | property) or holds_cache(sent):
            names = ("__func__", "__wrapped__", "fget", "fset")
            return [(getattr(own, name, None), getattr(sent, name, None)) for name in names]
        elif is_code(sent) or is_shared(sent, self._libraries):
            pass
        elif isinstance(sent, types.CellType):
            self._join(own, sent)
            return list(zip(content_of(own), content_of(sent), strict=False))
        elif _is_writable(sent):
            self._join(own, sent)
            return _parts(own, sent)
        elif _same_pickle(own, sent):
            self._join(own, sent, filled=False)
        return []

    def _pair_functions(self, own: Any, sent: Any) -> list[tuple[Any, Any]]:
        alike = own.__qualname__ == sent.__qualname__ and own.__globals__ is sent.__globals__
        if not (alike and own.__code__.co_freevars == sent.__code__.co_freevars):
            return []
        cells = list(zip(own.__closure__ or (), sent.__closure__ or (), strict=True))
        if any(self._own.get(id(theirs), ours) is not ours for ours, theirs in cells):
            return []
        self._join(own, sent)
        fields = [(getattr(own, name), getattr(sent, name)) for name in _FUNCTION_FIELDS[1:]]
        return [*cells, *fields, (vars(own), vars(sent))]

    def _fill(self, own: Any, sent: Any) -> None:
        """Give `own` the content of `sent`. Nothing is written that is as it should be."""
        resolved = self.resolved
        if type(sent) is np.ndarray:
            if own is not sent and not same_bytes(own, sent):
                own[...] = sent
        elif isinstance(sent, types.FunctionType):
            for name in _FUNCTION_FIELDS:
                if getattr(own, name) is not (value := resolved(getattr(sent, name))):
                    setattr(own, name, value)
            self._fill(vars(own), vars(sent))
        elif isinstance(sent, types.CellType):
            for content in content_of(sent):
                own.cell_contents = resolved(content)
        elif type(sent) is functools.partial:
            parts = resolved(sent.func), resolved(sent.args), sent.keywords, vars(sent) or None
            own.__setstate__(parts)
        elif not is_code(sent) and (own is not sent or not is_shared(sent, self._libraries)):
            self._fill_parts(own, sent)

    def _fill_parts(self, own: Any, sent: Any) -> None:
        resolved = self.resolved
        if isinstance(sent, dict):
            keys, values = (list(map(resolved, each)) for each in (sent, dict.values(sent)))
            if not (_identical(keys, own) and _identical(values, dict.values(own))):
                refill(own, zip(keys, values, strict=True))
        elif isinstance(sent, set):
            if (items := set(map(resolved, sent))) != own:
                refill(own, items)
        elif isinstance(sent, list | deque) and not _identical([*map(resolved, sent)], own):
            refill(own, [*map(resolved, sent)])
        if (fields := dict_of(sent)) is not None:
            self._fill_parts(dict_of(own), fields)
        for slot, value in slots_of(sent).items():
            if slots_of(own).get(slot) is not resolved(value):
                slot.__set__(own, resolved(value))


def _is_writable(thing: Any) -> bool:
    if isinstance(thing, dict | list | set | deque):
        return is_open(thing)
    if isinstance(thing, str | int | float | bytes):
        return False
    # One that pickles in its own way, and has no `__setstate__`, is some value of a library's.
    kind: Any = type(thing)
    plain = kind.__reduce_ex__ is object.__reduce_ex__ and kind.__reduce__ is object.__reduce__
    is_record = plain or kind is types.SimpleNamespace
    has_fields = dict_of(thing) is not None or bool(slots_of(thing))
    return has_fields and is_open(thing) and is_record


def _parts(own: Any, sent: Any) -> list[tuple[Any, Any]]:
    pairs: list[tuple[Any, Any]] = []
    if isinstance(sent, dict):
        for (own_key, own_value), (key, value) in zip(
            dict.items(own), dict.items(sent), strict=False
        ):
            if type(key) not in ATOMS and not dict.__contains__(own, key):  # known by its identity
                pairs += (own_key, key), (own_value, value)
        pairs += [(dict.get(own, key), value) for key, value in dict.items(sent)]
    elif isinstance(sent, list | deque):
        pairs += zip(own, sent, strict=False)
    ours, theirs = dict_of(own) or {}, dict_of(sent) or {}
    pairs += [(ours.get(name), value) for name, value in theirs.items()]
    slots = slots_of(own)
    return pairs + [(slots.get(slot), value) for slot, value in slots_of(sent).items()]


def _identical(items: list[Any], others: Any) -> bool:
    return len(items) == len(others) and all(a is b for a, b in zip(items, others, strict=True))


def _same_code(own: Any, sent: Any) -> bool:
    """Of two functions that Numba has compiled."""
    codes = [getattr(getattr(each, "__wrapped__", None), "__code__", None) for each in (own, sent)]
    return codes[0] is not None and codes[0] == codes[1]


def _same_pickle(own: Any, sent: Any) -> bool:
    try:
        return Frozen(own, 1 << 24).data == Frozen(sent, 1 << 24).data
    except Exception:  # a large one is seldom held elsewhere, and the sent one takes no memory
        return False
