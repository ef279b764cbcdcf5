"""What a study of several scenarios publishes: percent changes, one table, and its pictures."""

import re
import sys
import types

import numpy as np
import pandas as pd
import pytest
from conftest import until
from helpers import QUIETLY, inline, least_hits, said
from scipy import stats

import mrip


def cost(rep, scale=1.0, sign=1):
    return {"cost": sign * (scale * rep.rng.normal(10, 2) + rep.stream(str(scale)).normal())}


def changed(**options):
    return mrip.compare(cost, vary={"scale": [1, 0.7]}, relative=True, **QUIETLY | options)


def test_a_change_has_fiellers_interval():
    found = changed(replications=25)
    runs = pd.DataFrame(found.runs).pivot(index="run", columns="system", values="cost")
    base, own = runs["scale=1"], runs["scale=0.7"]
    change = found["scale=0.7"]["cost"]
    assert change.value == pytest.approx(own.mean() / base.mean() - 1)
    for end in (change.low, change.high):
        assert stats.ttest_1samp(own - (1 + end) * base, 0).pvalue == pytest.approx(0.05, rel=1e-3)
    assert re.search(r"-\d\d\.\d%  \[-\d\d\.\d%, -\d\d\.\d%\] +lower", str(found))
    assert str(mrip.Comparison.from_json(found.to_json())) == str(found)


@pytest.mark.slow
@pytest.mark.parametrize("common", [True, False])
def test_changes_cover(no_audit, common):
    trials, options = 150, {"abs_precision": 0.04, "common_random_numbers": common}
    changes = [changed(seed=seed, **options)["scale=0.7"]["cost"] for seed in range(trials)]
    assert all(each.converged and each.half_width <= 0.04 for each in changes)
    assert np.mean([each.low < -0.3 < each.high for each in changes]) >= least_hits(trials, 0.95)


def test_a_baseline_below_zero_keeps_the_true_direction():
    found = changed(params={"sign": -1}, replications=25)
    assert found["scale=0.7"]["cost"].value < 0 and found["scale=0.7"].verdict("cost") == "higher"


def test_a_baseline_of_zero_has_no_share():
    def model(rep, mean):
        return rep.rng.normal(mean)

    found = mrip.compare(model, vary={"mean": [0, 1]}, relative=True, replications=50, **QUIETLY)
    assert np.isnan(found["mean=1"]["value"].low) and "not clear enough of zero" in said(found)


def ward(rep, beds=1):
    noise = rep.stream(str(beds)).normal(size=16)
    return {f"out{i}": 10 + noise[i] + beds * (i % 2) * 3 for i in range(16)}


def test_many_differences_make_one_table_and_few_warnings():
    found = mrip.compare(ward, vary={"beds": range(1, 7)}, replications=20, **QUIETLY)
    blocks = [block.splitlines() for block in str(found).split("\n\n")[1:-1]]
    headers, *lines = zip(*blocks, strict=True)
    assert [name for each in headers for name in each.split()[1:]] == [
        f"beds={n}" for n in range(1, 7)
    ]
    assert ["".join(line).count("*") for line in lines] == [0, 5] * 8
    assert len(found.warnings) <= 3 and max(map(len, found.warnings)) < 200
    assert len(found.to_frame()) == 80 and len(found.runs) == 120
    assert list(found.runs[0])[:3] == ["system", "run", "out0"]
    assert mrip.Comparison.from_json(found.to_json()).runs == found.runs
    titles = {axes.get_title("left") for axes in found.plot().axes}
    assert titles >= {f"out{i}" for i in range(16)}


def test_labels_drop_the_noise_of_floats():
    found = mrip.compare(cost, vary={"scale": [1, 0.3 - 0.1]}, replications=9, **QUIETLY)
    labels = [each.get_text() for each in found.plot().axes[0].get_yticklabels()]
    assert labels == ["scale=0.2"] and "0.1999" not in str(found)


def test_select_shows_margins_and_draws_the_objective_and_constraints():
    def model(rep, size):
        return {"gain": rep.rng.normal(10 * size), "risk": rep.rng.normal(size, 0.1)}

    question = {"maximise": "gain", "tolerance": 1, "subject_to": ["risk <= 2.5 +- 0.2"]}
    found = mrip.select(model, vary={"size": [1, 2, 3]}, audit=0, **question, **QUIETLY)
    table = str(found)
    assert float(re.search(r"beaten by size=2 +\S+ +\S+ +(\S+)", table)[1]) == pytest.approx(
        10, abs=0.01
    )
    assert float(re.search(r"breaks risk.*0\.2 +\S+ +\S+ +(\S+)", table)[1]) == pytest.approx(
        0.5, abs=0.1
    )
    objective, constraint, _ = found.plot().axes
    assert "gain" in objective.get_title("left") and "risk" in constraint.get_title("left")
    assert "best" in [text.get_text().strip() for text in objective.figure.legends[0].texts]


def test_a_notebook_shows_a_picture_that_is_not_its_cells_last_value(monkeypatch):
    result, hooks, shown = inline(cost, replications=9), [], []
    events = types.SimpleNamespace(
        register=lambda _, hook: hooks.append(hook), unregister=lambda _, hook: hooks.remove(hook)
    )
    shell = types.SimpleNamespace(kernel=1, events=events)
    display = types.SimpleNamespace(display=shown.append)
    result.plot()  # matplotlib looks for the real IPython when it is first used
    ipython = types.SimpleNamespace(get_ipython=lambda: shell, display=display)
    monkeypatch.setitem(sys.modules, "IPython", ipython)
    figure = result.plot()
    hooks[0]()
    assert shown == [figure] and not hooks


def test_progress_counts_runs_before_the_first_round_is_over(sh):
    sh.write("slow.sh", "sleep 0.7; echo $1")
    command = "mrip compare --vary k=1,2 --terminating --progress -n 2 -- sh slow.sh {seed}{k}"
    running = sh.start(command)
    count = until(lambda: re.search(r"([1-9]\d*) runs?", running.err))[1]
    running.popen.terminate()
    running.wait()
    assert int(count) < 32
