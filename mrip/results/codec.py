"""Dataclasses to JSON's types and back, led by their annotations.

A field needs no code here, and JSON that lacks a field with a default still opens. A class whose
JSON differs from its fields amends the dict: `_written` on the way out, `_read` on the way in.
"""

import functools
import math
from dataclasses import MISSING, fields, is_dataclass
from types import NoneType
from typing import Any, get_args, get_origin

import msgspec
import numpy as np

from mrip.errors import UsageError


def encode(value: Any, hint: Any) -> Any:
    """`value` with dicts for dataclasses. Those of a user lie under `Any`, and stay as they are."""
    if hint is Any or value is None:
        return value
    shape, inner = _parts(hint)
    if shape is list:
        return [encode(each, inner) for each in value]
    if shape is dict:
        return {key: encode(each, inner) for key, each in value.items()}
    if shape is np.ndarray:
        return value.tolist()
    if not is_dataclass(shape):
        return value
    data = {each.name: encode(getattr(value, each.name), each.type) for each in fields(value)}
    return value._written(data) if hasattr(value, "_written") else data


def decode(data: Any, hint: Any, place: str = "$") -> Any:
    """The `hint` that `data` stands for. `place` says where in the JSON it lies."""
    is_absent = data is None and NoneType in get_args(hint)
    if hint is Any or is_absent:
        return data
    shape, inner = _parts(hint)
    if shape is np.ndarray:
        return np.array(decode(data, list[float], place), float)
    # msgspec alone would refuse the null that stands for NaN, and make 128.0 of a count.
    if shape is float and (data is None or type(data) is int):
        return math.nan if data is None else data
    try:
        data = msgspec.convert(data, dict if is_dataclass(shape) else shape)
    except msgspec.ValidationError as error:
        raise UsageError(f"this JSON is damaged at {place}: {error}") from None
    if shape is list and inner is not Any:
        return [decode(each, inner, f"{place}[{n}]") for n, each in enumerate(data)]
    if shape is dict:
        return {key: decode(each, inner, f"{place}.{key}") for key, each in data.items()}
    return _build(data, shape, place) if is_dataclass(shape) else data


def _build(data: dict[str, Any], cls: Any, place: str) -> Any:
    given = {}
    for each in fields(cls):
        if each.name in data:
            given[each.name] = decode(data[each.name], each.type, f"{place}.{each.name}")
        elif each.default is MISSING and each.default_factory is MISSING:
            raise UsageError(f"this JSON is damaged: {place}.{each.name} is missing")
    return cls(**(cls._read(given) if hasattr(cls, "_read") else given))


@functools.cache
def _parts(hint: Any) -> tuple[Any, Any]:
    """list or dict, and the type of its items; else the type itself. `X | None` counts as X."""
    arguments = get_args(hint)
    if get_origin(hint) in (list, dict):
        return get_origin(hint), arguments[-1]
    if arguments[1:] == (NoneType,):
        return _parts(arguments[0])
    return hint, None
