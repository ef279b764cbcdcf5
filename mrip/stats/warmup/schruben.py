"""Akaroa2's warm-up: 25 crossings, then Schruben's test (Schmidt et al. 2008, §3.3.1)."""

import math
from dataclasses import dataclass

import numpy as np

from mrip.errors import ModelError
from mrip.stats.combine import t_quantile
from mrip.stats.methods.spectral import Spectral
from mrip.stats.summaries.cells import Floats, Series
from mrip.stats.warmup import Warmup
from mrip.stats.warmup.crossings import Crossings

LEAST_WINDOW = 200


def stationary(window: Floats) -> bool:
    """Equation 3.1 at level 0.05, with the variance constant from the window's second half."""
    n, tail = len(window), window[len(window) // 2 :]
    found = Spectral().estimate(Series.of(tail))
    assert found is not None
    _, variance, dof = found
    bridge = -np.cumsum(window - window.mean())
    statistic = math.sqrt(45 / n**3) * float(((1 - np.arange(1, n + 1) / n) * bridge).sum())
    return abs(statistic) <= t_quantile(0.95, dof) * math.sqrt(variance * len(tail))


@dataclass(frozen=True)
class Schruben(Warmup):
    """Akaroa2's rule: 25 crossings, then more until Schruben's test finds no bias."""

    name = "schruben"
    revisable = False

    def cut(self, series: Series) -> int | None:
        first = Crossings().cut(series)
        if first is None:
            return None
        window = max(first // 2, LEAST_WINDOW)
        cuts = range(first, len(series) - window + 1, first // 2)
        return next((cut for cut in cuts if stationary(series.means[cut : cut + window])), None)


@dataclass(frozen=True)
class LimitedSchruben(Schruben):
    """The same, with Akaroa2's setting MaxTransientObs."""

    limit: int

    def cut(self, series: Series) -> int | None:
        cut = super().cut(series)
        if (series.n // 2 if cut is None else cut) > self.limit:
            raise ModelError(
                f"the warm-up is longer than MaxTransientObs = {self.limit:,}. "
                "Raise it, or check that the model is stable."
            )
        return cut
