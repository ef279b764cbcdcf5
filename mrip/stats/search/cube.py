"""A search's space as the unit cube, in which an evolution strategy moves."""

import numpy as np

from mrip.stats.search.space import Bounds, Choices, Point, Space
from mrip.stats.summaries.cells import Floats

LEAD = 0.1  # of a point's own choice over the others; well within a first step


class Cube:
    """A number has one coordinate. Choices have one each, and the highest wins."""

    def __init__(self, space: Space) -> None:
        self._space, self._parts, self.size = space, {}, 0
        for name, axis in space.items():
            width = len(axis.choices) if isinstance(axis, Choices) else 1
            self._parts[name] = slice(self.size, self.size + width)
            self.size += width

    def point(self, place: Floats, jitter: Floats | None = None) -> Point:
        """A random `jitter` within ±½ comes before a whole number is rounded.

        So steps that are smaller than 1 still show, on average.
        """
        point = {}
        for name, axis in self._space.items():
            own = place[self._parts[name]]
            if isinstance(axis, Choices):
                point[name] = axis.value(int(own.argmax()))
                continue
            value = axis.at(float(own[0]))
            if axis.whole and jitter is not None:
                value = min(max(value + jitter[self._parts[name].start], axis.low), axis.high)
            point[name] = axis.rounded(value)
        return point

    def place(self, point: Point) -> Floats:
        place = np.full(self.size, 0.5)
        for name, axis in self._space.items():
            if isinstance(axis, Bounds):
                place[self._parts[name]] = axis.share(point[name])
            else:
                place[self._parts[name].start + axis.choices.index(point[name])] += LEAD
        return place
