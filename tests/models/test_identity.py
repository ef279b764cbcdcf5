"""An answer is that of the model, the parameters and the options that were asked for."""

import json
import shutil
import sys

import pytest
from conftest import ROOT, until
from helpers import QUIETLY, inline, near
from scipy.stats import expon

import mrip

CONFIG = {"mean": 1}


class Shop:
    def __init__(self, mean):
        self.mean = mean

    def day(self, rep):
        return rep.rng.exponential(self.mean)


def by_law(rep, law):
    return law.rvs(random_state=rep.rng)


def configured(rep):
    return rep.rng.exponential(CONFIG["mean"])


def ramp(rep):
    for time in range(1000):
        rep.level("value", time * rep.rng.uniform(0, 2), time)


@pytest.mark.parametrize(
    "values",
    [[Shop(1).day, Shop(20).day], [lambda rep, m=m: rep.rng.exponential(m) for m in (1, 20)]],
    ids=["objects", "lambdas"],
)
def test_each_point_of_a_sweep_over_objects_is_its_own(values, tmp_path):
    settings = {"vary": {"day": values}, "save": tmp_path / "s.json", "resume": tmp_path / "s.json"}
    for _ in ("fresh", "resumed"):
        swept = mrip.sweep(lambda rep, day: day(rep), **settings, **QUIETLY)
        assert all(near(p.result["value"], m) for p, m in zip(swept, (1, 20), strict=True))


def test_a_repeated_value_shifts_no_point_under_mpi(sh):
    swept = sh("mpiexec -n 3 mrip sweep mm1 --vary rho=0.2,0.2,0.6 --seed 1 --json").json
    waits = [point["result"]["estimates"]["wait:mean"]["value"] for point in swept["points"]]
    assert waits[0] == waits[1] and waits[1:] == pytest.approx([0.25, 1.5], rel=0.1)


RAMP = {"model": ramp, "terminating": True, "max_sim_time": 10}


@pytest.mark.parametrize(
    ("first", "second", "named"),
    [
        ({"model": Shop(1).day}, {"model": Shop(10).day}, "self.mean"),
        (RAMP, RAMP | {"max_sim_time": 20}, "max_sim_time"),
        (RAMP, RAMP | {"warmup_time": 2}, "warmup_time"),
        ({"model": "arma11"}, {"model": "arma11", "seed": 2}, "seed"),
        ({"model": "arma11"}, {"model": "arma11", "warmup": 10}, "warmup"),
        ({"model": "arma11"}, {"model": "arma11", "period": 10}, "period"),
        (RAMP, RAMP | {"terminating": False}, "terminating"),
    ],
)
def test_resuming_refuses_a_change_and_names_it(tmp_path, first, second, named):
    inline(**first, precision=0.2, save=tmp_path / "r.json")
    assert inline(**first, resume=tmp_path / "r.json").converged
    with pytest.raises(mrip.UsageError, match=named):
        inline(**second, resume=tmp_path / "r.json")


def test_another_object_among_the_parameters_is_another_system(tmp_path):
    inline(by_law, params={"law": expon(scale=1)}, precision=0.2, save=tmp_path / "r.json")
    other = inline(by_law, params={"law": expon(scale=10)}, resume=tmp_path / "r.json")
    assert near(other["value"], 10) and "no runs with these parameters" in other.notes[-1]


def test_a_changed_global_is_refused_unless_the_user_vouches_for_it(tmp_path, monkeypatch):
    first = inline(configured, save=tmp_path / "r.json")
    monkeypatch.setitem(CONFIG, "title", "Monday")
    with pytest.raises(mrip.UsageError, match=r"CONFIG.*allow-changes"):
        inline(configured, resume=tmp_path / "r.json")
    allowed = inline(configured, resume=tmp_path / "r.json", allow_changes=True)
    assert allowed.estimates == first.estimates and "CONFIG" in allowed.warnings[0]


NEIGHBOURS = """
    import pathlib, time

    def model(rep, point=0):
        import rates
        pathlib.Path("started").touch()
        time.sleep(0.01)
        return rates.MEAN + rep.rng.random()
"""


