"""The caller's side of sending a model: which of the user's modules go along, and how."""

import abc
import contextlib
import copy
import enum
import inspect
import io
import marshal
import random
import sys
import threading
import types
from collections.abc import Callable, Iterator
from typing import Any

import cloudpickle
import numpy as np

from mrip.models import arrival
from mrip.models.caches import holds_cache, reduce_cache
from mrip.models.copying import contiguous, is_compiled
from mrip.models.survey import (
    Survey,
    global_generators,
    imported_within,
    is_code,
    is_own_module,
    is_script,
)
from mrip.models.variables import LOCKS, FrozenVariables, Libraries, forwarding, is_mapped_file

Place = tuple[str, str]  # a module, and a name in it
Variable = tuple[str, str, Any]

FRESH_ENTROPY = 100  # bits; NumPy takes 128 from the system where it is given no seed
LARGEST_CONSTANT = 10_000  # items; a longer one is a library's own table
_PLAIN_METACLASSES = (type, abc.ABCMeta, enum.EnumMeta)
_FUNCTION_ATTRIBUTES = ("__name__", "__qualname__", "__module__", "__doc__", "__dict__")
_FUNCTION_ATTRIBUTES += ("__defaults__", "__kwdefaults__", "__annotations__")  # type: ignore[assignment]
_REGISTRY = threading.Lock()  # cloudpickle has one for the whole process


class Cargo:
    """The modules that some work can reach, and those of their variables that cannot be sent."""

    def __init__(self, home: str, survey: Survey | None) -> None:
        """Without a `survey`, no module goes: the workers load the model from its files."""
        self._home, self._survey = home, survey
        self._modules: dict[str, types.ModuleType] = {}
        self._libraries: set[str] = set()  # the installed modules that the user's code names
        self.unsent: dict[int, Place] = {}  # by identity
        self._unsent_values: dict[Place, Any] = {}
        self.generators: dict[int, Place] = {}
        self.opaque: list[str] = []  # unsent, needed, and with content that no check can see

    def takes(self, name: str) -> bool:
        """Whether this module goes along. Asking is what makes it go."""
        is_new = self._survey is not None and name not in self._modules
        if is_new and is_own_module(sys.modules.get(name), self._home):
            self._modules[name] = sys.modules[name]
        return name in self._modules

    def leave(self, place: Place, value: Any) -> None:
        self.unsent.setdefault(id(value), place)
        self._unsent_values[place] = value

    def gather(self, work: Any) -> None:
        """Try everything once, which finds the modules and what cannot be sent."""
        with contextlib.suppress(Exception):  # it may hold what is yet to be left behind
            _trial(self).dump(work)
        tried: set[str] = set()
        trial = _trial(self)
        while True:
            while untried := [name for name in self._in_order() if name not in tried]:
                tried.add(untried[0])
                for variable in _variables(self._modules[untried[0]]):
                    trial = self._try(variable, trial)
            trial.dump(work)
            if tried == self._modules.keys():
                return

    def variables(self) -> tuple[list[Variable], list[Variable]]:
        """Those that the model is known to need, and the others; each in the order of import."""
        named = self._survey.variables if self._survey else []
        places = {(id(variable.owner), variable.name) for variable in named}
        needed: list[Variable] = []
        others: list[Variable] = []
        for module in map(self._modules.__getitem__, self._in_order()):
            for variable in _variables(module):
                _, name, value = variable
                is_needed = (id(vars(module)), name) in places or inspect.ismodule(value)
                if variable[:2] not in self._unsent_values:
                    (needed if is_needed else others).append(variable)
        return needed, others

    def sources(self) -> list[arrival.Source]:
        sources = []
        for name in self._in_order():
            own = vars(self._modules[name])
            folders = list(own["__path__"]) if "__path__" in own else None
            sources.append(arrival.Source(name, own.get("__file__"), folders))
        return sources

    def checks(self) -> dict[Place, str]:
        needed = {p: value for p, value in self._unsent_values.items() if self._is_needed(value)}
        digests = {place: arrival.fingerprint(value) for place, value in needed.items()}
        self.opaque += [".".join(place) for place, digest in digests.items() if not digest]
        return {place: digest for place, digest in digests.items() if digest}

    def constants(self) -> dict[str, dict[str, Any]]:
        """A model that is installed is often set up through names such as `model.N_BEDS`."""
        found = {}
        for variable in self._survey.variables if self._survey else []:
            if is_code(value := variable.get()):
                self._libraries.add(str(getattr(value, "__module__", "")))
        words = self._survey.names if self._survey else ()
        reached = set(self._libraries)
        while (
            reached := {f"{name}.{word}" for name in reached for word in words} & sys.modules.keys()
        ):
            self._libraries |= reached
        for name in sorted(self._libraries - self._modules.keys()):
            package = name.partition(".")[0]
            if name in sys.modules and package not in (*sys.stdlib_module_names, "mrip", "numpy"):
                items = [] if is_script(name) else list(vars(sys.modules[name]).items())
                found[name] = {k: v for k, v in items if k[0].isupper() and _is_setting(k, v)}
        return {name: values for name, values in found.items() if values}

    def name_library(self, name: str) -> None:
        if self._survey:
            self._libraries.add(name)

    def _is_needed(self, value: Any) -> bool:
        return self._survey is not None and self._survey.reaches(value)

    def _in_order(self) -> list[str]:
        """Python lists a module after those that it imports."""
        return [name for name in list(sys.modules) if name in self._modules]

    def _try(self, variable: Variable, trial: "Packer") -> "Packer":
        """Gives the packer for the next trial, since one that has failed is spoilt."""
        module, name, value = variable
        if isinstance(value, random.Random | np.random.RandomState):
            self.generators[id(value)] = module, name
        try:
            trial.dump_variable(variable)
        except Exception:
            self.leave((module, name), value)
            if self._is_needed(value) and not (is_code(value) or isinstance(value, io.IOBase)):
                self.opaque.append(f"{module}.{name}")
            return _trial(self)
        if not _loads(value):
            self.leave((module, name), value)
            return _trial(self)
        return trial


