"""The messages between workers and the analyser, as typed and versioned msgpack.

A worker says `Ready`, is `Assigned` a task, sends what comes of it, and says `Ready` again.
That next task may have been assigned already.
Saved files hold `Report` and `Runs`, so their fields can only be added at the end, with defaults.
"""

from collections.abc import Container, Iterable, Iterator
from typing import Annotated, Any

import msgspec

from mrip.errors import MripError
from mrip.stats.combine import Reading

VERSION = 10
LARGEST_MESSAGE = 1 << 26  # bytes over a socket; it bounds the memory that a peer can claim

Count = Annotated[int, msgspec.Meta(ge=0, le=2**62)]
Name = Annotated[str, msgspec.Meta(max_length=255)]


class _Message(msgspec.Struct, frozen=True, tag=True, array_like=True):
    """The base of all messages. The name of a subclass is its tag on the wire."""


class Stream(_Message, frozen=True):
    """A task: advance one steady replication of a system, and report at checkpoints."""

    system: Count
    number: Count
    budget: Count | None = None  # of observations
    only_at_end: bool = False
    variation: str = ""  # the parameters of a system that was added, as a literal
    trial: Count = 0  # from 1 on, which of the streams it has on which a search explores
    in_step: bool = True  # the analyser needs particular checkpoints; or else any will do
    attempt: Count = 0  # rises when replications that made way for probes begin again


# Where a draw is moved to. SHORT is a share of its mean, for a wait that a replication begins with.
LOW, HIGH, SHORT = "low", "high", "short"


class Move(msgspec.Struct, frozen=True, array_like=True):
    """One draw of a run, put at the inner end of its law's tail of this chance."""

    site: str  # the code of a `Site`, or of one of its laws
    index: Count  # among the run's draws there
    side: str
    chance: float


class ForcedTail(msgspec.Struct, frozen=True, array_like=True):
    """The tail of a site's draws in which a rare event lies."""

    site: str
    side: str
    chance: float  # of one draw
    draws: Count  # that a run usually makes there


class Forcing(msgspec.Struct, frozen=True, array_like=True):
    """How runs are made under importance sampling."""

    tails: tuple[ForcedTail, ...]
    share: float  # of the runs, in which one of them is forced


class RunRange(_Message, frozen=True):
    """A task: make these runs of a terminating system."""

    system: Count
    start: Count
    stop: Count
    variation: str = ""  # as for a stream
    trial: Count = 0
    forcing: Forcing | None = None


class Probe(_Message, frozen=True):
    """A task: make one run with some draws moved, or with none, and count its draws."""

    system: Count
    number: Count
    moves: tuple[Move, ...] = ()
    length: Count = 0  # in steady state: the observations of the replication's start to make
    most_draws: Count | None = None  # after which it is taken never to end
    seconds: float | None = None  # the same, by the clock
    variation: str = ""  # as for a stream
    trial: Count = 0


Task = Stream | RunRange | Probe


class Output(msgspec.Struct, frozen=True, array_like=True):
    """One output of one replication."""

    count: Count
    readings: dict[str, Reading] = {}  # by estimate
    signature: int = 0  # of its values; 0 while they are too plain to tell replications apart
    constant: float | None = None  # its one value, if it has had no other since its very start
    profile: list[list[float]] = []  # for Welch's plot: the ends of segments, and their means
    cycle: float = 0.0  # the observations in a cycle that it shows
    aside: str = ""  # one of the reasons below
    # Whether it is a share, as far as that shows: one that cannot fall below 0, or pass 1.
    at_least_0: bool = False
    at_most_1: bool = False


# Why an output that nobody named is set aside.
A_CLOCK, A_NUMBER, INFINITE = "is a clock", "numbers the runs", "is sometimes infinite"
RISING = "never falls, like a clock or a running total"
ASIDES = ("", A_CLOCK, A_NUMBER, INFINITE, RISING)


class ProgramLog(msgspec.Struct, frozen=True, array_like=True):
    """What an executable printed besides its observations."""

    skipped: Count = 0  # lines
    errors: str = ""  # the end of its standard error
    repeats: dict[str, list[float]] = {}  # of the names that may stand for several results

    def quoted(self) -> str:
        lines = self.errors.strip().splitlines()[-10:]
        if not lines:
            return ""
        return "\n  ".join(["\nThe end of its standard error:", *lines])


class Report(_Message, frozen=True):
    """A steady replication at a checkpoint, or at its end."""

    stream: Count
    count: Count  # observations of its busiest output
    outputs: dict[str, Output]
    end: str = ""  # why this report is its last: a result's status
    log: ProgramLog | None = None
    time: float = 0.0  # the simulated time that it has reached
    draws: str = ""  # with controls: NOTED, REWOUND, or "" if none were seen


