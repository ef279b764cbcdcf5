"""CMA-ES (Hansen and Ostermeier 2001) from the package `cmaes`, for noisy values in the unit cube.

Its rules:

1. Points come in mirrored pairs about the mean (Brockhoff et al. 2010). One that lies outside the
   cube, or is not allowed, is run at a place nearby, and ranks the lower for it.
2. The runs of each point grow with the runs spent, but no further than the ranks need.
3. A constraint counts by a plane that is fitted to many generations, since one is too noisy to say
   on which side of the limit it lies.
4. The mean wanders about the optimum, so the candidates for the final are averages of it.
"""

import math

import numpy as np

from mrip.stats.search.surface import Generation, Planes, latest, lowest_of_bowl
from mrip.stats.summaries.cells import Floats

LONGEST_FIRST_STEP = 0.25  # of the cube's side, so that two steps from the middle reach any bound
SMALLEST_POPULATION = 8  # four pairs; with fewer, noise decides too many generations
OUTSIDE = 0.3  # times the values' spread, for being run one step from where it was proposed
# A generation takes the runs so far over this number, plus one for each coordinate.
GENERATIONS = 9
NOISE_SHARE = 0.15  # of the variance among a generation's true values; less changes few ranks
MEMORY = 0.7  # the weight that earlier generations keep in the measure of noise
MEASURE_EVERY = 3  # generations; it takes two runs of each point
PENALTY = 4.0  # times the objective's slope; with less, it strays where a limit is all or nothing
PLANE_SHARE, BOWL_SHARE = 1 / 3, 7 / 8  # of the runs; the latest, to which those are fitted
PLANE_POINTS = 8  # for each coordinate, at least
AVERAGED = (1 / 6, 1 / 2, 0.0)  # shares of the runs, over which the mean is averaged
RUNGS = (-1, 0.5, -3, -8)  # excesses of further candidates; the final finds where the limit lies


class Evolution:
    """Call `propose` and `tell` in turn. `candidates` are then the places that seem best."""

    def __init__(self, first: Floats, step: float, seed: list[int]) -> None:
        import cmaes

        usual = 4 + int(3 * math.log(len(first)))
        self.population = max(usual + usual % 2, SMALLEST_POPULATION)
        self._strategy = cmaes.CMA(
            first.copy(), min(step, LONGEST_FIRST_STEP), population_size=self.population
        )
        self._seed, self._anchor = seed, first  # the best of the latest points with estimates
        self._generations: list[Generation] = []
        self._means: list[Floats] = []  # after each generation
        self._noise = self._signal = 0.0
        self._rng = np.random.default_rng(seed)
        self._heading = self._rng.normal(size=len(first))

    def propose(self) -> Floats:
        entropy = np.random.SeedSequence([*self._seed, len(self._generations)])
        self._strategy.reseed_rng(int(entropy.generate_state(1)[0]))
        half = np.array([self._strategy.ask() for _ in range(self.population // 2)])
        return np.vstack([half, 2 * self._strategy.mean - half])

    def tell(self, generation: Generation) -> None:
        self._generations.append(generation)
        self._measure_noise(generation.known)
        places, scores = generation.proposed, self._scores(generation)
        # Equal points rank along a heading, which holds while all tie and so leads off a plateau.
        # Of failed points, the nearest to a good one win.
        if len(set(scores)) > 1:
            self._heading = self._rng.normal(size=len(self._anchor))
        distances = np.linalg.norm(generation.places - self._anchor, axis=1)
        order = np.lexsort((np.where(scores < math.inf, places @ self._heading, distances), scores))
        self._strategy.tell([(places[point], rank) for rank, point in enumerate(order)])
        self._means.append(self._strategy.mean.clip(0, 1))
        if scores.min() < math.inf:
            self._anchor = generation.places[order[0]]

    def _scores(self, generation: Generation) -> Floats:
        known, has = generation.known, np.isfinite(generation.values)
        scores = np.full(self.population, math.inf)
        if not has.any():
            return scores
        own = known.values + self._penalties(known)
        outside = ((known.proposed - known.places) ** 2).sum(axis=1)
        if outside.any():
            low, high = np.quantile(own, [0.25, 0.75])
            step = generation.proposed.var(axis=0).mean()
            own = own + OUTSIDE * (high - low or np.ptp(own) or 1.0) * outside / step
        scores[has] = own
        return scores

    def _penalties(self, known: Generation) -> Floats:
        if not known.excesses.size:
            return np.zeros(len(known.values))
        fitted = self._planes().at(known.places)
        spreads = fitted.std(axis=0)
        weights = PENALTY * (known.values.std() or 1.0) / np.where(spreads > 0, spreads, math.inf)
        # What the planes miss tells of a limit's curve. It counts as far as the limit binds.
        missed = (known.excesses - fitted) * (fitted > 0).mean(axis=0)
        return (weights * (np.maximum(fitted, 0) + missed)).sum(axis=1)

    def _planes(self) -> Planes:
        """Where a constraint has lately been flat, as all or nothing is, earlier slopes serve."""
        points = PLANE_POINTS * len(self._anchor)
        planes = Planes.fitted(latest(self._generations, PLANE_SHARE, points))
        is_flat = ~planes.slopes.any(axis=0)
        if is_flat.any():
            of_all = Planes.fitted(latest(self._generations, share=1))
            planes.slopes[:, is_flat] = of_all.slopes[:, is_flat]
        return planes

    # Runs.

    def _measure_noise(self, known: Generation) -> None:
        if math.isnan(known.noise) or not (spread := float(known.values.var(ddof=1))):
            return
        self._noise = MEMORY * self._noise + known.noise / spread
        self._signal = MEMORY * self._signal + max(1 - known.noise / known.runs / spread, 1e-3)

    def runs_each(self, spent: int, may_save: bool) -> int:
        """For the next generation. With `may_save`, they are fewer if there is little noise."""
        runs = max(spent // (self.population * (GENERATIONS + len(self._anchor))), 1)
        if not (may_save and self._signal):
            return runs
        least = 1 if len(self._generations) % MEASURE_EVERY else 2
        return int(min(runs, max(self._noise / self._signal / NOISE_SHARE, least)))

    # What seems best.

    def centre(self, share: float = AVERAGED[0]) -> Floats:
        """The average of the mean, over this share of the runs."""
        if not self._means:
            return self._anchor
        runs = np.array([each.runs for each in self._generations])
        later = runs.sum() - runs.cumsum()
        return np.average(self._means, axis=0, weights=runs * (later <= share * runs.sum()))

    def fitted(self) -> list[Floats]:
        """The lowest place of a quadratic, if one can be fitted and there are no constraints.

        Unlike ranks, it weighs a rare loss by its size.
        """
        known = latest(self._generations, BOWL_SHARE)
        if not known or known[0].excesses.size:
            return []
        lowest = lowest_of_bowl(known, self.centre())
        return [] if lowest is None else [lowest]

    def candidates(self) -> list[Floats]:
        """The likeliest first. The last is a point that was run."""
        centre, *others = map(self.centre, AVERAGED)
        if not any(each.known.excesses.size for each in self._generations):
            return [centre, *self.fitted(), *others, self._anchor]
        planes = self._planes()
        rungs = [planes.moved(centre, excess, min(RUNGS)) for excess in RUNGS]
        return [rungs[0], centre, *rungs[1:], others[0], self._anchor]