def test_a_changed_module_beside_the_model_is_refused(sh):
    sh.write("m.py", NEIGHBOURS)
    sh.write("rates.py", "MEAN = 1")
    sh("mrip run m.py --replications 5 --save r.json")
    sh.write("rates.py", "MEAN = 2")
    assert "rates" in sh("mrip run m.py --replications 9 --resume r.json", status=2).err


def test_a_file_edited_during_a_sweep_changes_nothing(sh):
    sh.write("m.py", NEIGHBOURS)
    sh.write("rates.py", "MEAN = 1")
    run = sh.start("mrip sweep m.py --vary point=1,2 --replications 200 -n 2 --seed 1 --json")
    until((sh.folder / "started").exists)
    sh.write("m.py", NEIGHBOURS.replace("rates.MEAN", "50"))
    sh.write("rates.py", "MEAN = 100")
    for point in run.wait().json["points"]:
        assert 1 < point["result"]["estimates"]["value:mean"]["value"] < 2


def test_ranks_with_different_parameters_are_refused(sh):
    sh.write("s.py", "import mrip, os\nmrip.run('mm1', params={'rho': 0.5 + os.getpid() / 1e9})")
    assert "ranks differ in parameter rho" in sh("mpiexec -n 3 python s.py", status=1).err


def test_a_percentile_resumed_at_another_confidence_is_recomputed_or_refused(tmp_path):
    settings = {"estimate": "value:p90", "precision": 0.2}
    inline(configured, confidence=0.8, save=tmp_path / "r.json", **settings)
    resumed = inline(configured, confidence=0.99, resume=tmp_path / "r.json", **settings)
    assert resumed.estimates == inline(configured, confidence=0.99, **settings).estimates

    settings = {"estimate": "system:p90", "params": {"rho": 0.3}, "precision": 0.2}
    first = inline("mm1", confidence=0.8, save=tmp_path / "s.json", **settings)["system:p90"]
    wider = inline("mm1", confidence=0.99, resume=tmp_path / "s.json", **settings)["system:p90"]
    assert wider.half_width * wider.n**0.5 > 1.6 * first.half_width * first.n**0.5


def test_a_sweep_resumed_at_a_tighter_precision_continues_its_points(tmp_path):
    settings = {"vary": {"rho": [0.3, 0.5]}, "workers": 2, **QUIETLY}
    settings |= {"save": tmp_path / "s.json", "resume": tmp_path / "s.json"}
    loose = mrip.sweep("mm1", precision=0.1, **settings)
    tight = mrip.sweep("mm1", precision=0.01, **settings)
    for before, after in zip(loose, tight, strict=True):
        assert after.result["wait"].half_width <= 0.01 * after.result["wait"].value
        assert after.result.replications[:2] == before.result.replications


def test_a_sweep_saves_the_point_in_progress(models):
    command = "mrip sweep m.py:day --vary unused=1 --precision 0.03 --seed 1 -n 2 --json"
    models.write(
        "m.py", (models.folder / "m.py").read_text().replace("day(rep)", "day(rep, unused)")
    )
    run = models.start(f"{command} --save s.json")
    until(lambda: "wanted" in run.err)
    run.popen.terminate()
    made = run.wait().json["points"][0]["result"]["observations"]
    (saved,) = json.loads((models.folder / "s.json").read_text())["runs"]
    assert made and saved["runs"]


def test_a_terminating_run_of_format_1_keeps_its_data_and_repeats_no_stream(sh):
    for name in ("old_days.py", "terminating-run-1.json"):
        shutil.copy(ROOT / "tests" / "formats" / name, sh.folder)
    before = json.loads((sh.folder / "terminating-run-1.json").read_text())["result"]
    command = "mrip run old_days.py:day --resume terminating-run-1.json --max-observations 4000"
    takings = sh(f"{command} --json", status=3).json["table"]["takings"]
    mean = before["estimates"]["takings:mean"]["value"]
    assert sum(takings[:2600]) / 2600 == pytest.approx(mean, rel=1e-12)
    assert len(set(takings)) == 4000


