import contextlib
import os
import signal
import time

import psutil
import pytest
import zmq
from conftest import alive, pid_of, slow_case, until
from helpers import inline

import mrip
from mrip.protocol.messages import Heartbeat
from mrip.transports.launcher import usable_cores
from mrip.transports.zeromq import Hub, Key, WorkerSocket

WAYS = {
    "inline": "mrip run --transport inline -n 3",
    "local": "mrip run -n 3",
    "mpi": "mpiexec -n 4 mrip run",
}
ENDLESS = "m.py:steady --precision 1e-6 --json"


@pytest.mark.parametrize(
    "model", ["mm1 --estimate wait --estimate wait:variance --set rho=0.7", slow_case("m.py:queue")]
)
def test_one_seed_gives_one_answer_on_every_transport(models, model):
    results = [models(f"{way} {model} --seed 1 --json").json for way in [*WAYS.values()] * 2]
    assert all(r["estimates"] == results[0]["estimates"] for r in results)
    assert {r["observations"] for r in results} == {results[0]["observations"]}
    assert (
        results[0]["format"] == 1
        and results[0]["converged"]
        and len(results[0]["replications"]) == 3
    )


@pytest.mark.parametrize("way", [WAYS["local"], WAYS["mpi"]])
def test_an_exception_gives_one_traceback_and_ends_everyone(models, way):
    err = models(f"{way} m.py:fails --seed 5", status=1).err
    assert err.count("Traceback") == err.count("File ") == 1
    assert all(part in err for part in ("replication 1", "seed 5", "1 / 0", "ZeroDivisionError"))


@pytest.mark.parametrize("way", [WAYS["local"], slow_case(WAYS["mpi"])])
def test_a_model_that_swallows_the_stop_cannot_hang_a_failed_run(models, way):
    assert "ZeroDivisionError" in models(f"{way} m.py:fails_beside_a_stuck_one", status=1).err


@pytest.mark.parametrize("way", WAYS)
def test_ctrl_c_prints_the_estimates_so_far(models, way):
    run = models.start(f"{WAYS[way]} {ENDLESS}")
    until(lambda: "precision" in run.err)
    run.popen.send_signal(signal.SIGINT)
    assert run.wait().status == 130
    assert run.json["status"] == "interrupted" and run.json["estimates"]["value:mean"]["value"] > 0
    assert "Traceback" not in run.err


def test_no_worker_outlives_its_analyser(models):
    run = models.start("mrip run m.py:holds_the_gil -n 2")
    workers = [pid_of(models, stream) for stream in (0, 1)]
    run.popen.kill()
    until(lambda: not any(map(alive, workers)), 10)


def test_a_killed_worker_is_replaced_on_a_fresh_stream(models):
    run = models.start(f"mrip run -n 2 {ENDLESS}")
    until(lambda: "precision" in run.err)
    pid_of(models, 0).kill()
    pid_of(models, 2)
    time.sleep(1)
    run.popen.terminate()
    assert run.wait().status == 143
    assert [each["stream"] for each in run.json["replications"]] == [0, 1, 2]
    assert "SIGKILL" in run.json["warnings"][0] and "seed alone" in run.err


def test_a_model_that_always_crashes_fails(models):
    assert "exited with status 7" in models("mrip run m.py:crashes -n 2", status=1).err


def test_a_crash_loses_no_run_of_a_terminating_model(models):
    crashed, clean = (models("mrip run m.py:crashes_once -n 2 --seed 1 --json").json for _ in "12")
    assert crashed["estimates"] == clean["estimates"] and "status 7" in crashed["warnings"][0]


@pytest.mark.parametrize("way", [slow_case(WAYS["local"]), WAYS["mpi"]])
def test_workers_use_one_blas_thread(models, way):
    done = models(f"{way} m.py:threads --precision 0.5 --json", env={"OPENBLAS_NUM_THREADS": "2"})
    assert done.json["estimates"]["threads:mean"]["value"] == 1


