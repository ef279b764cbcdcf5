"""Child processes that cannot outlive their parent, and the signals that end a run."""

import contextlib
import errno
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import IO, Any

from mrip.host import parent_death

# With these, a child that uses MPI would take itself for a rank of its parent's job.
_LAUNCHER = (
    "PMI_",
    "PMIX_",
    "OMPI_",
    "HYDRA_",
    "HYDI_",
    "MPI_LOCAL",
    "MPIR_",
    "MV2_COMM_",
    "PRTE_",
)

SPARE_FILES = 256  # for all that a process opens besides its workers
MORE_FILES = "raise the limit on open files with 'ulimit -n'"
ONE_THREAD = dict.fromkeys(
    (f"{library}_NUM_THREADS" for library in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMEXPR")), "1"
) | {"VECLIB_MAXIMUM_THREADS": "1"}


class ProcessGroup:
    """A process in a group of its own, which ends as a whole.

    Being apart, it does not get the terminal's Ctrl-C; its parent decides when it ends.
    """

    def __init__(self, command: Sequence[str], extra: Mapping[str, str], **pipes: Any) -> None:
        env = {k: v for k, v in os.environ.items() if not k.startswith(_LAUNCHER)} | dict(extra)
        self._killed = self._ended = False
        self.popen, self._cut = parent_death.start(command, env=env, **pipes)

    @property
    def pid(self) -> int:
        return self.popen.pid

    @property
    def stdin(self) -> IO[bytes]:
        assert self.popen.stdin
        return self.popen.stdin

    def status(self, seconds: float = 0.0) -> int | None:
        """Its exit status, after waiting at most this long for one."""
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.popen.wait(seconds)
        return self.popen.returncode

    def kill(self) -> None:
        """Kill the process and all that it started."""
        if not self._killed:
            self._killed = True
            self._cut()
        self.popen.kill()

    def end(self) -> None:
        """Kill it and free what it holds. May be called twice."""
        if self._ended:
            return
        self._ended = True
        self.kill()
        self.popen.wait()
        for pipe in (self.popen.stdin, self.popen.stdout, self.popen.stderr):
            if pipe:
                with contextlib.suppress(OSError):
                    pipe.close()


def allow_open_files(count: int) -> None:
    """Raise the limit on open files, as far as is allowed, so that this many more would fit."""
    if sys.platform == "win32":
        return
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = count + SPARE_FILES
    if hard != resource.RLIM_INFINITY:
        wanted = min(wanted, hard)
    if soft != resource.RLIM_INFINITY and soft < wanted:
        with contextlib.suppress(OSError, ValueError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def out_of_files(error: Exception) -> bool:
    """ZeroMQ's errors have an `errno` too."""
    return getattr(error, "errno", None) in (errno.EMFILE, errno.ENFILE)


# By signal: a handler of mrip's, and the one that it replaced.
_handlers: dict[int, tuple[Any, Any]] = {}


def handle(number: int, handler: Callable[[int, Any], None]) -> Any:
    """As `signal.signal`, but a child that a model forks gets the earlier handler back.

    With ours, a `multiprocessing.Pool` could never end its processes.
    """
    before = signal.signal(number, handler)
    ours, original = _handlers.get(number, (None, None))
    _handlers[number] = handler, original if before == ours else before
    return before


_forking = threading.local()  # the signals that this thread had blocked before


def _hold_signals() -> None:
    """Or one that is sent to a new child at once could still meet our handler, and be lost."""
    _forking.mask = signal.pthread_sigmask(signal.SIG_BLOCK, list(_handlers))


def _release_signals() -> None:
    signal.pthread_sigmask(signal.SIG_SETMASK, _forking.mask)


def _restore_in_child() -> None:
    for number, (ours, original) in _handlers.items():
        if signal.getsignal(number) == ours:
            signal.signal(number, signal.SIG_DFL if original is None else original)
    _release_signals()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_hold_signals, after_in_parent=_release_signals, after_in_child=_restore_in_child
    )


class Signals:
    """Notes a request to end, so that a run ends between two messages and not inside one."""

    def __init__(self) -> None:
        self.received = 0
        self._first = 0.0

    @contextlib.contextmanager
    def caught(self) -> Iterator["Signals"]:
        numbers = [signal.SIGINT, signal.SIGTERM]
        if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
            numbers.append(signal.SIGHUP)  # nohup ignores it
        if threading.current_thread() is not threading.main_thread():
            numbers = []
        before = {number: handle(number, self._note) for number in numbers}
        try:
            yield self
        finally:
            for number, handler in before.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _note(self, number: int, frame: object) -> None:
        # Launchers repeat a signal; only a person repeats Ctrl-C, and later.
        now = time.perf_counter()
        if not self.received:
            self.received, self._first = number, now
        elif number == signal.SIGINT and now - self._first > 0.5:
            raise KeyboardInterrupt


def fate(status: int) -> str:
    """An exit status in words."""
    if status >= 0:
        return f"exited with status {status}"
    names = {number.value: number.name for number in signal.Signals}
    return f"was killed by {names.get(-status, f'signal {-status}')}"
