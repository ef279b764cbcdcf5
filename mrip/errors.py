"""The errors that mrip raises, and the wording they share."""

import difflib
from collections.abc import Iterable


class MripError(Exception):
    """Base of every error that mrip raises; on its own, a run that failed."""

    exit_status = 1


class UsageError(MripError, ValueError):
    """An argument or an input is wrong."""

    exit_status = 2


class ModelError(MripError):
    """The model raised an exception or gave output that cannot be analysed."""


def nearest(name: str, known: Iterable[str]) -> str | None:
    """The known name that `name` most likely misspells."""
    folded = {candidate.lower(): candidate for candidate in known}
    matches = difflib.get_close_matches(name.lower(), folded, n=1)
    return folded[matches[0]] if matches else None


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """Say that `name` is no known `kind`, and what would be."""
    known = list(known)
    guess = nearest(name, known)
    hint = f" Did you mean {guess!r}?" if guess else ""
    listed = ", ".join(known[:30]) + (", …" if known[30:] else "")
    choices = f"Choose from: {listed}." if known else "There are none."
    return f"unknown {kind} {name!r}.{hint} {choices}"
