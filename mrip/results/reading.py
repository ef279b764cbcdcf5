"""Any outcome from its JSON."""

from typing import Any

from mrip.errors import UsageError
from mrip.results.comparison import Comparison
from mrip.results.coverage import Coverage
from mrip.results.outcome import Outcome, kind_of
from mrip.results.result import Result
from mrip.results.selection import Selection
from mrip.results.sweep import Sweep

_OUTCOMES: list[type[Outcome]] = [Result, Sweep, Coverage, Comparison, Selection]


def outcome_from(data: Any) -> Any:
    kind = kind_of(data)
    for outcome in _OUTCOMES:
        if kind == outcome._KIND:
            return outcome._from_fields(data)
    raise UsageError(f"this JSON is of the unknown kind {kind!r}; a newer mrip may read it")
