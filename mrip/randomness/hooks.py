"""Lets a recording see the generators that a model makes itself, and the global ones.

The `replacements` are put in only while a run is recorded, so other runs pay nothing. They are
taken out again during an import, and while Numba compiles. So nothing keeps one, and what is seen
does not depend on which modules a process had loaded before.
"""

import contextlib
import functools
import importlib
import sys
import threading
import types
import weakref
from collections.abc import Iterator, Sequence
from typing import Any

from mrip.randomness import replacements
from mrip.randomness.recording import Recording
from mrip.randomness.replacements import FUNCTIONS, Watch

Namespace = dict[str, Any]

_OWN_MODULES = ("mrip.randomness.", "numpy.random.mtrand", "numpy.random._")
_INHERITED = object()  # in place of an attribute that a class does not have itself
# Python calls this for each module that it does not have yet, however the import is spelt.
_IMPORTER = vars(importlib)["_bootstrap"]
_find_and_load = _IMPORTER._find_and_load


class _Imported:
    """The variables of all modules that hold one of the functions to be replaced."""

    def __init__(self) -> None:
        self._names = weakref.WeakKeyDictionary[types.ModuleType, list[str]]()
        self._modules = 0  # at the last look
        self._variables: list[tuple[Namespace, str]] = []

    def variables(self) -> list[tuple[Namespace, str]]:
        if len(sys.modules) != self._modules:
            self._modules, self._variables = len(sys.modules), []
            for name, module in list(sys.modules.items()):
                # Looking at a subclass's variables could make a lazy module load.
                if type(module) is types.ModuleType and not name.startswith(_OWN_MODULES):
                    self._add(module)
        return self._variables

    def _add(self, module: types.ModuleType) -> None:
        if module not in self._names:
            self._names[module] = _names_in(vars(module))
        self._variables += [(vars(module), name) for name in self._names[module]]


def _names_in(namespace: Namespace) -> list[str]:
    if FUNCTIONS.keys().isdisjoint(map(id, list(namespace.values()))):
        return []
    return [name for name, value in list(namespace.items()) if id(value) in FUNCTIONS]


_imported = _Imported()


class Hooks:
    """Surrounds the model's call, in a run that is recorded."""

    current: "Hooks | None" = None

    def __init__(self, recording: Recording, namespaces: Sequence[Namespace]) -> None:
        """`namespaces` are those of the model's functions, which need not be a module's."""
        self._watch, self._namespaces = Watch(recording), namespaces
        self._variables: list[tuple[Namespace, str, Any]] = []  # each with its own value
        self._attributes: list[tuple[Any, str, Any]] = []
        self._outer = contextlib.ExitStack()

    def __enter__(self) -> None:
        self._outer.enter_context(unhooked())  # a model may call mrip
        self.put_in()

    def __exit__(self, *error: object) -> None:
        with self._outer:
            self.take_out()

    @property
    def is_of_this_thread(self) -> bool:
        return self._watch.thread == threading.get_ident()

    def put_in(self) -> None:
        _listen_to_numba()
        own = [(each, name) for each in self._namespaces for name in _names_in(each)]
        for namespace, name in [*_imported.variables(), *own]:
            original = namespace.get(name)
            if id(original) in FUNCTIONS:
                self._variables.append((namespace, name, original))
                namespace[name] = FUNCTIONS[id(original)]
        attributes = [*replacements.methods(), (_IMPORTER, "_find_and_load", _import_unhooked)]
        for owner, name, replacement in attributes:
            self._attributes.append((owner, name, vars(owner).get(name, _INHERITED)))
            setattr(owner, name, replacement)
        Hooks.current, Watch.current = self, self._watch

    def take_out(self) -> None:
        Hooks.current = Watch.current = None
        while self._variables:
            namespace, name, original = self._variables.pop()
            if namespace.get(name) is FUNCTIONS[id(original)]:
                namespace[name] = original
        while self._attributes:
            owner, name, original = self._attributes.pop()
            setattr(owner, name, original)
            if original is _INHERITED:
                delattr(owner, name)


@contextlib.contextmanager
def unhooked() -> Iterator[None]:
    """Take any hooks of this thread out for a while."""
    hooks = Hooks.current
    if hooks is None or not hooks.is_of_this_thread:
        yield
        return
    hooks.take_out()
    try:
        yield
    finally:
        hooks.put_in()


def _import_unhooked(*arguments: Any, **keywords: Any) -> Any:
    with unhooked():
        return _find_and_load(*arguments, **keywords)


def _listen_to_numba() -> None:
    """It compiles a function at its first call, and knows only the originals."""
    if events := sys.modules.get("numba.core.event"):
        _register_with(events)


@functools.cache
def _register_with(events: Any) -> None:
    class Compiling(events.Listener):  # type: ignore[misc]
        """Numba tells of its lock once for each function that it is in the midst of."""

        def __init__(self) -> None:
            self._pauses: dict[int, list[contextlib.ExitStack]] = {}  # by thread

        def on_start(self, event: object) -> None:
            pause = contextlib.ExitStack()
            pause.enter_context(unhooked())
            self._pauses.setdefault(threading.get_ident(), []).append(pause)

        def on_end(self, event: object) -> None:
            if pauses := self._pauses.get(threading.get_ident()):
                pauses.pop().close()

    events.register("numba:compiler_lock", Compiling())
