"""The most that mrip takes of each thing: above what users bring, below what fills the memory."""

import os

from mrip.errors import UsageError

MOST_SYSTEMS = 100_000
MOST_OUTPUTS = 10_000  # names
MOST_GROUPS = 1000  # of a table's rows
MOST_MEMBERS = 1000  # of a group of outputs; a larger dict is a table of data
DEEPEST_GROUP = 4  # levels of dicts; a deeper one may hold itself
MOST_STEPS = 20_000  # of a curve
MOST_CURVE_VALUES = 100_000_000  # in all curves and runs of a system; they take 800 MB
MOST_UNASKED_BYTES = 100_000_000  # in a saved file, of outputs that no estimate was made from
MOST_SITES = 4096  # at which probes count a run's draws
MOST_WORKERS = 1 << 16  # inline, or served
MOST_PROCESSES = max(1024, 4 * (os.cpu_count() or 1))  # on one host
LARGEST_JSON = 1 << 31  # bytes
DEEPEST_JSON = 200  # levels; Python's own limit on recursion comes soon after

TOO_MANY_OUTPUTS = (
    f"the model has more than {MOST_OUTPUTS:,} output names, which is the limit. A name is for a "
    "kind of result, such as 'wait'; give all its observations that one name."
)


def refuse_workers(count: int, *, processes: bool) -> None:
    most = MOST_PROCESSES if processes else MOST_WORKERS
    if count > most:
        where = "on one host" if processes else "in one process"
        raise UsageError(
            f"{count:,} workers are more than the limit of {most:,} {where}. "
            "More workers than cores gain nothing; to use more hosts, see 'mrip serve' or MPI."
        )
