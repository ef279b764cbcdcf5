"""Notes a model's draws and outputs in their order, for control variates.

A draw x from a law with a known mean and deviation is noted as z = (x − mean)/deviation. Whatever
came before, z has mean 0 and z² has mean 1. A *site* is one stream and one calling instruction.

Draws and outputs go on a tape, as pairs of a code and a value, since nothing is cheaper to write.
From time to time the tape is turned into sums, which are bounded.
"""

import math
import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from types import FrameType
from typing import Any

import numpy as np

from mrip.errors import ModelError
from mrip.randomness.laws import LAWS
from mrip.randomness.recording import Recording, SeenStream
from mrip.randomness.sites import drawing_frame, place_name
from mrip.settings.plan import Plan
from mrip.stats.controls.bins import MOST_STATES
from mrip.stats.summaries.cells import Floats
from mrip.stats.values import LARGEST, numbers
from mrip.worker.observing.recorder import SCALARS
from mrip.worker.replication import RecordingReplication, Replication

TAPE = 1 << 15  # numbers; a longer one would leave the cache
# Codes below 0. Output number n has FIRST_OUTPUT − n.
CLOCK, FIRST_OUTPUT = -1, -2
UNNAMED_STATES = MOST_STATES - 1  # the last place is kept for an output that is named
IGNORED = -1  # a site beyond those that a ledger has room for
MOST_LAW_OBJECTS = 8  # at one place; more are likely to be agents, and would crowd out other sites
# These numbers behave as Python's own. NumPy's short integers would overflow in a law's moments.
_PLAIN = frozenset({float, int, np.float64, type(None)})
_SINGLE = frozenset({float, int, np.float64, np.int64})
# A deviation below this share of the mean is lost in the rounding of the draws.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Draws:
    """The draws on a stretch of tape. A part of an array is one entry."""

    places: np.ndarray  # on the tape
    sites: np.ndarray
    counts: Floats
    sums: Floats  # of z
    squares: Floats  # of z² − 1


