"""What to estimate: an output and a statistic of it, such as "wait:p95"."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from mrip.errors import UsageError, nearest
from mrip.stats.statistics.base import Statistic
from mrip.stats.statistics.mean import Mean
from mrip.stats.statistics.percentile import Percentile
from mrip.stats.statistics.probability import Probability
from mrip.stats.statistics.ratio import Quotient, Rate, Ratio
from mrip.stats.statistics.variance import StandardDeviation, Variance

STATISTICS: list[type[Statistic]] = [
    Mean,
    Variance,
    StandardDeviation,
    Probability,
    Percentile,
    Rate,
]
_MEMBER = re.compile(r"\[.*\]| \(\d\)", re.DOTALL)
_POOLED = ":pooled"
_SYNONYMS = {
    "mean": "mean",
    "average": "mean",
    "avg": "mean",
    "variance": "variance",
    "var": "variance",
    "std": "std",
    "sd": "std",
    "median": "p50",
    "rate": "rate",
    "pooled": "pooled",
}


@dataclass(frozen=True)
class Target:
    """One thing to estimate. Its `key` is the name that results give it."""

    output: str
    statistic: Statistic = field(default_factory=Mean)
    pooled: bool = False  # over all observations of all terminating runs

    @cached_property
    def key(self) -> str:
        return f"{self.output}:{self.statistic.suffix}{_POOLED if self.pooled else ''}"

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.statistic.inputs(self.output)

    @cached_property
    def of_totals(self) -> bool:
        """Whether it needs totals that are gathered for it alone, under its key."""
        return self.pooled or isinstance(self.statistic, Quotient)

    @cached_property
    def source(self) -> str:
        """The name under which its data travel."""
        return self.key if self.of_totals else self.output

    def covers(self, output: str) -> bool:
        """Whether it is made from this output, or is of a group that has it, as `wait[urgent]`."""
        return output in self.inputs or self.of_member(output) is not None

    def of_member(self, output: str) -> Target | None:
        """The same statistic of this output, if that belongs to the group that it names."""
        rest = output.removeprefix(self.output)
        if rest != output and _MEMBER.fullmatch(rest) and not self.of_totals:
            return replace(self, output=output)
        return None

    @classmethod
    def parse(cls, text: object) -> Target:
        if not isinstance(text, str) or not text.strip():
            raise UsageError(f"an estimate is a name such as 'wait' or 'wait:p95', not {text!r}")
        if text.lower().endswith(_POOLED):
            inner = cls.parse(text[: -len(_POOLED)])
            # A ratio of totals is pooled already.
            return cls(inner.output, inner.statistic, pooled=not inner.of_totals)
        output, slash, denominator = text.partition(":/")
        if slash and output and denominator:
            return cls(output, Ratio(denominator))
        output, colon, suffix = text.rpartition(":")
        if not colon:
            return cls(text)
        suffix = suffix.replace(" ", "").lower()
        for kind in STATISTICS:
            if statistic := kind.parse(suffix):
                return cls(output, statistic)
        _refuse_misspelling(text, output, suffix)
        return cls(text)  # the colon is part of the output's name


class TargetIndex:
    """Finds the targets that cover an output, in a time that does not grow with their number."""

    def __init__(self, targets: list[Target]) -> None:
        self._by_stem: dict[str, dict[Target, None]] = {}
        for target in targets:
            for name in (*target.inputs, target.source):
                self._by_stem.setdefault(_stem(name), {})[target] = None

    def near(self, output: str) -> Collection[Target]:
        """In their order. They include all that cover it, or travel under its name."""
        return self._by_stem.get(_stem(output), {})

    def covers(self, output: str) -> bool:
        return any(target.covers(output) for target in self.near(output))


def _stem(name: str) -> str:
    """What a group and its members share."""
    return name.partition("[")[0].partition(" (")[0]


def with_members(targets: list[Target], outputs: Collection[str]) -> list[Target]:
    """A target that names no output, but a group of them, stands for one of each.

    One whose name several results share, as `time` and `time (2)`, stands for them all.
    """
    found, names = [], set(outputs)
    by_stem: dict[str, list[str]] = {}
    for output in outputs:
        by_stem.setdefault(_stem(output), []).append(output)
    for target in targets:
        members = list(filter(None, map(target.of_member, by_stem.get(_stem(target.output), ()))))
        if target.source in names:
            members = [target, *(each for each in members if not each.output.endswith("]"))]
        found += members or [target]
    return list(dict.fromkeys(found))


def setting_of(settings: Mapping[str, Any], target: Target) -> Any:
    """From settings by estimate: its own, else its group's, else the one under "" for the rest."""
    output = target.output
    while target.key not in settings and output.endswith("]") and "[" in output:
        output = output.rpartition("[")[0]
        target = replace(target, output=output)
    return settings.get(target.key, settings.get(""))


def point_in(output: str) -> tuple[str, float] | None:
    """The curve and the time that a name such as `sick[10]` may stand for."""
    curve, _, time = output.removesuffix("]").rpartition("[")
    try:
        if curve and output.endswith("]"):
            return (curve, float(time))
        return None
    except ValueError:
        return None


def _refuse_misspelling(text: str, output: str, suffix: str) -> None:
    guess = nearest(suffix, _SYNONYMS)
    if not guess and re.match(r"[\w.]", suffix):
        return
    hint = f" Did you mean '{output}:{_SYNONYMS[guess]}'?" if guess else ""
    raise UsageError(
        f"unknown statistic {suffix!r} in {text!r}.{hint} Choose from: mean, variance, std, rate, "
        "a percentile such as p95, a probability such as >5, a ratio such as /parts. "
        f"If all of it is an output's name, write '{text}:mean'."
    )
