"""The analyser's side of a served run, whose workers come and go."""

import json
import secrets
import time
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, field

from mrip.core.link import Work
from mrip.core.protocol import (
    Alive,
    Ask,
    Assignment,
    Batch,
    Failure,
    Granted,
    Hello,
    Join,
    Message,
    ProtocolError,
    Report,
    Stop,
    Text,
    decode,
)
from mrip.core.supervisor import Controller, Supervisor
from mrip.core.validity import plausible
from mrip.core.worker import Job
from mrip.transports import Transport
from mrip.transports.zeromq import Hub, Key

ROLL_CALL = 2.0  # seconds
REST = 2e-5  # seconds a round lasts for each worker: waking for every message costs the most


@dataclass
class _Member:
    host: str
    serial: int
    assignment: Assignment
    count: int = 0
    joined: float = field(default_factory=time.monotonic)


class Server(Transport):
    def __init__(
        self,
        address: str,
        key: Key,
        announce: Callable[[str], None],
        warn: Callable[[Iterable[str]], None],
    ) -> None:
        super().__init__(0)
        self._hub = Hub(address, key, heartbeats=True)
        self._announce, self._warn = announce, warn
        self._run = secrets.token_hex(8)  # tells this run's workers from an earlier one's
        self._hosts: set[bytes] = set()
        self._members: dict[bytes, _Member] = {}
        self._ignored = 0

    def run(self, work: Work, controller: Controller | None) -> None:
        assert isinstance(work, Job) and isinstance(controller, Supervisor)
        self._job, self._supervisor, self._analyser = work, controller, controller.analyser
        self._fingerprint = work.model.fingerprint()
        if not controller.done:
            self._announce(self._hub.address)
        called = time.monotonic()
        try:
            while not controller.done:
                rested = time.monotonic() + REST * min(len(self._members), 2000)
                for peer, data in self._hub.receive(0.1):
                    self._read(peer, data)
                controller.tick()
                time.sleep(max(rested - time.monotonic(), 0))
                if time.monotonic() - called > ROLL_CALL:
                    self._roll_call()
                    called = time.monotonic()
        finally:
            for peer in [*self._members, *self._hosts]:
                self._hub.send(peer, Stop())

    def close(self) -> None:
        self._hub.close(linger=1)

    def _read(self, peer: bytes, data: bytes) -> None:
        try:
            message = decode(data)
        except ProtocolError as error:
            self._hub.send(peer, Text(str(error), "UsageError"))
            return self._ignore(str(error))
        if isinstance(message, Hello):
            self._greet(peer, message)
        elif isinstance(message, Ask):
            self._answer(peer, message)
        elif isinstance(message, Join) and message.run == self._run:
            self._grant(peer, message)
        elif peer in self._members:
            self._take(self._members[peer], message)
        elif peer not in self._hosts:
            self._hub.send(peer, Stop(again=True))

    def _ignore(self, why: str) -> None:
        self._ignored += 1
        if self._ignored.bit_count() == 1:  # a flood must not fill the log
            self._warn([f"ignored message number {self._ignored}: {why}"])

    def _greet(self, peer: bytes, hello: Hello) -> None:
        if hello.model != self._fingerprint:
            refusal = (
                f"the server runs a different model: the source of its {self._job.model.name} "
                "is not the same as here. Copy the same file to every host."
            )
            self._hub.send(peer, Text(refusal, "UsageError"))
            return self._warn(["refused a worker whose model is different"])
        self._hosts.add(peer)
        # Literals only, which the worker reads without running anything.
        self._hub.send(peer, Text(repr((self._run, asdict(self._job.plan.options)))))

    def _grant(self, peer: bytes, join: Join) -> None:
        member = self._members.get(peer)
        if member is None:
            member = self._members[peer] = _Member(join.host, join.serial, self._analyser.join())
        elif join.serial > member.serial:  # the next batch of a terminating model
            self._analyser.leave(member.assignment.stream)
            member.serial, member.assignment = join.serial, self._analyser.join()
        self._hub.send(peer, Granted(member.serial, member.assignment))

    def _take(self, member: _Member, message: Message) -> None:
        if not isinstance(message, Report | Batch | Failure):
            return
        if message.stream != member.assignment.stream:
            return self._ignore(f"it is not about the stream of its sender on {member.host}")
        if not plausible(self._job.plan, message):
            return self._ignore(f"its content, from {member.host}, is impossible")
        if isinstance(message, Report):
            member.count = max(member.count, message.count)
        elif isinstance(message, Batch):
            member.count += message.runs
        self._analyser.receive(message)

    def _answer(self, peer: bytes, ask: Ask) -> None:
        if ask.stop:
            self._analyser.stop("stopped")
        if self._analyser.error:
            self._hub.send(peer, Text(str(self._analyser.error), "MripError"))
            return
        now = time.monotonic()
        workers = [
            {
                "host": m.host,
                "stream": m.assignment.stream,
                "observations": m.count,
                "joined": now - m.joined,
            }
            for m in self._members.values()
        ]
        answer = json.loads(self._supervisor.result().to_json()) | {"workers": workers}
        self._hub.send(peer, Text(json.dumps(answer, indent=2)))

    def _roll_call(self) -> None:
        """ZeroMQ drops a connection whose heartbeats fail; sending to it shows that it has."""
        self._hosts = {peer for peer in self._hosts if self._hub.send(peer, Alive())}
        gone = [peer for peer in self._members if not self._hub.send(peer, Alive())]
        for member in map(self._members.pop, gone):
            stream = member.assignment.stream
            self._analyser.leave(stream, f"a worker on {member.host} (replication {stream}) left")
        if gone and not self._members:
            self._warn(["all workers are gone; the run keeps its state and waits for new ones"])