@pytest.mark.parametrize("way", [WAYS["local"], slow_case(WAYS["mpi"])])
def test_a_waiting_analyser_does_not_spin(models, way):
    run = models.start(f"{way} m.py:holds_the_gil")
    workers = {pid_of(models, stream) for stream in range(3)}
    time.sleep(1)
    others = {run.process, *run.children(3)} - workers
    before = sum(p.cpu_times().user + p.cpu_times().system for p in others)
    time.sleep(2)
    assert sum(p.cpu_times().user + p.cpu_times().system for p in others) - before < 0.5
    for process in (*workers, *others):
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()


SCRIPT = """
    import mrip
    from beside import SCALE

    def make(shift):
        def model(rep):
            while True:
                yield shift + SCALE * rep.rng.random(100)
        return model

    print([round(mrip.run(make(shift), precision=0.01)["value"].value) for shift in (1, 5)], flush=True)
"""


@pytest.mark.parametrize(
    ("command", "copies"), [slow_case("python sub/s.py", 1), ("mpiexec -n 3 python sub/s.py", 3)]
)
def test_an_unguarded_script_with_closures_and_two_runs(sh, command, copies):
    (sh.folder / "sub").mkdir()
    sh.write("sub/s.py", SCRIPT)
    sh.write("sub/beside.py", "SCALE = 2")
    assert sh(command).out.count("[2, 6]") == copies


def test_a_model_from_python_c_starts_no_mpi(sh):
    code = "import mrip, sys; print(mrip.run(lambda rep: rep.rng.random()).converged, 'mpi4py' in sys.modules)"
    assert sh("python -c", code).out == "True False\n"


def test_a_model_file_may_import_its_neighbour_and_be_called_queue(sh):
    sh.write("queue.py", "from beside import TOP\ndef model(rep): return rep.rng.uniform(0, TOP)")
    sh.write("beside.py", "TOP = 2")
    assert "Converged" in sh("mrip run queue.py:model").out


def test_a_model_file_that_starts_a_run_is_refused(sh):
    sh.write("s.py", "import mrip\ndef model(rep): return 1\nmrip.run(model)")
    assert "__main__" in sh("mrip run s.py:model", status=2).err


def test_under_mpi_every_rank_raises_and_one_prints(models):
    models.write(
        "s.py",
        "import mrip, m\ntry: mrip.run(m.fails)\nexcept mrip.ModelError: print('caught', flush=True); raise",
    )
    done = models("mpiexec -n 3 python s.py", status=1)
    assert done.out.count("caught") == 3 and done.err.count("ZeroDivisionError") == 1


@pytest.mark.slow
def test_mpi_mistakes(sh):
    assert sh("mpiexec -n 3 mrip run mm2", status=2).err.count("Did you mean") == 1
    assert "mpiexec -n 6" in sh("mpiexec -n 3 mrip run mm1 -n 5", status=2).err
    assert "mpiexec -n 2" in sh("mrip run mm1 --transport mpi", status=2).err
    assert "rank 0 of 1" in sh("mrip run mm1", env={"OMPI_COMM_WORLD_SIZE": "4"}, status=2).err
    assert "usage" in sh("mrip run --help", env={"PMI_SIZE": "4", "MPI4PY_LIBMPI": "/absent"}).out


def test_what_cannot_be_sent_to_workers_is_named():
    with open(os.devnull, "w") as file, pytest.raises(mrip.UsageError, match="inline"):
        mrip.run(lambda rep: file.write("x"), workers=1)


def test_ctrl_c_in_python_raises_with_the_result(capsys):
    def model(rep):
        yield rep.rng.random(200)
        os.kill(os.getpid(), signal.SIGINT)
        while True:
            yield rep.rng.random(10)

    with pytest.raises(KeyboardInterrupt) as caught:
        inline(model, workers=1, precision=1e-6)
    assert caught.value.result.observations >= 64 and "value:mean" in capsys.readouterr().err


