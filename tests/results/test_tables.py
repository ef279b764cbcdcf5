"""Tables for a paper: what they hold, and that a user's text stays text in them."""

import functools
import json
import re
import shutil
import subprocess
from html import unescape

import pytest
from conftest import ROOT
from helpers import QUIETLY, inline, noted
from markdown_it import MarkdownIt

import mrip

AWKWARD = [
    *("a_b & 50% #1", r"\input{x} $y$ ^~", "<b>x</b> | *y* `z`", "__init__ [a](b) &amp;"),
    *("[first] --x-- !`", "*starred", "λ ≤ 3 µs, é", "two\nlines"),
]


def ward(rep, beds=2):
    stays = rep.rng.normal([5, 9], 1) / beds
    return {
        "stay": {"urgent": stays[0], "routine": stays[1]},
        "cost": rep.rng.normal(100 * beds, 10),
        "full": rep.rng.normal(beds, 1, 3),
    }


@functools.cache
def compared():
    return mrip.compare(ward, vary={"beds": [2, 3]}, replications=30, **QUIETLY)


@functools.cache
def awkward():
    def model(rep, k):
        return {name: rep.rng.normal(k, 1) * rep.rng.normal(9, 1) for name in AWKWARD}

    systems = {name: {"k": k} for k, name in enumerate(AWKWARD)}
    return mrip.compare(model, systems=systems, replications=10, **QUIETLY)


def cells(markdown):
    """As a reader sees them."""
    html = MarkdownIt().enable(["table", "strikethrough"]).render(markdown)
    rows = [re.findall(r"<t[hd].*?>(.*)</t[hd]>", row) for row in html.split("<tr>")[1:]]
    assert not any("<" in cell for row in rows for cell in row)
    return [list(map(unescape, row)) for row in rows]


def first_column(found, *arguments, **keywords):
    rows = cells(found.to_markdown(*arguments, **keywords))[1:]
    return [row[0] for row in rows if row[0] != "difference"]


def test_the_cells_are_the_results_own_figures():
    found = compared()
    _, values, differences = cells(found.to_markdown("cost"))
    expected = [found.systems["beds=2"]["cost:mean"], found.systems["beds=3"]["cost:mean"]]
    for cell, each in zip(values[1:], expected, strict=True):
        shown = list(map(float, re.findall(r"[\d.]+", cell)))
        assert shown == pytest.approx([each.value, each.low, each.high], abs=0.05)
    assert differences == ["difference", "", "+100 (constant)"]


def test_estimates_choose_and_order():
    assert first_column(compared(), ["cost", "stay"]) == ["cost", "stay[urgent]", "stay[routine]"]
    assert first_column(compared(), ["stay[routine]", "full[1]", "full"]) == [
        "stay[routine]",
        "full[1]",
        "full",
    ]
    percentiles = inline(ward, estimate=["cost:p1", "cost:p12", "cost:std"], replications=30)
    assert first_column(percentiles, "cost") == [
        "cost, 1st percentile",
        "cost, 12th percentile",
        "cost, standard deviation",
    ]


def test_labels_rename_outputs_members_parameters_and_systems():
    labels = {"stay": "Stay", "urgent": "U", "cost:mean": "Money", "beds": "Beds", "beds=2": "Now"}
    assert first_column(compared(), ["stay", "cost"], labels) == [
        "Stay[U]",
        "Stay[routine]",
        "Money",
    ]
    assert cells(compared().to_markdown(labels=labels))[0] == ["Output", "Now", "Beds=3"]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"estimates": "cots"}, "Did you mean 'cost"),
        ({"estimates": "table.tex"}, "comes back as text"),
        ({"estimates": []}, "is a list of names"),
        ({"estimates": {"cost": "Cost"}.items()}, "is a list of names"),
        ({"labels": ["Cost"]}, "labels is a dict"),
    ],
)
def test_mistakes(keywords, message):
    for method in compared().to_markdown, compared().to_latex, compared().plot:
        with pytest.raises(mrip.UsageError, match=message):
            method(**keywords)


def test_names_stay_text_in_markdown():
    rows, names = cells(awkward().to_markdown()), [name.replace("\n", " ") for name in AWKWARD]
    assert rows[0][1:] == names == [row[0] for row in rows[1::2]]


