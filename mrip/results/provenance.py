"""How an outcome came about."""

from dataclasses import dataclass, field
from typing import Any

from mrip.results.text import span


@dataclass(frozen=True)
class Provenance:
    """What `methods` needs beyond an outcome's own fields. Earlier releases left it blank."""

    options: dict[str, Any] = field(default_factory=dict)  # those that bear on the method
    precision_asked: bool = True
    warmup_rules: list[str] = field(default_factory=list)  # by name, or a count as text
    # The least and the most that a system had: of runs or observations, and of replications.
    sizes: list[int] = field(default_factory=list)
    replications: list[int] = field(default_factory=list)
    common_random_numbers: bool = False
    audited: int = 0  # the runs or observations in all, if an audit went beyond the answer
    probes: int = 0
    probes_finished: bool = False
    forced_share: float = 0.0  # of the runs, under importance sampling
    libraries: dict[str, str] = field(default_factory=dict)  # the model's, with their versions

    def data_of_each(self, terminating: bool) -> str:
        """What a system had, as in "50 runs"; empty if that is not known."""
        if not self.sizes:
            return ""
        if terminating:
            return span(self.sizes, "run")
        return f"{span(self.sizes, 'observation')} in {span(self.replications, 'replication')}"
