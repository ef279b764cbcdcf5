"""`compare`: the differences between systems, with intervals that hold together."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from mrip.analyser.differences import Gap, Gaps, Side, gaps_between
from mrip.analyser.samples import FIRST_REPLICATIONS, RunSample
from mrip.analyser.warnings import ENDINGS
from mrip.errors import UsageError, unknown
from mrip.experiments.rounds import Rounds
from mrip.experiments.systems import Grid, Systems, several_systems
from mrip.launching.experiment import Context, Design, Experiment, LabelledTable
from mrip.launching.kind import of_either_kind
from mrip.launching.progress import estimate_line
from mrip.models.model import Model
from mrip.protocol.checkpoints import LONGEST_STEP
from mrip.results.comparison import Comparison, Difference
from mrip.results.encoding import plain
from mrip.results.text import counted, duration, rough
from mrip.settings.options import Options
from mrip.stats.auto import constants
from mrip.stats.auto.audit import refutation
from mrip.worker.simulations import Simulations

FIRST_RUNS = 16
# Without a budget, a lasting doubt ends it at this count for each system.
PATIENCE_RUNS, PATIENCE_OBSERVATIONS = 1_000_000, 100_000_000


def pairs_of(names: list[str], baseline: str | None, all_pairs: bool) -> list[tuple[int, int]]:
    """(system, the one that it is set against)."""
    if all_pairs and baseline is not None:
        raise UsageError("give a baseline or all_pairs, not both")
    if all_pairs:
        return [(later, earlier) for earlier, later in itertools.combinations(range(len(names)), 2)]
    if baseline is not None and baseline not in names:
        raise UsageError(unknown("baseline", str(baseline), names))
    base = 0 if baseline is None else names.index(baseline)
    return [(system, base) for system in range(len(names)) if system != base]


def differences_of(names: list[str], gaps: Gaps) -> list[Difference]:
    return [
        Difference(
            names[own],
            names[other],
            {key: gap.estimate for key, gap in each.items()},
            {key: gap.saving for key, gap in each.items()},
        )
        for (own, other), each in gaps.items()
    ]


def gap_warnings(names: list[str], gaps: Gaps, count: int, unit: str, final: bool) -> list[str]:
    """Until the `final` look, only the doubts that may never lift are told."""
    said = []
    for (own, other), each in gaps.items():
        for key, gap in each.items():
            name = f"{names[own]} − {names[other]}, {key}"
            if gap.doubt and gap.doubt.lasting:
                said.append(f"{name}: {gap.doubt.reason}")
            elif final and not gap.settled:
                reason = gap.doubt.reason if gap.doubt else "it is not precise enough"
                more = rough(count * max(gap.growth - 1, 0) + 1)
                said.append(f"{name}: {reason}; about {more} more {unit} of each are needed")
    return said


@dataclass
class CompareDesign(Design):
    name = "compare"
    refused = ("pace",)

    systems: Systems | None = None
    vary: Grid | None = None
    baseline: str | None = None
    all_pairs: bool = False
    common_random_numbers: bool = True

    def work(self, model: Model, options: Options) -> Simulations:
        self._names, work = several_systems(
            model, options, self.systems, self.vary, self.common_random_numbers
        )
        self._pairs = pairs_of(self._names, self.baseline, self.all_pairs)
        return work

    def begin(self, work: Simulations, context: Context) -> Experiment:
        return of_either_kind(lambda each: Comparing(work, self._names, each, self._pairs), context)

    def binding(self) -> dict[str, Any]:
        return {"common_random_numbers": self.common_random_numbers}


@dataclass(frozen=True)
class _Look:
    count: int
    observations: int
    sides: dict[int, Side]
    gaps: Gaps

    def every_gap(self) -> list[Gap]:
        return [gap for gaps in self.gaps.values() for gap in gaps.values()]


class Comparing(Rounds):
    """Its rules are the analyser's: looks, an answer, and for terminating runs an audit."""

    def __init__(
        self, work: Simulations, names: list[str], context: Context, pairs: list[tuple[int, int]]
    ) -> None:
        super().__init__(work, names, context)
        self._pairs = pairs
        self._latest = _Look(0, 0, {}, {})
        self._audit_ends = math.inf  # finite while `_latest` is an answer under audit
        self.start()

    def begin(self) -> None:
        first = FIRST_RUNS if self.terminating else FIRST_REPLICATIONS
        systems = list(range(len(self.names)))
        self.start_round(systems, int(min(first, self._limit(systems))))

    def needed_precisions(self) -> dict[str, float]:
        return {target.key: self.plan.goal(target)[1] for target in self.plan.named}

    def count_ahead(self) -> int:
        return int(min(self.count + max(self.count // 8, 2), self._limit(self.active)))

    def tick(self, elapsed: float) -> None:
        deadline = min(self._audit_ends, self.plan.options.max_time or math.inf)
        if self._audit_ends < math.inf and elapsed >= deadline:
            self.stop("converged")
        super().tick(elapsed)

    def decide(self) -> None:
        pairs = [pair for pair in self._pairs if not self.failures.keys() & set(pair)]
        if not pairs:
            system, error = next(iter(self.failures.items()))
            raise type(error)(f"nothing is left to compare. {self.names[system]}: {error}")
        self.check_runs(self.active[0])
        look = self._look(pairs, self.count)
        limit = self._limit(self.active)
        if self._audit_ends < math.inf and not self._refuted(look):
            return self._audit_on(limit)
        self._latest, self._audit_ends = look, math.inf
        gaps = look.every_gap()
        if self.count >= constants.LEAST_RUNS or self.count >= limit:
            self.refuse_absent(self.plan.named)
        trusted = all(self.sample(system).trusted(self.count) for system in self.active)
        unsettled = [gap for gap in gaps if not gap.settled]
        if self.count >= limit and self.plan.options.replications:
            self.status = "complete"
        elif gaps and trusted and not unsettled and not self.plan.options.replications:
            allowed = max(constants.AUDIT_SECONDS, constants.AUDIT_SHARE * self.elapsed)
            self._audit_ends = self.elapsed + allowed
            self._audit_on(limit)
        elif self.count >= limit:
            self.status = "max_observations"
        elif self._hopeless(unsettled):
            self.status = "gave_up"
        else:
            growth = max((gap.growth for gap in unsettled), default=1.0)
            step = min(max(growth / 1.1, 1.0) ** 0.55, 4.0)
            self.start_round(
                self.active, int(min(max(self.count * step, self.count_ahead()), limit))
            )

    def outcome(self) -> Comparison:
        look, status = self._latest, self.status or "running"
        if self.failures and status in ("converged", "complete"):
            status = "incomplete"
        return Comparison(
            differences_of(self.names, look.gaps),
            {self.names[system]: side.estimates() for system, side in look.sides.items()},
            status,
            look.observations,
            self.plan.confidence,
            self._warnings(),
            self.plan.seed,
            terminating=self.terminating,
            params={self.names[s]: plain(self.work.params(s)) for s in range(len(self.names))},
            errors={self.names[system]: str(error) for system, error in self.failures.items()},
            model=self.work.model.name,
            notes=self._notes(),
            elapsed=self.elapsed,
        )

    def progress(self) -> tuple[list[str], list[str]]:
        found = self.outcome()
        unit = "run" if self.terminating else "observation"
        lines = [f"{duration(self.elapsed)}, {counted(found.observations, unit)}"]
        for difference in found.differences[:12]:
            lines += [estimate_line(f"{difference.name}, {k}", e) for k, e in difference.items()]
        return (lines if found.observations or self.elapsed > 2 else []), found.warnings

    def tables(self) -> Iterable[LabelledTable]:
        return self.tables_up_to(dict.fromkeys(self._latest.sides, self._latest.count))

    def _limit(self, systems: list[int]) -> float:
        """The most units that each system may have."""
        options = self.plan.options
        if options.replications or not options.max_observations:
            return options.replications or math.inf
        spent = sum(self.sample(system).observations(0) for system in systems)
        each = sum(self.sample(system).observations(1) for system in systems) - spent
        return max((options.max_observations - spent) // max(each, 1), 2)

    def _look(self, pairs: list[tuple[int, int]], count: int) -> _Look:
        sides = {system: Side.of(self.sample(system), count) for system in self.active}
        least = constants.LEAST_RUNS if self.terminating else 0
        gaps = gaps_between(self.plan, sides, pairs, least)
        spent = sum(self.sample(system).observations(count) for system in self.active)
        return _Look(count, spent, sides, gaps)

    def _audit_on(self, limit: float) -> None:
        """Steady replications are long enough from the start, and need no audit."""
        target = min(constants.AUDIT_RUNS, limit) if self.terminating and self.plan.audited else 0
        if self.count >= target:
            self.status = "converged"
        else:
            self.start_round(self.active, int(min(self.count * LONGEST_STEP**0.5, target)))

    def _refuted(self, later: _Look) -> bool:
        if later.gaps.keys() != self._latest.gaps.keys():
            return True
        return any(
            refutation(gap.interval, later.gaps[pair][key].interval, 0.0, complete=False)
            for pair, gaps in self._latest.gaps.items()
            for key, gap in gaps.items()
        )

    def _hopeless(self, unsettled: list[Gap]) -> bool:
        options = self.plan.options
        if options.max_observations or options.max_time or options.replications:
            return False
        if unsettled and all(gap.negligible for gap in unsettled):
            return True
        patience = PATIENCE_RUNS if self.terminating else PATIENCE_OBSERVATIONS
        lasting = not unsettled or any(gap.doubt and gap.doubt.lasting for gap in unsettled)
        return lasting and self._latest.observations >= patience * len(self.active)

    def _warnings(self) -> list[str]:
        look, said = self._latest, self.shared_warnings()
        unit = "runs" if self.terminating else "replications"
        final = self.status not in ("", "complete", "failed")
        said += gap_warnings(self.names, look.gaps, look.count, unit, final)
        if self.done:
            for system in look.sides.keys() - self.failures.keys():
                said += [
                    f"{self.names[system]}: {w}" for w in self.sample(system).warnings(look.count)
                ]
            said += filter(None, [ENDINGS.get(self.status)])
        return said

    def _notes(self) -> list[str]:
        first = self.samples.get(next(iter(self._latest.sides), -1))
        if not (self.done and isinstance(first, RunSample)):
            return []
        return first.notes(self._latest.count)
