"""No run stalls in silence, and none that hangs or crashes is just left out."""

import re
import shlex
import time

import pytest
from conftest import slow_case, until
from greenlet import getcurrent, greenlet
from helpers import inline, near, said

from mrip.transports.watchdog import watchdog
from mrip.worker.link import Stopped

TROUBLE = """
    import os, time

    def hangs(rep):
        time.sleep(1e6 if rep.index == 77 else 0)
        return rep.rng.random()

    def aborts(rep):
        if rep.index == 77:
            os._exit(9)
        return rep.rng.random()

    def falls_silent(rep):
        for _ in range(20 if rep.index == 1 else 10**9):
            yield rep.rng.random(100)
        time.sleep(1e6)
"""


@pytest.fixture
def trouble(sh):
    sh.write("m.py", TROUBLE)
    return sh


@pytest.mark.slow
@pytest.mark.parametrize(("model", "who"), [("hangs", "run 77"), ("falls_silent", "replication 1")])
def test_a_silence_is_named_live_and_in_the_result(trouble, model, who):
    run = trouble.start(f"mrip run m.py:{model} --precision 1e-4 --seed 1 -n 2 --json")
    until(lambda: f"{who} has been silent" in run.err)
    run.popen.terminate()
    assert any(who in warning for warning in run.wait().json["warnings"])


@pytest.mark.parametrize(
    "way",
    [slow_case("mrip run -n 2"), "mrip run --transport inline", slow_case("mpiexec -n 3 mrip run")],
)
def test_run_timeout_fails_the_experiment(trouble, way):
    err = trouble(f"{way} m.py:hangs --precision 1e-4 --seed 1 --run-timeout 1.5", status=1).err
    assert "run 77" in err and "run_timeout" in err


def test_a_crash_names_the_run_and_a_command_that_repeats_it(trouble):
    err = trouble("mrip run m.py:aborts --precision 1e-4 --seed 1 -n 2", status=1).err
    command = re.search("alone: (.*)", err)[1]
    assert "run 77" in err and "--index 77" in command
    trouble(shlex.join(shlex.split(command)[:-1]), status=9)


@pytest.mark.slow
def test_a_local_run_survives_a_suspension_longer_than_a_heartbeat_allows(models):
    command = "mrip run m.py:day --replications 3000 --seed 1 -n 2 --json --run-timeout 10"
    run = models.start(command)
    until(lambda: " runs, " in run.err)
    everyone = [run.process, *run.children(2)]
    for process in everyone:
        process.suspend()
    time.sleep(18)
    for process in everyone:
        process.resume()
    assert run.wait().status == 0 and run.json["observations"] == 3000
    assert not run.json["warnings"]


def made_of_greenlets(rep):
    scheduler, agenda = getcurrent(), []

    def source(mean):
        while True:
            rep.observe("value", rep.rng.normal(mean))
            agenda.append(getcurrent())
            scheduler.switch()

    agenda += [greenlet(lambda: source(1)), greenlet(lambda: source(9))]
    while agenda:
        agenda.pop(0).switch()


@pytest.mark.parametrize("workers", [1, 3])
def test_inline_runs_a_model_made_of_greenlets(workers):
    result = inline(made_of_greenlets, workers=workers, min_observations=5000)
    assert result.converged and near(result["value"], 5)


def test_inline_runs_salabim_in_its_default_mode(sh):
    sh.write(
        "m.py",
        """
        import salabim

        def model(rep):
            class Source(salabim.Component):
                def process(self):
                    while True:
                        rep.observe("x", rep.rng.normal(5))
                        self.hold(1)

            env = salabim.Environment(random_seed=rep.seed)
            Source()
            env.run()
        """,
    )
    result = sh("mrip run m.py --transport inline -n 1 --seed 1 --json").json
    assert result["estimates"]["x:mean"]["value"] == pytest.approx(5, abs=0.25)


def test_inline_obeys_max_time_in_a_model_that_never_calls_back(trouble):
    done = trouble("mrip run m.py:hangs --transport inline --precision 1e-4 --max-time 2", status=3)
    assert "max_time" in done.out


