"""The MSER-5 interval (White and Robinson 2009, as given by Yousefi §3.1.1)."""

from dataclasses import dataclass

from mrip.stats.method import Method
from mrip.stats.summaries.cells import Series, batch_means
from mrip.stats.warmup.mser import fives

BATCHES = 20


@dataclass(frozen=True)
class Mser5(Method):
    """Twenty batches after the MSER-5 cut."""

    name = "mser5"
    warmup = "mser5"
    caveat = "undercovers: its cut biases skewed output downwards (0.68 on a short M/M/1 run)"

    def estimate(self, series: Series) -> tuple[float, float, float] | None:
        z, _ = fives(series)
        if len(z) < BATCHES:
            return None
        means = batch_means(z, len(z) // BATCHES, BATCHES)
        return float(z.mean()), float(means.var(ddof=1)) / BATCHES, BATCHES - 1
