"""Runs from a file. Nothing says that they are independent, so their order is checked."""

import math
from collections.abc import Callable

import numpy as np

from mrip.analyser.criteria.findings import Finding
from mrip.analyser.samples.run_sample import RunSample
from mrip.analyser.samples.sample import Sample
from mrip.models.model import Model
from mrip.protocol.messages import Runs
from mrip.settings.plan import Plan
from mrip.stats import neighbours
from mrip.stats.combine import Doubt
from mrip.stats.statistics.target import Target
from mrip.stats.summaries.cells import Floats

FALSE_ALARMS = 1 / 250  # of healthy tables, however many estimates and groups they have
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
        super().__init__(plan, 0, Model())
        self.add(runs)
        self._explain, self._groups = explain, groups
        self._file_order = np.argsort(places) if places else np.arange(runs.stop)
        self._doubts: dict[str, Doubt] | None = None  # by estimate
        self._sorted_by: list[str] = []
        self._level = FALSE_ALARMS  # of each estimate's test

    def warnings(self) -> list[str]:
        return [*super().warnings(), *map(SORTED.format, self._sorted_by[:1])]

    def _judge(self, confidence: float | None) -> dict[str, Finding]:
        findings = super()._judge(confidence)
        if self._doubts is None and self.size == self.received:
            self._doubts = self._check_neighbours(findings)
        for key, doubt in (self._doubts or {}).items():
            findings[key] = findings[key].withdrawn(doubt)
        return findings

    def _check_neighbours(self, findings: dict[str, Finding]) -> dict[str, Doubt]:
        claims = {key: each for key, each in findings.items() if each.estimate.half_width > 0}
        self._level = FALSE_ALARMS / max(self._groups * len(claims), 1)
        alike = {key: each for key, each in claims.items() if self._is_alike(self._series(each))}
        outputs = (each.target.output for each in alike.values() if not each.target.of_totals)
        results = {name: self._as_in_file(self._results(name)) for name in outputs}
        self._sorted_by = [name for name, own in results.items() if neighbours.is_sorted(own)]
        if any(neighbours.is_sorted_sample(results[name]) for name in self._sorted_by):
            return {}  # all that goes with that output is in order too
        doubts = {
            key: self._doubt_of(each.target)
            for key, each in alike.items()
            if each.target.output not in self._sorted_by
        }
        return {key: doubt for key, doubt in doubts.items() if doubt}

    def doubt_of_pairs(self, other: Sample, target: Target) -> Doubt | None:
        """Noise that two systems share can hide a likeness in each, and not in their difference."""
        assert isinstance(other, SavedRunSample)
        own, others = (each.findings().get(target.key) for each in (self, other))
        if own is None or others is None or self._sorted_by or other._sorted_by:
            return None
        series = zip(self._series(own), other._series(others), strict=False)
        differences = [one - two for one, two in series]
        return self._doubt_of(target) if self._is_alike(differences) else None

    def _doubt_of(self, target: Target) -> Doubt | None:
        cause = self._explain(target.output, self._level)
        return Doubt(f"{ALIKE}. {cause}", lasting=True, voids=True) if cause else None

    def _is_alike(self, series: list[Floats]) -> bool:
        chances = [neighbours.chance_of_likeness(self._as_in_file(each)) for each in series]
        return min(chances) < self._level / len(chances)

    def _series(self, finding: Finding) -> list[Floats]:
        """The runs' results, and what each adds to the estimate. NaN for a run that has none.

        For a curve, one number stands for the run.
        """
        target = finding.target
        results = self._results(target.output)
        if finding.curve or target == Target(target.output) or math.isnan(finding.pooled.value):
            return [results]
        influences = self.influences(target, finding.pooled)
        influences = np.where(influences == 0, np.nan, influences)  # the sample keeps its own
        return [influences] if target.of_totals else [results, influences]

    def _results(self, output: str) -> Floats:
        weights, values, _ = self._totals(Target(output))
        return np.where(weights > 0, values, np.nan)

    def _as_in_file(self, values: Floats) -> Floats:
        values = values[self._file_order]
        return values[np.isfinite(values)]
