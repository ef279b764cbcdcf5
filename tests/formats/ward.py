from collections import Counter


def week(rep, beds=5):
    admitted = rep.rng.poisson(beds, 7).cumsum()
    return {"admitted": admitted, "stay": rep.stream("stays").gamma(9, 1 / beds)}


def outcomes(rep, beds=5):
    lost = rep.rng.poisson(max(6 - beds, 0))
    return {"n": Counter(["served"] * rep.rng.poisson(20) + ["lost"] * lost)}


def stays(rep, beds=5):
    return {"stay": rep.rng.exponential(10 / beds, 20).mean() ** 1.2}


def cost(rep, beds=5.0):
    return {"cost": (beds - 4) ** 2 + rep.rng.normal(10, 0.5)}
