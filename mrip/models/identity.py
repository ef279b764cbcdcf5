"""One identity for a model, its parameters and the options that bind its data.

It serves resuming, the points of a sweep, MPI ranks and served workers. It is a digest for each
named part, so that a difference can be named.
"""

from collections.abc import Mapping
from typing import Any

from mrip.models.digest import digest
from mrip.models.model import Model
from mrip.settings.plan import Plan

Identity = dict[str, str]

OPTION, PARAMETER = "option ", "parameter "
_MOST_NAMED = 5


def identify(model: Model, plan: Plan, params: Mapping[str, Any]) -> Identity:
    """Digests of all that an experiment's data depend on, by a label for each part."""
    identity = model.identity()
    for name, value in params.items():
        identity[PARAMETER + str(name)] = digest(value)
    for name, value in binding_options(plan).items():
        identity[OPTION + name] = digest(value)
    return identity


def binding_options(plan: Plan) -> dict[str, Any]:
    """The options that were given and bind, each in one spelling."""
    rows, given = plan.options.rows(), plan.options.given()
    binding = {name: value for name, value in given.items() if rows[name].binds}
    binding.pop("params", None)
    binding["estimate"] = sorted(target.key for target in plan.named)
    binding["warmup"] = plan.warmup
    binding.pop("terminating", None)  # the saved data themselves say which they are
    binding = {name: value for name, value in binding.items() if value or name == "seed"}
    for name in ("warmup_time", "period_time"):
        if name in binding:
            binding[name] = float(binding[name])
    return binding


def parameters_in(identity: Identity) -> dict[str, str]:
    """Their digests, by name."""
    names = [name for name in identity if name.startswith(PARAMETER)]
    return {name.removeprefix(PARAMETER): identity[name] for name in names}


def differences(one: Identity, other: Identity) -> list[str]:
    """The names of the parts that differ."""
    return [name for name in {**one, **other} if one.get(name) != other.get(name)]


def changes(saved: Identity, identity: Identity, model: Model) -> list[str]:
    """The parts that differ from a saved identity, whose model may have been given in another way.

    A function, its file and its module have different parts, so the nearest of them is compared.
    """
    changed = differences(saved, identity)
    if not changed:
        return []
    settings = {name: identity[name] for name in identity if name.startswith((OPTION, PARAMETER))}
    others = [differences(saved, other | settings) for other in model.other_identities()]
    return min([changed, *others], key=len)


def listed(names: list[str]) -> str:
    # Saved files hold these labels, so they are only put right here.
    names = [name.replace("variable a default", "a default") for name in names]
    shown = " and ".join(names[:_MOST_NAMED])
    if len(names) > _MOST_NAMED:
        shown += f" and {len(names) - _MOST_NAMED} more"
    return shown
