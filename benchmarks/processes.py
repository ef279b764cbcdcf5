"""Processes that are not built in, with other shapes of correlation, skew and transient.

Each has mean `truth`, variance `variance` and asymptotic variance `sigma2`, all in closed form.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mrip.models.builtin import AR1
from mrip.models.builtin.base import block_sizes


def _unit(rep, phi, start=None):
    """Blocks of an AR(1) process with mean 0 and variance 1."""
    return (b["value"] for b in AR1(phi, 0.0, math.sqrt(1 - phi**2), start).blocks(rep.rng))


def exponential(rep):
    for size in block_sizes():
        yield rep.rng.standard_exponential(size)


def lognormal(rep):
    for x in _unit(rep, 0.9):
        yield np.exp(x)


def alternating(rep):
    for x in _unit(rep, -0.6):
        yield 1 + x


def two_scales(rep):
    """Fast noise hides a small component with a long memory, which starts two deviations high."""
    for slow in _unit(rep, 0.995, start=2.0):
        yield 3 + 0.3 * slow + rep.rng.standard_normal(len(slow))


def slow_start(rep):
    """A transient that lasts a hundred times longer than the correlation."""
    done = 0
    for x in _unit(rep, 0.5):
        yield 2 + x - 2 * np.exp(-np.arange(done, done + len(x)) / 300)
        done += len(x)


def seasonal(rep):
    done = 0
    for x in _unit(rep, 0.8):
        yield 3 + x + math.sqrt(2) * np.sin(2 * np.pi * np.arange(done, done + len(x)) / 24)
        done += len(x)


def bursts(rep):
    """A Markov chain that is off for 100 steps and on for 5, on average; it starts off."""
    while True:
        yield np.repeat(np.tile([0.0, 1.0], 32), rep.rng.geometric(np.tile([0.01, 0.2], 32)))


@dataclass(frozen=True)
class Process:
    model: Callable
    about: str
    truth: float
    variance: float
    sigma2: float


def _lognormal_sigma2():
    covariances = math.e * np.expm1(0.9 ** np.arange(1000))
    return float(2 * covariances.sum() - covariances[0])


_ON = 1 / 21
PROCESSES = [
    Process(exponential, "independent exponential", 1, 1, 1),
    Process(lognormal, "lognormal AR(1)", math.e**0.5, math.e**2 - math.e, _lognormal_sigma2()),
    Process(alternating, "AR(1), phi = −0.6", 1, 1, 0.25),
    Process(two_scales, "noise over a slow component", 3, 1.09, 1 + 0.09 * 399),
    Process(slow_start, "transient of 100 τ", 2, 1, 3),
    Process(seasonal, "AR(1) plus a cycle", 3, 2, 9),
    Process(bursts, "on/off bursts", _ON, _ON * (1 - _ON), _ON * (1 - _ON) * 1.79 / 0.21),
]


def one_normal(rep):
    return rep.rng.normal(10, 3)


def one_exponential(rep):
    return rep.rng.exponential()


def one_lognormal(rep):
    return rep.rng.lognormal()


# model, description, estimate, precision, true value
TERMINATING = [
    (one_normal, "normal", "value", 0.05, 10.0),
    (one_exponential, "exponential", "value", 0.2, 1.0),
    (one_lognormal, "lognormal, skew 6.2", "value", 0.2, math.exp(0.5)),
    (one_exponential, "exponential", "value:>2", 0.2, math.exp(-2)),
    (one_exponential, "exponential", "value:p90", 0.1, math.log(10)),
    (one_normal, "normal", "value:variance", 0.1, 9.0),
]
