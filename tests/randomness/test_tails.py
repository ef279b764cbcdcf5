"""The tails of the laws, against SciPy's."""

import numpy as np
import pytest
from scipy import stats

from mrip.randomness import tails

ORACLES = {
    "random": ((), stats.uniform()),
    "uniform": ((2, 7), stats.uniform(2, 5)),
    "standard_normal": ((), stats.norm()),
    "normal": ((3, 2), stats.norm(3, 2)),
    "lognormal": ((1, 0.5), stats.lognorm(0.5, scale=np.e)),
    "standard_exponential": ((), stats.expon()),
    "exponential": ((4,), stats.expon(0, 4)),
    "weibull": ((1.5,), stats.weibull_min(1.5)),
    "rayleigh": ((2,), stats.rayleigh(0, 2)),
    "pareto": ((3,), stats.lomax(3)),
    "power": ((3,), stats.powerlaw(3)),
    "triangular": ((1, 2, 5), stats.triang(0.25, 1, 4)),
    "laplace": ((1, 2), stats.laplace(1, 2)),
    "logistic": ((1, 2), stats.logistic(1, 2)),
    "gumbel": ((1, 2), stats.gumbel_r(1, 2)),
    "standard_cauchy": ((), stats.cauchy()),
    "standard_t": ((4,), stats.t(4)),
    "standard_gamma": ((3,), stats.gamma(3)),
    "gamma": ((3, 2), stats.gamma(3, 0, 2)),
    "chisquare": ((5,), stats.chi2(5)),
    "beta": ((2, 5), stats.beta(2, 5)),
    "integers": ((-3, 997), stats.randint(-3, 997)),
    "binomial": ((40, 0.3), stats.binom(40, 0.3)),
    "poisson": ((6.5,), stats.poisson(6.5)),
    "geometric": ((0.003,), stats.geom(0.003)),
    "negative_binomial": ((4, 0.3), stats.nbinom(4, 0.3)),
}


def parameters(law, *arguments, **keywords):
    return tails.as_floats(tails.parameters_of(law, arguments, keywords))


@pytest.mark.parametrize("law", sorted(tails.MOVABLE))
def test_a_tail_begins_at_scipys_quantile(law):
    arguments, oracle = ORACLES[law]
    own = parameters(law, *arguments)
    for chance in (1.1e-7, 0.0123, 0.37):
        assert tails.value_at(law, own, chance, upper=False) == pytest.approx(oracle.ppf(chance))
        assert tails.value_at(law, own, chance, upper=True) == pytest.approx(oracle.isf(chance))


@pytest.mark.parametrize("upper", [False, True])
@pytest.mark.parametrize("law", sorted(tails.MOVABLE))
def test_likelihood_ratios_turn_the_law_into_its_tail(law, upper):
    """On an even grid of its quantiles, they average 1, and give the mean within the tail."""
    (arguments, oracle), chance = ORACLES[law], 0.0625
    grid = (np.arange(16_000) + 0.5) / 16_000
    x = oracle.ppf(grid)
    ratios = tails.likelihood_ratios(law, parameters(law, *arguments), x, chance, upper)
    within = x[grid > 1 - chance] if upper else x[grid < chance]
    assert ratios.mean() == pytest.approx(1, abs=0.002)
    assert (ratios * x).mean() == pytest.approx(within.mean(), rel=0.003)


def test_parameters_come_from_keywords_and_defaults_too():
    assert tails.parameters_of("normal", (), {"scale": 3, "size": 9}) == [0.0, 3]
    ten = parameters("integers", 10, endpoint=True)
    assert tails.value_at("integers", ten, 1e-6, upper=True) == 10
    assert tails.value_at("binomial", parameters("binomial", 1, 0.004), 0.003, upper=True) == 1
    assert tails.value_at("binomial", parameters("binomial", 1, 0.004), 0.005, upper=True) == 0


def test_a_law_without_spread_has_no_tail():
    own = parameters("normal", 5, 0)
    assert tails.value_at("normal", own, 0.01, upper=True) is None
    assert tails.likelihood_ratios("normal", own, 5.0, 0.01, upper=True) == 1
