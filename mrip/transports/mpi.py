"""MPI: rank 0 analyses, and every other rank is a worker."""

import atexit
import contextlib
import os
import re
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from types import TracebackType
from typing import Any, TypeVar

from mrip.errors import ModelError, MripError, UsageError
from mrip.host.logs import say
from mrip.host.processes import ONE_THREAD
from mrip.protocol.messages import (
    Done,
    Heartbeat,
    Message,
    Report,
    Stop,
    Stream,
    Text,
    decode,
    encode,
    encode_within,
)
from mrip.protocol.tasks import TaskSource
from mrip.transports.base import Transport
from mrip.transports.dispatcher import Dispatcher
from mrip.transports.launcher import launched_size
from mrip.transports.remote import RemoteLink
from mrip.worker.link import Work

T = TypeVar("T")

GRACE_SECONDS = 3.0  # before rank 0 gives up on a worker
# Seconds between two looks for a message. A worker that waits for a task must not wait long.
SHORTEST_NAP, LONGEST_NAP, NAP_SHARE = 1e-4, 0.01, 1 / 50
# A probe that finds nothing may only have let the library fetch what has already arrived.
PROBES = 3
LARGEST_MPI_MESSAGE = 2**31 - 1  # bytes; before MPI 4, a count is a C int
_ERRORS = {kind.__name__: kind for kind in (MripError, UsageError, ModelError)}


def _shared(error: MripError) -> Text:
    kind = next(kind for kind in type(error).__mro__ if kind in _ERRORS.values())
    return Text(str(error), kind.__name__)


def _load() -> Any:
    """The MPI module; not yet started, unless the user has started it."""
    import mpi4py

    if "mpi4py.MPI" not in sys.modules:
        mpi4py.rc(initialize=False, finalize=True)
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        raise UsageError(
            f"no MPI library could be loaded ({str(error).splitlines()[0]}). Load your cluster's "
            "MPI module, or install one with: pip install mpich"
        ) from None
    return MPI


def start() -> Any:
    """Import and initialise MPI, and give its module."""
    MPI = _load()
    library = " ".join(re.split("[\n,]", MPI.Get_library_version())[0].split())
    mismatch = (
        f"the launcher does not belong to the library that mpi4py loaded ({library}). Use "
        "that library's mpiexec, or point MPI4PY_LIBMPI at the launcher's libmpi."
    )
    if not MPI.Is_initialized():
        # MPICH may abort here, leaving no later chance to say why.
        if "OMPI_COMM_WORLD_RANK" in os.environ and "MPICH" in library:
            say(f"warning: {mismatch}")
        MPI.Init_thread()
    launched = launched_size() or 1
    if MPI.COMM_WORLD.size == 1 and launched > 1:
        raise UsageError(
            f"{launched} processes were started, but MPI makes each one rank 0 of 1, so {mismatch}"
        )
    if MPI.COMM_WORLD.size == 1:
        raise UsageError(
            "MPI needs an analyser and a worker at least, and this process is alone: start it with "
            "mpiexec -n 2, or under Slurm with one of the choices that 'srun --mpi=list' gives"
        )
    return MPI


class Mpi(Transport):
    """The ranks of an MPI job. Every rank makes one."""

    many_callers = True
    starts_workers = False

    def __init__(self) -> None:
        self._mpi = start()
        self._comm = self._mpi.COMM_WORLD.Dup()  # apart from the user's own messages
        super().__init__(self._comm.size - 1)
        self.leader = self._comm.rank == 0
        self._sending: list[Any] = []
        self._inbox = _Inbox(self._mpi, self._comm)
        self._busy: set[int] = set()

    def run(self, work: Work, experiment: TaskSource | None) -> None:
        if experiment:
            return self._lead(experiment)
        with _one_thread():
            _RankLink(self).serve(work)
        self.send(0, Done())

    def agree(self, prepare: Callable[[], T]) -> T:
        failure = Text("")
        try:
            prepared = prepare()
        except MripError as error:
            failure = _shared(error)
        if not self.leader:
            self.send(0, failure)
        else:
            answers = [failure] + [self._await(rank)[1] for rank in self._ranks()]
            failure = next((a for a in answers if isinstance(a, Text) and a.error), failure)
        self._tell(failure)
        return prepared

    def share(self, produce: Callable[[], str]) -> str:
        if not self.leader:
            return self._tell(Text(""))
        try:
            outcome = Text(produce())
        except MripError as error:
            with contextlib.suppress(MripError):
                self._tell(_shared(error))
            raise
        return self._tell(outcome)

    def __exit__(self, kind: object, error: object, trace: TracebackType | None) -> None:
        if isinstance(error, BaseException) and not hasattr(error, "exit_status"):
            # The other ranks know nothing of this, and would wait for ever.
            atexit.register(self._abort, 1)
        elif self._busy:
            atexit.register(self._abort, getattr(error, "exit_status", 1))
        else:
            self.close()
        if isinstance(error, BaseException) and not self.leader and hasattr(error, "exit_status"):
            _hush(error)

    def close(self) -> None:
        for _ in _naps():
            if not self._sending or self._mpi.Request.Testall(self._sending):
                break
        if self._comm:
            self._sending = []
            self._comm.Free()

    def send(self, rank: int, message: Message) -> None:
        self.send_encoded(rank, encode(message))

    def send_encoded(self, rank: int, data: bytes) -> None:
        self._sending.append(self._comm.Isend(data, rank))
        for _ in _naps():
            while self._sending and self._sending[0].Test():
                self._sending.pop(0)
            if self.leader or len(self._sending) < 64:
                return

    def receive(self, rank: int | None = None) -> tuple[int, Message] | None:
        """The next whole message of this rank, or of any. It never waits."""
        return self._inbox.take(rank)

    def threaded(self) -> bool:
        return bool(self._mpi.Query_thread() >= self._mpi.THREAD_SERIALIZED)

    def _ranks(self) -> range:
        return range(1, self._comm.size)

    def _await(self, rank: int) -> tuple[int, Message]:
        return next(found for _ in _naps() if (found := self.receive(rank)))

    def _tell(self, outcome: Text) -> str:
        if self.leader:
            for rank in self._ranks():
                self.send(rank, outcome)
        else:
            told = self._await(0)[1]
            assert isinstance(told, Text)
            outcome = told
        if outcome.error:
            raise _ERRORS.get(outcome.error, MripError)(outcome.text)
        return outcome.text

    def _lead(self, experiment: TaskSource) -> None:
        self._busy = set(self._ranks())
        dispatcher: Dispatcher[int] = Dispatcher(experiment, self.send)
        naps = _naps()
        named: set[int] = set()
        try:
            while not experiment.done:
                if found := self.receive():
                    dispatcher.receive(*found)
                    if not isinstance(found[1], Report | Heartbeat):  # their senders do not wait
                        naps = _naps()
                else:
                    next(naps)
                dispatcher.tick()
                for rank in set(dispatcher.stuck(GRACE_SECONDS)) - named:
                    named.add(rank)
                    say(f"warning: rank {rank} is stuck in compiled code; waiting for it")
                if named and experiment.timeout:
                    self._refuse_to_wait(dispatcher, experiment.timeout)
        finally:
            for rank in self._ranks():
                self.send(rank, Stop())
            experiment.conclude()
            self._drain()

    def _refuse_to_wait(self, dispatcher: Dispatcher[int], timeout: float) -> None:
        """A rank cannot be replaced. Runs can go on without it, but not steady replications."""
        stuck = dispatcher.stuck(max(GRACE_SECONDS, timeout))
        steady = any(isinstance(dispatcher.task_of(rank), Stream) for rank in self._ranks())
        if stuck and (steady or len(stuck) == self.workers):
            raise MripError(
                f"rank {min(stuck)} has been stuck in compiled code for longer than run_timeout, "
                "and the rest of the work needs it. Mend the model, or leave out the system "
                "that hangs; with --save, --resume keeps what is done."
            )

    def _drain(self) -> None:
        deadline = time.perf_counter() + GRACE_SECONDS
        for _ in _naps():
            while self._busy and (found := self.receive()):
                if isinstance(found[1], Done):
                    self._busy.discard(found[0])
            if not self._busy or time.perf_counter() > deadline:
                return

    def _abort(self, status: int) -> None:
        if self.leader and self._busy:
            self._drain()
            if not self._busy:
                return
            say(f"rank {min(self._busy)} does not stop; ending the job")
        sys.stdout.flush()
        sys.stderr.flush()
        time.sleep(0.2)  # the launcher drops output that it has not yet passed on
        self._mpi.COMM_WORLD.Abort(status)


class _Inbox:
    """Holds messages while they arrive, and gives out each sender's in their order.

    The rest of a long message may come only when its sender next calls MPI, which a model that
    holds the GIL can put off for any time.
    """

    def __init__(self, mpi: Any, comm: Any) -> None:
        self._mpi, self._comm = mpi, comm
        self._arriving: dict[int, deque[tuple[Any, bytearray]]] = {}  # requests, by sender

    def take(self, rank: int | None) -> tuple[int, Message] | None:
        misses = 0
        while misses < PROBES:
            if found := self._take_whole(rank):
                return found
            if not self._begin_one(rank):
                misses += 1
        return None

    def _begin_one(self, rank: int | None) -> bool:
        """Gives whether there was a new message to begin on."""
        status = self._mpi.Status()
        source = self._mpi.ANY_SOURCE if rank is None else rank
        probed = self._comm.Improbe(source, 0, status)
        if probed is None:
            return False
        data = bytearray(status.Get_count(self._mpi.BYTE))
        self._arriving.setdefault(status.source, deque()).append((probed.Irecv(data), data))
        return True

    def _take_whole(self, rank: int | None) -> tuple[int, Message] | None:
        for sender, queue in self._arriving.items():
            if rank not in (None, sender):
                continue
            request, data = queue[0]
            if not request.Test():
                continue
            queue.popleft()
            if not queue:
                del self._arriving[sender]
            return sender, decode(bytes(data))
        return None


class _RankLink(RemoteLink):
    """A worker rank's line to rank 0."""

    def __init__(self, mpi: Mpi) -> None:
        super().__init__()
        self._mpi = mpi
        self.threads_allowed = mpi.threaded()

    def transmit(self, message: Message) -> None:
        self._mpi.send_encoded(0, encode_within(message, LARGEST_MPI_MESSAGE))

    def fetch(self, seconds: float) -> Message | None:
        deadline = time.perf_counter() + seconds
        for _ in _naps():
            if found := self._mpi.receive(0):
                return found[1]
            if time.perf_counter() >= deadline:
                break
        return None


def _naps() -> Iterator[None]:
    """Sleeps between tries, for a share of the wait so far. MPI's own waits spin."""
    began = time.perf_counter()
    while True:
        yield
        time.sleep(min(max(NAP_SHARE * (time.perf_counter() - began), SHORTEST_NAP), LONGEST_NAP))


@contextlib.contextmanager
def _one_thread() -> Iterator[None]:
    from threadpoolctl import threadpool_limits

    os.environ.update(ONE_THREAD)  # for libraries that the model has yet to load
    with threadpool_limits(1):
        yield


def _hush(error: BaseException) -> None:
    """Every rank raises the error, and only rank 0 prints it if nobody catches it."""
    before = sys.excepthook

    def hook(kind: type[BaseException], value: BaseException, trace: TracebackType | None) -> None:
        if value is not error:
            before(kind, value, trace)

    sys.excepthook = hook