class Trace(msgspec.Struct, frozen=True, array_like=True):
    """One run's curve, in little-endian doubles."""

    steps: Count
    y: bytes  # empty if there are too many steps
    x: bytes = b""  # empty for 0, 1, 2, …
    first_date: float | None = None  # if the times are dates: in days since 1970


class Rise(msgspec.Struct, frozen=True, array_like=True):
    """One run's array that never falls, and so may hold the times of others that are as long."""

    beside: str  # one of those others
    steps: Count
    ties: Count  # steps at which it stands still
    counted: bool  # it holds whole numbers, or their shares of a total
    marks: bytes  # its doubles at the places 0, 1, 3, 7, …, which show whether runs differ


LEVEL_CURVE = "[]"  # after a level's name, since that stands for its average
CALENDAR = "dates:"  # before the name of a spare array that holds dates or durations


class Runs(_Message, frozen=True):
    """Consecutive runs of a terminating model.

    Columns are little-endian doubles, one for each run, with NaN where a run gave none.
    """

    start: Count
    stop: Count
    values: dict[str, bytes] = {}  # by output
    texts: dict[str, list[str | None]] = {}  # by output
    totals: dict[str, bytes] = {}  # by estimate; several doubles for each run
    facts: dict[str, bytes] = {}  # by the names below
    errors: str = ""  # the end of a program's standard error
    seconds: float = 0.0
    controls: list[bytes] = []  # for each run, entries as in `stats/controls/bins.py`
    curves: dict[str, list[Trace | None]] = {}  # by output; its column of `values` is for guards
    rises: dict[str, list[Rise | None]] = {}  # by output
    # The rest is for a saved file, whose runs serve later questions.
    spare: dict[str, list[Trace | None]] = {}  # the arrays that are not estimated
    asked: list[str] = []  # the estimates that they were made for; none stands for all
    partial: bool = False  # whether they may lack what was not asked for


class Site(msgspec.Struct, frozen=True, array_like=True):
    """A place that draws, on one stream and by one way of calls, as a probe has seen it."""

    code: str
    place: str  # its file and line
    law: str
    count: Count
    # By its parameters, as in "normal(5, 2)": a code and a count. Empty if they keep changing.
    laws: dict[str, tuple[str, Count]]
    stream: str
    at_start: bool  # in steady state: it drew only as the replication began
    is_coarse: bool  # it drew only from among a few whole numbers, none of which is rare


class Probed(_Message, frozen=True):
    """What came of a `Probe`."""

    runs: Runs | None = None  # its one run, unless it has a fault
    fault: str = ""  # what the model did instead, such as "raises KeyError: 3"
    sites: list[Site] = []
    starts: dict[str, int] = {}  # of the streams that have one, as in `randomness/recording.py`
    made: list[Count] = []  # the places of the moves whose draw came
    block: Count = 0  # in steady state: the most observations that it gave at once
    seconds: float = 0.0


NEVER_ENDS = "runs for far longer than usual, or for ever"

# Facts about a run. Those that end in a colon are followed by an output's name.
AT_HORIZON, SKIPPED_LINES, OBSERVATIONS, FIRST_TIME = "horizon", "skipped", "count:", "first:"
NOTED, REWOUND = "noted", "rewound"  # the second: it copied a generator, or set its state
DRAWS = "draws"  # a digest of the randomness that it took from mrip; 0 for none
GLOBAL_DRAWS = "global"  # the same, for `random` and `numpy.random` alone
OWN_SEED = "seed"  # it asked for `rep.seed` or `rep.index`
IS_CLOCK, IS_NUMBER = "clock:", "number:"  # the output tells the time, or which run this is
IS_BOOLEAN = "boolean:"  # the model gave the output as True or False
FILLED = "filled:"  # a point of this curve was filled with 0; 1 if it has zeros of its own
FIRST_DATE = "date:"  # of a curve, in days since 1970
OVERSIZED = "oversized:"  # this dict has too many members, or lies too deep, to be a group
WEIGHT, FORCED = "weight", "forced"  # under importance sampling; the second is 1 or 0
TALLY = "tally:"  # this group is a `Counter`; without a name, all that the run returned is one


def is_tallied(name: str, facts: Container[str]) -> bool:
    """Whether this output is a member of a `Counter`, and so 0 in a run that lacks it."""
    if TALLY in facts:
        return OBSERVATIONS + name not in facts
    return any(TALLY + group in facts for group in groups_of(name))


def groups_of(name: str) -> Iterator[str]:
    """Those that an output may be in: `a` and `a[b]`, for `a[b][c]`."""
    while "[" in name:
        name = name.rpartition("[")[0]
        yield name


def bytes_of(columns: Iterable[list[Trace | None]]) -> int:
    return sum(len(trace.y) + len(trace.x) for column in columns for trace in column if trace)


