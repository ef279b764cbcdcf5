"""One hash seed for every process that runs a model, since it orders each set of strings."""

import os
import subprocess
import sys

NAME = "PYTHONHASHSEED"
WARNING = (
    "the model uses a set, and if it loops over one of strings, the seed does not repeat its runs. "
    f"Sort the set, or set {NAME}=0 before Python starts"
)


def environment() -> dict[str, str]:
    """The user's own seed, if there is one."""
    given = os.environ.get(NAME, "")
    return {NAME: given if given.isdigit() else "0"}


def is_shared() -> bool:
    """Whether this process has that seed."""
    return environment()[NAME] != "0" or not sys.flags.hash_randomization


def restart_with_it() -> None:
    """Python takes its seed only as it starts. Returns if this process has been given one."""
    if os.environ.get(NAME, "").isdigit() or "mpi4py.MPI" in sys.modules:
        return
    command, variables = [sys.executable, *sys.orig_argv[1:]], os.environ | environment()
    if sys.platform == "win32":  # there, exec would hand the console back at once
        sys.exit(subprocess.call(command, env=variables))
    os.execve(sys.executable, command, variables)
