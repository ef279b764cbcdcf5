"""A file of terminating runs serves later questions: each gets the answer of a fresh start."""

import json
import re
import shutil

import numpy as np
import pytest
from conftest import ROOT, slow_case, until
from helpers import QUIETLY, noted, said
from serving import ON_DASK

import mrip
from mrip.protocol.messages import Runs
from mrip.sources.reuse import from_run

VARY = {"vary": {"nurses": [3, 4]}}


def day(rep, nurses=3, beds=5):
    with open("calls", "a") as file:
        print(nurses, beds, rep.seed, file=file)
    wait = rep.rng.gamma(20, 1 / nurses)
    sick = rep.rng.poisson(10 * beds, 6).astype(float)
    return {"wait": wait, "cost": wait + nurses, "served": 5 + rep.rng.poisson(9), "sick": sick}


def observing(rep, nurses=3):
    day(rep, nurses)
    for time, wait in enumerate(rep.rng.gamma(9, 1 / nurses, 5)):
        rep.observe("wait", wait, time)
        rep.level("queue", wait, time)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def ask(experiment, model=day, **options):
    """The outcome, and the runs that it made."""
    open("calls", "w").close()
    audit = {} if "replications" in options else {"audit": 0, "probe": False}
    found = getattr(mrip, experiment)(model, **QUIETLY | {"workers": 1} | audit | options)
    with open("calls") as file:
        return found, set(file)


STUDY = {"save": "s.json", "resume": "s.json"}
QUESTIONS = {
    "percentile": ("run", {"params": {"nurses": 4}, "estimate": "wait:p90", "precision": 0.1}),
    "defaults": ("run", {"estimate": "cost"}),
    "all outputs": ("run", {"params": {"nurses": 4}, "precision": 0.1}),
    "curve": ("run", {"estimate": "sick:p50", "replications": 30}),
    "point": ("compare", VARY | {"estimate": "sick[2]", "replications": 50}),
    "ratio": ("sweep", VARY | {"estimate": "cost:/served"}),
    "selection": ("select", {"vary": {"nurses": [3, 4, 5]}, "minimise": "cost", "tolerance": 1}),
    "budget": (
        "select",
        {"vary": {"nurses": [3, 4, 5]}, "minimise": "cost", "max_observations": 60},
    ),
    "search": ("search", {"over": {"nurses": (3, 5)}, "minimise": "cost", "tolerance": 1}),
}


@pytest.mark.parametrize("question", QUESTIONS)
def test_another_question_makes_only_the_missing_runs(question):
    _, saved = ask("compare", estimate="wait", replications=40, save="s.json", **VARY)
    experiment, options = QUESTIONS[question]
    fresh, needed = ask(experiment, **options)
    found, made = ask(experiment, **options | STUDY)
    assert found == fresh and needed & saved and not made & saved
    assert "made again" not in noted(found)
    # Nothing was dropped, and nothing of that question is left in the first one's answer.
    assert ask(experiment, **options | STUDY)[0] == fresh
    again, made = ask("compare", estimate="wait", replications=40, **VARY | STUDY)
    assert not made and again == ask("compare", estimate="wait", replications=40, **VARY)[0]


def test_the_points_of_one_question_are_no_outputs_of_the_next():
    ask("run", estimate="sick[2]", replications=20, save="s.json")
    found, made = ask("run", estimate=[], replications=20, **STUDY)
    assert not made and found == ask("run", replications=20)[0]


def test_a_levels_curve_serves_a_later_question():
    settings = {"model": observing, "every": 1, "replications": 20}
    ask("run", estimate="wait", save="s.json", **settings)
    found, made = ask("run", estimate=["queue", "queue[2]"], **settings | STUDY)
    assert not made and found == ask("run", estimate=["queue", "queue[2]"], **settings)[0]


@pytest.mark.parametrize(
    ("options", "lack"),
    [
        ({"estimate": "wait:p90:pooled"}, "the totals that wait:p90:pooled needs"),
        ({"estimate": "wait:/queue"}, "the totals that wait:/queue needs"),
        ({"controls": True}, "the draws that controls need"),
        ({"common_random_numbers": False}, "other random streams"),
    ],
)
def test_runs_that_lack_something_are_made_again_once(options, lack):
    settings = VARY | {"model": observing, "replications": 20, "estimate": "wait"}
    first, _ = ask("compare", save="s.json", **settings | {"replications": 30})
    found, made = ask("compare", **settings | options | STUDY)
    assert len(made) == 40 and lack in noted(found)
    assert found == ask("compare", **settings | options)[0]
    found, made = ask("compare", **settings | options | STUDY)
    assert not made and lack not in noted(found)
    back, made = ask("compare", **settings | STUDY | {"replications": 30, "controls": False})
    assert not made and back == first


