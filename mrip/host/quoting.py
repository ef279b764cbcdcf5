"""Commands that we print, in the quotes of this system's shell."""

import re
import shlex
import sys
from collections.abc import Iterable

_PLAIN_ON_WINDOWS = re.compile(r"[\w+:./\\-][\w+=:./\\-]*", re.ASCII)


def command_line(words: Iterable[str]) -> str:
    if sys.platform == "win32":
        return " ".join(map(for_cmd, words))
    return shlex.join(words)


def for_cmd(word: str) -> str:
    """cmd.exe keeps single quotes. PowerShell reads this too, unless it has one of " % $ `."""
    if _PLAIN_ON_WINDOWS.fullmatch(word):
        return word
    # Quotes do not keep cmd.exe from expanding %NAME%, but a quote within the name does.
    return "%".join(map(_in_quotes, word.split("%")))


def _in_quotes(text: str) -> str:
    text = re.sub(r'(\\+)(?="|\Z)', r"\1\1", text)  # backslashes escape only before a quote
    return '"' + text.replace('"', '""') + '"'
