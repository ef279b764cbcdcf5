"""Importing a model from a snapshot of its files, so that editing them changes no experiment."""

import ast
import contextlib
import importlib
import importlib.machinery
import importlib.util
import sys
import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from mrip.errors import ModelError, MripError, UsageError, nearest, unknown
from mrip.models.survey import is_users_file
from mrip.models.tracebacks import describe

_this_thread = threading.local()
_locks: defaultdict[str, threading.RLock] = defaultdict(threading.RLock)  # by place


class Snapshot:
    """The content of some Python files, and of the user's files that they import."""

    def __init__(self) -> None:
        self.sources: dict[str, bytes] = {}  # by path
        self.names: dict[str, str] = {}  # by path; the same on every host

    def add(self, path: Path, name: str, folders: Sequence[Path]) -> None:
        """`folders` are where its imports are looked for."""
        if str(path) in self.sources or not path.is_file():
            return
        self.sources[str(path)], self.names[str(path)] = path.read_bytes(), name
        with contextlib.suppress(SyntaxError, ValueError):  # importing it will say so
            self.add_imports(ast.parse(self.sources[str(path)]), path.parent, folders)

    def add_imports(self, tree: ast.AST, folder: Path, folders: Sequence[Path]) -> None:
        for level, dotted in _imports(tree):
            for root in [[folder, *folder.parents][level - 1]] if level else folders:
                self.add_module(dotted, root, folders)

    def add_module(self, dotted: str, root: Path, folders: Sequence[Path]) -> None:
        words = dotted.split(".")
        if words[0] == "mrip":  # a checkout on the path is no part of the model
            return
        for length in range(1, len(words) + 1):
            stem = "/".join(words[:length])
            for name in (f"{stem}.py", f"{stem}/__init__.py"):
                if (root / name).is_file() and is_users_file(str(root / name)):
                    self.add((root / name).resolve(), name, folders)

    @contextlib.contextmanager
    def installed(self) -> Iterator[None]:
        """Have imports of these files read the snapshot."""
        finder: Any = _Finder(self.sources, self.names)
        place = sys.meta_path.index(importlib.machinery.PathFinder)
        sys.meta_path.insert(place, finder)
        try:
            yield
        finally:
            sys.meta_path.remove(finder)

    def is_imported(self) -> bool:
        """Whether this process has imported any of these files."""
        modules = [each for each in list(sys.modules.values()) if type(each) is ModuleType]
        files = [Path(file) for each in modules if (file := vars(each).get("__file__"))]
        names = {Path(path).name for path in self.sources}
        return any(file.name in names and str(file.resolve()) in self.sources for file in files)

    def forget_stale_modules(self) -> None:
        """If an earlier experiment imported other versions of these files, import all anew."""
        loaders = {
            name: module.__loader__
            for name, module in list(sys.modules.items())
            if type(module) is ModuleType
            and isinstance(vars(module).get("__loader__"), _Loader)
            and module.__file__ in self.sources
        }
        if any(each.source != self.sources[each.path] for each in loaders.values()):  # type: ignore[union-attr]
            for name in loaders:
                del sys.modules[name]


