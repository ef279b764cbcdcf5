"""The lag k₀ beyond which observations are uncorrelated (Schmidt et al. 2008, §4.2.2).

The paper gives the test but not the search. Twice the first spacing that passes is a reading
fitted to the mean k₀ of its table A.11.
"""

import copy

import numpy as np

from mrip.stats.autocorrelation import uncorrelated
from mrip.stats.summaries.cells import Floats

LAGS = 20
TESTED = 50 * LAGS
LARGEST = 8000  # bounds the search's memory at 64 MB


class Spacing:
    """Holds observations back until k₀ is known, then lets them all through."""

    def __init__(self, lag: int | None) -> None:
        self.lag = lag
        self._held: Floats = np.empty(0)
        self._tried = 0

    def __deepcopy__(self, memo: object) -> "Spacing":
        return copy.copy(self)

    def admit(self, values: Floats) -> Floats:
        if self.lag:
            return values
        if self._tried < LARGEST:
            self._held = np.concatenate([self._held, values])
        while len(self._held) >= (self._tried + 1) * TESTED:
            self._tried = lag = self._tried + 1
            if uncorrelated(self._held[lag - 1 :: lag][:TESTED], LAGS):
                self.lag, held, self._held = 2 * lag, self._held, np.empty(0)
                return held
        return np.empty(0)
