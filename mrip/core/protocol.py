"""The messages between workers and the analyser, as typed and versioned msgpack."""

from typing import Annotated

import msgspec

from mrip.errors import MripError
from mrip.stats.combine import Reading

VERSION = 1
LARGEST_MESSAGE = 1 << 26

Count = Annotated[int, msgspec.Meta(ge=0, le=2**62)]


class _Message(msgspec.Struct, frozen=True, tag=True, array_like=True):
    pass


class Output(msgspec.Struct, frozen=True, array_like=True):
    """One output of one replication."""

    count: Count
    readings: dict[str, Reading] = {}  # by estimate
    signature: int = 0  # of its values; 0 while they are too plain to tell replications apart
    constant: float | None = None
    profile: list[list[float]] = []  # for Welch's plot: the ends of stretches, and their means


class Aside(msgspec.Struct, frozen=True, array_like=True):
    """What an executable printed besides its observations."""

    skipped: Count = 0  # lines
    errors: str = ""  # the end of its standard error

    def after(self, earlier: "Aside | None") -> "Aside":
        return Aside(self.skipped + (earlier.skipped if earlier else 0), self.errors)

    def quoted(self) -> str:
        lines = self.errors.strip().splitlines()[-10:]
        return "\n  ".join(["\nThe end of its standard error:", *lines]) if lines else ""


class Report(_Message, frozen=True):
    """A replication at a checkpoint, or at its end."""

    stream: Count
    count: Count  # observations of its busiest output
    outputs: dict[str, Output]
    end: str = ""  # why this report is its last: a result's status
    aside: Aside | None = None


class Batch(_Message, frozen=True):
    """The results of consecutive runs of a terminating model."""

    stream: Count
    runs: Count
    values: dict[str, bytes]  # little-endian doubles
    aside: Aside | None = None


class Failure(_Message, frozen=True):
    stream: Count
    text: str
    usage: bool = False


class Assignment(_Message, frozen=True):
    """One worker's share of a run."""

    stream: Count
    stride: Count = 1  # to its next batch of a terminating model
    budget: Count | None = None  # of observations in a steady-state replication


class Stop(_Message, frozen=True):
    """From the analyser to every worker."""

    again: bool = False  # the run goes on but does not know this worker, which should join anew


class Wanted(_Message, frozen=True):
    """From the analyser: no report before this checkpoint can change the outcome."""

    count: Count


class Done(_Message, frozen=True):
    """A worker's last message of a run."""


class Text(_Message, frozen=True):
    """An answer or an outcome; with `error`, the name of an error and its message."""

    text: str
    error: str = ""


class Hello(_Message, frozen=True):
    """A host offers workers to a served run, and is answered with its settings."""

    model: str  # a fingerprint


class Join(_Message, frozen=True):
    """A worker of a served run asks for a stream."""

    run: str
    serial: Count  # the same when the request is repeated
    host: Annotated[str, msgspec.Meta(max_length=255)]


class Granted(_Message, frozen=True):
    serial: Count
    assignment: Assignment


class Alive(_Message, frozen=True):
    """Lets each end of a served run learn that the other has gone, or forgotten it."""


class Ask(_Message, frozen=True):
    """`mrip status`, or with `stop`, `mrip stop`."""

    stop: bool = False


Message = (
    Report
    | Batch
    | Failure
    | Assignment
    | Stop
    | Wanted
    | Done
    | Text
    | Hello
    | Join
    | Granted
    | Alive
    | Ask
)


class ProtocolError(MripError):
    """Bytes that are no message of this version."""


_encoder = msgspec.msgpack.Encoder()
_decoder = msgspec.msgpack.Decoder(Message)


def encode(message: msgspec.Struct) -> bytes:
    return bytes([VERSION]) + _encoder.encode(message)


def decode(data: bytes) -> Message:
    if data[:1] != bytes([VERSION]):
        raise ProtocolError(
            f"a message is not of protocol version {VERSION}; install the same mrip on every host"
        )
    try:
        return _decoder.decode(data[1:])
    except (msgspec.MsgspecError, UnicodeDecodeError, RecursionError) as error:
        raise ProtocolError(f"a message is malformed: {error}") from None
