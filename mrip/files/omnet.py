"""OMNeT++ vector files (.vec)."""

import contextlib
import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from mrip.core.border import LARGEST
from mrip.errors import UsageError
from mrip.files.cells import WHITESPACE, split
from mrip.files.lines import Chunk, Lines, decode
from mrip.files.source import MOST_COLUMNS, Block, Dialect, Source

_DECLARATION = re.compile(rb"^(?:vector|attr|run) .*", re.MULTILINE)


class Vectors(Source):
    """Declarations may stand anywhere, so the file is read twice: for names, then for values."""

    table = False

    def __init__(self, path: str, dialect: Dialect) -> None:
        super().__init__()
        self.name, self._encoding = path, dialect.encoding
        self._declared: dict[bytes, tuple[int, str]] = {}  # by id: position, and column letters
        self._held: set[int] = set()
        full: list[tuple[str, str]] = []
        runs = 0
        for words in self._declarations():
            runs += words[0] == "run"
            if words[0] == "vector" and len(words) >= 4:
                self._declared[words[1].encode()] = len(full), words[4] if words[4:] else "TV"
                full.append((words[2], words[3].removesuffix(":vector")))
            elif words[1:] == ["interpolationmode", "sample-hold"] and full:
                self._held.add(len(full) - 1)
            if runs > 1 or len(full) > MOST_COLUMNS:
                raise UsageError(f"{path} may hold one run and {MOST_COLUMNS:,} vectors; split it")
        if not full:
            raise UsageError(f"{path} declares no vector; only the text form of .vec can be read")
        self.names = [f"{module}.{name}" for module, name in full]
        self.samples = {place: np.empty(0) for place in range(len(full))}

    def blocks(self, wanted: list[int], by: int | None) -> Iterator[Block]:
        if by is not None:
            raise UsageError("a .vec file is one replication; give several files in place of --by")
        chosen = set(wanted)
        for chunk in self._chunks():
            rows: dict[int, list[tuple[int, float, float]]] = defaultdict(list)
            for number, line in enumerate(chunk.data.split(b"\n"), chunk.first):
                if line[:1].isdigit():
                    place, time, value = self._entry(number, line)
                    if place in chosen:
                        rows[place].append((number, time, value))
            for place, entries in rows.items():
                yield self._block(place, *np.array(entries).T)

    def _block(self, place: int, lines: np.ndarray, times: np.ndarray, values: np.ndarray) -> Block:
        clock = {place: times} if place in self._held else {}
        return Block(
            {place: values}, lambda row: f"{self.name}, line {lines[row]:.0f}", times=clock
        )

    def _entry(self, number: int, line: bytes) -> tuple[int, float, float]:
        identity, *words = line.split()
        with contextlib.suppress(KeyError, ValueError):
            place, letters = self._declared[identity]
            if len(words) == len(letters):
                time, value = float(words[letters.index("T")]), float(words[letters.index("V")])
                if abs(time) <= LARGEST and not abs(value) > LARGEST:
                    return place, time, value
        raise UsageError(
            f"{self.name}, line {number}: {decode(line[:60])!r} is no finite entry of a declared "
            "vector. Repair or remove the line."
        )

    def _declarations(self) -> Iterator[list[str]]:
        for chunk in self._chunks():
            for line in _DECLARATION.findall(chunk.data):
                yield split(decode(line), WHITESPACE)

    def _chunks(self) -> Iterator[Chunk]:
        with contextlib.closing(Lines(self.name, self._encoding)) as lines:
            yield from lines
