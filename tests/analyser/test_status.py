"""What "converged" may be said of."""

import numpy as np
import pandas as pd
import pytest
from helpers import QUIETLY, inline, least_hits, noted, said

import mrip

pytestmark = pytest.mark.usefixtures("no_audit")


def of_unlike_length(rep, days):
    return {"c": rep.rng.exponential(1.0, days).cumsum()}


def from_nothing(rep, days):
    return {"c": (days - 4) * rep.rng.random()}


@pytest.mark.parametrize("goal", [{"abs_precision": 0.3}, {"replications": 20}, {"max_time": 99}])
@pytest.mark.parametrize(
    ("model", "own", "cause"),
    [(of_unlike_length, {}, "give pad"), (from_nothing, {"relative": True}, "always 0")],
)
def test_a_comparison_of_nothing_has_not_converged(model, own, cause, goal):
    found = mrip.compare(model, vary={"days": [4, 6]}, **own, **goal, **QUIETLY)
    assert found.status == "nothing_estimated" and not found.converged
    assert cause in said(found) and "NOT converged" in str(found)


@pytest.mark.slow
def test_nor_has_one_of_saved_runs_and_the_exit_status_says_so(sh):
    y = np.r_[np.zeros(50), np.random.default_rng(1).random(50)]
    pd.DataFrame({"s": ["a"] * 50 + ["b"] * 50, "y": y}).to_csv(sh.folder / "r.csv", index=False)
    command = "mrip compare r.csv --terminating --group s --relative"
    assert "NOT converged (nothing_estimated)" in sh(command, status=3).out
    sh.write("m.py", "def m(rep, days): return {'c': rep.rng.random(days)}")
    sh("mrip compare m.py:m --vary days=4,6 --replications 20 -n 2", status=3)


@pytest.mark.slow
@pytest.mark.parametrize("difference", [False, True])
def test_a_few_quiet_runs_do_not_settle_a_model_with_a_bad_day_in_ten(difference):
    def day(rep, open=1):
        return rep.rng.normal(100, 1) * open + 100 * open * (rep.rng.random() < 0.1)

    def estimate(seed):
        if not difference:
            return inline(day, precision=0.1, workers=1, seed=seed)["value"]
        options = QUIETLY | {"precision": 0.1, "workers": 1, "seed": seed}
        return mrip.compare(day, vary={"open": [1, 2]}, **options)["open=2"]["value"]

    found = list(map(estimate, range(150)))
    assert min(each.n for each in found) >= 64
    assert np.mean([each.low <= 110 <= each.high for each in found]) >= least_hits(150, 0.95)


@pytest.mark.parametrize("goal", [{"replications": 100}, {}])
def test_curves_that_did_not_differ_read_as_such_a_number_does(goal):
    def model(rep, k):
        c = rep.rng.poisson(20, 5)
        return {"c": c, "first": c[0], "y": k + rep.rng.random() * k}

    found = mrip.compare(model, vary={"k": [1, 2]}, **goal, **QUIETLY)
    lines = {line.split()[3]: line for line in str(found).splitlines()[1:4]}
    for line in lines["c[0…4]:mean"], lines["first:mean"]:
        assert line.split()[-7:] == ["always", "the", "same", "did", "not", "differ", "constant"]
    difference = found["k=2"]
    assert found.converged and difference["c"].method == difference["first"].method
    assert difference["c"].converged == difference["first"].converged
    assert "c[0…4]:mean did not differ in any run" in noted(found)


def waits(rep, kind=0.0):
    rep.observe("wait", rep.rng.exponential(10 + kind, 20))
    return {"label": "a"}


def test_every_experiment_gives_the_same_notes_about_the_same_data():
    options = {"terminating": True, **QUIETLY}
    named, vary = {"estimate": "wait:p95", "abs_precision": 2}, {"vary": {"kind": [0.0, 9.0]}}
    goal = {"minimise": "wait:p95", "tolerance": 2}
    expected = [
        n for n in inline(waits, **options, **named).notes if "averages" in n or "Text" in n
    ]
    assert len(expected) == 2
    outcomes = [
        mrip.sweep(waits, **vary, **named, **options),
        mrip.compare(waits, **vary, **named, **options),
        mrip.select(waits, **vary, **goal, **options),
        mrip.search(waits, over={"kind": [0.0, 9.0]}, **goal, **options),
        mrip.search(waits, over={"kind": (0.0, 9.0)}, max_observations=20, **goal, **options),
    ]
    for outcome in outcomes:
        assert all(note in outcome.notes for note in expected), outcome

    y = np.random.default_rng(1).exponential(size=2000)
    table = pd.DataFrame(
        {"s": np.repeat(["a", "b"], 1000), "run": np.arange(2000) // 10, "wait": y}
    )
    for read in mrip.analyse, mrip.compare:
        found = read(table, group="s", by="run", terminating=True, estimate="wait:p95")
        assert expected[0] in noted(found)


def test_a_sweep_keeps_the_note_of_one_point():
    def model(rep, kind):
        return {"x": rep.rng.normal(9), "c": rep.rng.random(1 + kind * rep.index)}

    found = mrip.sweep(model, vary={"kind": [0, 1]}, replications=20, **QUIETLY)
    assert "kind=1: c is no estimate" in noted(found)
