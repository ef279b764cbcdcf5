"""What is saved of one system."""

from dataclasses import dataclass, field

from mrip.protocol.messages import Report, Runs


@dataclass(frozen=True)
class PilotSummary:
    """How a system's first replication went, in a steady comparison or selection."""

    length: int  # at which `auto` had no doubt, or was stopped
    seen: int  # observations, those of its audit included
    audit: str = ""  # the value of the option `audit` that repeats it
    cut_short: bool = False  # whether the clock ended its audit
    cyclic: bool = False  # whether an output showed a cycle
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
