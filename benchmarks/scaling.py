"""How time and memory grow with the problem, and how the answer's cost falls with workers."""

import contextlib
import json
import os
import resource
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
import zmq
from common import markdown, study
from loads import busy_run, wide
from overhead import BIN, HERE, QUIET, UNREACHABLE, inside, medians, seconds

import mrip
from mrip.experiments.run import RunRequest
from mrip.literals import from_repr
from mrip.models.finding import find_model
from mrip.protocol.messages import Ask, Assigned, Hello, Ready, Stop, Stream, Text
from mrip.settings.options import Options
from mrip.transports.served import keys
from mrip.transports.zeromq import WorkerSocket
from mrip.worker.link import Link, Stopped


def observations():
    (_, small), (middle, _), (long, large) = (inside("mm1", 10**k, 1, "ZeroMQ") for k in (7, 8, 9))
    yield (
        "Time for 10⁹ observations",
        "10⁸",
        long / middle,
        f"{long:.1f} and {middle:.2f} s",
    )
    yield (
        "Worker's peak memory at 10⁹ observations",
        "10⁷",
        large / small,
        f"{large:.1f} and {small:.1f} MB",
    )


def _tenfold(name, small, run):
    many, few = medians(
        *(lambda n=n: seconds(lambda: run(n)) for n in (10 * small, small)), rounds=3
    )
    return (
        f"Time for {10 * small} {name}",
        str(small),
        many / few,
        f"{many:.2f} and {few:.2f} s",
    )


def outputs():
    settings = UNREACHABLE | {"max_observations": 10**6}
    yield _tenfold("outputs", 10, lambda n: mrip.run(wide, params={"outputs": n}, **settings))


def workers():
    yield _tenfold(
        "inline workers",
        10,
        lambda n: mrip.run("mm1", **UNREACHABLE | {"workers": n, "max_observations": n * 500_000}),
    )


class _Tape(Link):
    """The reports of one real replication, from 4,096 observations on."""

    def __init__(self, work, stream, count):
        self.reports = []
        with contextlib.suppress(Stopped):  # at the budget
            work.perform(Stream(0, stream, count), self)

    def send(self, message):
        self.reports.append(message)

    def poll(self):
        pass

    def due(self, count):
        return super().due(max(count, 4095))


def server(count=1000, period=12):
    """Each simulated worker has its own connection, and sends a real report every second."""
    limit = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(limit, 8 * count),) * 2)
    work = RunRequest().work(find_model("mm1"), Options(params={"rho": 0.5}, seed=1))
    tapes = [_Tape(work, stream, 8192).reports for stream in range(count)]
    address, context = f"tcp://127.0.0.1:{_free_port()}", zmq.Context()
    context.set(zmq.MAX_SOCKETS, 2 * count)
    with tempfile.TemporaryDirectory() as folder:
        key = keys.read_or_create(Path(folder, "key"))
        words = (
            f"serve mm1 --set rho=0.5 --seed 1 --precision 1e-9 --bind {address} --key {folder}/key"
        )
        process = psutil.Popen([BIN / "mrip", *words.split()], **QUIET)
        try:
            lines = [
                WorkerSocket(address, key, context=context).connect() for _ in range(count + 1)
            ]
            boss = lines.pop()
            name, _ = from_repr(_ask(boss, Hello(work.model.identity()), Text).text)
            streams = [
                _ask(line, Ready(1, "bench", 1, name), Assigned).task.number for line in lines
            ]
            before, start = sum(process.cpu_times()[:2]), time.monotonic()
            for sent in range(period * count):
                time.sleep(max(start + sent / count - time.monotonic(), 0))
                lines[sent % count].transmit(tapes[streams[sent % count]][sent // count])
            time.sleep(0.5)
            used = sum(process.cpu_times()[:2]) - before
            boss.transmit(Ask(stop=True))
            stopping = seconds(lambda: [_ask(line, None, Stop) for line in lines])
            assert str(sum(tape[period - 1].count for tape in tapes)) in _ask(boss, None, Text).text
        finally:
            context.destroy(0)
            process.kill()
    figures = f"{1e6 * used / period / count:.0f} µs a report, checks and heartbeats included"
    yield (
        f"Analyser's load with {count:,} workers, each reporting once a second",
        "one core",
        used / period,
        figures,
    )
    yield "Time until all have the stop signal", "one second", stopping, ""


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def _ask(line, message, kind):
    if message:
        line.transmit(message)
    while not isinstance(answer := line.fetch(30), kind):
        assert answer, "the server does not answer"
    return answer


MANY_SYSTEMS = """
import json, re, exact, mrip
found = mrip.select(
    exact.normal, vary={"mean": [-0.01 * n for n in range(50_000)]}, maximise="value",
    tolerance=0.5, common_random_numbers=False, seed=1, workers=2, progress=False,
)
# Not ru_maxrss, which a process inherits from the one that started it.
peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 2**20
print(json.dumps([peak, found.observations, found.elapsed, found.best]))
"""


def systems():
    env = os.environ | {"PYTHONPATH": os.pathsep.join([str(HERE), *sys.path])}
    peak, runs, took, _ = json.loads(
        subprocess.check_output([sys.executable, "-c", MANY_SYSTEMS], env=env)
    )
    figures = f"{runs:,} runs in {took:.0f} s"
    yield "Analyser's peak memory, selecting among 50,000", "1 GB", peak, figures


def selecting():
    found = mrip.select(
        busy_run,
        params={"seconds": 0.001},
        vary={"mean": [-0.02 * n for n in range(100)]},
        maximise="value",
        tolerance=0.15,
        common_random_numbers=False,
        seed=1,
        workers=2,
        audit=0,  # its runs would not be counted
        progress=False,
    )
    runs = found.observations + found["value"].n
    figures = f"{runs:,} runs in {found.elapsed:.1f} s"
    name = "Time in runs of 1 ms that counted, selecting among 100"
    yield name, "two workers' whole time", 0.001 * runs / 2 / found.elapsed, figures


WORKERS = {1: 40, 4: 40, 16: 20, 64: 20, 256: 6}  # with the runs for each


def speed_up() -> str:
    columns = []
    for precision in (0.05, 0.005):
        settings = {"params": {"rho": 0.5}, "precision": precision}
        started = [study("mm1", workers=n, runs=runs, **settings) for n, runs in WORKERS.items()]
        each = [one.result().observations / n for one, n in zip(started, WORKERS, strict=True)]
        columns.append([f"{length:,.0f}" for length in each])
        columns.append([f"{each[0] / length:.1f}" for length in each])
    header = [
        f"{goal}: {what}" for goal in ("5%", "0.5%") for what in ("observations each", "speed-up")
    ]
    rows = [[f"{count:,}", *row] for count, *row in zip(WORKERS, *columns, strict=True)]
    return markdown(["Workers", *header], rows)
