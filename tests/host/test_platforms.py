"""What Windows and macOS do otherwise, as far as Linux can play it.

`windows_checks.py` has the same on a real Windows Python.
"""

import os
import signal
import sys
import time
from pathlib import Path

import pytest
from conftest import alive, slow_case, until
from helpers import inline

import mrip
from mrip.host.quoting import command_line
from mrip.host.writing import check_writable, write_text

COMPARE = "mrip.compare(lambda rep, a: {'x': rep.rng.normal(a, 1, 2)}, vary={'a': [1, 2]}, replications=9, transport='inline', progress=False)"


@pytest.mark.parametrize(("encoding", "sign"), [("cp1252", "[0…1]"), slow_case("ascii", "[0...1]")])
def test_results_print_where_signs_are_lacking(sh, encoding, sign):
    code = f"import mrip; print({COMPARE}, mrip.run('mm1', max_observations=999, transport='inline', progress=False))"
    done = sh("python -c", code, env={"PYTHONIOENCODING": encoding})
    out = (sh.folder / "log0.out").read_text(encoding)
    assert "a=2 - a=1" in out and sign in out and "\\u" not in out and not done.status


def test_commands_are_quoted_for_cmd(monkeypatch):
    words = [
        "mrip",
        r"C:\my files\m.py:f",
        "--set=rule='a'",
        "x:>5",
        'say "hi"',
        "d\\ \\",
        "%PATH%",
        "",
    ]
    monkeypatch.setattr(sys, "platform", "win32")
    line = command_line(words)
    monkeypatch.undo()
    assert line == (
        r'''mrip "C:\my files\m.py:f" "--set=rule='a'" "x:>5" "say ""hi""" "d\ \\" ""%"PATH"%"" ""'''
    )


def test_without_sigurg_a_hung_run_ends_and_ctrl_c_still_counts(monkeypatch):
    def hung(rep, interrupt):
        if interrupt:
            os.kill(os.getpid(), signal.SIGINT)
        while True:
            time.sleep(0.01)

    monkeypatch.setattr("mrip.transports.watchdog.BREAK_IN", signal.SIGINT)
    with pytest.raises(mrip.ModelError, match="run_timeout"):
        inline(hung, params={"interrupt": False}, terminating=True, run_timeout=0.3)
    with pytest.raises(mrip.Interrupted):
        inline(hung, params={"interrupt": True}, terminating=True)


def refuse(*_, **__):
    raise PermissionError(13, "Permission denied")


def test_a_file_that_a_spreadsheet_holds_is_refused_at_once(tmp_path, monkeypatch):
    (path := tmp_path / "out.csv").touch()
    monkeypatch.setattr(Path, "open", refuse)
    with pytest.raises(mrip.UsageError, match="open in another program"):
        check_writable(path, lambda _: True)


def test_if_it_is_opened_during_the_run_nothing_is_lost(tmp_path, monkeypatch):
    (path := tmp_path / "out.csv").write_text("old")
    move = Path.replace
    monkeypatch.setattr(
        Path, "replace", lambda self, to: (refuse if to == path else move)(self, to)
    )
    with pytest.raises(mrip.UsageError, match="new content is in") as caught:
        write_text(path, "new")
    assert Path(str(caught.value).split()[-1][:-1]).read_text() == "new"
    assert path.read_text() == "old"


def test_a_file_that_is_held_for_a_moment_is_written(tmp_path, monkeypatch):
    moves = [Path.replace, refuse, refuse]
    monkeypatch.setattr(Path, "replace", lambda self, to: moves.pop()(self, to))
    write_text(tmp_path / "out.csv", "new")
    assert (tmp_path / "out.csv").read_text() == "new"


AS_ON_MACOS = """
import ctypes, signal, subprocess
import mrip
from mrip.host import parent_death
from mrip.transports import children

signal.signal(signal.SIGIO, signal.SIG_IGN)
parent_death.start, children.prepare = parent_death.with_keeper, lambda: None

def busy(rep):
    subprocess.Popen(["sleep", "100"])
    ctypes.PyDLL(None).sleep(100)  # with the GIL held

mrip.run(busy, workers=1)
"""


def test_without_sigio_busy_workers_and_their_children_end_with_a_killed_caller(sh):
    started = sh.start("python -c", AS_ON_MACOS)
    family = started.children(3)  # a worker, its keeper and its child
    started.popen.kill()
    assert until(lambda: not any(map(alive, family)), 10)
