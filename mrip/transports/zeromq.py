"""ZeroMQ sockets that only the holders of a key can use."""

import contextlib
import hmac
import secrets
import socket as sockets
import time
from collections.abc import Iterator
from dataclasses import dataclass

import zmq
from zmq.utils import z85

from mrip.errors import MripError, UsageError
from mrip.protocol.messages import LARGEST_MESSAGE, Message, decode, encode_within
from mrip.transports.remote import RemoteLink

# ZeroMQ's own thread answers these, so a worker that is busy in its model stays alive.
HEARTBEAT_MS = 2_000
DEAD_AFTER_MS = 15_000
CURVE_OVERHEAD = 33  # bytes that encryption adds to a message, which ZeroMQ's limit counts


@dataclass(frozen=True, repr=False)
class Key:
    """The CURVE secrets of the analyser and of its workers."""

    server: bytes
    client: bytes

    @classmethod
    def new(cls) -> "Key":
        if not zmq.has("curve"):
            raise MripError("this pyzmq lacks CURVE; install its wheel, or use transport 'inline'")
        return cls(zmq.curve_keypair()[1], zmq.curve_keypair()[1])


def _socket(context: zmq.Context[zmq.Socket[bytes]], kind: int, address: str) -> zmq.Socket[bytes]:
    socket = context.socket(kind)
    socket.linger = 0
    socket.maxmsgsize = LARGEST_MESSAGE + CURVE_OVERHEAD
    socket.ipv6 = _is_ipv6(address)
    return socket


def _is_ipv6(address: str) -> bool:
    """ZeroMQ tries one address of a name, so IPv6 is used only for a name that has no other."""
    host = address.removeprefix("tcp://").rpartition(":")[0]
    return _number_of(host).startswith("[")


def _number_of(host: str) -> str:
    """A host's IPv4 address, or else its IPv6 address in brackets, or else what was given."""
    if host.startswith(("[", "*")):
        return host
    try:
        found = sockets.getaddrinfo(host, None)
    except (OSError, UnicodeError):
        return host
    numbers = [str(place[0]) for *_, place in found]
    return next((number for number in numbers if ":" not in number), f"[{numbers[0]}]")


def _bindable(address: str) -> str:
    """Before libzmq 4.3.5, `bind` takes the name of an interface, but not that of a host."""
    if not address.startswith("tcp://"):
        return address
    host, colon, port = address.removeprefix("tcp://").rpartition(":")
    if host in _interfaces():
        return address
    return f"tcp://{_number_of(host)}{colon}{port}"


def _interfaces() -> list[str]:
    try:
        return [name for _, name in sockets.if_nameindex()]
    except OSError:  # some sandboxes do not tell
        return []


class Hub:
    """The analyser's end: one socket for all workers."""

    def __init__(self, address: str, key: Key, *, heartbeats: bool = False) -> None:
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._client = z85.decode(zmq.curve_public(key.client))
        # CURVE alone lets in any client; ZeroMQ asks this socket about each.
        self._gate = self._context.socket(zmq.REP)
        self._gate.bind("inproc://zeromq.zap.01")
        self._socket = socket = _socket(self._context, zmq.ROUTER, address)
        socket.curve_server, socket.curve_secretkey, socket.zap_domain = True, key.server, b"mrip"
        socket.router_mandatory = socket.router_handover = True
        socket.backlog = 4096
        if heartbeats:
            socket.heartbeat_ivl, socket.heartbeat_timeout = HEARTBEAT_MS, DEAD_AFTER_MS
        try:
            socket.bind(_bindable(address))
        except zmq.ZMQError as error:
            self.close()
            raise UsageError(
                f"cannot listen on {address}: {zmq.strerror(error.errno or 0)}. "
                "Give a free port on an address of this host, as in tcp://0.0.0.0:5555."
            ) from None
        self.address = socket.getsockopt_string(zmq.LAST_ENDPOINT)
        self._poller = zmq.Poller()
        self._poller.register(self._gate, zmq.POLLIN)
        self._poller.register(socket, zmq.POLLIN)

    def receive(self, seconds: float) -> Iterator[tuple[bytes, bytes]]:
        """(peer, data) for what has arrived, after waiting at most this long for something."""
        if self._gate in dict(self._poller.poll(int(seconds * 1000))):
            self._admit()
        deadline = time.perf_counter() + 0.05
        while time.perf_counter() < deadline:
            try:
                frames = self._socket.recv_multipart(zmq.NOBLOCK)
            except zmq.Again:
                return
            yield frames[0], frames[1] if len(frames) == 2 else b""

    def send(self, peer: bytes, message: Message) -> bool:
        """False if the peer is not connected."""
        try:
            self._socket.send_multipart([peer, encode_within(message)], zmq.NOBLOCK)
        except zmq.ZMQError as error:
            return error.errno != zmq.EHOSTUNREACH
        return True

    def close(self, linger: float = 0) -> None:
        self._context.destroy(int(linger * 1000))

    def _admit(self) -> None:
        while self._gate.poll(0):
            version, request, *_, mechanism, credential = self._gate.recv_multipart()
            known = mechanism == b"CURVE" and hmac.compare_digest(credential, self._client)
            self._gate.send_multipart(
                [version, request, b"200" if known else b"400", b"", b"", b""]
            )


class WorkerSocket(RemoteLink):
    """A worker's end."""

    def __init__(
        self,
        address: str,
        key: Key,
        identity: bytes = b"",
        context: zmq.Context[zmq.Socket[bytes]] | None = None,
        *,
        heartbeats: bool = False,
    ) -> None:
        """Within one machine there are no `heartbeats`, which a suspended process would fail."""
        super().__init__()
        self.address = address
        self._own = None if context else zmq.Context()
        self.socket = socket = _socket(context or self._own, zmq.DEALER, address)  # type: ignore[arg-type]
        socket.curve_serverkey = zmq.curve_public(key.server)
        socket.curve_publickey, socket.curve_secretkey = zmq.curve_public(key.client), key.client
        socket.routing_id = identity or secrets.token_hex(8).encode()
        socket.rcvhwm = 0  # a full queue would stall the heartbeats of a busy worker
        socket.reconnect_ivl_max = 1000
        if heartbeats:  # or a worker behind a broken link would never try a new connection
            socket.heartbeat_ivl, socket.heartbeat_timeout = 5 * HEARTBEAT_MS, DEAD_AFTER_MS

    def connect(self) -> "WorkerSocket":
        try:
            self.socket.connect(self.address)
        except zmq.ZMQError:
            self.close()
            raise UsageError(f"{self.address!r} is no address; write tcp://HOST:PORT") from None
        return self

    def transmit(self, message: Message) -> None:
        self.socket.send(encode_within(message))

    def offer(self, message: Message) -> None:
        """Send a message that will be repeated anyway, unless that would block."""
        with contextlib.suppress(zmq.Again):
            self.socket.send(encode_within(message), zmq.NOBLOCK)

    def fetch(self, seconds: float) -> Message | None:
        waiting = self.socket.poll(int(seconds * 1000)) if seconds else self.socket.get(zmq.EVENTS)
        return decode(self.socket.recv()) if int(waiting) & int(zmq.POLLIN) else None

    def close(self, linger: float = 0) -> None:
        self.socket.close(int(linger * 1000))
        if self._own:
            self._own.destroy(int(linger * 1000))
