"""A model as an experiment holds it: a function, or the place to load one from."""

import ast
import contextlib
import dis
import functools
import inspect
import itertools
import sys
import textwrap
import types
from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from mrip.errors import UsageError, unknown
from mrip.models.digest import code_digest, digest
from mrip.models.loading import Snapshot, load, snapshot_of, users_folders
from mrip.models.survey import Survey, Variable, is_code, is_users
from mrip.settings.plan import Plan

Function = Callable[..., Any]


class Model:
    """The base of each way to give a model."""

    name = ""
    words: tuple[str, ...] = ()  # how a command line names it, if one can
    uses_globals = True  # whether it may draw from `random` or `numpy.random`
    calls_back = False  # whether it is sure to look for the stop signal several times a second
    outputs: tuple[str, ...] = ()  # where they are known beforehand; the first is the default

    @property
    def function(self) -> Function:
        raise NotImplementedError

    @cached_property
    def snapshot(self) -> Snapshot:
        """Its source files as they were when the experiment began."""
        return Snapshot()

    @property
    def seeds_itself(self) -> bool:
        """Whether it may draw from a generator that mrip did not seed."""
        return False

    @property
    def uses_its_streams(self) -> bool:
        """False if it plainly ignores the streams that `rep` offers."""
        return True

    def identity(self) -> dict[str, str]:
        """A digest of each of its parts, by a name that the user would know."""
        raise NotImplementedError

    def variables(self) -> list[Variable]:
        """Where it may keep something from one run to the next."""
        return []

    def follow(self, plan: Plan) -> None:
        """Take from the plan how to read the model's output."""
        rows = plan.options.rows()
        for name in plan.options.given():
            if rows[name].for_programs:
                raise UsageError(f"{name} is for a model that is a program, given after --")

    def check(self, params: Mapping[str, Any]) -> None:
        """Refuse parameters that the model does not take, before any worker starts."""
        raise NotImplementedError


