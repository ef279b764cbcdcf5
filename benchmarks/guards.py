"""How often the checks for repeated runs stop a faulty model, and a correct one.

Rewrites the table of docs/validation/guards.md.
"""

import numpy as np
from common import NO_AUDIT, markdown, measure, regenerate

import mrip

RESULTS: list[float] = []


def dice(rep):
    return int(rep.rng.integers(1, 7, 2).sum())


def rounded(rep):
    return round(rep.rng.normal(20, 3), 1)


def rare_claim(rep):
    return 12.5 - 100 * (rep.rng.random() < 0.02)


def share_of_seven(rep):
    return {"share": rep.rng.binomial(7, 0.4) / 7, "root": rep.rng.poisson(30) ** 0.5}


def mostly_zero(rep):
    return rep.rng.exponential() * (rep.rng.random() < 0.2)


def steady_coin(rep):
    while True:
        yield rep.rng.random(512) < 0.5


def fixed_seed(rep):
    return np.random.default_rng(1).exponential()


def small_pool(rep):
    return np.random.default_rng(rep.seed % 100).exponential()


def never_cleared(rep):
    RESULTS.append(rep.rng.exponential())
    return sum(RESULTS[-50:]) / len(RESULTS[-50:])


def steady_fixed_seed(rep):
    rng = np.random.default_rng(1)
    while True:
        yield rng.exponential(size=512)


CORRECT = (dice, rounded, rare_claim, share_of_seven, mostly_zero, steady_coin)
FAULTY = (fixed_seed, small_pool, never_cleared, steady_fixed_seed)


def stopped(model, seed, trials):
    count = 0
    settings = {"transport": "inline", "workers": 2, "progress": False, "max_time": 60}
    if not model.__name__.startswith("steady"):
        settings["max_observations"] = 500
    for trial in range(trials):
        RESULTS.clear()
        try:
            mrip.run(model, seed=seed + trial, **settings)
        except mrip.MripError:
            count += 1
    return count


def guards() -> str:
    rows = []
    for models, kind, trials in ((CORRECT, "correct", 1000), (FAULTY, "faulty", 100)):
        for model in models:
            started = measure(stopped, model, NO_AUDIT, trials=trials)
            rows.append(
                [f"`{model.__name__}`", kind, f"{trials:,}", lambda s=started: str(s.result())]
            )
    return markdown(["Model", "It is", "Studies", "Stopped"], rows)


if __name__ == "__main__":
    regenerate("docs/validation/guards.md", guards)
