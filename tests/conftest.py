import json
import math
import os
import re
import shlex
import signal
import subprocess
import sys
import tempfile
import textwrap
import time
from pathlib import Path

import psutil
import pytest
from hypothesis import HealthCheck, settings

ROOT = Path(__file__).resolve().parent.parent
BIN = Path(sys.executable).parent

settings.register_profile(
    "quick",
    derandomize=True,
    max_examples=40,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


def pytest_configure(config):
    from hypothesis.configuration import set_hypothesis_home_dir

    set_hypothesis_home_dir(config.stash.setdefault(HOME, tempfile.TemporaryDirectory()).name)
    os.environ["PATH"] = f"{BIN}{os.pathsep}{os.environ['PATH']}"
    os.environ["PYTHONDONTWRITEBYTECODE"] = "1"
    os.environ.pop("PYTHONUNBUFFERED", None)  # it would mix the words that MPI ranks print
    sys.dont_write_bytecode = True


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests that are marked slow")


def pytest_collection_modifyitems(config, items):
    for item in items:
        if item.get_closest_marker("slow") and not config.getoption("--slow"):
            item.add_marker(pytest.mark.skip(reason="slow; --slow runs it"))


def slow_case(*values):
    """One case of a parametrised test, marked slow."""
    return pytest.param(*values, marks=pytest.mark.slow)


def pytest_unconfigure(config):
    config.stash[HOME].cleanup()


HOME = pytest.StashKey()


@pytest.fixture(scope="session", autouse=True)
def signals_reach_commands():
    """`nohup` ignores SIGHUP, and a background job SIGINT. The tests' commands must not.

    A child inherits an ignored signal, but not a handler. So pytest itself stays immune.
    """
    for number in signal.Signals:
        sent_by_tests = number.name in ("SIGHUP", "SIGINT", "SIGTERM")
        if sent_by_tests and signal.getsignal(number) == signal.SIG_IGN:
            signal.signal(number, lambda *_: None)


def until(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.05)
    return found


def alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


class Started:
    """A command in the background, with its output in files."""

    def __init__(self, words, stem, **settings):
        self._out, self._err = stem.with_suffix(".out"), stem.with_suffix(".err")
        with self._out.open("w") as out, self._err.open("w") as err:
            self.popen = subprocess.Popen(words, stdout=out, stderr=err, **settings)
        self.process = psutil.Process(self.popen.pid)

    @property
    def out(self):
        return self._out.read_text()

    @property
    def err(self):
        return self._err.read_text()

    @property
    def json(self):
        return json.loads(re.sub(r"(?m)^\[mpiexec.*", "", self.out), parse_constant=pytest.fail)

    def wait(self, seconds=60):
        self.status = self.popen.wait(seconds)
        return self

    def children(self, count):
        until(lambda: len(self.process.children(recursive=True)) >= count)
        return self.process.children(recursive=True)


class Shell:
    def __init__(self, folder):
        self.folder, self.started = folder, []

    def write(self, name, text):
        (self.folder / name).write_text(textwrap.dedent(text))

    def start(self, command, *words, env=None, stdin=subprocess.DEVNULL):
        stem = self.folder / f"log{len(self.started)}"
        settings = {"cwd": self.folder, "env": os.environ | (env or {}), "stdin": stdin}
        self.started.append(Started([*shlex.split(command), *map(str, words)], stem, **settings))
        return self.started[-1]

    def __call__(self, command, *words, status=0, **settings):
        done = self.start(command, *words, **settings).wait()
        assert done.status == status, done.err
        return done

    def strays(self):
        """Processes that still work in this test's folder."""
        everyone = psutil.process_iter(["cwd"])
        here = [p for p in everyone if p.info["cwd"] == str(self.folder) and p.pid != os.getpid()]
        return [p for p in here if alive(p)]


@pytest.fixture
def sh(tmp_path):
    """Runs commands in a fresh folder, and fails the test if they leave a process behind."""
    shell = Shell(tmp_path)
    yield shell
    for started in shell.started:
        started.popen.kill()
        started.popen.wait()
    try:
        until(lambda: not shell.strays(), 10)
    finally:
        for stray in shell.strays():
            stray.kill()


@pytest.fixture
def models(sh):
    """`sh`, with the test models in m.py."""
    sh.write("m.py", (ROOT / "tests" / "process_models.py").read_text())
    return sh


def pid_of(sh, stream):
    path = sh.folder / f"pid{stream}"
    return psutil.Process(int(until(lambda: path.exists() and path.read_text())))


@pytest.fixture
def no_audit(monkeypatch):
    """As for a model too slow for one, which is the harder case. It holds in this process only."""
    monkeypatch.setattr("mrip.stats.auto.constants.AUDIT_OBSERVATIONS", 0)
    monkeypatch.setattr("mrip.stats.auto.constants.AUDIT_RUNS", 0)


@pytest.fixture
def whole_audit(monkeypatch):
    """As on a machine so fast that the clock never ends an audit."""
    monkeypatch.setattr("mrip.stats.auto.constants.AUDIT_SECONDS", math.inf)
