"""The forms in which a program's lines of text are observations. docs/programs.md lists them."""

import re
from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from mrip.errors import UsageError
from mrip.stats.summaries.cells import Floats

LONGEST_LINE = 4096
DECIDED_AFTER = 200  # lines of one name, with no plain line among them
_NAME = re.compile(rb"[^\W\d][\w.\-/\[\]]*")
_NUMBER = rb"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|[-+]?nan|[-+]?inf"
# A name, then a colon, an equals sign or a comma, a number, and perhaps a unit.
_LABELLED = re.compile(
    rb"\s*([^\W\d][\w.\-/\[\]() ]*?)\s*[:=,;\t]\s*(%s)\s*(?:[^\d\s:=,;.][^\s:=,;]{0,11})?\.?\s*"
    % _NUMBER
)


class Observations(NamedTuple):
    """The values that some lines gave for one name, with their times if they had any."""

    values: Floats
    times: Floats | None = None


Named = dict[str, Observations]


class LineForm:
    """Turns groups of lines into observations, and counts the lines that are none."""

    def __init__(self) -> None:
        self.skipped = 0
        self.example = b""  # of a skipped line, with a digit in it if there was one

    def parse(self, lines: list[bytes]) -> Named:
        raise NotImplementedError

    def finish(self) -> Named:
        return {}

    def skip(self, line: bytes) -> None:
        if line.strip():
            self.skipped += 1
            if not re.search(rb"\d", self.example):
                self.example = line.strip()[:80]


class PlainLines(LineForm):
    """`value` and `name value`; or, in a program that prints neither, `name: value` and the like.

    Those are held back until it is clear that they are not just a log beside plain lines.
    """

    def __init__(self) -> None:
        super().__init__()
        self._labelled: bool | None = None
        self._held: list[tuple[bytes, float, bytes]] = []
        self._counts: Counter[bytes] = Counter()

    def parse(self, lines: list[bytes]) -> Named:
        try:
            if max(map(len, lines)) <= LONGEST_LINE and not self._held:
                values = np.fromiter(map(float, lines), np.float64, len(lines))
                self._labelled = bool(self._labelled)
                return {"value": Observations(values)}
        except ValueError:
            pass
        columns: dict[bytes, list[float]] = defaultdict(list)
        for line in lines:
            words = line.split() if len(line) <= LONGEST_LINE else [b"?"]
            try:
                name, text = words if len(words) != 1 else (b"value", words[0])
                value = float(text)
                if name not in columns and not _NAME.fullmatch(name):
                    raise ValueError
            except ValueError:
                self._take_labelled(line, columns)
            else:
                if self._labelled is None:
                    self._decide(False, columns)
                columns[name].append(value)
        return _named(columns)

    def finish(self) -> Named:
        columns: dict[bytes, list[float]] = defaultdict(list)
        self._decide(True, columns)
        return _named(columns)

    def _take_labelled(self, line: bytes, columns: dict[bytes, list[float]]) -> None:
        usable = self._labelled is not False and len(line) <= LONGEST_LINE
        found = _LABELLED.fullmatch(line) if usable else None
        if not found:
            self.skip(line)
        elif self._labelled:
            columns[found[1]].append(float(found[2]))
        else:
            self._held.append((found[1], float(found[2]), line))
            self._counts[found[1]] += 1
            if self._counts[found[1]] == DECIDED_AFTER or len(self._held) > 100 * DECIDED_AFTER:
                self._decide(True, columns)

    def _decide(self, labelled: bool, columns: dict[bytes, list[float]]) -> None:
        # Beside outputs that recur, a name that came once is a setting in the program's banner.
        recurring = max(self._counts.values(), default=0) == DECIDED_AFTER
        for name, value, line in self._held:
            if labelled and not (recurring and self._counts[name] == 1):
                columns[name].append(value)
            else:
                self.skip(line)
        self._labelled, self._held = labelled, []


class PatternLines(LineForm):
    """Lines in which a regular expression is found.

    Its group `value` is the output that the group `name` names, at the group `time`. Any other
    named group is an output of that name. A single unnamed group is `value`.
    """

    def __init__(self, pattern: str) -> None:
        super().__init__()
        try:
            self._pattern = re.compile(pattern)
        except re.error as error:
            raise UsageError(f"the pattern {pattern!r} is no regular expression: {error}") from None
        self._outputs: dict[str, str | int] = {
            name: name for name in self._pattern.groupindex if name not in ("name", "time")
        }
        if not self._pattern.groupindex and self._pattern.groups == 1:
            self._outputs = {"value": 1}
        if not self._outputs:
            raise UsageError(
                "the pattern needs a group around each number, as in 'took (?P<delay>[0-9.]+) ms'"
            )

    @property
    def timed(self) -> bool:
        return "time" in self._pattern.groupindex

    def parse(self, lines: list[bytes]) -> Named:
        rows: dict[str, list[tuple[float, float]]] = defaultdict(list)
        for line in lines:
            found = self._pattern.search(line[:LONGEST_LINE].decode(errors="replace").rstrip())
            try:
                if not found:
                    raise ValueError
                groups = found.groupdict()
                time = float(groups.get("time") or 0)
                own = {n: float(found[g]) for n, g in self._outputs.items() if found[g] is not None}
            except ValueError:
                self.skip(line)
                continue
            for name, value in own.items():
                label = groups.get("name") if name == "value" else None
                rows[label or name].append((value, time))
        tables = {name: np.array(each).T for name, each in rows.items()}
        return {
            name: Observations(t[0], t[1] if self.timed else None) for name, t in tables.items()
        }


# Lines of `time value` or `time name value`.
TRACE = (
    r"^\s*(?P<time>[-+.\d][^\s,;]*)[\s,;]+(?:(?P<name>[^\W\d][^\s,;]*)[\s,;]+)?(?P<value>[^\s,;]+)$"
)


def _named(columns: dict[bytes, list[float]]) -> Named:
    return {name.decode(): Observations(np.array(values)) for name, values in columns.items()}
