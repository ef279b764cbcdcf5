"""A pool of worker processes beside each worker of a Dask cluster.

The model runs in those processes, and never in Dask's threads, which share `random` and would keep
its modules. A Dask actor holds each pool. So Dask carries the messages, tells us when a host is
lost, and drops the pool once we let go of it, even if this process is killed.

Dask counts tasks as work, and not the calls of an actor. So one task lasts as long as each pool,
and another while we wait for a worker. Without them a scheduler with an idle timeout would close,
and an adaptive cluster would close the workers that we use.
"""

import contextlib
import functools
import math
import os
import pickle
import re
import sys
import threading
import time
import uuid
import weakref
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from mrip.errors import MripError, UsageError
from mrip.host import hashing
from mrip.host.logs import say
from mrip.limits import refuse_workers
from mrip.models.sending.environment import named_variables
from mrip.protocol.messages import Heartbeat, Message
from mrip.protocol.tasks import Loss, TaskSource
from mrip.settings.options import Setup
from mrip.transports.base import Transport
from mrip.transports.children import GRACE, Child
from mrip.transports.dispatcher import Dispatcher
from mrip.transports.packing import Packed
from mrip.transports.process_pool import ProcessPool
from mrip.version import VERSION
from mrip.worker.link import Work

# Seconds for which a host waits for news, and takes no orders: if one of its workers is idle, and
# if none is. It waits a little longer for each host, since all calls pass the scheduler.
WAIT_IF_IDLE, WAIT, WAIT_EACH = 0.03, 0.25, 0.002
NAP, ROLL_CALL = 0.008, 1.0  # between looks at the hosts' answers, and at the cluster
STUCK = 3.0  # for which a worker may ignore a cancellation, with the network's delays
OVERDUE = 2.0  # after which a host that has not answered is taken to be busy with other work
CONNECTING = 10.0
NO_WORKERS = "waiting for a free Dask worker; cluster.scale(N) starts some"


def _software() -> str:
    return f"mrip {VERSION} on Python {sys.version_info.major}.{sys.version_info.minor}"


# In a Dask worker, by each relay's name: set once it is closed, or Dask has dropped it.
_ended: weakref.WeakValueDictionary[str, threading.Event] = weakref.WeakValueDictionary()


class Relay:
    """The actor. Its arguments come pickled, so that the scheduler passes them on unread."""

    def __init__(self, name: str) -> None:
        ended = _ended[name] = threading.Event()
        self._announce_end = weakref.finalize(self, ended.set)

    def open(self, software: str, modules_sent: bytes) -> None:
        if software != _software():
            raise UsageError(f"a Dask worker has {_software()}; install {software} there too")
        packed, environment = pickle.loads(modules_sent)
        self._pool = ProcessPool(packed, functools.partial(Child, forked=False, extra=environment))
        self._end = weakref.finalize(self, self._pool.close, 0)

    def exchange(self, orders: bytes) -> bytes:
        count, messages, stuck, seconds = pickle.loads(orders)
        self._pool.grow_to(count)
        for peer, message in messages:
            self._pool.send(peer, message)
        losses = [loss for peer in stuck for loss in self._pool.replace(peer)]
        return pickle.dumps([*losses, *self._pool.news(seconds)])

    def close(self) -> None:
        self._announce_end()
        if hasattr(self, "_end") and self._end.detach():
            self._pool.close()


def mark_busy(relay_name: str) -> None:
    """A task that lasts as long as the relay, and leaves its thread to other tasks."""
    from distributed import secede

    if ended := _ended.get(relay_name):
        secede()  # type: ignore[no-untyped-call, unused-ignore]
        ended.wait()


def await_worker() -> None:
    """A task that is pending until the cluster has a free worker."""


@dataclass
class _Host:
    """One worker of the Dask cluster, with the relay that runs on it."""

    name: str  # of its relay
    future: Any  # of its relay
    threads: int
    count: int = 0  # of processes that it is to have
    asked_at: float = field(default_factory=time.perf_counter)
    relay: Any = None
    busy_mark: Any = None  # the future of `mark_busy`
    answer: Any = None  # to the one call that is under way
    peers: set[bytes] = field(default_factory=set)
    messages: list[tuple[bytes, Message]] = field(default_factory=list)
    stuck: list[bytes] = field(default_factory=list)

    @property
    def overdue(self) -> bool:
        return time.perf_counter() - self.asked_at > OVERDUE