def _imports(tree: ast.AST) -> Iterable[tuple[int, str]]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((0, alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            prefix = f"{node.module}." if node.module else ""
            yield from ((node.level, prefix + alias.name) for alias in node.names)


class _Loader(importlib.machinery.SourceFileLoader):
    """Loads a module from the snapshot's bytes, whatever is on the disk now."""

    def __init__(self, name: str, path: str, source: bytes) -> None:
        super().__init__(name, path)
        self.source = source

    def get_code(self, fullname: str) -> CodeType:
        return compile(self.source, self.path, "exec", dont_inherit=True)


class _Finder:
    """Sends the imports of the snapshot's files to a `_Loader`."""

    def __init__(self, sources: dict[str, bytes], names: dict[str, str]) -> None:
        self._sources = sources
        self._paths = {name: path for path, name in names.items()}
        paths = list(map(Path, sources))
        self._stems = {path.stem for path in paths} | {path.parent.name for path in paths}

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        if target or name.rpartition(".")[2] not in self._stems:  # a reload wants the new file
            return None
        spec = importlib.machinery.PathFinder.find_spec(name, path)
        if spec is None:
            return self._without_its_file(name)
        origin = str(Path(spec.origin).resolve()) if spec.origin else ""
        if origin not in self._sources:
            return None
        spec.origin, spec.loader = origin, _Loader(name, origin, self._sources[origin])
        return spec

    def _without_its_file(self, name: str) -> Any:
        """On a host that does not share the caller's files."""
        stem = name.replace(".", "/")
        if path := self._paths.get(f"{stem}.py") or self._paths.get(f"{stem}/__init__.py"):
            loader = _Loader(name, path, self._sources[path])
            return importlib.util.spec_from_file_location(name, path, loader=loader)
        if any(each.startswith(f"{stem}/") for each in self._paths):  # a folder without __init__
            return importlib.machinery.ModuleSpec(name, None, is_package=True)
        return None


@contextlib.contextmanager
def loading(place: str) -> Iterator[None]:
    outer, _this_thread.place = getattr(_this_thread, "place", ""), place
    try:
        with _locks[place]:  # another thread must not get the module before it is whole
            yield
    finally:
        _this_thread.place = outer


def refuse_while_loading() -> None:
    """A run that starts on import would start again in every worker."""
    if place := getattr(_this_thread, "place", ""):
        raise UsageError(
            f"{place} starts an experiment when it is imported. "
            "Put that call under `if __name__ == '__main__':`, or run the file with python."
        )


def snapshot_of(place: str) -> Snapshot:
    """`place` is a file's absolute path, or a module's name."""
    snapshot = Snapshot()
    if place.endswith(".py"):
        path = Path(place)
        if not path.is_file():
            guess = nearest(path.name, (other.name for other in path.parent.glob("*.py")))
            hint = f" Did you mean {guess!r}?" if guess else ""
            raise UsageError(f"there is no model file {path}.{hint}")
        snapshot.add(path, "the model's file", [path.parent, *users_folders()])
    else:
        if "" not in sys.path:
            sys.path.append("")
        for folder in users_folders():
            snapshot.add_module(place, folder, users_folders())
    return snapshot


def users_folders() -> list[Path]:
    """The places on the import path that hold no installed library."""
    folders = [Path(place).resolve() for place in sys.path]
    return [folder for folder in folders if is_users_file(str(folder / "module.py"))]


def load(place: str, attribute: str, snapshot: Snapshot) -> Callable[..., Any]:
    module = import_place(place, snapshot)
    if not hasattr(module, attribute):
        own = [n for n, v in vars(module).items() if getattr(v, "__module__", 0) == module.__name__]
        raise UsageError(f"{place}: {unknown('function', attribute, own)}")
    function = getattr(module, attribute)
    if not callable(function):
        raise UsageError(f"{attribute} in {place} is not a function but {function!r}")
    return function


def import_place(place: str, snapshot: Snapshot) -> ModuleType:
    snapshot.forget_stale_modules()
    try:
        with loading(place), snapshot.installed():
            if place.endswith(".py"):
                return _import_file(Path(place), snapshot.sources[place])
            return _import_module(place)
    except MripError:
        raise
    except (Exception, SystemExit) as error:
        relative = isinstance(error, ImportError) and "no known parent package" in str(error)
        hint = "\nName a file of a package as PACKAGE.MODULE:FUNCTION." if relative else ""
        raise ModelError(f"importing {place} failed:\n{describe(error)}{hint}") from None


def _import_module(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if not f"{name}.".startswith(f"{error.name}."):
            raise
        raise UsageError(f"there is no module {name!r}; name a file as FILE.py:FUNCTION") from None


def _import_file(path: Path, source: bytes) -> ModuleType:
    name = path.stem
    while name in sys.modules and getattr(sys.modules[name], "__file__", None) != str(path):
        name += "_"  # a user's queue.py must not replace the standard library's
    if name in sys.modules:
        return sys.modules[name]
    if str(path.parent) not in sys.path:
        sys.path.insert(0, str(path.parent))  # for the files beside it, as `python FILE` does
    loader = _Loader(name, str(path), source)
    spec = importlib.util.spec_from_file_location(name, path, loader=loader)
    assert spec
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        loader.exec_module(module)
    except BaseException:
        del sys.modules[name]
        raise
    return module
