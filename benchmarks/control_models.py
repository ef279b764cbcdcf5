"""Models of different kinds with exact answers, on which control variates are measured."""

import math
import sys
from pathlib import Path
from statistics import NormalDist

import exact
import numpy as np
from scipy import stats

sys.path.append(str(Path(__file__).resolve().parent.parent / "models"))
import clinic  # noqa: F401
import simpy_clinic

NORMAL = NormalDist()


def project(rep):
    """Three tasks side by side, and then a fourth."""
    side_by_side = [rep.rng.exponential(mean) for mean in (1.0, 2.0, 3.0)]
    return max(side_by_side) + rep.rng.triangular(0, 1, 2)


PROJECT = 6 - 1 / (1 + 1 / 2) - 1 / (1 + 1 / 3) - 1 / (1 / 2 + 1 / 3) + 1 / (1 + 1 / 2 + 1 / 3) + 1


def _capped_lognormal(cap, sigma):
    """The mean of a lognormal with the median 1, where it is cut off at `cap`."""
    z = math.log(cap) / sigma
    return math.exp(sigma**2 / 2) * NORMAL.cdf(z - sigma) + cap * NORMAL.cdf(-z)


def newsvendor(rep):
    """It seldom sells out, so that what a straight line leaves is rare."""
    return min(rep.rng.lognormal(0, 0.5), 2.5)


def option(rep):
    path = np.cumsum(rep.rng.normal(0, 0.3 / math.sqrt(12), 12))
    return max(math.exp(path[-1]) - 1, 0.0)


def epidemic(rep):
    """Reed and Frost's chain; its laws, and its number of draws, depend on the draws."""
    susceptible, sick = 40, 2
    while sick:
        sick = rep.rng.binomial(susceptible, 1 - 0.96**sick)
        susceptible -= sick
    return 40 - susceptible


def _epidemic():
    escaping = {}
    for susceptible in range(41):
        for sick in range(43):
            chances = stats.binom.pmf(range(susceptible + 1), susceptible, 1 - 0.96**sick)
            later = [escaping[susceptible - new, new] for new in range(1, susceptible + 1)]
            escaping[susceptible, sick] = chances @ [susceptible, *later]
    return 40 - escaping[40, 2]


def morning(rep):
    """The first 60 customers of an M/M/1 queue at load 0.9."""
    wait = 0.0
    for _ in range(60):
        wait = max(0.0, wait + rep.rng.exponential(0.9) - rep.rng.exponential(1.0))
        rep.observe("value", wait)


def _morning():
    """By Spitzer's identity. After k arrivals, j of k services are done with a negative binomial law."""
    excesses = [
        0.9 * sum((k - j) * stats.nbinom.pmf(j, k, 0.9 / 1.9) for j in range(k)) / k
        for k in range(1, 61)
    ]
    return float(np.cumsum(excesses).mean())


def sometimes(rep):
    """Only the unlucky runs have the output."""
    x = rep.rng.exponential()
    return {"value": x + rep.rng.normal() if x > 1 else None}


def hidden_loss(rep):
    """Controls explain all but one day in a hundred."""
    return rep.rng.normal(10, 3) + 10 * (rep.rng.random() < 0.01)


def chaotic(rep):
    """No control helps."""
    return 1 + math.sin(1000 * rep.rng.random())


def queue(rep, load, start=0.0):
    wait = start
    while True:
        yield wait
        wait = max(0.0, wait + rep.rng.exponential(load) - rep.rng.exponential(1.0))


def tandem(rep):
    """The time through three M/M/1 queues at load 0.6."""
    now, free = 0.0, [0.0] * 3
    while True:
        now = leaves = now + rep.rng.exponential()
        for station in range(3):
            leaves = free[station] = max(leaves, free[station]) + rep.stream(
                str(station)
            ).exponential(0.6)
        yield leaves - now


def autoregression(rep):
    x = 0.0
    while True:
        x = 0.8 * x + rep.rng.normal()
        yield 5 + x


def machine(rep):
    """It is up for a Weibull time, and down for a lognormal one."""
    now = 0.0
    while True:
        rep.level("up", 1, now)
        now += 3 * rep.rng.weibull(2.0)
        rep.level("up", 0, now)
        now += rep.rng.lognormal(0, 0.8)
        rep.observe("repairs", 1, now)


_UP, _DOWN = 3 * math.gamma(1.5), math.exp(0.32)
MACHINE = {"up": _UP / (_UP + _DOWN), "repairs:rate": 1 / (_UP + _DOWN)}
OPTION = math.exp(0.045) * NORMAL.cdf(0.3) - 0.5


def _row(model, truth, precision, estimate="value", **params):
    return {
        "model": model,
        "truth": truth,
        "precision": precision,
        "estimate": estimate,
        "params": params,
    }


def _uneven(estimate, precision):
    return _row(exact.uneven_day, exact.UNEVEN_DAY[estimate], precision, estimate)


TERMINATING = {
    "a project's length": _row(project, PROJECT, 0.03),
    "its variance, normal": _row(exact.normal, 1.0, 0.07, "value:variance", mean=3.0),
    "a newsvendor": _row(newsvendor, _capped_lognormal(2.5, 0.5), 0.02),
    "an option, from an array": _row(option, OPTION, 0.05),
    "its chance to pay": _row(option, 0.5, 0.05, "value:>0"),
    "an epidemic": _row(epidemic, _epidemic(), 0.05),
    "a queue's first 60 waits": _row(morning, _morning(), 0.04),
    "an (s, S) inventory": _row(exact.inventory, exact.INVENTORY[20, 80], 0.003, policy=(20, 80)),
    "an output that most runs lack": _row(sometimes, 2.0, 0.04),
    "a rare loss on a normal": _row(hidden_loss, 10.1, 0.02),
    "a ratio": _uneven("cost:/served", 0.03),
    "a pooled probability": _uneven("wait:>5:pooled", 0.03),
    "one that controls cannot help": _row(chaotic, 1 + (1 - math.cos(1000)) / 1000, 0.05),
}
TERMINATING = {name: row | {"terminating": True} for name, row in TERMINATING.items()}
STEADY = {
    "M/M/1 at load 0.5": _row(queue, 0.5, 0.03, load=0.5),
    "M/M/1 at load 0.8": _row(queue, 3.2, 0.02, load=0.8),
    "the same, started at 30": _row(queue, 3.2, 0.02, load=0.8, start=30.0),
    "its chance to wait over 2": _row(queue, 0.5 * math.exp(-2), 0.05, "value:>2", load=0.5),
    "three queues in series": _row(tandem, 4.5, 0.02),
    "the variance of an AR(1)": _row(autoregression, 1 / 0.36, 0.02, "value:variance"),
    "a machine's level": _row(machine, MACHINE["up"], 0.003, "up"),
    "its rate": _row(machine, MACHINE["repairs:rate"], 0.005, "repairs:rate"),
    "the SimPy clinic's queue": _row(simpy_clinic.model, 8 / 9, 0.05, "queue"),
    "`mm1`, in blocks": _row("mm1", 4.0, 0.02, "wait", rho=0.8),
}
