"""A table that a spreadsheet has taken for one column, and saved with each line in quotes."""

import re

from mrip.readers.cells import numeric, split
from mrip.readers.lines import decode

_WHOLE_LINE = re.compile(rb'(?m)^"((?:[^"\n]|"")*)"[,;\t]*$')


def is_requoted(lines: list[bytes]) -> bool:
    """Whether a header and its rows are each one quoted cell, with as many cells inside."""
    found = [_WHOLE_LINE.fullmatch(line) for line in lines if line.strip()]
    if len(found) < 2 or not found[0] or numeric(decode(found[0][1])):
        return False
    texts = [decode(unquoted(line)) for line in lines if line.strip()]
    for delimiter in ",;\t":
        widths = {len(split(text, delimiter)) for text in texts}
        if len(widths) == 1 and widths != {1}:
            return True
    return False


def unquoted(data: bytes) -> bytes:
    return _WHOLE_LINE.sub(lambda found: found[1].replace(b'""', b'"'), data)
