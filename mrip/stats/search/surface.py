"""Fits to the generations of an evolution strategy: the objective's bowl, and the constraints.

Shapes are fitted within generations, so that the luck which each one's points share cancels.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mrip.stats.summaries.cells import Floats

POINTS_PER_TERM = 4  # with fewer, a fit follows the noise
MOST_TERMS = 300  # of a full quadratic; beyond that it has no products of two parameters
FLATTEST = 0.05  # of the greatest curvature; a direction that seems flatter is taken for that


@dataclass(frozen=True)
class Generation:
    """Points that had the same runs, and their results. Each array has a row for each point."""

    proposed: Floats  # which may be outside the cube, or not allowed
    places: Floats  # at which they were run
    runs: int  # of each
    values: Floats  # of the objective, where less is better; NaN for a point without estimates
    excesses: Floats  # over each constraint's limit, in its tolerances
    noise: float = math.nan  # the variance of one run's value that they do not share, if known

    @cached_property
    def known(self) -> "Generation":
        """The points that have estimates."""
        has = np.isfinite(self.values)
        return replace(
            self,
            proposed=self.proposed[has],
            places=self.places[has],
            values=self.values[has],
            excesses=self.excesses[has],
        )


def latest(generations: Sequence[Generation], share: float, points: int = 1) -> list[Generation]:
    """The last of them, with this share of all the runs and at least so many known points."""
    wanted = share * sum(each.runs for each in generations)
    kept: list[Generation] = []
    for each in reversed(generations):
        if wanted <= 0 and points <= 0:
            break
        if len(known := each.known.values):
            kept.append(each.known)
        wanted, points = wanted - each.runs, points - len(known)
    return kept


@dataclass(frozen=True)
class Planes:
    """Each constraint's excess, as a linear function of the place."""

    centre: Floats
    levels: Floats
    slopes: Floats  # a column for each constraint

    @classmethod
    def fitted(cls, generations: Sequence[Generation]) -> "Planes":
        runs = np.concatenate([np.full(len(each.values), each.runs) for each in generations])
        places = np.vstack([each.places for each in generations])
        excesses = np.vstack([each.excesses for each in generations])
        slopes = _fit(generations, lambda places: places, lambda each: each.excesses)
        return cls(np.average(places, 0, runs), np.average(excesses, 0, runs), slopes)

    def at(self, places: Floats) -> Floats:
        return self.levels + (places - self.centre) @ self.slopes

    def moved(self, place: Floats, excess: float, near: float) -> Floats:
        """The nearest place with this excess, in all the constraints that have over `near` now."""
        now = self.at(place)
        binding = now > near
        step = np.linalg.lstsq(self.slopes.T[binding], excess - now[binding], rcond=None)[0]
        return place + step


def lowest_of_bowl(generations: Sequence[Generation], centre: Floats) -> Floats | None:
    """Of a quadratic fitted to the objective, as far from `centre` as its points lie."""
    places, size = np.vstack([each.places for each in generations]), len(centre)
    scale = np.sqrt(((places - centre) ** 2).mean(axis=0))
    scale[scale == 0] = 1.0
    rows, columns = np.triu_indices(size)
    if size + len(rows) > min(len(places) / POINTS_PER_TERM, MOST_TERMS):
        rows = columns = np.arange(size)
    if size + len(rows) > len(places) / POINTS_PER_TERM:
        return None

    def terms(places: Floats) -> Floats:
        steps = (places - centre) / scale
        return np.hstack([steps, steps[:, rows] * steps[:, columns]])

    coefficients = _fit(generations, terms, lambda each: each.values)
    half = np.zeros((size, size))
    half[rows, columns] = coefficients[size:]
    curvatures, directions = np.linalg.eigh(half + half.T)
    if not curvatures.max() > 0:
        return None
    curvatures = np.maximum(curvatures, FLATTEST * curvatures.max())
    step = -directions @ (coefficients[:size] @ directions / curvatures)
    return centre + scale * step / max(math.sqrt((step**2).mean()), 1.0)


def _fit(
    generations: Sequence[Generation],
    terms: Callable[[Floats], Floats],
    results: Callable[[Generation], Floats],
) -> Floats:
    """By least squares, with a level of its own for each generation."""

    def centred(table: Floats, runs: int) -> Floats:
        return math.sqrt(runs) * (table - table.mean(axis=0))

    left = np.concatenate([centred(terms(each.places), each.runs) for each in generations])
    right = np.concatenate([centred(results(each), each.runs) for each in generations])
    return np.linalg.lstsq(left, right, rcond=None)[0]
