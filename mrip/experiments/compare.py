"""`compare`: the differences between systems, with intervals that hold together."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from mrip.analyser import warnings
from mrip.analyser.criteria.differences import Differences, Pair
from mrip.analyser.criteria.findings import MANY_REPLICATIONS, Finding
from mrip.analyser.rule import Check
from mrip.analyser.schedule import PAIRING_PRICE
from mrip.errors import UsageError, unknown
from mrip.experiments.rounds import Rounds
from mrip.experiments.systems import Grid, Systems, several_systems, variations_of
from mrip.launching.experiment import Context, Design, Experiment, LabelledTable
from mrip.launching.kind import of_either_kind
from mrip.launching.progress import curve_line, estimate_line
from mrip.models.model import Model
from mrip.results.comparison import Comparison
from mrip.results.curve import Curve
from mrip.results.difference import Difference
from mrip.results.encoding import plain
from mrip.results.estimate import Estimate
from mrip.results.runs import MOST_VALUES, Columns
from mrip.results.text import counted, duration, listed
from mrip.settings.allowed import Allowed
from mrip.settings.options import Options
from mrip.stats.auto.differences import is_unvarying, may_cancel, share_of_error
from mrip.worker.simulations import Simulations

FIRST_RUNS = 16
LEAST_STEP, BLIND_STEP = 1.05, 4.0  # the latter while there is nothing to forecast from
PICTURE_STEP = 2.0  # between the checks at a given number of runs, which only validate and show
# Of two systems that do not pair, one with less of the error than this grows less than the other.
MINOR_SHARE = 1 / 4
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


@dataclass
class CompareDesign(Design):
    """The arguments of `compare`."""

    name = "compare"
    refused = ("pace",)

    systems: Systems | None = None
    vary: Grid | None = None
    baseline: str | None = None
    all_pairs: bool = False
    common_random_numbers: bool = True
    relative: bool = False
    allowed: Allowed | None = None

    def work(self, model: Model, options: Options) -> Simulations:
        named = variations_of(self.systems, self.vary, self.allowed)
        self._names, work = several_systems(
            model, options, named, self.vary, self.common_random_numbers
        )
        self._pairs = pairs_of(self._names, self.baseline, self.all_pairs)
        return work

    def begin(self, work: Simulations, context: Context) -> Experiment:
        def comparing(context: Context) -> Experiment:
            return Comparing(work, self._names, context, self._pairs, self.relative)

        return of_either_kind(comparing, context)

    def binding(self) -> dict[str, Any]:
        return {"common_random_numbers": self.common_random_numbers}


@dataclass(frozen=True, kw_only=True)
class ComparisonCheck(Check):
    """A check of the differences, which are its findings."""

    by_pair: dict[Pair, dict[str, Finding]] = field(default_factory=dict)
    differences: list[Difference] = field(default_factory=list)
    systems: dict[str, dict[str, Estimate]] = field(default_factory=dict)
    curves: dict[str, dict[str, Curve]] = field(default_factory=dict)
    sizes: dict[int, int] = field(default_factory=dict)


class Comparing(Rounds[ComparisonCheck]):
    """The stopping rule, with the differences for its estimates."""

    def __init__(
        self,
        work: Simulations,
        names: list[str],
        context: Context,
        pairs: list[Pair],
        relative: bool = False,
    ) -> None:
        super().__init__(work, names, context, [], ComparisonCheck())
        self._all_pairs, self._relative = pairs, relative
        self._unbegun: set[int] = set()
        first = min(FIRST_RUNS, self.plan.options.replications or math.inf)
        if (self.plan.options.max_observations or math.inf) < 2 * len(names):
            raise UsageError(
                "max_observations counts all systems together; give at least 2 for each"
            )
        self.request(dict.fromkeys(range(len(names)), first))
        self.go_on()

    @property
    def _pairs(self) -> list[Pair]:
        left_out = self._unbegun | self.failures.keys()
        return [pair for pair in self._all_pairs if left_out.isdisjoint(pair)]

    @property
    def _systems(self) -> list[int]:
        return sorted({system for pair in self._pairs for system in pair})

    def _make_check(self) -> ComparisonCheck:
        if not self._pairs:
            system, error = next(iter(self.failures.items()))
            raise type(error)(f"nothing is left to compare. {self.names[system]}: {error}")
        samples = {system: self.sample(system) for system in self._systems}
        differences = Differences(
            samples, self.names, self._pairs, self.work.common, self._relative
        )
        by_pair = differences.findings()
        return ComparisonCheck(
            count=self.spent,
            findings=differences.by_name(by_pair),
            warnings=self.system_warnings(samples),
            notes=self.system_notes(samples),
            audited=self.is_audited(samples),
            by_pair=by_pair,
            differences=differences.results(by_pair),
            systems=differences.own_estimates(),
            curves=differences.own_curves(),
            sizes={system: sample.size for system, sample in samples.items()},
        )

    def stop(self, status: str) -> None:
        """If it ends before its first check, the systems that have data so far are compared."""
        if not (self.done or self._last.count):
            self._guard(self._check_out_of_turn)
        super().stop(status)

    def _check_out_of_turn(self) -> None:
        self.cut_round_short()
        self._unbegun = set(range(len(self.names))) - set(self.round) - self.failures.keys()
        if self._unbegun:
            names = listed([self.names[system] for system in sorted(self._unbegun)])
            self.events.append(f"it ended before there were data of {names}")
        self._last = self._make_check() if self._pairs else ComparisonCheck(count=self.arrived)

    def _may_stop(self, check: ComparisonCheck) -> bool:
        return not self._unbegun and super()._may_stop(check)

    def _ending(self, check: ComparisonCheck) -> str:
        count = self.plan.options.replications
        return "complete" if count and min(check.sizes.values(), default=0) >= count else ""

    def _patience(self, check: ComparisonCheck) -> float:
        return sum(self.sample(system).patience for system in check.sizes)

    def _ask_for_more(self, check: ComparisonCheck) -> str:
        if count := self.plan.options.replications:
            return self.request({s: min(PICTURE_STEP * n, count) for s, n in check.sizes.items()})
        steps = dict.fromkeys(check.sizes, 1.0 if check.findings else BLIND_STEP)
        for pair, findings in check.by_pair.items():
            for finding in (each for each in findings.values() if each.open):
                for system, step in self._steps(pair, finding).items():
                    steps[system] = max(steps[system], step)
        if self.terminating:  # all runs must pair up
            steps = dict.fromkeys(steps, max(steps.values()))
        return self.request({system: step * check.sizes[system] for system, step in steps.items()})

    def _steps(self, pair: Pair, finding: Finding) -> dict[int, float]:
        """How many times more data of each system this difference asks for."""
        small, large = sorted(map(self.sample, pair), key=lambda sample: sample.size)
        # Replications can be added at little cost, so a steady forecast is followed further.
        step = max(finding.step(1 if self.terminating else MANY_REPLICATIONS), LEAST_STEP)
        steps = dict.fromkeys(pair, step)
        if small.pairs_with(large):
            return steps
        found = {each.system: each.pooled(finding.target) for each in (small, large)}
        cost = 0.0  # of reaching the precision without pairing
        for system, other in (pair, pair[::-1]):
            weight = min(share_of_error(found[system], found[other]) / MINOR_SHARE, 1.0)
            cost += max(finding.shortfall * weight - 1, 0) * self.sample(system).size
            if not self.sample(system).doubt:
                steps[system] *= weight
        doubted = any(each.doubt for each in (small, large))
        worthwhile = large.size <= PAIRING_PRICE * cost and may_cancel(*found.values())
        if self.work.common and worthwhile and not doubted and small.size < large.size:
            return {small.system: large.size / small.size}
        return steps

    def _ask_for_audit(self, check: ComparisonCheck) -> str:
        return self.request(self.audit_sizes(check.sizes, check))

    def _refutation(self, answer: ComparisonCheck, later: ComparisonCheck) -> str:
        if answer.sizes.keys() != later.sizes.keys():
            return "a system failed"
        for name, finding in answer.findings.items():
            now = later.findings.get(name)
            if now and _never_varied(finding) and not _never_varied(now):
                return f"{name} varied after all"
        return super()._refutation(answer, later)

    def outcome(self) -> Comparison:
        check, status = self._answer or self._last, self.status or "running"
        if self.failures and status in ("converged", "complete"):
            status = "incomplete"
        said = list(warnings.about(check.findings, f"{self.unit}s of each", self.status))
        return Comparison(
            check.differences,
            check.systems,
            status,
            check.count,
            self.plan.confidence,
            [*said, *(check.warnings if self.done else ()), *self.shared_warnings()],
            self.plan.seed,
            terminating=self.terminating,
            params={self.names[s]: plain(self.work.params(s)) for s in range(len(self.names))},
            errors={self.names[system]: str(error) for system, error in self.failures.items()},
            model=self.work.model.name,
            notes=self._notes(check),
            elapsed=self.elapsed,
            audit=self.audit,
            seeds=self.seeds(),
            curves=check.curves,
            tables=self._columns() if self.done and self.terminating else {},
        )

    def _columns(self) -> dict[str, Columns | None]:
        """Each system's table of runs, unless they are too large together."""
        columns: dict[str, Columns | None] = {}
        room = MOST_VALUES
        for labels, table, count in self.tables():
            room -= count * len(table.names)
            columns[labels["system"]] = table.columns(count) if room >= 0 else None
        return columns if room >= 0 else dict.fromkeys(columns)

    def _notes(self, check: ComparisonCheck) -> list[str]:
        if not (self.done and check.sizes) or self.error:
            return []
        least_seen = min(map(self.sample, check.sizes), key=lambda sample: sample.seen)
        controls = warnings.about_controls(self.plan, check.findings)
        return [*check.notes, *controls, *self.closing_notes(), least_seen.blind_spot()]

    def progress(self) -> tuple[list[str], list[str]]:
        found = self.outcome()
        lines = [f"{duration(self.elapsed)}, {counted(self.arrived, self.unit)}"]
        for difference in found.differences[:MOST_SHOWN]:
            lines += [estimate_line(f"{difference.name}, {k}", e) for k, e in difference.items()]
            lines += [
                curve_line(f"{difference.name}, {k}", c) for k, c in difference.curves.items()
            ]
        return (lines if self.arrived or self.elapsed > 2 else []), found.warnings

    def tables(self) -> Iterable[LabelledTable]:
        return self.tables_up_to((self._answer or self._last).sizes)


def _never_varied(finding: Finding) -> bool:
    return not finding.band.varies if finding.band else is_unvarying(finding.pooled)
