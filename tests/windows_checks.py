"""Checks for a Windows Python that has mrip and psutil: python tests/windows_checks.py"""

import ast
import os
import subprocess
import sys
import tempfile
import time
import unittest
from pathlib import Path

import psutil

import mrip
from mrip.host.quoting import command_line
from mrip.host.writing import locked

QUIETLY = {"seed": 1, "progress": False}
MRIP = [sys.executable, "-m", "mrip"]
BUSY = """
import ctypes, os, subprocess, sys, mrip
def busy(rep):
    child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(100)"])
    with open("new", "w") as file:
        file.write(f"{os.getpid()} {child.pid}")
    os.rename("new", "pids")
    ctypes.PyDLL("kernel32").Sleep(100_000)
mrip.run(busy, workers=1)
"""


def day(rep, load=1.0):
    return rep.rng.normal(load)


def until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.1)
    return condition()


class OnWindows(unittest.TestCase):
    def setUp(self):
        folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        self.addCleanup(folder.cleanup)
        self.addCleanup(os.chdir, os.getcwd())
        os.chdir(folder.name)

    def test_local_gives_the_inline_answer(self):
        for model in ("mm1", day):
            found = [
                mrip.run(model, transport=way, workers=2, audit=0, **QUIETLY)
                for way in ("inline", "local")
            ]
            self.assertEqual(*found)

    def test_a_comparison_prints_to_a_pipe(self):
        code = "import mrip; print(mrip.compare(lambda rep, a: rep.rng.normal(a), vary={'a': [1, 2]}, replications=9, transport='inline'))"
        self.assertIn(b"a=2 - a=1", subprocess.check_output([sys.executable, "-c", code]))

    def test_run_timeout_ends_a_sleeping_run(self):
        began = time.monotonic()
        with self.assertRaisesRegex(mrip.ModelError, "run_timeout"):
            mrip.run(lambda rep: time.sleep(100), transport="inline", run_timeout=0.5, **QUIETLY)
        self.assertLess(time.monotonic() - began, 50)

    def test_a_save_file_is_locked(self):
        with locked("s.json"):
            done = subprocess.run([*MRIP, "run", "mm1", "--save", "s.json"], capture_output=True)
        self.assertIn(b"another mrip is saving", done.stderr)
        self.assertEqual(os.listdir(), [])

    def test_a_held_file_is_refused_before_the_run(self):
        import _winapi

        Path("out.csv").touch()
        held = _winapi.CreateFile(
            "out.csv", _winapi.GENERIC_READ, 1, 0, _winapi.OPEN_EXISTING, 0, 0
        )
        done = subprocess.run([*MRIP, "run", "mm1", "--csv", "out.csv"], capture_output=True)
        _winapi.CloseHandle(held)
        self.assertEqual((done.stdout, b"open in another program" in done.stderr), (b"", True))

    def test_cmd_reads_a_printed_command(self):
        words = ["--set=rule='a b'", "x:>5", "a&b", "d\\ \\", "%PATH%", 'say "hi" & go', ""]
        line = command_line([sys.executable, "-c", "import sys; print(sys.argv[1:])", *words])
        out = subprocess.check_output(line, shell=True, text=True)
        self.assertEqual(ast.literal_eval(out), words)

    def test_a_busy_worker_and_its_child_end_with_a_killed_caller(self):
        with subprocess.Popen([sys.executable, "-c", BUSY]) as caller:
            self.assertTrue(until(Path("pids").exists))
            caller.kill()
        pids = list(map(int, Path("pids").read_text().split()))
        self.assertTrue(until(lambda: not set(pids) & set(psutil.pids()), 10))


if __name__ == "__main__":
    unittest.main()