def _variables(module: types.ModuleType) -> list[Variable]:
    items = list(vars(module).items())
    return [(module.__name__, name, value) for name, value in items if not name.startswith("__")]


def _loads(value: Any) -> bool:
    """Some objects pickle, and then fail to come back: a cycle through a set of them, say."""
    if isinstance(value, str | int | float | np.ndarray):
        return True
    try:
        frozen = FrozenVariables(value)
    except Exception:
        return True
    try:
        frozen.thaw()
    except Exception:
        return False
    return True


def _is_setting(name: str, value: Any) -> bool:
    def is_plain(each: Any, depth: int) -> bool:
        if type(each) in (bool, int, float, str, type(None)):
            return True
        if type(each) is np.ndarray:
            return bool(each.size <= LARGEST_CONSTANT and not each.dtype.hasobject)
        if type(each) not in (list, tuple, dict) or not depth or len(each) > LARGEST_CONSTANT:
            return False
        items = [*each, *each.values()] if type(each) is dict else each
        return all(is_plain(item, depth - 1) for item in items)

    return name.isupper() and is_plain(value, 4)


class _Nowhere:
    def write(self, data: Any) -> None:
        pass


def _trial(cargo: Cargo) -> "Packer":
    return Packer(cargo, _Nowhere(), lambda buffer: False)


