"""A worker's `__main__`, made to stand in for the caller's script or notebook."""

import importlib.machinery
import multiprocessing
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mrip.models.survey import is_script


def script_names() -> dict[int, str]:
    """The names under which pickle finds the script's functions and classes, by their identity."""
    variables = list(vars(sys.modules["__main__"]).items())
    return {id(value): name for name, value in variables if _is_defined_as(name, value)}


def _is_defined_as(name: str, value: Any) -> bool:
    try:
        return callable(value) and value.__name__ == name and is_script(value.__module__)
    except Exception:  # any object may be there, with a `__getattr__` of its own
        return False


@dataclass(frozen=True)
class Script:
    """What a model needs of the caller's `__main__` to pickle its code, as for a process pool."""

    definitions: dict[str, Any]  # those that were sent, by name
    file: str | None
    module: str | None  # if it was started by `python -m`
    start_method: str | None  # of multiprocessing, if the caller has settled on one

    @classmethod
    def of_caller(cls, definitions: Mapping[str, Any]) -> "Script":
        main = vars(sys.modules["__main__"])
        module = getattr(main.get("__spec__"), "name", None)
        start_method = multiprocessing.get_start_method(allow_none=True)
        return cls(dict(definitions), main.get("__file__"), module, start_method)

    def install(self) -> None:
        if self.start_method in multiprocessing.get_all_start_methods():
            multiprocessing.set_start_method(self.start_method, force=True)
        main = sys.modules["__main__"]
        vars(main).update(self.definitions)
        if self._can_be_imported():  # a child that is not forked gets the definitions that way
            main.__file__ = self.file
            if self.module:
                main.__spec__ = importlib.machinery.ModuleSpec(self.module, None)

    def _can_be_imported(self) -> bool:
        """Without a test of `__name__`, importing it would start the experiment again."""
        if not (self.definitions and self.file):
            return False
        try:
            return b"__main__" in Path(self.file).read_bytes()
        except OSError:  # on another host
            return False
