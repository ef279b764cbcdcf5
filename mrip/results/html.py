"""Results as HTML: a table for notebooks, and a self-contained report."""

import base64
from collections.abc import Sequence
from html import escape

from mrip.results.charts import Chart
from mrip.results.paper import PaperTable
from mrip.results.text import printable, tidy
from mrip.results.view import View

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1b1f24; background: #fff;
       max-width: 76rem; margin: 0 auto; padding: 1rem; }
h1 { font-size: 1.5rem; } h2 { font-size: 1.15rem; margin-top: 2rem; }
h1, li, p { overflow-wrap: anywhere; }
.scroll { overflow-x: auto; }
table { font-size: .9rem; border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .3rem .5rem; white-space: pre;
         border-bottom: 1px solid #d8dde3; }
th { white-space: normal; } td { vertical-align: top; }
.small { font-size: .85rem; }
.facts td { white-space: normal; }
.verdict { padding: .6rem .9rem; border-left: 4px solid #1a7f45; background: #eef8f1; }
.verdict.open { border-color: #c8580a; background: #fdf2e9; }
.pictures { display: grid; gap: .5rem;
            grid-template-columns: repeat(auto-fill, minmax(min(30rem, 100%), 1fr)); }
img { width: 100%; } .wide img { max-width: 52rem; }
pre { background: #f4f5f7; padding: .7rem; white-space: pre-wrap; overflow-wrap: anywhere; }
"""
# Should a name ever get past `_text`, the browser still runs nothing and loads nothing.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def _text(text: object) -> str:
    return escape(printable(str(text)))


def _table(rows: Sequence[Sequence[str]], header: bool, text_columns: int) -> str:
    body = ""
    for place, row in enumerate(rows):
        tag = "th" if header and not place else "td"
        body += "<tr>"
        for column, cell in enumerate(row):
            side = "left" if column < text_columns else "right"
            text = _text(tidy(cell) if header else cell)
            body += f'<{tag} style="text-align: {side}">{text}</{tag}>'
        body += "</tr>"
    kind = "" if header else ' class="facts"'
    return f'<div class="scroll"><table{kind}>{body}</table></div>'


def _list(notes: Sequence[str]) -> str:
    return f"<ul>{''.join(f'<li>{_text(note)}</li>' for note in notes)}</ul>" if notes else ""


def _lines(sentences: Sequence[str]) -> str:
    return "<br>".join(_text(tidy(each)) for each in sentences)


def fragment(view: View) -> str:
    html = f"<p>{_lines(view.heading)}</p>" if view.heading else ""
    html += _table(view.filled_rows, view.header, view.text_columns)
    html += f"<p>{_lines([view.verdict, *view.notes[-1:]])}</p>{_list(view.warnings)}"
    if others := view.notes[:-1]:
        html += f"<details><summary>Further notes</summary>{_list(others)}</details>"
    return html


def _pictures(charts: list[list[Chart]]) -> str:
    from mrip.results import plots

    grids = []
    for row in charts[: plots.MOST_ROWS]:
        images = ""
        for chart in row:
            data = base64.b64encode(plots.drawn([[chart]]).encoded("png")).decode()
            images += f'<img alt="{_text(chart.title)}" src="data:image/png;base64,{data}">'
        kind = "wide" if row[0].wide else "pictures"
        grids.append(f'<div class="{kind}">{images}</div>')
    if omitted := charts[plots.MOST_ROWS :]:
        grids.append(f"<p>{_text(plots.not_drawn(omitted))}</p>")
    return "".join(grids)


def _paper_table(table: PaperTable) -> str:
    rows = [[f"{each.text}{each.marks}\n{each.interval}".strip() for each in r] for r in table.rows]
    notes = f'<p class="small">{_text(" ".join(table.notes))}</p>'
    return _table([table.header, *rows], True, table.text_columns) + notes if rows else ""


def report(view: View, table: PaperTable, charts: list[list[Chart]], methods: str) -> str:
    facts = [[name, str(value)] for name, value in view.facts.items() if value is not None]
    command = f"<pre>{_text(view.command)}</pre>" if view.command else ""
    if " object>" in view.command:
        command += "<p>Put your own objects in place of the names in angle brackets.</p>"
    verdict = _lines([*view.heading, view.verdict])
    sections = {
        "Warnings": _list(view.warnings),
        "Table for a paper": _paper_table(table),
        "Pictures": _pictures(charts),
        "Method": f"<p>{_text(methods)}</p>",
        "Notes": _list(view.notes),
        "To repeat it": command + _table(facts, False, 2),
    }
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"<title>mrip: {_text(view.title)}</title><style>{_STYLE}</style></head><body>\n"
        f"<h1>{_text(view.title)}</h1>\n"
        f'<p class="verdict{"" if view.good else " open"}">{verdict}</p>\n'
        f"{_table(view.filled_rows, view.header, view.text_columns)}\n"
        + "".join(f"<h2>{title}</h2>\n{body}\n" for title, body in sections.items() if body)
        + "</body></html>\n"
    )
