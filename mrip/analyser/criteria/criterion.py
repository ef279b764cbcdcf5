"""What is asked of the data: the interface between the stopping rule and each experiment."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from mrip.analyser.criteria.findings import Finding
from mrip.analyser.criteria.stakes import Stake
from mrip.protocol.status import Status
from mrip.stats.auto.audit import cut_share_between, refutation
from mrip.stats.curves.band import band_refutation
from mrip.stats.curves.times import places_in


@dataclass(frozen=True, kw_only=True)
class Check:
    """What the data say at one count."""

    count: int = 0  # observations or runs, over all systems
    findings: dict[str, Finding] = field(default_factory=dict)  # that are to be precise
    warnings: list[str] = field(default_factory=list)  # about these very data
    notes: list[str] = field(default_factory=list)
    audited: bool = False  # it has all the data that an audit asks for
    premature: bool = False  # no answer may rest on it, however precise
    ending: Status | None = None  # why the criterion wants no more data
    patience: float = math.inf  # the count at which a lasting doubt is given up

    @property
    def open(self) -> list[Finding]:
        """The estimates that keep the analysis going."""
        return [finding for finding in self.findings.values() if finding.open]

    @property
    def settled(self) -> bool:
        return not self.open and any(each.is_estimated for each in self.findings.values())

    @property
    def has_choice(self) -> bool:
        """Whether it has an answer that would stand, though the budget ended its last tests."""
        return False

    @property
    def dead_end(self) -> Status | None:
        """Why no further data of this kind could settle it."""
        if any(finding.is_withdrawn for finding in self.open):
            return Status.DEPENDENT_RUNS
        if self.open or self.settled or not self.findings:
            return None
        return Status.NOTHING_ESTIMATED


AnyCheck = TypeVar("AnyCheck", bound=Check)
AnySizes = TypeVar("AnySizes")  # a count for one system, and a dict of them for several


class Criterion(Generic[AnyCheck, AnySizes]):
    """A precision, differences, or a selection. It reads samples, and says how large to make them.

    Sizes must follow from the data alone, so that the timing of the workers decides nothing.
    """

    unit: str  # "observation" or "run"
    blank: AnyCheck  # stands for a check until there is one

    def first_sizes(self) -> AnySizes:
        raise NotImplementedError

    def check(self) -> AnyCheck:
        """Of the samples as they are now."""
        raise NotImplementedError

    def next_sizes(self, check: AnyCheck) -> AnySizes:
        """After a check that was not settled."""
        raise NotImplementedError

    def audit_sizes(self, check: AnyCheck, reach: float, is_first: bool) -> AnySizes:
        """For the audit's next check, which is not to go beyond the count `reach`."""
        raise NotImplementedError

    def overdue_sizes(self, check: AnyCheck) -> AnySizes | None:
        """If the audit's reach brought this check forward, and the one that was due must follow."""
        return None

    def refutation(self, answer: AnyCheck, later: AnyCheck) -> str:
        """Why the answer must be withdrawn, or ""."""
        raise NotImplementedError

    def stakes(self, check: AnyCheck) -> list[Stake]:
        """What a rare event could make wrong, if this check were the answer."""
        return []

    def reopen(self, systems: Collection[int]) -> None:
        """These have a rare event to wait for, so nothing that was decided about them stands."""

    def validate(self, final: bool) -> None:
        """Raise an error if the samples show a mistake in the model or the options."""

    def remember(self, check: AnyCheck) -> None:
        """Called with each check that is not just the audit's."""


# How much of the data of a later finding an earlier one dropped as warm-up.
CutShare = Callable[[Finding, Finding], float]


def _cut_share_of_intervals(then: Finding, now: Finding) -> float:
    return cut_share_between(then.interval, now.interval)


def refuted_estimate(
    answer: dict[str, Finding],
    later: dict[str, Finding],
    audited: bool,
    cut_share: CutShare = _cut_share_of_intervals,
) -> str:
    """The first estimate that the later data refute, with the reason; or ""."""
    for key, then in answer.items():
        if not (then.by_auto and key in later):
            continue
        now = later[key]
        if then.band and now.band:
            assert then.curve and now.curve
            places = places_in(now.curve.x, then.curve.x)
            reason = band_refutation(then.band, now.band, places, audited)
        else:
            without_controls = now.interval.plain or now.interval
            found = now.pooled if then.interval.plain else without_controls
            reason = refutation(then.interval, found, cut_share(then, now), audited)
        if reason:
            return f"{key} {reason}"
    return ""
