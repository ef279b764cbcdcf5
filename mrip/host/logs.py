"""Writing to a log that may be full or closed. Losing a message must not lose a run."""

import contextlib
import io
import os
import sys
import threading
from collections.abc import Iterator
from typing import Any

from mrip.host.spelling import SPELT_OUT


def say(text: str) -> None:
    """One line on standard error, in one write, so that processes' lines do not mix."""
    with contextlib.suppress(OSError, ValueError, AttributeError):
        sys.stderr.write(f"mrip: {text}\n")
        sys.stderr.flush()


class _Forgiving(io.FileIO):
    """A file that drops what it cannot write."""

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
        setattr(sys, name, io.TextIOWrapper(buffer, encoding, SPELT_OUT, None, True))


class _Silence:
    """Standard output is one for all threads, so it comes back when the last of them is done."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._undo = contextlib.ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._undo.enter_context(_discarding())
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._undo.close()


_SILENCE = _Silence()


def silenced(active: bool = True) -> contextlib.AbstractContextManager[None]:
    """Discard standard output, also that of compiled code."""
    return _SILENCE if active else contextlib.nullcontext()


@contextlib.contextmanager
def _discarding() -> Iterator[None]:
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