def test_saved_runs_that_overlap_join_up(monkeypatch):
    settings = {"model": observing, "estimate": "wait", "every": 1}
    ask("run", replications=50, save="s.json", **settings)
    monkeypatch.setattr("mrip.sources.ranges.LARGEST_RANGE", 3)
    ask("run", replications=23, **settings | STUDY | {"estimate": ["wait", "wait:std:pooled"]})
    found, made = ask("run", replications=50, **settings | STUDY | {"estimate": "queue"})
    assert not made and found == ask("run", replications=50, **settings | {"estimate": "queue"})[0]


def test_a_precision_in_other_units_is_not_taken_over():
    ask("run", estimate="cost", abs_precision=9, save="s.json")
    assert ask("run", estimate="wait", resume="s.json")[0]["wait"].wanted < 1


def test_another_kind_of_experiment_takes_no_parameters_and_no_controls():
    ask("run", params={"beds": 2}, estimate="cost", controls=True, replications=9, save="s.json")
    question = VARY | {"estimate": "sick[2]", "replications": 10}
    found, fresh = ask("compare", resume="s.json", **question)[0], ask("compare", **question)[0]
    assert found == fresh and "ontrols" not in noted(found)


def test_what_is_varied_now_is_not_taken_over_as_set():
    question = {"estimate": "wait", "replications": 10}
    ask("compare", params={"nurses": 4}, vary={"beds": [1, 2]}, save="s.json", **question)
    found, _ = ask("compare", resume="s.json", **question | VARY)
    assert found.params["nurses=3"] == {"nurses": 3}


def test_an_audit_counts_only_for_its_own_question():
    def model(rep):
        return {"calm": rep.rng.normal(100), "wild": rep.rng.normal(100) + 9e3 * (rep.index == 99)}

    settings = QUIETLY | {"workers": 1}
    mrip.run(model, estimate="calm", save="s.json", **settings)
    assert "withdrew" in noted(mrip.run(model, estimate="wild", resume="s.json", **settings))


def test_an_output_that_no_worker_checked_is_not_taken_on_trust():
    total = [0.0]

    def model(rep):
        total[0] += rep.rng.random()
        return {"x": rep.rng.random(), "total": total[0]}

    settings = QUIETLY | {"workers": 1, "replications": 100}
    mrip.run(model, estimate="x", save="s.json", **settings)
    with pytest.raises(mrip.ModelError, match="depend on their order"):
        mrip.run(model, estimate="total", resume="s.json", allow_changes=True, **settings)


def test_the_guard_on_uneven_times_sees_arrays_that_were_saved_unasked():
    def model(rep):
        moments = rep.rng.exponential(size=30).cumsum()
        return {"x": rep.rng.random(), "when": moments, "stock": rep.rng.normal(moments)}

    settings = QUIETLY | {"workers": 1, "replications": 40}
    mrip.run(model, estimate="x", save="s.json", **settings)
    fresh = mrip.run(model, estimate="stock", strict=False, **settings)
    found = mrip.run(model, estimate="stock", strict=False, resume="s.json", **settings)
    assert "when" in said(found) + noted(found) and (found, found.notes) == (fresh, fresh.notes)


def test_the_model_and_what_shapes_its_runs_must_stay():
    ask("compare", replications=5, save="s.json", **VARY)
    for model, options, named in [(observing, {}, "another model"), (day, {"seed": 2}, "seed")]:
        with pytest.raises(mrip.UsageError, match=named):
            ask("run", model, resume="s.json", **options)
    with pytest.raises(mrip.UsageError, match="no mrip saved coverage"):
        mrip.coverage(day, truth=1, resume="s.json")


def test_a_parameter_that_the_user_vouches_for_makes_no_other_system():
    first, _ = ask("run", params={"beds": 2}, replications=9, estimate="wait", save="s.json")
    found, made = ask("run", params={"beds": 3}, replications=9, allow_changes=True, **STUDY)
    assert not made and found.estimates == first.estimates and "beds were pooled" in said(found)


@pytest.mark.parametrize(
    "limit", ["sources.store.MOST_UNASKED_BYTES", "worker.observing.run_columns.MOST_SPARE_VALUES"]
)
def test_unasked_outputs_beyond_the_limit_are_left_out_and_stop_nothing(monkeypatch, limit):
    with monkeypatch.context() as patch:
        patch.setattr(f"mrip.{limit}", 30)
        found, _ = ask("run", estimate="wait", replications=40, save="s.json")
    assert found.status == "complete" and "too large to save" in said(found)
    assert not ask("run", estimate="wait:std", replications=40, resume="s.json")[1]
    curve, made = ask("run", estimate="sick", replications=40, resume="s.json")
    assert made and "made again" in noted(curve)
    assert curve == ask("run", estimate="sick", replications=40)[0]


def test_a_curve_has_its_runs():
    found, _ = ask("compare", replications=7, **VARY)
    curve = found.curves["nurses=4"]["sick:mean"]
    assert curve.runs.shape == (7, 6) and np.allclose(curve.runs.mean(axis=0), curve.value)
    with pytest.raises(mrip.UsageError, match="A difference or a ratio has none"):
        _ = found["nurses=4"]["sick"].runs

    def ragged(rep):
        return {"sick": rep.rng.uniform(9, 10, 3 + (rep.index > 9) + (rep.index > 99))}

    curve = mrip.run(ragged, pad="last", audit=200, **QUIETLY)["sick"]
    assert len(curve.runs) == curve.n[0] and np.allclose(curve.runs.mean(axis=0), curve.value)


