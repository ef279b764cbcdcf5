"""Worker processes: how a parent starts and instructs one, and what it does."""

import contextlib
import io
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

from mrip.core.link import Work
from mrip.errors import MripError, UsageError
from mrip.transports.process import ONE_THREAD, Tethered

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
from mrip.transports.children import serve_parent
serve_parent()
"""
# Stops glibc from returning each freed block to the kernel, only to fault it in again.
KEEP_MEMORY = {"MALLOC_TOP_PAD_": str(1 << 24), "MALLOC_MMAP_THRESHOLD_": str(1 << 24)}


GRACE = 0.5  # seconds for a model to finish its `finally` blocks


def replacements(workers: int) -> int:
    """How many dead workers a crew replaces before it blames the model."""
    return max(3, workers)


def too_many_deaths(count: int, last: str) -> MripError:
    return MripError(
        f"{count} workers died; the last {last}. Look for a crash in compiled code, a call of "
        "os._exit, or a lack of memory. With transport 'inline' the model runs in one process."
    )


def pack(work: Work) -> bytes:
    import cloudpickle

    try:
        return cloudpickle.dumps(work)
    except Exception as error:
        raise UsageError(
            f"the model or its parameters cannot be sent to worker processes ({error}). Create "
            "files, locks and connections inside the model, or use transport='inline'."
        ) from None


class Child(Tethered):
    """A worker process. Its orders come through a private pipe, never through a socket."""

    def __init__(self) -> None:
        home = str(Path(__file__).parents[2])
        command = [sys.executable, "-c", _BOOT, home, *map(str, sys.path)]
        super().__init__(command, KEEP_MEMORY | ONE_THREAD, stdin=subprocess.PIPE)

    def order(self, task: Callable[[], None] | None) -> None:
        """Give it a task; None tells it to exit after the last."""
        assert self.popen.stdin
        with contextlib.suppress(OSError):  # its death is noticed where deaths are handled
            pickle.dump(task and (sys.path, sys.argv, pickle.dumps(task)), self.popen.stdin)
            self.popen.stdin.flush()


def dismiss(children: list[Child]) -> None:
    """Let the children exit by themselves for a moment, then end them."""
    for child in children:
        child.order(None)
    deadline = time.monotonic() + GRACE
    for child in children:
        with contextlib.suppress(subprocess.TimeoutExpired):
            child.popen.wait(max(deadline - time.monotonic(), 0))
        child.end()


def serve_parent() -> None:
    """The main function of a worker process."""
    # A batch system signals every process of a job; the analyser saves and then ends this one.
    signal.signal(signal.SIGTERM, lambda *_: None)
    pipe = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    if isinstance(sys.stdout, io.TextIOWrapper):  # whole lines, so that workers' prints do not mix
        sys.stdout.reconfigure(line_buffering=True, write_through=False)
    orders: queue.SimpleQueue[tuple[list[str], list[str], bytes] | None] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(pipe, orders.put), daemon=True).start()
    while order := orders.get():
        sys.path[:], sys.argv[:], task = order
        pickle.loads(task)()


def _listen(pipe: BinaryIO, put: Callable[[object], None]) -> None:
    try:
        while order := pickle.load(pipe):
            put(order)
        put(None)
    except (EOFError, OSError, pickle.UnpicklingError):  # the parent is gone
        if sys.platform != "win32":
            os.killpg(0, signal.SIGKILL)
        os._exit(1)
