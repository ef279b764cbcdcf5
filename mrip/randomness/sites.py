"""Names for the places in a model's code that draw. Saved runs hold their controls under these.

A place is named by where its call ends in the source, which outlasts a version of Python. Python
3.10 knows no columns, so there, as in files of mrip 0.3, it is named by its offset in the bytecode.
"""

import functools
import itertools
import sys
from types import CodeType, FrameType

BY_SOURCE = "source"  # a way of naming; the others are given by `by_bytecode`
# From Python 3.12, these have no frames of their own.
_COMPREHENSIONS = frozenset({"<listcomp>", "<setcomp>", "<dictcomp>"})
_LIBRARIES = ("scipy.", "numpy.", "random.")  # a site is where the model calls these
_REMEMBERED = 1024  # places; far more than a ledger has room for


def by_bytecode(python: str = "{}.{}".format(*sys.version_info)) -> str:
    """The way of naming by the offsets of this version, such as "3.11.7"."""
    major, minor, *_ = python.split(".")
    return f"bytecode of Python {major}.{minor}"


def namings() -> list[str]:
    """The ways in which this process can name places, the best first."""
    frame = sys._getframe()
    has_columns = _end_of_call(frame.f_code, frame.f_lasti) is not None
    return [BY_SOURCE, by_bytecode()] if has_columns else [by_bytecode()]


def drawing_frame(frame: FrameType) -> FrameType:
    """The one that asked for the draw which this one makes."""
    while frame.f_back and f"{frame.f_globals.get('__name__')}.".startswith(_LIBRARIES):
        frame = frame.f_back
    return frame


def calling_frames(frame: FrameType, most: int) -> list[FrameType]:
    """The one that asked for this draw, and then its callers within the model."""
    frames = [drawing_frame(frame)]
    while len(frames) < most and (caller := frames[-1].f_back):
        if f"{caller.f_globals.get('__name__')}".startswith("mrip."):
            break
        frames.append(caller)
    return frames


def place_name(frame: FrameType, naming: str) -> str:
    """Of the call that this frame is making. Lines count from the start of its function."""
    end = _end_of_call(frame.f_code, frame.f_lasti) if naming == BY_SOURCE else None
    if end is None:
        code = frame.f_code
        return f"{code.co_name} {frame.f_lineno - code.co_firstlineno} {frame.f_lasti}"
    while frame.f_code.co_name in _COMPREHENSIONS and frame.f_back:
        frame = frame.f_back
    line, column = end
    return f"{frame.f_code.co_name} {line - frame.f_code.co_firstlineno}:{column}"


@functools.lru_cache(_REMEMBERED)
def _end_of_call(code: CodeType, offset: int) -> tuple[int, int] | None:
    """Its line and column. Two calls may start together, as in `f().g()`, but never end so."""
    if not hasattr(code, "co_positions"):
        return None
    _, line, _, column = next(itertools.islice(code.co_positions(), offset // 2, None))
    if line is None or column is None:
        return None
    return (line, column)
