"""Runs from a file. Nothing says that they are independent, so their order is checked."""

from collections.abc import Callable

import numpy as np

from mrip.analyser.findings import Finding
from mrip.analyser.run_sample import RunSample
from mrip.models.model import Model
from mrip.protocol.messages import Runs
from mrip.settings.plan import Plan
from mrip.stats import neighbours
from mrip.stats.combine import Doubt
from mrip.stats.statistics.target import Target
from mrip.stats.summaries.cells import Floats

FALSE_ALARMS = 1 / 250  # of healthy tables, however many estimates and groups they have
MANY_VALUES = 8  # in a sorted output; with fewer it may be a setting, which comes in blocks
ALIKE = "neighbouring rows are alike, so they are not independent runs, and it has no interval"
SORTED = (
    "the rows are sorted by {}, so mrip cannot check that they are independent runs. Keep them in "
    "the order in which they were made; a running total must be undone first"
)

# Takes an output and the level of the test. Gives the cause and the remedy, or None if the user
# has allowed for the likeness.
Explain = Callable[[str, float], str | None]


class SavedRunSample(RunSample):
    """An estimate whose neighbouring runs are alike keeps its value, and loses its interval."""

    def __init__(
        self, plan: Plan, runs: Runs, explain: Explain, groups: int, places: list[int] | None = None
    ) -> None:
        """`places` are those of the runs in the file, if they have been put in another order."""
        super().__init__(plan, 0, Model(), [runs])
        self._explain, self._groups = explain, groups
        self._file_order = np.argsort(places) if places else slice(None)
        self._doubts: dict[str, Doubt] | None = None  # by estimate
        self._sorted_by: dict[str, None] = {}

    def warnings(self) -> list[str]:
        return [*super().warnings(), *map(SORTED.format, list(self._sorted_by)[:1])]

    def _judge(self, confidence: float | None) -> dict[str, Finding]:
        findings = super()._judge(confidence)
        if self._doubts is None and self.size == self.ranges.received:
            self._doubts = self._check_neighbours(findings)
        for key, doubt in (self._doubts or {}).items():
            findings[key] = findings[key].withdrawn(doubt)
        return findings

    def _check_neighbours(self, findings: dict[str, Finding]) -> dict[str, Doubt]:
        claims = {key: each for key, each in findings.items() if each.estimate.half_width > 0}
        level = FALSE_ALARMS / max(self._groups * len(claims), 1)
        alike = {
            key: finding
            for key, finding in claims.items()
            if neighbours.chance_of_likeness(self._series(finding)) < level
        }
        results = {each.target.output: self._results(each.target) for each in alike.values()}
        in_order = [name for name, own in results.items() if neighbours.is_sorted(own)]
        sorted_by = [name for name in in_order if len(np.unique(results[name])) > MANY_VALUES]
        doubts = {}
        for key, finding in alike.items():
            output, series = finding.target.output, self._series(finding)
            if output in in_order:
                self._sorted_by[output] = None
            elif sorted_by and neighbours.chance_beside_a_trend(series) >= level:
                continue
            elif cause := self._explain(output, level):
                doubts[key] = Doubt(f"{ALIKE}. {cause}", lasting=True, voids=True)
        return doubts

    def _series(self, finding: Finding) -> Floats:
        """What each run adds to the estimate. For a curve, one number stands for the run."""
        target = finding.target
        is_linear = not (target.of_totals or target.statistic.of_squares)
        if finding.curve or is_linear:
            return self._results(target)
        influences = self.influences(target, finding.pooled)[self._file_order]
        return influences[np.abs(influences) > 0]  # a run without a number has none

    def _results(self, target: Target) -> Floats:
        weights, values, _ = self._totals(Target(target.output))[:, self._file_order]
        return values[weights > 0]
