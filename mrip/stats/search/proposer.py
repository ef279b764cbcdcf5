"""Batches of new points, from Optuna's tree-structured Parzen estimator (Bergstra et al. 2011).

Further runs change how earlier points rank, which a study cannot be told. So each batch has a
study of its own, with the present ranks and a seed that follows from its number.

The estimator's kernels are never much narrower than a tenth of the bounds. So half of a batch comes
from a second study, whose bounds lie around the best points.
"""

import contextlib
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from mrip.errors import UsageError
from mrip.stats.search.space import Bounds, Choices, Point, Space

ASKS = 4  # for each point wanted; a proposal may be known already, or not allowed
DRAWS = 20_000  # at random, before the allowed part of the space is taken to be used up
BEST_EACH, BEST_MORE = 2, 3  # points for each parameter, and more, that set the narrow bounds
MOST_REFUSED = 50  # the latest points that were not allowed, which are told as the worst

Proposal = dict[str, float]  # as Optuna sees it


def require_optuna() -> Any:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter(
                "ignore"
            )  # in a notebook, about a progress bar that we never show
            import optuna
    except ImportError:
        raise UsageError(
            "a search of this space needs Optuna: pip install 'mrip[search]'"
        ) from None
    return optuna


class Proposer:
    """Gives allowed points of a space, and never the same one twice."""

    def __init__(
        self,
        space: Space,
        allowed: Callable[[Mapping[str, Any]], bool],
        seed: int,
        given: Iterable[Mapping[str, Any]] = (),
    ) -> None:
        """The `given` points come first, as far as they are allowed and within the space."""
        self._space, self._allowed, self._seed = space, allowed, seed
        self._proposals: list[Proposal] = []  # in the order of the points that it has given
        self._refused: list[Proposal] = []
        self._known: set[str] = set()
        self._given = iter(given)

    def at_random(self, count: int) -> list[Point]:
        rng = self._generator()
        points = self._next_given(count)
        for _ in range(DRAWS):
            if len(points) == count:
                break
            proposal = {name: axis.draw(rng) for name, axis in self._space.items()}
            if self._allowed(point := self._point(proposal)) and self._take(proposal):
                points.append(point)
        return points

    def propose(self, count: int, ranks: Sequence[int]) -> list[Point]:
        """`ranks` are of all points so far, with 0 for the best. It gives fewer if few are left."""
        ranked = sorted(zip(self._proposals, ranks, strict=True), key=lambda pair: pair[1])
        best = [proposal for proposal, _ in ranked[: BEST_EACH * len(self._space) + BEST_MORE]]
        narrow = {
            name: axis.around([proposal[name] for proposal in best])
            for name, axis in self._space.items()
        }
        told = [(proposal, len(ranks)) for proposal in self._refused[-MOST_REFUSED:]] + ranked
        points = self._next_given(count)
        points += self._ask(count // 2 - len(points), narrow, told)
        points += self._ask(count - len(points), self._space, told)
        return points + self.at_random(count - len(points))

    def _next_given(self, count: int) -> list[Point]:
        points: list[Point] = []
        while len(points) < count and (given := next(self._given, None)):
            values = {name: axis.proposal(given.get(name)) for name, axis in self._space.items()}
            proposal = {name: value for name, value in values.items() if value is not None}
            if proposal.keys() != values.keys():
                continue
            if self._allowed(point := self._point(proposal)) and self._take(proposal):
                points.append(point)
        return points

    def _ask(self, count: int, space: Space, told: list[tuple[Proposal, int]]) -> list[Point]:
        points: list[Point] = []
        if count <= 0:
            return points
        with _quiet() as optuna:
            laws = {name: _law(optuna, axis) for name, axis in space.items()}
            study = self._study(optuna)
            study.add_trials(
                optuna.trial.create_trial(params=proposal, distributions=laws, value=rank)
                for proposal, rank in told
                if all(axis.holds(proposal[name]) for name, axis in space.items())
            )
            for _ in range(ASKS * count):
                if len(points) == count:
                    break
                # A trial that is left running keeps the rest of the batch away from it.
                asked = study.ask(laws).params
                proposal = {name: axis.rounded(asked[name]) for name, axis in space.items()}
                if not self._allowed(point := self._point(proposal)):
                    self._refused.append(proposal)
                elif self._take(proposal):
                    points.append(point)
        return points

    def _study(self, optuna: Any) -> Any:
        sampler = optuna.samplers.TPESampler(
            seed=int(self._generator().integers(1 << 32)),
            n_startup_trials=0,
            multivariate=True,
            constant_liar=True,
        )
        return optuna.create_study(sampler=sampler)

    def _generator(self) -> np.random.Generator:
        return np.random.default_rng([self._seed, len(self._proposals)])

    def _point(self, proposal: Proposal) -> Point:
        return {name: axis.value(proposal[name]) for name, axis in self._space.items()}

    def _take(self, proposal: Proposal) -> bool:
        """Whether it is new."""
        if (key := repr(self._point(proposal))) in self._known:
            return False
        self._known.add(key)
        self._proposals.append(proposal)
        return True


def _law(optuna: Any, axis: Bounds | Choices) -> Any:
    laws = optuna.distributions
    if isinstance(axis, Choices):
        return laws.CategoricalDistribution(list(range(len(axis.choices))))
    law = laws.IntDistribution if axis.whole else laws.FloatDistribution
    return law(axis.low, axis.high, log=axis.log)


@contextlib.contextmanager
def _quiet() -> Iterator[Any]:
    optuna = require_optuna()
    before = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # some versions call these options experimental
            yield optuna
    finally:
        optuna.logging.set_verbosity(before)
