"""Turns a program's standard output into observations. docs/programs.md has the formats."""

import struct
from collections.abc import Iterator

import numpy as np

from mrip.errors import ModelError
from mrip.models.programs.lines import LONGEST_LINE, LineForm, Named, Observations
from mrip.models.programs.repeats import RepeatedNames

MAGIC = b"\0MRIP\0\0\1"
_HEADER = struct.Struct("=8sII")  # magic, bytes of the name, number of doubles
LONGEST_FRAME = 1 << 16
LARGEST_GROUP = 1 << 15
MOST_OUTPUTS = 1000


class Reader:
    """Blocks depend on the bytes alone, not on how the pipe cut them, so that a seed repeats."""

    def __init__(self, form: LineForm, *, text: bool = True) -> None:
        self.form = form
        self.observations = 0
        self.repeats = RepeatedNames()
        self._text = text
        self._rest = b""
        self._overlong = False
        self._lines: list[bytes] = []
        self._taken = 0
        self._names: set[str] = set()

    def feed(self, data: bytes) -> Iterator[Named]:
        data, start = self._rest + data, 0
        while (frame := data.find(MAGIC, start)) >= 0:
            yield from self._split(data[start:frame] + b"\n", final=True)
            self._text = False  # what a program prints beside binary observations is its log
            start = frame
            if len(data) < frame + _HEADER.size:
                break
            _, length, count = _HEADER.unpack_from(data, frame)
            if not 0 < length < 256 or count > LONGEST_FRAME:
                raise ModelError("the program's binary output is damaged; rebuild it with mrip.h")
            values = frame + _HEADER.size + length
            if len(data) < values + 8 * count:
                break
            start = values + 8 * count
            name = data[values - length : values].decode(errors="replace")
            yield self._counted(
                {name: Observations(np.frombuffer(data, np.float64, count, values))}
            )
        else:
            end = data.rfind(b"\n", start) + 1 or start
            yield from self._split(data[start:end], final=False)
            start = end
            if len(data) - start > LONGEST_LINE + len(MAGIC):
                self._overlong, start = True, len(data) - len(MAGIC)
        self._rest = data[start:]

    def finish(self) -> Iterator[Named]:
        if self._rest.startswith(MAGIC):
            raise ModelError("the program's binary output ends in the middle of a block")
        yield from self._split(self._rest + b"\n", final=True)
        if self._text and (held := self.form.finish()):
            self.repeats.note([], held)
            yield self._counted(held)

    def _split(self, text: bytes, final: bool) -> Iterator[Named]:
        lines = text.split(b"\n")[:-1]
        if self._overlong and lines:
            lines[0], self._overlong = b"?", False
        self._lines += lines
        start = 0
        while start < len(self._lines):
            # Small groups at first, so that a slow program is heard soon.
            size = min(1 + self._taken // 32, LARGEST_GROUP)
            if len(self._lines) - start < size and not final:
                break
            group = self._lines[start : start + size]
            start, self._taken = start + size, self._taken + len(group)
            if not self._text:
                self.form.skipped += sum(bool(line.strip()) for line in group)
                continue
            block = self.form.parse(group)
            self.repeats.note(group, block)
            if block:
                yield self._counted(block)
        del self._lines[:start]

    def _counted(self, block: Named) -> Named:
        self._names.update(block)
        if len(self._names) > MOST_OUTPUTS:
            raise ModelError(
                f"the program printed more than {MOST_OUTPUTS:,} different names, such as "
                f"{next(iter(block))!r}. Print lines of 'value' or 'name value'."
            )
        self.observations += sum(len(series.values) for series in block.values())
        return block
