"""Problems for `search`, each with the exact value of any point, and its optimum."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import exact
import numpy as np
from scipy import optimize, stats


@dataclass(frozen=True)
class Problem:
    model: Callable
    settings: dict
    regret: Callable  # how far a point is from the optimum; infinite if it breaks a constraint


def flow_line(rep, first, second, room):
    return exact.flow_line(rep, (first, second, 20 - first - second), (room, 20 - room))


def _flow_regret(first, second, room):
    return 5.77612 - exact.flow_line_rate((first, second, 20 - first - second), (room, 20 - room))


def newsvendor(rep, order):
    return {"profit": 5 * min(order, rep.rng.lognormal(4, 0.5)) - 2 * order}


def _profit(order):
    z = (math.log(order) - 4) / 0.5
    return 5 * (math.exp(4.125) * stats.norm.cdf(z - 0.5) + order * stats.norm.sf(z)) - 2 * order


def inventory(rep, s, S):
    return {"cost": exact.inventory(rep, (s, S))}


@functools.cache
def _cost(s, S):
    """By the law of the level at the start of each period."""
    demands = np.arange(80)
    chances, levels = stats.poisson.pmf(demands, 25), np.arange(s - 80, S + 1)
    law, total = 1.0 * (levels == S), 0.0
    for _ in range(30):
        low = levels < s
        total += (law * (32 + 3 * (S - levels)))[low].sum()
        law[-1] += law[low].sum()
        law[low] = 0
        law = np.convolve(law, chances[::-1])[79:]
        total += (law * np.maximum(levels, -5 * levels)).sum()
    return total / 30


@functools.cache
def _least_cost():
    return min(_cost(s, S) for s in range(5, 35) for S in range(s + 1, 100))


def stages(rep, cut, sew):
    """Two speeds cost money, and a job should seldom take long."""
    times = rep.rng.exponential(size=(2, 20)) / [[cut], [sew]]
    return {"cost": 3 * cut + sew + rep.rng.normal(), "late": (times.sum(axis=0) > 2).mean()}


def _late(cut, sew):
    sew += 1e-7 * (cut == sew)
    return (sew * math.exp(-2 * cut) - cut * math.exp(-2 * sew)) / (sew - cut)


@functools.cache
def _least_outlay():
    def outlay(cut):
        return 3 * cut + optimize.brentq(lambda sew: _late(cut, sew) - 0.1, 0.5, 1e3)

    return optimize.minimize_scalar(outlay, bounds=(1.2, 3)).fun


def _stages_regret(cut, sew):
    return 3 * cut + sew - _least_outlay() if _late(cut, sew) <= 0.11 else math.inf


def bowl(rep, x, y, kind):
    """Its noise is not common to the points."""
    noise = rep.stream(f"{x} {y} {kind}").normal()
    return {"loss": _bowl(x, y, kind) + noise}


def _bowl(x, y, kind):
    return (x - 1) ** 2 + (x + y) ** 2 / 2 + "bac".index(kind)


PROBLEMS = {
    "the flow line": Problem(
        flow_line,
        {
            "over": {"first": (1, 18), "second": (1, 18), "room": (1, 19)},
            "allowed": "first + second < 20",
            "maximise": "jobs:/time",
            "tolerance": 0.1,
        },
        _flow_regret,
    ),
    "a newsvendor": Problem(
        newsvendor,
        {"over": {"order": (1.0, 300.0)}, "maximise": "profit", "tolerance": 1},
        lambda order: _profit(math.exp(4 + 0.5 * stats.norm.ppf(0.6))) - _profit(order),
    ),
    "an (s, S) inventory": Problem(
        inventory,
        {
            "over": {"s": (0, 150), "S": (1, 200)},
            "allowed": "s < S",
            "minimise": "cost",
            "tolerance": 1,
        },
        lambda s, S: _cost(s, S) - _least_cost(),
    ),
    "two speeds, with a constraint": Problem(
        stages,
        {
            "over": {"cut": (0.5, 6.0), "sew": (0.5, 6.0)},
            "minimise": "cost",
            "tolerance": 0.25,
            "subject_to": "late <= 0.1 +- 0.01",
        },
        _stages_regret,
    ),
    "a bowl with independent noise": Problem(
        bowl,
        {
            "over": {"x": (-5.0, 5.0), "y": (-5.0, 5.0), "kind": list("abc")},
            "minimise": "loss",
            "tolerance": 0.3,
        },
        _bowl,
    ),
}


def _ridge(**point):
    """A valley that runs askew to the axes."""
    x = np.array(list(point.values())) - [3, -2, 0.5, 4, 1]
    return float((x**2).sum() / 4 + (np.diff(x) ** 2).sum() / 2)


def ridge(rep, **point):
    return {"loss": (10 + _ridge(**point)) * rep.rng.gamma(25, 1 / 25)}


PROBLEMS |= {
    "the newsvendor, with orders up to 100,000": replace(
        PROBLEMS["a newsvendor"],
        settings=PROBLEMS["a newsvendor"].settings | {"over": {"order": (1.0, 100_000.0)}},
    ),
    "a ridge in five parameters": Problem(
        ridge,
        {"over": dict.fromkeys("abcde", (-10.0, 10.0)), "minimise": "loss", "tolerance": 0.5},
        _ridge,
    ),
}
