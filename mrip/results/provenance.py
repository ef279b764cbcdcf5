"""How an outcome came about."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from mrip.results.estimate import Estimate
from mrip.results.text import span, unit_of

LONGEST_VALUE = 20  # characters, of a parameter in a sentence
AWAITED = "The data are too few for a rare event that probes found, so the values may be far off."
LACKING = "A run that lacked an output is left out of that output's estimate."


@dataclass(frozen=True)
class Provenance:
    """What `methods` needs beyond an outcome's own fields. Earlier releases left it blank."""

    options: dict[str, Any] = field(default_factory=dict)  # those that bear on the method
    params: dict[str, str] = field(default_factory=dict)  # given for all systems, as `stated`
    precision_asked: bool = True
    warmup_rules: list[str] = field(default_factory=list)  # by name, or a count as text
    # With the least and the most that a system had: of runs or observations, and of replications.
    sizes: list[int] = field(default_factory=list)
    replications: list[int] = field(default_factory=list)
    common_random_numbers: bool = False
    audited: int = 0  # the runs or observations in all, if an audit went beyond the answer
    probes: int = 0
    probes_finished: bool = False
    awaits_event: bool = False  # it ended before a rare event had been met often enough
    forced_share: float = 0.0  # of the runs, under importance sampling
    was_timed: bool = False  # the seed alone does not reproduce it
    libraries: dict[str, str] = field(default_factory=dict)  # the model's, with their versions

    @property
    def is_recorded(self) -> bool:
        return bool(self.warmup_rules)  # every analysis has one, if only the count 0

    def data_of_each(self, terminating: bool) -> str:
        """What a system had, as in "50 runs"; empty if that is not known."""
        if not self.sizes:
            return ""
        data = span(self.sizes, unit_of(terminating))
        if terminating or not self.replications:
            return data
        return f"{data} in {span(self.replications, 'replication')}"

    def lacks_runs(self, items: Iterable[Any], terminating: bool) -> bool:
        """Whether any of these estimates rests on fewer runs than every system had."""
        counts = (each.n for each in items if isinstance(each, Estimate))
        return terminating and any(n < min(self.sizes, default=0) for n in counts)


def stated(params: Mapping[str, Any]) -> dict[str, str]:
    """Each value as it can stand in a sentence, or "" if it cannot."""
    return {name: str(value) if _is_short(value) else "" for name, value in params.items()}


def _is_short(value: Any) -> bool:
    return isinstance(value, int | float | str) and len(str(value)) <= LONGEST_VALUE


def together(every: list[Provenance]) -> Provenance:
    """Of several analyses with the same options."""
    were_all_audited = all(each.audited for each in every)
    return replace(
        every[0],
        sizes=[size for each in every for size in each.sizes],
        replications=[count for each in every for count in each.replications],
        audited=sum(each.audited for each in every) if were_all_audited else 0,
        probes=sum(each.probes for each in every),
        probes_finished=all(each.probes_finished for each in every),
        awaits_event=any(each.awaits_event for each in every),
        forced_share=max(each.forced_share for each in every),
        was_timed=any(each.was_timed for each in every),
    )