def test_an_output_seen_only_once_does_not_hold_a_run_open():
    def model(rep):
        rep.observe("setup", rep.rng.exponential())
        while True:
            rep.observe("x", rep.rng.random(1000))

    result = inline(model)
    assert result.converged and "setup:mean was observed only once" in said(result)


def test_a_model_that_stops_by_itself_has_time_for_its_finally_block(monkeypatch):
    monkeypatch.setattr("mrip.transports.watchdog.INTERVAL", 2.0)
    tidied = []

    def model(rep):
        try:
            while True:
                rep.observe("x", rep.rng.random())
        finally:
            time.sleep(0.8)  # across the watchdog's first tick
            tidied.append(True)

    inline(model, workers=1, precision=1e-9, max_time=1.5)
    assert tidied


POOLED = """
    import multiprocessing, signal, time

    def handler(_):
        return signal.getsignal(signal.SIGTERM) == signal.SIG_DFL

    def model(rep):
        with multiprocessing.get_context("fork").Pool(1) as pool:
            default = pool.apply(handler, [0])
            pool.apply_async(time.sleep, [100])  # leaving the block ends it, by SIGTERM
            time.sleep(0.05)
        return {"default": default, "x": rep.rng.random()}
"""


@pytest.mark.parametrize("way", [slow_case("mrip run -n 1"), "mrip run -n 1 --transport inline"])
def test_a_models_own_children_can_be_ended(sh, way):
    sh.write("p.py", POOLED)
    found = sh(f"{way} p.py --replications 3 --json").json
    assert found["estimates"]["default:mean"]["value"] == 1


COMPILED = """
    def model(rep, hangs):
        if hangs:
            sum(range(1 << 62))  # it keeps the GIL, and sees no signal
        return rep.rng.normal(10)
"""
HANGS = "m.py --vary hangs=True,False --terminating --run-timeout 0.5 --json"


@pytest.mark.slow
def test_a_served_worker_stuck_in_compiled_code_is_replaced(sh):
    sh.write("m.py", COMPILED)
    server = sh.start(f"mrip sweep {HANGS} --bind tcp://127.0.0.1:* --key k")
    address = until(lambda: re.search(r"--connect (\S+)", server.err))[1]
    worker = sh.start(f"mrip worker m.py --connect {address} --key k -n 1")
    stuck, sound = server.wait().json["points"]
    assert "run_timeout" in stuck["error"] and sound["result"]["converged"]
    assert worker.wait().status == 0 and "stuck" in worker.err


@pytest.mark.slow
def test_mpi_ranks_stuck_in_compiled_code_end_the_job(sh):
    sh.write("m.py", COMPILED)
    job = sh.start(f"mpiexec -n 2 mrip sweep {HANGS}").wait()
    assert job.status and "stuck in compiled code for longer than run_timeout" in job.err


def test_a_child_that_is_ended_as_it_starts_does_not_miss_the_signal(sh):
    """A pool ends its processes so, and waits for them for ever."""
    sh.write(
        "s.py",
        """
        import multiprocessing, os, time
        os.register_at_fork(after_in_child=lambda: time.sleep(0.3))  # as on a busy machine
        import mrip

        def model(rep):
            child = multiprocessing.get_context("fork").Process(target=time.sleep, args=[5])
            child.start()
            child.terminate()
            child.join()
            return {"status": child.exitcode, "x": rep.rng.random()}

        print(mrip.run(model, replications=2, transport="inline", workers=1)["status"].value)
        """,
    )
    assert sh("python s.py").out.strip() == "-15.0"


def test_a_break_in_that_a_finaliser_swallows_is_repeated_in_silence(monkeypatch):
    class Lingering:
        def __del__(self):
            time.sleep(60)

    ignored = []
    monkeypatch.setattr("sys.unraisablehook", ignored.append)
    with pytest.raises(Stopped), watchdog(lambda: None, lambda: True, breaks_in=True):
        Lingering()
        time.sleep(60)
    assert not ignored
