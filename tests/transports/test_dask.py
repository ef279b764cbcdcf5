"""Every experiment on a real Dask cluster of processes, which loses and gains workers."""

import contextlib
import ctypes
import os
import random
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
from conftest import alive, until
from distributed import Client, Event, LocalCluster
from helpers import QUIETLY, said

import mrip

# Dask leaves some sockets and files to the collector.
pytestmark = pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
# A wildcard would have Dask look up a route to a public address.
LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "worker_dashboard_address": "127.0.0.1:0",
}


@contextlib.contextmanager
def cluster_of(workers, threads):
    with (
        LocalCluster(
            n_workers=workers, threads_per_worker=threads, processes=True, **LOOPBACK
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def client():
    with cluster_of(1, 2) as client:
        yield client


def crews(client):
    """The processes that mrip has on the cluster."""
    hosts = [psutil.Process(pid) for pid in client.run(os.getpid).values()]
    return [child for host in hosts for child in host.children(recursive=True) if alive(child)]


def count_tasks(dask_worker):
    """A task that the scheduler has forgotten may still be running."""
    return len(dask_worker.state.tasks)


def assert_nothing_stays(client):
    until(lambda: not crews(client) and not client.cluster.scheduler.tasks, 10)
    until(lambda: not any(client.run(count_tasks).values()), 10)


def day(rep, load=1.0):
    first = random.random()
    time.sleep(0.0005)  # another thread would draw now
    return {"cost": load + first + random.random()}


def queue(rep, load=1.0):
    while True:
        yield {"cost": load + rep.rng.random(4096) + random.random() / 100}


LOADS = {"vary": {"load": [1.0, 2.0]}}
CHOICE = {"minimise": "cost", "tolerance": 0.5}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "model", "own"),
    [
        ("run", day, {"precision": 0.02}),
        ("run", queue, {"workers": 3}),
        ("sweep", queue, LOADS),
        ("compare", day, LOADS),
        ("compare", queue, LOADS),
        ("select", day, LOADS | CHOICE),
        ("search", day, {"over": {"load": (1.0, 9.0)}, "points": 22} | CHOICE),
        ("coverage", day, {"truth": 2.0, "runs": 4}),
    ],
    ids=lambda each: each if isinstance(each, str) else getattr(each, "__name__", ""),
)
def test_it_gives_the_inline_answer_and_leaves_nothing(client, name, model, own):
    experiment, settings = getattr(mrip, name), QUIETLY | {"audit": 0} | own
    found = experiment(model, **settings | {"transport": client})
    assert found == experiment(model, **({} if name == "coverage" else {"workers": 2}) | settings)
    assert_nothing_stays(client)


def slow_day(rep, folder):
    (folder / str(os.getppid())).touch()
    time.sleep(0.02 * (not (folder / "go").exists()))
    return rep.rng.random()


def slow_queue(rep, folder):
    (folder / str(os.getppid())).touch()
    while True:
        time.sleep(0.2 * (not (folder / "go").exists()))
        yield rep.rng.random(256)


@pytest.mark.slow
def test_workers_are_lost_and_join(tmp_path_factory):
    def in_background(model, client, **own):
        folder = tmp_path_factory.mktemp("marks")
        settings = QUIETLY | {"params": {"folder": folder}} | own
        started = pool.submit(mrip.run, model, **settings | {"transport": client})
        return folder, started, lambda: mrip.run(model, **settings | {"workers": 2})

    def marks():
        return {int(path.name) for path in folder.iterdir()}

    with cluster_of(2, 1) as client, ThreadPoolExecutor() as pool:
        folder, started, inline = in_background(slow_day, client, replications=5000)
        try:
            until(lambda: len(marks()) == 2, 60)
            os.kill(min(marks()), signal.SIGKILL)  # its nanny starts another
            until(lambda: len(marks()) == 3, 60)
        finally:
            (folder / "go").touch()
        assert started.result(60).estimates == inline().estimates
        assert "was lost" in said(started.result())

        folder, started, inline = in_background(slow_queue, client, precision=0.005, audit=0)
        try:
            until(lambda: len(marks()) == 2, 60)
            time.sleep(1.5)  # for some reports
            nanny = next(iter(client.cluster.workers.values()))
            nanny.close_gracefully()  # so that none takes its worker's place
            os.kill(nanny.pid, signal.SIGKILL)
        finally:
            (folder / "go").touch()
        assert started.result(60).estimates == inline().estimates
        assert_nothing_stays(client)


@pytest.mark.slow
def test_the_command_line_and_a_caller_that_is_killed(client, sh):
    sh.write("helper.py", "MEAN = 3.0")
    sh.write("m.py", "from helper import MEAN\ndef day(rep): return rep.rng.normal(MEAN)")
    command = "mrip run m.py:day --seed 1 --replications 50 --json"
    where = f"--transport dask --scheduler {client.scheduler.address}"
    expected = sh(f"{command} --transport inline").json["estimates"]
    assert sh(f"{command} {where}").json["estimates"] == expected

    started = sh.start(f"mrip run mm1 --precision 1e-9 {where}")
    until(lambda: len(crews(client)) == 2)
    started.popen.kill()
    assert_nothing_stays(client)


