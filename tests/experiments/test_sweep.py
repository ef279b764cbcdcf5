import csv
import io
import itertools
import json
import re

import pytest
from conftest import slow_case, until
from helpers import inline, near

import mrip

MODEL = """
    import os, time

    def model(rep, top, wait=0):
        print("pid", os.getpid(), "top", top, flush=True)
        assert top != 2
        while top == 4 and not os.path.exists("go"):
            time.sleep(0.01)
            yield rep.rng.standard_cauchy()
        while True:
            yield top * rep.rng.random(100)
"""


def sweep(model="mm1", **options):
    return mrip.sweep(
        model, **{"transport": "inline", "workers": 2, "seed": 1, "progress": False} | options
    )


def test_each_point_of_the_grid_equals_a_run_of_its_own():
    found = sweep(vary={"rho": [0.3, 0.5], "service": range(1, 3)})
    assert [tuple(p.params.values()) for p in found] == [(0.3, 1), (0.3, 2), (0.5, 1), (0.5, 2)]
    assert found.points[3].result == inline("mm1", params={"rho": 0.5, "service": 2})
    assert (
        near(found.points[3].result["wait"], 2) and mrip.Sweep.from_json(found.to_json()) == found
    )
    assert list(found.to_frame()["value"]) == [point.result["wait"].value for point in found]


@pytest.mark.parametrize("way", ["mrip sweep -n 2", slow_case("mpiexec -n 3 mrip sweep")])
def test_a_failing_point_loses_no_other_and_workers_are_reused(sh, way):
    sh.write("m.py", MODEL)
    done = sh(f"{way} m.py --vary top=1,2,3 --json", status=1)
    good, bad, last = done.json["points"]
    assert (
        good["result"]["converged"]
        and last["result"]["converged"]
        and "AssertionError" in bad["error"]
    )
    assert len(set(re.findall(r"pid (\d+)", done.err))) == 2


@pytest.mark.slow
@pytest.mark.parametrize("way", ["mrip sweep -n 2", "mpiexec -n 3 mrip sweep"])
def test_an_interrupted_sweep_keeps_its_points_and_skips_them(sh, way):
    sh.write("m.py", MODEL)
    command = f"{way} m.py --vary top=1,4,3 --json --save s.json --resume s.json"
    run = sh.start(command)
    until(lambda: "top 4" in run.err)
    run.popen.terminate()
    first = run.wait().json["points"][0]
    (sh.folder / "go").touch()
    done = sh(command)
    assert done.json["points"][0] == first and done.json["converged"] and "top 1" not in done.err
    assert len(json.loads((sh.folder / "s.json").read_text())["result"]["points"]) == 3


def test_names_stay_text_in_csv():
    found = sweep(lambda rep, n: {"=cmd()": -rep.rng.random()}, vary={"n": ["@x", -1]})
    first, second = csv.DictReader(io.StringIO(found.to_csv()))
    assert (first["param_n"], first["estimate"], second["param_n"]) == ("'@x", "'=cmd():mean", "-1")
    assert float(first["value"]) < 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vary": {"roh": [1]}}, "Did you mean 'rho'"),
        ({"vary": {"rho": 0.5}}, "list of values"),
        ({"vary": {"rho": [0.5]}, "params": {"rho": 1}}, "both set and varied"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(mrip.UsageError, match=message):
        sweep(**options)


@pytest.mark.parametrize(
    ("experiment", "settings"),
    [
        (mrip.sweep, {"vary": {"rho": range(10**9)}}),
        (mrip.sweep, {"vary": {"rho": itertools.count()}}),
        (mrip.compare, {"vary": dict.fromkeys("abcd", range(100))}),
        (mrip.compare, {"vary": {"initial": range(451)}, "all_pairs": True}),
    ],
)
def test_too_many_systems_are_refused_before_they_are_built(experiment, settings):
    with pytest.raises(mrip.UsageError, match=r"more than 100,000 systems|up to 450 systems"):
        experiment("mm1", transport="inline", **settings)
