"""Worker processes: how a parent starts and instructs one, and what it does.

This imports nothing heavy, so that a command can start its workers before it imports NumPy itself.
"""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path

from mrip.errors import MripError
from mrip.host import hashing
from mrip.host.logs import forgive_lost_output
from mrip.host.processes import MORE_FILES, ONE_THREAD, ProcessGroup, handle, out_of_files
from mrip.transports import forking

# Not multiprocessing, which would run the user's script again. The child takes the very mrip that
# its parent has. The user's folders come last in the path until that is imported, so that a
# queue.py among them does not hide Python's own.
_BOOT = """\
import sys
sys.path[:] = [place for place in sys.path if place] + sys.argv[2:]
from importlib import machinery, util
spec = machinery.PathFinder.find_spec("mrip", sys.argv[1:2])
sys.modules["mrip"] = util.module_from_spec(spec)
spec.loader.exec_module(sys.modules["mrip"])
import mrip.transports.process_pool, mrip.worker.simulations
from mrip.transports import children, forking
{before}
children.serve_parent()
"""
# Stops glibc from returning each freed block to the kernel, only to fault it in again.
KEEP_MEMORY = {"MALLOC_TOP_PAD_": str(1 << 24), "MALLOC_MMAP_THRESHOLD_": str(1 << 24)}
GRACE = 1.0  # seconds for a model to finish its `finally` blocks


def _command(before: str = "") -> list[str]:
    home = str(Path(__file__).parents[2])
    return [sys.executable, "-c", _BOOT.format(before=before), home, *map(str, sys.path)]


def _environment() -> dict[str, str]:
    return KEEP_MEMORY | ONE_THREAD | hashing.environment()


def prepare() -> forking.Template | None:
    """Start the process from which workers are forked, where that is safe."""
    if sys.platform != "linux":
        return None
    return forking.template(_command("forking.serve()"), _environment())


class Child:
    """A worker process. Its one order comes through a private pipe, never through a socket."""

    def __init__(
        self,
        order: Callable[[], None],
        *,
        forked: bool = True,
        extra: Mapping[str, str] | None = None,
    ) -> None:
        """If not `forked`, it leaves no template behind, and has `extra` in its environment."""
        self._process: forking.Forked | ProcessGroup
        try:
            if template := forked and prepare():
                self._process = template.fork()
            else:
                environment = _environment() | dict(extra or {})
                self._process = ProcessGroup(_command(), environment, stdin=subprocess.PIPE)
        except OSError as error:
            raise cannot_start(error) from None
        with contextlib.suppress(OSError):  # its death is noticed where deaths are handled
            pickle.dump((sys.path, sys.argv, pickle.dumps(order)), self._process.stdin)
            self._process.stdin.flush()

    @property
    def pid(self) -> int:
        return self._process.pid

    def status(self, seconds: float = 0.0) -> int | None:
        """Its exit status, after waiting at most this long for one."""
        return self._process.status(seconds)

    def end(self) -> None:
        self._process.end()


def cannot_start(error: OSError) -> MripError:
    remedy = "Use fewer workers (-n)"
    if out_of_files(error):
        remedy += f", or {MORE_FILES}"
    return MripError(f"cannot start a worker: {error.strerror}. {remedy}.")


def dismiss(children: list[Child], seconds: float = GRACE) -> None:
    """Let the children exit by themselves for a moment, then end them."""
    deadline = time.perf_counter() + seconds
    for child in children:
        child.status(max(deadline - time.perf_counter(), 0))
        child.end()


def serve_parent() -> None:
    """The main function of a worker process."""
    # A batch system signals every process of a job; the analyser saves and then ends this one.
    handle(signal.SIGTERM, lambda *_: None)
    pipe = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    forgive_lost_output()
    try:
        sys.path[:], sys.argv[:], order = pickle.load(pipe)
    except EOFError:
        return
    pickle.loads(order)()