def test_the_last_save_waits_for_no_worker(client, models):
    where = f"--scheduler {client.scheduler.address} --set folder={models.folder}"
    run = models.start(f"mrip run m.py:sees_the_save --replications 9 --save s.json {where}")
    until((models.folder / "busy").exists)
    run.popen.terminate()
    run.wait()
    assert '"interrupted"' in (models.folder / "seen.json").read_text()


def test_a_model_travels_to_a_host_without_its_files(sh):
    sh.write(
        "m.py",
        "import parts.sizes\nfrom helper import MEAN\ndef day(rep): return MEAN + parts.sizes.N",
    )
    sh.write("helper.py", "MEAN = 3.0")
    (sh.folder / "parts").mkdir()
    sh.write("parts/sizes.py", "N = 2")
    code = """if True:
        import os, pickle, shutil
        from mrip.models.finding import find_model
        model = pickle.loads(pickle.dumps(find_model("m.py:day")))
        os.remove("m.py"), os.remove("helper.py"), shutil.rmtree("parts")
        print(model.function(None))
    """
    assert sh("python -c", code).out == "5.0\n"


def test_the_variables_that_a_model_names_reach_it(client, monkeypatch):
    def model(rep):
        return float(os.environ.get("MEAN_DEMAND", 0)) + rep.rng.random()

    monkeypatch.setenv("MEAN_DEMAND", "50")
    assert mrip.run(model, transport=client, replications=9, progress=False)["value"].value > 50


@pytest.mark.slow
def test_other_work_on_the_cluster_neither_holds_it_up_nor_looks_like_a_hung_run(tmp_path):
    def hold_the_gil():
        ctypes.PyDLL(None).sleep(8)

    with cluster_of(2, 1) as client, ThreadPoolExecutor() as pool:
        gate = Event(client=client)
        other = client.submit(gate.wait, workers=[min(client.nthreads())])
        assert mrip.run(queue, transport=client, audit=0, max_time=100, progress=False).converged
        gate.set(), other.result()

        own = {"params": {"folder": tmp_path}, "replications": 3000, "run_timeout": 1.5}
        started = pool.submit(mrip.run, slow_day, transport=client, progress=False, **own)
        until(lambda: any(tmp_path.iterdir()), 60)
        client.run(hold_the_gil)
        (tmp_path / "go").touch()
        assert started.result(60).status == "complete"


def test_a_cluster_without_workers_and_a_client_that_closes():
    with cluster_of(0, 1) as client, ThreadPoolExecutor() as pool:
        with pytest.raises(mrip.MripError, match="max_time ran out"):
            mrip.run(day, transport=client, max_time=0.3)
        started = pool.submit(mrip.run, day, transport=client, workers=1, progress=False)
        time.sleep(0.5)
        client.close()
        with pytest.raises(mrip.MripError, match="client is closed"):
            started.result(60)


def nap(rep):
    time.sleep(0.05)
    return rep.rng.random()


@pytest.mark.slow
def test_the_scheduler_is_not_idle_while_mrip_waits_or_works(capsys):
    with cluster_of(0, 1) as client, ThreadPoolExecutor() as pool:
        scheduler = client.cluster.scheduler
        own = {"replications": 100, "max_time": 60, "progress": False}  # five seconds of naps
        started = pool.submit(mrip.run, nap, transport=client, **own)
        until(lambda: "waiting for" in capsys.readouterr().err)
        until(lambda: scheduler.idle_since is None, 10)
        scheduler.idle_timeout = 2  # only now, so that a slow start cannot close it
        time.sleep(3)
        client.cluster.scale(1)
        assert started.result(90).status == "complete"
        scheduler.idle_timeout = None
        until(lambda: scheduler.idle_since, 10)


@pytest.mark.slow
def test_an_adaptive_cluster_starts_a_worker_and_closes_none_that_is_in_use(tmp_path):
    def adapt():
        return client.cluster.adapt(minimum=0, maximum=2, interval="200ms", wait_count=10)

    with cluster_of(0, 1) as client, ThreadPoolExecutor() as pool:
        adaptive = adapt()
        own = {"params": {"folder": tmp_path}, "replications": 5000, "max_time": 60}
        started = pool.submit(mrip.run, slow_day, transport=client, progress=False, **own)
        try:
            until(lambda: any(tmp_path.iterdir()), 60)
            adaptive.stop()
            client.cluster.scale(2)
            until(lambda: len(list(tmp_path.iterdir())) == 2, 60)
            adapt()
            time.sleep(4)  # twice as long as it takes to close an idle worker
        finally:
            (tmp_path / "go").touch()
        assert started.result(60).status == "complete"
        assert "was lost" not in said(started.result())
        until(lambda: not client.nthreads())


def test_failures_and_mistakes(client):
    with pytest.raises(mrip.ModelError, match="ZeroDivisionError"):
        mrip.run(lambda rep: 1 / 0, transport=client, progress=False)
    assert_nothing_stays(client)
    with pytest.raises(mrip.UsageError, match="get_client"):
        mrip.run(day, transport=client.cluster)
    with pytest.raises(mrip.UsageError, match="no Dask scheduler"):
        mrip.run(day, transport="dask")
    with pytest.raises(mrip.UsageError, match="neither a file nor an address"):
        mrip.run(day, scheduler="nofile.json")
