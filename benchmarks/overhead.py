"""What mrip costs beside the bare work. Each yields (measure, baseline, ratio, figures)."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import mrip
from mrip.host.processes import ONE_THREAD
from mrip.transports.children import KEEP_MEMORY

HERE = Path(__file__).parent
BIN = Path(sys.executable).parent
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
KINDS = {
    "mm1": "`mm1` in blocks of 16,384",
    "short": "a queue in blocks of 8,192",
    "simpy": "a SimPy queue",
}
UNREACHABLE = {"precision": 1e-9, "transport": "inline", "workers": 1, "progress": False}


def seconds(action) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def medians(*timers, rounds=5) -> list[float]:
    """Turn by turn, so that a drift in the machine's speed falls on all alike."""
    return [
        statistics.median(each)
        for each in zip(*([t() for t in timers] for _ in range(rounds)), strict=True)
    ]


def command(*words, good=(0, 3)) -> float:
    start = time.perf_counter()
    status = subprocess.run(words, **QUIET).returncode
    assert status in good, words
    return time.perf_counter() - start


def inside(kind: str, count: int, workers: int, how: str) -> tuple[float, float]:
    """The mean seconds and peak megabytes of each worker, under mrip or "bare"."""
    env = os.environ | ONE_THREAD | KEEP_MEMORY  # the bare model gets a worker's settings too
    with tempfile.TemporaryDirectory() as folder:
        settings = [
            f"--set={each}" for each in (f"kind={kind}", f"count={count}", f"folder={folder}")
        ]
        run = [BIN / "mrip", "run", f"{HERE}/loads.py:timed", "--precision=1e-9", *settings]
        commands = {
            "bare": [
                [sys.executable, HERE / "loads.py", kind, str(count), folder, str(i)]
                for i in range(workers)
            ],
            "inline": [[*run, "--transport=inline", "-n", str(workers)]],
            "ZeroMQ": [[*run, "-n", str(workers)]],
            "MPI": [[BIN / "mpiexec", "-n", str(workers + 1), *run]],
        }
        for process in [subprocess.Popen(words, env=env, **QUIET) for words in commands[how]]:
            process.wait()
        return tuple(np.mean([np.loadtxt(f"{folder}/{i}") for i in range(workers)], axis=0))


def throughput():
    for kind, count, workers, ways in (
        ("mm1", 10**8, 1, ["ZeroMQ"]),
        ("short", 10**8, 1, ["inline"]),
        ("short", 10**8, 2, ["ZeroMQ", "MPI"]),
        ("simpy", 200_000, 1, ["ZeroMQ"]),
    ):
        timers = [lambda a=(kind, count, workers, how): inside(*a)[0] for how in ("bare", *ways)]
        bare, *taken = medians(*timers, rounds=11)
        for how, each in zip(ways, taken, strict=True):
            name = f"Throughput of {KINDS[kind]}, {workers} worker{'s' * (workers > 1)}, {how}"
            yield (
                name,
                "as many bare processes",
                bare / each,
                f"{1e9 * each / count:,.1f} and {1e9 * bare / count:,.1f} ns an observation",
            )
    yield cpp()


def cpp():
    count = 3 * 10**8
    source = (HERE.parent / "models" / "mm1.cpp").read_text()
    bare = source.replace(
        "mrip_put(waits, wait);", f"static long n; if (++n > {count}) return wait < 0;"
    )
    with tempfile.TemporaryDirectory() as folder:
        for name, text in (("sim", source), ("bare", bare)):
            Path(folder, f"{name}.cpp").write_text(text)
            command(
                "c++",
                "-O2",
                f"-I{HERE.parent}/engines",
                f"{folder}/{name}.cpp",
                "-o",
                f"{folder}/{name}",
            )
        settings = UNREACHABLE | {"transport": "local", "max_observations": count}
        ours, alone = medians(
            lambda: seconds(lambda: mrip.run([f"{folder}/sim"], **settings)),
            lambda: command(f"{folder}/bare"),
            rounds=3,
        )
    figures = f"{1e9 * ours / count:.1f} and {1e9 * alone / count:.1f} ns an observation, start-up included"
    return (
        "Throughput of `models/mm1.cpp`",
        "observations discarded",
        alone / ours,
        figures,
    )


