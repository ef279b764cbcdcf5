"""What is saved of one system."""

from dataclasses import dataclass, field

from mrip.protocol.messages import Report, Runs


@dataclass(frozen=True)
class PilotSummary:
    """How a system's first replication went, in a steady comparison or selection."""

    length: int  # at which `auto` had no doubt, or was stopped
    seen: int  # with its audit
    audit: str = ""  # the value of that option which repeats it
    cut_short: bool = False
    cyclic: bool = False
    warnings: tuple[str, ...] = ()


@dataclass
class State:
    """All that a later analysis needs to carry on from this one. Fields are only ever added."""

    reports: list[Report] = field(default_factory=list)
    runs: list[Runs] = field(default_factory=list)
    next_stream: int = 0
    events: list[str] = field(default_factory=list)
    audited: int = 0  # the count of an answer that has stood its audit
    earliest: int = 0  # runs before which no check may end the analysis
    audit_reach: int | None = None  # at which the clock cut that audit short
    scouted: PilotSummary | None = None  # of its pilot run, under the name that saved files have