def printed_fact(name: str, place: int) -> str:
    """The value that a program printed under this name for the `place`-th time."""
    return f"printed:{place}:{name}"


class Unrepeatable(_Message, frozen=True):
    """A run was made twice, and gave two results."""

    generator: str = ""  # the name of a generator of the model's own that the run drew from
    digest: str = ""  # of that generator's state when the worker started
    kept: str = ""  # or else the names of any variables that runs have changed


class Remark(_Message, frozen=True):
    """A warning about the model, for the result."""

    text: str


class Failure(_Message, frozen=True):
    """A task ended in an error of the model, or with `usage`, of the arguments."""

    text: str
    usage: bool = False
    index: Count | None = None  # of the run or replication, if replaying it would fail too
    move: Move | None = None  # that forced that run


class Heartbeat(_Message, frozen=True):
    """Where a worker is: the run it makes, or its count of observations. None: it awaits a turn."""

    position: Count | None


class Ready(_Message, frozen=True):
    """A worker asks for a task."""

    serial: Count  # the same when the request is repeated
    host: Name = ""
    process: Count = 0
    experiment: Name = ""  # tells a server's own workers from its predecessor's


class Assigned(_Message, frozen=True):
    """To a worker: the task that answers its request of this number."""

    serial: Count
    task: Task


class Wanted(_Message, frozen=True):
    """To a worker: no report before this checkpoint can change the outcome."""

    count: Count


class Cancel(_Message, frozen=True):
    """To a worker: drop the task, and ask for another."""

    serial: Count  # it may have gone on to the next


class Stop(_Message, frozen=True):
    """To every worker: the experiment is over."""

    again: bool = False  # it goes on but does not know this worker, which should join anew


class Done(_Message, frozen=True):
    """A worker's last message of an experiment."""


class Text(_Message, frozen=True):
    """An answer or an outcome; with `error`, the name of an error and its message."""

    text: str
    error: str = ""


class Hello(_Message, frozen=True):
    """A host offers workers to a server, and is answered with the settings."""

    identity: dict[str, str]  # of its model


class Died(_Message, frozen=True):
    """A host tells a server that one of its workers crashed."""

    host: Name
    process: Count
    fate: Name


class Stuck(_Message, frozen=True):
    """A server asks the host of this worker to replace it."""

    host: Name
    process: Count


class Alive(_Message, frozen=True):
    """Lets each end of a served experiment learn that the other has gone, or forgotten it."""


class Ask(_Message, frozen=True):
    """`mrip status`, or with `stop`, `mrip stop`."""

    stop: bool = False


# What a worker says about its task.
Progress = Report | Runs | Probed | Unrepeatable | Remark | Failure | Heartbeat
Message = (
    Progress
    | Ready
    | Assigned
    | Wanted
    | Cancel
    | Stop
    | Done
    | Text
    | Hello
    | Died
    | Stuck
    | Alive
    | Ask
)


class ProtocolError(MripError):
    """Bytes that are no message of this version."""


class MessageTooLarge(MripError):
    """A message is more than its transport carries. The text follows the words "it takes"."""

    def __init__(self, size: int, limit: int) -> None:
        mebibyte = 1 << 20
        super().__init__(
            f"{size / mebibyte:,.1f} MiB, and the limit for one message is "
            f"{limit / mebibyte:,.0f} MiB"
        )


_BUILTINS = {"b": bool, "i": int, "u": int, "f": float, "U": str, "S": bytes}  # by NumPy's kind


def builtin_of(value: Any) -> Any:
    """A NumPy scalar as Python's own. msgspec calls this only for types that it does not know."""
    if getattr(value, "shape", None) == () and value.dtype.kind in _BUILTINS:
        return _BUILTINS[value.dtype.kind](value)
    raise TypeError(f"a message cannot hold {type(value).__name__} objects")


_encoder = msgspec.msgpack.Encoder(enc_hook=builtin_of)
_decoder = msgspec.msgpack.Decoder(Message)


def encode(message: msgspec.Struct) -> bytes:
    return bytes([VERSION]) + _encoder.encode(message)


def encode_within(message: msgspec.Struct, limit: int = LARGEST_MESSAGE) -> bytes:
    """For sending. A receiver could only drop what is too large, and not tell why."""
    data = encode(message)
    if len(data) > limit:
        raise MessageTooLarge(len(data), limit)
    return data


def decode(data: bytes) -> Message:
    """Raises `ProtocolError` for bytes that are no message of this version."""
    if data[:1] != bytes([VERSION]):
        raise ProtocolError(
            f"a message is not of protocol version {VERSION}; install the same mrip on every host"
        )
    try:
        return _decoder.decode(data[1:])
    except (msgspec.MsgspecError, UnicodeDecodeError, RecursionError) as error:
        raise ProtocolError(f"a message is malformed: {error}") from None
