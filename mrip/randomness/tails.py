"""The tails of NumPy's laws: how to put a draw into one, and whether a draw lies in one.

A *tail* of some chance is the lowest or the highest values that have this chance together. It may
hold only a part of a whole number's chance. Parameters may be arrays, except in `value_at`.
"""

import inspect
import math
from collections.abc import Callable
from statistics import NormalDist
from typing import Any

import numpy as np

from mrip.randomness.laws import LAWS

LEAST_CHANCE = 2.0**-52  # of a tail; one less than that would be 1
_NOT_PARAMETERS = ("size", "dtype", "method", "out")
_normal = NormalDist().inv_cdf


def _special() -> Any:
    """Importing SciPy takes longer than a small experiment, so the common laws do without."""
    from scipy import special

    return special


def _triangular(p: float, left: Any, mode: Any, right: Any) -> Any:
    width = right - left
    rising = left + np.sqrt(p * width * (mode - left))
    falling = right - np.sqrt((1 - p) * width * (right - mode))
    return np.where(p * width < mode - left, rising, falling)


def _exponential(p: float) -> float:
    return -math.log1p(-p)


def _laplace(p: float) -> float:
    return math.log(2 * p) if p < 0.5 else -math.log(2 - 2 * p)


# The value below which a draw falls with the chance p.
QUANTILES: dict[str, Callable[..., Any]] = {
    "random": lambda p: p,
    "uniform": lambda p, low, high: low + p * (high - low),
    "standard_normal": _normal,
    "normal": lambda p, loc, scale: loc + scale * _normal(p),
    "lognormal": lambda p, mean, sigma: np.exp(mean + sigma * _normal(p)),
    "standard_exponential": _exponential,
    "exponential": lambda p, scale: scale * _exponential(p),
    "weibull": lambda p, a: _exponential(p) ** (1 / a),
    "rayleigh": lambda p, scale: scale * math.sqrt(2 * _exponential(p)),
    "pareto": lambda p, a: np.expm1(_exponential(p) / a),
    "power": lambda p, a: p ** (1 / a),
    "triangular": _triangular,
    "laplace": lambda p, loc, scale: loc + scale * _laplace(p),
    "logistic": lambda p, loc, scale: loc + scale * math.log(p / (1 - p)),
    "gumbel": lambda p, loc, scale: loc - scale * math.log(-math.log(p)),
    "standard_cauchy": lambda p: math.tan(math.pi * (p - 0.5)),
    "standard_t": lambda p, df: _special().stdtrit(df, p),
    "standard_gamma": lambda p, shape: _special().gammaincinv(shape, p),
    "gamma": lambda p, shape, scale: scale * _special().gammaincinv(shape, p),
    "chisquare": lambda p, df: 2 * _special().gammaincinv(df / 2, p),
    "beta": lambda p, a, b: _special().betaincinv(a, b, p),
}


def _integers(k: Any, low: Any, high: Any, endpoint: Any) -> Any:
    first, stop = (0, low) if high is None else (low, high)
    return np.clip((k - first + 1) / (stop - first + endpoint), 0, 1)


def _binomial(k: Any, n: Any, p: Any) -> Any:
    n = np.floor(n)
    inner = 1 - p if np.all(n == 1) else _special().betainc(n - k, k + 1, 1 - p)
    return np.select([k < 0, k >= n], [0.0, 1.0], inner)


# The chance of a draw of k or less, for the laws of whole numbers.
CUMULATIVE: dict[str, Callable[..., Any]] = {
    "integers": _integers,
    "binomial": _binomial,
    "poisson": lambda k, lam: np.where(k < 0, 0.0, _special().pdtr(k, lam)),
    "geometric": lambda k, p: np.where(k < 1, 0.0, -np.expm1(k * np.log1p(-p))),
    "negative_binomial": lambda k, n, p: np.where(k < 0, 0.0, _special().betainc(n, k + 1, p)),
}

MOVABLE = frozenset(QUANTILES | CUMULATIVE)
_DEFAULTS = {
    law: {name: each.default for name, each in inspect.signature(LAWS[law]).parameters.items()}
    for law in MOVABLE
}


def parameters_of(law: str, arguments: Any, keywords: Any) -> list[Any]:
    """From the arguments of a call, in the order of NumPy's method."""
    given = _DEFAULTS[law] | dict(zip(_DEFAULTS[law], arguments, strict=False)) | keywords
    return [value for name, value in given.items() if name not in _NOT_PARAMETERS]


def as_floats(parameters: list[Any]) -> list[Any]:
    return [each if each is None else np.asarray(each, float) for each in parameters]


@np.errstate(all="ignore")
def value_at(law: str, parameters: list[Any], chance: float, upper: bool) -> float | None:
    """The inner end of the tail of this chance. None if the law has no spread."""
    p = 1 - chance if upper else chance
    if law in CUMULATIVE:
        return _least_whole(lambda k: CUMULATIVE[law](float(k), *parameters) >= p)
    if not _has_spread(law, parameters):
        return None
    return float(QUANTILES[law](p, *parameters))


@np.errstate(all="ignore")
def likelihood_ratios(law: str, parameters: list[Any], x: Any, chance: float, upper: bool) -> Any:
    """How many times likelier `x` is if it is drawn from within this tail alone."""
    p = 1 - chance if upper else chance
    if law in CUMULATIVE:
        below, up_to = (CUMULATIVE[law](k, *parameters) for k in (x - 1.0, x + 0.0))
        share_below = np.clip((p - below) / (up_to - below), 0, 1)
        # A number whose chance is lost in rounding lies far out on one side.
        share_below = np.where(up_to > below, share_below, up_to < p)
        return (1 - share_below if upper else share_below) / chance
    end = QUANTILES[law](p, *parameters)
    is_inside = x >= end if upper else x <= end
    return np.where(_has_spread(law, parameters), is_inside / chance, 1.0)


def _has_spread(law: str, parameters: list[Any]) -> Any:
    return QUANTILES[law](0.25, *parameters) < QUANTILES[law](0.75, *parameters)


def _least_whole(is_enough: Callable[[int], Any]) -> int | None:
    """By doubling, and then by halving."""
    low, high = -1, 1
    while is_enough(low) or not is_enough(high):
        low, high = 2 * low, 2 * high
        if high > 2**64:
            return None
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if is_enough(middle) else (middle, high)
    return high
