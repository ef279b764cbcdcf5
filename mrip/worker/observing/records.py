"""Checks on what a model hands over: a block of one output, or a record of several."""

import dataclasses
import enum
import math
import reprlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mrip.errors import ModelError
from mrip.limits import DEEPEST_GROUP, MOST_MEMBERS
from mrip.protocol.messages import IS_BOOLEAN, OVERSIZED, TALLY
from mrip.stats.shares import is_boolean
from mrip.stats.summaries.cells import Floats
from mrip.stats.values import check_name, numbers
from mrip.worker.observing.traces import (
    Path,
    calendar_of,
    columns_of,
    is_tally,
    on_their_clock,
    path_of,
)

Record = dict[str, float | str]  # NaN stands for a missing value


def block_of(name: str, x: Any) -> Floats:
    """Observations of one output. A record's fields must never pass for those."""
    if type(x) is not np.ndarray and _has_fields(x):
        raise ModelError(
            f"output {name!r} got {reprlib.repr(x)}, whose fields would be averaged together. "
            "Give different outputs as a dict, such as {'wait': w, 'load': u} or dict(row); "
            "give observations of one output as a list or an array."
        )
    return numbers(name, x)


def _has_fields(x: Any) -> bool:
    if isinstance(x, tuple):
        return len(x) > 1
    if _is_series(x):
        labels = x.index
        return len(labels) > 1 and labels.inferred_type == "string"
    return False


def _is_series(x: Any) -> bool:
    return hasattr(x, "to_dict") and getattr(x, "ndim", 0) == 1


class Unpacked(NamedTuple):
    """What a terminating run returned. A curve stands in the record with its signature."""

    record: Record
    paths: dict[str, Path]
    calendars: dict[str, Path]  # rows of dates or durations, which are text in the record
    facts: dict[str, float]  # about its groups and its booleans


def outputs_in(returned: Any) -> Unpacked:
    """What a run returned, sorted into numbers and texts, curves, their dates, and facts."""
    facts = {TALLY: 1.0} if is_tally(returned) else {}
    record = _flattened({} if returned is None else _fields(returned), facts, DEEPEST_GROUP)
    paths, calendars = {}, {}
    for name, x in record.items():
        if type(x) is float:
            continue
        if is_boolean(x):
            facts[IS_BOOLEAN + name] = 1
        if type(x) is not int and (path := path_of(x)) is not None:
            paths[name], record[name] = path, path.signature()
        else:
            record[name] = _cell(name, x)
            if type(x) is not int and (calendar := calendar_of(x)):
                calendars[name] = calendar
    timed = on_their_clock(paths)
    record = {name: x for name, x in record.items() if name in timed or name not in paths}
    return Unpacked(record, timed, calendars, facts)


def _flattened(fields: Mapping[str, Any], facts: dict[str, float], depth: int) -> dict[str, Any]:
    """{"wait": {"urgent": x}} becomes {"wait[urgent]": x}. It adds to the `facts`."""
    flat: dict[str, Any] = {}
    for name, x in fields.items():
        if type(name) is not str:
            check_name(name)
        members = None if type(x) is float else _members(x)
        if members is None:
            flat[name] = x
        elif len(members) > MOST_MEMBERS or not depth:
            flat[name], facts[OVERSIZED + name] = x, 1
        else:
            if is_tally(x):
                facts[TALLY + name] = 1
            named = {f"{name}[{_label(key)}]": member for key, member in members.items()}
            flat |= _flattened(named, facts, depth - 1)
    return flat


def _members(x: Any) -> Mapping[Any, Any] | None:
    if isinstance(x, Mapping):
        if x or is_tally(x):
            return x
        return None
    if _is_series(x) and x.index.inferred_type in ("string", "categorical", "boolean"):
        if len(x) or is_tally(x):
            return x.to_dict()
        return None
    if _is_frame(x) and x.index.inferred_type in ("integer", "floating", "datetime64"):
        return columns_of(x) or None
    return None


def _is_frame(x: Any) -> bool:
    return hasattr(x, "columns") and hasattr(x, "iloc")


def _label(key: Any) -> str:
    if isinstance(key, tuple):
        return ", ".join(map(_label, key))
    return key.name if isinstance(key, enum.Enum) else str(key)


def _fields(returned: Any) -> Mapping[str, Any]:
    if isinstance(returned, Mapping):
        return returned
    if hasattr(returned, "_asdict"):
        return returned._asdict()
    if dataclasses.is_dataclass(returned):
        return {each.name: getattr(returned, each.name) for each in dataclasses.fields(returned)}
    if _is_frame(returned):
        if len(returned) == 1:
            return {name: column.iloc[0] for name, column in returned.items()}
        if (columns := columns_of(returned)) is None:
            raise ModelError(
                f"the model returned a table of {len(returned):,} rows, which is not one for each "
                "time. A run returns one row, or a row for each step. Give each customer's or "
                "agent's value to rep.observe, with terminating=True."
            )
        return columns
    if _is_series(returned) and returned.index.inferred_type == "string":
        return returned.to_dict()
    if _is_series(returned) and isinstance(returned.name, str):
        return {returned.name: returned}
    if isinstance(returned, tuple):
        raise ModelError(
            f"the model returned the tuple {reprlib.repr(returned)}, whose fields have no names. "
            "Return a dict, a named tuple or a dataclass."
        )
    if np.ndim(returned):
        raise ModelError(
            "the model returned an array. For a curve over time, give it a name, as in "
            "{'sick': array}; for steady state, yield the array."
        )
    return {"value": returned}


def _cell(name: str, x: Any) -> float | str:
    if isinstance(x, str):
        return str(x)
    if x is None or type(x).__name__ in ("NAType", "NaTType"):
        return math.nan
    if getattr(x, "ndim", None) == 0 and hasattr(x, "item"):  # of NumPy, JAX or PyTorch
        x = x.item()
    if hasattr(x, "__float__") and not hasattr(x, "__len__"):
        try:
            return float(x)
        except OverflowError:
            raise ModelError(f"output {name!r} is too large to analyse; rescale it") from None
        except TypeError:
            pass
    # A date, a list or some other object goes into the table as text.
    return reprlib.repr(x) if hasattr(x, "__len__") else str(x)
