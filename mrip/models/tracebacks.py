"""A model's exception as its author wants to read it."""

import traceback
from pathlib import Path
from types import TracebackType

from mrip.models.survey import is_users_file

_PACKAGE = Path(__file__).parent.parent


def original(error: BaseException) -> BaseException:
    """SimPy re-raises a copy of a process's exception; the original has the user's frames."""
    while type(error.__cause__) is type(error) and error.__cause__.args == error.args:
        error = error.__cause__
    return error


def users_part(trace: TracebackType | None) -> TracebackType | None:
    """A traceback up to its last frame in the user's own code."""
    entries = []
    while trace is not None:
        entries.append(trace)
        trace = trace.tb_next
    while entries and not is_users_file(entries[-1].tb_frame.f_code.co_filename):
        entries.pop()
    part = None
    for entry in reversed(entries):
        part = TracebackType(part, entry.tb_frame, entry.tb_lasti, entry.tb_lineno)
    return part


def describe(error: BaseException) -> str:
    """The traceback, without mrip's own frames."""
    error = original(error)
    report = traceback.TracebackException.from_exception(error)
    own = [frame for frame in report.stack if not _internal(frame.filename)]
    if own or isinstance(error, SyntaxError):
        report.stack = traceback.StackSummary.from_list(own)
    return "".join(report.format()).rstrip()


def _internal(filename: str) -> bool:
    return filename.startswith("<frozen importlib") or _PACKAGE in Path(filename).parents
