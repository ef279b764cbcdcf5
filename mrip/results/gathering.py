"""Gathers warnings of one kind into one, so that a large study's few troubles can be seen."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from mrip.results.text import listed

MOST_NAMED = 3  # a table shows the rest
# Only amounts of data and our own bounds become ranges. Any other figure may be part of a name.
_FIGURE = r"\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]\d+)?(?!\d|[.,]\d)"
_WORDS = ("first", "constant at", "simulated time", "another", "larger than")
_AFTER_WORDS = "|".join(f"(?<={words} )" for words in _WORDS)
_UNIT = r"(?: of [\d,]+)?(?: more| further| short)? (?:run|observation|replication|line)s?\b"
_COUNT = re.compile(rf"(?<!\S)((?:{_AFTER_WORDS}){_FIGURE}|{_FIGURE}(?={_UNIT}))")
_PLURALS = {": its interval is ": ": their intervals are ", ": it is ": ": they are "}

Kind = tuple[str, ...]  # a text without its figures
BySystem = Mapping[str, list[str]]  # texts, by the system's name


class WarningParts(NamedTuple):
    """A warning, split so that those about several estimates can be joined."""

    pair: str  # the systems of a difference, as they stand before its estimate; or ""
    subject: str
    text: str


def gathered(remarks: list[WarningParts]) -> list[str]:
    """Remarks are of one kind if they differ only in their figures, which become ranges."""
    kinds: dict[Kind, list[WarningParts]] = {}
    for remark in remarks:
        kinds.setdefault(_kind_of(remark.text), []).append(remark)
    return [_as_one(alike) if alike[1:] else "".join(alike[0]) for alike in kinds.values()]


def _kind_of(text: str) -> Kind:
    return tuple(_COUNT.split(text)[0::2])


def _with_ranges(texts: list[str]) -> str:
    parts = zip(*map(_COUNT.split, texts), strict=True)
    return "".join(_range(list(dict.fromkeys(each))) for each in parts)


def _as_one(alike: list[WarningParts]) -> str:
    text = _with_ranges([each.text for each in alike])
    subjects = listed(list(dict.fromkeys(each.subject for each in alike)), MOST_NAMED)
    for one, several in _PLURALS.items():
        text = several + text.removeprefix(one) if text.startswith(one) else text
    pairs = {each.pair for each in alike}
    if len(pairs) > 1:
        return f"{subjects}, in {len(alike):,} differences{text if text[0] == ':' else ',' + text}"
    return f"{pairs.pop()}{subjects}{text if text[0] == ':' else ' each' + text}"


def _range(figures: list[str]) -> str:
    if len(figures) == 1:
        return figures[0]
    figures.sort(key=lambda figure: float(figure.replace(",", "")))
    return f"{figures[0]} to {figures[-1]}"


def of_systems(by_system: BySystem) -> list[str]:
    """Each system's warnings under its name. Those that all of them share are given once."""
    shared = _shared(by_system) if len(by_system) > 1 else []
    return [f"in each system, {text}" for text in shared] + _under_names(by_system, shared)


def notes_of(by_system: BySystem) -> list[str]:
    """The same for notes. One that all have, if with other figures, needs no names."""
    kinds: dict[Kind, dict[str, list[str]]] = {}
    for name, texts in by_system.items():
        for text in texts:
            kinds.setdefault(_kind_of(text), {}).setdefault(name, []).append(text)
    notes = []
    for own in kinds.values():
        if len(own) == len(by_system) and all(len(texts) == 1 for texts in own.values()):
            notes.append(_with_ranges([text for (text,) in own.values()]))
        else:
            notes += _under_names(own, [])
    return notes


def _shared(by_system: BySystem) -> list[str]:
    first = next(iter(by_system.values()), [])
    return [text for text in first if all(text in own for own in by_system.values())]


def _under_names(by_system: BySystem, shared: list[str]) -> list[str]:
    own = [(name, text) for name, texts in by_system.items() for text in texts]
    return gathered(
        [WarningParts("", name, f": {text}") for name, text in own if text not in shared]
    )
