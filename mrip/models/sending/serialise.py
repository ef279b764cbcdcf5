"""The caller's side of sending a model: which of the user's modules go along, and how."""

import abc
import contextlib
import enum
import inspect
import io
import marshal
import pickle
import sys
import threading
import types
import weakref
from collections.abc import Callable, Iterator
from typing import Any

import cloudpickle
import numpy as np

from mrip.models.caches import empty, entries_of, holds_cache
from mrip.models.copies.copying import Frozen, contiguous, forwarding, is_compiled
from mrip.models.copies.parts import Libraries, content_of, is_mapped_file
from mrip.models.sending import deserialise
from mrip.models.sending.script import script_names
from mrip.models.survey import (
    ModelSurvey,
    global_generators,
    imported_within,
    is_code,
    is_of_library,
    is_own_module,
    is_script,
)

Place = tuple[str, str]  # a module, and a name in it
Variable = tuple[str, str, Any]

LOCKS = (type(threading.Lock()), type(threading.RLock()))
_VIEWS: tuple[type, ...] = (type({0: 0}.keys()), type({0: 0}.values()), type({0: 0}.items()))
LARGEST_BASE = 1 << 26  # bytes; a view of a larger array is more likely a piece of input data
LARGEST_CONSTANT = 10_000  # items; a longer one is a library's own table
_PLAIN_METACLASSES = (type, abc.ABCMeta, enum.EnumMeta)
_FUNCTION_ATTRIBUTES = ("__name__", "__qualname__", "__module__", "__doc__", "__dict__")
_FUNCTION_ATTRIBUTES += ("__defaults__", "__kwdefaults__", "__annotations__")  # type: ignore[assignment]
_REGISTRY = threading.Lock()  # cloudpickle has one for the whole process


class ModuleSet:
    """The modules that some work can reach, and those of their variables that cannot be sent."""

    def __init__(self, home: str, survey: ModelSurvey | None) -> None:
        """Without a `survey`, no module goes: the workers load the model from its files."""
        self._home, self._survey = home, survey
        self._modules: dict[str, types.ModuleType] = {}
        self.unsent: dict[int, Place] = {}  # by identity
        self._unsent_values: dict[Place, Any] = {}
        self.opaque: list[str] = []  # unsent, needed, and with content that no check can see
        self.script_names = script_names()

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

    def origins(self) -> list[deserialise.ModuleOrigin]:
        sources = []
        for name in self._in_order():
            own = vars(self._modules[name])
            folders = list(own["__path__"]) if "__path__" in own else None
            sources.append(deserialise.ModuleOrigin(name, own.get("__file__"), folders, set(own)))
        return sources

    def checks(self) -> dict[Place, str]:
        needed = {p: value for p, value in self._unsent_values.items() if self._is_needed(value)}
        # What Numba makes of a class differs from one process to the next.
        needed = {p: x for p, x in needed.items() if not is_of_library(x, "numba.")}
        digests = {place: deserialise.fingerprint(value) for place, value in needed.items()}
        self.opaque += [".".join(place) for place, digest in digests.items() if not digest]
        return {place: digest for place, digest in digests.items() if digest}

    def constants(self) -> dict[str, dict[str, Any]]:
        """Of installed modules, by their names."""
        found: dict[str, dict[str, Any]] = {}
        for each in self._survey.constants() if self._survey else []:
            if _is_plain(each.get()):
                found.setdefault(each.owner["__name__"], {})[each.name] = each.get()
        return found

    def subclasses(self, kind: type) -> list[type]:
        """A model that looks for them needs them, though nothing else may refer to them."""
        is_asked = self._survey is not None and "__subclasses__" in self._survey.names
        return type.__subclasses__(kind) if is_asked else []

    def culprit(self) -> str:
        """The name of a variable of the script that cannot be sent, if there is one."""
        for variable in self._survey.variables if self._survey else []:
            try:
                if not is_code(variable.get()):
                    _trial(self).dump(variable.get())
            except Exception:
                return variable.label
        return ""

    def _is_needed(self, value: Any) -> bool:
        return self._survey is not None and self._survey.reaches(value)

    def _in_order(self) -> list[str]:
        """Python lists a module after those that it imports."""
        return [name for name in list(sys.modules) if name in self._modules]

    def _try(self, variable: Variable, trial: "Packer") -> "Packer":
        """Gives the packer for the next trial, since one that has failed is spoilt."""
        module, name, value = variable
        try:
            trial.dump_variable(variable)
        except Exception:
            self.leave((module, name), value)
            is_plain = is_code(value) or isinstance(value, (io.IOBase, *_VIEWS))
            if self._is_needed(value) and not is_plain:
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
        frozen = Frozen(value)
    except Exception:
        return True
    try:
        frozen.thaw()
    except Exception:
        return False
    return True