class Ledger(Recording):
    """A tape of the draws and outputs of one run or replication. A subclass sums it up."""

    most_sites: int

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan.site_naming)
        self.tape: list[float] = []  # a site's code is its number
        self.room = TAPE  # the length at which the tape is to be cleared
        self.sites: dict[str, int] = {}
        self.streams: list[SeenStream] = []  # of each site
        self._law_objects: dict[str, set[tuple[Any, ...]]] = {}  # their parameters, by place
        self.codes: dict[str, int] = {}  # by output
        self.states: list[str] = []  # the outputs whose latest values weigh the draws
        self._plan = plan
        self._parts: list[tuple[int, int, int, float, float]] = []  # as in `Draws`

    def draw(
        self, stream: SeenStream, law: str, x: Any, arguments: Any, keywords: Any, frame: FrameType
    ) -> Any:
        """All in one function for a single number, since a call costs as much as the draw."""
        try:
            is_plain = type(x) in _SINGLE and _PLAIN.issuperset(map(type, arguments))
            if is_plain and keywords:
                is_plain = _PLAIN.issuperset(map(type, keywords.values()))
            if not is_plain:
                z = _standardised(x, law, arguments, keywords)
                if z.size and (of_array := self._site(stream, frame, "array", ())) != IGNORED:
                    self.note_array(of_array, z)
                return x
            mean, variance = LAWS[law](*arguments, **keywords)
            if not _ROUNDING**2 * mean * mean < variance < math.inf:
                return x
        except (ArithmeticError, TypeError, ValueError):  # parameters at the edge of their range
            return x
        site = stream.sites.get(id(frame.f_code) + frame.f_lasti)
        if site is None:
            site = self._site(stream, frame, "scalar", arguments)
        if site != IGNORED:
            tape = self.tape
            tape += site, (x - mean) / math.sqrt(variance)
            if len(tape) > self.room:
                self.clear()
        return x

    def _site(self, stream: SeenStream, frame: FrameType, form: str, arguments: Any) -> int:
        """Its name is the same in every process."""
        caller = drawing_frame(frame)
        name = f"{stream.name} {place_name(caller, self.naming)} {form}"
        of_law_object = stream.shared_by_laws and _are_attributes(arguments, caller)
        if of_law_object:
            name += self._label(name, arguments)
        if name not in self.sites and len(self.sites) < self.most_sites:
            self.sites[name] = len(self.sites)
            self.streams.append(stream)
        site = self.sites.get(name, IGNORED)
        if caller is frame and form == "scalar" and not of_law_object:
            stream.sites[id(frame.f_code) + frame.f_lasti] = site
        return site

    def _label(self, place: str, arguments: Any) -> str:
        """What tells apart the laws that all draw at this place, as those of Ciw do."""
        known = self._law_objects.setdefault(place, set())
        if len(known) < MOST_LAW_OBJECTS:
            known.add(arguments)
        return f" {list(map(float, arguments))}" if arguments in known else ""

    def clear(self) -> None:
        """Turn the tape into sums."""
        raise NotImplementedError

    def note_array(self, site: int, z: Floats) -> None:
        self._note_part(site, z)
        if len(self.tape) > self.room:
            self.clear()

    def note_output(self, name: Any, x: Any) -> None:
        """The recorder will refuse what is wrong, so here it is just passed over."""
        if not isinstance(name, str) or (code := self.codes.get(name) or self._open(name)) is None:
            return
        if type(x) in SCALARS:
            self.tape += code, x
        else:
            try:
                block = numbers(name, x)
            except ModelError:
                return
            if len(block):
                self._note_block(block)
                self.tape += code, block[-1]
        if len(self.tape) > self.room:
            self.clear()

    def note_level(self, name: Any, x: Any, time: Any) -> None:
        self.note_output(name, x)

    def note_time(self, time: Any) -> None:
        """Only a steady rate needs it."""

    def noting(self, items: Iterator[Any]) -> Iterator[Any]:
        """What a model yields."""
        for item in items:
            if type(item) is dict or isinstance(item, Mapping):
                for name, x in item.items():
                    self.note_output(name, x)
            else:
                self.note_output("value", item)
            yield item

    def _open(self, name: str) -> int | None:
        is_state = len(self.states) < (MOST_STATES if self._plan.names(name) else UNNAMED_STATES)
        if not (is_state or self._is_wanted(name)):
            return None
        if is_state:
            self.states.append(name)
        self.codes[name] = FIRST_OUTPUT - len(self.codes)
        return self.codes[name]

    def _is_wanted(self, name: str) -> bool:
        """Whether this output is needed though it is no state."""
        return False

    def _note_block(self, block: Floats) -> None:
        """Called just before its last value goes on the tape."""

    def _note_part(self, site: int, z: Floats) -> None:
        squares = float((z * z).sum()) - len(z)
        self._parts.append((len(self.tape) // 2, site, len(z), float(z.sum()), squares))
        self.tape += site, np.nan

    def _columns(self) -> tuple[Floats, Floats]:
        """The tape's codes and values."""
        try:
            flat = np.frombuffer(struct.pack(f"{len(self.tape)}d", *self.tape))
        except (struct.error, OverflowError):
            raise ModelError("an output is an integer too large to analyse; rescale it") from None
        return flat[0::2], flat[1::2]

    def _draws(self, codes: Floats, values: Floats) -> Draws:
        places = np.flatnonzero(codes >= 0)
        z, counts = values[places], np.ones(len(places))
        squares = z * z - 1
        if self._parts:
            where, _, *columns = np.array(self._parts).T
            parts = np.searchsorted(places, where)
            counts[parts], z[parts], squares[parts] = columns
        return Draws(places, codes[places].astype(np.intp), counts, z, squares)

    def _wipe(self) -> None:
        del self.tape[:], self._parts[:]


def _are_attributes(arguments: Any, frame: FrameType) -> bool:
    """Whether a law's parameters belong to the object whose method draws."""
    if not arguments or None in arguments or frame.f_code.co_varnames[:1] != ("self",):
        return False
    attributes = getattr(frame.f_locals.get("self"), "__dict__", {}).values()
    numbers = [each for each in attributes if type(each) in _SINGLE and each]
    return any(arguments[-1] in (each, 1 / each) for each in numbers)  # Python takes a rate


def _standardised(x: Any, law: str, arguments: Any, keywords: Any) -> Floats:
    """The z of those draws in an array whose law has usable moments."""
    keywords = {name: _widened(name, each) for name, each in keywords.items()}
    arguments = [_widened("", each) for each in arguments]
    with np.errstate(all="ignore"):
        mean, variance = LAWS[law](*arguments, **keywords)
        usable = (variance > (_ROUNDING * mean) ** 2) & (variance < math.inf)
        z = (np.asarray(x, float) - mean) / np.sqrt(variance)
    if not np.all(usable):  # which ones are left out follows from the parameters alone
        z = z[np.broadcast_to(usable, z.shape)]
    return z.ravel()


def _widened(name: str, argument: Any) -> Any:
    if name in ("size", "dtype", "method", "out") or isinstance(argument, str | type | None):
        return argument
    return argument if isinstance(argument, np.dtype) else np.asarray(argument, float)


def history(codes: Floats, values: Floats, code: int, before: float) -> tuple[np.ndarray, Floats]:
    """Where one output stands on the tape, and its values, led by the one `before` the tape."""
    places = np.flatnonzero(codes == code)
    own = np.concatenate([[before], values[places]])
    return places, np.where(np.abs(own) <= LARGEST, own, 0.0)


class LedgerReplication(RecordingReplication):
    """A `rep` whose outputs go into its ledger, beside its draws."""

    __slots__ = ()
    recording: Ledger

    def observe(self, name: str, x: Any, time: float | None = None) -> None:
        if time is not None:
            self.recording.note_time(time)
        self.recording.note_output(name, x)
        Replication.observe(self, name, x, time)

    def level(self, name: str, x: Any, time: Any) -> None:
        self.recording.note_level(name, x, time)
        self._recorder.level(name, x, time)

    def _yielded(self, items: Iterator[Any]) -> Iterator[Any]:
        return self.recording.noting(items)
