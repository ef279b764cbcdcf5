"""A model's exception as its author wants to read it."""

import traceback
from pathlib import Path

_PACKAGE = Path(__file__).parent.parent


def describe(error: BaseException) -> str:
    """The traceback, without mrip's own frames."""
    # SimPy re-raises a copy of a process's exception; the original has the user's frames.
    while type(error.__cause__) is type(error) and error.__cause__.args == error.args:
        error = error.__cause__
    report = traceback.TracebackException.from_exception(error)
    own = [frame for frame in report.stack if not _internal(frame.filename)]
    if own or isinstance(error, SyntaxError):
        report.stack = traceback.StackSummary.from_list(own)
    return "".join(report.format()).rstrip()


def _internal(filename: str) -> bool:
    return filename.startswith("<frozen importlib") or _PACKAGE in Path(filename).parents
