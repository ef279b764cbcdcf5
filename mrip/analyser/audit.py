"""How far an answer is tested on further data. The clock decides, unless the option `audit` does.

A result records what the clock decided, in the form of that option, so that any machine can repeat
it. An experiment with several analyses, as a sweep has, records one reach for each.
"""

import math
from typing import NamedTuple

from mrip.results.audit_record import CUT_SHORT
from mrip.results.text import counted
from mrip.settings.options import FULL_AUDIT, Options
from mrip.stats.auto import constants

LONGER_AUDIT = 2  # times the reach, once an audit that was cut short has refuted its answer


class SavedAudit(NamedTuple):
    """What spares a resumed analysis a second audit of the same answer."""

    answer: int = 0  # the count of an answer that has stood its audit
    reach: int | None = None  # at which the clock cut that audit short
    has_data: bool = False  # whether the audit's data were saved too, to be gone over again


class Budget(NamedTuple):
    """What one part of an experiment may spend."""

    observations: float = math.inf
    seconds: float = math.inf


UNLIMITED = Budget()


class Audit:
    """The extent of one analysis's audit, and the record of it. `StoppingRule` carries it out."""

    def __init__(
        self, options: Options, analysis: int, saved: SavedAudit, budget: Budget = UNLIMITED
    ) -> None:
        """`analysis` is its place among those of the experiment, for the option `audit`."""
        given = _given_reach(options, analysis)
        self.reach = math.inf if given is None else given  # the count at which it ends
        self.seen = 0  # the count at the latest check
        self.cut_short = False
        self._on_the_clock = given is None
        self._first_reach = self.reach  # which the record gives, though a withdrawal raises it
        self._began = False
        self._saved, self._budget = saved, budget
        self._answer = saved.answer

    def begin(self, count: int) -> bool:
        """For the answer at this count. False if that stood its audit before it was saved."""
        self._began = True
        if count != self._saved.answer or not self._on_the_clock:
            return True
        self.end_at(self._saved.reach or math.inf)
        if not self._saved.has_data:
            self.cut_short = bool(self._saved.reach)
            self.seen = max(self.seen, self._saved.reach or 0)
        return self._saved.has_data

    def seconds(self, elapsed: float) -> float:
        """For which it may run, in an analysis that has taken so long."""
        if not self._on_the_clock:
            return math.inf
        usual = max(constants.AUDIT_SECONDS, constants.AUDIT_SHARE * elapsed)
        return min(usual, self._budget.seconds)

    def is_over(self, count: int) -> bool:
        """Whether it has reached its end, or cannot afford to double this count."""
        return count >= self.reach or 2 * count > self._budget.observations

    def end_at(self, reach: float) -> None:
        """From here on, all goes as if the user had given this reach."""
        self._on_the_clock = False
        self.reach = self._first_reach = reach

    def extend_beyond(self, count: int) -> None:
        """So that the next answer is audited too."""
        self.reach = LONGER_AUDIT * count

    def accept(self, count: int) -> None:
        self._answer = count

    @property
    def record(self) -> str:
        """The value of the option `audit` that repeats this analysis; "" if any would."""
        if not self._began:
            return ""
        return FULL_AUDIT if self._first_reach == math.inf else str(int(self._first_reach))

    def notes(self, unit: str) -> list[str]:
        if not self.cut_short:
            return []
        by_a_budget = self._first_reach == math.inf
        remedy = "" if by_a_budget else "; audit='full' (--audit full) completes it"
        return [f"{CUT_SHORT} at {counted(self.seen, unit)}{remedy}."]

    def saved(self, is_over: bool) -> SavedAudit:
        if not is_over:
            return self._saved
        return SavedAudit(self._answer, self.seen if self.cut_short else None)


def _given_reach(options: Options, analysis: int) -> float | None:
    """The count at which this analysis ends its audit; None leaves that to the clock."""
    reaches = options.audit.split(",") if options.audit else []
    if len(reaches) == 1:
        analysis = 0
    if analysis >= len(reaches):
        return None
    return math.inf if reaches[analysis] == FULL_AUDIT else int(reaches[analysis])
