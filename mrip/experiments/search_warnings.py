"""What a search says of itself: where a better point may have escaped it."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from mrip.analyser.samples.paired_runs import PairedRuns
from mrip.analyser.samples.system_samples import RoundSample
from mrip.experiments.exploring import Explorer
from mrip.protocol.status import BUDGETS, Status
from mrip.results.estimate import Estimate
from mrip.results.point import point_name
from mrip.results.selection import Selection
from mrip.results.text import counted
from mrip.stats.search.allocation import FIRST_RUNS
from mrip.stats.search.space import Bounds, Choices, Point, Space

WIDE = 1e4  # the ratio of two bounds, beyond which plain ones hide the small values
LOW_END, LOW_END_FROM_ZERO = 0.01, 0.001  # of a range; few first points fall within
SPARE_FINALISTS = 2  # the last ones, such as the start, which are there in case the others fail
BEYOND_CHANCE = 5.0  # standard errors; the winner's own are understated, since it was picked


def of_failures(explorer: Explorer) -> Iterator[str]:
    """Most are one fault, so only the first is told in full."""
    errors, points = explorer.errors, explorer.points
    if errors:
        first = min(errors)
        yield (
            f"the model failed at {len(errors)} of {counted(len(points), 'point')}, which were "
            "passed over. The table of points has them all; leave such ones out with allowed. "
            f"At {point_name(points[first])}: {errors[first]}"
        )


def of_exploring(explorer: Explorer) -> Iterator[str]:
    tried = counted(len(explorer.points), "point")
    if (unknown := explorer.without_estimate()) and explorer.status is not Status.RUNNING:
        yield (
            f"{counted(len(unknown), 'point')} gave no estimate for lack of an output or of a "
            "steady state, and had no chance to win"
        )
    if explorer.status in BUDGETS and explorer.spec.goal.tolerance:
        yield (
            f"{explorer.status.value} ended the exploring at {tried}, to leave room for the final; "
            "there may be better ones"
        )
    elif explorer.status is Status.COMPLETE and explorer.improving:
        yield (
            f"the search was still improving after {tried}. Give more with points (--points), or "
            "narrower bounds"
        )
    elif explorer.misled_at_the_end:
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


def of_place(explorer: Explorer, found: Selection, best: int) -> Iterator[str]:
    """Where the `best` point lies within the bounds."""
    space, point = explorer.spec.space, explorer.points[best]
    averages = [each.average for each in found.systems if not math.isnan(each.average)]
    all_tie = bool(explorer.spec.goal.target) and len(averages) > 1 and len(set(averages)) == 1
    unknown_sizes = [name for name in space if _needs_log(space[name], point[name], all_tie)]
    for name in unknown_sizes:
        sign = "all the finalists tie" if all_tie else "the best lies near the low end"
        yield (
            f"the bounds of {name} span many orders of magnitude, and {sign}, so small values "
            f'were hardly tried. Add "log" after the bounds, as in (1e-6, 1.0, "log") or '
            f"--over {name}=1e-6:1:log"
        )
    spans = {name: [each.params[name] for each in found.systems] for name in space}
    if not unknown_sizes:
        yield from _of_bounds(space, point, spans, explorer.plainly_worse())


def _needs_log(axis: Bounds | Choices, best: Any, all_tie: bool) -> bool:
    if isinstance(axis, Choices) or axis.log or axis.low < 0:
        return False
    smallest = axis.low or (1 if axis.whole else 0)
    if not smallest:  # many ranges begin at 0, with no thought of small sizes
        return 0 < axis.share(best) < LOW_END_FROM_ZERO
    return axis.high > WIDE * smallest and (all_tie or axis.share(best) < LOW_END)


def _of_bounds(
    space: Space, best: Point, spans: dict[str, list[Any]], worse: list[Point]
) -> Iterator[str]:
    for name, axis in space.items():
        value = best[name]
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


def of_fresh_runs(explorer: Explorer, best: int, fresh: Mapping[str, Estimate]) -> Iterator[str]:
    """The final has more data, and may see what the points' few runs did not."""
    goal = explorer.spec.goal
    if (
        goal.target
        and goal.target.key in fresh
        and best in explorer.trials
        and explorer.trials[best].size >= FIRST_RUNS
    ):
        then, now = explorer.trials[best].objective, fresh[goal.target.key]
        error = math.sqrt(then.variance + now.variance)
        spread_grew = (
            now.variance * now.n > BEYOND_CHANCE**2 * then.variance * explorer.trials[best].size
        )
        worse_by = -goal.sign * now.value - then.value
        if worse_by > goal.tolerance + (0 if spread_grew else BEYOND_CHANCE * error):
            yield _misled("only in the final")


def of_limits(found: Selection) -> Iterator[str]:
    """If all that seemed best break a constraint, a far poorer finalist wins, or none."""
    breaking = [each.outcome.startswith("breaks") for each in found.systems]
    if len(breaking) > SPARE_FINALISTS + 1 and all(breaking[:-SPARE_FINALISTS]):
        yield (
            "the most promising points all break a constraint, so a better one that meets it may "
            "not have been tried. Give each point more data with min_observations "
            "(--min-observations)"
        )


def of_tail(explorer: Explorer, sample: RoundSample) -> Iterator[str]:
    """From the leader's `sample` in the final."""
    target = explorer.spec.goal.target
    if not (target and target.statistic.smooth and isinstance(sample, PairedRuns)):
        return
    found = sample.pooled(target)
    if found.variance > 0 and explorer.missed_a_tail(sample.influences(target, found)):
        yield _misled("only in the final")


def _misled(when: str) -> str:
    return (
        f"it showed {when} that the points had too few data, which missed rare results. A better "
        "point may lie far away. Give each more with min_observations (--min-observations)"
    )