class Packer(cloudpickle.Pickler):  # type: ignore[misc]
    """cloudpickle would give each function a copy of its module's variables. Here they share it."""

    def __init__(self, cargo: Cargo, file: Any, buffer_callback: Callable[..., Any] | None) -> None:
        super().__init__(file, 5, buffer_callback)
        self._cargo, self._libraries = cargo, Libraries()
        self._in_variable = False

    def dump_variable(self, variable: Variable) -> None:
        self._in_variable = True
        try:
            self.dump(variable)
        finally:
            self._in_variable = False

    def reducer_override(self, thing: Any) -> Any:
        if id(thing) in self._cargo.unsent:
            return arrival.imported, self._cargo.unsent[id(thing)]
        if isinstance(thing, types.ModuleType):
            return self._module(thing)
        if isinstance(thing, types.FunctionType):
            return self._function(thing)
        if isinstance(thing, type):
            return self._class(thing)
        if isinstance(thing, types.CodeType):  # cloudpickle drops its file's name
            return marshal.loads, (marshal.dumps(thing),)
        if isinstance(thing, types.CellType):
            filled = {"cell_contents": thing.cell_contents} if _is_filled(thing) else {}
            return arrival.cell, (), filled, None, None, arrival.set_attributes
        if holds_cache(thing) and self._is_by_value(thing.__module__):
            return reduce_cache(thing)
        return self._generator(thing) or self._object(thing)

    def _is_by_value(self, module: Any) -> bool:
        return is_script(module) or self._cargo.takes(module)

    def _module(self, module: types.ModuleType) -> Any:
        if sys.modules.get(module.__name__) is not module:
            return NotImplemented
        if not self._cargo.takes(module.__name__):
            self._cargo.name_library(module.__name__)
        return arrival.module, (module.__name__,)

    def _function(self, function: types.FunctionType) -> Any:
        home = function.__globals__.get("__name__", "")
        in_module = home in sys.modules and vars(sys.modules[home]) is function.__globals__
        by_value = self._is_by_value(function.__module__)
        if not (by_value or self._cargo.takes(home)):
            return super().reducer_override(function)
        for module in imported_within(function):
            self._cargo.takes(module.__name__)
        if is_script(home) or not in_module:
            with _by_value(function.__module__):
                return super().reducer_override(function)
        self._cargo.takes(home)
        attributes = {name: getattr(function, name) for name in _FUNCTION_ATTRIBUTES}
        parts = function.__code__, home, function.__closure__
        return arrival.function, parts, attributes, None, None, arrival.set_attributes

    def _class(self, kind: type) -> Any:
        home, name = kind.__module__, kind.__qualname__
        if not self._is_by_value(home):
            return super().reducer_override(kind)
        is_named = not is_script(home) and _lookup(home, name) is kind
        if is_named and type(kind) not in _PLAIN_METACLASSES:  # it may not bear being set up twice
            self._cargo.leave((home, name), kind)
            return arrival.imported, (home, name)
        with _by_value(home):
            make, parts, attributes, _, _, fill = recipe = super().reducer_override(kind)
        if not is_named:
            return recipe
        parts = home, name, arrival.shape(kind), make, parts
        state = fill, attributes, set(vars(kind))
        return arrival.imported_class, parts, state, None, None, arrival.set_class

    def _generator(self, thing: Any) -> Any:
        # `from random import expovariate` and SciPy's laws hold a global generator. A copy of it
        # would be the same in every worker, and would not be seeded.
        for place, generator in enumerate(global_generators()):
            if thing is generator:
                return arrival.global_generator, (place,)
        # A generator that was given no seed must stay different in each worker. These two kinds
        # do not show whether they had one, so each worker keeps its own.
        if id(thing) in self._cargo.generators and not isinstance(thing, random.SystemRandom):
            return arrival.imported_or, (*self._cargo.generators[id(thing)], copy.copy(thing))
        if isinstance(thing, np.random.BitGenerator):
            entropy = getattr(thing.seed_seq, "entropy", None)
            if isinstance(entropy, int) and entropy.bit_length() > FRESH_ENTROPY:
                return type(thing), ()
        return None

    def _object(self, thing: Any) -> Any:
        if self._in_variable:
            if isinstance(thing, LOCKS):
                return threading.Lock if type(thing) is LOCKS[0] else threading.RLock, ()
            if isinstance(thing, io.TextIOWrapper) and thing not in (sys.stdout, sys.stderr):
                raise TypeError("an open file")  # cloudpickle would send its text
            if is_mapped_file(thing):
                order = "F" if thing.flags.f_contiguous and thing.ndim > 1 else "C"
                mode = "r" if thing.mode == "r" else "r+"
                layout = thing.dtype, mode, thing.offset, thing.shape, order
                return np.memmap, (thing.filename, *layout)
        if not self._cargo.takes(type(thing).__module__) and (home := self._libraries.home(thing)):
            return arrival.attribute, home
        if is_compiled(thing) and type(getattr(thing, "_cache", None)).__name__ == "FunctionCache":
            return *thing.__reduce__(), True, None, None, arrival.caching
        return forwarding(thing) or contiguous(thing)


@contextlib.contextmanager
def _by_value(name: str) -> Iterator[None]:
    """Have cloudpickle take apart what it would send by its name in this module."""
    module = sys.modules.get(name)
    with _REGISTRY:
        if module is None or module.__name__ in cloudpickle.list_registry_pickle_by_value():
            yield
            return
        cloudpickle.register_pickle_by_value(module)
        try:
            yield
        finally:
            cloudpickle.unregister_pickle_by_value(module)


def _lookup(module: str, name: str) -> Any:
    found: Any = sys.modules.get(module)
    for word in name.split("."):
        found = getattr(found, word, None)
    return found


def _is_filled(cell: types.CellType) -> bool:
    try:
        cell.cell_contents  # noqa: B018
    except ValueError:
        return False
    return True
