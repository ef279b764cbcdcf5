"""Worker processes on this machine, over loopback sockets with a key that only they have."""

import functools
import pickle
import time
from collections.abc import Iterator

from mrip.core.link import Work
from mrip.core.protocol import Assignment, Done, Failure, Message, Stop, decode
from mrip.core.supervisor import Controller, deliver
from mrip.core.tracebacks import describe
from mrip.transports import Transport
from mrip.transports.children import GRACE, Child, dismiss, pack, replacements, too_many_deaths
from mrip.transports.process import fate
from mrip.transports.zeromq import Hub, Key, Line


class Local(Transport):
    def __init__(self, workers: int) -> None:
        super().__init__(workers)
        self._key = Key.new()
        self._hub = Hub("tcp://127.0.0.1:*", self._key)
        self._idle: list[Child] = []
        self._busy: dict[bytes, tuple[Child, Assignment]] = {}
        self._deaths = 0

    def run(self, work: Work, controller: Controller | None) -> None:
        assert controller
        if controller.done:
            return
        packed, self._deaths = pack(work), 0
        self._idle += [Child() for _ in range(self.workers - len(self._idle))]
        try:
            for assignment in controller.assign(self.workers):
                self._engage(packed, assignment)
            import scipy.special  # noqa: F401  (the first look needs it; load it while they start)

            while not controller.done:
                dead = [peer for peer, (child, _) in self._busy.items() if _gone(child)]
                for peer, message in self._messages(0 if dead else 0.05):
                    if reply := deliver(controller, message):
                        self._hub.send(peer, reply)
                controller.tick()
                for peer in dead:
                    self._replace(peer, packed, controller)
        finally:
            self._stop_all()

    def close(self) -> None:
        dismiss(self._idle)
        self._idle = []
        self._hub.close()

    def _engage(self, packed: bytes, assignment: Assignment) -> None:
        child = self._idle.pop() if self._idle else Child()
        peer = str(child.popen.pid).encode()
        self._busy[peer] = child, assignment
        child.order(
            functools.partial(_work, self._hub.address, self._key, peer, packed, assignment)
        )

    def _messages(self, seconds: float) -> Iterator[tuple[bytes, Message]]:
        for peer, data in self._hub.receive(seconds):
            if peer in self._busy:
                yield peer, decode(data)

    def _replace(self, peer: bytes, packed: bytes, controller: Controller) -> None:
        child, lost = self._busy.pop(peer)
        child.end()
        if controller.done:
            return
        self._deaths += 1
        how = f"(replication {lost.stream}) {fate(child.popen.returncode)}"
        if self._deaths > replacements(self.workers):
            raise too_many_deaths(self._deaths, how)
        if successor := controller.replace(lost, f"a worker {how} and was replaced"):
            self._engage(packed, successor)

    def _stop_all(self) -> None:
        deadline = time.monotonic() + GRACE
        told: set[bytes] = set()
        while self._busy and time.monotonic() < deadline:
            told |= {peer for peer in self._busy.keys() - told if self._hub.send(peer, Stop())}
            for peer, message in self._messages(0.01):
                if isinstance(message, Done):
                    self._idle.append(self._busy.pop(peer)[0])
        for child, _ in self._busy.values():
            child.end()
        self._busy = {}


def _gone(child: Child) -> bool:
    return child.popen.poll() is not None


@functools.cache
def _line(address: str, secrets: tuple[bytes, bytes], peer: bytes) -> Line:
    return Line(address, Key(*secrets), peer).connect()


def _work(address: str, key: Key, peer: bytes, packed: bytes, assignment: Assignment) -> None:
    """One run, in a worker process."""
    line = _line(address, (key.server, key.client), peer)
    try:
        work = pickle.loads(packed)
    except Exception as error:
        text = f"a worker process could not load the model:\n{describe(error)}"
        line.send(Failure(assignment.stream, text))
    else:
        work(assignment, line)
    line.await_stop()
    line.send(Done())
