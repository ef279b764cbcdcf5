"""Models with exact answers, for ratios, rates, pooled statistics, comparison and selection."""

import math

import numpy as np
from scipy import optimize

# Four days in five are quiet: (chance, mean number of customers, mean wait).
DAYS = [(0.8, 5, 1.0), (0.2, 200, 3.0)]
CUSTOMERS = sum(chance * size for chance, size, _ in DAYS)


def uneven_day(rep):
    """Days of very unequal size. Opening costs 50, and each minute of waiting 1."""
    _, size, mean = DAYS[int(rep.rng.random() >= DAYS[0][0])]
    waits = rep.rng.exponential(mean, rep.rng.poisson(size))
    rep.observe("wait", waits)
    return {"cost": 50 + waits.sum(), "served": len(waits)}


def _over_customers(of_mean):
    return sum(chance * size * of_mean(mean) for chance, size, mean in DAYS) / CUSTOMERS


def _share_above(x):
    return _over_customers(lambda mean: math.exp(-x / mean))


_MEAN = _over_customers(lambda mean: mean)
UNEVEN_DAY = {
    "cost:/served": 50 / CUSTOMERS + _MEAN,
    "wait:mean:pooled": _MEAN,
    "wait:>5:pooled": _share_above(5),
    "wait:p90:pooled": optimize.brentq(lambda x: _share_above(x) - 0.1, 0, 100),
    "wait:std:pooled": math.sqrt(_over_customers(lambda mean: 2 * mean**2) - _MEAN**2),
}


def renewals(rep):
    """Cycles of exponential length with mean 2, each earning its squared length: a rate of 4."""
    now = 0.0
    while True:
        lengths = rep.rng.exponential(2, 256)
        now += lengths.sum()
        rep.observe("length", lengths, now)
        rep.observe("reward", lengths**2, now)


def shift(rep):
    """A shift of random length makes parts at 3 an hour, or at 6 if it is a long one."""
    hours, speed = ((4, 3), (12, 6))[int(rep.rng.random() < 0.5)]
    rep.observe("parts", rep.rng.poisson(hours * speed), hours)


SHIFT_RATE = (4 * 3 + 12 * 6) / (4 + 12)


def normal(rep, mean, spread=1.0):
    return rep.rng.normal(mean, spread)


def skewed(rep, mean):
    """Lognormal, with skew 6.2."""
    return mean * rep.rng.lognormal(-0.5)


def coin(rep, mean):
    return float(rep.rng.random() < mean)


def inventory(rep, policy):
    """Koenig and Law's (s, S) inventory: the mean cost of 30 periods."""
    low, high = policy
    level, cost = high, 0.0
    for demand in rep.rng.poisson(25, 30).tolist():
        if level < low:
            cost += 32 + 3 * (high - level)
            level = high
        level -= demand
        cost += level if level > 0 else -5 * level
    return cost / 30


INVENTORY = {
    (20, 40): 114.176,
    (20, 80): 112.742,
    (40, 60): 130.550,
    (40, 100): 130.699,
    (60, 100): 147.382,
}


def flow_line(rep, rates, rooms):
    """Ni, Ciocan, Henderson and Hunter's (2017) three stations: jobs 2,001 to 2,050."""
    times = (rep.rng.standard_exponential((2050, 3)) / np.array(rates)).tolist()
    left_second, left_third = [0.0] * rooms[0], [0.0] * rooms[1]
    first = second = third = 0.0
    for job, (one, two, three) in enumerate(times):
        first = max(first + one, left_second[job])
        second = max(max(second, first) + two, left_third[job])
        third = max(third, second) + three
        left_second.append(second)
        left_third.append(third)
    return {"jobs": 50, "time": left_third[-1] - left_third[-51]}


FLOW_LINES = {
    f"{a} {b} {20 - a - b}; {room} {20 - room}": {
        "rates": (a, b, 20 - a - b),
        "rooms": (room, 20 - room),
    }
    for a in range(1, 19)
    for b in range(1, 20 - a)
    for room in range(1, 20)
}


def flow_line_rate(rates, rooms):
    """The exact long-run throughput. A state counts the jobs past stations 1 and 2."""
    first, second = rooms
    # A station that is blocked holds a finished job, which counts as one more beyond it.
    states = [
        (i, j) for i in range(first + 2) for j in range(second + 2) if j <= second or i <= first
    ]
    number = {state: index for index, state in enumerate(states)}
    flows = np.zeros((len(states), len(states)))
    for i, j in states:
        blocked = j > second
        moves = [
            ((i + 1, j), rates[0] * (i + blocked <= first)),
            ((i - 1, j + 1), rates[1] * (i > 0 and not blocked)),
            ((i, j - 1), rates[2] * (j > 0)),
        ]
        for target, rate in moves:
            if rate:
                flows[number[i, j], number[target]] += rate
    balance = (flows - np.diag(flows.sum(axis=1))).T
    balance[0] = 1
    shares = np.linalg.solve(balance, np.eye(len(states))[0])
    return rates[2] * sum(share for (_, j), share in zip(states, shares, strict=True) if j)
