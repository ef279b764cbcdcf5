"""Multiple replications in parallel: run a simulation until its answer is precise enough."""

import importlib
from typing import TYPE_CHECKING

from mrip.version import VERSION

if TYPE_CHECKING:
    from mrip.api import analyse, compare, coverage, replay, run, search, select, sweep
    from mrip.errors import Interrupted, ModelError, MripError, UsageError
    from mrip.results.comparison import Comparison
    from mrip.results.coverage import Coverage
    from mrip.results.curve import Curve
    from mrip.results.estimate import Estimate
    from mrip.results.rare_event import RareEvent
    from mrip.results.result import Result
    from mrip.results.selection import Selection
    from mrip.results.sweep import Sweep
    from mrip.stats.method import Method
    from mrip.stats.summaries.cells import Series
    from mrip.stats.warmup import Warmup
    from mrip.worker.replication import Replication

__version__ = VERSION
__all__ = [
    "Comparison",
    "Coverage",
    "Curve",
    "Estimate",
    "Interrupted",
    "Method",
    "ModelError",
    "MripError",
    "RareEvent",
    "Replication",
    "Result",
    "Selection",
    "Series",
    "Sweep",
    "UsageError",
    "Warmup",
    "analyse",
    "compare",
    "coverage",
    "replay",
    "run",
    "search",
    "select",
    "sweep",
]

# Names load on first use, so that a process imports only what it needs.
_HOMES = {
    "Comparison": "results.comparison",
    "Coverage": "results.coverage",
    "Curve": "results.curve",
    "Estimate": "results.estimate",
    "Interrupted": "errors",
    "Method": "stats.method",
    "ModelError": "errors",
    "MripError": "errors",
    "RareEvent": "results.rare_event",
    "Replication": "worker.replication",
    "Result": "results.result",
    "Selection": "results.selection",
    "Series": "stats.summaries.cells",
    "Sweep": "results.sweep",
    "UsageError": "errors",
    "Warmup": "stats.warmup",
    "analyse": "api",
    "compare": "api",
    "coverage": "api",
    "replay": "api",
    "run": "api",
    "search": "api",
    "select": "api",
    "sweep": "api",
}

if not TYPE_CHECKING:  # a type checker would take any misspelt name for one of these

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'mrip' has no attribute {name!r}")
        return getattr(importlib.import_module(f"mrip.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
