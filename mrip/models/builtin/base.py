"""What the built-in models share."""

import itertools
from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from mrip.errors import UsageError
from mrip.stats.statistics.target import Target
from mrip.stats.summaries.cells import Floats


def block_sizes() -> Iterator[int]:
    """Small at first, so that a short replication wastes little."""
    return itertools.chain((128, 128, 1024, 1024, 2048, 4096, 4096, 8192), itertools.repeat(16384))


class Reference:
    """A model with known steady-state answers. Its fields are its parameters."""

    name: ClassVar[str]
    outputs: ClassVar[tuple[str, ...]] = ("value",)  # the first is estimated by default

    def blocks(self, rng: np.random.Generator) -> Iterator[dict[str, Floats]]:
        raise NotImplementedError

    def moment(self, output: str, order: int) -> float:
        """E[X] or E[X²]."""
        raise NotImplementedError

    def tail(self, output: str, x: float) -> float:
        """P(X > x)."""
        raise UsageError(f"the distribution of {self.name} is not known exactly; give the truth")

    def variance(self, output: str) -> float:
        return self.moment(output, 2) - self.moment(output, 1) ** 2

    def truth(self, target: Target) -> float:
        return target.statistic.truth(self, target.output)

    def quantile(self, output: str, p: float) -> float:
        from scipy.optimize import brentq

        beyond = 1 - p
        if self.tail(output, -1e-300) > beyond >= self.tail(output, 0.0) - 1e-12:
            return 0.0  # an atom
        mean = self.moment(output, 1)
        reach = (self.variance(output) / min(beyond, 1 - beyond)) ** 0.5  # Chebyshev
        return brentq(lambda x: self.tail(output, x) - beyond, mean - reach, mean + reach)
