"""A message that a transport cannot carry is refused by its sender, which names the limit."""

import contextlib

import pytest
from conftest import until
from serving import Served
from test_dask import cluster_of

from mrip.protocol.messages import LARGEST_MESSAGE, Text, encode
from mrip.transports.zeromq import Hub, Key, WorkerSocket

MODELS = """
    def wordy(rep):
        return {"x": rep.rng.random(), "log": "a" * (65 << 20 if rep.index == 2 else 0)}

    def growing(rep):
        return {"x": rep.rng.random(), "log": "a" * (25 << 20 if 200 <= rep.index < 203 else 0)}

    def raises(rep):
        raise ValueError("a" * (65 << 20) + "the end")

    def wide(rep, outputs):
        while True:
            yield {f"x{i}": rep.rng.random(64) for i in range(outputs)}
"""
WORDY = "--replications 9 --seed 1"
# A lower limit stands in for one that would take gigabytes, or minutes, to reach.
LOWERED = """
    import sys
    from mrip.cli.main import main
    from mrip.transports import mpi

    mpi.LARGEST_MPI_MESSAGE = 1 << 12
    sys.exit(main(sys.argv[1:]))
"""


@pytest.fixture
def models(sh):
    sh.write("m.py", MODELS)
    return sh


def assert_limit_is_named(err):
    assert "run 2 take 65.0 MiB, and the limit for one message is 64 MiB" in err
    assert "Return less text" in err and "crash" not in err


def test_on_local_workers(models):
    assert_limit_is_named(models(f"mrip run m.py:wordy -n 1 {WORDY}", status=1).err)
    models(f"mrip run m.py:wordy --transport inline {WORDY}")


def test_on_served_workers(models):
    served = Served(models, "m.py:wordy", WORDY)
    served.worker()
    assert served.run.wait().status == 1
    assert_limit_is_named(served.run.err)


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_on_dask(models):
    with cluster_of(1, 1) as client:
        where = f"--scheduler {client.scheduler.address}"
        assert_limit_is_named(models(f"mrip run m.py:wordy {WORDY} {where}", status=1).err)


def test_mpi_has_a_higher_limit(models):
    models(f"mpiexec -n 2 mrip run m.py:wordy {WORDY}")


def test_a_report_past_the_limit_ends_its_replication_and_frees_the_worker(models):
    models.write("lowered.py", LOWERED)
    sweep = "sweep m.py:wide --vary outputs=200,1 --seed 1 --audit 0"
    done = models.start(f"mpiexec -n 2 python lowered.py {sweep}").wait()
    assert "the limit for one message" in done.err and "Ask for fewer estimates" in done.err
    assert "x0:mean" in done.out and "does not stop" not in done.err


@pytest.mark.slow
def test_runs_that_fit_only_one_by_one_are_sent_so(models):
    command = "mrip run m.py:growing --replications 1000 --seed 1 --json"
    expected = models(f"{command} --transport inline").json["estimates"]
    assert models(f"{command} -n 1").json["estimates"] == expected


def test_a_failure_keeps_both_ends_of_its_text(models):
    err = models("mrip run m.py:raises -n 1", status=1).err
    assert all(part in err for part in ("ValueError", "64 MiB", "the end"))


def test_settings_too_large_to_serve_are_refused_before_a_host_joins(sh):
    sh.write("m.py", "def model(rep, table, k):\n    return rep.rng.random()")
    varied = f"--vary table={'a' * 100_000},b --vary k={','.join(map(str, range(700)))}"
    served = "--key k --bind tcp://127.0.0.1:* --max-time 20"
    err = sh(f"mrip sweep m.py {varied} {served}", status=2).err
    assert "64 MiB" in err and "read large data from a file" in err


def test_the_largest_message_that_may_be_sent_arrives():
    key, sample = Key.new(), Text("a" * (1 << 20))
    wrapping = len(encode(sample)) - len(sample.text)
    with (
        contextlib.closing(Hub("tcp://127.0.0.1:*", key)) as hub,
        contextlib.closing(WorkerSocket(hub.address, key).connect()) as line,
    ):
        line.transmit(Text("a" * (LARGEST_MESSAGE - wrapping)))
        assert until(lambda: [len(data) for _, data in hub.receive(0.1)], 10) == [LARGEST_MESSAGE]
