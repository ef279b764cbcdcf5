"""A warm-up of fixed length."""

from dataclasses import dataclass

from mrip.stats.method import require_count
from mrip.stats.summaries.cells import Series
from mrip.stats.warmup import Warmup


@dataclass(frozen=True)
class Count(Warmup):
    """Drops this many observations from each replication."""

    revisable = False

    count: int

    def __post_init__(self) -> None:
        require_count("warmup", self.count, 0)

    def cut(self, series: Series) -> int:
        return self.count


def none() -> Count:
    """Keeps every observation."""
    return Count(0)
