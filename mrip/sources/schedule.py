"""What a round asks of each system, given the size that it should reach and the budget left."""

import bisect
import math
from collections.abc import Mapping

from mrip.analyser.samples.replications import (
    FIRST_REPLICATIONS,
    LEAST_LENGTHENING,
    PAIRING_PRICE,
    Replications,
    Shape,
)
from mrip.analyser.samples.system_samples import RoundSample
from mrip.protocol.checkpoints import checkpoint

# Few and long replications see furthest, but making them longer discards what was made. So up to
# this many are added first, and then they are made at least so many times longer.
MOST_REPLICATIONS, LENGTHENING = 16, 4
# From this length on, more replications are allowed, so that a cluster has work.
LONG, MOST_LONG_REPLICATIONS = 1 << 20, 256
MOST_IF_NO_LONGER = 1024  # where a budget or max_sim_time leaves no choice
ROUNDING_UP = 15 / 16  # leaves room for a length to go up to the next checkpoint
# If the budget forbids the growth asked for, its root is tried, then that one's root, and so on.
PARTS_OF_A_STEP = (1, 1 / 2, 1 / 4, 1 / 8, 1 / 16)

Group = tuple[list[Replications], float]  # systems that are to have one shape, and its size


def run_counts(wanted: Mapping[RoundSample, float], room: float) -> dict[int, int]:
    """By system; empty if none can grow. A budget lowers the highest counts first."""

    def cost(highest: int) -> float:
        return sum(max(min(count, highest) - each.size, 0) for each, count in counts.items())

    counts = {sample: math.ceil(count) for sample, count in wanted.items()}
    highest = max(counts.values())
    if cost(highest) > room:
        highest = bisect.bisect_right(range(highest), room, key=cost) - 1
    if cost(highest) == 0:
        return {}
    return {each.system: max(min(count, highest), each.size) for each, count in counts.items()}


def replication_shapes(
    wanted: Mapping[Replications, float], room: float, keep_length: bool
) -> dict[int, Shape]:
    """By system; empty if none can grow. It lowers a `least_length` that cannot be afforded."""
    too_short = [each for each in wanted if each.least_length > each.shape.length]
    streams = sum(min(each.shape.replications, FIRST_REPLICATIONS) for each in too_short)
    for sample in too_short:  # the length that it asks for is a forecast, which the budget bounds
        affordable = max(ROUNDING_UP * room / streams, LEAST_LENGTHENING * sample.shape.length)
        sample.least_length = min(sample.least_length, affordable)
    for part in PARTS_OF_A_STEP:
        sizes = {each: each.size * (size / each.size) ** part for each, size in wanted.items()}
        for may_lengthen in (False,) if keep_length else (True, False):
            shapes = _shapes(sizes, may_lengthen)
            if 0 < sum(sample.cost(shape) for sample, shape in shapes.items()) <= room:
                return {sample.system: shape for sample, shape in shapes.items()}
    return {}


def _shapes(sizes: Mapping[Replications, float], may_lengthen: bool) -> dict[Replications, Shape]:
    shapes: dict[Replications, Shape] = {}
    for group, size in _groups(sizes):
        shapes |= dict.fromkeys(group, _shape(group, size, may_lengthen))
    # One that cannot get what its group has stays as it is.
    return {each: shape if shape.size else each.shape for each, shape in shapes.items()}


def _groups(sizes: Mapping[Replications, float]) -> list[Group]:
    """Systems that pair now go on pairing, and others join them if the price is low."""
    groups: list[Group] = []
    by_shape: dict[Shape, Group] = {}
    for sample, size in sizes.items():
        size = max(size, min(sample.least_length, sample.greatest_length))
        if sample.doubt and sample.doubt.lasting:  # it may never settle, and must drag nobody along
            groups.append(([sample], max(sample.size, sample.least_length)))
        else:
            members, largest = by_shape.get(sample.shape, ([], 0.0))
            by_shape[sample.shape] = [*members, sample], max(largest, size)
    merged: list[Group] = []
    for members, size in sorted(by_shape.values(), key=lambda group: -group[1]):
        if merged and merged[-1][1] <= PAIRING_PRICE * size:
            merged[-1][0].extend(members)
        else:
            merged.append((members, size))
    return groups + merged


def _longer(present: Shape, length: float) -> Shape:
    """All replications are at one phase of a cycle, so only length averages it out."""
    if length <= present.length:
        return Shape(max(present.replications, 2), present.length)
    length = max(length, LEAST_LENGTHENING * present.length)
    return Shape(min(max(present.replications, 2), FIRST_REPLICATIONS), checkpoint(length))


def _shape(group: list[Replications], size: float, may_lengthen: bool) -> Shape:
    """Of size 0 if there is none."""
    least = max(sample.least_length for sample in group)
    greatest = min(sample.greatest_length for sample in group)
    present = max((sample.shape for sample in group), key=lambda shape: shape.size)
    alike = all(each.shape.length == present.length for each in group)
    if may_lengthen and any(each.cyclic for each in group) and size < greatest:
        return _longer(present, max(least, size / max(present.replications, 2)))
    will_do = least <= present.length and not any(each.has_only_pilot for each in group)
    if alike and (will_do or not may_lengthen):
        needed = max(math.ceil(size / present.length - 1e-9), present.replications)
        most = MOST_LONG_REPLICATIONS if present.length >= LONG else MOST_REPLICATIONS
        if not may_lengthen or LENGTHENING * present.length > greatest:
            most = MOST_IF_NO_LONGER
        if needed <= max(most, present.replications):
            return Shape(needed, present.length)
        least = LENGTHENING * present.length
    if least > greatest or not may_lengthen:
        return Shape(0, 0)
    # Four replications share the size. Past `LONG` there are more of them, so a cluster has work.
    even = min(size / FIRST_REPLICATIONS, max(LONG, size * LENGTHENING / MOST_LONG_REPLICATIONS))
    length = checkpoint(max(least, min(even, greatest)))
    # With fewer than before, it could forget that they settle at different levels.
    fewest = min(max(each.shape.replications for each in group), FIRST_REPLICATIONS)
    return Shape(max(math.ceil(size / length - 1e-9), fewest), length)
