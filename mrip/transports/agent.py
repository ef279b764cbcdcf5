"""A host's side of a served run: it keeps worker processes going while the server wants them."""

import ast
import contextlib
import functools
import pickle
import socket
import sys
import time
from collections.abc import Callable, Iterator

from mrip.core.link import Stopped
from mrip.core.options import Options
from mrip.core.protocol import Alive, Ask, Assignment, Granted, Hello, Join, Message, Stop, Text
from mrip.core.supervisor import Signals
from mrip.core.worker import Job
from mrip.errors import MripError
from mrip.present.text import counted
from mrip.transports.children import Child, dismiss, pack, replacements, too_many_deaths
from mrip.transports.process import fate
from mrip.transports.zeromq import Handshakes, Key, Line

REPEAT = 2.0  # seconds between repeats of a request, and between signs of life
ANSWER_WITHIN = 10.0


class _Client:
    def __init__(self, address: str, key: Key, patience: float) -> None:
        self._key, self._patience = key, patience
        self._line = Line(address, key)
        self._handshakes = Handshakes(self._line)
        self._line.connect()
        self._heard = time.monotonic()
        self._said = -REPEAT

    def exchange(self, message: Message) -> Message | None:
        """Repeat `message` now and then, and wait a moment for one from the server."""
        now, address = time.monotonic(), self._line.address
        if now - self._said > REPEAT:
            self._line.offer(message)
            self._said = now
        answer = self._line.receive(0.1)
        if isinstance(answer, Text) and answer.error:
            raise MripError(f"the server at {address} says: {answer.text}")
        if answer:
            self._heard = now
        elif self._handshakes.refused():
            raise MripError(
                f"{address} refused the connection. Either the key is not the server's (copy its "
                "key file again), or the address belongs to something else."
            )
        elif now - self._heard > self._patience:
            raise MripError(
                f"no answer from {address} for {self._patience:g} s. Check the address, the key, "
                "and that 'mrip serve' is running and listens beyond 127.0.0.1."
            )
        return answer

    def close(self) -> None:
        self._line.close()


def ask(address: str, key: Key, stop: bool) -> str:
    with contextlib.closing(_Client(address, key, ANSWER_WITHIN)) as client:
        while not isinstance(answer := client.exchange(Ask(stop)), Text):
            pass
        return answer.text


class Agent(_Client):
    def __init__(self, address: str, key: Key, patience: float, say: Callable[[str], None]) -> None:
        super().__init__(address, key, patience)
        self._say = say
        self._children: list[Child] = []
        self._signals = Signals()

    def __enter__(self) -> "Agent":
        return self

    def __exit__(self, *error: object) -> None:
        self._dismiss()
        self.close()

    def work(self, fingerprint: str, prepare: Callable[[Options], Job], count: int) -> int:
        """Work until the run is over; returns the exit status."""
        self._say(f"connecting to {self._line.address}")
        with self._signals.caught():
            while not self._signals.received:
                answer = self.exchange(Hello(fingerprint))
                if isinstance(answer, Text):
                    run, options = ast.literal_eval(answer.text)
                    packed = pack(prepare(Options.of(options)))
                    self._say(f"joined with {counted(count, 'worker')}")
                    task = functools.partial(_work, self._line.address, self._key, run, packed)
                    answer = self._keep_going(task, count)
                if isinstance(answer, Stop) and not answer.again:
                    self._say("the run is over")
                    return 0
        return 128 + self._signals.received

    def _keep_going(self, task: Callable[[], None], count: int) -> Stop | None:
        deaths = 0
        self._children = [Child() for _ in range(count)]
        for child in self._children:
            child.order(task)
        answer = None
        while not (isinstance(answer, Stop) or self._signals.received):
            answer = self.exchange(Alive())
            for place, child in enumerate(self._children):
                if (status := child.popen.poll()) is not None:
                    child.end()
                    deaths += 1
                    if deaths > replacements(count):
                        raise too_many_deaths(deaths, fate(status))
                    self._say(f"a worker {fate(status)} and was replaced")
                    self._children[place] = Child()
                    self._children[place].order(task)
        self._dismiss()
        return answer if isinstance(answer, Stop) else None

    def _dismiss(self) -> None:
        dismiss(self._children)
        self._children = []


class _ServedLine(Line):
    """The line of one replication. One that the server has forgotten starts afresh."""

    def __init__(self, address: str, key: Key, run: str) -> None:
        super().__init__(address, key)
        self.again = False
        self.wanted = sys.maxsize  # at free pace no one checkpoint is needed
        self._run, self._serial = run, 0
        self._said = time.monotonic()

    def join(self) -> Assignment:
        self._serial += 1
        while True:
            self.offer(Join(self._run, self._serial, socket.gethostname()))
            deadline = time.monotonic() + REPEAT
            while message := self.receive(max(deadline - time.monotonic(), 0)):
                if isinstance(message, Granted) and message.serial == self._serial:
                    return message.assignment
                self._heed(message)

    def streams(self, assignment: Assignment) -> Iterator[int]:
        yield assignment.stream
        while True:
            yield self.join().stream

    def idle(self) -> None:
        time.sleep(0.2)
        self.poll()

    def poll(self) -> None:
        while message := self.receive(0):
            self._heed(message)
        if time.monotonic() - self._said > REPEAT:
            self.offer(Alive())
            self._said = time.monotonic()

    def _heed(self, message: Message) -> None:
        if isinstance(message, Stop) and not self._stopped:
            self._stopped, self.again = True, message.again
        if self._stopped:
            raise Stopped


def _work(address: str, key: Key, run: str, packed: bytes) -> None:
    """One worker process of a served run."""
    job, again = pickle.loads(packed), True
    while again:
        with (
            contextlib.closing(_ServedLine(address, key, run)) as line,
            contextlib.suppress(Stopped),
        ):
            line.connect()
            job(line.join(), line)
            while True:  # its replication has ended, and the run has not
                line.idle()
        again = line.again
        time.sleep(0.2 * again)
