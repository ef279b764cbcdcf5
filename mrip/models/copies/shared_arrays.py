"""Large arrays in one file, which each copy maps. A copy then costs only the pages it writes."""

import mmap
import os
import pickle
import tempfile
import weakref
from typing import IO

LARGE = 1 << 18  # bytes, from which mapping an array is cheaper than copying it


class Buffers:
    """One file for all, since descriptors are few."""

    def __init__(self) -> None:
        self.file: IO[bytes] | None = None
        self.spans: list[tuple[int, int]] = []

    @property
    def size(self) -> int:
        return self.spans[-1][1] if self.spans else 0

    def add(self, buffer: pickle.PickleBuffer) -> bool:
        """A pickler's `buffer_callback`: says whether the buffer is to stay inside the pickle."""
        data = buffer.raw()
        if data.nbytes < LARGE:
            return True
        start = self.size + -self.size % mmap.PAGESIZE
        try:
            file = self.file = self.file or self._create()
            file.seek(start)
            written = 0
            while written < data.nbytes:
                written += file.write(data[written:])
        except OSError:  # no room in the temporary folder
            return True
        self.spans.append((start, start + data.nbytes))
        return False

    def mapped(self) -> list[memoryview]:
        if self.file and self.spans:
            return mapped(self.file, self.spans)
        return []

    def _create(self) -> IO[bytes]:
        file: IO[bytes]
        if hasattr(os, "memfd_create"):
            file = open(os.memfd_create("mrip"), "r+b", buffering=0)  # noqa: SIM115
        else:
            file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        weakref.finalize(self, file.close)
        return file


def mapped(file: IO[bytes], spans: list[tuple[int, int]]) -> list[memoryview]:
    whole = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY))
    return [whole[start:stop] for start, stop in spans]
