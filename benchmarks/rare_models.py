"""Models with a rare event and a known mean."""

import math
import random

import numpy as np
from hard_cases import costly_day
from scipy import stats


def row(model, truth, **options):
    return {"model": model, "truth": truth, **options}


# Those that the method was made on.


def short_life(rep):
    """A machine with a mean life of 2,000 hours must last a shift of 8."""
    life, output = rep.rng.exponential(2000), rep.rng.normal(100, 15)
    return output + (rep.rng.exponential(3000) if life < 8 else 0.0)


def many_jobs(rep):
    total = 0.0
    for _ in range(20):
        total += rep.rng.exponential(5)
        if rep.rng.random() < 1e-4:
            total += 5000
    return total


def rare_claims(rep):
    return rep.rng.normal(100, 10) + 1000 * rep.rng.poisson(0.005)


def over_a_limit(rep):
    demand = rep.rng.normal(100, 40)
    return demand + (600 if demand > 192 else 0)


def seeds_its_own(rep):
    work, faults = map(np.random.default_rng, np.random.SeedSequence(rep.seed).spawn(2))
    return work.normal(100, 10) + (2000 if faults.random() < 0.005 else 0)


def two_pumps(rep):
    """It takes two draws, so probes cannot find it."""
    failed = [rep.rng.random() < 0.05 for _ in range(2)]
    return rep.rng.normal(100, 15) + 4000 * all(failed)


def upkeep(rep, plan):
    """Maintenance costs 10. Without it, a breakdown in 100 costs 2,000."""
    cost, breaks = rep.rng.normal(100, 10), rep.rng.random() < 0.01
    return cost + (10 if plan == "maintain" else 2000 * breaks)


def one_in_a_million(rep):
    return {"load": rep.rng.normal()}


MILLIONTH = f"load:>{stats.norm.isf(1e-6):.6f}"

KNOWN = {
    "a costly day in 333": row(costly_day, 104.5, params={"chance": 0.003, "cost": 1500}),
    "a short life": row(short_life, 100 - 3000 * math.expm1(-8 / 2000)),
    "a fault in one of 20 jobs": row(many_jobs, 110.0),
    "a Poisson count of claims": row(rare_claims, 105.0),
    "a penalty over a limit": row(over_a_limit, 100 + 600 * stats.norm.sf(2.3)),
    "generators of its own": row(seeds_its_own, 110.0),
}


# Those that were written once it was fixed.


def delivery_round(rep):
    """A van makes a Poisson number of stops, and may be towed away at each."""
    minutes = 240.0
    for _ in range(rep.rng.poisson(12)):
        minutes += rep.rng.triangular(4, 6, 14)
        if rep.rng.random() > 0.999:
            minutes += 2500
    return minutes


def harvest(rep):
    """In Python's `random`. A frost below −6 degrees takes the crop, and the trees."""
    coldest, crop = random.gauss(1, 3), random.uniform(800, 1200)
    return -4000.0 if coldest < -6 else crop


def river(rep):
    """With NumPy's global functions. Water above the dyke costs by its height."""
    peak = np.random.gumbel(3, 0.5)
    return np.random.normal(200, 20) + (1500 + 1000 * (peak - 5.3) if peak > 5.3 else 0)


def bearings(rep):
    """Eight wear out by a Weibull law. Each that fails within the day stops the line."""
    lives = 30 * rep.stream("lives").weibull(2, 8)
    return rep.stream("work").gamma(50, 2) + 700 * (lives < 1).sum()


def warranty_rate(rep):
    """A ratio. One batch in 120 is recalled."""
    sold = rep.rng.poisson(400)
    recalled = rep.rng.integers(120) == 0
    return {"cost": sold * rep.rng.normal(2, 0.2) + 9000 * recalled, "sold": sold}


def inspection(rep):
    """A rare gain, from a count of trials."""
    tries = np.random.default_rng(rep.seed).geometric(0.01)
    return rep.rng.lognormal(4, 0.1) - (400 if tries == 1 else 0)


_OVER_THE_DYKE = stats.gumbel_r(3, 0.5).expect(lambda peak: 1500 + 1000 * (peak - 5.3), lb=5.3)
NEW = {
    "a van towed at one of its stops": row(delivery_round, 240 + 12 * (8 + 2.5)),
    "a frost": row(harvest, 1000 - 5000 * stats.norm.cdf(-7 / 3)),
    "a flood over a dyke": row(river, 200 + _OVER_THE_DYKE),
    "one of eight bearings": row(bearings, 100 - 5600 * math.expm1(-1 / 900)),
    "a recall, in a ratio": row(warranty_rate, 2 + 75 / 400, estimate="cost:/sold"),
    "a rare gain": row(inspection, math.exp(4.005) - 4),
}


def shocks(rep):
    """Steady, with the mean 5.05."""
    level = 0.0
    while True:
        level = level / 2 + rep.rng.normal()
        yield 5 + level + (125 if rep.rng.random() < 1 / 2500 else 0)
