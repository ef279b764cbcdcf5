"""A terminating system among several: its runs, of which number i pairs with that of the others."""

from dataclasses import replace

import numpy as np

from mrip.analyser.criteria.findings import Finding, Judge
from mrip.analyser.samples.run_data import RunData
from mrip.analyser.samples.run_sample import RunSample
from mrip.stats.auto import constants
from mrip.stats.auto.runs import unseen_chance
from mrip.stats.combine import Interval
from mrip.stats.statistics.target import Target


class PairedRuns(RunSample):
    """The sample of a terminating system in `compare`, `select` or `search`."""

    doubt = None  # runs have no length that could be too short
    pilot_summary = None
    _mark = 0

    @property
    def spent(self) -> int:
        return self.size

    @property
    def seen(self) -> int:
        return self.size

    @property
    def charged(self) -> int:
        """What counts against a budget."""
        return self.size

    @property
    def varies(self) -> bool:
        """Whether any output has had two values, be it estimated or not."""
        names = {name for runs in self.kept for name in runs.values if runs.start < self.size}
        for name in names:
            weights, values, _ = self._totals(Target(name))
            if len(np.unique(values[weights > 0])) > 1:
                return True
        return False

    def unseen_shift(self, target: Target, found: Interval) -> float:
        """How far results that have not shown yet, as large as the whole range, could move it."""
        if not target.statistic.smooth:  # order statistics hold whatever the tail is like
            return 0.0
        return self.unseen_chance() * float(np.ptp(self.influences(target, found.plain or found)))

    def unseen_chance(self) -> float:
        """The highest chance that a result may have, if it has not shown."""
        return unseen_chance(self.size, self.plan.confidence)

    def set_mark(self) -> None:
        self._mark = self.size

    def findings_since_mark(self) -> dict[str, Finding]:
        """From the runs that were added. Its cautions are those of a count that was given."""
        if self.size == self._mark:
            return {}
        data = RunData(self.plan, self._mark)
        for runs in self.kept:
            if data.count < min(runs.stop, self.size):
                data.add(runs, min(runs.stop, self.size))
        data.add_members(self.members)
        plan, reports = self.plan.for_given_data(), [data.report()]
        textbook = replace(plan.runs, count_given=True)
        cautioned, widened = (
            Judge(plan, procedures, constants.UNVARIED_RUNS, self.weighting(self._mark)).findings(
                reports
            )
            for procedures in (textbook, plan.runs)
        )
        return {key: _with_caution(each, cautioned[key]) for key, each in widened.items()}


def _with_caution(finding: Finding, cautioned: Finding) -> Finding:
    estimate = replace(finding.estimate, doubtful=cautioned.estimate.doubtful)
    return replace(finding, estimate=estimate, caution=cautioned.caution)
