"""A model as workers get it: a callable, or the place to load one from."""

import functools
import hashlib
import importlib
import importlib.util
import inspect
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

from mrip.core.result import plain
from mrip.core.tracebacks import describe
from mrip.errors import ModelError, MripError, UsageError, nearest, unknown

Function = Callable[..., Any]

_loading: list[str] = []


@dataclass(frozen=True)
class Model:
    name: str
    source: Function | tuple[str, str]  # or (file or module, attribute), loaded by each worker
    shared_state: bool = True  # False if it is known to use only rep.rng

    def function(self) -> Function:
        return self.source if callable(self.source) else _load(*self.source)

    def fingerprint(self) -> str:
        """Differs between models, and is the same for one model on any host."""
        function = self.function()
        if hasattr(function, "fingerprint"):
            text = function.fingerprint()
        elif callable(self.source):
            text = _source(function)
        else:
            text = f"{self.source[1]} {_source(_import(self.source[0]))}"
        return hashlib.sha256(text.encode()).hexdigest()

    def check(self, params: Mapping[str, Any]) -> None:
        """Refuse parameters that the model does not take, before any worker starts."""
        function = self.function()
        try:
            signature = inspect.signature(function)
        except (TypeError, ValueError):  # compiled code may have none
            return
        every = list(signature.parameters.values())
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


def refuse_while_loading() -> None:
    """A run that starts on import would start again in every worker."""
    if _loading:
        raise UsageError(
            f"{_loading[-1]} starts a run when it is imported. "
            "Put that call under `if __name__ == '__main__':`, or run the file with python."
        )


def _source(thing: Any) -> str:
    if isinstance(thing, functools.partial):
        return f"{_source(thing.func)} {plain([thing.args, thing.keywords])}"
    if not (inspect.isroutine(thing) or inspect.ismodule(thing)):
        return f"{_source(type(thing).__call__)} {plain(getattr(thing, '__dict__', {}))}"
    held = []
    if inspect.isfunction(thing):
        around = inspect.getclosurevars(thing)
        values = {**around.nonlocals, **around.globals}.items()
        held = sorted((k, v) for k, v in values if isinstance(v, int | float | str))
    try:
        return f"{inspect.getsource(thing)} {held}"
    except (OSError, TypeError):  # typed at a prompt, or compiled
        code = getattr(thing, "__code__", None)
        return f"{plain(code and [code.co_code.hex(), code.co_consts])} {held} {thing.__name__}"


def _import(place: str) -> ModuleType:
    _loading.append(place)
    try:
        return _import_file(Path(place)) if place.endswith(".py") else _import_module(place)
    except MripError:
        raise
    except (Exception, SystemExit) as error:
        raise ModelError(f"importing {place} failed:\n{describe(error)}") from None
    finally:
        _loading.pop()


def _load(place: str, attribute: str) -> Function:
    module = _import(place)
    if not hasattr(module, attribute):
        own = [n for n, v in vars(module).items() if getattr(v, "__module__", 0) == module.__name__]
        raise UsageError(f"{place}: {unknown('function', attribute, own)}")
    function = getattr(module, attribute)
    if not callable(function):
        raise UsageError(f"{attribute} in {place} is not a function but {function!r}")
    return function


def _import_module(name: str) -> ModuleType:
    if "" not in sys.path:
        sys.path.append("")
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if not f"{name}.".startswith(f"{error.name}."):
            raise
        raise UsageError(f"there is no module {name!r}; name a file as FILE.py:FUNCTION") from None


def _import_file(path: Path) -> ModuleType:
    if not path.is_file():
        guess = nearest(path.name, (other.name for other in path.parent.glob("*.py")))
        hint = f" Did you mean {guess!r}?" if guess else ""
        raise UsageError(f"there is no model file {path}.{hint}")
    stamp = path.stat().st_mtime_ns
    name = path.stem
    while name in sys.modules and getattr(sys.modules[name], "__file__", None) != str(path):
        name += "_"  # a user's queue.py must not replace the standard library's
    if name in sys.modules and getattr(sys.modules[name], "_mrip_stamp", stamp) == stamp:
        return sys.modules[name]
    if str(path.parent) not in sys.path:
        sys.path.insert(0, str(path.parent))  # for the files beside it, as `python FILE` does
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec and spec.loader
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except BaseException:
        del sys.modules[name]
        raise
    vars(module)["_mrip_stamp"] = stamp
    return module
