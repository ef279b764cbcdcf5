"""Multiple replications in parallel: run a simulation until its answer is precise enough."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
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

# Names load on first use, so that a worker process imports only what it needs.
_HOMES = {
    "Coverage": "api.score",
    "Estimate": "core.result",
    "Interrupted": "core.result",
    "Method": "stats.method",
    "ModelError": "errors",
    "MripError": "errors",
    "Replication": "core.replication",
    "Result": "core.result",
    "Series": "stats.series",
    "Sweep": "api.grid",
    "UsageError": "errors",
    "Warmup": "stats.warmup",
    "analyse": "api.analyse",
    "coverage": "api.study",
    "run": "api.run",
    "sweep": "api.sweep",
}

if not TYPE_CHECKING:  # a type checker would take any misspelt name for one of these

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'mrip' has no attribute {name!r}")
        return getattr(importlib.import_module(f"mrip.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
