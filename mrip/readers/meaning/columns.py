"""Finding a column by what the user calls it, and telling outputs from indexes and clocks."""

import re

import numpy as np

from mrip.errors import UsageError, unknown
from mrip.readers.source import Source, rises
from mrip.stats.summaries.cells import Floats

FEW_RUNS = 16
_RUNS = re.compile(r"(run|rep|replication|replicate|chain|trial|seed)(no|nr|number|id|index)?")
_REPEATS = re.compile(r"(iter|iteration|sim|simulation|repetition|repeat|reali[sz]ation)(no|id)?")
_SUFFIX = r"(name|id|no|type|label)?"
_SCENARIOS = re.compile(
    rf"(scenario|config|configuration|experiment|policy|variant|treatment){_SUFFIX}"
)
_OUTPUTS = re.compile(
    rf"(metric|variable|output|estimate|measure|statistic|kpi|quantity|indicator){_SUFFIX}"
)
_THINGS = re.compile(
    rf"(resource|module|name|system|design|station|queue|server|machine|node){_SUFFIX}"
)
_INDEXES = re.compile(r"id(no|number)?|index|idx|row|unnamed\d*|timestep|iter|iteration|timestamp")
_IDS = re.compile(r"(?i:[ _]id)$|[a-z]I[Dd]$")
_CLOCKS = re.compile(r"time|step|clock|date|arriv|depart|^t$|^n$|^i$|^x$|now|day|tick|frame|count")
_TRUE_CLOCKS = re.compile(r"(sim)?(t|time|(time)?step|tick|clock|date|hour|day|week|month|year)")


def _fold(name: str) -> str:
    return re.sub(r"[\s_]+|^\[|\]$", "", name).casefold()


def matches(source: Source, name: str) -> list[int]:
    """By name, in any case and spacing; by the end of a dotted name; or by number from 1."""
    if name in source.places:
        return [source.places[name]]
    if not source.spellings:
        for place, parts in enumerate(_fold(each).split(".") for each in source.names):
            for start in range(len(parts)):
                spelling = ".".join(parts[start:])
                source.spellings.setdefault(f".{spelling}" if start else spelling, []).append(place)
    folded = _fold(name.removesuffix(":vector"))
    if found := source.spellings.get(folded) or source.spellings.get(f".{folded}"):
        return found
    if name.isdecimal() and 1 <= int(name) <= len(source.names):
        return [int(name) - 1]
    return []


def find(source: Source, name: str) -> int:
    found = matches(source, name)
    if len(found) > 1:
        both = " and ".join(repr(source.names[place]) for place in found[:2])
        raise UsageError(f"{source.name}: {name!r} fits both {both}; write the name exactly")
    if not found:
        raise UsageError(f"{source.name}: {unknown('column', name, source.names)}")
    return found[0]


def same_label(one: str, other: str) -> bool:
    numbers = ({"true": "1", "false": "0"}.get(text.lower(), text) for text in (one, other))
    try:
        return one == other or len(set(map(float, numbers))) == 1
    except ValueError:
        return False


def is_scenario(name: str) -> bool:
    return bool(_SCENARIOS.fullmatch(_fold(name)))


def names_things(name: str, surely: bool = False) -> bool:
    """Whether a column's name says that its labels are different things.

    Unless it does so `surely`, the labels must also recur.
    """
    folded = _fold(name)
    is_sure = is_scenario(name) or _OUTPUTS.fullmatch(folded)
    return bool(is_sure or (not surely and _THINGS.fullmatch(folded)))


def numbers_things(name: str) -> bool:
    """A `queue` of numbers is its length, and a `system` how many are in it."""
    return bool(_THINGS.fullmatch(_fold(name))) and _fold(name) not in ("queue", "system")


def is_runs(name: str) -> bool:
    return bool(_RUNS.fullmatch(_fold(name)))


def numbers_repeats(name: str) -> bool:
    return is_runs(name) or bool(_REPEATS.fullmatch(_fold(name)))


def is_named_like_a_clock(name: str) -> bool:
    return bool(_TRUE_CLOCKS.fullmatch(_fold(name)))


def is_cumulative(name: str) -> bool:
    return bool(re.search(r"cumul|^cum|run(ning)?(mean|av[ge]|max|min)", _fold(name)))


def is_index(source: Source, place: int) -> bool:
    """Whether a column plainly counts rows or tells the time."""
    if not source.table or len(source.samples) == 1 or place not in source.samples:
        return False
    name = source.names[place]
    if is_runs(name) or _INDEXES.fullmatch(_fold(name)) or _IDS.search(name):
        return True
    if name == "[step]" or place in source.dates or place in source.indexes:
        return True
    counts_rows = is_regular(source, place) and not _is_one_of_few_results(source, place)
    return counts_rows or is_clock(source, place)


def _is_one_of_few_results(source: Source, place: int) -> bool:
    """Whether it follows a column that numbers so few runs that it may rise by chance."""
    run = source.places.get("run", place)
    runs = source.samples.get(run) if run < place else None
    return runs is not None and len(runs) < FEW_RUNS and bool(np.diff(runs).all())


def is_regular(source: Source, place: int) -> bool:
    """Whether a column rises in equal steps."""
    steps = _steps(source.samples[place])
    if len(steps) < 2 or not steps.any():
        return False
    usual = np.median(steps)
    return bool(usual > 0 and np.isclose(steps, usual, rtol=1e-6, atol=0).mean() >= 0.95)


def is_clock(source: Source, place: int) -> bool:
    """A clock may start again with each run. A running statistic that only rises is no clock."""
    if not source.table or len(source.samples) == 1:
        return False
    if _is_one_of_few_results(source, place):
        return False
    name = _fold(source.names[place])
    named = _CLOCKS.search(name) and not re.search(r"mean|av[ge]|max|cum|running", name)
    is_first_and_unnamed = place == 0 and name == "1"
    may_be_one = named or place in source.dates or is_first_and_unnamed
    return bool(may_be_one and rises(source.samples[place]))


def is_uneven(times: Floats) -> bool:
    steps = _steps(times)
    steps = steps[steps > 0]
    return len(steps) >= 2 and np.isclose(steps, np.median(steps), rtol=0.1, atol=0).mean() < 0.9


def _steps(values: Floats) -> Floats:
    return np.diff(values[np.isfinite(values)])
