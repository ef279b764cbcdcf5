"""Multiple replications in parallel: run a simulation until its answer is precise enough."""

from mrip.api.analyse import analyse
from mrip.api.grid import Sweep
from mrip.api.run import run
from mrip.api.score import Coverage
from mrip.api.study import coverage
from mrip.api.sweep import sweep
from mrip.core.replication import Replication
from mrip.core.result import Estimate, Interrupted, Result
from mrip.errors import ModelError, MripError, UsageError
from mrip.stats.method import Method
from mrip.stats.series import Series
from mrip.stats.warmup import Warmup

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
    "Sweep",
    "UsageError",
    "Warmup",
    "analyse",
    "coverage",
    "run",
    "sweep",
]
