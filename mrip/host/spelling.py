"""Text for an output that lacks some of our signs, as a pipe on Windows does."""

import codecs
import sys

SPELT_OUT = "mrip-spelt-out"  # a handler of encoding errors
_SPELLINGS = {
    "−": "-",
    "–": "-",
    "—": "-",
    "±": "+-",
    "…": "...",
    "×": "x",
    "≤": "<=",
    "≥": ">=",
    "µ": "u",
}


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    lacking = error.object[error.start : error.end]
    return "".join(_SPELLINGS.get(sign, ascii(sign)[1:-1]) for sign in lacking), error.end


codecs.register_error(SPELT_OUT, _spell_out)


def for_stdout(text: str) -> str:
    """So that `print` can write it."""
    try:
        encoding = sys.stdout.encoding or "utf-8"
        return text.encode(encoding, SPELT_OUT).decode(encoding)
    except (AttributeError, LookupError, TypeError):  # it is no real file
        return text
