"""Families of output that fool a careless method: cycles, slow starts and rare regimes.

Each function takes the member's length, size and shape as parameters.
"""

import numpy as np

from mrip.models.builtin import AR1

LEVEL = 10.0

_WAVES = {
    "sine": lambda phase: np.sin(2 * np.pi * phase),
    "cosine": lambda phase: np.cos(2 * np.pi * phase),
    "shifts": lambda phase: np.where(phase < 0.25, -1.0, 1 / 3),
    "saw": lambda phase: 2 * phase - 1,
}
_FADES = {
    "exponential": lambda age: np.exp(-age),
    "ramp": lambda age: np.maximum(1 - age / 2, 0.0),
    "step": lambda age: 1.0 * (age < 1),
    "ringing": lambda age: np.exp(-age) * np.cos(3 * age),
}


def _noise(rep, phi):
    """Blocks of (times, AR(1) values of variance 4)."""
    done = 0
    for block in AR1(phi, 0.0, 2 * (1 - phi**2) ** 0.5, None).blocks(rep.rng):
        yield done + np.arange(len(block["value"])), block["value"]
        done += len(block["value"])


def cycle(rep, length, size, shape, phi=0.8):
    for times, noise in _noise(rep, phi):
        yield LEVEL + size * _WAVES[shape]((times % length + 0.5) / length) + noise


def slow_start(rep, length, size, shape, phi=0.5):
    for times, noise in _noise(rep, phi):
        yield LEVEL + size * _FADES[shape](times / length) + noise


def rare_regime(rep, every, length, factor):
    """Exponential values of mean 1, but of mean `factor` in spells that come `every` so many."""
    while True:
        for mean, scale in ((every - length, 1.0), (length, factor)):
            left = rep.rng.geometric(1 / mean)
            while left:
                count = min(left, 4096)
                yield scale * rep.rng.standard_exponential(count)
                left -= count


def rare_regime_mean(every, length, factor):
    return 1 + (factor - 1) * length / every


def costly_day(rep, chance, cost):
    extra = rep.rng.exponential(cost) if rep.rng.random() < chance else 0.0
    return rep.rng.normal(100, 10) + extra


def _members(names, rows):
    return [dict(zip(names, row, strict=True)) for row in rows]


CYCLES = _members(
    ("length", "size", "shape"),
    [
        (24, 5, "shifts"),
        (700, 2, "saw"),
        (5000, 6, "sine"),
        (5000, 0.7, "cosine"),
        (20_000, 3, "shifts"),
    ],
)
SLOW_STARTS = _members(
    ("length", "size", "shape"),
    [
        (300, -5, "exponential"),
        (2000, -2, "exponential"),
        (2000, 0.5, "exponential"),
        (1000, 1, "step"),
        (8000, -1.5, "ramp"),
        (1500, 3, "ringing"),
    ],
)
RARE_REGIMES = _members(
    ("every", "length", "factor"),
    [(20_000, 200, 20), (50_000, 1000, 6), (5000, 5, 100), (30_000, 100, 15)],
)
COSTLY_DAYS = _members(("chance", "cost"), [(0.01, 2000), (0.003, 1500), (0.03, 200)])