class Empty:
    def observe(self, name, x):
        pass


SCALARS = 5_000_000


def scalar_model(rep):
    values = np.random.default_rng(1).random(10_000).tolist()
    for _ in range(SCALARS // len(values)):
        for x in values:
            rep.observe("wait", x)


def observe():
    ours, empty = medians(
        lambda: seconds(lambda: mrip.run(scalar_model, **UNREACHABLE)),
        lambda: seconds(lambda: scalar_model(Empty())),
        rounds=11,
    )
    figures = f"{1e9 * ours / SCALARS:.0f} and {1e9 * empty / SCALARS:.0f} ns"
    yield (
        "`rep.observe` on a scalar, analysis included",
        "an empty method call",
        ours / empty,
        figures,
    )


def analysis():
    blocks = list(np.random.default_rng(1).random((16, 65_536))) * 200
    both = UNREACHABLE | {"estimate": ["value", "value:variance"]}
    ours, summed = medians(
        lambda: seconds(lambda: mrip.run(lambda rep: iter(blocks), **both)),
        lambda: seconds(lambda: [np.sum(block) for block in blocks]),
    )
    figures = " and ".join(f"{1e9 * each / 65_536 / len(blocks):.2f}" for each in (ours, summed))
    yield (
        "Analysis of blocks, mean and variance",
        "`np.sum`",
        ours / summed,
        f"{figures} ns an observation",
    )


def one_run():
    def model(rep):
        return rep.rng.random()

    count = 100_000
    settings = UNREACHABLE | {"max_observations": count}
    ours, seeding = medians(
        lambda: seconds(lambda: mrip.run(model, **settings)),
        lambda: seconds(lambda: [np.random.default_rng(seed).random() for seed in range(count)]),
        rounds=3,
    )
    figures = f"{1e6 * ours / count:.0f} and {1e6 * seeding / count:.0f} µs"
    yield "An empty terminating run", "seeding one NumPy generator", ours / seeding, figures


TWICE = """
import time, mrip
mrip.run
for _ in range(2):
    start = time.perf_counter()
    mrip.run("mm1", params={"rho": 0.5}, progress=False)
    print(time.perf_counter() - start)
"""


def start_up():
    pairs = [subprocess.check_output([sys.executable, "-c", TWICE]).split() for _ in range(7)]
    first, second = np.median(np.array(pairs, float), axis=0)
    yield (
        "A second small `mrip.run`",
        "the first",
        second / first,
        f"{second:.2f} and {first:.2f} s",
    )

    ours, imports = medians(
        lambda: command(BIN / "mrip", "run", "mm1", "--set", "rho=0.5"),
        lambda: command(sys.executable, "-c", "import numpy, scipy.special, zmq"),
        rounds=11,
    )
    yield (
        "A whole small experiment",
        "importing numpy, scipy.special and zmq",
        ours / imports,
        f"{ours:.2f} and {imports:.2f} s",
    )


def csv():
    rows = "".join(
        f"{x!r},{y!r}\n" for x, y in np.random.default_rng(1).random((100_000, 2)).tolist()
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "big.csv")
        path.write_text("wait,queue\n" + rows * 100)
        ours, read = medians(
            lambda: command(BIN / "mrip", "analyse", path),
            lambda: command(sys.executable, "-c", f"import pandas; pandas.read_csv({str(path)!r})"),
            rounds=5,
        )
    yield (
        "`mrip analyse` on 10⁷ rows of two columns",
        "`pandas.read_csv`",
        ours / read,
        f"{ours:.1f} and {read:.1f} s, whole commands",
    )


def wide_csv():
    import pandas

    def analysing(folder, columns):
        path = Path(folder, f"{columns}.csv")
        values = np.random.default_rng(1).normal(5, 1, (200, columns)).round(3)
        pandas.DataFrame(values).add_prefix("c").to_csv(path, index=False)
        return lambda: seconds(lambda: str(mrip.analyse(path, terminating=True)))

    with tempfile.TemporaryDirectory() as folder:
        wide, narrow = medians(analysing(folder, 5000), analysing(folder, 500), rounds=3)
    name = "`mrip.analyse` on 200 runs of 5,000 columns"
    yield name, "500 columns", wide / narrow, f"{wide:.2f} and {narrow:.2f} s"
