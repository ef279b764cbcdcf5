"""Opens the transport that was asked for, or the one that fits."""

from mrip.core.options import whole
from mrip.errors import UsageError, unknown
from mrip.transports import Transport
from mrip.transports.inline import Inline
from mrip.transports.launcher import under_launcher, usable_cores

TRANSPORTS = ("local", "mpi", "inline")


def open_transport(name: str | None, workers: int | None) -> Transport:
    name = name or ("mpi" if under_launcher() else "local")
    if name not in TRANSPORTS:
        raise UsageError(unknown("transport", str(name), TRANSPORTS))
    count = usable_cores() if workers is None else whole("workers", workers, 1)
    if name == "inline":
        return Inline(count)
    if name == "local":
        from mrip.transports.local import Local

        return Local(count)
    from mrip.transports.mpi import Mpi

    mpi = Mpi()
    if workers not in (None, mpi.workers):
        with mpi:
            raise UsageError(
                f"{workers} workers were asked for, but {mpi.workers + 1} MPI ranks give "
                f"{mpi.workers}, since rank 0 analyses. Leave the number of workers out, "
                f"or start with mpiexec -n {count + 1}."
            )
    return mpi
