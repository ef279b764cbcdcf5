"""What a model is made of: the user's functions that it can reach, and the data that they name.

Libraries are not entered. The survey is static, so it misses what is reached only by `getattr`.
"""

import functools
import inspect
import random
import site
import sys
import sysconfig
import types
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

GENERATORS = (random.Random, np.random.RandomState, np.random.Generator, np.random.BitGenerator)
_SEEDING = {"seed", "default_rng", "Random", "RandomState", "Generator", "SeedSequence"}
_MOST_ITEMS = 100  # of a container, in which to look for further code


def global_generators() -> tuple[Any, Any]:
    """The objects behind the functions of `random` and `numpy.random`."""
    return random.seed.__self__, np.random.get_state.__self__  # type: ignore[attr-defined]


@functools.cache
def _library_folders() -> tuple[Path, ...]:
    places = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    places += [*site.getsitepackages(), site.getusersitepackages(), str(Path(__file__).parents[1])]
    return tuple(Path(place).resolve() for place in places)


@functools.cache
def is_users_file(filename: str) -> bool:
    if filename.startswith("<frozen"):
        return False
    parents = Path(filename).resolve().parents
    return not any(folder in parents for folder in _library_folders())


def is_users(thing: Any) -> bool:
    """Whether a module, class or function was written by the user, and not installed."""
    if isinstance(thing, types.FunctionType):
        # Code that a library generates, as for a dataclass, has no file.
        if thing.__code__.co_filename != "<string>":
            return is_users_file(thing.__code__.co_filename)
        return thing.__globals__.get("__name__") == "__main__"
    module = thing if inspect.ismodule(thing) else sys.modules.get(thing.__module__)
    if module is None or module.__name__ == "__main__":
        return True
    filename = getattr(module, "__file__", None)
    return bool(filename) and is_users_file(str(filename))


def is_code(value: Any) -> bool:
    return inspect.isroutine(value) or isinstance(value, type | types.ModuleType | property)


@dataclass(frozen=True)
class Variable:
    """A place where the model keeps data between runs."""

    label: str  # as the user would name it
    owner: Any  # a module's dict, or an object
    name: str

    def get(self) -> Any:
        if isinstance(self.owner, dict):
            return self.owner.get(self.name)
        return getattr(self.owner, self.name, None)

    def set(self, value: Any) -> None:
        if isinstance(self.owner, dict):
            self.owner[self.name] = value
        elif isinstance(self.owner, type):
            setattr(self.owner, self.name, value)
        else:
            object.__setattr__(self.owner, self.name, value)


class Survey:
    def __init__(self, model: Any) -> None:
        self.functions: list[types.FunctionType] = []
        self.modules: list[types.ModuleType] = []
        self.variables: list[Variable] = []
        self.names: set[str] = set()  # all that the functions mention
        self._holds_generator = False
        self._seen: dict[int, Any] = {}
        self._placed: set[tuple[int, str]] = set()
        self._visit(model)
        self._visit_instance(getattr(model, "__self__", model))

    @property
    def seeds_itself(self) -> bool:
        """Whether it may draw from a generator that mrip did not seed."""
        return self._holds_generator or any(
            name in _SEEDING or "seed" in name.lower() for name in self.names
        )

    def _visit(self, thing: Any) -> None:
        if isinstance(thing, str | int | float | None) or id(thing) in self._seen:
            return
        self._seen[id(thing)] = thing
        if isinstance(thing, GENERATORS):
            self._holds_generator |= not any(thing is each for each in global_generators())
        elif isinstance(thing, types.FunctionType):
            self._visit_function(thing)
        elif isinstance(thing, type):
            self._visit_class(thing)
        elif not inspect.ismodule(thing):
            for part in _parts(thing):
                self._visit(part)

    def _visit_function(self, function: types.FunctionType) -> None:
        code = function.__code__
        if not is_users(function):
            self._visit(getattr(function, "__wrapped__", None))
            return
        self.functions.append(function)
        names = sorted(set(_names_in(code)))
        self.names.update(names)
        for name in names:
            if name in function.__globals__ and not name.startswith("__"):
                self._add(Variable(name, function.__globals__, name), names)
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            if cell != types.CellType():  # not empty
                self._add(Variable(name, cell, "cell_contents"), names)
        for name in ("__defaults__", "__kwdefaults__"):
            if getattr(function, name):
                self._add(Variable(f"a default of {function.__name__}", function, name), names)
        for name in vars(function):
            self._add(Variable(f"{function.__name__}.{name}", function, name), names)

    def _visit_class(self, kind: type) -> None:
        for base in filter(is_users, kind.__mro__):
            for name, value in list(vars(base).items()):
                if is_code(value) or isinstance(value, classmethod | staticmethod):
                    self._visit(value)
                elif not name.startswith(("__", "_abc_")) and not hasattr(value, "__get__"):
                    self._add(Variable(f"{base.__name__}.{name}", base, name), [])

    def _visit_instance(self, instance: Any) -> None:
        """A model that is an object, or a method of one, keeps data in that object."""
        if not is_code(instance) and is_users(type(instance)):
            for name in list(getattr(instance, "__dict__", ())):
                self._add(Variable(f"self.{name}", instance, name), [])

    def _add(self, variable: Variable, names: list[str]) -> None:
        """`names` are those that the code around it mentions, and so may look up in a module."""
        value = variable.get()
        if inspect.ismodule(value):
            if is_users(value):
                self._visit_module(value, names)
            return
        place = id(variable.owner), variable.name
        if place not in self._placed:
            self._placed.add(place)
            self.variables.append(variable)
            self._visit(value)

    def _visit_module(self, module: types.ModuleType, names: list[str]) -> None:
        if module not in self.modules:
            self.modules.append(module)
        for name in names:
            if name in vars(module) and not name.startswith("__"):
                others = [other for other in names if other != name]
                self._add(Variable(f"{module.__name__}.{name}", vars(module), name), others)


def _parts(thing: Any) -> list[Any]:
    """What an object holds that may be code."""
    if isinstance(thing, functools.partial):
        return [thing.func, thing.args, thing.keywords]
    if isinstance(thing, property):
        return [thing.fget, thing.fset]
    if isinstance(thing, dict):
        return [each for each, _ in zip(thing.values(), range(_MOST_ITEMS), strict=False)]
    if isinstance(thing, list | tuple):
        return list(thing[:_MOST_ITEMS])
    if inspect.isroutine(thing) or isinstance(thing, classmethod | staticmethod):
        return [getattr(thing, name, None) for name in ("__func__", "__self__", "__wrapped__")]
    own = getattr(thing, "__dict__", {})
    if is_users(type(thing)):
        return [type(thing), own]
    return [own.get("py_func"), own.get("__wrapped__")]  # Numba's, and other decorators'


def _names_in(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names_in(constant)
        elif isinstance(constant, tuple):  # the keywords of a call
            yield from (each for each in constant if isinstance(each, str) and "seed" in each)
