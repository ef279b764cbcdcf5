"""Multiple replications in parallel: run a simulation until its answer is precise enough."""

from mrip.api import run
from mrip.core.replication import Replication
from mrip.core.result import Estimate, Interrupted, Result
from mrip.errors import ModelError, MripError, UsageError
from mrip.score import Coverage
from mrip.stats.method import Method
from mrip.stats.series import Series
from mrip.stats.warmup import Warmup
from mrip.study import coverage

__all__ = [
    "Coverage",
    "Estimate",
    "Interrupted",
    "Method",
    "ModelError",
    "MripError",
    "Replication",
    "Result",
    "Series",
    "UsageError",
    "Warmup",
    "coverage",
    "run",
]
