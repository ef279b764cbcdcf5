"""The experiments whose answers `same_answers.py` compares. Timing has no part in any of them."""

import functools
import itertools
from collections import Counter

import numpy as np
import pandas as pd

import mrip

FIXED = {"seed": 1, "transport": "inline", "workers": 2, "progress": False}
RUNS_AUDITED, OBSERVATIONS_AUDITED = 400, 40_000


def day(rep, k=1.0):
    waits = rep.rng.exponential(k, 8)
    return {"x": waits.mean() + rep.stream(f"own {k}").normal(0, 0.1), "n": rep.rng.poisson(20)}


def observed_day(rep, k=1.0):
    for time, wait in enumerate(rep.rng.exponential(k, 6), 1):
        rep.observe("x", wait, time)
        rep.level("queue", wait > 1, time)


def bad_days(rep, k=1.0):
    """The audit finds them, and withdraws the first answer."""
    return {"x": rep.rng.normal(10 * k, 1) + 300 * k * (rep.index % 150 == 149)}


def outbreak(rep, k=1.0):
    sick = rep.rng.poisson(10 * k, rep.rng.integers(4, 8))
    return {"sick": sick, "x": sick.sum() / 10, "ends": Counter(["late"] * int(k > 1))}


def fragile(rep, k=1.0):
    if k > 1.7 and rep.index == 5:
        raise ValueError("a broken run")
    return day(rep, k)


def constant(rep, k=1.0):
    return {"x": k * 2**0.5}


def queue(rep, k=1.0):
    wait = 0.0
    while True:
        steps = rep.rng.exponential(0.3 * k, 512) - rep.rng.exponential(1, 512)
        levels = steps.cumsum()
        waits = levels - np.minimum(np.minimum.accumulate(levels), -wait)
        wait = waits[-1]
        yield {"x": 1 + waits}


def slow_start(rep, k=1.0):
    for block in itertools.count():
        times = 512 * block + np.arange(512)
        yield {"x": k + 3 * np.exp(-times / 1500) + rep.rng.normal(0, 1, 512)}


def drifting(rep, k=1.0):
    for block in itertools.count():
        yield {"x": k + block / 50 + rep.rng.normal(0, 1, 512)}


def ending(rep, k=1.0):
    yield from itertools.islice(queue(rep, k), 3)


def fragile_queue(rep, k=1.0):
    if k > 1.7:
        raise ValueError("a broken replication")
    yield from queue(rep, k)


VARY = {"vary": {"k": [1.0, 1.5, 2.0]}}
GOAL = {"minimise": "x", "tolerance": 0.1}
EXPERIMENTS = {
    "run": {"params": {"k": 2.0}},
    "sweep": VARY,
    "compare": VARY,
    "select": VARY | GOAL,
    "search": {"over": {"k": (1.0, 2.0)}, "points": 12} | GOAL,
}
CHOOSING = ("select", "search")

