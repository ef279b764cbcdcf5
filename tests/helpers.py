import math

import numpy as np
from scipy import signal, stats

import mrip


def inline(model, **options):
    return mrip.run(
        model, **{"transport": "inline", "workers": 2, "seed": 1, "progress": False} | options
    )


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
    """A method that covers so often falls below this with a chance of one in a thousand."""
    return stats.binom.ppf(0.001, runs, coverage) / runs


def near(estimate, truth):
    """Within four standard errors."""
    return abs(estimate.value - truth) < 4 * math.sqrt(estimate.variance)


def said(result):
    return "\n".join(result.warnings)
