"""Reads experiments that were saved in format 2, which held their runs within their state."""

from collections.abc import Iterator
from typing import Any

import msgspec
from msgspec.structs import replace

from mrip.launching.saving import KIND, Saved
from mrip.models.digest import digest
from mrip.models.identity import OPTION, parameters_in
from mrip.results.tried import column_of
from mrip.sources.state import key_of, state_from
from mrip.sources.store import SystemRuns
from mrip.stats.statistics.target import Target
from mrip.worker.simulations import COMMON_STREAMS, OWN_STREAMS, TRIAL_STREAMS


def take_runs(old: Saved) -> Any:
    """Move them out of its state, and give them as a `RunStore` has them."""
    values, shared = old["settings"]["values"], parameters_in(old["identity"])
    named = values.get("estimate") or old.get("estimates") or []
    asked = [Target.parse(each).key for each in ([named] if isinstance(named, str) else named)]
    lacks_some = any(values.get(name) for name in ("every", "result_file"))
    systems = []
    for key, streams, state in _states(old):
        # It kept no array that was not estimated, but only its beginning, as text.
        runs = [
            replace(each, asked=asked, partial=bool(lacks_some or each.texts or each.curves))
            for each in state_from(state).runs
        ]
        state["runs"] = []
        if runs:
            systems.append(SystemRuns(key, streams, runs, shared))
    return msgspec.to_builtins(systems)


def add_proposals(old: Saved) -> None:
    """Give a search's state the points that it tried, which only its result had."""
    if old["kind"] != KIND + "search":
        return
    result = old["result"]
    points = [
        {name: row.get(column_of(name), row.get(name)) for name in result["over"]}
        for row in result["tried"]
    ]
    question = {part: result[part] for part in ("over", "objective", "constraints")}
    old["state"] |= {
        "question": question | {"start": digest(None)},
        "proposals": {"points": points},
    }


def _states(old: Saved) -> Iterator[tuple[str, str, Any]]:
    """Of each system, with its key and its streams."""
    name, state = old["kind"].removeprefix(KIND), old["state"]
    if name == "run":
        yield key_of({}), COMMON_STREAMS, state
    elif name == "sweep":
        begun = {key: point["state"] for key, point in state.items() if "state" in point}
        yield from ((key, COMMON_STREAMS, each) for key, each in begun.items())
    elif name == "search":
        yield from ((key, TRIAL_STREAMS, each) for key, each in state["trials"].items())
        yield from ((key, COMMON_STREAMS, each) for key, each in (state["final"] or {}).items())
    elif name != "coverage":
        is_independent = old["identity"].get(OPTION + "common_random_numbers") == digest(False)
        streams = OWN_STREAMS if is_independent else COMMON_STREAMS
        yield from ((key, streams, each) for key, each in state.items())
