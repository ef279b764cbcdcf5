"""Reading JSON from outside, within limits."""

import json
import os
from typing import Any

from mrip.errors import UsageError
from mrip.limits import DEEPEST_JSON, LARGEST_JSON

_PART = 1 << 24  # bytes


def read_json(path: "str | os.PathLike[str]") -> Any:
    """Raises `OSError`, `ValueError` if it is no JSON object, or `UsageError` past a limit."""
    with open(path, "rb") as file:
        _refuse_size(os.fstat(file.fileno()).st_size, path)
        data = bytearray(file.read(_PART))
        if not data.lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").startswith((b"{", b"[")):
            raise ValueError("it does not begin as JSON")
        try:
            while part := file.read(_PART):  # a pipe has no size
                data += part
                _refuse_size(len(data), path)
        except MemoryError:
            raise _no_memory(path) from None
    return parse_json(data, path)


def parse_json(text: str | bytes | bytearray, source: object) -> Any:
    too_deep = UsageError(
        f"{source} is nested more than {DEEPEST_JSON} levels deep, which is the limit for JSON. "
        "It is damaged, or mrip did not write it."
    )
    _refuse_size(len(text), source)
    try:
        data = json.loads(text)
    except RecursionError:
        raise too_deep from None
    except MemoryError:
        raise _no_memory(source) from None
    level = [data]
    for _ in range(DEEPEST_JSON):
        inner = (each.values() if type(each) is dict else each for each in _containers(level))
        level = _containers([item for items in inner for item in items])
        if not level:
            return data
    raise too_deep


def _containers(items: list[Any]) -> list[Any]:
    return [each for each in items if type(each) in (dict, list)]


def _refuse_size(size: int, source: object) -> None:
    if size > LARGEST_JSON:
        raise UsageError(
            f"{source} is larger than {LARGEST_JSON >> 30} GB, which is the limit for JSON. "
            "Check that it is the file you mean."
        )


def _no_memory(source: object) -> UsageError:
    return UsageError(f"{source} does not fit into memory; read it on a machine with more")
