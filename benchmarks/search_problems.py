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


# Problems for a budget.

# Of SimOpt's activity network SAN-1: the node at which each activity begins, and where it ends.
BEGINS, ENDS = "1122234455678", "2334665768989"


def _project_cost(means, luck):
    """`luck` has a row for each activity. An activity of mean x costs 1/x."""
    reached = {"1": 0.0}
    for begin, end, mean, draws in zip(BEGINS, ENDS, means, luck, strict=True):
        reached[end] = np.maximum(reached.get(end, 0.0), reached[begin] + mean * draws)
    return reached["9"] + sum(1 / mean for mean in means)


def network(rep, **means):
    return {"cost": float(_project_cost(means.values(), rep.rng.exponential(size=13)))}


def _network_regret(**means):
    """By 100,000 fixed projects, scaled to their true mean. Their least cost is 18.06."""
    luck = np.random.default_rng(0).exponential(size=(100_000, 13)).T
    return _project_cost(means.values(), luck / luck.mean(axis=1, keepdims=True)).mean() - 18.06


DEMANDS = stats.gamma(4, scale=np.array([20, 35, 50, 65, 80, 30, 45, 60]) / 4)


def stocks(rep, **orders):
    """Eight newsvendors. A unit that is lacking costs four times one that is left."""
    surplus = list(orders.values()) - rep.rng.gamma(4, DEMANDS.kwds["scale"])
    return {"cost": float(np.where(surplus > 0, surplus, -4 * surplus).sum())}


def _stocks_regret(**orders):
    def cost(orders):
        beyond = stats.gamma(5, scale=DEMANDS.kwds["scale"]).sf(orders) * DEMANDS.mean()
        return (orders + 5 * (beyond - orders * DEMANDS.sf(orders))).sum()

    return cost(np.array(list(orders.values()))) - cost(DEMANDS.ppf(0.8))


def _rosenbrock(**point):
    return optimize.rosen(list(point.values()))


def valley(rep, **point):
    return {"cost": _rosenbrock(**point) + 0.1 * rep.rng.normal()}


def _round_bowl(**point):
    return math.dist(point.values(), (3, 7, 2, 5, 8, 4)) ** 2 / 4


def round_bowl(rep, **point):
    """Its noise is not common to the points."""
    return {"cost": _round_bowl(**point) + rep.stream(str(point)).normal()}


def _infected(beta):
    return -math.expm1(-math.log(2) * beta / 3e-5)


def rate(rep, beta):
    """Half of 200 people were infected, and the size of the rate is unknown."""
    return {"cost": (rep.rng.binomial(200, _infected(beta)) - 100) ** 2}


def _rate_regret(beta):
    law = stats.binom(200, _infected(beta))
    return (law.mean() - 100) ** 2 + law.var() - 50


def _budgeted(model, size, bounds, tolerance, regret):
    over = {f"x{number}": bounds for number in range(size)}
    return Problem(model, {"over": over, "minimise": "cost", "tolerance": tolerance}, regret)


BUDGETED = {
    "an activity network": _budgeted(network, 13, (0.01, 10.0), 0.1, _network_regret),
    "eight stocks": _budgeted(stocks, 8, (0.0, 300.0), 2, _stocks_regret),
    "a curved valley": _budgeted(valley, 2, (-5.0, 5.0), 0.05, _rosenbrock),
    "a round bowl": _budgeted(round_bowl, 6, (0.0, 10.0), 0.1, _round_bowl),
    "a rate of unknown size": Problem(
        rate,
        {"over": {"beta": (1e-7, 1.0, "log")}, "minimise": "cost", "tolerance": 10},
        _rate_regret,
    ),
}


# Problems that set the two explorers apart.


def _hills(x0, x1):
    """The higher is narrower, and further from the middle."""
    heights = (
        3 * math.exp(-(math.dist((x0, x1), (8, 2)) ** 2) / 4),
        2 * math.exp(-(math.dist((x0, x1), (4, 6)) ** 2) / 6),
    )
    return 3 - sum(heights)


def hills(rep, **point):
    return {"cost": _hills(**point) + 0.3 * rep.stream(str(point)).normal()}


def _grid(**point):
    return math.dist(point.values(), (3, 7, 2, 15, 8, 4)[: len(point)]) ** 2 / 4


def grid(rep, **point):
    return {"cost": _grid(**point) + rep.stream(str(point)).normal()}


PRICES = np.arange(1, 7)


def six_stages(rep, **speeds):
    speeds = np.array(list(speeds.values()))
    delay = (rep.rng.exponential(size=6) / speeds).sum()
    return {"cost": speeds @ PRICES + rep.rng.normal(), "delay": delay}


def _six_stages_regret(**speeds):
    speeds = np.array(list(speeds.values()))
    return speeds @ PRICES - np.sqrt(PRICES).sum() ** 2 / 3 if sum(1 / speeds) <= 3.05 else math.inf


_SIX_STAGES = _budgeted(six_stages, 6, (0.5, 8.0), 1, _six_stages_regret)
FURTHER = {
    "two hills": _budgeted(hills, 2, (0.0, 10.0), 0.2, _hills),
    "a small grid": _budgeted(grid, 3, (0, 20), 0.2, _grid),
    "six whole numbers": _budgeted(grid, 6, (0, 20), 0.3, _grid),
    "six speeds, with a constraint": replace(
        _SIX_STAGES, settings=_SIX_STAGES.settings | {"subject_to": "delay <= 3 +- 0.05"}
    ),
}
