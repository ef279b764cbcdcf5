"""Reads experiments that were saved in format 1, which knew a model by one fingerprint."""

import base64
import functools
import hashlib
import inspect
import math
import re
import struct
from collections.abc import Mapping
from typing import Any

from mrip.errors import UsageError
from mrip.launching.saving import Saved, bound_options, goal_of
from mrip.models.builtin import BuiltInModel
from mrip.models.identity import OPTION, PARAMETER, Identity, identify
from mrip.models.loading import import_place
from mrip.models.model import FileModel, Model
from mrip.models.programs.program import Program
from mrip.protocol.messages import SKIPPED_LINES
from mrip.settings.options import Options
from mrip.settings.plan import Plan
from mrip.sources.state import key_of

_NAN = struct.pack("<d", math.nan)


def upgrade(old: Saved) -> Saved:
    """The same data in format 2. Its identity needs the model: see `identity_of`."""
    values = {name: value for name, value in old["settings"]["values"].items() if value is not None}
    if values["confidence"] == 0.95:
        del values["confidence"]
    saved: Saved = old | {"settings": old["settings"] | {"values": values}, "bound": {}}
    if "state" not in old:
        return saved | {"state": _sweep_state(old, values)}
    runs = _runs(old["state"]["batches"])
    state = {name: old["state"][name] for name in ("reports", "next_stream", "events")}
    if runs:
        state |= {"runs": runs, "earliest": runs[-1][2]}
        saved["bound"] = {"terminating": True}
    elif state["reports"]:
        saved["bound"] = _steady_bound(old, values)
    result = old["result"] or {}
    if result.get("converged"):
        state["audited"] = result["observations"]
    return saved | {"state": state}


def identity_of(old: Saved, model: Model, plan: Plan, identity: Identity) -> Identity:
    """What the old file would hold. `identity` stands in for the parts that it cannot tell."""
    values, lossy = old["settings"]["values"], old["settings"]["lossy"]
    now = {name: getattr(plan.options, name) for name in lossy}
    values = values | {name: value for name, value in now.items() if _plain(value) == values[name]}
    try:
        options = Options.of(values | {"estimate": old["estimates"] or None})
        then = identify(model, Plan(options), options.params or {})
    except UsageError:  # an object, of which only the text was kept
        then = {OPTION + name: "" for name in lossy}
    own = {
        name: part for name, part in identity.items() if not name.startswith((OPTION, PARAMETER))
    }
    if old["fingerprint"] != hashlib.sha256(_fingerprinted(model).encode()).hexdigest():
        own["the model's source"] = ""
    return then | own


def _steady_bound(old: Saved, values: dict[str, Any]) -> dict[str, Any]:
    readable = {
        name: value for name, value in values.items() if name not in old["settings"]["lossy"]
    }
    return bound_options(Plan(Options.of(readable)), {"steady"})


def _runs(batches: list[list[Any]]) -> list[list[Any]]:
    """A batch kept only the values that its runs gave, so the missing ones come last."""
    runs, start = [], 0
    for _, _, count, values, *log in batches:
        columns = {name: _padded(base64.b64decode(data), count) for name, data in values.items()}
        facts = {}
        if log and log[0]:
            facts[SKIPPED_LINES] = _padded(struct.pack("<d", log[0][0]), count)
        runs.append(["Runs", start, start + count, columns, {}, {}, facts])
        start += count
    return runs


def _padded(data: bytes, count: int) -> str:
    return base64.b64encode(data + _NAN * (count - len(data) // 8)).decode()


def _sweep_state(old: Saved, values: dict[str, Any]) -> dict[str, Any]:
    """It kept only the results of the points that had converged."""
    goal = goal_of(Options.of({name: values.get(name) for name in values if name != "params"}))
    return {
        key_of(point["params"]): {"result": point["result"], "goal": goal}
        for point in old["result"]["points"]
    }


def _fingerprinted(model: Model) -> str:
    if isinstance(model, BuiltInModel):
        return model.name
    if isinstance(model, Program):
        return repr(model.contents())
    if isinstance(model, FileModel):
        return f"{model.attribute} {_source(import_place(model.place, model.snapshot))}"
    return _source(model.function)


def _source(thing: Any) -> str:
    if isinstance(thing, functools.partial):
        return f"{_source(thing.func)} {_plain([thing.args, thing.keywords])}"
    if not (inspect.isroutine(thing) or inspect.ismodule(thing)):
        return f"{_source(type(thing).__call__)} {_plain(getattr(thing, '__dict__', {}))}"
    held = []
    if inspect.isfunction(thing):
        around = inspect.getclosurevars(thing)
        values = {**around.nonlocals, **around.globals}.items()
        held = sorted((k, v) for k, v in values if isinstance(v, int | float | str))
    try:
        return f"{inspect.getsource(thing)} {held}"
    except (OSError, TypeError):
        code = getattr(thing, "__code__", None)
        return f"{_plain(code and [code.co_code.hex(), code.co_consts])} {held} {thing.__name__}"


def _plain(value: Any) -> Any:
    """As format 1 spelt a value, which must not follow later changes."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, str | int | None):
        return value
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))