HANDLES = """
    import ctypes, ctypes.util, threading
    import numpy as np

    NAME = ctypes.util.find_library("m")

    class Node:
        def __init__(self):
            self.neighbours, self.library = {self}, ctypes.CDLL(NAME)

    def from_cffi():
        import cffi
        ffi = cffi.FFI()
        ffi.cdef("struct point { double x; }; double cbrt(double);")
        return ffi, ffi.dlopen(NAME), ffi.new("struct point *")

    def from_numba():
        import numba
        return numba.cfunc("f8(f8)")(lambda x: x)

    HANDLE = %s

    def model(rep):
        return rep.rng.random() + (HANDLE is None)
"""
on_posix = pytest.mark.skipif(sys.platform == "win32", reason="it needs libm or cc")


@pytest.mark.slow
@on_posix
@pytest.mark.parametrize(
    "handle",
    [
        "ctypes.CDLL(NAME), ctypes.pythonapi",
        "ctypes.CDLL(NAME).cbrt, ctypes.c_void_p(id(NAME))",
        "ctypes.cdll, ctypes.cdll[NAME]",
        "Node()",
        "np.random.PCG64(1).ctypes",
        "threading.current_thread()",
        "from_cffi()",
        "from_numba()",
    ],
)
def test_an_address_in_a_handle_is_no_change(sh, handle):
    if handle == "from_cffi()":
        pytest.importorskip("cffi")
    sh.write("m.py", HANDLES % handle)
    for count in (5, 9):
        sh(f"mrip run m.py --replications {count} --save r.json --resume r.json --transport inline")


@on_posix
def test_ranks_may_each_load_a_library(sh):
    sh.write("m.py", HANDLES % "ctypes.CDLL(NAME)")
    sh("mpiexec -n 3 mrip run m.py --replications 5")


@pytest.mark.slow
@on_posix
def test_a_library_of_the_user_s_counts_by_its_content(sh):
    def build(mean):
        sh.write("own.c", f"int mean(void) {{ return {mean}; }}")
        sh("cc -shared -fPIC own.c -o own.so")

    sh.write("m.py", HANDLES % "ctypes.CDLL('./own.so')")
    command = "mrip run m.py --replications 5 --save r.json --resume r.json --transport inline"
    build(1)
    sh(command)
    sh(command)
    build(2)
    assert "variable HANDLE has changed" in sh(command, status=2).err


NAMED_IN_MANY_WAYS = """
    import dataclasses, enum, functools, mrip, rates

    class Size(enum.Enum):
        SMALL = 1

    @dataclasses.dataclass
    class Shop:
        tills: int = 2
        size: Size = Size.SMALL

    SHOP = Shop()

    def day(rep, scale=1):
        return scale * rep.rng.exponential(rates.mean() / SHOP.tills)

    model = %s

    if __name__ == "__main__":
        mrip.run(model, replications=5, save="r.json", resume="r.json", transport="inline")
"""
SAVING = "--replications 5 --save r.json --resume r.json --transport inline"


@pytest.mark.slow
@pytest.mark.parametrize("model", ["day", "functools.partial(day, scale=2)"])
def test_a_script_and_the_command_resume_each_other_until_the_model_changes(sh, model):
    sh.write("m.py", NAMED_IN_MANY_WAYS % model)
    sh.write("rates.py", "def mean(): return 1")
    script, by_file, by_module = "python m.py", "mrip run m.py", "mrip run m:model"
    for command in (script, by_file, by_module, script, by_module, by_file, script, by_file):
        sh(f"{command} {SAVING}")
    sh.write("rates.py", "def mean(): return 20")
    assert ": rates.py has changed" in sh(script, status=1).err


def test_a_function_that_was_put_into_a_module_does_not_pass_for_its_file(sh):
    sh.write("m.py", "def model(rep): return rep.rng.random()")
    sh(f"mrip run m.py {SAVING}")
    sh.write("s.py", "import m, mrip\nm.model = lambda rep: 9\nmrip.run(m.model, resume='r.json')")
    assert "another model" in sh("python s.py", status=1).err
