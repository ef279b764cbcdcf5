"""A host's side: it keeps worker processes going while the server wants them."""

import contextlib
import functools
import os
import socket
import time
from collections.abc import Callable
from typing import Any

from mrip.errors import MripError
from mrip.host.logs import say
from mrip.host.processes import Signals, fate
from mrip.literals import from_repr
from mrip.models.model import Model
from mrip.protocol.messages import Alive, Died, Hello, Message, Ready, Stop, Stuck, Text
from mrip.results.text import counted
from mrip.transports.children import Child, dismiss
from mrip.transports.packing import Packed
from mrip.transports.served.client import REPEAT, Client
from mrip.transports.zeromq import Key, WorkerSocket
from mrip.worker.link import Work

# The server ends an experiment whose tasks crash. Beyond these deaths, the host itself is at fault.
MOST_DEATHS_EACH, MOST_DEATHS = 4, 20


class Agent(Client):
    """What `mrip worker` runs: it starts this host's processes, and replaces those that die."""

    def __init__(self, address: str, key: Key, patience: float) -> None:
        super().__init__(address, key, patience)
        self._children: list[Child] = []
        self._signals = Signals()

    def __enter__(self) -> "Agent":
        return self

    def __exit__(self, *error: object) -> None:
        self._dismiss()
        self.close()

    def work(self, model: Model, rebuild: Callable[[dict[str, Any]], Work], count: int) -> int:
        """Work until the experiment is over; returns the exit status."""
        say(f"connecting to {self.line.address}")
        hello = Hello(model.identity())
        with self._signals.caught():
            while not self._signals.received:
                answer = self.exchange(hello)
                if isinstance(answer, Text):
                    experiment, recipe = from_repr(answer.text)
                    packed = Packed(rebuild(recipe))
                    say(f"joined with {counted(count, 'worker')}")
                    order = functools.partial(
                        _serve, self.line.address, self.key, experiment, packed
                    )
                    answer = self._keep_going(order, count)
                if isinstance(answer, Stop) and not answer.again:
                    say("the experiment is over")
                    return 0
        return 128 + self._signals.received

    def _keep_going(self, order: Callable[[], None], count: int) -> Stop | None:
        deaths = 0
        self._children = [Child(order) for _ in range(count)]
        answer = None
        while not (isinstance(answer, Stop) or self._signals.received):
            for place, child in enumerate(self._children):
                if (status := child.status()) is None:
                    continue
                # One that was told to stop exits just before the host hears so too.
                if not status and isinstance(stop := self._last_word(), Stop):
                    self._dismiss()
                    return stop
                child.end()
                self.line.offer(Died(socket.gethostname(), child.pid, fate(status)))
                deaths += 1
                if deaths > max(MOST_DEATHS, MOST_DEATHS_EACH * count):
                    raise MripError(f"{deaths} workers died on this host; the last {fate(status)}")
                say(f"a worker {fate(status)} and was replaced")
                self._children[place] = Child(order)
            answer = self.exchange(Alive())
            if isinstance(answer, Stuck) and answer.host == socket.gethostname():
                self._replace_stuck(answer.process, order)
        self._dismiss()
        return answer if isinstance(answer, Stop) else None

    def _replace_stuck(self, process: int, order: Callable[[], None]) -> None:
        for place, child in enumerate(self._children):
            if child.pid == process:
                child.end()
                self.line.offer(Died(socket.gethostname(), process, "was stuck"))
                say("a worker was stuck in compiled code and was replaced")
                self._children[place] = Child(order)

    def _last_word(self) -> Message | None:
        while (message := self.line.fetch(1.0)) and not isinstance(message, Stop):
            pass
        return message

    def _dismiss(self) -> None:
        dismiss(self._children)
        self._children = []


class _ServedSocket(WorkerSocket):
    """A worker's end, which also tells the server its host and its process."""

    heartbeat_every = repeat_after = REPEAT

    def __init__(self, address: str, key: Key, experiment: str) -> None:
        super().__init__(address, key, heartbeats=True)
        self._experiment = experiment

    def request(self, serial: int) -> Ready:
        return Ready(serial, socket.gethostname(), os.getpid(), self._experiment)


def _serve(address: str, key: Key, experiment: str, packed: Packed) -> None:
    """One worker process. If the server has forgotten it, it starts afresh."""
    work = packed.unpack()
    while True:
        with contextlib.closing(_ServedSocket(address, key, experiment)) as line:
            line.connect().serve(work)
        if not (line.stop and line.stop.again):
            return
        time.sleep(0.2)
