"""Names that a program prints a few times in a run, and that may be different results."""

import itertools
import re
from collections import defaultdict, deque

from mrip.models.programs.lines import Named

MOST_PRINTED = 8  # times; a name that comes more often is a series of observations
LAST_LINES = 400  # among which the summary is looked for


class RepeatedNames:
    """Follows one run's output for names that come a few times."""

    def __init__(self) -> None:
        self._values: dict[str, list[float]] = defaultdict(list)
        self._lines: deque[bytes] = deque(maxlen=LAST_LINES)

    def note(self, lines: list[bytes], block: Named) -> None:
        self._lines += lines[-LAST_LINES:]
        for name, series in block.items():
            own = self._values[name]
            own += series.values[: MOST_PRINTED + 1 - len(own)].tolist()
            if series.times is not None:
                own += [0.0] * (MOST_PRINTED + 1 - len(own))  # what has times is a series

    def found(self) -> dict[str, list[float]]:
        """The values of each name that came twice, or a few times in different places."""
        few = {name: own for name, own in self._values.items() if 1 < len(own) <= MOST_PRINTED}
        return {name: own for name, own in few.items() if len(own) == 2 or self._is_spread(name)}

    def _is_spread(self, name: str) -> bool:
        """Whether other lines stand between each two."""
        own = re.compile(rb"\s*%s\s*[\s:=,;]\s*[-+.\d]" % re.escape(name.encode()))
        places = [place for place, line in enumerate(self._lines) if own.match(line)]
        gaps = [later - earlier for earlier, later in itertools.pairwise(places)]
        return len(places) == len(self._values[name]) and min(gaps) > 1
