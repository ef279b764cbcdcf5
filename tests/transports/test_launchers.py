"""Under launchers, tunnels and containers."""

import contextlib
import os
import signal
import socket
import threading

import pytest
from conftest import ROOT, slow_case, until
from serving import Served

from mrip.cli.main import parser
from mrip.transports import launcher

SHORT = "mrip run arma11 --seed 1"


def test_every_task_of_a_farm_prints_its_result(sh):
    assert sh(f"mpiexec -n 2 {SHORT} --transport local -n 1").out.count("Converged") == 2
    assert sh("mpiexec -n 2 mrip methods").out.count("regenerative") == 2
    assert "Converged" in sh(SHORT, env={"PMI_RANK": "3"}).out


def test_a_launcher_that_gives_only_a_port_makes_one_job(sh):
    assert sh(f"mpiexec -pmi-port -n 3 {SHORT}").out.count("from 2 replications") == 1


@pytest.fixture
def slurm(models):
    """The batch script, with commands that stand in for Slurm's and note how they were called."""
    scripts = {
        "scontrol": 'echo "$@" > requeued',
        "scancel": 'echo "$@" > cancelled; kill -TERM $(cat step)',
        # Like the real one, it answers a signal to itself by killing its tasks.
        "srun": """[ "$1" = --mpi=pmi2 ] || exec "$@"
            shift; mpiexec -n 2 "$@" & echo $! > step
            trap 'kill -KILL $(cat step)' TERM; wait""",
    }
    for name, text in scripts.items():
        models.write(name, f"#!/bin/bash\n{text}\n")
        (models.folder / name).chmod(0o755)
    path = f"{models.folder}{os.pathsep}{os.environ['PATH']}"

    def start(words="m.py:steady --precision=1e-6", **env):
        env |= {"PATH": path, "SLURM_JOB_ID": "40", "SLURM_NTASKS": "2"}
        script = ROOT / "launch" / "slurm.sbatch"
        return models.start("bash", script, *words.split(), env=env)

    return start


@pytest.mark.parametrize(
    ("env", "job"),
    [
        ({"SLURM_ARRAY_JOB_ID": "40", "SLURM_ARRAY_TASK_ID": "2"}, "40_2"),
        ({"LAUNCHER": "srun --mpi=pmi2"}, "40"),
    ],
)
def test_the_batch_script_saves_and_requeues_its_own_task(models, slurm, env, job):
    run = slurm(**env)
    until(lambda: "wanted" in run.err)
    run.popen.send_signal(signal.SIGUSR1)
    run.wait()
    assert (models.folder / "requeued").read_text() == f"requeue {job}\n"
    assert '"interrupted"' in (models.folder / "mrip-40.state.json").read_text()


def test_the_batch_script_refuses_a_launcher_without_mpi(models, slurm):
    run = slurm(LAUNCHER="srun").wait()
    assert run.status == 2 and "srun --mpi" in run.err
    assert not (models.folder / "mrip-40.state.json").exists()


def test_the_batch_script_knows_every_command_that_can_be_resumed_under_mpi(models, slurm):
    commands = parser()._commands.choices
    resumable = {name for name, each in commands.items() if "--resume" in each.format_help()}
    assert "search" in resumable
    for name in resumable - {"serve"}:  # its workers are no ranks
        slurm(f"{name} mm1", LAUNCHER="echo").wait()
        assert (models.folder / "mrip-40.json").read_text().startswith(f"mrip {name} --")


@contextlib.contextmanager
def tunnel_to_nothing():
    """Accepts each connection and closes it, as `ssh -L` does with no server behind it."""
    with socket.create_server(("127.0.0.1", 0)) as listener:

        def close_each():
            with contextlib.suppress(OSError):
                while True:
                    listener.accept()[0].close()

        thread = threading.Thread(target=close_each)
        thread.start()
        try:
            yield f"tcp://127.0.0.1:{listener.getsockname()[1]}"
        finally:
            listener.shutdown(socket.SHUT_RDWR)
            thread.join()


@pytest.mark.slow
def test_a_closed_handshake_is_waited_out_and_not_blamed_on_the_key(models):
    Served(models, "m.py:steady")
    with tunnel_to_nothing() as address:
        err = models(f"mrip worker m.py:steady --connect {address} --key k --wait 4", status=1).err
    assert "no answer" in err and "for 4 s" in err and "tunnel" in err