def test_a_released_comparison_serves_another_question(sh):
    for name in ("shop.py", "compare-2.json"):
        shutil.copy(ROOT / "tests" / "formats" / name, sh.folder)
    before = json.loads((sh.folder / "compare-2.json").read_text())["result"]["systems"]["tills=2"]
    count = before["wait:mean"]["n"]
    command = f"mrip run shop.py:day --set tills=2 --resume compare-2.json --replications {count}"
    found = sh(f"{command} --transport inline --json --save new.json").json
    assert found["estimates"]["wait:mean"]["value"] == before["wait:mean"]["value"]
    assert "no runs" not in str(found["notes"])
    assert len(json.loads((sh.folder / "new.json").read_text())["runs"]) == 2


MODEL = """
def day(rep, nurses):
    with open("calls", "a") as file:
        print(nurses, rep.index, file=file)
    wait = rep.rng.gamma(20, 1 / nurses)
    return {"wait": wait, "cost": wait + nurses, "sick": rep.rng.normal(9, 1, 4)}
"""


@pytest.mark.parametrize("way", ["local", "mpi", slow_case("served"), slow_case("dask")])
def test_no_saved_run_is_repeated_on_real_workers(sh, way):
    def made(command):
        (sh.folder / "calls").write_text("")
        command = f"mrip {command} --save s.json --resume s.json --seed 1 --json"
        if way == "served":
            server = sh.start(f"{command} --key k --bind tcp://127.0.0.1:*")
            address = until(lambda: re.search(r"tcp://\S+", server.err))[0]
            worker = sh.start(f"mrip worker m.py:day --key k --connect {address} -n 2")
            assert server.wait().status == 0, server.err
            worker.wait()
        elif way == "dask":
            sh("python -c", ON_DASK, *command.split()[1:])
        else:
            sh(f"mpiexec -n 3 {command}" if way == "mpi" else f"{command} -n 2")
        return set((sh.folder / "calls").read_text().splitlines())

    sh.write("m.py", MODEL)
    first = made("compare m.py:day --vary nurses=3,4 --estimate wait --replications 30")
    second = made(
        "compare m.py:day --vary nurses=3,4 --estimate wait:std --estimate sick --replications 40"
    )
    third = made(
        "select m.py:day --vary nurses=3,4,5 --minimise cost --tolerance 1 --audit 0 --no-probe"
    )
    assert (len(first), len(second)) == (60, 20) and third and not third & (first | second)


def test_a_running_total_of_amounts_beside_a_curve_is_saved():
    def plant(rep):
        return {"stock": rep.rng.normal(9, 1, 20), "cost": rep.rng.exponential(9, 20).cumsum()}

    first, _ = ask("run", plant, replications=40, save="s.json")
    assert ask("run", plant, replications=40, resume="s.json")[0] == first


def test_runs_that_were_made_for_other_parameters_always_say_so():
    ask("run", params={"beds": 2}, replications=9, estimate="wait", save="s.json")
    ask("run", params={"beds": 3}, replications=9, allow_changes=True, **STUDY)
    for beds, is_borrowed in (3, True), (2, False):
        found, _ = ask("run", params={"beds": beds}, replications=9, **STUDY)
        assert ("other parameters" in said(found)) == is_borrowed


def test_parameters_that_come_from_the_file_are_named():
    ask("run", params={"nurses": 4}, replications=10, save="s.json")
    found, _ = ask("run", estimate="cost", replications=10, resume="s.json")
    assert "nurses=4" in noted(found)
    assert "nurses=4" not in noted(ask("run", params={"nurses": 4}, resume="s.json")[0])


def test_a_mistyped_estimate_is_not_taken_over():
    ask("run", replications=10, save="s.json")
    with pytest.raises(mrip.UsageError, match="Did you mean"):
        ask("run", estimate="wiat", **STUDY)
    found, made = ask("run", replications=10, **STUDY)
    assert found["wait"].n == 10 and not made


def test_a_ratio_of_runs_that_lack_a_part_is_made_again():
    def sparse(rep):
        return day(rep) | {"served": None if rep.index == 3 else 9.0, "sick": 0}

    ask("run", sparse, estimate="wait", replications=10, save="s.json")
    found, _ = ask("run", sparse, estimate="cost:/served", replications=10, **STUDY)
    assert "made again" in noted(found)


def test_the_later_part_of_saved_runs_keeps_its_own_controls():
    runs = Runs(4, 8, {"x": np.arange(4.0).tobytes()}, controls=[b"a", b"b", b"c", b"d"])
    rest = from_run(runs, 6)
    assert (rest.controls, rest.values["x"]) == ([b"c", b"d"], np.array([2.0, 3.0]).tobytes())
