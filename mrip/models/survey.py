"""What a model is made of: the user's functions that it can reach, and the data that they name.

Libraries are not entered. The survey is static, so it misses what is reached only by `getattr`.
"""

import contextlib
import contextvars
import dis
import functools
import inspect
import itertools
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

from mrip.models.caches import holds_cache

GENERATORS = (random.Random, np.random.RandomState, np.random.Generator, np.random.BitGenerator)
_SEEDING = {"seed", "default_rng", "Random", "RandomState", "Generator", "SeedSequence"}
_MOST_ITEMS = 100  # of a container, in which to look for further code
_script = contextvars.ContextVar("script", default="__main__")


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


def is_of_library(thing: Any, *prefixes: str) -> bool:
    """By the module of its type. That of a function which Cython has made may be no text."""
    return str(type(thing).__module__).startswith(prefixes)


def module_of(thing: Any) -> str:
    """The name of the module that it is, or that defines it or its class."""
    if type(thing) is types.ModuleType:
        return thing.__name__
    is_definition = issubclass(type(thing), type | types.FunctionType)
    return str((thing if is_definition else type(thing)).__module__)


def is_users(thing: Any) -> bool:
    """Whether a module, class or function was written by the user, and not installed."""
    if isinstance(thing, types.FunctionType):
        # Code that a library generates, as for a dataclass, has no file.
        if thing.__code__.co_filename != "<string>":
            return is_users_file(thing.__code__.co_filename)
        return thing.__globals__.get("__name__") == _script.get()
    module = thing if inspect.ismodule(thing) else sys.modules.get(thing.__module__)
    if module is None or module.__name__ == "__main__":
        return True
    filename = getattr(module, "__file__", None)
    return bool(filename) and is_users_file(str(filename))


@contextlib.contextmanager
def taken_for_script(module: str) -> Iterator[None]:
    """Survey and digest as if this module were the script, whose generated code counts too."""
    token = _script.set(module)
    try:
        yield
    finally:
        _script.reset(token)


def is_code(value: Any) -> bool:
    return inspect.isroutine(value) or isinstance(value, type | types.ModuleType | property)


def home_of(model: Any) -> str:
    """The package that defines a model. It is the user's own, even if it is installed."""
    while isinstance(model, functools.partial):
        model = model.func
    package = str(getattr(model, "__module__", "")).partition(".")[0]
    if package == "mrip" or package in sys.stdlib_module_names:
        return ""
    return package


def is_own_module(module: Any, home: str) -> bool:
    """Whether it is the user's, and a worker could import it as Python source."""
    if not inspect.ismodule(module) or is_script(module.__name__):
        return False
    if sys.modules.get(module.__name__) is not module:
        return False
    at_home = module.__name__.partition(".")[0] == home
    if filename := vars(module).get("__file__"):
        return filename.endswith(".py") and (at_home or is_users_file(filename))
    if folders := list(vars(module).get("__path__", ())):  # a package without __init__.py
        return at_home or is_users_file(str(Path(folders[0], "__init__.py")))
    return vars(module).get("__spec__") is None and "." not in module.__name__  # made in memory


def is_script(name: str) -> bool:
    return name in ("__main__", "__mp_main__")  # the second is its name in a spawned process


def imported_within(function: types.FunctionType) -> Iterator[types.ModuleType]:
    """The modules that a function's own import statements name, if they are loaded."""
    package = function.__globals__.get("__package__")
    for code in _codes(function.__code__):
        if _has_instruction(code, "IMPORT_NAME"):
            for name in code.co_names:
                for dotted in (name, f"{package}.{name}"):
                    if dotted in sys.modules:
                        yield sys.modules[dotted]


@dataclass(frozen=True)
class Variable:
    """A place where the model keeps data between runs."""

    label: str  # as the user would name it
    owner: Any  # a module's dict, or an object
    name: str

    def get(self) -> Any:
        if isinstance(self.owner, dict):
            return self.owner.get(self.name)
        if isinstance(self.owner, type):
            return vars(self.owner).get(self.name)
        return getattr(self.owner, self.name, None)

    def set(self, value: Any) -> None:
        if self.get() is value:
            return
        if isinstance(self.owner, dict):
            self.owner[self.name] = value
        elif isinstance(self.owner, type):
            setattr(self.owner, self.name, value)
        else:
            object.__setattr__(self.owner, self.name, value)


