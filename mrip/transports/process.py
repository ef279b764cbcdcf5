"""Child processes that cannot outlive their parent."""

import contextlib
import os
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from typing import Any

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

ONE_THREAD = dict.fromkeys(
    (f"{library}_NUM_THREADS" for library in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMEXPR")), "1"
) | {"VECLIB_MAXIMUM_THREADS": "1"}


class Tethered:
    """A process in a group of its own, which ends as a whole.

    Being apart, it does not get the terminal's Ctrl-C; its parent decides when it ends.
    """

    def __init__(self, command: Sequence[str], extra: Mapping[str, str], **pipes: Any) -> None:
        env = {k: v for k, v in os.environ.items() if not k.startswith(_LAUNCHER)} | dict(extra)
        self._tether: int | None = None
        self._ended = False
        if sys.platform == "win32":
            flags = subprocess.CREATE_NEW_PROCESS_GROUP
            self.popen = subprocess.Popen(command, env=env, creationflags=flags, **pipes)
            return
        import fcntl

        end, tether = os.pipe()
        try:
            self.popen = subprocess.Popen(
                command, env=env, start_new_session=True, pass_fds=[end], **pipes
            )
            # When this process dies the pipe closes, and the kernel sends the group SIGIO.
            # On Linux that ends it, even in compiled code that holds the GIL.
            with contextlib.suppress(OSError):
                fcntl.fcntl(end, fcntl.F_SETOWN, -self.popen.pid)
                fcntl.fcntl(end, fcntl.F_SETFL, os.O_ASYNC)
        except BaseException:
            os.close(tether)
            raise
        finally:
            os.close(end)
        self._tether = tether

    def kill(self) -> None:
        """Kill the process and all that it started."""
        if sys.platform != "win32":
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(self.popen.pid, signal.SIGKILL)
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
        if self._tether is not None:
            os.close(self._tether)


def fate(status: int) -> str:
    """An exit status in words."""
    if status >= 0:
        return f"exited with status {status}"
    names = {number.value: number.name for number in signal.Signals}
    return f"was killed by {names.get(-status, f'signal {-status}')}"
