"""How often the checks for repeated runs stop a faulty model, and a correct one.

Rewrites the table of docs/validation/guards.md.
"""

import copy
import multiprocessing
import pickle
import random
import time

import numpy as np
from common import NO_AUDIT, markdown, measure, regenerate

import mrip

RESULTS: list[float] = []
BUFFER: list[float] = []
HATS = np.arange(20)
SHELF = {"stock": 600}
MEASURED = np.random.default_rng(7).lognormal(3, 0.5, 40).tolist()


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


def self_timed(rep):
    began = time.perf_counter()
    mean = rep.rng.exponential(size=300).mean()
    return {"mean": mean, "seconds": time.perf_counter() - began}


def draws_ahead(rep):
    if not BUFFER:
        BUFFER.extend(np.random.exponential(size=1000))
    return BUFFER.pop()


def shuffles_in_place(rep):
    rep.rng.shuffle(HATS)
    return np.count_nonzero(HATS - np.arange(len(HATS)) == 0)


def resamples(rep):
    return 1.2 * random.Random(rep.seed).choice(MEASURED)


def with_a_pool(rep):
    with multiprocessing.Pool(1) as pool:
        return rep.rng.normal(pool.apply(abs, [-5]))


def divides_by_zero(rep):
    left = rep.rng.poisson(3)
    return {"left": left, "each": 10 / left if left else np.inf}


def labelled(rep):
    return {"run": rep.index, "seed": rep.seed, "wait": rep.rng.normal(10)}


def constant(rep):
    return 2**0.5


def keeps_a_state(rep):
    state = rep.rng.bit_generator.state  # as Mesa does
    return rep.rng.normal(10, len(state))


def checkpoints(rep):
    kept, total = [], 0.0
    for _ in range(3):
        kept += copy.deepcopy(rep.rng), pickle.dumps(rep.rng)
        total += rep.rng.exponential()
    return total


def copy_in_its_place(rep):
    rng, total = rep.rng, rep.rng.exponential()
    for _ in range(3):
        rng = pickle.loads(pickle.dumps(copy.deepcopy(rng)))
        total += rng.exponential()
    return total


def copies_of_two_streams(rep):
    return sum(copy.deepcopy(rep.stream(name)).exponential() for name in "ab")


def copies_moved_apart(rep):
    advanced, parent = copy.deepcopy(rep.rng), copy.deepcopy(rep.rng)
    advanced.bit_generator.advance(2**100)
    jumped = np.random.Generator(rep.rng.bit_generator.jumped())
    return sum(each.exponential() for each in (rep.rng, advanced, jumped, *parent.spawn(1)))


def steady_checkpoints(rep):
    kept = {}
    while True:
        kept["last"] = copy.deepcopy(rep.rng)
        yield rep.rng.exponential(size=512)


def copied_laws(rep):
    return sum(copy.deepcopy(rep.rng).exponential() for _ in range(2))


def fixed_seed(rep):
    return np.random.default_rng(1).exponential()


def small_pool(rep):
    return np.random.default_rng(rep.seed % 100).exponential()


def never_cleared(rep):
    RESULTS.append(rep.rng.exponential())
    return sum(RESULTS[-50:]) / len(RESULTS[-50:])


def never_refilled(rep):
    SHELF["stock"] -= min(SHELF["stock"], rep.rng.poisson(5))
    return SHELF["stock"]


def library_default(rep):
    random.seed(1234567)
    return random.randrange(100)


def steady_fixed_seed(rep):
    rng = np.random.default_rng(1)
    while True:
        yield rng.exponential(size=512)


CORRECT = (dice, rounded, rare_claim, share_of_seven, mostly_zero, steady_coin)
CORRECT += (
    self_timed,
    draws_ahead,
    shuffles_in_place,
    resamples,
    divides_by_zero,
    labelled,
    constant,
)
HARMLESS_COPIES = (keeps_a_state, checkpoints, copy_in_its_place, copies_of_two_streams)
HARMLESS_COPIES += (copies_moved_apart, steady_checkpoints)
CORRECT += HARMLESS_COPIES
FAULTY = (fixed_seed, small_pool, never_cleared, steady_fixed_seed, never_refilled, library_default)
FAULTY += (copied_laws,)


def stopped(model, seed, trials):
    count = 0
    settings = {"transport": "inline", "workers": 2, "progress": False, "max_time": 60}
    if not model.__name__.startswith("steady"):
        settings["max_observations"] = 500
    for trial in range(trials):
        RESULTS.clear()
        SHELF["stock"] = 600
        try:
            mrip.run(model, seed=seed + trial, **settings)
        except mrip.MripError:
            count += 1
    return count


def guards() -> str:
    rows = []
    kinds = (CORRECT, "correct", 1000), ([with_a_pool], "correct", 10), (FAULTY, "faulty", 100)
    for models, kind, trials in kinds:
        for model in models:
            started = measure(stopped, model, NO_AUDIT, trials=trials)
            rows.append(
                [f"`{model.__name__}`", kind, f"{trials:,}", lambda s=started: str(s.result())]
            )
    return markdown(["Model", "It is", "Studies", "Stopped"], rows)


if __name__ == "__main__":
    regenerate("docs/validation/guards.md", guards)
