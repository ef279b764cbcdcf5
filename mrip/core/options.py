"""A run's options as the user gave them, checked one by one."""

import math
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any

from mrip.errors import UsageError, unknown
from mrip.stats.method import Method
from mrip.stats.warmup import Warmup

DEFAULT_PRECISION = 0.05
DEFAULT_CONFIDENCE = 0.95  # resuming tells this object from a 0.95 that the user gave
PACES = ("lockstep", "free")

Estimates = str | Iterable[str] | None
Precision = float | Mapping[str, float] | None
Methods = str | Method | Mapping[str, str | Method]
WarmupChoice = str | int | Warmup


@dataclass(frozen=True)
class Options:
    """What decides a run's answer. `mrip.run` describes each."""

    params: Mapping[str, Any] | None = None
    estimate: Estimates = None
    precision: Precision = None
    abs_precision: Precision = None
    confidence: float = DEFAULT_CONFIDENCE
    seed: int | None = None
    method: Methods = "auto"
    warmup: WarmupChoice = "auto"
    warmup_time: float | None = None
    max_observations: int | None = None
    max_time: float | None = None
    max_sim_time: float | None = None
    terminating: bool | None = None
    pace: str = "lockstep"

    def __post_init__(self) -> None:
        fraction("confidence", self.confidence, "0.95")
        for value in _each(self.precision):
            fraction("precision", value, "0.05")
        for value in _each(self.abs_precision):
            positive("abs_precision", value)
        for name in ("warmup_time", "max_time", "max_sim_time"):
            if getattr(self, name) is not None:
                positive(name, getattr(self, name))
        for name, least in (("seed", 0), ("max_observations", 1)):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, whole(name, getattr(self, name), least))
        if self.params is not None and not isinstance(self.params, Mapping):
            raise UsageError(f"params must be a dict such as {{'rho': 0.9}}, not {self.params!r}")
        if self.pace not in PACES:
            raise UsageError(unknown("pace", str(self.pace), PACES))
        if (self.warmup_time or 0) >= (self.max_sim_time or math.inf):
            raise UsageError("max_sim_time must be later than warmup_time, or nothing is left")

    @classmethod
    def of(cls, given: Mapping[str, Any], others: Iterable[str] = ()) -> "Options":
        """Options from keywords, of which the caller has already taken `others`."""
        names = [field.name for field in fields(cls)]
        reject_unknown(given, [*names, *others])
        return cls(**{name: given[name] for name in names if name in given})


def reject_unknown(given: Iterable[str], known: list[str]) -> None:
    for name in given:
        if name not in known:
            raise UsageError(unknown("option", name, known))


def _each(value: Precision) -> Iterable[float]:
    if value is None:
        return ()
    return value.values() if isinstance(value, Mapping) else (value,)


def _is_number(value: Any) -> bool:
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return real and bool(abs(value) < math.inf)


def fraction(name: str, value: Any, example: str) -> None:
    if _is_number(value) and 0 < value < 1:
        return
    percent = _is_number(value) and 1 <= value < 100
    hint = f"Did you mean {value / 100:g} ({value:g}%)?" if percent else f"For example: {example}."
    raise UsageError(f"{name} must be a fraction between 0 and 1, not {value!r}. {hint}")


def positive(name: str, value: Any) -> None:
    if not (_is_number(value) and value > 0):
        raise UsageError(f"{name} must be a number above 0, not {value!r}")


def whole(name: str, value: Any, least: int) -> int:
    if not (_is_number(value) and value >= least and value == int(value)):
        raise UsageError(f"{name} must be a whole number of {least} or more, not {value!r}")
    return int(value)
