"""One system set against another."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mrip.results.curve import Curve, widest
from mrip.results.estimate import IDENTICAL, Estimate
from mrip.results.names import look_up

LARGEST_SAVING = 1e6  # which stands for any larger one, also in JSON
# JSON leaves these out while they are empty.
_OPTIONAL = ("curves", "tables", "relative", "negative", "rare_events")


@dataclass(frozen=True)
class Difference(Mapping[str, Estimate]):
    """One system less another, by estimate."""

    system: str
    baseline: str
    estimates: dict[str, Estimate]
    # How many times smaller pairing made its variance; NaN if it is not paired.
    savings: dict[str, float] = field(compare=False)
    curves: dict[str, Curve] = field(default_factory=dict)
    relative: bool = False  # its estimates, but not its curves, are shares of the baseline
    negative: list[str] = field(default_factory=list)  # those whose baseline is then below zero

    @property
    def name(self) -> str:
        return f"{self.system} − {self.baseline}"

    def verdict(self, name: str) -> str:
        """ "higher", "lower", or how large a difference can be ruled out."""
        estimate = self[name]
        if isinstance(estimate, Curve):
            return verdict_on(estimate)
        if math.isnan(estimate.half_width):
            return "unknown"
        if estimate.method == IDENTICAL:
            return "did not differ"
        if estimate.low > 0 or estimate.high < 0:
            is_flipped = any(estimate is self.estimates.get(key) for key in self.negative)
            return "higher" if (estimate.low > 0) != is_flipped else "lower"
        largest = max(-estimate.low, estimate.high)
        return _at_most(100 * largest, "%") if self.relative else _at_most(largest)

    def __getitem__(self, name: str) -> Any:
        return look_up(self.estimates, name, self.curves)

    def __bool__(self) -> bool:
        return bool(self.estimates or self.curves)

    def __iter__(self) -> Iterator[str]:
        return iter(self.estimates)

    def __len__(self) -> int:
        return len(self.estimates)

    def _written(self, data: dict[str, Any]) -> dict[str, Any]:
        savings = {key: min(x, LARGEST_SAVING) for key, x in self.savings.items()}
        verdicts = {key: self.verdict(key) for key in (*self.curves, *self)}
        return without_empty(data) | {"savings": savings, "verdicts": verdicts}


def without_empty(data: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in data.items() if value or name not in _OPTIONAL}


def _at_most(largest: float, unit: str = "") -> str:
    if not largest:
        return "equal"
    digit = 10.0 ** (math.floor(math.log10(largest)) - 1)
    rounded = f"{math.ceil(largest / digit) * digit:.2g}"
    return f"no difference larger than {f'{float(rounded):g}{unit}' if unit else rounded}"


def verdict_on(curve: Curve) -> str:
    if math.isnan(widest(curve)):
        return "unknown"
    steps = {"higher": int((curve.low > 0).sum()), "lower": int((curve.high < 0).sum())}
    if clear := [f"{side} at {count:,}" for side, count in steps.items() if count]:
        return f"{' and '.join(clear)} of {len(curve.x):,} steps"
    largest = float(np.fmax.reduce(np.maximum(-curve.low, curve.high)))
    if curve.value.any() or curve.variance.any():
        return _at_most(largest)
    return "did not differ"
