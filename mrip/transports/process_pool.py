"""Worker processes on this machine, over loopback sockets with a key that only they have."""

import functools
import itertools
import time
from collections.abc import Callable, Iterator

from mrip.errors import ModelError, MripError
from mrip.host.processes import allow_open_files, fate
from mrip.models.tracebacks import describe
from mrip.protocol.messages import Done, Message, Stop, Text, decode
from mrip.protocol.tasks import Loss
from mrip.transports.children import GRACE, Child, dismiss
from mrip.transports.packing import Packed
from mrip.transports.zeromq import Hub, Key, WorkerSocket

FILES_PER_WORKER = 5
IDLE_DEATHS = 3  # beyond one for each worker, before the start of a worker is blamed
ROLL_CALL = 0.05  # seconds between looks for dead workers

Order = Callable[[], None]


class ProcessPool:
    """Keeps so many workers alive, and passes on what they say. A worker is known by its peer."""

    def __init__(self, packed: Packed, start: Callable[[Order], Child] = Child) -> None:
        self._packed, self._start, self._key = packed, start, Key.new()
        self._hub = Hub("tcp://127.0.0.1:*", self._key)
        self.send = self._hub.send
        self._children: dict[bytes, Child] = {}
        self._heard: set[bytes] = set()
        self._names = (b"%d" % number for number in itertools.count())
        self._idle_deaths, self._called = 0, 0.0

    def grow_to(self, count: int) -> None:
        if len(self._children) < count:
            allow_open_files(FILES_PER_WORKER * count)
        while len(self._children) < count:
            peer = next(self._names)
            order = functools.partial(_serve, self._hub.address, self._key, peer, self._packed)
            self._children[peer] = self._start(order)

    def news(self, seconds: float) -> Iterator[tuple[bytes, Message | Loss]]:
        """Messages and deaths, after waiting at most this long for something."""
        dead = []
        if time.perf_counter() - self._called > ROLL_CALL:
            dead = [peer for peer, child in self._children.items() if child.status() is not None]
            self._called = time.perf_counter()
        # What a worker sent before it died still counts.
        for peer, data in self._hub.receive(seconds):
            message = decode(data)
            if isinstance(message, Text):
                raise ModelError(message.text)
            self._heard.add(peer)
            if peer in self._children:
                yield peer, message
        for peer in dead:
            yield from self.replace(peer)

    def replace(self, peer: bytes) -> list[tuple[bytes, Loss]]:
        """End a worker, if it is still there, and start another."""
        count = len(self._children)
        if (child := self._children.pop(peer, None)) is None:
            return []
        child.end()
        how = fate(child.status() or 0)
        self._idle_deaths += peer not in self._heard
        if self._idle_deaths > count + IDLE_DEATHS:
            raise MripError(f"workers die before they ask for a task; the last {how}")
        self.grow_to(count)
        return [(peer, Loss(how, crashed=True))]

    def close(self, grace: float = GRACE) -> None:
        """Workers get a moment to finish. Those that have had no task have nothing to finish."""
        waited_for = self._heard & self._children.keys()
        done = []
        try:
            for peer in waited_for:
                self._hub.send(peer, Stop())
            deadline = time.perf_counter() + grace
            while waited_for and time.perf_counter() < deadline:
                for peer, data in self._hub.receive(0.01):
                    if peer in waited_for and isinstance(decode(data), Done):
                        waited_for.remove(peer)
                        done.append(self._children.pop(peer))
        finally:
            dismiss(list(self._children.values()), 0)
            dismiss(done)
            self._children = {}
            self._hub.close()


def _serve(address: str, key: Key, peer: bytes, packed: Packed) -> None:
    """The life of one worker process."""
    line = WorkerSocket(address, key, peer).connect()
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