@pytest.mark.slow
def test_a_worker_waits_for_a_paused_server(models):
    served = Served(models, "m.py:steady")
    served.run.process.suspend()
    worker = served.worker()
    until(lambda: "connecting" in worker.err)
    with pytest.raises(Exception, match="timed out"):
        worker.wait(7)  # longer than a handshake may take
    served.run.process.resume()
    until(served.counts)


def test_a_name_with_only_an_ipv6_address(monkeypatch):
    from mrip.transports.zeromq import Key, WorkerSocket

    def only_ipv6(host, port):
        return [(socket.AF_INET6, socket.SOCK_STREAM, 6, "", ("::1", 0, 0, 0))]

    monkeypatch.setattr(socket, "getaddrinfo", only_ipv6)
    with contextlib.closing(WorkerSocket("tcp://head:5555", Key.new())) as line:
        assert line.socket.ipv6


def test_a_name_to_listen_on_is_resolved_by_mrip(monkeypatch):
    """The ZeroMQ in pyzmq 25.0 does not do it. A newer one would find 127.0.0.1 here."""
    from mrip.transports.zeromq import Hub, Key

    def another_loopback(host, port):
        return [(socket.AF_INET, socket.SOCK_STREAM, 6, "", ("127.0.0.2", 0))]

    monkeypatch.setattr(socket, "getaddrinfo", another_loopback)
    for name, number in {"localhost": "127.0.0.2", "lo": "127.0.0.1"}.items():
        with contextlib.closing(Hub(f"tcp://{name}:*", Key.new())) as hub:
            assert hub.address.startswith(f"tcp://{number}:")


def test_an_infinite_parameter_reaches_a_served_worker(sh):
    sh.write("m.py", "def model(rep, cap):\n    return min(rep.rng.normal(9), cap)")
    served = Served(sh, "m.py", "--set cap=1e999 --seed 1")
    assert served.worker().wait().status == 0 and served.run.wait().json["converged"]


@pytest.mark.parametrize(
    ("command", "options"),
    [
        ("sweep", "--vary rho=0.3,0.5 --seed 1"),
        slow_case("coverage", "--set rho=0.3 --runs 6 --seed 1"),
    ],
)
def test_sweep_and_coverage_are_served(sh, command, options):
    served = Served(sh, "mm1", options, command=command)
    assert served.worker(2).wait().status == 0
    found = served.run.wait().json
    if command == "coverage":
        assert found["mean"] == sh(f"mpiexec -n 3 mrip coverage mm1 {options} --json").json["mean"]
    else:
        waits = [point["result"]["estimates"]["wait:mean"]["value"] for point in found["points"]]
        assert waits == pytest.approx([3 / 7, 1], rel=0.1)


def test_a_served_run_with_a_stray_nan_equals_the_local_one(sh):
    sh.write(
        "m.py",
        """
        def model(rep):
            rep.observe("wait", rep.rng.exponential())
            rep.observe("ratio", float("nan") if rep.index == 5 else 1.0)
        """,
    )
    options = "--terminating --estimate wait --seed 1"
    served = Served(sh, "m.py", options)
    served.worker()
    local = sh(f"mrip run m.py {options} --json").json
    assert served.run.wait().json["estimates"] == local["estimates"]


@pytest.mark.parametrize(
    "files",
    [
        {"cpu.max": "250000 100000"},
        {"cpu/cpu.cfs_quota_us": "250000", "cpu/cpu.cfs_period_us": "100000"},
    ],
    ids=["cgroup 2", "cgroup 1"],
)
def test_a_containers_quota_limits_the_default_workers(tmp_path, monkeypatch, files):
    monkeypatch.setattr(launcher, "CGROUPS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64))
    assert launcher.usable_cores() == 64
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert launcher.usable_cores() == 3


@pytest.mark.parametrize("limit", [12, 24, 40])
def test_running_out_of_file_descriptors_is_a_plain_error(sh, limit):
    err = sh("sh -c", f"ulimit -n {limit}; exec {SHORT} -n 30", status=1).err
    assert "ulimit -n" in err and "Traceback" not in err


def test_a_worker_is_forked_with_descriptors_beyond_1023(sh):
    """The template holds one for each live worker, so a thousand workers get that far."""
    sh.write(
        "s.py",
        """
        import os
        from mrip.host.processes import allow_open_files
        from mrip.transports import children, forking

        allow_open_files(2000)
        crowd = "import os; [os.open(os.devnull, os.O_RDONLY) for _ in range(1100)]"
        worker = forking.template(children._command(f"{crowd}; forking.serve()"), {}).fork()
        worker.stdin.close()
        print(worker.status(30))
        """,
    )
    assert sh("python s.py").out == "0\n"
