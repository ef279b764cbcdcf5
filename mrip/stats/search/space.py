"""The parameters of a search, each with its bounds or its choices."""

import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mrip.errors import UsageError, unknown

DIGITS = 4  # of a real parameter's range; more would only make the names longer
NEAR_BOUND = 0.05  # of that range
PADDING = 0.3  # of the span of the best points, on each side, so that they can move on
FINEST = 1e-9  # of a range; narrower bounds would be lost in rounding
MOST_CHOICES = 1000
LARGEST_WHOLE = 2**53  # beyond it, the optimisers' floats skip whole numbers
LARGEST_REAL = 1e100  # they square a range, and its ratio to the smallest bound

Point = dict[str, Any]  # a value for each parameter


@dataclass(frozen=True)
class Bounds:
    """A real or a whole parameter. Its proposals are its values."""

    low: float
    high: float
    whole: bool
    log: bool = False  # whether each order of magnitude counts alike

    def value(self, proposed: float) -> float:
        return proposed

    def proposal(self, value: Any) -> float | None:
        """None if it cannot take this value."""
        if not (_is_number(value) and self.holds(value)):
            return None
        if not self.whole:
            return float(value)
        return int(value) if value == int(value) else None

    def share(self, value: float) -> float:
        """How far a value lies from the lower bound, at 0, towards the upper, at 1."""
        if self.log:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)

    def at(self, share: float) -> float:
        """The reverse of `share`, within the bounds but not rounded."""
        if not 0 < share < 1:
            return self.low if share <= 0 else self.high
        if self.log:
            return self.low * (self.high / self.low) ** share
        return self.low + share * (self.high - self.low)

    def rounded(self, proposed: float) -> float:
        if self.whole:
            return round(proposed)
        size = min(proposed, self.high - self.low) if self.log else self.high - self.low
        decimals = DIGITS - math.floor(math.log10(size))
        return min(max(round(proposed, decimals), self.low), self.high)

    def draw(self, rng: np.random.Generator) -> float:
        if self.whole and not self.log:
            return int(rng.integers(int(self.low), int(self.high), endpoint=True))
        return self.rounded(self.at(rng.random()))

    def holds(self, proposed: float) -> bool:
        return self.low <= proposed <= self.high

    def around(self, proposals: Sequence[float]) -> "Bounds":
        """Narrower bounds, with some room about these."""
        first, last = self.share(min(proposals)), self.share(max(proposals))
        size = max(abs(self.low), abs(self.high)) / (self.high - self.low)
        room = max(PADDING * (last - first), FINEST * size)
        low, high = self.at(first - room), self.at(last + room)
        if self.whole:
            low, high = math.floor(low), math.ceil(high)
        return replace(self, low=low, high=high)

    def bound_at(self, value: float, finalists: Sequence[float]) -> str:
        """Which bound it lies on, "lower" or "upper", as far as the finalists resolve; or ""."""
        if self.whole and self.high - self.low < 2:  # it has no inside
            return ""
        near = min(NEAR_BOUND, self.share(max(finalists)) - self.share(min(finalists)))
        if self.share(value) <= near:
            return "lower"
        return "upper" if self.share(value) >= 1 - near else ""


@dataclass(frozen=True)
class Choices:
    """A proposal is the place of one, so they may be of any kind."""

    choices: tuple[Any, ...]

    def value(self, proposed: float) -> Any:
        return self.choices[int(proposed)]

    def proposal(self, value: Any) -> float | None:
        """None if it is none of them. A tuple may come as a list, from a saved file."""
        places = (n for n, each in enumerate(self.choices) if _listed(each) == _listed(value))
        return next(places, None)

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
_FORMS = "bounds as a tuple, such as (0, 100), (0.5, 2.0) or (1e-6, 1, 'log'), or choices as a list"


def space_of(over: Any) -> Space:
    """The checked bounds or choices of each parameter."""
    if not (isinstance(over, Mapping) and over):
        raise UsageError(
            "say what to search over, as in over={'order': (0, 200), 'rule': ['fifo', 'edd']} or "
            "--over order=0:200 --over rule=fifo,edd"
        )
    return {name: _axis(name, given) for name, given in over.items()}


def start_in(space: Space, start: Any) -> Point:
    """The checked point at which a search begins."""
    if not isinstance(start, Mapping):
        raise UsageError(f"start gives a value for each parameter, as a dict; not {start!r:.60}")
    for name in start:
        if name not in space:
            raise UsageError(f"start: {unknown('searched parameter', str(name), space)}")
    for name in space:
        if name not in start:
            raise UsageError(
                f"start needs a value for each searched parameter, and lacks {name}. On the "
                "command line, give --start once for each."
            )
    point = {}
    for name, axis in space.items():
        proposal = axis.proposal(start[name])
        if proposal is None:
            raise UsageError(
                f"the start's {name}, {start[name]!r}, is not among the values that over gives "
                "it. Widen those; a real parameter needs a decimal point in a bound."
            )
        point[name] = axis.value(proposal)
    return point


def _axis(name: str, given: Any) -> Bounds | Choices:
    if isinstance(given, range) and given.step == 1 and given.stop - given.start > 1:
        return _bounds(name, (given.start, given.stop - 1))
    if not isinstance(given, tuple):
        listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else []
        if not 0 < len(listed) <= MOST_CHOICES:
            raise UsageError(f"{name} needs {_FORMS} of up to {MOST_CHOICES:,}; not {given!r:.60}")
        if len(listed) == 3 and all(map(_is_number, listed[:2])) and str(listed[2]) == "log":
            raise UsageError(f"the bounds of {name} need round brackets, as in {tuple(listed)}")
        plain = (each.item() if isinstance(each, np.generic) else each for each in listed)
        return Choices(tuple({repr(each): each for each in plain}.values()))
    return _bounds(name, given)


def _bounds(name: str, given: tuple[Any, ...]) -> Bounds:
    is_log = len(given) == 3 and isinstance(given[2], str) and given[2] == "log"
    ends = given[:2] if is_log else given
    if len(ends) != 2 or not all(_is_number(each) and abs(each) < math.inf for each in ends):
        raise UsageError(f"{name} needs {_FORMS}; not {given!r}")
    low, high = ends
    if not low < high:
        raise UsageError(f"the bounds of {name} must rise, unlike {given!r}; to fix it, use params")
    if is_log and low < 1 / LARGEST_REAL:
        raise UsageError(
            f"with 'log', the lower bound of {name} must be above 0. Give the smallest size that "
            "could matter."
        )
    whole = all(isinstance(each, numbers.Integral) for each in ends)
    largest = LARGEST_WHOLE if whole else LARGEST_REAL
    if max(-low, high) > largest:
        raise UsageError(
            f"the bounds of {name} must lie within ±{largest:.0e}"
            f"{', for whole numbers' if whole else ''}. If its size is unknown, give real bounds "
            "such as (1.0, 1e30, 'log')."
        )
    kind = int if whole else float
    return Bounds(kind(low), kind(high), whole, is_log)


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _listed(value: Any) -> Any:
    return list(map(_listed, value)) if isinstance(value, tuple | list) else value