def test_default_workers(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(6)), raising=False)
    assert usable_cores() == 6
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "4")
    assert usable_cores() == 4
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "3")
    assert usable_cores() == 3


def test_only_the_holder_of_both_keys_gets_through():
    key = Key.new()
    hub = Hub("tcp://127.0.0.1:*", key)
    keys = {
        b"wrong client": Key(key.server, Key.new().client),
        b"wrong server": Key(Key.new().server, key.client),
        b"right": key,
    }
    lines = [WorkerSocket(hub.address, each, name).connect() for name, each in keys.items()]
    with zmq.Context() as context, context.socket(zmq.DEALER) as plain:
        plain.linger = 0
        plain.connect(hub.address)
        for socket in (plain, *(line.socket for line in lines)):
            socket.send(b"x")
        heard, deadline = set(), time.monotonic() + 2
        while time.monotonic() < deadline or not heard:
            heard |= {peer for peer, _ in hub.receive(0.1)}
    for each in (*lines, hub):
        each.close()
    assert heard == {b"right"}


def test_mpi_finds_at_once_what_has_already_arrived(sh):
    """Or the analyser would nap before each message, and fall behind until its workers wait."""
    sh.write(
        "s.py",
        """
        import os, time
        from mrip.protocol.messages import Heartbeat
        from mrip.transports.mpi import Mpi

        with Mpi() as mpi:
            mpi.agree(str)
            for turn in range(5):
                if mpi.leader:
                    while not os.path.exists(f"sent{turn}"):
                        time.sleep(0.01)
                    time.sleep(0.1)
                    print(mpi.receive())
                else:
                    mpi.send(0, Heartbeat(turn))
                    open(f"sent{turn}", "w").close()
                mpi.share(str)
        """,
    )
    found = sh("mpiexec -n 2 python s.py").out.splitlines()
    assert found == [str((1, Heartbeat(turn))) for turn in range(5)]


@pytest.mark.parametrize("way", WAYS)
def test_the_last_save_waits_for_no_worker(models, way):
    """Open MPI kills its ranks a quarter of a second after it has passed on SIGTERM."""
    run = models.start(f"{WAYS[way]} m.py:sees_the_save --replications 9 --save s.json")
    until((models.folder / "busy").exists)
    run.popen.terminate()
    run.wait()
    assert '"interrupted"' in (models.folder / "seen.json").read_text()


def test_a_half_sent_mpi_message_holds_up_only_those_of_its_sender(sh):
    """Where ranks cannot read each other's memory, a long message needs its sender's help."""
    sh.write(
        "s.py",
        """
        import os, time
        from mrip.protocol.messages import Done, Heartbeat, Text
        from mrip.transports.mpi import Mpi

        def wait_for(name):
            while not os.path.exists(name):
                time.sleep(0.01)

        def hear():
            while not (found := mpi.receive()):
                time.sleep(0.001)
            print(found[0], type(found[1]).__name__, flush=True)

        with Mpi() as mpi:
            mpi.agree(str)
            from mpi4py.MPI import COMM_WORLD
            if mpi.leader:
                wait_for("sent")
                for _ in range(20):
                    assert mpi.receive() is None
                open("polled", "w").close()
                hear()
                open("heard", "w").close()
                hear(), hear()
            elif COMM_WORLD.rank == 1:
                mpi.send(0, Text("x" * 4_000_000))
                mpi.send(0, Done())
                open("sent", "w").close()
                wait_for("heard")  # as if its model held the GIL
            else:
                wait_for("polled")
                mpi.send(0, Heartbeat(0))
            mpi.share(str)
        """,
    )
    no_shared_reads = {"MPIR_CVAR_CH4_CMA_ENABLE": "0", "OMPI_MCA_smsc": "^cma"}
    run = sh.start("mpiexec -n 3 python s.py", env=no_shared_reads).wait(20)
    assert run.out.splitlines() == ["2 Heartbeat", "1 Text", "1 Done"], run.err
