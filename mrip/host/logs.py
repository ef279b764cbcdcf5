"""Writing to a log that may be full or closed. Losing a message must not lose a run."""

import contextlib
import io
import os
import sys
from collections.abc import Iterator
from typing import Any


def say(text: str) -> None:
    """One line on standard error, in one write, so that processes' lines do not mix."""
    with contextlib.suppress(OSError, ValueError, AttributeError):
        sys.stderr.write(f"mrip: {text}\n")
        sys.stderr.flush()


class _Forgiving(io.FileIO):
    def write(self, data: Any) -> int:
        try:
            return super().write(data) or len(data)
        except OSError:
            return len(data)


def forgive_lost_output() -> None:
    """Make `print` harmless for the rest of this process, and flush it line by line."""
    for name, number in (("stdout", 1), ("stderr", 2)):
        try:
            os.fstat(number)
        except OSError:  # closed; the next file to be opened would get the prints
            os.dup2(os.open(os.devnull, os.O_WRONLY), number)
            os.set_inheritable(number, True)
        encoding = getattr(getattr(sys, name), "encoding", "utf-8")
        buffer = io.BufferedWriter(_Forgiving(number, "w", closefd=False))
        setattr(sys, name, io.TextIOWrapper(buffer, encoding, "backslashreplace", None, True))


@contextlib.contextmanager
def silenced(active: bool = True) -> Iterator[None]:
    """Discard standard output, also that of compiled code."""
    if not active:
        yield
        return
    with contextlib.suppress(OSError, ValueError, AttributeError):
        sys.stdout.flush()
    original = os.dup(1)
    with open(os.devnull, "w") as nowhere, contextlib.redirect_stdout(nowhere):
        os.dup2(nowhere.fileno(), 1)
        try:
            yield
        finally:
            os.dup2(original, 1)
            os.close(original)
