"""What the environment says about where this process runs. Starts no MPI."""

import math
import os
from pathlib import Path

CGROUPS = Path("/sys/fs/cgroup")


def _number(*names: str) -> int | None:
    values = (os.environ.get(name, "") for name in names)
    return next((int(value) for value in values if value.isdigit()), None)


def launched_size() -> int | None:
    """The number of processes that an MPI launcher started, if it says."""
    size = _number("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE")
    return size or (_number("SLURM_STEP_NUM_TASKS") if "PMIX_RANK" in os.environ else None)


def default_transport() -> str:
    return "mpi" if under_launcher() else "local"


def under_launcher() -> bool:
    """Whether `mpiexec`, `srun` or the like has started this process as one of several."""
    size = launched_size()
    if size:
        return size > 1
    return "PMIX_RANK" in os.environ or "PMI_PORT" in os.environ  # these launchers do not say


def usable_cores() -> int:
    """The cores that affinity, a container's quota and a Slurm allocation leave to this process."""
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    else:
        cores = os.cpu_count() or 1
    allocated = _number("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE") or cores
    return min(cores, allocated, *_quotas())


def _quotas() -> list[int]:
    """The limits on processor time of this process's control groups, in cores rounded up."""
    own = [
        line.split(":", 2)[2] for line in _words(Path("/proc/self/cgroup")) if line.count(":") > 1
    ]
    groups = {group for path in map(Path, [*own, "/"]) for group in (path, *path.parents)}
    quotas = []
    for group in (str(each).lstrip("/") for each in groups):
        old = CGROUPS / "cpu" / group
        for words in (
            _words(CGROUPS / group / "cpu.max"),
            _words(old / "cpu.cfs_quota_us") + _words(old / "cpu.cfs_period_us"),
        ):
            if len(words) == 2 and all(word.isdigit() and int(word) for word in words):
                quotas.append(math.ceil(int(words[0]) / int(words[1])))
    return quotas


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []
