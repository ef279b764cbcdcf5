"""The variance from vertical batches (Schmidt et al. 2008, §4.3)."""

from dataclasses import dataclass

import numpy as np

from mrip.stats.batching import RowCutter
from mrip.stats.combine import LocalEstimate, Reading
from mrip.stats.method import StreamMethod, require_count
from mrip.stats.spacing import Spacing
from mrip.stats.statistics.base import Statistic
from mrip.stats.summaries.cells import Floats


@dataclass(frozen=True)
class Vb(StreamMethod):
    """Deals the observations out to `kappa` times `spacing` batches."""

    name = "vb"
    statistics = ("variance",)
    warmup = "schruben"
    caveat = (
        "undercovers, and its paper advises against it: there it covers 0.79 for a promised 0.95"
    )

    kappa: int = 50
    spacing: int | None = None
    one_sided: bool = False  # omit the 2 in equation 4.4, which gives the paper's run lengths

    def __post_init__(self) -> None:
        require_count("kappa", self.kappa, 2)
        if self.spacing is not None:
            require_count("spacing", self.spacing, 1)

    def start(self, statistic: Statistic) -> "_Vertical":
        return _Vertical(Spacing(self.spacing), self.kappa, 1 if self.one_sided else 2)


class _Vertical:
    """The sums and squares of each vertical batch."""

    def __init__(self, spacing: Spacing, kappa: int, sides: int) -> None:
        self._spacing, self._kappa, self._sides = spacing, kappa, sides
        self._rows: RowCutter | None = None
        self._shift = 0.0
        self._depth = 0
        self._sums: Floats = np.zeros((2, 1))

    def add(self, values: Floats, weights: Floats | None = None) -> None:
        values = self._spacing.admit(values)
        if not self._spacing.lag:
            return
        if self._rows is None:
            self._rows, self._shift = (
                RowCutter(self._kappa * self._spacing.lag),
                float(values.mean()),
            )
        rows = self._rows.cut(values - self._shift)
        if len(rows):
            self._depth += len(rows)
            self._sums = self._sums + np.array([rows.sum(axis=0), (rows * rows).sum(axis=0)])

    def read(self) -> Reading:
        m, lag = self._depth, self._spacing.lag
        if m < 2 or not lag:
            return Reading([])
        variances = (self._sums[1] - self._sums[0] ** 2 / m) / (m - 1)
        k, value = len(variances), float(variances.mean())
        # (1 − j/k) times the lag j autocovariance is the sum of products over k.
        spectrum = np.fft.rfft(variances - value, 1 << (k + lag).bit_length())
        products = np.fft.irfft(np.abs(spectrum) ** 2)[:lag]
        variance = float(products[0] + self._sides * products[1:].sum()) / (k * (k - 1))
        return Reading([LocalEstimate(value, variance, k - 1, m * k)] if variance >= 0 else [])
