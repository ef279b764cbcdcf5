"""The names of estimates, as a user spells them."""

import contextlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from mrip.errors import MripError, UsageError, unknown
from mrip.results.curve import Curve, estimate_at, label_of, step_at
from mrip.results.estimate import Estimate
from mrip.stats.statistics.target import Target, point_in


class NoSuchName(MripError, KeyError):
    """A result has nothing under this name. Unlike a `KeyError`, it prints without quotes."""

    __str__ = Exception.__str__


def look_up(
    estimates: Mapping[str, Estimate], name: str, curves: Mapping[str, Curve] | None = None
) -> Any:
    """An estimate, a curve or a point of one, under any spelling of its name.

    A level that has a curve is that by its bare name, and its average as `queue:mean`.
    """
    curves = curves or {}
    for key, among in ((name, estimates), (f"{name}:mean", curves), (f"{name}:mean", estimates)):
        if key in among:
            return among[key]
    with contextlib.suppress(UsageError):
        target = Target.parse(name)
        if found := estimates.get(target.key) or curves.get(target.key):
            return found
        output, time = point_in(target.output) or ("", 0.0)
        if curve := curves.get(replace(target, output=output).key):
            if (step := step_at(curve, time)) is None:
                raise NoSuchName(f"{label_of(curve)} has no step at {time:g}")
            return estimate_at(curve, step)
    raise NoSuchName(unknown("estimate", str(name), [*estimates, *curves]))
