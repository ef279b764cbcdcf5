import math

import numpy as np
from scipy import signal, stats

import mrip

QUIETLY = {"transport": "inline", "seed": 1, "progress": False}


def inline(model, **options):
    return mrip.run(model, **QUIETLY | {"workers": 2} | options)


def study(model, runs, **options):
    return mrip.coverage(model, runs=runs, **QUIETLY | {"processes": 1} | options)


def ar1(n, phi=0.7, seed=1):
    """Mean 10, and asymptotic variance 1/(1 − phi)²."""
    noise = np.random.default_rng(seed).standard_normal(n + 500)
    return 10 + signal.lfilter([1], [1, -phi], noise)[500:]


def waits(n, rho=0.5, seed=1):
    rng, out = np.random.default_rng(seed), [0.0]
    for step in (rng.exponential(size=n - 1) - rng.exponential(1 / rho, n - 1)).tolist():
        out.append(max(0.0, out[-1] + step))
    return np.array(out)


def least_hits(runs, coverage):
    """A method that covers so often falls below this with a chance of one in a thousand.

    Refuses a study so small that a method which covers 0.8 would pass it one time in ten.
    """
    hits = stats.binom.ppf(0.001, runs, coverage)
    assert stats.binom.sf(hits - 1, runs, 0.8) < 0.1, "too few runs to notice a bad method"
    return hits / runs


def near(estimate, truth):
    """Within four standard errors, of an interval that is no wider than was asked for."""
    error = math.sqrt(estimate.variance)
    allowed = min(4 * error, 2.1 * estimate.wanted)
    return abs(estimate.value - truth) < allowed and error < estimate.wanted


def said(result):
    return "\n".join(result.warnings)


def noted(result):
    return "\n".join(result.notes)


def columns(result):
    """Its table of runs, by column."""
    return {name: [row[name] for row in result.runs] for name in result.runs[0]}
