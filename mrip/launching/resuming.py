"""What a resumed experiment takes from its file, and which changes it refuses.

A file of terminating runs is a *study*. It serves any question about them: other systems,
estimates, or another kind of experiment. Only what shapes the runs themselves must stay.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

from mrip.errors import UsageError
from mrip.launching import format_1, format_2
from mrip.launching.saving import KIND, Saved, is_study
from mrip.models.identity import (
    OPTION,
    PARAMETER,
    Identity,
    changes,
    listed,
    parameters_in,
)
from mrip.randomness import sites
from mrip.results.encoding import plain
from mrip.settings.options import Options, Setup
from mrip.settings.plan import Plan
from mrip.sources.store import RunStore
from mrip.worker.simulations import Simulations

# Giving any of these anew replaces them all, since together they say when to stop.
_WHEN_TO_STOP = ("precision", "abs_precision", "replications")
# These belong to one question, and would silently change another kind of experiment.
_OF_ONE_KIND = (
    *_WHEN_TO_STOP,
    "estimate",
    "min_observations",
    "joint",
    "params",
    "controls",
    "probe",
    "importance_sampling",
)
_OF_THE_QUESTION = [OPTION + name for name in ("estimate", "controls", "common_random_numbers")]


def inherit(options: Options, saved: Saved, name: str, varied: Collection[str]) -> Options:
    """`options`, with what was not given taken from a saved experiment.

    `name` is that of the present one, and `varied` are the parameters that its systems set.
    """
    given = options.given()
    values = {**saved["settings"]["values"], **saved["bound"]}
    if is_study(saved):
        values = _for_the_question(values, given, saved["kind"] == KIND + name, varied)
    if given.keys() & _WHEN_TO_STOP:
        values = _without(values, _WHEN_TO_STOP)
    if given.keys() & {"min_observations", "max_observations", "audit"}:
        values.pop("replications", None)
    if "replications" in given:
        values.pop("min_observations", None)
    taken = _without(values, given)
    for key in taken.keys() & set(saved["settings"]["lossy"]):
        raise UsageError(f"the saved experiment's {key} holds objects; pass the same {key} again")
    return replace(options, **{key: value for key, value in taken.items() if value is not None})


def _for_the_question(
    values: dict[str, Any], given: dict[str, Any], is_same_kind: bool, varied: Collection[str]
) -> dict[str, Any]:
    if not is_same_kind:
        values = _without(values, _OF_ONE_KIND)
    if given.get("estimate", values.get("estimate")) != values.get("estimate"):
        by_estimate = isinstance(values.get("precision"), dict)
        values = _without(
            values, ["abs_precision", "precision"] if by_estimate else ["abs_precision"]
        )
    if params := _without(values.get("params") or {}, varied):
        return values | {"params": params}
    return _without(values, ["params"])


def _without(values: dict[str, Any], names: Collection[str]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if name not in names}


@dataclass(frozen=True)
class Resumed:
    """What an experiment begins with."""

    state: Any  # its own, if it asks what the saved one did
    store: RunStore
    warnings: list[str]


def resume(saved: Saved, name: str, work: Simulations, identity: Identity, setup: Setup) -> Resumed:
    """For an experiment of this name and `identity`. It refuses data that do not fit."""
    plan = work.plan
    if saved["format"] == 1:
        saved["identity"] = format_1.identity_of(saved, work.model, plan, identity)
    if saved["format"] < 3:
        saved["runs"] = format_2.take_runs(saved)
        format_2.add_proposals(saved)
    store = RunStore(saved.pop("runs"), saved.get("unasked_bytes", 0))
    changed, state = changes(saved["identity"], identity, work.model), saved["state"]
    if is_study(saved) and not plan.restarts:
        of_question = [part for part in changed if _may_change(part, saved)]
        changed = [part for part in changed if part not in of_question]
        is_same_kind = saved["kind"] == KIND + name
        only_params = all(part.startswith(PARAMETER) for part in of_question) and not changed
        if setup.allow_changes and is_same_kind and only_params and of_question:
            store.stand_in, changed = parameters_in(saved["identity"]), of_question
        elif of_question or not is_same_kind:
            state = None
    warnings = _refuse_changes(saved, changed, plan, setup)
    return Resumed(state, store, warnings + _about_lost_controls(plan))


def _may_change(part: str, saved: Saved) -> bool:
    """Whether this part of a study's identity belongs to the question."""
    if part == OPTION + "pad":  # with `every`, it shapes the curves of levels
        return not saved["identity"].keys() & {part, OPTION + "every"}
    return part.startswith(PARAMETER) or part in _OF_THE_QUESTION


def site_naming(saved: Saved) -> str | None:
    """How the saved runs name the places that draw, if any has controls."""
    if not is_study(saved):
        return None  # a steady replication has fitted its own
    if saved["format"] < 3 and not saved["settings"]["values"].get("controls"):
        return None
    return saved.get("sites") or sites.by_bytecode(saved["versions"]["python"])


def _about_lost_controls(plan: Plan) -> list[str]:
    """A warning, if this Python cannot name the places that draw as the saved runs do."""
    if plan.site_naming in sites.namings() or not plan.options.controls:
        return []
    remedy = "that version"
    if plan.site_naming == sites.BY_SOURCE:
        remedy = "Python 3.11 or later, without -X no_debug_ranges"
    return [
        f"further runs gain nothing from controls, since the saved ones know each draw by its "
        f"place in the {plan.site_naming}. The intervals hold. For the gain, resume on {remedy}"
    ]


def _refuse_changes(saved: Saved, changed: list[str], plan: Plan, setup: Setup) -> list[str]:
    """Refuse a saved experiment whose identity has these `changed` parts; gives warnings."""
    kept = f"{setup.resume} was left as it is; name another file to start afresh"
    options = [name.removeprefix(OPTION) for name in changed if name.startswith(OPTION)]
    now = plain(plan.options.given())
    options += [name for name, value in saved["bound"].items() if now.get(name) != value]
    for name in options:
        before = {**saved["settings"]["values"], **saved["bound"]}.get(name)
        if before is None and now.get(name) is True:
            raise UsageError(
                f"the saved experiment was made without {name}, so leave that out. {kept}."
            )
        values = "" if before == now.get(name) else f": it was {before!r}, not {now.get(name)!r}"
        raise UsageError(f"the saved experiment has another {name}{values}. {kept}.")
    if not changed:
        return []
    if setup.allow_changes:
        return [f"data from before and after a change of {listed(changed)} were pooled"]
    what = "other params" if changed[0].startswith(PARAMETER) else "another model"
    raise UsageError(
        f"the saved experiment of {saved['model']} is of {what}: {listed(changed)} has changed "
        f"since. {kept}, or give --allow-changes (allow_changes=True) if the change cannot affect "
        "the results."
    )