# By name: a model, and its options.
TERMINATING = {
    "plain": (day, {}),
    "controls": (day, {"controls": True}),
    "statistics": (day, {"estimate": ["x", "x:std", "x:p75", "x:>1", "x:/n"]}),
    "observed": (observed_day, {"terminating": True, "estimate": ["x", "x:p75:pooled", "queue"]}),
    "withdrawn": (bad_days, {}),
    "unaudited": (bad_days, {"audit": 0}),
    "whole audit": (day, {"audit": "full"}),
    "curves": (outbreak, {"pad": "zero"}),
    "small budget": (day, {"max_observations": 30}),
    "budget": (bad_days, {"max_observations": 330}),
    "floor": (day, {"min_observations": 40, "audit": None}),
    "failure": (fragile, {}),
    "constant": (constant, {}),
    "misspelt": (day, {"estimate": ["x", "nn"]}),
}
STEADY = {
    "plain": (queue, {}),
    "controls": (queue, {"controls": True}),
    "statistics": (queue, {"estimate": ["x", "x:std", "x:p90"]}),
    "slow start": (slow_start, {}),
    "unaudited": (queue, {"audit": 0}),
    "budget": (queue, {"max_observations": 9000}),
    "drift": (drifting, {"max_observations": 200_000}),
    "floor": (queue, {"min_observations": 5000, "audit": None}),
    "ended": (ending, {}),
    "failure": (fragile_queue, {}),
}
FURTHER = {
    "run": {"method": (queue, {"method": "batch-means"}), "joint": (day, {"joint": True})},
    "compare": {
        "relative": (outbreak, {"relative": True, "pad": "zero", "abs_precision": 0.1}),
        "all pairs": (day, {"all_pairs": True, "abs_precision": 0.5}),
        "independent": (day, {"common_random_numbers": False, "estimate": "x"}),
        "steady, independent": (queue, {"common_random_numbers": False}),
    },
    "select": {
        "constraint": (day, {"minimise": None, "maximise": "n", "subject_to": "x <= 1.2 +- 0.1"}),
        "parameter": (day, {"minimise": "k", "tolerance": None, "subject_to": "x >= 1.3 +- 0.1"}),
        "infeasible": (day, {"subject_to": "x <= 0.1 +- 0.1"}),
        "many": (day, {"vary": {"k": np.linspace(1, 3, 120).tolist()}}),
    },
    "search": {"constraint": (day, {"subject_to": "x >= 1.3 +- 0.1", "points": 40})},
}


def experiment(name, model, options):
    is_steady = model in {each for each, _ in STEADY.values()}
    audit = OBSERVATIONS_AUDITED if is_steady else RUNS_AUDITED
    goal = {} if name in CHOOSING else {"precision": 0.1}
    return getattr(mrip, name)(
        model, **FIXED | EXPERIMENTS[name] | goal | {"audit": audit} | options
    )


def resumed(name, model, budget):
    experiment(name, model, {"max_observations": budget, "save": "saved.json"})
    return experiment(name, model, {"resume": "saved.json"})


def resumed_when_done(name, model):
    experiment(name, model, {"save": "saved.json"})
    return experiment(name, model, {"resume": "saved.json"})


def coverage(model, **options):
    return mrip.coverage(model, truth=1.0, runs=6, processes=1, audit=0, **FIXED | options)


def saved_runs():
    rng = np.random.default_rng(1)
    index = pd.MultiIndex.from_product(
        [["a", "b"], range(30), range(40)], names=["s", "run", "step"]
    )
    return pd.DataFrame(
        {"x": rng.exponential(size=2400) + np.repeat([1, 2], 1200)}, index
    ).reset_index()


def of_saved_runs(name, **options):
    return getattr(mrip, name)(saved_runs(), group="s", by="run", **options)


def cases():
    case = functools.partial
    for name in EXPERIMENTS:
        for kind, variants in ("terminating", TERMINATING), ("steady", STEADY):
            for variant, (model, options) in variants.items():
                yield f"{name}, {kind}, {variant}", case(experiment, name, model, options)
        for variant, (model, options) in FURTHER.get(name, {}).items():
            yield f"{name}, {variant}", case(experiment, name, model, options)
        if name not in CHOOSING:
            count = {"replications": 50, "audit": None}
            yield f"{name}, replications", case(experiment, name, outbreak, count | {"pad": "last"})
        for model, budget in (day, 50), (queue, 9000):
            yield f"{name}, {model.__name__}, resumed", case(resumed, name, model, budget)
            yield f"{name}, {model.__name__}, done", case(resumed_when_done, name, model)
    yield "coverage, terminating", case(coverage, day, estimate="x", precision=0.2)
    yield "coverage, steady", case(coverage, queue, precision=0.2)
    yield "coverage, fixed size", case(coverage, queue, observations=4000)
    for name in "analyse", "compare":
        yield f"{name} saved, steady", case(of_saved_runs, name, estimate="x")
        yield f"{name} saved, runs", case(of_saved_runs, name, terminating=True)
        yield f"{name} saved, curves", case(of_saved_runs, name, curve="step")
    yield "replay", case(mrip.replay, day, seed=1, index=3)


CASES = dict(cases())
