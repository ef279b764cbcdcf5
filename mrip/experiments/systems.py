"""The systems of an experiment: variations of the model's parameters."""

import itertools
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from mrip.errors import UsageError
from mrip.launching.experiment import plan_for
from mrip.limits import MOST_SYSTEMS
from mrip.models.model import Model
from mrip.readers.points import points_of_frame
from mrip.results.point import point_name
from mrip.settings.allowed import rule_of
from mrip.settings.arguments import Grid, Named, SweepArguments
from mrip.settings.options import Options
from mrip.stats.auto.steady import Auto
from mrip.worker.simulations import Simulations


def grid(vary: Grid) -> list[dict[str, Any]]:
    """Every combination of the values, the last name's changing fastest."""
    if not isinstance(vary, Mapping) or not vary:
        raise UsageError("say what to vary, as in vary={'rho': [0.5, 0.9]} or --vary rho=0.5,0.9")
    axes, count = {}, 1
    for name, values in vary.items():
        listed = []
        if isinstance(values, Iterable) and not isinstance(values, str):
            # One more than fit is enough to refuse, however long or endless they are.
            first = itertools.islice(values, MOST_SYSTEMS // count + 1)
            listed = list(map(_plain, first))
        if not listed:
            raise UsageError(f"vary needs a list of values for {name}, not {values!r}")
        axes[name], count = listed, count * len(listed)
        _refuse_too_many(count, f"vary, with the values of {name},")
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def _refuse_too_many(count: int, source: str) -> None:
    if count > MOST_SYSTEMS:
        raise UsageError(
            f"{source} gives more than {MOST_SYSTEMS:,} systems, which is the limit. Begin with a "
            "coarser grid, and then refine it around what you find."
        )


def refuse_set_and_varied(variation: Mapping[str, Any], params: Mapping[str, Any] | None) -> None:
    for name in variation:
        if name in (params or {}):
            raise UsageError(f"{name} is both set and varied; leave one of the two out")


def variations_of(given: SweepArguments) -> Named:
    """By name, from whichever of `systems` and `vary` was given."""
    systems, vary = given.systems, given.vary
    if (systems is None) == (vary is None):
        raise UsageError(
            "give either systems (--system), as in {'now': {'nurses': 4}, 'extra': {'nurses': 5}}, "
            "or vary (--vary), as in {'nurses': [4, 5]}"
        )
    if hasattr(systems, "columns"):
        systems = points_of_frame(systems)
    if isinstance(systems, Mapping):
        named = {
            str(name): own for name, own in zip(systems, _points(systems.values()), strict=False)
        }
    else:
        named = _named(_points(systems) if vary is None else grid(vary))
    rule = rule_of(given.allowed, dict.fromkeys(name for own in named.values() for name in own))
    kept = {name: variation for name, variation in named.items() if rule(variation)}
    if not kept:
        raise UsageError("allowed leaves no system" if named else "systems is empty")
    return kept


def _points(systems: Any) -> list[Mapping[str, Any]]:
    listed: list[Any] = (
        list(itertools.islice(systems, MOST_SYSTEMS + 1)) if isinstance(systems, Iterable) else [0]
    )
    if not all(isinstance(own, Mapping) and all(isinstance(k, str) for k in own) for own in listed):
        raise UsageError(
            "systems is a dict of each system's parameters by its name, a list of such dicts, or "
            "a frame whose columns are named for the parameters"
        )
    _refuse_too_many(len(listed), "systems")
    return listed


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _named(points: Iterable[Mapping[str, Any]]) -> dict[str, Mapping[str, Any]]:
    named: dict[str, Mapping[str, Any]] = {}
    for number, variation in enumerate(points, 1):
        variation = {name: _plain(value) for name, value in variation.items()}
        name = point_name(variation) or "defaults"
        named[f"{name} (#{number})" if name in named else name] = variation
    return named


def several_systems(
    model: Model, options: Options, named: Named, vary: Grid | None, common: bool
) -> tuple[list[str], Simulations]:
    """Their names, and the work. A system's own parameters replace the shared ones."""
    if len(named) < 2:
        raise UsageError("it takes two systems or more; for one, use run")
    work = Simulations(model, plan_for(model, options), list(named.values()), common=common)
    if vary is not None:
        refuse_set_and_varied(vary, options.params)
    for system in range(len(named)):
        model.check(work.params(system))
    refuse_other_methods(work)
    return list(named), work


def refuse_other_methods(work: Simulations) -> None:
    """Other than `auto`, which alone has differences."""
    if not all(isinstance(method, Auto) for method in work.plan.steady.methods.values()):
        raise UsageError("systems are compared by method 'auto' alone; leave the method out")


def refuse_too_small_a_budget(options: Options, systems: int) -> None:
    """One run has no variance."""
    if options.max_observations and options.max_observations < 2 * systems:
        raise UsageError(
            "max_observations counts all systems together; give at least 2 for each, "
            f"which is {2 * systems:,}"
        )
