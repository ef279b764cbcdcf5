"""The parameters of a search, each with its bounds or its choices."""

import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mrip.errors import UsageError

DIGITS = 4  # of a real parameter's range; more would only make the names longer
NEAR_BOUND = 0.05  # of that range
PADDING = 0.3  # of the span of the best points, on each side, so that they can move on
FINEST = 1e-9  # of a range; narrower bounds would be lost in rounding
MOST_CHOICES = 1000


@dataclass(frozen=True)
class Bounds:
    """A real or a whole parameter. Its proposals are its values."""

    low: float
    high: float
    whole: bool

    def value(self, proposed: float) -> float:
        return proposed

    def rounded(self, proposed: float) -> float:
        if self.whole:
            return int(proposed)
        decimals = DIGITS - math.floor(math.log10(self.high - self.low))
        return min(max(round(proposed, decimals), self.low), self.high)

    def draw(self, rng: np.random.Generator) -> float:
        if self.whole:
            return int(rng.integers(int(self.low), int(self.high), endpoint=True))
        return self.rounded(rng.uniform(self.low, self.high))

    def holds(self, proposed: float) -> bool:
        return self.low <= proposed <= self.high

    def around(self, proposals: Sequence[float]) -> "Bounds":
        """Narrower bounds, with some room about these."""
        low, high = min(proposals), max(proposals)
        size = max(abs(self.low), abs(self.high))
        room = max(PADDING * (high - low), FINEST * size)
        narrow = Bounds(max(low - room, self.low), min(high + room, self.high), self.whole)
        if self.whole:
            return Bounds(math.floor(narrow.low), math.ceil(narrow.high), True)
        return narrow

    def bound_at(self, value: float, finalists: Sequence[float]) -> str:
        """Which bound it lies on, "lower" or "upper", as far as the finalists resolve; or ""."""
        if self.whole and self.high - self.low < 2:  # it has no inside
            return ""
        near = min(NEAR_BOUND * (self.high - self.low), max(finalists) - min(finalists))
        if value <= self.low + near:
            return "lower"
        return "upper" if value >= self.high - near else ""


@dataclass(frozen=True)
class Choices:
    """A proposal is the place of one, so they may be of any kind."""

    choices: tuple[Any, ...]

    def value(self, proposed: float) -> Any:
        return self.choices[int(proposed)]

    def rounded(self, proposed: float) -> float:
        return proposed

    def draw(self, rng: np.random.Generator) -> float:
        return int(rng.integers(len(self.choices)))

    def holds(self, proposed: float) -> bool:
        return True

    def around(self, proposals: Sequence[float]) -> "Choices":
        return self

    def bound_at(self, value: Any, finalists: Sequence[Any]) -> str:
        return ""


Space = dict[str, Bounds | Choices]
_FORMS = "bounds as a tuple, such as (0, 100) or (0.5, 2.0), or choices as a list"


def space_of(over: Any) -> Space:
    """The checked bounds or choices of each parameter."""
    if not (isinstance(over, Mapping) and over):
        raise UsageError(
            "say what to search over, as in over={'order': (0, 200), 'rule': ['fifo', 'edd']} or "
            "--over order=0:200 --over rule=fifo,edd"
        )
    return {name: _axis(name, given) for name, given in over.items()}


def _axis(name: str, given: Any) -> Bounds | Choices:
    if isinstance(given, range) and given.step == 1 and len(given) > 1:
        return Bounds(given.start, given.stop - 1, True)
    if not isinstance(given, tuple):
        listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else []
        if not 0 < len(listed) <= MOST_CHOICES:
            raise UsageError(f"{name} needs {_FORMS} of up to {MOST_CHOICES:,}; not {given!r:.60}")
        plain = (each.item() if isinstance(each, np.generic) else each for each in listed)
        return Choices(tuple({repr(each): each for each in plain}.values()))
    are_numbers = all(isinstance(e, numbers.Real) and not isinstance(e, bool) for e in given)
    if not (len(given) == 2 and are_numbers and all(map(math.isfinite, given))):
        raise UsageError(f"{name} needs {_FORMS}; not {given!r}")
    if not given[0] < given[1]:
        raise UsageError(f"the bounds of {name} must rise, unlike {given!r}; to fix it, use params")
    if all(isinstance(each, numbers.Integral) for each in given):
        return Bounds(int(given[0]), int(given[1]), True)
    return Bounds(float(given[0]), float(given[1]), False)
