"""The tails that there are to probe, from the sites that a few natural runs had."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from msgspec.structs import replace

from mrip.protocol.messages import HIGH, LOW, SHORT, Probed, Site
from mrip.randomness.recording import EXPOSED

Census = Mapping[int, Mapping[int, Probed]]  # by run, then by system

# Laws whose draws are mostly set against a threshold, so that their tails do nothing or much.
COINS = ("random", "binomial", "integers")
WIDEST, LONGEST_WAIT = 1 / 4, 0.99  # the chance of one draw's tail, and a wait's share of its mean
OFTEN = 4  # draws in a run. With fewer, two moves would fall on one customer, and mask each other.
BLOCK = 1 / 2  # of a window; a site with more draws at its start is drawing ahead


@dataclass(frozen=True)
class Tail:
    """One side of the law at one site."""

    code: str  # of the site, or of one of the laws that draw there
    side: str
    place: str = field(compare=False)
    law: str = field(compare=False)  # with its parameters, where those stay the same
    counts: dict[int, int] = field(compare=False)  # of its draws, in the runs that have any
    is_in_every_run: bool = field(compare=False)  # of the census
    # In steady state: it drew only at the start, so it sets the model up, or is a long wait.
    at_start: bool = field(compare=False)

    @property
    def draws(self) -> float:
        """In a run that has any."""
        return sum(self.counts.values()) / len(self.counts)

    @property
    def widest(self) -> float:
        """Beyond this, nothing is rare."""
        return LONGEST_WAIT if self.side == SHORT else WIDEST

    @property
    def is_coin(self) -> bool:
        return self.law.startswith((*COINS, "uniform(0, 1)"))

    @property
    def is_lone_coin(self) -> bool:
        return self.is_coin and self.draws < OFTEN

    @property
    def description(self) -> str:
        return f"{self.law} is very {'high' if self.side == HIGH else 'low'}"


def tails_in(census: Census, window: int) -> list[Tail]:
    """`window` is the length of each run in steady state, and else 0."""
    by_code: dict[str, list[tuple[int, Site]]] = {}
    fixed = _not_random(census)
    for run, results in census.items():
        for probed in results.values():
            for site in (each for each in probed.sites if each.stream not in fixed):
                by_code.setdefault(site.code, []).append((run, _within(site, probed.block, window)))
    with_tails = (seen for seen in by_code.values() if not all(each.is_coarse for _, each in seen))
    return [tail for seen in with_tails for tail in _tails_of(seen, window, len(census))]


def codes_in(results: Iterable[Probed]) -> set[str]:
    return {site.code for probed in results for site in probed.sites}


def _within(site: Site, block: int, window: int) -> Site:
    """A model that works in blocks has drawn for observations beyond the window's end."""
    if not window < min(block, site.count):
        return site
    share = window / block
    laws = {label: (code, math.ceil(share * count)) for label, (code, count) in site.laws.items()}
    return replace(site, count=math.ceil(share * site.count), laws=laws, at_start=False)


def _not_random(census: Census) -> set[str]:
    """The streams with a fixed seed, and those whose numbers a run uses twice."""
    starts: Counter[tuple[int, str, int]] = Counter()
    for results in census.values():
        for system, probed in results.items():
            starts.update((system, name, start) for name, start in probed.starts.items())
    return {name for (_, name, start), runs in starts.items() if runs > 1 or start == EXPOSED}


def _tails_of(seen: list[tuple[int, Site]], window: int, runs: int) -> list[Tail]:
    """A site at which several laws draw is split among them."""
    sites = [site for _, site in seen]
    first, labels = sites[0], list(dict.fromkeys(label for site in sites for label in site.laws))
    is_split = _has_several_laws(sites)
    counts: dict[tuple[str, str], dict[int, int]] = {}  # by code and label, then by run
    for run, site in seen:
        whole = {labels[0] if len(labels) == 1 else f"{site.law}(…)": (site.code, site.count)}
        for label, (code, count) in (site.laws if is_split else whole).items():
            own = counts.setdefault((code, label), {})
            own[run] = min(own.get(run, count), count)  # of the systems
    at_start = all(site.at_start and site.count < BLOCK * window for site in sites)
    sides = (SHORT,) if at_start and first.law != "random" else (LOW, HIGH)
    return [
        Tail(
            code,
            side,
            first.place,
            label,
            _first_draws(own) if at_start else own,
            len(own) == runs,
            at_start,
        )
        for (code, label), own in counts.items()
        for side in sides
        if min(own.values())
    ]


def _first_draws(counts: dict[int, int]) -> dict[int, int]:
    """Those that every replication makes. Any further one follows a wait that had ended."""
    return dict.fromkeys(counts, min(counts.values()))


def _has_several_laws(sites: list[Site]) -> bool:
    """Parameters that follow the model's state, or were drawn, would hardly come again."""
    if not all(site.laws for site in sites) or all(len(site.laws) == 1 for site in sites):
        return False
    runs = Counter(label for site in sites for label in site.laws)
    return 2 * sum(count > 1 for count in runs.values()) >= len(runs)
