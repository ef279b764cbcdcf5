"""How time and memory grow with the problem, and how the answer's cost falls with workers."""

import resource
import tempfile
import time
from pathlib import Path

import psutil
import zmq
from common import markdown, study
from loads import wide
from mrip.api.jobs import prepare
from overhead import BIN, QUIET, UNREACHABLE, inside, medians, seconds

import mrip
from mrip.messages import Ask, Assignment, Granted, Hello, Join, Stop, Text
from mrip.options import Options
from mrip.transports import keys
from mrip.transports.zeromq import Line
from mrip.worker.link import Link


def observations():
    (_, small), (middle, _), (long, large) = (inside("mm1", 10**k, 1, "ZeroMQ") for k in (7, 8, 9))
    yield (
        "Time for 10⁹ observations",
        "10⁸",
        "≤ 10",
        long / middle,
        f"{long:.1f} and {middle:.2f} s",
    )
    yield (
        "Worker's peak memory at 10⁹ observations",
        "10⁷",
        "≤ 1.05",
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
        "≤ 10",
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

    def __init__(self, job, stream, count):
        self.reports = []
        job(Assignment(stream, budget=count), self)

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
    job = prepare("mm1", Options({"rho": 0.5}, seed=1))
    tapes = [_Tape(job, stream, 8192).reports for stream in range(count)]
    address, context = "tcp://127.0.0.1:5599", zmq.Context()
    context.set(zmq.MAX_SOCKETS, 2 * count)
    with tempfile.TemporaryDirectory() as folder:
        key = keys.read_or_create(Path(folder, "key"))
        words = (
            f"serve mm1 --set rho=0.5 --seed 1 --precision 1e-9 --bind {address} --key {folder}/key"
        )
        process = psutil.Popen([BIN / "mrip", *words.split()], **QUIET)
        try:
            lines = [Line(address, key, context=context).connect() for _ in range(count + 1)]
            boss = lines.pop()
            run = _ask(boss, Hello(job.model.fingerprint()), Text).text.split("'")[1]
            streams = [
                _ask(line, Join(run, 1, "bench"), Granted).assignment.stream for line in lines
            ]
            before, start = sum(process.cpu_times()[:2]), time.monotonic()
            for sent in range(period * count):
                time.sleep(max(start + sent / count - time.monotonic(), 0))
                lines[sent % count].send(tapes[streams[sent % count]][sent // count])
            time.sleep(0.5)
            used = sum(process.cpu_times()[:2]) - before
            boss.send(Ask(stop=True))
            stopping = seconds(lambda: [_ask(line, None, Stop) for line in lines])
            assert str(sum(tape[period - 1].count for tape in tapes)) in _ask(boss, None, Text).text
        finally:
            context.destroy(0)
            process.kill()
    figures = f"{1e6 * used / period / count:.0f} µs a report, looks and heartbeats included"
    yield (
        f"Analyser's load with {count:,} workers, each reporting once a second",
        "one core",
        "≤ 0.25",
        used / period,
        figures,
    )
    yield "Time until all have the stop signal", "one second", "≤ 1", stopping, ""


def _ask(line, message, kind):
    if message:
        line.send(message)
    while not isinstance(answer := line.receive(30), kind):
        assert answer, "the server does not answer"
    return answer


# precision, then the runs at each number of workers
WORKERS = (1, 4, 16, 64, 256, 1024)
RUNS = {0.05: (2000, 1000, 1000, 500, 200, 50), 0.005: (500, 500, 400, 300, 100, 40)}


def speed_up() -> str:
    columns = []
    for precision, counts in RUNS.items():
        found = [
            study("mm1", params={"rho": 0.5}, precision=precision, workers=count, runs=runs)
            for count, runs in zip(WORKERS, counts, strict=True)
        ]
        each = [one.observations / count for one, count in zip(found, WORKERS, strict=True)]
        columns.append([f"{length:,.0f}" for length in each])
        columns.append([f"{each[0] / length:.1f}" for length in each])
        columns.append([f"{one.coverage:.2f} ({one.runs})" for one in found])
    measures = ["observations each", "speed-up", "coverage (runs)"]
    header = [f"{100 * precision:g}%: {measure}" for precision in RUNS for measure in measures]
    rows = [[f"{count:,}", *row] for count, *row in zip(WORKERS, *columns, strict=True)]
    return markdown(["Workers (ideal speed-up)", *header], rows)
