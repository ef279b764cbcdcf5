"""What a selection is after."""

from dataclasses import dataclass

from mrip.stats.selection.constraints import Constraint
from mrip.stats.statistics.target import Target


@dataclass(frozen=True)
class Goal:
    """The objective, the tolerance and the constraints of a selection or a search."""

    text: str
    sign: float  # 1 to maximise, and −1 to minimise
    target: Target | None  # None if the objective is a parameter
    settings: list[float]  # that parameter's value in each system
    tolerance: float  # 0 for none: the objective is a parameter, or a budget takes its place
    constraints: list[Constraint]
    start: int | None = None  # of a search's finalists, the one that the leader is set against

    @property
    def objective(self) -> str:
        return f"{'maximise' if self.sign > 0 else 'minimise'} {self.text}"

    @property
    def targets(self) -> list[Target]:
        own = [self.target] if self.target else []
        return own + [constraint.target for constraint in self.constraints]
