"""Results as text, to the digits that their intervals justify."""

import math
import re
import textwrap
from collections.abc import Callable, Mapping, Sequence

from mrip.host.spelling import for_stdout

PAGE_WIDTH, GAP = 100, 2  # characters: of a page, and between columns
UNKNOWN = "?"
# What only the rounding of arithmetic leaves: a half-width beside its value, and the reverse.
NOISE, NEGLIGIBLE = 1e-13, 1e-9
_BREAKS = re.compile(r"(?<=[ _])|(?=[(\[])")  # where a name may go on in the next line
_NEARLY_ROUND = re.compile(r"(?<![\w.])\d+\.\d*(?:0{9}|9{9})\d+")


def number(value: float, half_width: float) -> str:
    """`value`, down to the second digit of `half_width`, but never so roughly that it is lost."""
    if not math.isfinite(value):
        return UNKNOWN
    if not NOISE * abs(value) < half_width < math.inf:
        is_whole = value == round(value) and abs(value) < 1 / NOISE
        return f"{value + 0.0:.0f}" if is_whole else f"{value:.6g}"
    last = _order(half_width) - 1
    if abs(value) < NEGLIGIBLE * half_width:
        value = 0.0
    elif abs(value) < min(10.0**last, 1):
        return f"{float(f'{value:.1g}'):g}"
    last = min(last, _order(max(abs(value), 10)) - 1)
    size = _order(max(abs(value), half_width))
    if size < -4 or size > 14:
        return f"{value:.{min(size - last, 16)}e}"
    return f"{round(value, -last) + 0.0:.{max(-last, 0)}f}"


def _order(size: float) -> int:
    return math.floor(math.log10(size))


def rough(count: float) -> str:
    """A forecast, rounded up to two digits."""
    unit = 10 ** max(len(str(int(count))) - 2, 0)
    return f"{math.ceil(count / unit) * unit:,}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def unit_of(terminating: bool) -> str:
    """What the size of a sample counts."""
    return "run" if terminating else "observation"


def span(counts: Sequence[int], noun: str) -> str:
    """From the least to the most."""
    least, most = min(counts), max(counts)
    return ("" if least == most else f"{least:,} to ") + counted(most, noun)


def numbered(name: str, place: int) -> str:
    """For results that share a name; `place` counts from 1."""
    return name if place == 1 else f"{name} ({place})"


def listed(names: Sequence[str], most: int = 3) -> str:
    """The first few, and how many more. Semicolons part the names only if those have commas."""
    separator = "; " if any("," in name for name in names) else ", "
    if len(names) > most + 1:
        return f"{separator.join(names[:most])} and {len(names) - most:,} more"
    return " and ".join(filter(None, [separator.join(names[:-1]), names[-1]]))


def all_listed(names: Sequence[str]) -> str:
    return listed(names, len(names))


def seed_notes(seeds: Mapping[str, int]) -> list[str]:
    """How to replay the runs of systems that have streams of their own."""
    if not seeds:
        return []
    own = listed([f"{seed} for {name}" for name, seed in seeds.items()])
    return [f"To replay a run, give its system's own seed, from `seeds`: {own}."]


def duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    if seconds >= 10:
        return f"{seconds:.0f} s"
    return f"{seconds:.1f} s" if seconds >= 1 else f"{seconds:.2f} s"


def percent(half_width: float, value: float) -> str:
    if value == 0:
        return ""
    if not math.isfinite(half_width / value):
        return UNKNOWN
    share = 100 * half_width / abs(value)
    return f"{share:.0f}%" if share >= 10 else f"{share:.2g}%"


def tidy(name: str) -> str:
    """A system's name as it is shown: q=0.19999999999999998 reads q=0.2."""
    return _NEARLY_ROUND.sub(lambda found: repr(float(f"{float(found[0]):.14g}")), name)


def printable(text: str) -> str:
    """Names come from models and files; none may move the cursor or set colours."""
    text = for_stdout(text)
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def table(rows: Sequence[Sequence[str]], left: int = 1) -> str:
    """Aligned columns, the first `left` of them to the left. Nothing is wrapped or cut."""
    cells = [list(map(_cell, row)) for row in rows]
    widths = widths_of(rows)
    return "\n".join(
        (" " * GAP)
        .join(
            cell.ljust(width) if place < left else cell.rjust(width)
            for place, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        .rstrip()
        for row in cells
    )


def folded_table(rows: Sequence[Sequence[str]], left: int, keys: int) -> str:
    """As `table`; but columns that pass the page's width go below, after the first `keys` again."""
    if not rows:
        return ""
    widths = widths_of(rows)
    blocks = column_blocks(widths, keys, PAGE_WIDTH)
    if len(blocks) > 1 and sum(widths[:keys]) + GAP * keys > PAGE_WIDTH / 2:
        # They would leave too little room, so they stand apart, and a number stands for them.
        numbered = [[str(place or "#"), *row] for place, row in enumerate(rows)]
        names = folded_table([row[: keys + 1] for row in numbered], left + 1, 1)
        figures = [[row[0], *row[keys + 1 :]] for row in numbered]
        return f"{names}\n\n{folded_table(figures, max(left - keys, 0) + 1, 1)}"
    tables = (
        table([[row[column] for column in block] for row in rows], sum(c < left for c in block))
        for block in blocks
    )
    return "\n\n".join(tables)


def widths_of(rows: Sequence[Sequence[str]]) -> list[int]:
    return [max(len(_cell(each)) for each in column) for column in zip(*rows, strict=True)]


def width_of(rows: Sequence[Sequence[str]]) -> int:
    return sum(width + GAP for width in widths_of(rows)) - GAP


def without_blank_columns(rows: list[list[str]], left: int) -> list[list[str]]:
    """Those that have nothing below their header, but for the first `left`."""
    if len(rows) < 2:
        return rows
    columns = enumerate(zip(*rows, strict=True))
    filled = [cells for place, cells in columns if place < left or any(cells[1:])]
    return [list(row) for row in zip(*filled, strict=True)]


def column_blocks(widths: Sequence[float], keys: int, page: int) -> list[list[int]]:
    """The columns of each block that fits this width. Each begins with the first `keys`.

    The blocks are as few as they can be, and then as even.
    """
    blocks = _filled_blocks(widths, keys, page)
    while (
        len(blocks) > 1
        and page
        and len(evener := _filled_blocks(widths, keys, page - 1)) == len(blocks)
    ):
        blocks, page = evener, page - 1
    return blocks


def _filled_blocks(widths: Sequence[float], keys: int, page: int) -> list[list[int]]:
    blocks = [list(range(keys))]
    for column in range(keys, len(widths)):
        width = sum(widths[each] + GAP for each in blocks[-1]) + widths[column]
        if width > page and len(blocks[-1]) > keys:
            blocks.append(list(range(keys)))
        blocks[-1].append(column)
    return blocks


def in_lines(text: str, fits: Callable[[str], bool]) -> list[str]:
    """A name, broken into as few lines as fit."""
    lines = [""]
    for word in filter(None, _BREAKS.split(text)):
        for piece in [word] if fits(word.rstrip() or word) else word:
            if lines[-1] and not fits((lines[-1] + piece).rstrip()):
                lines.append("")
            lines[-1] += piece
    return [line.strip() for line in lines]


def wrapped(text: str) -> str:
    """Each line within the page's width, where it has spaces."""
    wrapper = textwrap.TextWrapper(PAGE_WIDTH, break_long_words=False, break_on_hyphens=False)
    return "\n".join(map(wrapper.fill, text.splitlines()))


def _cell(text: str) -> str:
    return printable(tidy(text)).replace("\n", "\\n")
