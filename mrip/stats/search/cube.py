"""A search's space as the unit cube, in which an evolution strategy moves."""

from collections.abc import Callable

import numpy as np

from mrip.stats.search.space import Bounds, Choices, Point, Space
from mrip.stats.summaries.cells import Floats

APPROACHES = 40  # steps for each coordinate; enough where one value in five is allowed
SEVERAL = 0.5  # of the coordinates, which every second step moves together


class Cube:
    """Each parameter with bounds is a coordinate. The others keep their values in `chosen`."""

    def __init__(self, space: Space) -> None:
        self._names = list(space)
        self._bounds = {name: axis for name, axis in space.items() if isinstance(axis, Bounds)}
        self._choices = {n: axis.choices for n, axis in space.items() if isinstance(axis, Choices)}
        self.size = len(self._bounds)
        self.chosen = {name: choices[0] for name, choices in self._choices.items()}

    def point(self, place: Floats, jitter: Floats | None = None) -> Point:
        """A random `jitter` within ±½ comes before a whole number is rounded.

        So steps that are smaller than 1 still show, on average.
        """
        values = dict(self.chosen)
        for coordinate, (name, axis) in enumerate(self._bounds.items()):
            value = axis.at(float(place[coordinate]))
            if axis.whole and jitter is not None:
                value = min(max(value + jitter[coordinate], axis.low), axis.high)
            values[name] = axis.rounded(value)
        return {name: values[name] for name in self._names}

    def place(self, point: Point) -> Floats:
        return np.array([axis.share(point[name]) for name, axis in self._bounds.items()])

    def nearest_allowed(
        self, place: Floats, known: Point, allowed: Callable[[Point], bool]
    ) -> Floats:
        """It moves a `known` allowed point towards the place, by steps that keep it allowed."""
        rng, wanted, found = np.random.default_rng(0), place.clip(0, 1), self.place(known)
        if allowed(self.point(wanted)):
            return wanted
        for step in range(APPROACHES * self.size):
            moved = wanted + rng.uniform(-1, 1) * (found - wanted)
            # A rule may hold each parameter to its own values, or tie several together.
            share = SEVERAL if step % 2 else 0
            which = rng.random(self.size) < share
            which[step // 2 % self.size] = True
            if allowed(self.point(nearer := np.where(which, moved, found))):
                found = nearer
        return found

    def choose_as(self, point: Point) -> None:
        self.chosen = {name: point[name] for name in self.chosen}

    def with_other_choices(self, point: Point) -> list[Point]:
        """The points that differ from this one in a single choice."""
        return [
            point | {name: choice}
            for name, choices in self._choices.items()
            for choice in choices
            if choice != point[name]
        ]
