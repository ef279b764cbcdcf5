"""Which explorer a search takes. docs/validation/search.md sets the two side by side."""

import math

from mrip.experiments.exploring import SearchSpec
from mrip.stats.search.space import Bounds, Choices

FEWEST_POINTS = 200  # if the user allows fewer, an evolution has no time to learn
MOST_CHOICES = 20  # in all; an evolution tries each again and again
TINY_GRID = 100  # points, which racing can nearly all try
MANY_NUMBERS = 4  # parameters; racing falls behind with so many, whatever its budget
SMALL_BUDGET = 1000  # runs for each parameter; with fewer, racing tries too few points


def is_brief(spec: SearchSpec) -> bool:
    return spec.points is not None and spec.points < FEWEST_POINTS


def suits_evolution(spec: SearchSpec) -> bool:
    """Or else the search races."""
    axes = spec.space.values()
    numbers = [axis for axis in axes if isinstance(axis, Bounds)]
    choices = sum(len(axis.choices) for axis in axes if isinstance(axis, Choices))
    grid = math.prod(axis.high - axis.low + 1 if axis.whole else math.inf for axis in numbers)
    if spec.goal.target is None or is_brief(spec):
        return False
    if grid <= TINY_GRID or choices > MOST_CHOICES:
        return False

    budget = spec.options.max_observations or math.inf
    may_be_short = spec.options.max_time or budget < SMALL_BUDGET * len(numbers)
    if may_be_short or len(numbers) >= MANY_NUMBERS:
        return True
    if choices or spec.goal.constraints:
        return False
    return sum(not axis.whole for axis in numbers) >= 2
