"""The asymptotic variance σ² = lim n·Var(mean) of the built-in models."""

import numpy as np
from scipy import special

from mrip.models.builtin import AR1, MM1, Artop, Lifo


def sigma2(model) -> float:
    if isinstance(model, Lifo):  # the waits of a busy period have the same sum in any order
        return sigma2(MM1(model.rho))
    if isinstance(model, MM1):  # Daley 1968, for M/G/1
        first, second, third = (model.moment("wait", order) for order in (1, 2, 3))
        rho = model.rho
        return (model.variance("wait") * (1 + rho) + rho * (third - first * second)) / (1 - rho)
    if isinstance(model, AR1):
        return (model.noise * (1 + getattr(model, "theta", 0)) / (1 - model.phi)) ** 2
    assert isinstance(model, Artop)
    # Mehler's formula: the covariance at lag k is Σ cⱼ²·phi^(jk), over Hermite coefficients cⱼ.
    z = np.linspace(-12, 36, 48_001)
    weighted = np.exp(-special.log_ndtr(-z) / model.shape - z * z / 4) * (z[1] - z[0])
    before, hermite, total = 0 * z, np.exp(-z * z / 4) / np.sqrt(2 * np.pi), 0.0
    for j in range(1, 400):
        before, hermite = hermite, (z * hermite - np.sqrt(j - 1) * before) / np.sqrt(j)
        total += (weighted @ hermite) ** 2 * (1 + model.phi**j) / (1 - model.phi**j)
    return float(total)