def _is_plain(value: Any, depth: int = 4) -> bool:
    if type(value) in (bool, int, float, str, type(None)):
        return True
    if type(value) is np.ndarray:
        return bool(value.size <= LARGEST_CONSTANT and not value.dtype.hasobject)
    if type(value) not in (list, tuple, dict) or not depth or len(value) > LARGEST_CONSTANT:
        return False
    items = [*value, *value.values()] if type(value) is dict else value
    return all(_is_plain(item, depth - 1) for item in items)


class _Nowhere:
    """A file that keeps nothing, for trying whether something can be pickled."""

    def write(self, data: Any) -> None:
        pass


def _trial(modules_sent: ModuleSet) -> "Packer":
    return Packer(modules_sent, _Nowhere(), lambda buffer: False)


class Packer(cloudpickle.Pickler):  # type: ignore[misc]
    """Pickles the user's modules by value.

    cloudpickle would give each function a copy of its module's variables. Here they share them.
    """

    def __init__(
        self, modules_sent: ModuleSet, file: Any, buffer_callback: Callable[..., Any] | None
    ) -> None:
        super().__init__(file, 5, buffer_callback)
        self._modules_sent, self._libraries = modules_sent, Libraries()
        self._in_variable = False
        self.definitions: dict[str, Any] = {}  # those of the script that it has written, by name

    def dump_variable(self, variable: Variable) -> None:
        self._in_variable = True
        try:
            self.dump(variable)
        finally:
            self._in_variable = False

    def reducer_override(self, thing: Any) -> Any:
        if id(thing) in self._modules_sent.unsent:
            return deserialise.imported, self._modules_sent.unsent[id(thing)]
        if id(thing) in self._modules_sent.script_names:
            self.definitions[self._modules_sent.script_names[id(thing)]] = thing
        if isinstance(thing, types.ModuleType):
            return self._module(thing)
        if isinstance(thing, types.FunctionType):
            return self._function(thing)
        if isinstance(thing, type):
            return self._class(thing)
        if isinstance(thing, types.CodeType):  # cloudpickle drops its file's name
            return marshal.loads, (marshal.dumps(thing),)
        if isinstance(thing, types.CellType):
            filled = dict(zip(["cell_contents"], content_of(thing), strict=False))
            return deserialise.cell, (), filled, None, None, deserialise.set_attributes
        if (
            hasattr(type(thing), "cache_info")
            and holds_cache(thing)
            and self._is_by_value(thing.__module__)
        ):
            parts = thing.__wrapped__, thing.cache_parameters()
            return empty, parts, entries_of(thing), None, None, deserialise.set_cache
        if isinstance(thing, enum.Enum) and self._is_by_value(type(thing).__module__):
            return self._member(thing)
        return self._generator(thing) or self._object(thing)

    def _is_by_value(self, module: Any) -> bool:
        return is_script(module) or self._modules_sent.takes(module)

    def _module(self, module: types.ModuleType) -> Any:
        if sys.modules.get(module.__name__) is not module:
            return NotImplemented
        self._modules_sent.takes(module.__name__)
        return deserialise.module, (module.__name__,)

    def _function(self, function: types.FunctionType) -> Any:
        home = function.__globals__.get("__name__", "")
        in_module = home in sys.modules and vars(sys.modules[home]) is function.__globals__
        # One that a library has generated, as `mock` does, may not say where it is kept.
        keeper = function.__module__ or pickle.whichmodule(function, function.__name__)  # type: ignore[attr-defined]
        by_value = self._is_by_value(keeper)
        if not (by_value or self._modules_sent.takes(home)):
            return super().reducer_override(function)
        for module in imported_within(function):
            self._modules_sent.takes(module.__name__)
        if is_script(home) or not in_module:
            with _by_value(keeper):
                return super().reducer_override(function)
        self._modules_sent.takes(home)
        attributes = {name: getattr(function, name) for name in _FUNCTION_ATTRIBUTES}
        parts = function.__code__, home, function.__closure__
        return deserialise.function, parts, attributes, None, None, deserialise.set_attributes

    def _class(self, kind: type) -> Any:
        home, name = kind.__module__, kind.__qualname__
        if not self._is_by_value(home):
            return super().reducer_override(kind)
        is_named = not is_script(home) and _lookup(home, name) is kind
        if is_named and type(kind) not in _PLAIN_METACLASSES:  # it may not bear being set up twice
            self._modules_sent.leave((home, name), kind)
            return deserialise.imported, (home, name)
        with _by_value(home):
            make, parts, attributes, _, _, fill = super().reducer_override(kind)
        members = {each.name: _fields(each) for each in kind} if issubclass(kind, enum.Enum) else {}
        state = (
            fill,
            name,
            attributes,
            set(vars(kind)),
            members,
            self._modules_sent.subclasses(kind),
        )
        if is_named:
            make, parts = (
                deserialise.imported_class,
                (home, name, deserialise.shape(kind), make, parts),
            )
        return make, parts, state, None, None, deserialise.set_class

    def _member(self, member: enum.Enum) -> Any:
        """By its name, since its value may be an object that is known by its identity."""
        named = member.name in type(member).__members__
        return (getattr, (type(member), member.name)) if named else NotImplemented

    def _generator(self, thing: Any) -> Any:
        # `from random import expovariate` and SciPy's laws hold a global generator. A copy of it
        # would be the same in every worker, and would not be seeded.
        for place, generator in enumerate(global_generators()):
            if thing is generator:
                return deserialise.global_generator, (place,)
        return None

    def _object(self, thing: Any) -> Any:
        if self._in_variable:
            if isinstance(thing, LOCKS):
                return threading.Lock if type(thing) is LOCKS[0] else threading.RLock, ()
            if isinstance(thing, io.TextIOWrapper) and thing not in (sys.stdout, sys.stderr):
                raise TypeError("an open file")  # cloudpickle would send its text
            if isinstance(thing, _VIEWS):
                raise TypeError("a view of a dict")  # cloudpickle would send its items
            if is_mapped_file(thing):
                order = "F" if thing.flags.f_contiguous and thing.ndim > 1 else "C"
                mode = "r" if thing.mode == "r" else "r+"
                layout = thing.dtype, mode, thing.offset, thing.shape, order
                return np.memmap, (thing.filename, *layout)
        if type(thing) is weakref.WeakKeyDictionary:  # as in `functools.singledispatch`
            return weakref.WeakKeyDictionary, (dict(thing),)
        if not self._modules_sent.takes(type(thing).__module__) and (
            home := self._libraries.home(thing)
        ):
            return deserialise.attribute, home
        if is_compiled(thing) and type(getattr(thing, "_cache", None)).__name__ == "FunctionCache":
            return *thing.__reduce__(), True, None, None, deserialise.caching
        return _view(thing) or forwarding(thing) or contiguous(thing)


def _view(array: Any) -> Any:
    """Reduces a view of an array so that it stays one."""
    base = array.base if type(array) is np.ndarray else None
    if type(base) is not np.ndarray or base.nbytes > LARGEST_BASE or not base.flags.forc:
        return None
    if base.dtype.hasobject or not array.size:
        return None
    offset = array.__array_interface__["data"][0] - base.__array_interface__["data"][0]
    return deserialise.view, (base, array.shape, array.dtype, offset, array.strides)


def _fields(member: enum.Enum) -> dict[str, Any]:
    """What its `__init__`, or the caller, has set."""
    return {name: value for name, value in vars(member).items() if not name.endswith("_")}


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
