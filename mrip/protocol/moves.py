"""A `Move` as the text that `replay` takes."""

import re

from mrip.errors import UsageError
from mrip.protocol.messages import HIGH, LOW, SHORT, Move

_FORM = re.compile(rf"([0-9a-f]{{8}}):(\d+):({LOW}|{HIGH}|{SHORT}):(0\.\d+|\d(?:\.\d+)?e-\d+)")


def text_of(move: Move) -> str:
    return f"{move.site}:{move.index}:{move.side}:{move.chance!r}"


def move_from(text: object) -> Move:
    found = _FORM.fullmatch(text) if isinstance(text, str) else None
    if not found or not 0 < float(found[4]) < 1:
        raise UsageError(f"move must be that of a rare event, as event.move is, not {text!r}")
    return Move(found[1], int(found[2]), found[3], float(found[4]))
