"""Three ways to end a process with all that it starts, once its parent is gone, even by kill -9."""

import contextlib
import ctypes
import os
import signal
import subprocess
import sys
from collections.abc import Callable, Sequence
from typing import Any

# The process, and a function that kills it and its children and frees the tether.
Started = tuple["subprocess.Popen[bytes]", Callable[[], None]]

# Windows's constants, and the layout of its JOBOBJECT_EXTENDED_LIMIT_INFORMATION.
CREATE_SUSPENDED, CREATE_NEW_PROCESS_GROUP = 0x4, 0x200
EXTENDED_LIMITS, KILL_ON_JOB_CLOSE, FLAGS_OFFSET = 9, 0x2000, 16
LIMITS_SIZE = 144 if sys.maxsize > 2**32 else 112


def start(command: Sequence[str], **settings: Any) -> Started:
    if sys.platform == "win32":
        return in_job(command, **settings)
    if sys.platform == "linux":
        return with_sigio(command, **settings)
    return with_keeper(command, **settings)


def with_sigio(command: Sequence[str], **settings: Any) -> Started:
    end, tether = os.pipe()
    try:
        popen = subprocess.Popen(command, start_new_session=True, pass_fds=[end], **settings)
        end_group_with(end, popen.pid)
    except BaseException:
        os.close(tether)
        raise
    finally:
        os.close(end)

    def cut() -> None:
        _kill_group(popen.pid)
        os.close(tether)

    return popen, cut


def end_group_with(pipe: int, group: int) -> None:
    """When the other end of `pipe` closes, the kernel sends the group SIGIO.

    On Linux that ends it, even in compiled code that holds the GIL.
    """
    import fcntl

    with contextlib.suppress(OSError):
        fcntl.fcntl(pipe, fcntl.F_SETOWN, -group)
        fcntl.fcntl(pipe, fcntl.F_SETFL, os.O_ASYNC)


def with_keeper(command: Sequence[str], **settings: Any) -> Started:
    """macOS ignores SIGIO. So a shell waits for the end of a pipe, and then kills the group."""
    popen = subprocess.Popen(command, start_new_session=True, **settings)
    try:
        keeper = subprocess.Popen(
            ["/bin/sh", "-c", f"trap '' TERM HUP; read _; kill -s KILL -- -{popen.pid}"],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
    except BaseException:
        with popen:
            _kill_group(popen.pid)
        raise

    def cut() -> None:
        _kill_group(popen.pid)
        with keeper:
            keeper.kill()

    return popen, cut


def _kill_group(group: int) -> None:
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(group, signal.SIGKILL)


def in_job(command: Sequence[str], **settings: Any) -> Started:
    """Windows ends a job when its last handle closes. The process joins it before it runs."""
    kernel, native = (ctypes.WinDLL(name) for name in ("kernel32", "ntdll"))  # type: ignore[attr-defined]
    kernel.CreateJobObjectW.restype = ctypes.c_void_p
    flags = CREATE_NEW_PROCESS_GROUP | CREATE_SUSPENDED
    popen = subprocess.Popen(command, creationflags=flags, **settings)
    process = ctypes.c_void_p(int(popen._handle))  # type: ignore[attr-defined]
    job = ctypes.c_void_p(kernel.CreateJobObjectW(None, None))
    limits = ctypes.create_string_buffer(LIMITS_SIZE)
    ctypes.c_uint32.from_buffer(limits, FLAGS_OFFSET).value = KILL_ON_JOB_CLOSE
    kernel.SetInformationJobObject(job, EXTENDED_LIMITS, limits, LIMITS_SIZE)
    kernel.AssignProcessToJobObject(job, process)  # if that is refused, it runs without
    native.NtResumeProcess(process)

    def cut() -> None:
        kernel.TerminateJobObject(job, 1)
        kernel.CloseHandle(job)

    return popen, cut
