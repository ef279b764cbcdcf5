"""Worker processes on this machine, over loopback sockets with a key that only they have."""

import contextlib
import functools
import itertools
import time

from mrip.errors import ModelError, MripError
from mrip.host.processes import allow_open_files, fate
from mrip.models.tracebacks import describe
from mrip.protocol.messages import Done, Stop, Text, decode
from mrip.protocol.tasks import Loss, Supervised
from mrip.transports.base import Transport
from mrip.transports.children import GRACE, Child, dismiss
from mrip.transports.dispatcher import Dispatcher
from mrip.transports.packing import Packed
from mrip.transports.zeromq import Hub, Key, Line
from mrip.worker.link import Work

FILES_PER_WORKER = 5
IDLE_DEATHS = 3  # beyond one for each worker, before the start of a worker is blamed


class Local(Transport):
    def __init__(self, workers: int) -> None:
        super().__init__(workers)
        self._count = workers
        self._children: dict[bytes, Child] = {}
        self._heard: set[bytes] = set()
        self._names = (b"%d" % number for number in itertools.count())
        self._idle_deaths = 0

    def run(self, work: Work, experiment: Supervised | None) -> None:
        assert experiment
        if experiment.done:
            return
        allow_open_files(FILES_PER_WORKER * self._count)
        self._packed, self._key = Packed(work), Key.new()
        with contextlib.closing(Hub("tcp://127.0.0.1:*", self._key)) as self._hub:
            try:
                self._work(experiment)
            finally:
                self._stop_all()

    def _work(self, experiment: Supervised) -> None:
        dispatcher: Dispatcher[bytes] = Dispatcher(experiment, self._hub.send)
        for _ in range(self._count):
            self._start_child()
        checked = 0.0
        while not experiment.done:
            dead = []
            if time.perf_counter() - checked > 0.05:
                dead = [
                    peer for peer, child in self._children.items() if child.status() is not None
                ]
                checked = time.perf_counter()
            # What a worker sent before it died still counts.
            for peer, data in self._hub.receive(0.05):
                message = decode(data)
                if isinstance(message, Text):
                    raise ModelError(message.text)
                self._heard.add(peer)
                if peer in self._children:
                    dispatcher.receive(peer, message)
            dispatcher.tick()
            for peer in {*dead, *dispatcher.stuck(GRACE)}:
                self._replace(peer, dispatcher)

    def _start_child(self) -> None:
        peer = next(self._names)
        order = functools.partial(_serve, self._hub.address, self._key, peer, self._packed)
        self._children[peer] = Child(order)

    def _replace(self, peer: bytes, dispatcher: Dispatcher[bytes]) -> None:
        child = self._children.pop(peer)
        child.end()
        how = fate(child.status() or 0)
        self._idle_deaths += peer not in self._heard
        if self._idle_deaths > self._count + IDLE_DEATHS:
            raise MripError(f"workers die before they ask for a task; the last {how}")
        dispatcher.lose(peer, Loss(how, crashed=True))
        self._start_child()

    def _stop_all(self) -> None:
        """Those that have had no task yet have nothing to finish."""
        waited_for = self._heard & self._children.keys()
        done = []
        for peer in waited_for:
            self._hub.send(peer, Stop())
        deadline = time.perf_counter() + GRACE
        while waited_for and time.perf_counter() < deadline:
            for peer, data in self._hub.receive(0.01):
                if peer in waited_for and isinstance(decode(data), Done):
                    waited_for.remove(peer)
                    done.append(self._children.pop(peer))
        dismiss(list(self._children.values()), 0)
        dismiss(done)
        self._children = {}


def _serve(address: str, key: Key, peer: bytes, packed: Packed) -> None:
    """The life of one worker process."""
    line = Line(address, key, peer).connect()
    try:
        work = packed.unpack()
    except ModelError as error:
        line.transmit(Text(str(error)))
    except Exception as error:
        line.transmit(Text(f"a worker process could not load the model:\n{describe(error)}"))
    else:
        line.serve(work)
        line.transmit(Done())
    line.close(linger=GRACE)
