"""One run under importance sampling, as `stats/importance.py` describes it."""

from typing import Any

import numpy as np

from mrip.protocol.messages import FORCED, HIGH, WEIGHT, ForcedTail, Forcing, Move
from mrip.randomness.tails import LEAST_CHANCE, likelihood_ratios
from mrip.stats import importance
from mrip.worker.probes.mover import Mover, Tally

FORCING_STREAM = "mrip: forcing"  # the name of a run's stream that decides how it is forced


class Forcer(Mover):
    """May force one of the tails, and weighs the run by all its draws at their sites."""

    def __init__(self, forcing: Forcing, rng: np.random.Generator) -> None:
        self.move = _pick_move(forcing, rng)
        super().__init__([self.move] if self.move else [])
        self._forcing = forcing
        self._watched |= {tail.site for tail in forcing.tails}
        # The run's density under forcing, over that in nature. A draw that never comes leaves it.
        self._ratio = 1.0

    def facts(self) -> dict[str, float]:
        """At the end of the run."""
        share = self._forcing.share
        weight = 1 / (1 - share + share * max(self._ratio, 0.0))
        return {WEIGHT: weight, FORCED: float(bool(self.made))}

    def _at_watched(self, tally: Tally, law: str, parameters: list[Any], x: Any) -> Any:
        x = super()._at_watched(tally, law, parameters, x)
        for tail in self._forcing.tails:
            if tail.site == tally.code:
                chances = importance.chances_of_draws(
                    tally.count + np.arange(np.size(x)), tail.draws
                )
                ratios = np.ravel(_ratios(tail, law, parameters, x))
                self._ratio += float((chances * (ratios - 1)).sum()) / len(self._forcing.tails)
        return x


def _pick_move(forcing: Forcing, rng: np.random.Generator) -> Move | None:
    if rng.random() >= forcing.share:
        return None
    tail = forcing.tails[rng.integers(len(forcing.tails))]
    width = rng.choice(importance.widths_of(tail.chance), p=importance.WIDTH_SHARES)
    chance = max(float(width) * (1 - rng.random()), LEAST_CHANCE)
    return Move(tail.site, importance.pick_draw(rng, tail.draws), tail.side, chance)


def _ratios(tail: ForcedTail, law: str, parameters: list[Any], x: Any) -> Any:
    x, upper = np.asarray(x, float), tail.side == HIGH
    widths = zip(importance.widths_of(tail.chance), importance.WIDTH_SHARES, strict=True)
    return sum(share * likelihood_ratios(law, parameters, x, each, upper) for each, share in widths)
