"""What cached functions gave, as it was before any system could edit it.

Each system has its own cache, and would otherwise load the same large table again.
"""

import contextlib
import time
from typing import Any

from mrip.models.caches import Function
from mrip.models.copies.copying import Frozen
from mrip.models.digest import digest
from mrip.models.survey import ModelSurvey

DEAR_RESULT = 0.005  # seconds; a quicker one is not worth copying
MOST_RESULTS = 256


class CachedResults:
    """Keeps a frozen copy of each result of a cached function, and gives out fresh ones."""

    def __init__(self) -> None:
        self._known: dict[Any, tuple[str, Frozen]] = {}

    def __call__(self, function: Function, arguments: Any, keywords: dict[str, Any]) -> Any:
        key = function, arguments, tuple(keywords.items())
        # The digest covers the variables that the function reads, which a system may have set.
        if key in self._known and self._known[key][0] == digest(function):
            return self._known[key][1].thaw()
        started = time.perf_counter()
        result = function(*arguments, **keywords)
        is_dear = time.perf_counter() - started > DEAR_RESULT
        # One of the model's own objects must stay that very object.
        if (
            is_dear
            and len(self._known) < MOST_RESULTS
            and not ModelSurvey(function).reaches(result)
        ):
            with contextlib.suppress(Exception):  # it cannot be copied
                frozen = Frozen(result)
                frozen.thaw()
                self._known[key] = digest(function), frozen
        return result
