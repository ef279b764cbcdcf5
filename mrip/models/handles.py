"""Objects that hold an address or a number of their process, which must not enter a digest."""

import ctypes
import hashlib
import threading
from pathlib import Path
from typing import Any

from mrip.models.survey import is_of_library, is_users_file


def handle_content(value: Any) -> list[Any] | None:
    """What is the same about a handle in every process. None for any other object.

    Pointers and cffi's objects are not here, since they show a digest no address.
    """
    kind = type(value)
    if issubclass(kind, ctypes.CDLL):
        return _library_content(value._name)
    if issubclass(kind, threading.Thread) and value.ident is not None:
        return [value.name]
    if kind.__name__ == "interface" and hasattr(kind, "state_address"):
        return []  # the `ctypes` or `cffi` of NumPy's bit generators
    if is_of_library(value, "numba.") and kind.__name__ == "CFunc":
        return [value.__wrapped__]
    return None


def _library_content(name: str | None) -> list[Any]:
    """Its file's name, and the content if it is the user's. Hosts may keep it in other folders."""
    if not name:  # the program itself
        return []
    path = Path(name)
    is_searched_for = path.name == str(name)  # among the system's libraries
    if is_searched_for or not is_users_file(str(path)):
        return [path.name]
    try:
        return [path.name, hashlib.sha256(path.read_bytes()).hexdigest()]
    except OSError:  # it was built in a temporary folder
        return [path.name]
