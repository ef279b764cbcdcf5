"""Notes how an analysis was done."""

from collections.abc import Iterable
from typing import Any

from mrip.results.encoding import plain
from mrip.results.provenance import Provenance, stated
from mrip.settings.plan import Plan
from mrip.stats.auto.steady import Auto
from mrip.stats.catalogue import default_warmup
from mrip.stats.method import label
from mrip.stats.warmup import Warmup
from mrip.stats.warmup.count import Count

# The options that `results/methods.py` words.
_NOTED = (
    *("precision", "abs_precision", "joint", "replications", "min_observations", "min_sim_time"),
    *("max_observations", "max_time", "max_sim_time", "warmup_time", "period", "period_time"),
    "pad",
)


def provenance_of(
    plan: Plan, sizes: Iterable[float] = (), replications: Iterable[int] = ()
) -> Provenance:
    """With the `sizes` and `replications` of the systems, as they were behind the answer."""
    return Provenance(
        options=options_of(plan),
        params=stated(plan.options.params or {}),
        precision_asked=plan.asks_precision,
        warmup_rules=_warmup_rules(plan),
        sizes=_range(sizes),
        replications=_range(replications),
    )


def options_of(plan: Plan) -> dict[str, Any]:
    given = {name: plain(value) for name, value in plan.options.given().items() if name in _NOTED}
    methods = map(plan.steady.method, plan.named) if plan.named else plan.steady.methods.values()
    return given | {"methods": sorted(set(map(label, methods)))}


def _range(counts: Iterable[float]) -> list[int]:
    ordered = sorted(int(count) for count in counts if count)
    return ordered[:1] + ordered[-1:]


def _warmup_rules(plan: Plan) -> list[str]:
    if plan.steady.warmup is not None:
        return [_name_of(plan.steady.warmup)]
    methods = [plan.steady.method(target) for target in plan.named]
    methods = methods or list(plan.steady.methods.values())
    rules = ("auto" if isinstance(m, Auto) else _name_of(default_warmup(m)) for m in methods)
    return list(dict.fromkeys(rules))


def _name_of(rule: Warmup) -> str:
    return str(rule.count) if isinstance(rule, Count) else rule.name or type(rule).__name__
