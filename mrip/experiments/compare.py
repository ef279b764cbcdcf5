"""`compare`: the differences between systems, with intervals that hold together."""

import itertools
from collections.abc import Iterable
from typing import Any

from mrip.analyser import warnings
from mrip.analyser.criteria.comparison import ComparisonCheck, ComparisonCriterion
from mrip.analyser.criteria.differences import Pair
from mrip.errors import UsageError, unknown
from mrip.experiments.several import RoundsExperiment
from mrip.experiments.systems import refuse_too_small_a_budget, several_systems, variations_of
from mrip.launching.experiment import Experiment, Request
from mrip.launching.progress import QUIET_START, curve_line, estimate_line
from mrip.models.model import Model
from mrip.protocol.status import Status
from mrip.results.comparison import Comparison, with_own_notes
from mrip.results.encoding import plain
from mrip.results.runs import MOST_VALUES, Columns, LabelledTable
from mrip.settings.arguments import CompareArguments
from mrip.settings.options import Options
from mrip.sources.system import Context
from mrip.worker.simulations import Simulations

MOST_IN_ALL_PAIRS = 450  # systems; they have about as many pairs as a grid may have points
MOST_SHOWN = 12  # differences in the display of progress


def pairs_of(names: list[str], baseline: str | None, all_pairs: bool) -> list[tuple[int, int]]:
    """(system, the one that it is set against)."""
    if all_pairs and baseline is not None:
        raise UsageError("give a baseline or all_pairs, not both")
    if all_pairs and len(names) > MOST_IN_ALL_PAIRS:
        raise UsageError(
            f"all_pairs takes up to {MOST_IN_ALL_PAIRS} systems, not {len(names):,}. Compare them "
            "with a baseline, or use select."
        )
    if all_pairs:
        return [(later, earlier) for earlier, later in itertools.combinations(range(len(names)), 2)]
    baseline = None if baseline is None else str(baseline)
    if baseline is not None and baseline not in names:
        raise UsageError(unknown("baseline", baseline, names))
    base = 0 if baseline is None else names.index(baseline)
    return [(system, base) for system in range(len(names)) if system != base]


class CompareRequest(Request[CompareArguments]):
    """`compare`: the systems, and the pairs of them whose differences are wanted."""

    name, arguments = "compare", CompareArguments

    def work(self, model: Model, options: Options) -> Simulations:
        given = self.given
        self._names, work = several_systems(
            model, options, variations_of(given), given.vary, given.common_random_numbers
        )
        self._pairs = pairs_of(self._names, given.baseline, given.all_pairs)
        refuse_too_small_a_budget(options, len(self._names))
        return work

    def begin(self, work: Simulations, context: Context) -> Experiment:
        return Comparing(work, self._names, context, self._pairs, self.given.relative)

    def binding(self) -> dict[str, Any]:
        return {"common_random_numbers": self.given.common_random_numbers}


class Comparing(RoundsExperiment[ComparisonCheck]):
    """Gives the differences as a `Comparison`."""

    def __init__(
        self,
        work: Simulations,
        names: list[str],
        context: Context,
        pairs: list[Pair],
        relative: bool,
    ) -> None:
        self._pairs, self._relative = pairs, relative
        super().__init__(work, names, context)

    def _new_criterion(self) -> ComparisonCriterion:
        return ComparisonCriterion(
            self.plan, self.samples, self._pairs, self.work.common, self._relative
        )

    def outcome(self) -> Comparison:
        rule, samples, names = self.rule, self.samples, self.samples.names
        check, status = rule.result, rule.status
        if samples.failures and status in (Status.CONVERGED, Status.COMPLETE):
            status = Status.INCOMPLETE
        found = Comparison(
            check.differences,
            check.systems,
            status.value,
            check.count,
            self.plan.confidence,
            self._warnings(check),
            self.plan.seed,
            terminating=samples.terminating,
            params={name: plain(self.work.params(system)) for system, name in enumerate(names)},
            errors={names[system]: str(error) for system, error in samples.failures.items()},
            model=self.work.model.name,
            notes=self._with_replays(self._notes(check)),
            elapsed=rule.stopwatch.elapsed,
            audit=self._audit_record(),
            seeds=self.rounds.seeds(),
            curves=check.curves,
            tables=self._columns() if rule.done else {},
            rare_events=rule.rare_events,
            provenance=self._provenance(check.count, check.sizes.values(), check.replications),
        )
        return with_own_notes(found)

    def _columns(self) -> dict[str, Columns | None]:
        """Each system's table of runs, unless they are too large together."""
        columns: dict[str, Columns | None] = {}
        room = MOST_VALUES
        for labels, table, count in self.tables():
            room -= count * len(table.names)
            columns[labels["system"]] = table.columns(count) if room >= 0 else None
        return columns if room >= 0 else dict.fromkeys(columns)

    def _warnings(self, check: ComparisonCheck) -> list[str]:
        said = warnings.about(
            check.findings, f"{self.samples.unit}s of each", self.rule.status, self.plan
        )
        if self.rule.done:
            said += check.warnings
        return [*said, *self._warnings_so_far(), *self._ending_warnings()]

    def _notes(self, check: ComparisonCheck) -> list[str]:
        if self.error or not (self.rule.done and check.sizes):
            return []
        least_seen = min((self.samples[s] for s in check.sizes), key=lambda sample: sample.seen)
        controls = warnings.about_controls(least_seen, check.findings)
        return [*check.notes, *controls, *self._closing_notes(), least_seen.blind_spot()]

    def progress(self) -> tuple[list[str], list[str]]:
        found = self.outcome()
        if not self.rounds.arrived and found.elapsed <= QUIET_START:
            return [], found.warnings
        lines, asked = [self._time_and_data()], self.plan.asks_precision
        for difference in found.differences[:MOST_SHOWN]:
            for key, estimate in difference.items():
                lines.append(estimate_line(f"{difference.name}, {key}", estimate, asked))
            for key, curve in difference.curves.items():
                lines.append(curve_line(f"{difference.name}, {key}", curve, asked))
        return lines, found.warnings

    def tables(self) -> Iterable[LabelledTable]:
        return self.rounds.tables(self.rule.result.sizes)
