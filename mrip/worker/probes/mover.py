"""A recording that counts a run's draws by site, and moves some of them into their tails.

The natural draw is always made first, so that the stream stays in step.
"""

import functools
import math
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from types import FrameType
from typing import Any

import numpy as np

from mrip.limits import MOST_SITES
from mrip.models.survey import is_users_file
from mrip.protocol.messages import HIGH, SHORT, Move, Site
from mrip.randomness import sites, tails
from mrip.randomness.laws import LAWS
from mrip.randomness.recording import Recording, SeenStream

CALLERS = 3  # frames that tell sites apart, since one helper may draw for many purposes
MOST_LAWS = 12  # sets of parameters at one site; with more, they follow the model's state
FEW_VALUES = 10  # of a die, or a choice among neighbours
MOST_SPELLINGS = 64  # of the arguments at one site, that are remembered


class NeverEnds(BaseException):
    """A run has made far more draws than usual. No `except Exception` in a model catches it."""


@dataclass(slots=True)
class Tally:
    """The draws so far at a site, or at one of its laws."""

    code: str
    count: int = 0


@dataclass(slots=True)
class SiteTally(Tally):
    """That of a site, with those of its laws."""

    place: str = ""
    law: str = ""
    stream: str = ""
    last: float = 0.0  # how far the run had come at its latest draw
    is_coarse: bool = True
    laws: dict[str, Tally] = field(default_factory=dict)
    by_arguments: dict[Any, Tally] = field(default_factory=dict)

    def law_of(self, arguments: Any, keywords: Any) -> Tally | None:
        """None once the parameters have proved to keep changing."""
        spelling = (arguments, *keywords.items()) if keywords else arguments
        try:
            if tally := self.by_arguments.get(spelling):
                return tally
        except TypeError:  # an array is among them
            spelling = None
        if len(self.laws) > MOST_LAWS:
            return None
        label = _label(self.law, tails.parameters_of(self.law, arguments, keywords))
        tally = self.laws.setdefault(label, Tally(_code(f"{self.code} {label}")))
        if spelling is not None and len(self.by_arguments) < MOST_SPELLINGS:
            self.by_arguments[spelling] = tally
        return tally


class Mover(Recording):
    """Makes these moves. Afterwards it tells which sites the run had, and which moves it made."""

    def __init__(self, moves: Sequence[Move], most_draws: int | None = None) -> None:
        super().__init__(sites.namings()[0])
        self.made: list[int] = []
        self.progress: Callable[[], float] = lambda: 1.0  # the share of the run that is done
        self._moves = moves
        self._watched = {move.site for move in moves}
        self._room = most_draws or math.inf
        self._sites: dict[str, SiteTally] = {}
        self._streams: dict[str, SeenStream] = {}

    def draw(
        self, stream: SeenStream, law: str, x: Any, arguments: Any, keywords: Any, frame: FrameType
    ) -> Any:
        size = x.size if type(x) is np.ndarray else 1
        self._room -= size
        if self._room < 0:
            raise NeverEnds
        site = self._site(stream, law, frame) if _is_movable(law, x) else None
        if site is None:
            return x
        site.last = self.progress()
        site.is_coarse = site.is_coarse and _is_coarse(law, arguments, keywords)
        for tally in site, site.law_of(arguments, keywords):
            if tally is None:
                continue
            if tally.code in self._watched:
                parameters = tails.as_floats(tails.parameters_of(law, arguments, keywords))
                x = self._at_watched(tally, law, parameters, x)
            tally.count += size
        return x

    def close(self) -> None:
        """A generator may outlive its run."""
        self.is_muted = True

    def sites(self, start: float) -> list[Site]:
        """`start` is the share of the run that counts as its start."""
        return [
            Site(
                each.code,
                each.place,
                each.law,
                each.count,
                _counts(each.laws),
                each.stream,
                at_start=each.last <= start,
                is_coarse=each.is_coarse,
            )
            for each in self._sites.values()
        ]

    def starts(self) -> dict[str, int]:
        return {name: each.start for name, each in self._streams.items() if each.start is not None}

    def _at_watched(self, tally: Tally, law: str, parameters: list[Any], x: Any) -> Any:
        for number, move in enumerate(self._moves):
            offset = move.index - tally.count
            if move.site != tally.code or not 0 <= offset < np.size(x):
                continue
            own = [each if each is None else _element(each, x, offset) for each in parameters]
            value = _moved(law, own, move)
            if value is None:
                continue
            self.made.append(number)
            if type(x) is np.ndarray:
                x.flat[offset] = value
            else:
                x = type(x)(value)
        return x

    def _site(self, stream: SeenStream, law: str, frame: FrameType) -> SiteTally | None:
        frames = sites.calling_frames(frame, CALLERS)
        key = law, *[id(each.f_code) + each.f_lasti for each in frames]
        if key not in stream.sites:
            places = [sites.place_name(each, self.naming) for each in frames]
            code = _code(" ".join([stream.name, law, *places]))
            if code not in self._sites and len(self._sites) < MOST_SITES:
                self._sites[code] = SiteTally(code, 0, _place(frames), law, stream.name)
                self._streams.setdefault(stream.name, stream)
            stream.sites[key] = self._sites.get(code)
        return stream.sites[key]


def _is_movable(law: str, x: Any) -> bool:
    """Short floats could not hold a value far out."""
    return law in tails.MOVABLE and not (type(x) is np.ndarray and x.dtype == np.float32)


def _is_coarse(law: str, arguments: Any, keywords: Any) -> bool:
    if law != "integers":
        return False
    low, high, _ = tails.as_floats(tails.parameters_of(law, arguments, keywords))
    return bool(np.all((low if high is None else high - low) <= FEW_VALUES))


def _moved(law: str, parameters: list[Any], move: Move) -> float | None:
    if move.side != SHORT:
        return tails.value_at(law, parameters, move.chance, move.side == HIGH)
    if law == "integers":
        return tails.value_at(law, parameters, move.chance, upper=False)
    with np.errstate(all="ignore"):
        mean, _ = LAWS[law](*parameters)
    if not 0 < mean < math.inf:
        return None
    return math.ceil(move.chance * mean) if law in tails.CUMULATIVE else move.chance * mean


def _element(parameter: Any, x: Any, offset: int) -> Any:
    return np.broadcast_to(parameter, np.shape(x)).flat[offset]


def _counts(laws: dict[str, Tally]) -> dict[str, tuple[str, int]]:
    if len(laws) > MOST_LAWS:
        return {}
    return {label: (each.code, each.count) for label, each in laws.items()}


def _code(name: str) -> str:
    return f"{zlib.crc32(name.encode(errors='replace')):08x}"


def _label(law: str, parameters: list[Any]) -> str:
    given = [each for each in parameters if each is not None and each is not False]
    return f"{law}({', '.join('…' if np.ndim(each) else f'{float(each):g}' for each in given)})"


_is_users = functools.cache(is_users_file)  # it asks the file system


def _place(frames: list[FrameType]) -> str:
    """The user's own line, if one is near. Otherwise the library's module."""
    frame = next((each for each in frames if _is_users(each.f_code.co_filename)), frames[0])
    file = frame.f_code.co_filename
    name = Path(file).name if _is_users(file) else frame.f_globals.get("__name__", file)
    return f"{name}:{frame.f_lineno}"
