"""A rare event that probes have found."""

from dataclasses import dataclass


@dataclass(frozen=True)
class RareEvent:
    """Something that one extreme draw brings about, and that the first answer had not seen.

    `mrip.replay(model, seed=…, index=event.index, move=event.move)` shows a run that has it.
    """

    place: str  # of the draw, as in "line.py:42"
    chance: float  # for a run; in steady state, for an observation
    effect: dict[str, float]  # by estimate: how far it moves that run, or the observations' sum
    draw: str  # as in "exponential(2000) is very low"
    system: str  # if there are several; "b − a" where only their difference shows it
    index: int
    move: str
