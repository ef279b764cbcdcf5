"""Curves with exact answers. Each truth is a function of the times."""

import math

import numpy as np
from scipy import linalg, stats

PEOPLE, FIRST_SICK, ESCAPE = 60, 2, 0.97


def epidemic(rep, escape=ESCAPE):
    """Reed and Frost's chain. A run ends when nobody is sick."""
    susceptible, sick = PEOPLE, [FIRST_SICK]
    while sick[-1]:
        sick.append(rep.rng.binomial(susceptible, 1 - escape ** sick[-1]))
        susceptible -= sick[-1]
    return {"sick": sick, "cases": np.cumsum(sick)}


def true_sick(x, escape=ESCAPE):
    counts = np.arange(PEOPLE + 1)
    chances = np.zeros((PEOPLE + 1, PEOPLE + 1))  # by the susceptible, and the sick
    chances[PEOPLE, FIRST_SICK], means = 1.0, []
    moves = [stats.binom.pmf(counts[: s + 1], s, 1 - escape ** counts[:, None]) for s in counts]
    for _ in x:
        means.append(chances.sum(axis=0) @ counts)
        later = np.zeros_like(chances)
        for susceptible, move in enumerate(moves):
            new = counts[: susceptible + 1]
            later[susceptible - new, new] += chances[susceptible] @ move
        chances = later
    return np.array(means)


def queue(rep, load=0.9):
    """M/M/1 from empty, as a level."""
    now, length = 0.0, 0
    while True:
        rep.level("length", length, now)
        rate = load + (length > 0)
        now += rep.rng.exponential(1 / rate)
        length += 1 if rep.rng.random() < load / rate else -1


def true_length(x, load=0.9, room=100):
    rates = np.diag([load] * room, 1) + np.diag([1.0] * room, -1)
    rates -= np.diag(rates.sum(axis=1))
    step, chances, means = linalg.expm(rates * (x[1] - x[0])), np.eye(room + 1)[0], []
    for _ in x:
        means.append(chances @ np.arange(room + 1))
        chances = chances @ step
    return np.array(means)


def decay(rep, steps=100):
    """Of 50 atoms. No run reaches the later steps, where the mean is still above zero."""
    lives = rep.rng.exponential(5, 50)
    return {"left": (lives[:, None] >= np.arange(steps)).sum(axis=0)}


def price(rep):
    return {"price": np.exp(np.cumsum(rep.rng.normal(0, 0.1, 50)))}


def walk(rep, steps=50):
    return {"place": np.cumsum(rep.rng.normal(1, 1, steps))}


def noise(rep):
    return {"noise": rep.rng.normal(5, 1, 300)}


def arrivals(rep, rate=5):
    return {"count": rep.rng.poisson(rate, 30).cumsum()}


def _row(model, estimate, truth, **options):
    return {"model": model, "estimate": estimate, "truth": truth, **options}


CURVES = {
    "an epidemic": _row(epidemic, "sick", true_sick, pad="zero"),
    "its cases so far": _row(epidemic, "cases", lambda x: true_sick(x).cumsum(), pad="last"),
    "a transient queue": _row(
        queue, "length", true_length, every=1, max_sim_time=30, precision=0.1
    ),
    "a decay to zero": _row(decay, "left", lambda x: 50 * np.exp(-x / 5)),
    "a lognormal price": _row(price, "price", lambda x: np.exp(0.005 * (x + 1))),
    "300 independent steps": _row(noise, "noise", lambda x: np.full(len(x), 5.0)),
    "a walk's 90th percentile": _row(
        walk, "place:p90", lambda x: stats.norm.ppf(0.9, x + 1, np.sqrt(x + 1))
    ),
    "its deviation": _row(walk, "place:std", lambda x: np.sqrt(x + 1), precision=0.1),
    "its chance to pass 20": _row(
        walk, "place:>20", lambda x: stats.norm.sf(20, x + 1, np.sqrt(x + 1))
    ),
    "the median of counts": _row(
        arrivals, "count:p50", lambda x: stats.poisson.median(5 * (x + 1))
    ),
}


def holds(curve, truth):
    """Whether the band has the whole true curve, but for rounding."""
    true = truth(curve.x)
    slack = 1e-12 * np.abs(true).max()
    return bool(((curve.low - slack <= true) & (true <= curve.high + slack)).all())


def against_bonferroni(curve, runs):
    """Its width over that of Student's intervals at Bonferroni's level, at the widest step."""
    step = np.argmax(curve.variance)
    level = 1 - (1 - curve.confidence) / np.count_nonzero(curve.variance) / 2
    return curve.half_width[step] / (stats.t.ppf(level, runs - 1) * math.sqrt(curve.variance[step]))
