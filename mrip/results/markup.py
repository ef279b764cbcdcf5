"""A table as Markdown and as LaTeX. In both, a user's text stays text."""

import itertools
import re
import unicodedata

from mrip.results.paper import CLEAR, IN_DOUBT, SHORT_OF_PRECISION, Cell, PaperTable, Row
from mrip.results.text import GAP, column_blocks, in_lines, tidy

# An underscore within a word, and a bracket that begins no link, mean nothing in Markdown.
_IN_MARKDOWN = re.compile(r"[\\`*<|~&$^]|(?<![^\W_])[_@]|_(?![^\W_])|(?<=\])[(\[{]")
_IN_LATEX = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': "''",
    "−": "$-$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "≈": r"$\approx$",
    "∞": r"$\infty$",
    "…": r"\dots{}",
    IN_DOUBT: r"\dag{}",
    SHORT_OF_PRECISION: r"\ddag{}",
}
_MARKS = {CLEAR: "*", IN_DOUBT: r"\dagger", SHORT_OF_PRECISION: r"\ddagger"}
# The letters that LaTeX knows by name. The other capitals look like Latin ones.
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"
_MINUS = re.compile(r"(?<![\w-])-(?=\d)")
# In digits and lines of \footnotesize, on a page of the class `article`.
PAGE_WIDTH, PAGE_LINES, WIDEST_NAME, NARROWEST_HEADER = 80, 44, 24, 11
FLOAT_LINES = 66  # of source, which a float can hold with its caption
_NARROW, _WIDE = re.compile(r"[ .,:;()\[\]ijl]"), re.compile(r"[A-Zmw+=%&<>-]")
_NARROWER, _WIDER = 0.4, 0.55  # than a digit
LATEX_HEAD = "% Written by mrip. It needs \\usepackage{booktabs}."
TOO_LONG = " It is longer than a page, so keep it out of a float."


def markdown(table: PaperTable) -> str:
    cells = [table.header, *([each.in_one_line + each.marks for each in r] for r in table.rows)]
    rows = [[_as_markdown(text) for text in row] for row in cells]
    widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
    is_text = [column < table.text_columns for column in range(len(widths))]
    columns = list(zip(widths, is_text, strict=True))
    rule = [":".ljust(n, "-") if left else ":".rjust(n, "-") for n, left in columns]
    lines = []
    for row in [rows[0], rule, *rows[1:]]:
        pairs = zip(row, columns, strict=True)
        padded = (text.ljust(n) if left else text.rjust(n) for text, (n, left) in pairs)
        lines.append(f"| {' | '.join(padded)} |")
    return "\n".join([*lines, "", _as_markdown(" ".join(table.notes))]).rstrip() + "\n"


def _as_markdown(text: str) -> str:
    return _IN_MARKDOWN.sub(r"\\\g<0>", _one_line(text))


def _one_line(text: str) -> str:
    return "".join(sign if sign.isprintable() else " " for sign in tidy(text))


def latex(table: PaperTable) -> str:
    """As many `tabular`s as it takes for each to fit a page. They may stand in a float, or not."""
    head, groups = [[Cell(text) for text in table.header]], table.groups
    if sum(each + GAP for each in _widths([*head, *table.rows])) - GAP > PAGE_WIDTH:
        groups = [[line for row in group for line in _in_lines(row)] for group in groups]
        head = _wrapped_header(table.header, [row for group in groups for row in group])
    blocks = column_blocks(
        _widths([*head, *itertools.chain(*groups)]), table.key_columns, PAGE_WIDTH
    )
    body = []
    for columns in blocks:
        kinds = "".join("l" if each < table.text_columns else "r" for each in columns)
        for page in _pages(groups):
            body += _tabular(head, page, columns, kinds)
    if table.notes:
        body.append(rf"\raggedright {_as_latex(' '.join(table.notes))}\par")
    first = LATEX_HEAD + (TOO_LONG if len(body) > FLOAT_LINES else "")
    setting = r"\begingroup\centering\footnotesize\setlength{\tabcolsep}{4pt}"
    return "\n".join([first, setting, *body, r"\endgroup", ""])


def _width(text: str) -> float:
    return len(text) - _NARROWER * len(_NARROW.findall(text)) + _WIDER * len(_WIDE.findall(text))


def _widths(rows: list[Row]) -> list[float]:
    columns = zip(*rows, strict=True)
    return [max(_width(cell.in_one_line + cell.marks) for cell in column) for column in columns]


def _wrapped(text: str, width: float) -> list[Cell]:
    return list(map(Cell, in_lines(_one_line(text), lambda line: _width(line) <= width)))


def _in_lines(row: Row) -> list[Row]:
    """With the intervals below their values, and long names wrapped."""
    cells = []
    for each in row:
        *above, last = _wrapped(each.text, WIDEST_NAME)
        below = [Cell(each.interval)] if each.interval else []
        cells.append([*above, last._replace(marks=each.marks), *below])
    return [list(line) for line in itertools.zip_longest(*cells, fillvalue=Cell())]


def _wrapped_header(header: list[str], rows: list[Row]) -> list[Row]:
    """No wider than its figures, or its longest word. All its names end in the last line."""
    cells = []
    for text, width in zip(header, _widths([[Cell()] * len(header), *rows]), strict=True):
        word = min(max(map(_width, text.split()), default=0), WIDEST_NAME)
        cells.append(_wrapped(text, max(width, word, NARROWEST_HEADER))[::-1])
    return [list(line) for line in itertools.zip_longest(*cells, fillvalue=Cell())][::-1]


def _pages(groups: list[list[Row]]) -> list[list[list[Row]]]:
    pages: list[list[list[Row]]] = [[]]
    for group in groups:
        if pages[-1] and sum(map(len, [*pages[-1], group])) > PAGE_LINES:
            pages.append([])
        pages[-1].append(group)
    return pages


def _tabular(head: list[Row], groups: list[list[Row]], columns: list[int], kinds: str) -> list[str]:
    def filled(rows: list[Row]) -> list[Row]:
        return [row for row in rows if any(row[column].in_one_line for column in columns)]

    def line(row: Row) -> str:
        text = " & ".join(_latex_cell(row[column]) for column in columns).strip()
        # The line before would take these for an argument of its end.
        return rf"{'{}' if text.startswith(('[', '*')) else ''}{text} \\"

    lines = [rf"\begin{{tabular}}{{@{{}}{kinds}@{{}}}}", r"\toprule"]
    lines += [*map(line, filled(head)), r"\midrule"]
    are_tall = any(len(group) > 1 for group in groups)
    for place, group in enumerate(groups):
        if place and are_tall:
            lines.append(r"\addlinespace[2pt]")
        lines += map(line, filled(group))
    return [*lines, r"\bottomrule", r"\end{tabular}\par\medskip"]


def _latex_cell(cell: Cell) -> str:
    marks = "".join(_MARKS[mark] for mark in cell.marks)
    return _as_latex(cell.in_one_line) + (f"$^{{{marks}}}$" if marks else "")


def _as_latex(text: str) -> str:
    text = _MINUS.sub("−", _one_line(text))
    return re.sub("-(?=-)", "-{}", "".join(map(_latex_sign, text)))  # LaTeX would join hyphens


def _latex_sign(sign: str) -> str:
    if sign not in _GREEK:
        return _IN_LATEX.get(sign, sign)
    name = unicodedata.name(sign).split()[-1].replace("LAMDA", "LAMBDA")
    return f"$\\{name.capitalize() if sign.isupper() else name.lower()}$"
