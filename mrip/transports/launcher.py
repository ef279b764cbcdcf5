"""What the environment says about where this process runs. Starts no MPI."""

import os


def _number(*names: str) -> int | None:
    values = (os.environ.get(name, "") for name in names)
    return next((int(value) for value in values if value.isdigit()), None)


def launched_rank() -> int:
    return _number("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "MV2_COMM_WORLD_RANK") or 0


def launched_size() -> int | None:
    """The number of processes that an MPI launcher started, if it says."""
    size = _number("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE")
    return size or (_number("SLURM_STEP_NUM_TASKS") if "PMIX_RANK" in os.environ else None)


def under_launcher() -> bool:
    size = launched_size()
    return size > 1 if size else "PMIX_RANK" in os.environ


def usable_cores() -> int:
    """The cores that affinity and a Slurm allocation leave to this process."""
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    else:
        cores = os.cpu_count() or 1
    return min(cores, _number("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE") or cores)
