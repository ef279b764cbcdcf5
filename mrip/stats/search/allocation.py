"""How much data each point of a search gets.

Its rules:

1. A new point gets the *first runs*, which all points share.
2. A point gets more while its errors hide whether it is the best, as far as the spending allows.
3. A search fits the luck of those first runs, and so ends where they flatter most. If the leader's
   later runs show a tail that they lacked, every point gets many more.
4. If the leader fails in its later runs, its neighbours may too. So the best few get as many.
"""

import math
from collections.abc import Iterable, Mapping

from mrip.stats.search.ranking import Measure, Ranking, Trial

FIRST_RUNS, MOST_RUNS = 8, 4096  # of a point
MOST_GROWTH = 64  # times its first data
MOST_DOUBLED = 3  # points in one round
FURTHER = 1.3  # times the points' first data; beyond that, close calls wait for the last rounds
# Later points begin with more runs once so many of a batch have errors of so many tolerances.
NOISY_POINTS, NOISY = 4, 2.0
CHECK = 16  # times the first runs, which the leader has had before a search ends
WIDER = 2.5  # times their deviation; eight normal runs fall so far short once in 140
MATTERS = 2.0  # tolerances; a smaller error of the first runs does no harm
RAISE = 8  # times as many, where they misled
SCREENED = 4  # of the best points; if later finalists fail, the final does without them
SPARSE_STEP, SPARSE_RUNS = 4, 128  # for a point whose runs have yet to give an output


class Allocation:
    """Asked before each round for the sizes of the points, by the rules above."""

    def __init__(self, ranking: Ranking, terminating: bool, least: int | None) -> None:
        """`least` is the user's own count of first runs."""
        self._ranking, self._terminating = ranking, terminating
        self._least = self.first_runs = max(least or 0, FIRST_RUNS)  # for all, and for new points
        self._first_sizes: dict[int, int] = {}
        self._screening = 0  # runs, within which a leader has failed

    def further(self, trials: Mapping[int, Trial], ending: bool) -> dict[int, int]:
        """The new sizes of the points that get more data."""
        ranking, leader = self._ranking, self._ranking.leader
        if leader is None:
            return {}
        for point, trial in trials.items():
            self._first_sizes.setdefault(point, trial.size)
        wanting = [leader] if ranking.limit_is_vague else []
        spent = sum(trial.size for trial in trials.values())
        if ending or spent <= FURTHER * sum(map(self._first_size, trials)):
            wanting += ranking.wanting_runs()
        wanting = [point for point in wanting if trials[point].size < self._most(point)]
        sizes = {point: 2 * trials[point].size for point in wanting[:MOST_DOUBLED]}
        if not self._terminating:
            return sizes
        if (challenger := ranking.challenger()) is not None:
            sizes[challenger] = max(sizes.get(challenger, 0), trials[leader].size)
        for point in ranking.order[:SCREENED]:
            sizes[point] = max(sizes.get(point, 0), self._screening)
        # All are measured against the leader, so it keeps up with the largest.
        check = min(CHECK * self._least, MOST_RUNS) if ending else 0
        sizes[leader] = max([check, *sizes.values()])
        sizes = {point: max(sizes.get(point, 0), self._least) for point in trials}
        return {point: size for point, size in sizes.items() if size > trials[point].size}

    def for_sparse(self, sizes: Mapping[int, int]) -> dict[int, int]:
        """The same for points, of these sizes, that have no estimate yet."""
        most = max(SPARSE_RUNS, self._least) if self._terminating else 0
        return {point: min(SPARSE_STEP * n, most) for point, n in sizes.items() if 0 < n < most}

    def note_batch(self, batch: Iterable[int]) -> None:
        hopeful = set(self._ranking.hopeful())
        noisy = [
            point for point in batch if point in hopeful and self._ranking.noise(point) > NOISY
        ]
        if len(noisy) >= NOISY_POINTS:
            self.first_runs = max(min(2 * self.first_runs, MOST_RUNS), self.first_runs)

    def reconsider(self, leader: Trial) -> bool:
        """Raise the runs of all points if the leader's first ones misled; says whether it did."""
        measures = zip(
            (leader.objective, *leader.constrained), self._ranking.tolerances, strict=True
        )
        misled = any(_hid_a_tail(each, self.first_runs, tolerance) for each, tolerance in measures)
        return misled and self._raise_to(RAISE * self.first_runs)

    def screen(self, runs: int) -> bool:
        """For a leader that has failed within so many. Says whether that is news."""
        is_news = runs > max(self._screening, self.first_runs)
        self._screening = max(self._screening, runs)
        return is_news

    def _raise_to(self, runs: int) -> bool:
        runs = min(runs, MOST_RUNS)
        if not self._terminating or runs <= self._least:
            return False
        self._least, self.first_runs = runs, max(runs, self.first_runs)
        return True

    def _first_size(self, point: int) -> int:
        return max(self._first_sizes[point], self._least if self._terminating else 0)

    def _most(self, point: int) -> float:
        return min(
            MOST_GROWTH * self._first_size(point), MOST_RUNS if self._terminating else math.inf
        )


def _hid_a_tail(measure: Measure, first: int, tolerance: float) -> bool:
    if measure.influences is None or len(measure.influences) <= first:
        return False
    early, whole = measure.influences[:first].std(ddof=1), measure.influences.std(ddof=1)
    return bool(whole > WIDER * early and whole / math.sqrt(first) > MATTERS * tolerance)