class ModelSurvey:
    """The functions, variables and libraries that a model can reach."""

    def __init__(self, model: Any, *, wide: bool = False) -> None:
        """A saved experiment's identity rests on the narrow survey, which must stay as it is.

        The `wide` one also enters the model's own package if that is installed, the modules that
        its functions import, and all variables of a module that they handle as an object.
        """
        self.functions: list[types.FunctionType] = []
        self.variables: list[Variable] = []
        self.namespaces: list[Any] = []  # the user's classes and modules; of a wide survey
        self._libraries: set[str] = set()  # installed modules that the user's code names
        self._wide, self._home = wide, home_of(model) if wide else ""
        self.names: set[str] = set()  # all that the functions mention
        self._seen: dict[int, Any] = {}
        self._placed: set[tuple[int, str]] = set()
        self._visit(model)
        self._visit_instance(getattr(model, "__self__", model))

    def reaches(self, thing: Any) -> bool:
        return id(thing) in self._seen

    def modules(self) -> set[str]:
        """The names of those that it uses, or uses a part of. Not all need be loaded here."""
        codes = (code for function in self.functions for code in _codes(function.__code__))
        importing = (code for code in codes if _has_instruction(code, "IMPORT_NAME"))
        steps = (step for code in importing for step in dis.get_instructions(code))
        imported = (step.argval for step in steps if step.opname == "IMPORT_NAME")
        return {self._home, *imported, *self._libraries, *map(module_of, self._seen.values())}

    def constants(self) -> list[Variable]:
        """A model that is installed is often set up through names such as `model.N_BEDS`."""
        names = reached = set(self._libraries)
        while reached:
            reached = {f"{name}.{word}" for name in reached for word in self.names}
            reached &= sys.modules.keys()
            names = names | reached
        found = []
        for name in sorted(names & sys.modules.keys()):
            package, own = name.partition(".")[0], vars(sys.modules[name])
            if package not in (*sys.stdlib_module_names, "mrip", "numpy") and not is_script(name):
                found += [Variable(f"{name}.{key}", own, key) for key in list(own) if key.isupper()]
        return found

    def include(self, thing: Any) -> None:
        self._visit(thing)

    @property
    def seeds_itself(self) -> bool:
        """Whether it may draw from a generator that mrip did not seed."""
        held = [each for each in self._seen.values() if isinstance(each, GENERATORS)]
        if any(each not in global_generators() for each in held):
            return True
        return any(name in _SEEDING or "seed" in name.lower() for name in self.names)

    @property
    def uses_sets(self) -> bool:
        written = [
            each.__code__ for each in self.functions if "generated" not in each.__code__.co_filename
        ]
        codes = [code for each in written for code in _codes(each)]
        held = [each for each in self._seen.values() if isinstance(each, set | frozenset)]
        if any(isinstance(item, str | tuple) for each in held for item in each):
            return True
        return any(map(_builds_set, codes))

    def _is_own(self, thing: Any) -> bool:
        if is_users(thing):
            return True
        if isinstance(thing, types.FunctionType):
            name = thing.__globals__.get("__name__", "")
        else:
            name = thing.__name__ if inspect.ismodule(thing) else thing.__module__
        return self._wide and is_own_module(sys.modules.get(name), self._home)

    def _visit(self, thing: Any) -> None:
        if isinstance(thing, str | int | float | None) or id(thing) in self._seen:
            return
        self._seen[id(thing)] = thing
        if isinstance(thing, types.FunctionType):
            self._visit_function(thing)
        elif isinstance(thing, type):
            self._visit_class(thing)
        elif not (inspect.ismodule(thing) or isinstance(thing, GENERATORS)):
            for part in _parts(thing, self._is_own(type(thing))):
                self._visit(part)

    def _visit_function(self, function: types.FunctionType) -> None:
        code = function.__code__
        if not self._is_own(function):
            self._visit(getattr(function, "__wrapped__", None))
            return
        self.functions.append(function)
        home = sys.modules.get(function.__globals__.get("__name__", ""))
        if self._wide and is_own_module(home, self._home):
            self._add_namespace(home)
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
        if self._wide:
            for module in imported_within(function):
                if is_own_module(module, self._home):
                    self._visit_module(module, names)
                else:
                    self._libraries.add(module.__name__)

    def _add_namespace(self, owner: Any) -> None:
        if self._wide and not any(owner is each for each in self.namespaces):
            self.namespaces.append(owner)

    def _visit_class(self, kind: type) -> None:
        for base in filter(self._is_own, kind.__mro__):
            self._add_namespace(base)
            for name, value in list(vars(base).items()):
                if self._wide and holds_cache(value):
                    self._add(Variable(f"{base.__name__}.{name}", base, name), [])
                elif is_code(value) or isinstance(value, classmethod | staticmethod):
                    self._visit(value)
                elif self._is_class_data(kind, name, value):
                    self._add(Variable(f"{base.__name__}.{name}", base, name), [])

    def _is_class_data(self, kind: type, name: str, value: Any) -> bool:
        if self._wide and isinstance(value, kind):  # a member of an enumeration
            return True
        return not name.startswith(("__", "_abc_")) and not hasattr(value, "__get__")

    def _visit_instance(self, instance: Any) -> None:
        """A model that is an object, or a method of one, keeps data in that object."""
        if not is_code(instance) and self._is_own(type(instance)):
            for name in list(getattr(instance, "__dict__", ())):
                self._add(Variable(f"self.{name}", instance, name), [])

    def _add(self, variable: Variable, names: list[str]) -> None:
        """`names` are those that the code around it mentions, and so may look up in a module."""
        value = variable.get()
        if inspect.ismodule(value):
            if self._is_own(value):
                self._visit_module(value, names)
            else:
                self._libraries.add(value.__name__)
            return
        if isinstance(value, type | types.FunctionType) and not self._is_own(value):
            self._libraries.add(str(value.__module__))
        place = id(variable.owner), variable.name
        if place not in self._placed:
            self._placed.add(place)
            self.variables.append(variable)
            self._visit(value)

    def _visit_module(self, module: types.ModuleType, names: list[str]) -> None:
        if self._wide and id(module) not in self._seen and not is_script(module.__name__):
            self._seen[id(module)] = module
            self._add_namespace(module)
            for name, value in list(vars(module).items()):  # for `getattr` and `setattr`
                if not (name.startswith("__") or is_code(value)):
                    self._add(Variable(f"{module.__name__}.{name}", vars(module), name), [])
        for name in names:
            if name in vars(module) and not name.startswith("__"):
                others = [other for other in names if other != name]
                self._add(Variable(f"{module.__name__}.{name}", vars(module), name), others)


def _parts(thing: Any, is_own: bool) -> list[Any]:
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
    if is_own:
        return [type(thing), own]
    return [own.get("py_func"), own.get("__wrapped__")]  # Numba's, and other decorators'


def _codes(code: types.CodeType) -> Iterator[types.CodeType]:
    """It, and that of the functions and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _codes(constant)


def _has_instruction(code: types.CodeType, name: str) -> bool:
    return dis.opmap[name] in code.co_code[::2]


def _builds_set(code: types.CodeType) -> bool:
    """Python makes a constant of the set in `for x in {…}`, as of that in `if x in {…}`."""
    steps = list(dis.get_instructions(code))
    for step, following in itertools.pairwise(steps):
        if step.opname == "LOAD_GLOBAL" and step.argval in ("set", "frozenset"):
            return True
        if isinstance(step.argval, frozenset) and following.opname == "GET_ITER":
            return True
    return _has_instruction(code, "BUILD_SET")


def _names_in(code: types.CodeType) -> Iterator[str]:
    for each in _codes(code):
        yield from each.co_names
        for constant in each.co_consts:
            if isinstance(constant, tuple):  # the keywords of a call
                yield from (word for word in constant if isinstance(word, str) and "seed" in word)
