"""Opens the transport that was asked for, or the one that fits."""

from mrip.errors import UsageError
from mrip.limits import refuse_workers
from mrip.settings.options import Setup
from mrip.transports.base import Transport
from mrip.transports.launcher import default_transport, usable_cores


def open_transport(setup: Setup, max_time: float | None = None) -> Transport:
    """Each is imported only if it is used, since each has a heavy library."""
    name = setup.transport or default_transport()
    if name == "dask" or not isinstance(name, str):
        from mrip.transports.dask import Dask

        return Dask(setup, max_time)
    count = setup.workers or usable_cores()
    if name != "mpi":
        refuse_workers(count, processes=name == "local")
    if name == "inline":
        from mrip.transports.inline import Inline

        return Inline(count)
    if name == "local":
        from mrip.transports import children

        children.prepare()
        from mrip.transports.local import Local

        return Local(count)
    from mrip.transports.mpi import Mpi

    mpi = Mpi()
    if setup.workers not in (None, mpi.workers):
        with mpi:
            raise UsageError(
                f"{count} workers were asked for, but the MPI ranks give {mpi.workers}, since "
                f"rank 0 analyses. Leave the number of workers out, or start with "
                f"mpiexec -n {count + 1}."
            )
    return mpi
