"""The errors that mrip raises, and the wording they share."""

import difflib
import re
from collections import Counter
from collections.abc import Collection, Iterable
from typing import Any

SHORTEST_WORD = 3  # letters; shorter names are alike by design, as "AB" and "BA" are


class MripError(Exception):
    """Base of every error that mrip raises; on its own, a run that failed.

    If it ended a run that had estimates, `result` holds them.
    """

    exit_status = 1
    result: Any = None


class UsageError(MripError, ValueError):
    """An argument or an input is wrong."""

    exit_status = 2


class ModelError(MripError):
    """The model raised an exception or gave output that cannot be analysed."""


class GuardError(ModelError):
    """A guard has seen results that would give a wrong interval."""

    def __init__(self, finding: str, details: str = "") -> None:
        super().__init__(
            f"{finding} If the model is right as it is, strict=False (--no-strict) makes this a "
            f"warning.{details}"
        )
        self.warning = finding.rstrip(".")


class Interrupted(KeyboardInterrupt):
    """A signal ended the experiment. `result` holds the estimates so far."""

    def __init__(self, result: Any, signal: int) -> None:
        super().__init__(
            "the estimates so far are this exception's result; at a prompt, sys.last_value.result"
        )
        self.result = result
        self.exit_status = 128 + signal


def nearest(name: str, known: Iterable[str]) -> str | None:
    """The known name that `name` most likely misspells."""
    folded = {candidate.lower(): candidate for candidate in known}
    matches = difflib.get_close_matches(name.lower(), folded, n=1)
    return folded[matches[0]] if matches else None


def is_slip(name: str, other: str) -> bool:
    """Whether two words differ only in case, in the order of their letters, or by one left out.

    Unlike `nearest`, it passes over the names of a series, such as "ward A" and "ward B".
    """
    if re.findall(r"\d+", name) != re.findall(r"\d+", other):
        return False
    letters, others = Counter(name.casefold()), Counter(other.casefold())
    unshared = (letters - others) + (others - letters)
    is_a_word = min(len(name), len(other)) >= SHORTEST_WORD
    return is_a_word and unshared.total() <= 1


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """Say that `name` is no known `kind`, and what would be."""
    known = list(known)
    guess = nearest(name, known)
    hint = f" Did you mean {guess!r}?" if guess else ""
    listed = ", ".join(known[:30]) + (", …" if known[30:] else "")
    choices = f"Choose from: {listed}." if known else "There are none."
    return f"unknown {kind} {name!r}.{hint} {choices}"


class NeedsOption(UsageError):
    """A fault in saved output, with the remedy that each of several options offers."""

    def __init__(self, fault: str, **remedies: str) -> None:
        super().__init__(" ".join([fault, *remedies.values()]))
        self.fault, self.remedies = fault, remedies

    def unless(self, given: Collection[str]) -> UsageError:
        """Without the remedies that the user has already tried."""
        left = (text for option, text in self.remedies.items() if option not in given)
        return UsageError(" ".join([self.fault, *left]))
