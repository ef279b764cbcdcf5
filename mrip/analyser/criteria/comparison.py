"""The criterion of `compare`: every difference between systems is as precise as asked."""

import math
from dataclasses import dataclass, field

from mrip.analyser.criteria.criterion import Check, Criterion, refuted_estimate
from mrip.analyser.criteria.differences import Differences, Pair
from mrip.analyser.criteria.findings import MANY_REPLICATIONS, Finding
from mrip.analyser.criteria.precision import BLIND_STEP, first_runs, up_to_floor
from mrip.analyser.criteria.stakes import Stake, stakes_of
from mrip.analyser.samples.replications import PAIRING_PRICE
from mrip.analyser.samples.system_samples import Sizes, SystemSamples
from mrip.protocol.status import Status
from mrip.results.curve import Curve
from mrip.results.difference import Difference
from mrip.results.estimate import Estimate
from mrip.results.text import listed
from mrip.settings.plan import Plan
from mrip.stats.auto.differences import is_unvarying, may_cancel, share_of_error

LEAST_STEP = 1.05
PICTURE_STEP = 2.0  # between the checks at a given number of runs, which only validate and show
# Of two systems that do not pair, one with less of the error than this grows less than the other.
MINOR_SHARE = 1 / 4


@dataclass(frozen=True, kw_only=True)
class ComparisonCheck(Check):
    """A check of the differences, which are its findings."""

    by_pair: dict[Pair, dict[str, Finding]] = field(default_factory=dict)
    replications: list[int] = field(default_factory=list)  # of each system
    differences: list[Difference] = field(default_factory=list)
    systems: dict[str, dict[str, Estimate]] = field(default_factory=dict)
    curves: dict[str, dict[str, Curve]] = field(default_factory=dict)
    sizes: dict[int, int] = field(default_factory=dict)


