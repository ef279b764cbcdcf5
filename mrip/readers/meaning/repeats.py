"""Data that would count twice: a series that begins like another, or a clock that goes back."""

import hashlib
from collections.abc import Callable, Hashable

import numpy as np

from mrip.errors import NeedsOption, UsageError
from mrip.readers.meaning.weighting import Where
from mrip.stats.summaries.cells import Floats

SHORTEST, LONGEST = 16, 2048  # values that are compared
LEAST_CHANGES = 12  # with fewer different values than this, short series could be equal by chance
LONG = 256  # values, from which even a series of two values is not equal to another by chance


class Beginnings:
    """Finds two series that agree over half of the shorter one, or over a long stretch."""

    def __init__(self) -> None:
        self._heads: dict[tuple[Hashable, str, int], bytes] = {}

    def add(self, group: Hashable, output: str, replication: int, values: Floats) -> None:
        head = self._heads.get((group, output, replication), b"")
        if room := LONGEST - len(head) // 8:
            self._heads[group, output, replication] = head + values[:room].tobytes()

    def refuse(self, describe: Callable[[int], str]) -> None:
        seen: dict[tuple[Hashable, str, bytes], int] = {}
        long_enough = [item for item in self._heads.items() if len(item[1]) >= 8 * SHORTEST]
        long_enough.sort(key=lambda item: -len(item[1]))
        for (group, output, replication), data in long_enough:
            head = np.frombuffer(data)
            length = 1 << (len(head).bit_length() - 1)
            other = seen.get((group, output, _digest(head[:length])))
            if other is not None and _varied(head[:length]):
                raise UsageError(
                    f"{describe(other)} and {describe(replication)} begin with identical values "
                    f"of {output!r}, so one repeats the other. Leave one out."
                )
            while length >= SHORTEST:
                seen.setdefault((group, output, _digest(head[:length])), replication)
                length //= 2


def _digest(values: Floats) -> bytes:
    return hashlib.blake2b(values.tobytes(), digest_size=8).digest()


def _varied(values: Floats) -> bool:
    if len(np.unique(values)) >= LEAST_CHANGES:
        return True
    return len(values) >= LONG and int(np.count_nonzero(np.diff(values))) >= LONG / 4


class Restarts:
    """Follows the clock of one series, which is not used as a weight."""

    def __init__(self, name: str, regular: bool) -> None:
        self._name, self._regular = name, regular
        self._first: float | None = None
        self._last = -np.inf
        self._opening: Floats = np.empty(0)
        self.warning = ""

    def follow(self, times: Floats, values: Floats, where: Where) -> None:
        if self._first is None:
            self._first, self._opening = float(times[0]), values[:SHORTEST].copy()
        joined = np.append(self._last, times)
        self._last = joined[-1]
        for row in np.flatnonzero(joined[1:] < joined[:-1])[:8].tolist():
            step = f"{self._name} goes back from {joined[row]:g} to {times[row]:g}"
            again = values[row : row + SHORTEST]
            repeated = np.array_equal(again, self._opening) and _varied(again)
            if repeated or (self._regular and times[row] > self._first):
                raise NeedsOption(
                    f"{where(row)}: {step}, as after a restart, so some rows would count twice. "
                    "Remove the overlap.",
                    by="If a new run starts there, name its column with --by.",
                )
            self.warning = self.warning or (
                f"{where(row)}: {step}. The rows were read as one run; if several follow each "
                "other, or overlap after a restart, give them one by one"
            )
