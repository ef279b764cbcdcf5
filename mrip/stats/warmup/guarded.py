"""The cut of the `auto` method, for other methods to use within one replication."""

from dataclasses import dataclass

from mrip.stats.auto.ladder import MIN_CELLS, Ladder
from mrip.stats.auto.pool import Pool
from mrip.stats.summaries.cells import Series
from mrip.stats.warmup import Warmup


@dataclass(frozen=True)
class Guarded(Warmup):
    """Drops 1/64 of the run, and more only while its start differs significantly from the rest."""

    name = "guarded"

    def cut(self, series: Series) -> int:
        if len(series) < MIN_CELLS:
            return 0
        reading = Ladder(series).reading()
        return series.n - reading.estimates[Pool([reading], cutting=True).cut].n