class Dask(Transport):
    """Keeps one call under way to each host's relay, and follows the cluster as it changes."""

    def __init__(self, setup: Setup, patience: float | None) -> None:
        """`patience` is the seconds for which it may wait for a first worker."""
        try:
            import distributed
        except ImportError:
            raise UsageError("the transport dask needs Dask: pip install 'mrip[dask]'") from None
        self._dask: Any = distributed
        self._own, self._given = setup.scheduler is not None, setup.workers
        named = isinstance(setup.transport, str)
        self._client = self._connect(setup.scheduler) if named else setup.transport
        self._hosts: dict[str, _Host] = {}  # by address
        self._waiting = False
        self._demand: Any = None  # the future of `await_worker`
        if self._client.asynchronous:
            raise UsageError("mrip needs a Dask client that is not asynchronous")
        try:
            super().__init__(setup.workers or self._await_threads(patience))
        except BaseException:
            self.close()
            raise

    def _await_threads(self, patience: float | None) -> int:
        deadline = time.perf_counter() + (patience or math.inf)
        while not (count := sum(self._threads().values())):
            self._note_waiting(True)
            if time.perf_counter() > deadline:
                raise MripError("max_time ran out before the Dask cluster had a worker")
            time.sleep(WAIT)
        return count

    def _connect(self, scheduler: str | None) -> Any:
        remedy = "Give scheduler (--scheduler tcp://HOST:8786), or a client as the transport."
        if scheduler is None:
            try:
                return self._dask.Client.current()
            except ValueError:
                raise UsageError(f"there is no Dask scheduler to use. {remedy}") from None
        place = "scheduler_file" if os.path.isfile(scheduler) else "address"
        if place == "address" and not re.fullmatch(r"(\w+://)?[^/]+:\d+", scheduler):
            raise UsageError(f"{scheduler!r} is neither a file nor an address. {remedy}")
        try:
            return self._dask.Client(**{place: scheduler}, set_as_default=False, timeout=CONNECTING)
        except (OSError, ValueError) as error:
            raise UsageError(f"no Dask scheduler answers at {scheduler}: {error}") from None

    def run(self, work: Work, experiment: TaskSource | None) -> None:
        assert experiment
        survey = work.survey() if work.model.held_by_caller else None
        environment = named_variables(work.model, survey) | hashing.environment()
        self._modules_sent = pickle.dumps((Packed(work, other_host=True), environment))
        self._dispatcher = Dispatcher[tuple[str, bytes]](experiment, self._send)
        with contextlib.ExitStack() as stack:
            stack.callback(self._dismiss)
            stack.callback(experiment.conclude)  # before the hosts are dismissed
            self._lead(experiment)

    def _lead(self, experiment: TaskSource) -> None:
        called = -ROLL_CALL
        try:
            while not experiment.done:
                if time.perf_counter() - called > ROLL_CALL:
                    self._roll_call(experiment.needs_all_workers)
                    called = time.perf_counter()
                free = [address for address in list(self._hosts) if self._hear(address)]
                self._dispatcher.tick()
                for address in free:
                    self._ask(address)
                time.sleep(NAP)
        except Exception:
            self._threads()  # a closed client shows as many kinds of error; this names it
            raise

    def close(self) -> None:
        self._demand = None  # Dask drops a task with its future
        if self._own:
            self._client.close()

    def _threads(self) -> dict[str, int]:
        try:
            return dict(self._client.nthreads())
        except Exception as error:
            raise MripError("the Dask client is closed, or has lost its scheduler") from error

    def _note_waiting(self, waiting: bool) -> None:
        """Tell the user and the scheduler that a worker is wanted."""
        if waiting and not self._waiting:
            say(NO_WORKERS)
        self._waiting = waiting
        if not waiting:
            self._demand = None
        elif self._demand is None or self._demand.done():
            self._demand = self._client.submit(await_worker, pure=False)

    def _submit_to(self, address: str, task: Any, name: str, *, actor: bool = False) -> Any:
        return self._client.submit(task, name, actor=actor, workers=[address], pure=False)

    def _roll_call(self, needs_all: bool) -> None:
        threads = self._threads()
        for address in self._hosts.keys() - threads.keys():
            self._lose(address)
        for address in threads.keys() - self._hosts.keys():
            name = uuid.uuid4().hex
            future = self._submit_to(address, Relay, name, actor=True)
            self._hosts[address] = _Host(name, future, threads[address])
        hosts = []
        for address, host in self._hosts.items():
            if host.overdue and host.relay is None:  # other tasks have all its threads
                host.count = 0
                continue
            hosts.append(host)
            host.count = max(host.count, 0 if self._given else host.threads)
            for peer in host.peers if host.overdue else ():  # their silence is not the model's
                self._dispatcher.receive((address, peer), Heartbeat(None))
        self._note_waiting(not hosts)
        if hosts and (self._given or needs_all):
            self._share_out(hosts)
        for address, peer in self._dispatcher.stuck(STUCK):
            self._hosts[address].stuck.append(peer)

    def _share_out(self, hosts: list[_Host]) -> None:
        """Bring the processes up to `workers`, even beyond the hosts' threads."""
        assert self.workers
        for _ in range(self.workers - sum(host.count for host in hosts)):
            emptiest = min(hosts, key=lambda host: host.count / host.threads)
            emptiest.count += 1
            refuse_workers(emptiest.count, processes=True)

    def _hear(self, address: str) -> bool:
        """Take the host's answer, if it has come. Gives whether it can be asked again."""
        host = self._hosts[address]
        if host.relay is None and host.future.status == "finished":
            with self._client.as_current():
                host.relay = self._dask.Actor(Relay, address, host.future.key)
            host.busy_mark = self._submit_to(address, mark_busy, host.name)
            host.answer = host.relay.open(_software(), self._modules_sent)
        elif host.relay is None and host.future.status == "error":
            self._refuse_without_mrip(host.future.exception())
        if host.future.status not in ("pending", "finished"):
            self._lose(address)
            return False
        if host.answer is None or not host.answer.done():
            return False
        try:
            news = host.answer.result()
        except OSError:
            self._lose(address)
            return False
        for peer, event in pickle.loads(news) if news else ():
            (host.peers.discard if isinstance(event, Loss) else host.peers.add)(peer)
            self._dispatcher.receive((address, peer), event)
        return True

    def _refuse_without_mrip(self, error: Exception) -> None:
        if not isinstance(error, self._dask.KilledWorker):
            raise UsageError(f"install {_software()} on Dask's scheduler and workers: {error!r}")

    def _ask(self, address: str) -> None:
        host = self._hosts[address]
        busy = all(self._dispatcher.task_of((address, peer)) for peer in host.peers)
        wait = (WAIT if busy else WAIT_IF_IDLE) + WAIT_EACH * len(self._hosts)
        orders = pickle.dumps((host.count, host.messages, host.stuck, wait))
        host.messages, host.stuck, host.asked_at = [], [], time.perf_counter() + wait
        with contextlib.suppress(RuntimeError):  # it was lost just now, which its future shows
            host.answer = host.relay.exchange(orders)

    def _send(self, worker: tuple[str, bytes], message: Message) -> None:
        address, peer = worker
        self._hosts[address].messages.append((peer, message))

    def _lose(self, address: str) -> None:
        host = self._hosts.pop(address)
        self._let_go([host])
        for peer in host.peers:
            self._dispatcher.lose((address, peer), Loss(f"on {address} was lost"))

    def _dismiss(self) -> None:
        hosts, self._hosts, closing = self._hosts.values(), {}, []
        for host in hosts:
            with contextlib.suppress(RuntimeError):
                closing += [host.relay.close()] if host.relay else []
        deadline = time.perf_counter() + 2 * GRACE
        while not all(each.done() for each in closing) and time.perf_counter() < deadline:
            time.sleep(NAP)
        self._let_go(hosts)

    def _let_go(self, hosts: Iterable[_Host]) -> None:
        futures = [each for host in hosts for each in (host.future, host.busy_mark) if each]
        with contextlib.suppress(Exception):  # the cluster is gone, and they with it
            self._client.cancel(futures)
