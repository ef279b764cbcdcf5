"""OMNeT++ vector files (.vec)."""

import contextlib
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from mrip.errors import UsageError
from mrip.readers.formats.cells import WHITESPACE, split
from mrip.readers.formats.lines import Chunk, Lines, decode
from mrip.readers.formats.omnet_runs import OmnetRun, repeated_names
from mrip.readers.meaning.weighting import HOLD, INTERPOLATIONS
from mrip.readers.source import MOST_COLUMNS, Block, Dialect, Source

_DECLARATION = re.compile(rb"^(?:vector|attr|itervar|run)[ \t].*", re.MULTILINE)


def vector_name(name: str) -> str:
    return name.removesuffix(":vector")


def interpolation_of(attributes: Mapping[str, str]) -> str:
    """How a vector lasts between its times; "none" if it does not, and "" if it does not say."""
    mode = attributes.get("interpolationmode", "")
    if mode in INTERPOLATIONS:
        return mode
    if attributes.get("timeWeighted", "").lower() in ("true", "1"):
        return HOLD
    if mode or "timeWeighted" in attributes:
        return "none"
    return ""


class Vectors(Source):
    """Declarations may stand anywhere, so the file is read twice: for names, then for values."""

    table, own_clocks = False, True

    def __init__(self, path: str, dialect: Dialect) -> None:
        super().__init__()
        self.name, self._encoding = path, dialect.encoding
        self._declared: dict[bytes, tuple[int, str]] = {}  # by id: position, and column letters
        attributes: list[dict[str, str]] = []
        run, runs = OmnetRun(), 0
        for kind, *words in self._declarations():
            runs += kind == "run"
            if kind == "vector" and len(words) >= 3:
                # The old form has no letters, or a 1 in their place.
                letters = words[3] if words[3:] and words[3].isalpha() else "TV"
                self._declared[words[0].encode()] = len(self.names), letters
                self.names.append(run.own_name(vector_name(f"{words[1]}.{words[2]}")))
                attributes.append({})
            elif kind == "attr" and attributes and len(words) == 2:
                attributes[-1][words[0]] = words[1]
            elif kind in ("attr", "itervar") and not attributes and words:
                run.describe(kind, words[0], " ".join(words[1:]))
            if runs > 1 or len(self.names) > MOST_COLUMNS:
                raise UsageError(f"{path} may hold one run and {MOST_COLUMNS:,} vectors; split it")
        if not self.names:
            raise UsageError(f"{path} declares no vector; only the text form of .vec can be read")
        self.notes += repeated_names(path, [run])
        for place in range(len(self.names)):
            self.samples[place] = np.empty(0)
            if mode := interpolation_of(attributes[place]):
                self.interpolation[place] = mode
        self.groups = [self.add("scenario", run.scenario)]
        self.factors = [self.add(name, label) for name, label in run.factors.items()]

    def _blocks(self, wanted: list[int], labelled: list[int]) -> Iterator[Block]:
        if labelled:
            raise UsageError("a .vec file is one replication; give several files in place of --by")
        for chunk in self._chunks():
            rows: dict[int, list[tuple[int, float, float]]] = defaultdict(list)
            for number, line in enumerate(chunk.data.split(b"\n"), chunk.first):
                if line[:1].isdigit():
                    place, time, value = self._entry(number, line)
                    rows[place].append((number, time, value))
            for place in sorted(rows.keys() & set(wanted)):
                yield self._block(place, *np.array(rows[place]).T)

    def _block(self, place: int, lines: np.ndarray, times: np.ndarray, values: np.ndarray) -> Block:
        where = f"{self.name}, line "
        return Block({place: values}, lambda row: f"{where}{lines[row]:.0f}", {}, {place: times})

    def _entry(self, number: int, line: bytes) -> tuple[int, float, float]:
        identity, *words = line.split()
        with contextlib.suppress(KeyError, ValueError):
            place, letters = self._declared[identity]
            if len(words) == len(letters):
                return place, float(words[letters.index("T")]), float(words[letters.index("V")])
        raise UsageError(
            f"{self.name}, line {number}: {decode(line[:60])!r} is no entry of a declared "
            "vector. Repair or remove the line."
        )

    def _declarations(self) -> Iterator[list[str]]:
        for chunk in self._chunks():
            for line in _DECLARATION.findall(chunk.data):
                yield split(decode(line), WHITESPACE)

    def _chunks(self) -> Iterator[Chunk]:
        with contextlib.closing(Lines(self.name, self._encoding)) as lines:
            for chunk in lines:
                if not lines.unterminated:
                    yield chunk
                else:
                    self.notes.append(f"{self.name} ends in mid-line; that line was dropped")