class PythonModel(Model):
    """A function `model(rep, **params)`."""

    _given_a_generator = False  # among its parameters

    def __init__(self, function: Function) -> None:
        self.name = getattr(function, "__name__", type(function).__name__)
        self._function = function
        self._settings: list[tuple[str, str, str, Any]] = []

    def __getstate__(self) -> dict[str, Any]:
        """A worker imports modules anew, so what the user has since set in them goes along."""
        state = {k: v for k, v in vars(self).items() if k not in ("_survey", "_signature")}
        return state | {"_settings": _module_settings(self.variables())}

    @property
    def function(self) -> Function:
        while self._settings:
            _apply(*self._settings.pop())
        return self._function

    @cached_property
    def snapshot(self) -> Snapshot:
        snapshot, folders = Snapshot(), users_folders()
        modules = {function.__globals__.get("__name__", "") for function in self._survey.functions}
        modules |= {module.__name__ for module in self._survey.modules}
        for name in sorted(modules - {"__main__"}):
            if filename := getattr(sys.modules.get(name), "__file__", None):
                snapshot.add(Path(filename).resolve(), f"{name}.py", folders)
        snapshot.sources |= self._late_imports().sources
        return snapshot

    @property
    def seeds_itself(self) -> bool:
        return self._survey.seeds_itself or self._given_a_generator

    @property
    def uses_its_streams(self) -> bool:
        function = getattr(self.function, "__func__", self.function)
        if not (isinstance(function, types.FunctionType) and self._signature):
            return True
        rep = next(iter(self._signature.parameters))
        code = list(dis.get_instructions(function))
        for use, after in itertools.pairwise(code):
            names = use.argval if isinstance(use.argval, tuple) else (use.argval,)
            only_to_record = after.argval in ("observe", "level")
            if use.opname.startswith("LOAD_") and rep in names and not only_to_record:
                return True
        return rep not in function.__code__.co_varnames

    def identity(self) -> dict[str, str]:
        """The code that it reaches counts, and not its whole file, which may also call mrip."""
        parts: dict[str, list[str]] = {"the model's name": [self.name]}
        for function in self._survey.functions:
            parts.setdefault(f"function {function.__qualname__}", []).append(code_digest(function))
        if not isinstance(self.function, types.FunctionType):
            parts["the model's object"] = [digest(self.function)]
        identity = {name: digest(digests) for name, digests in parts.items()}
        return identity | _file_digests(self._late_imports()) | self._variable_digests()

    def variables(self) -> list[Variable]:
        return [variable for variable in self._survey.variables if not _holds_code(variable)]

    def check(self, params: Mapping[str, Any]) -> None:
        if not all(isinstance(value, str | int | float) for value in params.values()):
            self._given_a_generator |= Survey(dict(params)).seeds_itself
        if self._signature is None:
            return
        every = list(self._signature.parameters.values())
        if not every or every[0].kind in (every[0].KEYWORD_ONLY, every[0].VAR_KEYWORD):
            raise UsageError(f"model {self.name} must take the replication first: def model(rep)")
        named = [p for p in every[1:] if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
        names = [p.name for p in named]
        for name in params:
            if name not in names and every[-1].kind != every[-1].VAR_KEYWORD:
                raise UsageError(f"model {self.name}: {unknown('parameter', str(name), names)}")
        for p in named:
            if p.default is p.empty and p.name not in params:
                raise UsageError(
                    f"model {self.name} needs a value for its parameter {p.name!r}: "
                    f"give --set {p.name}=VALUE, or params={{{p.name!r}: …}}"
                )

    @cached_property
    def _signature(self) -> inspect.Signature | None:
        try:
            return inspect.signature(self.function)
        except (TypeError, ValueError):  # compiled code may have none
            return None

    @cached_property
    def _survey(self) -> Survey:
        return Survey(self.function)

    def _variable_digests(self) -> dict[str, str]:
        values: dict[str, list[Any]] = {}
        for variable in self._survey.variables:
            value = variable.get()
            if isinstance(value, types.FunctionType | type) and is_users(value):
                value = value.__qualname__  # its code is a part of its own
            values.setdefault(f"variable {variable.label}", []).append(value)
        return {name: digest(each) for name, each in values.items()}

    def _late_imports(self) -> Snapshot:
        """The user's files that are imported inside its functions, where no survey reaches."""
        snapshot, folders = Snapshot(), users_folders()
        for function in self._survey.functions:
            with contextlib.suppress(OSError, TypeError, SyntaxError):
                source = textwrap.dedent(inspect.getsource(function.__code__))
                if "import" in source:
                    folder = Path(function.__code__.co_filename).resolve().parent
                    snapshot.add_imports(ast.parse(source), folder, folders)
        return snapshot


class FileModel(PythonModel):
    """A function that each process loads from a file or a module."""

    def __init__(self, name: str, place: str, attribute: str) -> None:
        self.name, self.words = name, (name,)
        self.place, self.attribute = place, attribute
        self.snapshot = snapshot_of(place)

    def __getstate__(self) -> dict[str, Any]:
        return {k: vars(self)[k] for k in ("name", "words", "place", "attribute", "snapshot")}

    @cached_property
    def function(self) -> Function:
        return load(self.place, self.attribute, self.snapshot)

    def identity(self) -> dict[str, str]:
        name = {"the model's name": digest(self.attribute)}
        return name | _file_digests(self.snapshot) | self._variable_digests()


def _file_digests(snapshot: Snapshot) -> dict[str, str]:
    return {
        name: digest(snapshot.sources[path].replace(b"\r\n", b"\n"))
        for path, name in snapshot.names.items()
    }


def _holds_code(variable: Variable) -> bool:
    value = variable.get()
    return is_code(value) and not inspect.ismethod(value)


def _module_settings(variables: list[Variable]) -> list[tuple[str, str, str, Any]]:
    """(module, class or "", name, value) for the plain data in importable modules and classes."""
    settings = []
    for variable in variables:
        owner = variable.owner
        if isinstance(owner, dict):
            module, kind = owner.get("__name__", "__main__"), ""
        elif isinstance(owner, type) and "<locals>" not in owner.__qualname__:
            module, kind = owner.__module__, owner.__qualname__
        else:
            continue
        if module != "__main__" and module in sys.modules and _is_plain(variable.get()):
            settings.append((module, kind, variable.name, variable.get()))
    return settings


def _is_plain(value: Any, depth: int = 0) -> bool:
    if isinstance(value, str | bytes | int | float | np.generic | None):
        return True
    if type(value) is np.ndarray:
        return not value.dtype.hasobject
    if depth > 10:
        return False
    if type(value) is dict:
        value = [*value, *value.values()]
    elif type(value) not in (list, tuple, set):
        if not (hasattr(value, "__dict__") and not is_code(value) and is_users(type(value))):
            return False
        value = list(vars(value).values())
    return all(_is_plain(each, depth + 1) for each in value)


def _apply(module: str, kind: str, name: str, value: Any) -> None:
    owner = functools.reduce(getattr, kind.split(".") if kind else [], sys.modules.get(module))
    if owner is not None and digest(getattr(owner, name, None)) != digest(value):
        setattr(owner, name, value)
