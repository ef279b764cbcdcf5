"""A model as an experiment holds it: a function, or the place to load one from."""

import ast
import contextlib
import inspect
import itertools
import sys
import textwrap
import types
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from mrip.errors import UsageError, unknown
from mrip.models.digest import code_digest, digest
from mrip.models.loading import Snapshot, import_place, load, snapshot_of, users_folders
from mrip.models.survey import ModelSurvey, home_of, is_script, is_users, taken_for_script
from mrip.settings.plan import Plan

Function = Callable[..., Any]


class Model:
    """The base of each way to give a model."""

    name = ""
    words: tuple[str, ...] = ()  # how a command line names it, if one can
    uses_globals = True  # whether it may draw from `random` or `numpy.random`
    calls_back = False  # whether it is sure to look for the stop signal several times a second
    outputs: tuple[str, ...] = ()  # where they are known beforehand; the first is the default
    held_by_caller = False  # whether this process may have changed it since it was imported
    home = ""  # the package that defines it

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
    def namespaces(self) -> list[dict[str, Any]]:
        """The global variables of its functions."""
        return []

    @property
    def layout(self) -> str:
        """A digest of where its code stands in its files."""
        return ""

    def identity(self) -> dict[str, str]:
        """A digest of each of its parts, by a name that the user would know."""
        raise NotImplementedError

    def other_identities(self) -> Iterator[dict[str, str]]:
        """Those that it would have if it were given in another way."""
        return iter(())

    def survey(self, parameters: Iterable[Mapping[str, Any]] = ()) -> ModelSurvey:
        """All that it is known to reach, by itself or through these sets of parameters."""
        return ModelSurvey(None)

    def follow(self, plan: Plan) -> None:
        """Take from the plan how to read the model's output."""
        rows = plan.options.rows()
        for name in plan.options.given():
            if rows[name].for_programs:
                raise UsageError(f"{name} is for a model that is a program, given after --")

    def check(self, params: Mapping[str, Any]) -> None:
        """Refuse parameters that the model does not take, before any worker starts."""
        raise NotImplementedError

    def defaults(self) -> dict[str, Any]:
        """Of those of its parameters whose default is a plain value."""
        return {}


class PythonModel(Model):
    """A function `model(rep, **params)`."""

    held_by_caller = True
    _given_a_generator = False  # among its parameters

    def __init__(self, function: Function) -> None:
        self.name = getattr(function, "__name__", type(function).__name__)
        self._function = function

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if k not in ("_survey", "_signature")}

    @property
    def function(self) -> Function:
        return self._function

    @property
    def home(self) -> str:  # type: ignore[override]
        return home_of(self.function)

    @cached_property
    def snapshot(self) -> Snapshot:
        return self._late_imports()

    @property
    def seeds_itself(self) -> bool:
        return self._survey.seeds_itself or self._given_a_generator

    @property
    def namespaces(self) -> list[dict[str, Any]]:
        return list({id(f.__globals__): f.__globals__ for f in self._survey.functions}.values())

    @cached_property
    def layout(self) -> str:
        codes = (function.__code__ for function in self._survey.functions)
        return digest(sorted((each.co_firstlineno, each.co_linetable) for each in codes))

    def identity(self) -> dict[str, str]:
        """The code that it reaches counts, and not its whole file, which may also call mrip."""
        parts: dict[str, list[str]] = {"the model's name": [self.name]}
        for function in self._survey.functions:
            parts.setdefault(f"function {function.__qualname__}", []).append(code_digest(function))
        if not isinstance(self.function, types.FunctionType):
            parts["the model's object"] = [digest(self.function)]
        identity = {name: digest(digests) for name, digests in parts.items()}
        return identity | _file_digests(self._late_imports()) | self._variable_digests()

    def other_identities(self) -> Iterator[dict[str, str]]:
        """As FILE.py:NAME and as MODULE:NAME."""
        with taken_for_script("mrip"):  # as under the command
            imported = PythonModel(self.function)
            variables = imported._variable_digests()
        files = {str(Path(f.__code__.co_filename).resolve()) for f in imported._survey.functions}
        for place, attribute in _names_of(self.function):
            snapshot = snapshot_of(place)
            if files <= snapshot.sources.keys():  # or else the caller has put in other code
                yield _identity_by_name(attribute, snapshot) | variables

    def survey(self, parameters: Iterable[Mapping[str, Any]] = ()) -> ModelSurvey:
        survey = ModelSurvey(self.function, wide=True)
        for params in parameters:
            for value in params.values():
                survey.include(value)
        return survey

    def defaults(self) -> dict[str, Any]:
        every = self._signature.parameters.values() if self._signature else ()
        plain = (each for each in every if isinstance(each.default, str | int | float | None))
        return {each.name: each.default for each in plain}

    def check(self, params: Mapping[str, Any]) -> None:
        if not all(isinstance(value, str | int | float) for value in params.values()):
            self._given_a_generator |= ModelSurvey(dict(params)).seeds_itself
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
    def _survey(self) -> ModelSurvey:
        return ModelSurvey(self.function)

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
    """A function that each process loads from a file or a module, unless the caller has it."""

    def __init__(self, name: str, place: str, attribute: str) -> None:
        self.name, self.words = name, (name,)
        self.place, self.attribute = place, attribute
        self.snapshot = snapshot_of(place)
        self.held_by_caller = self.snapshot.is_imported()

    def __getstate__(self) -> dict[str, Any]:
        state = {k: vars(self)[k] for k in ("name", "words", "place", "attribute", "snapshot")}
        return state | ({"function": self.function} if self.held_by_caller else {})

    @cached_property
    def function(self) -> Function:
        return load(self.place, self.attribute, self.snapshot)

    def identity(self) -> dict[str, str]:
        return _identity_by_name(self.attribute, self.snapshot) | self._variable_digests()

    def other_identities(self) -> Iterator[dict[str, str]]:
        """As a function that is imported, as one of a script, and by its other names."""
        yield PythonModel(self.function).identity()
        with taken_for_script(import_place(self.place, self.snapshot).__name__):
            in_script = PythonModel(self.function).identity()
        yield in_script
        yield from super().other_identities()


def _names_of(function: Function) -> Iterator[tuple[str, str]]:
    """The places and the attributes by which a command line could name it."""
    home = getattr(function, "__module__", None)
    for name, module in list(sys.modules.items()):
        if type(module) is not types.ModuleType:
            continue
        attributes = [key for key, value in list(vars(module).items()) if value is function]
        if attributes and (name == home or is_users(module)):
            yield from itertools.product(_places_of(module), attributes)


def _places_of(module: types.ModuleType) -> list[str]:
    """Its file and its name, as `snapshot_of` takes them."""
    path = Path(vars(module).get("__file__") or "").resolve()
    if path.suffix != ".py" or not path.is_file():
        return []
    if is_script(module.__name__):
        return [str(path), module.__spec__.name if module.__spec__ else path.stem]
    return [str(path), module.__name__]


def _identity_by_name(attribute: str, snapshot: Snapshot) -> dict[str, str]:
    return {"the model's name": digest(attribute)} | _file_digests(snapshot)


def _file_digests(snapshot: Snapshot) -> dict[str, str]:
    return {
        name: digest(snapshot.sources[path].replace(b"\r\n", b"\n"))
        for path, name in snapshot.names.items()
    }
