"""The names of estimates and systems: as a user spells them, and as a paper is to have them."""

import contextlib
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from mrip.errors import MripError, UsageError, unknown
from mrip.results.curve import Curve, estimate_at, label_of, step_at
from mrip.results.estimate import Estimate
from mrip.results.text import tidy
from mrip.stats.statistics.percentile import Percentile
from mrip.stats.statistics.probability import Probability
from mrip.stats.statistics.ratio import Ratio
from mrip.stats.statistics.target import Target, point_in

Estimates = str | Iterable[str] | None
Labels = Mapping[str, str] | None

WHOLE = "[…]"  # after the output, in the key of a curve; a level has a number of the same name
_IN_WORDS = {"mean": "", "std": ", standard deviation", "p50": ", median"}
_A_FILE = re.compile(r".*\.(md|tex|txt)")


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


def key_of(curve: Curve) -> str:
    target = Target.parse(curve.name)
    return replace(target, output=target.output + WHOLE).key


def keys_of(estimates: Mapping[str, Estimate], curves: Mapping[str, Curve]) -> list[str]:
    return [*map(key_of, curves.values()), *estimates]


def item_of(
    key: str, estimates: Mapping[str, Estimate], curves: Mapping[str, Curve]
) -> Estimate | Curve | None:
    """For one of `Names.keys`. A system may lack it."""
    if key in estimates:
        return estimates[key]
    if WHOLE in key:
        return curves.get(key.replace(WHOLE, ""))
    with contextlib.suppress(NoSuchName):
        return look_up({}, key, curves) if point_in(Target.parse(key).output) else None
    return None


class Names:
    """Which estimates a table or a figure shows, in which order, and what it calls things."""

    def __init__(self, known: Iterable[str], estimates: Estimates = None, labels: Labels = None):
        """`known` are the keys of all that the outcome has."""
        if not isinstance(labels, Mapping | None):
            raise UsageError(f"labels is a dict such as {{'wait': 'Wait (min)'}}, not {labels!r}")
        self.labels = {str(name): str(label) for name, label in (labels or {}).items()}
        self.keys = self._known = list(dict.fromkeys(known))
        self.were_chosen = estimates is not None
        if estimates is not None:
            chosen = (key for name in _as_list(estimates) for key in self._keys_for(name))
            self.keys = list(dict.fromkeys(chosen))

    @property
    def has_curves(self) -> bool:
        """Whether it shows any, or a point of one."""
        points = set(self.keys) - set(self._known)  # only those are no keys of the outcome's own
        return bool(points) or any(WHOLE in key for key in self.keys)

    def _keys_for(self, name: str) -> list[str]:
        """A name may stand for a group, or for an output of which no mean was estimated."""
        if name in self.keys and Target.parse(name).key == name:
            return [name]
        targets = list(map(Target.parse, self.keys))
        wanted = Target(name) if Target(name) in targets else Target.parse(name)
        found = [each for each in targets if each in (wanted, wanted.of_member(each.output))]
        found = found or [each for each in targets if each.output.removesuffix(WHOLE) == name]
        if found:
            return [each.key for each in found]
        curve, _ = point_in(wanted.output) or ("", 0.0)
        if replace(wanted, output=curve + WHOLE) in targets:
            return [wanted.key]
        if _A_FILE.fullmatch(name):
            raise UsageError(f"the table comes back as text; write that to {name} yourself")
        if any(each.output.removesuffix(WHOLE) == wanted.output for each in targets):
            raise UsageError(
                f"{wanted.key} was not estimated; name it in estimate= of the experiment"
            )
        spelt = (key.replace(WHOLE, "").removesuffix(":mean") for key in self.keys)
        raise UsageError(unknown("estimate", name, dict.fromkeys(spelt)))

    def estimate(self, key: str) -> str:
        """Its label; or its output's, and then its statistic in words."""
        target = Target.parse(key.replace(WHOLE, ""))
        if label := self.labels.get(target.key):
            return label
        name, statistic = self.output(target.output), target.statistic
        if isinstance(statistic, Ratio):
            return " / ".join(map(self.output, target.inputs))
        if isinstance(statistic, Probability):
            name = f"P({name} {statistic.comparison} {statistic.threshold:g})"
        elif statistic.suffix in _IN_WORDS:
            name += _IN_WORDS[statistic.suffix]
        elif isinstance(statistic, Percentile):
            name += f", {_ordinal(statistic.suffix[1:])} percentile"
        else:
            name += f", {statistic.suffix}"
        return f"{name}, pooled" if target.pooled else name

    def output(self, name: str) -> str:
        """A member of a group, as `wait[urgent]`, takes the labels of its parts."""
        group, bracket, member = name.removesuffix("]").rpartition("[")
        if name in self.labels or not (group and bracket and name.endswith("]")):
            return self.label(name)
        return f"{self.output(group)}[{self.label(member)}]"

    def system(self, name: str) -> str:
        """One such as `nurses=3, beds=4` takes the labels of its settings or its parameters."""
        for spelt in name, tidy(name):
            if spelt in self.labels:
                return self.labels[spelt]
        return ", ".join(map(self._setting, tidy(name).split(", ")))

    def _setting(self, text: str) -> str:
        parameter, equals, value = text.partition("=")
        return self.labels.get(text, self.label(parameter) + equals + value)

    def label(self, name: str) -> str:
        return self.labels.get(name, name)


def _as_list(estimates: object) -> list[str]:
    if isinstance(estimates, Mapping):
        raise UsageError("estimates is a list of names; to rename them, give labels=")
    names = [str(estimates)] if isinstance(estimates, str | os.PathLike) else estimates
    listed = list(names) if isinstance(names, Iterable) else []
    if not (listed and all(isinstance(name, str) for name in listed)):
        raise UsageError(f"estimates is a list of names such as ['wait'], not {estimates!r}")
    return listed


def _ordinal(number: str) -> str:
    if "." in number or number[-2:-1] == "1":
        return f"{number}th"
    return number + {"1": "st", "2": "nd", "3": "rd"}.get(number[-1], "th")