def test_names_stay_text_in_latex():
    text = awkward().to_latex()
    assert r"a\_b \& 50\% \#1" in text and r"{}[first] -{}-x-{}-" in text and "{}*starred" in text
    assert r"\textbackslash{}input\{x\} \$y\$ \textasciicircum{}\textasciitilde{}" in text
    assert r"$\lambda$ $\le$ 3" in text and "−" not in text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_latex_compiles_and_fits_its_pages(tmp_path):
    long = compared().to_latex(labels={"cost": "A name that is far too long for its column. " * 3})
    body = awkward().to_latex() + rf"\begin{{table}}\caption{{Mine}}{long}\end{{table}}"
    page = (
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{body}\end{{document}}"
    )
    (tmp_path / "t.tex").write_text(page, encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-no-shell-escape", "t.tex"]
    done = subprocess.run(
        command, cwd=tmp_path, capture_output=True, stdin=subprocess.DEVNULL, timeout=60
    )
    assert done.returncode == 0 and b"Overfull" not in done.stdout, done.stdout.decode("latin1")


def test_a_frame_of_each_systems_own_values():
    found = compared()
    frame = found.to_frame("values").set_index(["system", "estimate"]).sort_index()
    assert (
        frame.loc["beds=3", "cost:mean"]["low"].item() == found.systems["beds=3"]["cost:mean"].low
    )
    assert len(frame) == 2 * (3 + 3) and "baseline" in found.to_frame()
    assert "doubtful" not in found.to_csv()
    with pytest.raises(mrip.UsageError, match="'values' or nothing"):
        found.to_frame("value")


def test_the_notes_that_are_not_printed_are_kept():
    assert "Common random" in noted(compared()) and "Common random" not in str(compared())


@pytest.mark.parametrize(
    "path", sorted((ROOT / "tests" / "formats").glob("*.json")), ids=lambda p: p.stem
)
def test_released_files_give_tables_and_a_paragraph(path):
    from mrip.results.reading import outcome_from

    data = json.loads(path.read_text())
    found = outcome_from(data["result"] if "checksum" in data else data)
    assert len(cells(found.to_markdown())) > 1 and r"\bottomrule" in found.to_latex()
    assert "An earlier release" in found.methods() and "probed" not in found.methods()


def test_the_paragraph_names_the_models_libraries():
    import simpy

    result = inline(f"{ROOT}/models/clinic.py:day", replications=5)
    assert result.provenance.libraries == {"simpy": simpy.__version__}
    assert f"and SimPy {simpy.__version__}." in result.methods()


def test_the_command_line(sh):
    run = "mrip run arma11 --seed 1 -n 2 --audit 0"
    result = mrip.Result.from_json(
        sh(f"{run} --json --latex t.tex --markdown t.md --save s.json").out
    )
    assert (sh.folder / "t.tex").read_text() == result.to_latex()
    assert sh(f"{run} --markdown").out == result.to_markdown() == (sh.folder / "t.md").read_text()
    assert sh("mrip report s.json --latex").out == result.to_latex()
    assert len(result.notes) > 1 and sh(f"{run} --verbose").out.endswith(noted(result) + "\n")
    beside = sh(f"{run} --markdown --verbose")
    assert beside.out == result.to_markdown() and result.notes[0] in beside.err
    assert "cannot both be printed" in sh(f"{run} --markdown --latex", status=2).err
    sh("mrip report s.json --markdown t.md")
    sh.write("t.md", "mine now")
    assert "would destroy" in sh("mrip report s.json --markdown t.md", status=2).err


@pytest.mark.parametrize("model", [ward, "mm1"])
def test_the_data_that_they_name_are_those_behind_the_answer(model):
    vary = {"beds": [2, 3]} if model is ward else {"rho": [0.1, 0.3]}
    estimate = "stay[urgent]" if model is ward else "wait"
    found = mrip.compare(
        model, vary=vary, estimate=estimate, precision=0.3, audit="full", **QUIETLY
    )
    (own,) = next(iter(found.systems.values())).values()
    data = (
        f"{own.n + own.discarded:,} {'runs' if model is ward else 'observations in 4 replications'}"
    )
    assert data in found.to_markdown() and data in found.methods()
    assert found.provenance.audited > found.observations


def test_they_say_if_an_estimate_has_fewer_runs():
    def model(rep):
        return {"all": rep.rng.random(), "some": rep.rng.random() if rep.index % 2 else None}

    result = inline(model, replications=20)
    assert "lacked an output" in result.to_markdown() and "lacked an output" in result.methods()
    assert "lacked" not in result.to_markdown("all")


def test_long_labels_wrap_so_that_a_table_stays_whole():
    swept = mrip.sweep(ward, vary={"beds": [2, 3, 4]}, estimate="cost", replications=9, **QUIETLY)
    labels = {
        "beds": "Beds in the ward on the second floor",
        "cost": "The cost of one day, in euros",
    }
    assert swept.to_latex(labels=labels).count(r"\begin{tabular}") == 1
    assert "keep it out of a float" in awkward().to_latex() and "float" not in swept.to_latex()
