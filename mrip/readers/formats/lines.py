"""A text file as chunks of whole lines, whatever its compression, encoding and line ends."""

import codecs
import gzip
import io
import itertools
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO, cast

import numpy as np

from mrip.errors import UsageError

READ = 1 << 22
LONGEST_LINE = 1 << 20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@dataclass(frozen=True)
class Chunk:
    """Some whole lines of a file."""

    data: bytes  # ends in a line break; UTF-8, or a code page that extends ASCII
    first: int  # the number of its first line


class Lines:
    """An open text file. Iterating gives its chunks."""

    def __init__(self, path: str, encoding: str | None, file: BinaryIO | None = None) -> None:
        """`file` stands in for what lies at the path."""
        self.name, self._encoding = str(path), encoding
        self.recoded = False  # whether it has been turned from another encoding into UTF-8
        try:
            codecs.lookup(encoding or "utf-8")
            self._file = file or open(getattr(path, "copy", path), "rb")  # noqa: SIM115
        except LookupError:
            raise UsageError(f"unknown encoding {encoding!r}; try utf-8 or cp1252") from None
        except OSError as error:
            raise UsageError(f"cannot read {path}: {error.strerror}") from None
        self.unterminated = False  # whether the last line lacks its line break
        self.longest = LONGEST_LINE
        self._line = 1  # the number of the next
        self._blocks = self._undamaged()
        self._peeked: list[bytes] = []

    def head(self) -> str:
        """The start of the text, by which its format is recognised."""
        self._peeked = self._peeked or list(itertools.islice(self._blocks, 1))
        return decode(b"".join(self._peeked)[: 1 << 18]).replace("\r\n", "\n").replace("\r", "\n")

    def texts(self) -> Iterator[str]:
        for chunk in self:
            yield from map(decode, chunk.data.split(b"\n")[:-1])

    def close(self) -> None:
        self._file.close()

    def data(self) -> Iterator[bytes]:
        """In pieces of any length, for a format that has no lines."""
        return itertools.chain(self._peeked, self._blocks)

    def __iter__(self) -> Iterator[Chunk]:
        rest = b""
        for data in self.data():
            data = rest + data
            held = b"\r" if data.endswith(b"\r") else b""  # it may be half of CRLF
            if b"\r" in data:
                data = data.removesuffix(held).replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            self._check(data, self._line)
            end = _last_break(data)
            rest = data[end:] + held
            if end:
                yield Chunk(data[:end], self._line)
                # Several times faster than bytes.count.
                self._line += int(np.count_nonzero(np.frombuffer(data, np.uint8, end) == ord("\n")))
        if rest := rest.rstrip(b"\x1a"):  # the end-of-file mark of DOS
            self.unterminated = not rest.endswith(b"\r")
            yield Chunk(rest.removesuffix(b"\r") + b"\n", self._line)

    def _undamaged(self) -> Iterator[bytes]:
        try:
            yield from self._bytes()
        except (OSError, EOFError, zlib.error, UnicodeError) as error:
            place = f" after line {self._line - 1}" if self._line > 1 else ""
            raise UsageError(f"{self.name} is damaged or cut short{place}: {error}") from None

    def _check(self, data: bytes, line: int) -> None:
        if (place := data.find(b"\0")) >= 0:
            line += data.count(b"\n", 0, place)
            raise UsageError(
                f"{self.name}, line {line}: binary data. If it is a spreadsheet, save it as .xlsx "
                "or CSV; if it is text, it is damaged or in another encoding."
            )
        for start in range(0, len(data) - self.longest, self.longest // 2):
            if data.find(b"\n", start, start + self.longest) < 0:
                line += data.count(b"\n", 0, start)
                raise UsageError(
                    f"{self.name}, line {line}: longer than {self.longest:,} bytes. "
                    "Write one observation per line, and outputs as columns."
                )

    def _bytes(self) -> Iterator[bytes]:
        file = cast(io.BufferedReader, self._file)
        source = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
        data = source.read(READ)
        encoding = self._encoding or _marked(data)
        decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
        self.recoded = bool(encoding)
        while data:
            yield decoder.decode(data).replace("\ufeff", "").encode() if decoder else data
            data = source.read(READ)
        if decoder:
            decoder.decode(b"", final=True)


def _marked(start: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[0:400:2].count(0), start[1:400:2].count(0)
    if max(even, odd) > 0.8 * len(start[:400]) / 2 > 8 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _last_break(data: bytes) -> int:
    """The end of the last line that is not inside a quoted cell."""
    end = data.rfind(b"\n") + 1
    if b'"' in data and data.count(b'"', 0, end) % 2:
        opening = data.rfind(b'"', 0, end)
        if end - opening < 1 << 16:  # further back, it is a stray quote
            before = data.rfind(b"\n", 0, opening) + 1
            return before if len(data) >= READ // 4 else end
    return end


def is_utf8(data: bytes) -> bool:
    return data.isascii() or decode(data).encode() == data


def decode(data: bytes) -> str:
    """Numbers are ASCII in every code page, so a wrong guess can only garble a name."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="backslashreplace")  # which keeps labels distinct
