"""Applies a warm-up rule once and for all, in front of a method that cannot go back."""

import numpy as np

from mrip.stats.summaries.cells import Floats, Series
from mrip.stats.warmup import Warmup
from mrip.stats.warmup.count import Count

FIRST_ASKED = 1 << 13
LONGEST_HEAD = 1 << 21  # raw observations held while a rule makes up its mind


class Gate:
    """Holds the start of a run back until a rule says how much of it to drop."""

    def __init__(self, rule: Warmup, *, exact: bool = False, first: int = FIRST_ASKED) -> None:
        self._rule = rule
        self._head: list[Floats] = []
        self._held = 0
        self._skip = rule.count if isinstance(rule, Count) else None
        self._ask_at = np.inf if exact else first
        self._limit = np.inf if exact else LONGEST_HEAD
        # A revisable rule has an answer at any length, so it is not asked before `first`.
        self._hasty = exact or not rule.revisable

    @property
    def open(self) -> bool:
        return self._skip is not None

    def admit(self, block: Floats) -> Floats:
        """What passes of a block, whose rows are values and, for a level, weights."""
        if self._skip is not None:
            skip, self._skip = self._skip, max(self._skip - block.shape[1], 0)
            return block[:, skip:]
        if self._held < self._limit:
            self._head.append(block.copy())
            self._held += block.shape[1]
        while self._held >= self._ask_at and self._ask_at <= self._limit:
            passed = self._decide(int(self._ask_at))
            self._ask_at *= 2
            if self.open:
                return passed
        return block[:, :0]

    def ask(self) -> Floats:
        """Ask the rule now; returns what passes of the observations held."""
        if self.open or not self._held or not self._hasty or self._held >= self._limit:
            return np.empty((1, 0))
        return self._decide(self._held)

    def _decide(self, length: int) -> Floats:
        head = np.concatenate(self._head, axis=1)
        self._head = [head]
        self._skip = self._rule.cut(Series.of(*head[:2, :length]))
        if not self.open:
            return head[:, :0]
        self._head = []
        return self.admit(head)
