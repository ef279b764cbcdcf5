"""Any outcome from its JSON."""

import json
from typing import Any

from mrip.results.comparison import Comparison
from mrip.results.coverage import Coverage
from mrip.results.encoding import check_format
from mrip.results.result import Result
from mrip.results.selection import Selection
from mrip.results.sweep import Sweep

# Each kind, by a field that it alone has.
_KINDS: dict[str, Any] = {
    "points": Sweep,
    "coverage": Coverage,
    "differences": Comparison,
    "contenders": Selection,
}


def outcome_from(data: dict[str, Any]) -> Any:
    check_format(data)
    kind = next((kind for name, kind in _KINDS.items() if name in data), Result)
    return kind.from_json(json.dumps(data))
