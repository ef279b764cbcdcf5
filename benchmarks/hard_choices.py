"""Ordinary models on which a comparison or a selection easily goes wrong, with exact answers."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

import mrip

BLOCK = 4096
APART = {"common_random_numbers": False}


def shocked(rep, base, chance=0.0, shock=500):
    """Normal about `base`, with a rare shock: the mean is base + chance·shock."""
    return rep.rng.normal(base, 10) + shock * (rep.rng.random() < chance)


def exponential(rep, mean):
    return rep.rng.exponential(mean)


def lognormal(rep, mean):
    return mean * rep.rng.lognormal(-0.5)


def seldom(rep, mean):
    """Nine runs in ten have no `value`."""
    value = rep.rng.exponential(mean) if rep.rng.random() < 0.1 else None
    return {"other": rep.rng.normal(), "value": value}


def orders(rep, size):
    """Most days have no order. The total value over the total count is `size`."""
    count = rep.rng.poisson(0.3)
    return {"value": rep.rng.exponential(size, count).sum(), "count": count}


def poisson(rep, mean):
    """Its median is 4 at a mean of 4.5, and 5 from 4.85 on."""
    return rep.rng.poisson(mean)


def mirrored(rep, side):
    """Its median is 100 on either side, and common random numbers drive the two apart."""
    return 100 + side * rep.rng.normal(0, 10)


def scaled(rep, factor):
    return factor * rep.rng.normal(100, 10)


def leaky(rep, cost, chance):
    return {"cost": rep.rng.normal(cost), "value": float(rep.rng.random() < chance)}


def _positions():
    return (start + np.arange(BLOCK) for start in itertools.count(0, BLOCK))


def seasonal(rep, mean, swing, period=1440):
    for position in _positions():
        yield rep.rng.exponential(size=BLOCK) * (
            mean + swing * np.sin(2 * math.pi * position / period)
        )


def warming(rep, share, pace):
    """0 or 1, with a chance that rises towards `share`."""
    for position in _positions():
        yield rep.rng.random(BLOCK) < -share * np.expm1(-position / pace)


def changing(rep, mean, after=0):
    """Its mean is 5 for the first `after` observations."""
    for position in _positions():
        yield rep.rng.exponential(size=BLOCK) * np.where(position < after, 5.0, mean)


@dataclass(frozen=True)
class Case:
    """`truth` is the name of the best system, or the true difference of the second from the first."""

    model: object
    truth: object
    systems: dict
    settings: dict

    def outcome(self, seed, **options):
        experiment = mrip.select if isinstance(self.truth, str) else mrip.compare
        inline = {"transport": "inline", "workers": 1, "progress": False}
        return experiment(
            self.model, systems=self.systems, seed=seed, **inline | self.settings | options
        )

    def is_right(self, found):
        if isinstance(self.truth, str):
            return found.converged and found.best == self.truth
        *_, estimate = found.differences[0].values()
        return (
            found.status in ("converged", "complete")
            and estimate.low <= self.truth <= estimate.high
        )

    def trials(self, seed, count, **options):
        """The share that were right, and their median size."""
        found = [self.outcome(seed + trial, **options) for trial in range(count)]
        return np.mean(list(map(self.is_right, found))), np.median([f.observations for f in found])


def by(name, *values, **shared):
    """Systems a, b, … with these values of one parameter."""
    return {label: {name: value, **shared} for label, value in zip("abcd", values, strict=False)}


def least(estimate, tolerance):
    return {"minimise": estimate, "tolerance": tolerance}


def most(objective, constraint):
    return {"maximise": objective, "subject_to": constraint}


LATE = {"a": {"mean": 6.0}, "b": {"mean": 8.0, "after": 20_000}}
ROOT_2 = math.sqrt(2)

SELECTIONS = {
    "a breakdown, 1 in 20, of the system that looks best": Case(shocked, "b", {"a": {"base": 100, "chance": 0.05}, "b": {"base": 115}}, least("value", 5)),
    "a windfall, 1 in 20, of the system that looks worse": Case(shocked, "a", {"a": {"base": 100, "chance": 0.05}, "b": {"base": 115}}, {"maximise": "value", "tolerance": 5}),
    "a breakdown that breaks a constraint": Case(shocked, "a", by("chance", 0.002, 0.05, base=100), most("chance", "value <= 110 +- 5")),
    "a constraint on a lognormal mean": Case(lognormal, "a", by("mean", 0.79, 1.21, 1.22, 1.23), most("mean", "value <= 1 +- 0.2") | APART),
    "a constraint on a variance": Case(exponential, "a", by("mean", 0.8, 1.15, 1.16, 1.17), most("mean", "value:variance <= 1 +- 0.3") | APART),
    "a constraint on a ratio": Case(orders, "a", by("size", 6.9, 13.1, 13.2, 13.3), most("size", "value:/count <= 10 +- 3") | APART),
    "the least variance": Case(exponential, "a", by("mean", 1, ROOT_2, ROOT_2, ROOT_2), least("value:variance", 0.99) | APART),
    "the least ratio": Case(orders, "a", by("size", 10, 15, 15, 15), least("value:/count", 4.9) | APART),
    "an output that most runs lack": Case(seldom, "a", by("mean", 10, 15), least("value", 4.9) | APART),
    "tied medians": Case(poisson, "a", by("mean", 4.5, 4.85, 4.86, 4.87), least("value:p50", 0.5) | APART),
    "a 99th percentile": Case(exponential, "a", by("mean", 1, 2), least("value:p99", 0.5)),
    "steady, with a weekly cycle": Case(seasonal, "b", {"a": {"mean": 10, "swing": 0}, "b": {"mean": 8, "swing": 4, "period": 10_080}}, least("value", 0.5)),
    "steady, M/M/1 at load 0.99": Case("mm1", "b", by("rho", 0.5, 0.99), {"maximise": "wait", "tolerance": 5}),
    "steady, with a change after 20,000": Case(changing, "a", LATE, least("value", 0.5)),
}  # fmt: skip
COMPARISONS = {
    "lognormal, `min_observations=30`": Case(lognormal, 2, by("mean", 1, 3), {"precision": 0.3, "min_observations": 30}),
    "lognormal, `replications=30`": Case(lognormal, 2, by("mean", 1, 3), {"replications": 30}),
    "medians that common random numbers drive apart": Case(mirrored, 0, by("side", 1, -1), {"estimate": "value:p50", "abs_precision": 2}),
    "an event, 1 in 100, in 30 runs": Case(leaky, 0.01, {"a": {"cost": 1, "chance": 0}, "b": {"cost": 3, "chance": 0.01}}, {"replications": 30}),
    "a near-constant difference": Case(scaled, 0.2, by("factor", 1, 1.002), {}),
    "steady, with a daily cycle": Case(seasonal, -1, {"a": {"mean": 10, "swing": 5}, "b": {"mean": 9, "swing": 1}}, {}),
    "steady, with slow starts": Case(warming, 0.05, {"a": {"share": 0.8, "pace": 300}, "b": {"share": 0.85, "pace": 3000}}, {}),
    "steady, with a change after 20,000": Case(changing, 2, LATE, {}),
}  # fmt: skip
