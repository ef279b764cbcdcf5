"""The data of one system, whichever experiment they serve, and from workers or from a file."""

import contextlib
import math
from collections.abc import Collection, Iterator
from typing import ClassVar

from mrip.analyser.criteria.findings import UNOBSERVED, Finding
from mrip.errors import GuardError, ModelError, UsageError, nearest, unknown
from mrip.protocol.messages import INFINITE, NOTED, REWOUND, Report
from mrip.results.text import rough
from mrip.settings.plan import Plan
from mrip.stats.auto.runs import unseen_chance
from mrip.stats.combine import Doubt, Interval
from mrip.stats.statistics.target import Target, with_members
from mrip.stats.values import too_large

DRY_GROWTH = 16  # an output has dried up if it got nothing while the sample grew so many times
MIXED = "the model returns a value in some runs and observes in others"
NO_DRAWS = (
    "controls had no effect, since mrip saw no draws that it can use. Draw from rep.rng; for "
    "SciPy, write law.rvs(random_state=rep.rng)"
)
REWOUND_WARNING = (
    "controls were given up, since the model copies one of its generators, or sets its state. "
    "Its draws may then not be new to it"
)


class Sample:
    """Says what the data that it has read show. It never decides when to stop."""

    unit: ClassVar[str]
    # Counts in one replication, after which an absent output…
    misspelt_after: ClassVar[int]  # …that has a near namesake is a typing error
    absent_after: ClassVar[int]  # …is not just rare

    def __init__(self, plan: Plan, system: int) -> None:
        self.plan, self.system = plan, system
        self._findings: dict[float | None, dict[str, Finding]] = {}
        self._fault = ""
        self._awaited: dict[str, tuple[float, str]] = {}  # as `wait_for` was told, by estimate

    @property
    def reports(self) -> list[Report]:
        """One for each steady replication, or one for all the runs."""
        raise NotImplementedError

    @property
    def size(self) -> int:
        """The observations or runs that it has read."""
        return sum(report.count for report in self.reports)

    @property
    def patience(self) -> float:
        """The size at which a lasting doubt is given up; infinite if there is a budget."""
        raise NotImplementedError

    @property
    def audit_size(self) -> int:
        """The size up to which a whole audit tests an answer."""
        raise NotImplementedError

    def findings(self, confidence: float | None = None) -> dict[str, Finding]:
        """By estimate, at the plan's confidence or another."""
        if confidence not in self._findings:
            found = self._judge(confidence)
            self._findings[confidence] = {key: self._if_awaited(found[key]) for key in found}
        return self._findings[confidence]

    def wait_for(self, key: str, size: float, place: str) -> None:
        """This estimate has a rare event at `place`, which a smaller sample would seldom meet."""
        self._awaited[key] = max(self._awaited.get(key, (0.0, "")), (size, place))
        self._findings = {}

    def doubt_of_event(self, target: Target) -> Doubt | None:
        """While it is too small for a rare event of this estimate."""
        size, place = self._awaited.get(target.key, (0.0, ""))
        if self.size >= size:
            return None
        reason = (
            f"it takes {rough(size)} {self.unit}s to meet the rare event at {place} often enough"
        )
        return Doubt(reason, size / max(self.size, 1))

    @property
    def least_size(self) -> float:
        """At which it has met all its rare events often enough."""
        return max((size for size, _ in self._awaited.values()), default=0.0)

    def _if_awaited(self, finding: Finding) -> Finding:
        doubt = self.doubt_of_event(finding.target)
        return finding.doubted(doubt) if doubt else finding

    def _judge(self, confidence: float | None) -> dict[str, Finding]:
        raise NotImplementedError

    def pairs_with(self, other: "Sample") -> bool:
        """Whether the runs or replications of the two can be matched one to one."""
        return False

    def paired(
        self, other: "Sample", target: Target, own: Interval, others: Interval, confidence: float
    ) -> Interval:
        """This system's estimate less the other's, from their matched runs or replications."""
        raise NotImplementedError

    def doubt_of_pairs(self, other: "Sample", target: Target) -> Doubt | None:
        """Why the differences of their matched runs may not be independent."""
        return None

    def overlap(self, other: "Sample") -> float:
        """The most by which the estimates of two samples that do not pair could be correlated."""
        return 0.0

    def pooled(self, target: Target, confidence: float | None = None) -> Interval:
        """An estimate as its method gives it, with every doubt and whatever the goal."""
        finding = self.findings(confidence).get(target.key)
        return finding.pooled if finding else Interval(doubt=UNOBSERVED)

    def output_names(self) -> list[str]:
        keys = {target.key for target in self.plan.named if target.of_totals}
        names = (name for report in self.reports for name in report.outputs if name not in keys)
        return list(dict.fromkeys(names))

    def validate(self, final: bool, elsewhere: Collection[str] = ()) -> None:
        """Refuse outputs that are named and never come, unless they come `elsewhere`."""
        findings = self.findings().values() if self._has_infinite_output() else ()
        if findings and all(each.is_aside for each in findings):
            raise ModelError(too_large(next(iter(findings)).target.output, math.inf))
        seen = dict.fromkeys([*self.output_names(), *elsewhere])
        targets = with_members(self.plan.mentioned, seen)
        wanted = [name for target in targets for name in target.inputs]
        length = max((report.count for report in self.reports), default=0)
        for name in wanted:
            if name in seen or not seen:
                continue
            misspelt = nearest(name, (other for other in seen if other not in wanted))
            has_seen_enough = final or length >= self.misspelt_after
            if misspelt and has_seen_enough:
                raise UsageError(unknown("output", name, seen))
            if final and not set(wanted) & set(seen):
                raise UsageError(unknown("output", name, seen))
            if length >= self.absent_after and self.patience < math.inf:
                rare = " If it is just rare, give max_observations."
                raise UsageError(unknown("output", name, seen) + rare)

    def _has_infinite_output(self) -> bool:
        outputs = (output for report in self.reports for output in report.outputs.values())
        return any(output.aside == INFINITE for output in outputs)

    def refuse_duplicates(self, final: bool) -> None:
        """Raise `GuardError` if its runs or replications repeat each other."""
        with self._guarded():
            self._refuse_duplicates(final)

    def _refuse_duplicates(self, final: bool) -> None:
        raise NotImplementedError

    @contextlib.contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except GuardError as fault:
            if self.plan.options.strict:
                raise
            self._fault = self._fault or fault.warning

    def guard_warnings(self) -> list[str]:
        """What the guards have seen, and have not stopped for."""
        said = [self._fault] if self._fault else []
        if self.has_controls and self.size and self.draws != NOTED:
            said.append(REWOUND_WARNING if self.draws else NO_DRAWS)
        return said

    @property
    def has_controls(self) -> bool:
        return bool(self.plan.options.controls)

    @property
    def draws(self) -> str:
        """What the ledgers of control variates have seen, as a `Report` says it."""
        seen = {report.draws for report in self.reports}
        if REWOUND in seen:
            return REWOUND
        if NOTED in seen:
            return NOTED
        return ""

    def warnings(self) -> list[str]:
        """About the data that it has read."""
        raise NotImplementedError

    def notes(self) -> list[str]:
        return []

    def blind_spot(self) -> str:
        """What its data could not have shown."""
        return self.unseen_result(self.size)

    def unseen_result(self, seen: int) -> str:
        return f"{'Another' if self.knows_of_events else 'A'} result {self.rarest(seen)}."

    @property
    def knows_of_events(self) -> bool:
        return bool(self._awaited)

    def rarest(self, seen: int) -> str:
        """How rare an event must be for `seen` trials to have missed it."""
        rarity = rough(1 / unseen_chance(seen, 2 * self.plan.confidence - 1))
        return f"rarer than 1 in {rarity} {self.unit}s could have been missed"
