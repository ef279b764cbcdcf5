"""Finding a column by what the user calls it, and telling outputs from indexes and clocks."""

import re

import numpy as np

from mrip.errors import UsageError, unknown
from mrip.files.source import Source
from mrip.stats.series import Floats

_RUNS = re.compile(r"(run|rep|replication|replicate|chain|trial|seed)(no|nr|number|id|index)?")
_INDEXES = re.compile(r"id|index|idx|row|unnamed\d*|timestep|iter|iteration|timestamp")
_CLOCKS = re.compile(r"time|step|clock|date|arriv|depart|^t$|^n$|^i$|^x$|now|day|tick|frame|count")


def _fold(name: str) -> str:
    return re.sub(r"[\s_]+", "", name).casefold()


def find(source: Source, name: str) -> int:
    """By name, in any case and spacing; by the end of a dotted name; or by number from 1."""
    names, folded = source.names, _fold(name)
    for matches in (
        [place for place, each in enumerate(names) if each == name],
        [place for place, each in enumerate(names) if _fold(each) == folded],
        [place for place, each in enumerate(names) if _fold(each).endswith(f".{folded}")],
        [int(name) - 1] if name.isdecimal() and 1 <= int(name) <= len(names) else [],
    ):
        if len(matches) > 1:
            both = " and ".join(repr(names[place]) for place in matches[:2])
            raise UsageError(f"{source.name}: {name!r} fits both {both}; write the name exactly")
        if matches:
            return matches[0]
    raise UsageError(f"{source.name}: {unknown('column', name, names)}")


def is_runs(name: str) -> bool:
    return bool(_RUNS.fullmatch(_fold(name)))


def is_cumulative(name: str) -> bool:
    return bool(re.search(r"cumul|^cum|run(ning)?(mean|av[ge]|max|min)", _fold(name)))


def is_index(source: Source, place: int) -> bool:
    """Whether a column plainly counts rows or tells the time."""
    if not source.table or len(source.samples) == 1:
        return False
    name = source.names[place]
    if is_runs(name) or _INDEXES.fullmatch(_fold(name)) or re.search(r"(?i)[ _]id$", name):
        return True
    steps = np.diff(_filled(source.samples[place]))
    if len(steps) < 2 or not steps.any():
        return False
    usual = np.median(steps)
    if usual > 0 and np.isclose(steps, usual, rtol=1e-6, atol=0).mean() >= 0.95:
        return True
    # A clock may start again with each run. A running statistic that only rises is no clock.
    rising = (steps >= 0).mean() >= 0.95 and (steps > 0).mean() > 0.2
    clock = _CLOCKS.search(_fold(name)) and not re.search(
        r"mean|av[ge]|max|cum|running", _fold(name)
    )
    return bool(rising and (clock or (place == 0 and name == "1")))


def _filled(values: Floats) -> Floats:
    return values[~np.isnan(values)]
