"""How often a band holds the whole true curve, and a percent change its true value; and the cost.

Rewrites the tables of docs/validation/curves.md. `cost` needs an idle machine.

    python benchmarks/curves.py [SECTION ...]
"""

import functools
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import curve_models as models
import numpy as np
from common import NO_AUDIT, hardware, markdown, measure, regenerate

import mrip

TRIALS, FEWER_TRIALS = 400, 100
CHIEF = list(models.CURVES)[:4]  # the other curves get fewer trials
INLINE = {"transport": "inline", "workers": 1, "progress": False}


def _bands(name, seed, **given):
    """The share that hold, the mean of the runs, and the mean width against Bonferroni's."""
    options = dict(models.CURVES[name]) | given
    model, truth = options.pop("model"), options.pop("truth")
    by_length = functools.cache(lambda x: truth(np.array(x)))
    rows = []
    for trial in range(TRIALS if name in CHIEF else FEWER_TRIALS):
        result = mrip.run(model, seed=seed + trial, **INLINE, **options)
        (curve,) = result.curves.values()
        held = models.holds(curve, lambda x: by_length(tuple(x)))
        runs = result.observations
        rows.append((held, runs, models.against_bonferroni(curve, runs)))
    return np.mean(rows, axis=0)


def _differences(name, seed, **given):
    true = functools.cache(lambda n: models.true_sick(range(n), 0.98) - models.true_sick(range(n)))
    options = {
        "vary": {"escape": [0.97, 0.98]},
        "estimate": "sick",
        "pad": "zero",
        "precision": 0.1,
    }
    rows = []
    for trial in range(FEWER_TRIALS):
        found = mrip.compare(models.epidemic, seed=seed + trial, **INLINE, **options, **given)
        curve, runs = found.differences[0]["sick"], found.observations // 2
        held = models.holds(curve, lambda x: true(len(x)))
        rows.append((held, runs, models.against_bonferroni(curve, runs)))
    return np.mean(rows, axis=0)


def bands() -> str:
    rows = []
    cases = [(_bands, name) for name in models.CURVES]
    for function, name in [*cases, (_differences, "the difference of two epidemics")]:
        stopped = measure(function, name, NO_AUDIT)
        few, many = (measure(function, name, replications=count) for count in (30, 200))
        cells = [(stopped, 0, ".3f"), (stopped, 1, ",.0f"), (many, 0, ".3f"), (many, 2, ".2f")]
        cells.append((few, 0, ".3f"))
        rows.append([name, *(functools.partial(_cell, *each) for each in cells)])
    return markdown(["Curve", "To precision", "Runs", "200 runs", "Width", "30 runs"], rows)


def _cell(study, place, form):
    return format(study.result()[place], form)


def cost_of_a_day(rep, scale, spread):
    return scale * rep.rng.lognormal(0, spread) + rep.stream(str(scale)).exponential(0.5)


def _changes(name, seed, spread, **options):
    mean, rows = np.exp(spread**2 / 2), []
    options |= {"vary": {"scale": [1, 0.6]}, "params": {"spread": spread}, "relative": True}
    for trial in range(TRIALS):
        found = mrip.compare(cost_of_a_day, seed=seed + trial, **INLINE, **options)
        (change,) = found.differences[0].values()
        rows.append((change.low <= -0.4 * mean / (mean + 0.5) <= change.high, change.n))
    return np.mean(rows, axis=0)


def changes() -> str:
    cases = {
        "to 10% of the change": {"spread": 0.5, "precision": 0.1},
        "20 runs": {"spread": 0.5, "replications": 20},
        "50 runs, very skewed": {"spread": 1.0, "replications": 50},
        "50 runs, independent": {"spread": 0.5, "replications": 50, "common_random_numbers": False},
    }
    studies = {name: measure(_changes, name, NO_AUDIT, **each) for name, each in cases.items()}
    rows = [[name, functools.partial(_cell, study, 0, ".3f")] for name, study in studies.items()]
    return markdown(["Case", "Coverage"], rows)


def _timed(options):
    began = time.perf_counter()
    result = mrip.run(models.walk, params={"steps": 1000}, seed=1, **INLINE, **options)
    assert result.observations == 2000
    return time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def cost() -> str:
    cases = {
        "`replications=2000`": {"replications": 2000},
        "to a precision, ended at 2,000 runs": {"precision": 1e-4, "max_observations": 2000},
        "`place:p90`": {"replications": 2000, "estimate": "place:p90"},
    }
    rows = []
    for name, options in cases.items():
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            seconds, megabytes = fresh.submit(_timed, options).result()
        rows.append([name, f"{seconds:.1f}", f"{megabytes:.0f}"])
    return f"{markdown(['Case', 'Seconds', 'MB'], rows)}\n\nMeasured on {hardware()}."


if __name__ == "__main__":
    regenerate("docs/validation/curves.md", bands, changes, cost)
