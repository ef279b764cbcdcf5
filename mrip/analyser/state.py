"""What is saved of one system."""

from dataclasses import dataclass, field

from mrip.protocol.messages import Report, Runs


@dataclass
class State:
    """All that a later analysis needs to carry on from this one. Fields are only ever added."""

    reports: list[Report] = field(default_factory=list)
    runs: list[Runs] = field(default_factory=list)
    next_stream: int = 0
    events: list[str] = field(default_factory=list)
    audited: int = 0  # the count of an answer that has stood its audit
    earliest: int = 0  # runs before which no look may end the analysis
    audit_reach: int | None = None  # at which the clock cut that audit short
