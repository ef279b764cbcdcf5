"""Time series (Yousefi §3.2.4 and §3.2.5; Freeman 1992, §3.3.2)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mrip.errors import UsageError
from mrip.models.builtin.base import Reference, block_sizes
from mrip.settings.table import positive
from mrip.stats.summaries.cells import Floats


def recur(noise: Floats, phi: float, last: float) -> Floats:
    """x ← phi·x + noise, by doubling the lag in place of a loop. Overwrites `noise`."""
    noise[0] += phi * last
    lag = 1
    while lag < len(noise) and abs(phi) > 1e-17:
        noise[lag:] += phi * noise[:-lag]
        lag, phi = 2 * lag, phi * phi
    return noise


def _check(phi: object, **numbers: object) -> None:
    if not (isinstance(phi, int | float) and -1 < phi < 1):
        raise UsageError(f"phi must be a number between -1 and 1, not {phi!r}")
    for name, value in numbers.items():
        if not isinstance(value, int | float):
            raise UsageError(f"{name} must be a number, not {value!r}")


@dataclass(frozen=True)
class AR1(Reference):
    """AR(1) process from `start`; with start=None, from its steady state."""

    name = "ar1"

    phi: float = 0.995
    mean: float = 100.0
    noise: float = 1.0  # its standard deviation
    start: float | None = 0.0

    def __post_init__(self) -> None:
        _check(self.phi, mean=self.mean, start=self.start or 0.0, theta=self._theta)
        positive("noise", self.noise)

    @property
    def _theta(self) -> float:
        return 0.0

    def blocks(self, rng: np.random.Generator) -> Iterator[dict[str, Floats]]:
        # An ARMA(1,1) process is a moving average of an AR(1) process.
        last = self.noise / math.sqrt(1 - self.phi**2) * rng.standard_normal()
        if self.start is not None:
            last = self.start - self.mean
        for size in block_sizes():
            x = recur(self.noise * rng.standard_normal(size), self.phi, last)
            values = x + self._theta * np.append(last, x[:-1]) if self._theta else x
            last = x[-1]
            yield {"value": values + self.mean}

    def moment(self, output: str, order: int) -> float:
        return self.mean if order == 1 else self.variance(output) + self.mean**2

    def variance(self, output: str) -> float:
        theta = self._theta
        return self.noise**2 * (1 + 2 * self.phi * theta + theta**2) / (1 - self.phi**2)

    def tail(self, output: str, x: float) -> float:
        return math.erfc((x - self.mean) / math.sqrt(2 * self.variance(output))) / 2


@dataclass(frozen=True)
class Arma11(AR1):
    """ARMA(1,1) process: X(t) = phi·X(t−1) + e(t) + theta·e(t−1) about its mean."""

    name = "arma11"

    phi: float = 0.6
    noise: float = 10.0
    start: float | None = None
    theta: float = 0.6

    @property
    def _theta(self) -> float:
        return self.theta


@dataclass(frozen=True)
class Artop(Reference):
    """AR(1) process turned into Pareto values of the given `shape`: heavy-tailed and correlated."""

    name = "artop"

    phi: float = 0.995
    shape: float = 2.1
    start: float = 3.4  # of the underlying standard normal process

    def __post_init__(self) -> None:
        _check(self.phi, start=self.start)
        positive("shape", self.shape)

    def blocks(self, rng: np.random.Generator) -> Iterator[dict[str, Floats]]:
        from scipy.special import ndtr

        normal = AR1(self.phi, 0.0, math.sqrt(1 - self.phi**2), self.start)
        for block in normal.blocks(rng):
            yield {"value": ndtr(-block["value"]) ** (-1 / self.shape)}

    def moment(self, output: str, order: int) -> float:
        if self.shape <= order:
            raise UsageError(f"artop with shape {self.shape} has no finite moment of order {order}")
        return self.shape / (self.shape - order)

    def tail(self, output: str, x: float) -> float:
        return max(x, 1.0) ** -self.shape
