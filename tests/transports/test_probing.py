"""Probes and forced runs on real workers, and through saved files."""

import re

import pytest
from conftest import slow_case, until
from serving import ON_DASK

MODEL = """
    import os, time
    from random import expovariate
    import numpy as np

    def day(rep, spares=0):
        with open("calls", "a") as file:
            file.write(".")
        own = np.random.default_rng(rep.seed)
        return own.normal(100, 10) + 8000 / (1 + spares) * (expovariate(1 / 4000) < 8)

    def outages(rep):
        while True:
            yield rep.rng.exponential(1, rep.rng.geometric(1 / 20_000))
            yield rep.rng.exponential(20, rep.rng.geometric(1 / 200))

    def crashes(rep):
        if rep.rng.random() < 1e-4:
            os._exit(1)
        return rep.rng.normal(100, 10)

    def sleeps(rep):
        if rep.rng.random() < 1e-4:
            time.sleep(1000)
        return rep.rng.normal(100, 10)
"""
USUAL = "--seed 1 --audit 0 --json"


@pytest.fixture
def models(sh):
    sh.write("m.py", MODEL)
    return sh


def on(way, sh, command):
    if way == "served":
        server = sh.start(f"mrip {command} --key k --bind tcp://127.0.0.1:*")
        address = until(lambda: re.search(r"tcp://\S+", server.err))[0]
        worker = sh.start(f"mrip worker {command.split()[1]} --key k --connect {address} -n 2")
        assert server.wait().status == 0, server.err
        worker.wait()
        return server
    if way == "dask":
        return sh("python -c", ON_DASK, *command.split(), "-n", "2")
    return sh(
        f"mpiexec -n 3 mrip {command}" if way == "mpi" else f"mrip {command} -n 2 --transport {way}"
    )


@pytest.mark.parametrize("way", ["local", "mpi", slow_case("dask"), slow_case("served")])
def test_forced_runs_give_one_answer_on_every_transport(models, way):
    command = f"compare m.py:day --vary spares=0,1 --abs-precision 2 --importance-sampling {USUAL}"
    found, inline = (on(each, models, command).json for each in (way, "inline"))
    assert found["rare_events"] == inline["rare_events"] and found["tables"] == inline["tables"]
    assert found["differences"] == inline["differences"] and found["converged"]


@pytest.mark.parametrize("way", ["local", slow_case("mpi"), slow_case("dask")])
def test_replications_make_way_for_probes_and_begin_again(models, way):
    found, inline = (on(each, models, f"run m.py:outages {USUAL}").json for each in (way, "inline"))
    assert found["rare_events"] == inline["rare_events"] != []
    assert found["estimates"] == inline["estimates"]


def test_the_user_is_told_at_once_and_can_paste_the_replay(models):
    waiting = models.start(
        "mrip run m.py:day --seed 1 --audit 0 --precision 1e-6 --abs-precision 3 --no-progress"
    )
    until(lambda: "rare event" in waiting.err)
    assert waiting.popen.poll() is None
    waiting.popen.terminate()
    command = re.search("mrip replay .*", waiting.wait().out)[0]
    assert float(models(command).out.split()[-1]) > 8000


@pytest.mark.parametrize(
    "forcing, status", [("--importance-sampling", 0), ("--max-observations 300", 3)]
)
def test_a_saved_experiment_repeats_no_probe_and_no_forced_run(models, forcing, status):
    command = f"mrip run m.py:day {USUAL} --save s.json --resume s.json -n 1"
    first = models(f"{command} {forcing}", status=status).json
    (models.folder / "calls").write_text("")
    again = models(f"{command} {forcing}", status=status).json
    assert (models.folder / "calls").read_text() == ""
    assert again["estimates"] == first["estimates"] and again["rare_events"] == first["rare_events"]


def test_forced_runs_serve_no_question_that_did_not_force_them(models):
    models(f"mrip run m.py:day {USUAL} --save s.json --importance-sampling")
    question = "mrip sweep m.py:day --vary spares=0 --replications 100 --seed 1 --json"
    (resumed,), (fresh,) = (
        models(f"{question} {each}").json["points"] for each in ("--resume s.json", "")
    )
    assert resumed["result"]["table"] == fresh["result"]["table"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "model, what", [("crashes", "takes its worker down"), ("sleeps", "for ever")]
)
def test_a_probe_that_crashes_or_hangs_costs_only_a_warning(models, model, what):
    found = models(f"mrip run m.py:{model} {USUAL} -n 2").json
    (warning,) = found["warnings"]
    assert found["converged"] and "1 of 9,800 runs" in warning and what in warning
