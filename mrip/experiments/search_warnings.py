"""What a search says of itself: where a better point may have escaped it."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from mrip.analyser.criteria.goal import Goal
from mrip.experiments.exploring import Exploring
from mrip.protocol.status import BUDGETS, Status
from mrip.results.estimate import Estimate
from mrip.results.sweep import point_name
from mrip.results.text import counted
from mrip.stats.search.space import Bounds, Choices, Space

BEYOND_CHANCE = 5.0  # standard errors; the winner's own are understated, since it was picked


def of_failures(exploring: Exploring) -> Iterator[str]:
    """Most are one fault, so only the first is told in full."""
    errors, points = exploring.errors, exploring.points
    if errors:
        first = min(errors)
        yield (
            f"the model failed at {len(errors)} of {counted(len(points), 'point')}, which were "
            "passed over. The table of points has them all; leave such ones out with allowed. "
            f"At {point_name(points[first])}: {errors[first]}"
        )


def of_exploring(exploring: Exploring) -> Iterator[str]:
    tried = len(exploring.points)
    unknown = tried - len(exploring.trials.keys() | exploring.errors.keys())
    if unknown and exploring.status is not Status.RUNNING:
        why = "for lack of an output or of a steady state"
        why = why if exploring.status is Status.COMPLETE else "by the time that exploring ended"
        yield f"{counted(unknown, 'point')} gave no estimate {why}, and had no chance to win"
    if exploring.status in BUDGETS:
        yield (
            f"{exploring.status.value} ended the exploring, which has a part of it, at "
            f"{counted(tried, 'point')}; there may be better ones"
        )
    elif exploring.status is Status.COMPLETE and exploring.improving:
        yield (
            f"the search was still improving after {tried} points. Give more with points "
            "(--points), or narrower bounds"
        )
    elif exploring.misled_at == tried and not exploring.exhausted:
        yield _misled("only after the last point")


def of_space(space: Space) -> Iterator[str]:
    """Two slips that would shrink a range to its ends."""
    for name, axis in space.items():
        ends = axis.choices if isinstance(axis, Choices) else (axis.low, axis.high)
        is_pair = len(ends) == 2 and all(type(each) in (int, float) for each in ends)
        if not is_pair:
            continue
        if isinstance(axis, Choices) or (axis.whole and ends[1] - ends[0] == 1):
            low, high = map(float, sorted(ends))
            yield (
                f"{name} took only the values {low:g} and {high:g}. For all between them, give "
                f"({low}, {high}), or --over {name}={low}:{high}."
            )


def of_bounds(exploring: Exploring, space: Space, finalists: list[int], best: int) -> Iterator[str]:
    points = exploring.points
    spans = {name: [points[each][name] for each in finalists] for name in space}
    worse = [points[p] for p in exploring.trials if exploring.ranking.is_plainly_worse(p)]
    for name, axis in space.items():
        value = points[best][name]
        if not (isinstance(axis, Bounds) and (side := axis.bound_at(value, spans[name]))):
            continue
        bound = axis.low if side == "lower" else axis.high
        between = [each for each in worse if abs(each[name] - bound) < abs(value - bound)]
        if not any(_is_beside(each, name, space, spans) for each in between):
            yield (
                f"the best {name} lies on or near its {side} bound, {bound:g}; a better one may "
                "lie beyond"
            )


def _is_beside(point: Mapping[str, Any], name: str, space: Space, spans: dict[str, Any]) -> bool:
    """Whether it is like the finalists in all but this parameter."""
    for other, axis in space.items():
        value, span = point[other], spans[other]
        inside = min(span) <= value <= max(span) if isinstance(axis, Bounds) else value in span
        if other != name and not inside:
            return False
    return True


def of_fresh_runs(
    exploring: Exploring, goal: Goal, best: int, fresh: Mapping[str, Estimate]
) -> Iterator[str]:
    """The final has more data, and may see what the points' few runs did not."""
    if goal.target and goal.target.key in fresh and best in exploring.trials:
        then, now = exploring.trials[best].objective, fresh[goal.target.key]
        error = math.sqrt(then.variance + now.variance)
        spread_grew = (
            now.variance * now.n > BEYOND_CHANCE**2 * then.variance * exploring.trials[best].size
        )
        worse_by = -goal.sign * now.value - then.value
        if worse_by > goal.tolerance + (0 if spread_grew else BEYOND_CHANCE * error):
            yield _misled("only in the final")


def _misled(when: str) -> str:
    return (
        f"it showed {when} that the points had too few data, which missed rare results. A better "
        "point may lie far away. Give each more with min_observations (--min-observations)"
    )
