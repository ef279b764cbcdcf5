import json
import math
import os
import pty
import re
import subprocess
import sys
import types

import numpy as np
import pytest
from conftest import until
from helpers import inline

import mrip
from mrip.cli.main import parser
from mrip.results import text


@pytest.mark.parametrize(
    ("value", "half_width", "shown"),
    [
        (8.97749, 0.1215, "8.98"),
        (123456.7, 2345, "123500"),
        (1e9 + 0.01234, 0.0056, "1000000000.0123"),
        (1.23456e-7, 4.5e-9, "1.235e-07"),
        (-0.0001, 0.5, "-0.0001"),
        (12345678.0, 0, "12345678"),
        (0.4, 500, "0.4"),
        (3e-7, 0.5, "3e-07"),
        (2.2e-14, 0.5, "0.00"),
        (100.00000000000003, 2.2e-14, "100"),
        (math.nan, 1, "?"),
    ],
)
def test_digits_follow_the_interval(value, half_width, shown):
    assert text.number(value, half_width) == shown


def test_json_is_strict_and_reads_back():
    result = inline("mm1", max_observations=10)
    data = json.loads(result.to_json(), parse_constant=pytest.fail)
    assert data["estimates"]["wait:mean"]["low"] is None and data["converged"] is False
    assert math.isnan(mrip.Result.from_json(result.to_json())["wait"].low)


def test_the_pictures_show_the_data():
    result = inline("ar1", params={"phi": 0.99}, workers=16, precision=0.01)
    narrowing, welch, each = result.plot().axes
    assert narrowing.lines[0].get_ydata()[-1] == result["value"].value
    assert welch.lines[0].get_xdata()[0] == result["value"].discarded / 16
    assert len(each.lines[0].get_xdata()) == 16
    ends, means = np.array(result.details["value:mean"].profile).T
    middles = (ends + np.append(0, ends[:-1])) / 2
    assert means == pytest.approx(100 * (1 - 0.99**middles), abs=4 * 7.1 / 16**0.5)


def test_names_stay_text_in_pages_pictures_and_terminals():
    name = '<script>alert(1)</script>"$\\bad$\x1b[2J'
    result = inline(lambda rep: {name: rep.rng.random()}, precision=0.3)
    for html in (result._report(), result._repr_html_()):
        assert "<script" not in html and "&lt;script&gt;" in html
    assert "\x1b" not in str(result)


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    ["run arma11", "sweep mm1 --vary rho=0.3,0.4 --vary initial=0,5", "coverage arma11 --runs 10"],
)
def test_a_report_is_self_contained_and_can_be_remade_from_json(sh, command):
    sh.write(
        "r.json", sh(f"mrip {command} --seed 1 --json --report a.html --plot p.png --csv t.csv").out
    )
    sh("mrip report r.json")
    html = (sh.folder / "a.html").read_text()
    assert html == (sh.folder / "r.html").read_text()
    assert set(re.findall(r'(?:src|href)="(\w+)', html)) == {"data"} and "numpy" in html
    assert (sh.folder / "p.png").read_bytes().startswith(b"\x89PNG")
    table = (sh.folder / "t.csv").read_text()
    sh(json.loads((sh.folder / "r.json").read_text())["command"])
    assert (sh.folder / "t.csv").read_text() == table


@pytest.mark.slow
def test_output_mistakes_are_refused_before_the_run(sh):
    sh.write("f.csv", "1\n2\n")
    assert ".png" in sh("mrip run mm1 --plot p.txt", status=2).err
    assert "folder" in sh("mrip run mm1 --report absent/r.html", status=2).err
    assert "destroy" in sh("mrip analyse f.csv --csv f.csv", status=2).err
    assert "holds no result" in sh("mrip report f.csv", status=2).err
    assert "Did you mean --precision" in sh("mrip run mm1 --presicion 1", status=2).err


@pytest.mark.slow
def test_progress_is_plain_in_a_file_and_in_place_on_a_terminal(models):
    command = "mrip run m.py:steady --precision 1e-4 --max-time 100"
    plain = models.start(command)
    until(lambda: re.search(r"about .* left\nmrip: value:mean = .*, wanted 0.01%", plain.err))
    assert "\x1b" not in plain.err
    screen, terminal = pty.openpty()
    env, shown = os.environ | {"TERM": "xterm"}, b""
    with subprocess.Popen(command.split(), cwd=models.folder, stderr=terminal, env=env) as live:
        while shown.count(b"wanted") < 3:
            shown += os.read(screen, 4096)
        live.kill()
    os.close(screen), os.close(terminal)
    assert b"\x1b[2K" in shown


def test_progress_updates_one_output_in_a_notebook(monkeypatch):
    updates, handles = [], []

    def display(data, **settings):
        handles.append(
            types.SimpleNamespace(update=lambda data, raw: updates.append(data["text/plain"]))
        )
        return handles[-1]

    shell, module = types.SimpleNamespace(kernel=1), types.SimpleNamespace(display=display)
    monkeypatch.setitem(
        sys.modules, "IPython", types.SimpleNamespace(get_ipython=lambda: shell, display=module)
    )
    inline("mm1", precision=1e-5, max_time=1, progress=None)
    assert len(handles) == 1 and "wait:mean" in updates[-2] and updates[-1] == ""


def test_every_help_has_an_example_that_parses():
    top = parser()
    for name, command in top._commands.choices.items():
        example = command.format_help().split("example:\n")[1]
        assert f"mrip {name}" in example
        assert name == "cflags" or top.parse(example.split()[1:]).handler


def test_lists(sh):
    assert all(name in sh("mrip methods").out for name in ("mser-llm", "regenerative"))
    assert "mean 27, variance 999" in sh("mrip models").out
