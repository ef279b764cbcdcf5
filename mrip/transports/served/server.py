"""The experiment's side."""

import json
import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from mrip.errors import UsageError
from mrip.host.logs import say
from mrip.host.processes import allow_open_files
from mrip.limits import MOST_WORKERS
from mrip.models.identity import differences, listed
from mrip.protocol.messages import (
    Alive,
    Ask,
    Died,
    Hello,
    Message,
    MessageTooLarge,
    Progress,
    ProtocolError,
    Ready,
    Report,
    Runs,
    Stop,
    Stream,
    Stuck,
    Text,
    decode,
    encode_within,
)
from mrip.protocol.status import Status
from mrip.protocol.tasks import Loss, TaskSource
from mrip.transports.base import Transport
from mrip.transports.dispatcher import Dispatcher
from mrip.transports.zeromq import Hub, Key
from mrip.worker.link import Work

ROLL_CALL = 2.0  # seconds
STUCK = 3.0  # seconds for which a worker may ignore a cancellation, with the network's delays
REST = 2e-5  # seconds a round lasts for each worker: waking for every message costs the most
SETTINGS_TOO_LARGE = (
    "the settings for the workers take {}. Vary fewer systems, or let the model read large data "
    "from a file."
)
STATUS_TOO_LARGE = "the status takes {}. Follow the experiment in the server's own output."


@dataclass
class _Member:
    """A worker that has joined, as `mrip status` lists it."""

    host: str
    process: int
    count: int = 0  # of observations or runs
    joined: float = field(default_factory=time.perf_counter)
    missing: bool = False  # at the last roll call


class Server(Transport):
    """Listens for workers, and gives tasks to whichever are there."""

    def __init__(
        self, address: str, key: Key, announce: Callable[[str], None], *, any_model: bool = False
    ) -> None:
        """With `any_model`, it admits hosts whose model differs from its own."""
        super().__init__(None)
        allow_open_files(MOST_WORKERS)
        self._hub = Hub(address, key, heartbeats=True)
        self._announce, self._any_model = announce, any_model
        self._name = secrets.token_hex(8)
        self._hosts: set[bytes] = set()
        self._members: dict[bytes, _Member] = {}
        self._ignored = 0

    def run(self, work: Work, experiment: TaskSource | None) -> None:
        assert experiment
        self._work, self._experiment = work, experiment
        self._dispatcher: Dispatcher[bytes] = Dispatcher(experiment, self._hub.send)
        self._identity = work.model.identity()
        try:
            encode_within(self._settings())
        except MessageTooLarge as error:
            raise UsageError(SETTINGS_TOO_LARGE.format(error)) from None
        if not experiment.done:
            self._announce(self._hub.address)
        called = time.perf_counter()
        try:
            while not experiment.done:
                rested = time.perf_counter() + REST * min(len(self._members), 2000)
                for peer, data in self._hub.receive(0.1):
                    self._read(peer, data)
                self._dispatcher.tick()
                time.sleep(max(rested - time.perf_counter(), 0))
                if time.perf_counter() - called > ROLL_CALL:
                    self._roll_call()
                    self._replace_stuck()
                    called = time.perf_counter()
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
        elif isinstance(message, Ready) and message.experiment == self._name:
            self._members.setdefault(peer, _Member(message.host, message.process))
            self._dispatcher.receive(peer, message)
        elif peer in self._members:
            self._take(peer, message)
        elif peer not in self._hosts:
            self._hub.send(peer, Stop(again=True))
        elif isinstance(message, Died):
            self._bury(message)

    def _ignore(self, why: str) -> None:
        self._ignored += 1
        if self._ignored.bit_count() == 1:  # a flood must not fill the log
            say(f"warning: ignored message number {self._ignored}: {why}")

    def _greet(self, peer: bytes, hello: Hello) -> None:
        different = differences(self._identity, hello.identity)
        if different and not self._any_model:
            refusal = (
                f"the server runs a different model, {self._work.model.name}: it differs in "
                f"{listed(different)}. Copy the same files to every host, or, if the difference "
                "is harmless, serve with --allow-changes."
            )
            self._hub.send(peer, Text(refusal, "UsageError"))
            return say("warning: refused a worker whose model is different")
        self._hosts.add(peer)
        self._reply(peer, self._settings(), SETTINGS_TOO_LARGE)  # a search adds to them

    def _settings(self) -> Text:
        """Literals only, which the host reads without running anything."""
        return Text(repr((self._name, self._work.recipe())))

    def _reply(self, peer: bytes, answer: Text, if_too_large: str) -> None:
        try:
            self._hub.send(peer, answer)
        except MessageTooLarge as error:
            self._hub.send(peer, Text(if_too_large.format(error), "UsageError"))

    def _take(self, peer: bytes, message: Message) -> None:
        member, task = self._members[peer], self._dispatcher.task_of(peer)
        if task is None or not isinstance(message, Progress):
            return
        if not self._experiment.plausible(task, message):
            return self._ignore(f"its content, from {member.host}, is impossible")
        if isinstance(message, Report):
            member.count = message.count
        elif isinstance(message, Runs):
            member.count += message.stop - message.start
        self._dispatcher.receive(peer, message)

    def _bury(self, died: Died) -> None:
        for peer, member in list(self._members.items()):
            if (member.host, member.process) == (died.host, died.process):
                del self._members[peer]
                self._dispatcher.lose(peer, Loss(f"on {died.host} {died.fate}", crashed=True))

    def _replace_stuck(self) -> None:
        """Only its host can end a worker that compiled code keeps from hearing a cancellation."""
        for peer in self._dispatcher.stuck(STUCK):
            if member := self._members.get(peer):
                for host in self._hosts:
                    self._hub.send(host, Stuck(member.host, member.process))

    def _answer(self, peer: bytes, ask: Ask) -> None:
        if ask.stop:
            self._experiment.stop(Status.STOPPED)
        workers = []
        for worker, member in self._members.items():
            task = self._dispatcher.task_of(worker)
            workers.append(
                {
                    "host": member.host,
                    "stream": task.number if isinstance(task, Stream) else None,
                    "observations": member.count,
                    "joined": time.perf_counter() - member.joined,
                }
            )
        answer = json.loads(self._experiment.status_json()) | {"workers": workers}
        self._reply(peer, Text(json.dumps(answer, indent=2)), STATUS_TOO_LARGE)

    def _roll_call(self) -> None:
        """ZeroMQ drops a connection whose heartbeats fail; sending to it shows that it has."""
        self._hosts = {peer for peer in self._hosts if self._hub.send(peer, Alive())}
        had_workers = bool(self._members)
        for peer, member in list(self._members.items()):
            # Waiting for a second roll call gives its host the time to say that it crashed.
            was_missing, member.missing = member.missing, not self._hub.send(peer, Alive())
            if was_missing and member.missing:
                del self._members[peer]
                self._dispatcher.lose(peer, Loss(f"on {member.host} left"))
        if had_workers and not self._members:
            say("warning: all workers are gone; the experiment waits for new ones")
