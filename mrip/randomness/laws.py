"""The mean and the variance of NumPy's laws, under the names and arguments of their methods.

Parameters may be arrays. A law gives a variance of 0 if its fourth moment can be infinite, or
where its tail is too long for a sample to show its mean. `choice`,
`multivariate_normal` and some others draw through these methods, and so need no entry.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

Moments = tuple[Any, Any]

LONGEST_LOGNORMAL = 1.5  # sigma; the skew is then 33
LONGEST_WEIBULL = 0.3  # shape; the skew is then 28

_gamma = np.vectorize(math.gamma, otypes=[float])


def _is_whole(count: Any) -> Any:
    """NumPy cuts a count's fraction off without a word, so such a draw is passed over."""
    return count % 1 == 0


def random(size: Any = None, dtype: Any = None, out: Any = None) -> Moments:
    return 0.5, 1 / 12


def uniform(low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Moments:
    return (low + high) / 2, (high - low) ** 2 / 12


def integers(
    low: Any, high: Any = None, size: Any = None, dtype: Any = None, endpoint: bool = False
) -> Moments:
    first, stop = (0, low) if high is None else (low, high)
    count = 1.0 * stop - first + endpoint
    return first + (count - 1) / 2, (count**2 - 1) / 12 * _is_whole(first) * _is_whole(stop)


def standard_normal(size: Any = None, dtype: Any = None, out: Any = None) -> Moments:
    return 0.0, 1.0


def normal(loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Moments:
    return loc, scale * scale


def standard_exponential(
    size: Any = None, dtype: Any = None, method: Any = None, out: Any = None
) -> Moments:
    return 1.0, 1.0


def exponential(scale: Any = 1.0, size: Any = None) -> Moments:
    return scale, scale * scale


def standard_gamma(shape: Any, size: Any = None, dtype: Any = None, out: Any = None) -> Moments:
    return shape, shape


def gamma(shape: Any, scale: Any = 1.0, size: Any = None) -> Moments:
    return shape * scale, shape * scale * scale


def chisquare(df: Any, size: Any = None) -> Moments:
    return df, 2 * df


def lognormal(mean: Any = 0.0, sigma: Any = 1.0, size: Any = None) -> Moments:
    first = math.e ** (mean + sigma**2 / 2)
    return first, first**2 * (math.e ** (sigma**2) - 1) * (sigma <= LONGEST_LOGNORMAL)


def weibull(a: Any, size: Any = None) -> Moments:
    gamma_of = _gamma if isinstance(a, np.ndarray) else math.gamma
    first = gamma_of(1 + 1 / a)
    return first, (gamma_of(1 + 2 / a) - first**2) * (a >= LONGEST_WEIBULL)


def triangular(left: Any, mode: Any, right: Any, size: Any = None) -> Moments:
    rise, width = mode - left, right - left
    return (left + mode + right) / 3, (rise**2 + width**2 - rise * width) / 18


def beta(a: Any, b: Any, size: Any = None) -> Moments:
    return a / (a + b), a * b / ((a + b) ** 2 * (a + b + 1))


def power(a: Any, size: Any = None) -> Moments:
    return beta(a, 1)


def laplace(loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Moments:
    return loc, 2 * scale**2


def logistic(loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Moments:
    return loc, (math.pi * scale) ** 2 / 3


def gumbel(loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Moments:
    return loc + np.euler_gamma * scale, (math.pi * scale) ** 2 / 6


def rayleigh(scale: Any = 1.0, size: Any = None) -> Moments:
    return scale * math.sqrt(math.pi / 2), (2 - math.pi / 2) * scale**2


def wald(mean: Any, scale: Any, size: Any = None) -> Moments:
    return mean, mean**3 / scale


def poisson(lam: Any = 1.0, size: Any = None) -> Moments:
    return lam, lam


def binomial(n: Any, p: Any, size: Any = None) -> Moments:
    return n * p, n * p * (1 - p) * _is_whole(n)


def geometric(p: Any, size: Any = None) -> Moments:
    return 1 / p, (1 - p) / p**2


def negative_binomial(n: Any, p: Any, size: Any = None) -> Moments:
    return n * (1 - p) / p, n * (1 - p) / p**2


def hypergeometric(ngood: Any, nbad: Any, nsample: Any, size: Any = None) -> Moments:
    total = ngood + nbad
    mean = nsample * ngood / total
    whole = _is_whole(ngood) * _is_whole(nbad) * _is_whole(nsample)
    return mean, mean * nbad / total * (total - nsample) / (total - 1) * whole


# Controls pass over these three, whose tails can be too long. Probes move them like any other.


def pareto(a: Any, size: Any = None) -> Moments:
    return 0.0, 0.0


def standard_t(df: Any, size: Any = None) -> Moments:
    return 0.0, 0.0


def standard_cauchy(size: Any = None) -> Moments:
    return 0.0, 0.0


LAWS: dict[str, Callable[..., Moments]] = {
    law.__name__: law
    for law in (
        *(random, uniform, integers, standard_normal, normal, standard_exponential, exponential),
        *(standard_gamma, gamma, chisquare, lognormal, weibull, triangular, beta, power, laplace),
        *(logistic, gumbel, rayleigh, wald, poisson, binomial, geometric, negative_binomial),
        *(hypergeometric, pareto, standard_t, standard_cauchy),
    )
}
