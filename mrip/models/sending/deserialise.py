"""A worker's side of sending a model: it imports the user's modules, and rebuilds their code."""

import contextlib
import enum
import importlib
import importlib.machinery
import importlib.util
import inspect
import sys
import types
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mrip.errors import ModelError
from mrip.models import caches
from mrip.models.digest import digest
from mrip.models.loading import loading
from mrip.models.sending.reconciling import ArrayView, Reconciler
from mrip.models.survey import ModelSurvey, global_generators

_imported: dict[str, dict[str, Any]] = {}  # each module's variables, as importing left them
_failures: dict[str, str] = {}  # by module
# What must wait until the sent objects have their partners.
_classes: list[tuple[Any, dict[str, Any]]] = []  # or members of enumerations, with their attributes
_reused: set[int] = set()  # the imported classes that stand for sent ones
_caches: list[tuple[Any, Any]] = []
_views: dict[int, ArrayView] = {}  # by the identity of the array


@dataclass(frozen=True)
class ModuleOrigin:
    """Where the caller got a module, wherever it has moved since."""

    name: str
    file: str | None
    folders: list[str] | None  # of a package
    names: set[str]  # that it has there


class _Importer:
    """The file may have been edited or deleted, so a failure to run it is not fatal."""

    def __init__(self, sources: list[ModuleOrigin]) -> None:
        self._sources = {source.name: source for source in sources}

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        if (source := self._sources.get(name)) is None:
            return None
        spec = importlib.machinery.ModuleSpec(name, self, origin=source.file)  # type: ignore[arg-type]
        spec.submodule_search_locations, spec.has_location = source.folders, bool(source.file)
        return spec

    def create_module(self, spec: Any) -> None:
        return None

    def exec_module(self, module: Any) -> None:
        name = module.__name__
        if file := self._sources[name].file:
            loader = importlib.machinery.SourceFileLoader(name, file)
            module.__loader__ = module.__spec__.loader = loader
            try:
                loader.exec_module(module)
            except (Exception, SystemExit) as error:
                _failures[name] = f"{type(error).__name__}: {error}"


def import_all(sources: list[ModuleOrigin]) -> None:
    importer: Any = _Importer(sources)
    sys.meta_path.insert(0, importer)
    try:
        with loading("a module of the model"):
            for source in sources:
                try:
                    importlib.import_module(source.name)
                except ImportError:  # its package exists only in its name, as under pytest
                    spec = importer.find_spec(source.name)
                    sys.modules[source.name] = importlib.util.module_from_spec(spec)
                    importer.exec_module(sys.modules[source.name])
    finally:
        sys.meta_path.remove(importer)
    _imported.update({source.name: dict(vars(sys.modules[source.name])) for source in sources})


def settle(
    sources: list[ModuleOrigin], variables: list[tuple[str, str, Any]], sent: list[Any]
) -> None:
    """Give the imported modules and classes what was sent. `sent` is every object in the stream."""
    owners = [(sys.modules[home], name, value) for home, name, value in variables]
    owners += [(kind, name, value) for kind, each in _classes for name, value in each.items()]
    reconciler = Reconciler(_views)
    reconciler.pair((vars(owner).get(name), value) for owner, name, value in owners)
    reconciler.write(sent)
    for owner, name, value in owners:
        value = reconciler.resolved(value)
        if name != "_abc_impl" and vars(owner).get(name, owner) is not value:
            with contextlib.suppress(AttributeError):  # Python keeps it for itself
                setattr(owner, name, value)
    for cache, entries in _caches:
        caches.fill(cache, list(map(reconciler.resolved, entries)))
    for source in sources:
        own = vars(sys.modules[source.name])
        for name in own.keys() - source.names:
            if not (name.startswith("__") or inspect.ismodule(own[name])):
                del own[name]


def set_constants(constants: dict[str, dict[str, Any]]) -> None:
    for name, values in constants.items():
        with contextlib.suppress(ImportError):
            variables = vars(importlib.import_module(name))
            for key, value in values.items():
                if digest(variables.get(key)) != digest(value):
                    variables[key] = value


def imported(module: str, name: str) -> Any:
    """A variable that could not be sent. `name` may be that of a class within a class."""
    first, *rest = name.split(".")
    if first not in _imported[module]:
        why = f"fails ({_failures[module]})" if module in _failures else "does not define it"
        raise ModelError(
            f"{module}.{name} cannot be sent to worker processes, and importing {module} {why}. "
            "Create it inside the model, or use transport='inline'."
        )
    found = _imported[module][first]
    for word in rest:
        found = getattr(found, word)
    return found


def fingerprint(value: Any) -> str:
    """Of a value and of its code in memory, which need not be that in its file; "" if unknown."""
    try:
        return digest([value, [function.__code__ for function in ModelSurvey(value).functions]])
    except Exception:
        return ""


def shape(kind: type) -> str:
    """What cannot be changed in a class once it is made."""
    lineage = [(each.__module__, each.__qualname__) for each in (type(kind), *kind.__mro__)]
    members = [(each.name, each.value) for each in kind] if issubclass(kind, enum.Enum) else []
    return digest([lineage, members, vars(kind).get("__slots__")])


# What the stream calls, as `serialise.py` writes it.


def module(name: str) -> types.ModuleType:
    return sys.modules.get(name) or importlib.import_module(name)


def attribute(name: str, key: str) -> Any:
    return getattr(module(name), key)


def global_generator(place: int) -> Any:
    return global_generators()[place]


def view(*layout: Any) -> np.ndarray:
    array = ArrayView(*layout).array()
    _views[id(array)] = ArrayView(*layout)
    return array


def function(code: types.CodeType, home: str, cells: Any) -> types.FunctionType:
    return types.FunctionType(code, vars(module(home)), None, None, cells)


def cell() -> types.CellType:
    return types.CellType()


def set_attributes(thing: Any, attributes: dict[str, Any]) -> None:
    for name, value in attributes.items():
        setattr(thing, name, value)


def imported_class(home: str, name: str, sent: str, make: Callable[..., type], parts: Any) -> type:
    """The imported class if it will do, since libraries and unsent objects refer to that one."""
    with contextlib.suppress(ModelError, AttributeError):
        own = imported(home, name)
        if isinstance(own, type) and shape(own) == sent:
            _reused.add(id(own))
            return own
    return make(*parts)


def set_class(kind: Any, state: tuple[Callable[..., Any], str, Any, set[str], Any, Any]) -> None:
    fill, qualified_name, attributes, names, members, _subclasses = state
    _classes.extend((kind[name], fields) for name, fields in members.items())
    if id(kind) not in _reused:
        fill(kind, attributes)
        kind.__qualname__ = qualified_name  # cloudpickle drops it, and pickle looks it up
        for name, fields in members.items():
            vars(kind[name]).update(fields)
        own = names & vars(kind).keys()
        _classes.append((kind, {name: vars(kind)[name] for name in attributes[0] if name in own}))
        return
    for name, value in list(vars(kind).items()):
        is_the_users = inspect.isfunction(value) or not name.startswith("_")
        if name not in names and is_the_users:
            delattr(kind, name)
    _classes.append((kind, attributes[0]))


def set_cache(cache: Any, entries: Any) -> None:
    _caches.append((cache, entries))


def caching(dispatcher: Any, state: bool) -> None:
    """Numba's own pickle forgets `cache=True`."""
    with contextlib.suppress(RuntimeError):  # its file is gone
        dispatcher.enable_caching()
