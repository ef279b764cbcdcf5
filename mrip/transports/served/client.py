"""A conversation with a server that may be late, paused or not yet up."""

import contextlib
import socket
import time

import zmq

from mrip.errors import MripError
from mrip.protocol.messages import Ask, Message, Text
from mrip.transports.zeromq import Key, WorkerSocket

REPEAT = 2.0  # seconds between repeats of a request, and between signs of life
ANSWER_WITHIN = 10.0
HANDSHAKE_MS = 5000


class Client:
    """Sends to a server and waits for its answers, for as long as its patience lasts."""

    def __init__(self, address: str, key: Key, patience: float) -> None:
        self.key, self._patience = key, patience
        self.line = WorkerSocket(address, key, heartbeats=True)
        self._handshakes = _Handshakes(self.line)
        self.line.connect()
        self._heard = time.perf_counter()
        self._said = -REPEAT

    def exchange(self, message: Message) -> Message | None:
        """Repeat `message` now and then, and wait a moment for one from the server."""
        now, address = time.perf_counter(), self.line.address
        if now - self._said > REPEAT:
            self.line.offer(message)
            self._said = now
        answer = self.line.fetch(0.1)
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
            raise MripError(f"no answer from {address} for {self._patience:g} s. {self._advice()}")
        return answer

    def close(self) -> None:
        self.line.close()

    def _advice(self) -> str:
        if self._handshakes.broken:
            return (
                "Something there accepts connections but completes none: a tunnel with no server "
                "behind it, a paused server, or one with another key."
            )
        return "Check the address, and that 'mrip serve' is running and listens beyond 127.0.0.1."


def ask(address: str, key: Key, stop: bool) -> str:
    with contextlib.closing(Client(address, key, ANSWER_WITHIN)) as client:
        while not isinstance(answer := client.exchange(Ask(stop)), Text):
            pass
        return answer.text


class _Handshakes:
    """Watches a line's handshakes, which ZeroMQ would otherwise retry in silence.

    A server that cannot decrypt the greeting just closes the connection, and so does a tunnel
    with nothing behind it. Only a server speaks ZeroMQ first, which tells the two apart.
    """

    _REFUSED = zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_AUTH
    _BROKEN = zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
    _ENOUGH = 3  # handshakes in a row that a live server broke off

    def __init__(self, line: WorkerSocket) -> None:
        line.socket.handshake_ivl = HANDSHAKE_MS
        events = self._REFUSED | self._BROKEN | zmq.EVENT_HANDSHAKE_SUCCEEDED
        self._monitor = line.socket.get_monitor_socket(events)
        self._address = line.address
        self._by_a_server = 0
        self.broken = False

    def refused(self) -> bool:
        from zmq.utils.monitor import recv_monitor_message  # loads asyncio, which is slow

        fresh = False
        while self._monitor.poll(0):
            event = recv_monitor_message(self._monitor)["event"]
            if event & self._REFUSED:
                return True
            self.broken = fresh = event == self._BROKEN
            if not self.broken:
                self._by_a_server = 0
        if fresh:
            self._by_a_server = self._by_a_server + 1 if self._server_answers() else 0
        return self._by_a_server >= self._ENOUGH

    def _server_answers(self) -> bool:
        host, _, port = self._address.removeprefix("tcp://").rpartition(":")
        try:
            with socket.create_connection((host.strip("[]"), int(port)), timeout=0.5) as probe:
                return probe.recv(1) == b"\xff"  # the first byte of ZeroMQ's greeting
        except (OSError, ValueError):
            return False
