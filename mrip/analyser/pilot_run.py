"""The first replication of a steady system that is compared with others."""

import math
from typing import NamedTuple

from mrip.analyser.base import SystemCheck
from mrip.analyser.state import PilotSummary, State
from mrip.analyser.steady import SteadyAnalyser
from mrip.protocol.messages import Report
from mrip.settings.plan import Plan
from mrip.stats.statistics.target import Target

# Observations. A system that needs more goes on in rounds, where it may prove not to be needed.
LONGEST_PILOT_RUN = 1 << 20
AUDIT_SHARE_OF_BUDGET = 1 / 4  # the rest is kept for the comparison itself


class Share(NamedTuple):
    """One system's part of the experiment's budgets."""

    observations: float = math.inf
    seconds: float = math.inf


class PilotRun(SteadyAnalyser):
    """`run` with one worker, audit and all, which stops as soon as `auto` has no doubt.

    So a system is seen for as long a stretch as `run` would see it, before anything rests on it.
    """

    def __init__(self, plan: Plan, system: int, targets: list[Target], share: Share) -> None:
        self._share = share
        budget = int(min(share.observations, LONGEST_PILOT_RUN))
        # The experiment's own audit comes first in the option `audit`.
        super().__init__(plan.for_pilot_run(targets, budget), system, State(), 1, system + 1)

    @property
    def report(self) -> Report | None:
        """Behind its answer."""
        return self._answer.reports[0] if self._answer and self._answer.reports else None

    def summary(self) -> PilotSummary:
        cyclic, warnings = bool(self.sample.cycles), tuple(self.sample.warnings())
        return PilotSummary(
            self.count, self._seen, self.audit, self._audit_cut_short, cyclic, warnings
        )

    def _ask_for_audit(self, check: SystemCheck) -> str:
        if 2 * check.count > AUDIT_SHARE_OF_BUDGET * self._share.observations:
            return "max_observations"
        return super()._ask_for_audit(check)

    def _audit_seconds(self) -> float:
        return min(super()._audit_seconds(), AUDIT_SHARE_OF_BUDGET * self._share.seconds)

    def _validate(self, final: bool) -> None:
        """An output that it lacks may come in another system, so only a misspelling is refused."""
        self.sample.validate(final=False)