class ComparisonCriterion(Criterion[ComparisonCheck, Sizes]):
    """The differences of `pairs` are its estimates. A system that fails leaves the others."""

    blank = ComparisonCheck()

    def __init__(
        self, plan: Plan, samples: SystemSamples, pairs: list[Pair], common: bool, relative: bool
    ) -> None:
        """`common` and `relative` are as for `Differences`."""
        self.unit = samples.unit
        self._plan, self._samples, self._pairs = plan, samples, pairs
        self._common, self._relative = common, relative

    def first_sizes(self) -> Sizes:
        first = min(first_runs(self._plan), self._plan.options.replications or math.inf)
        return dict.fromkeys(range(len(self._samples.names)), first)

    def check(self) -> ComparisonCheck:
        samples, names = self._samples, self._samples.names
        left = [system for system in range(len(names)) if system not in samples.failures]
        begun = {system for system in left if samples[system].size}
        unbegun = [names[system] for system in left if system not in begun]
        said = [f"it ended before there were data of {listed(unbegun)}"] if unbegun else []
        pairs = [pair for pair in self._pairs if begun.issuperset(pair)]
        if unbegun and not pairs:
            return ComparisonCheck(count=samples.spent, warnings=said)
        if not pairs:
            system, error = next(iter(samples.failures.items()))
            raise type(error)(f"nothing is left to compare. {names[system]}: {error}")

        systems = sorted({system for pair in pairs for system in pair})
        compared = {system: samples[system] for system in systems}
        differences = Differences(compared, names, pairs, self._common, self._relative)
        by_pair = differences.findings()
        sizes = {system: sample.size for system, sample in compared.items()}
        is_complete = min(sizes.values()) >= (self._plan.options.replications or math.inf)
        return ComparisonCheck(
            count=samples.spent,
            findings=differences.by_name(by_pair),
            warnings=[*samples.warnings(systems), *said],
            notes=samples.notes(systems),
            audited=samples.are_audited(systems),
            premature=bool(unbegun),
            ending=Status.COMPLETE if is_complete else None,
            patience=sum(sample.patience for sample in compared.values()),
            by_pair=by_pair,
            differences=differences.results(by_pair),
            systems=differences.own_estimates(),
            curves=differences.own_curves(),
            sizes=sizes,
            replications=[len(sample.reports) for sample in compared.values()],
        )

    def next_sizes(self, check: ComparisonCheck) -> Sizes:
        if count := self._plan.options.replications:
            return {system: min(PICTURE_STEP * size, count) for system, size in check.sizes.items()}
        steps = dict.fromkeys(check.sizes, 1.0 if check.findings else BLIND_STEP)
        for pair, findings in check.by_pair.items():
            for finding in (each for each in findings.values() if each.open):
                for system, step in self._steps_for(pair, finding).items():
                    steps[system] = max(steps[system], step)
        if self._samples.terminating:  # all runs must pair up
            step = max(steps.values())
            return {s: up_to_floor(self._plan, n, step * n) for s, n in check.sizes.items()}
        return {system: step * check.sizes[system] for system, step in steps.items()}

    def _steps_for(self, pair: Pair, finding: Finding) -> dict[int, float]:
        """How many times more data of each system this difference asks for."""
        # Replications can be added at little cost, so a steady forecast is followed further.
        replications = 1 if self._samples.terminating else MANY_REPLICATIONS
        step = max(finding.step(replications), LEAST_STEP)
        own, other = (self._samples[system] for system in pair)
        if own.pairs_with(other):
            return dict.fromkeys(pair, step)
        weights = self._weights(pair, finding)
        if self._is_worth_pairing(pair, finding, weights):
            small, large = sorted((own, other), key=lambda sample: sample.size)
            return {small.system: large.size / small.size}
        return {
            system: step if self._samples[system].doubt else step * weights[system]
            for system in pair
        }

    def _weights(self, pair: Pair, finding: Finding) -> dict[int, float]:
        """The part of a step that each takes, if they do not pair: less for little error."""
        found = {system: self._samples[system].pooled(finding.target) for system in pair}
        return {
            system: min(share_of_error(found[system], found[other]) / MINOR_SHARE, 1.0)
            for system, other in (pair, pair[::-1])
        }

    def _is_worth_pairing(self, pair: Pair, finding: Finding, weights: dict[int, float]) -> bool:
        """Whether to bring the smaller sample to the other's shape, so that their noise cancels."""
        small, large = sorted((self._samples[s] for s in pair), key=lambda sample: sample.size)
        if not self._common or small.size == large.size:
            return False
        if small.doubt or large.doubt:
            return False
        cost_unpaired = sum(
            max(finding.shortfall * weights[system] - 1, 0) * self._samples[system].size
            for system in pair
        )
        if large.size > PAIRING_PRICE * cost_unpaired:
            return False
        return may_cancel(small.pooled(finding.target), large.pooled(finding.target))

    def audit_sizes(self, check: ComparisonCheck, reach: float, is_first: bool) -> Sizes:
        return self._samples.audit_sizes(check.sizes, check.count, reach, is_first)

    def refutation(self, answer: ComparisonCheck, later: ComparisonCheck) -> str:
        if answer.sizes.keys() != later.sizes.keys():
            return "a system failed"
        for name, finding in answer.findings.items():
            now = later.findings.get(name)
            if now and _never_varied(finding) and not _never_varied(now):
                return f"{name} varied after all"
        return refuted_estimate(answer.findings, later.findings, later.audited)

    def stakes(self, check: ComparisonCheck) -> list[Stake]:
        """Each system's own estimates are reported too."""
        samples = self._samples
        stakes = [
            each for s in check.sizes for each in stakes_of(samples[s].findings(), samples[s])
        ]
        for pair, findings in check.by_pair.items():
            own, base = (samples[system] for system in pair)
            for key, finding in findings.items():
                unit = abs(base.pooled(finding.target).value) if self._relative else 1.0
                if not finding.curve:
                    stakes += stakes_of({key: finding}, own, base, unit=unit)
        return stakes

    def validate(self, final: bool) -> None:
        if final:  # each round has had the rest
            self._samples.validate(final)


def _never_varied(finding: Finding) -> bool:
    return not finding.band.varies if finding.band else is_unvarying(finding.pooled)
