"""Which draws each probe moves: tails share runs, as far as they will not mask each other."""

import math
from typing import NamedTuple

from mrip.analyser.probing.census import OFTEN, Tail
from mrip.analyser.probing.trials import MovedRun, Spot

TAILS_IN_A_RUN = 4  # of sites that draw often; more would add up to a false lead
LONE_COINS = 3  # that have runs of their own, however short the calls are
DRAWS_MOVED, COINS_MOVED = 3, 8  # at one site, since the effect of a draw may hang on the state
GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples spread evenly, however many there are


class Kind(NamedTuple):
    """What the tails of one run have in common."""

    run: int
    side: str
    draws_often: bool
    at_start: bool
    is_lone_coin: bool


def shared_out(
    tails: list[Tail], turn: int, runs: float, level: int, window: int
) -> list[MovedRun]:
    """Among about this many `runs`, or fewer. Each `turn` has other runs, and other draws."""
    kinds: dict[Kind, list[Tail]] = {}
    for tail in tails:
        run = _run_for(tail, turn, window)
        kind = Kind(run, tail.side, tail.draws >= OFTEN, tail.at_start, tail.is_lone_coin)
        kinds.setdefault(kind, []).append(tail)
    wanted = {
        kind: math.ceil(len(own) / TAILS_IN_A_RUN) if kind.draws_often else len(own)
        for kind, own in kinds.items()
    }
    share = min(runs / max(sum(wanted.values()), 1), 1.0)
    trials = []
    for kind in sorted(kinds, key=lambda kind: not kind.is_lone_coin):
        own, count = kinds[kind], max(int(share * wanted[kind]), 1)
        if kind.is_lone_coin:  # each may decide whether the next has any effect
            count = max(count, min(len(own), LONE_COINS))
        # Neighbours in the code are the likeliest to mask each other, so they are parted.
        for group in (own[first::count] for first in range(count)):
            spots = [Spot(t, draw) for t in group for draw in _draws(t, kind.run, turn, window)]
            trials.append(MovedRun(kind.run, tuple(spots), level))
    return trials


def _run_for(tail: Tail, turn: int, window: int) -> int:
    """A site that all of the census had is taken to be in any run. A window needs its census."""
    if tail.is_in_every_run and not window:
        return turn
    return list(tail.counts)[turn % len(tail.counts)]


def _draws(tail: Tail, run: int, turn: int, window: int) -> list[int]:
    most = COINS_MOVED if tail.is_coin and "integers" not in tail.law else DRAWS_MOVED
    if turn and tail.draws < OFTEN:  # moved together, they may have cancelled
        return [turn % math.ceil(tail.draws)]
    if tail.draws <= most:
        return list(range(math.ceil(tail.draws)))
    reach: float = tail.counts.get(run, min(tail.counts.values()))
    if window and not tail.at_start:
        reach /= 2  # an effect needs room after it
    steps = range(turn * most, (turn + 1) * most)
    return list(dict.fromkeys(int(step * GOLDEN % 1 * reach) for step in steps))
