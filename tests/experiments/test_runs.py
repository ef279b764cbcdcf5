"""The table of runs, a fixed count, and replay."""

import math
import re
import shlex

import numpy as np
import pandas
import pytest
from conftest import slow_case
from helpers import QUIETLY, columns, inline, noted, said
from scipy import stats

import mrip
from mrip.results import runs

DAY = """
    def day(rep, mean=5.0):
        print("a line of the model's own")
        return {"wait": rep.rng.normal(mean), "note": "=1+1", "late": None}

    def breaks(rep, mean=5.0):
        secret = rep.rng.random()
        return 1 / (rep.index != 7)

    def breaks_late(rep):
        for count in range(10**9):
            yield rep.rng.random() / (count != 5000 or rep.index != 1)
"""


def day(rep, mean=5.0):
    return {"wait": rep.rng.normal(mean), "cost": rep.rng.lognormal(0, 2)}


def test_a_fixed_count_gives_students_interval():
    result = inline(day, replications=10, estimate="wait", precision=0.001)
    waits = columns(result)["wait"]
    expected = stats.t.interval(0.95, 9, np.mean(waits), stats.sem(waits))
    assert (result["wait"].low, result["wait"].high) == pytest.approx(expected)
    assert result.status == "complete" and not result["wait"].converged and not result.warnings
    assert list(pandas.DataFrame(result.runs)) == ["run", "wait", "cost"]
    assert columns(result)["run"] == list(range(10)) and "10 runs" in str(result)


def test_a_fixed_count_warns_of_skew():
    warnings = said(inline(day, replications=30))
    assert "cost:mean: its interval is doubtful" in warnings and "wait" not in warnings


@pytest.mark.slow
def test_the_table_is_the_same_on_any_transport_and_after_resuming(sh):
    sh.write("m.py", DAY)
    sh("mrip run m.py:day --replications 20 --seed 1 --save s.json")
    tables = []
    for way in (
        "mrip run --transport inline",
        "mrip run -n 2",
        "mpiexec -n 3 mrip run",
        "mrip run --resume s.json",
    ):
        done = sh(f"{way} m.py:day --replications 50 --seed 1 --runs-csv r.csv --quiet")
        assert "Complete" in done.out and "model's own" not in done.err
        tables.append((sh.folder / "r.csv").read_text())
    header, first, *rest = tables[0].splitlines()
    assert tables == [tables[0]] * 4 and len(rest) == 49
    assert sorted(header.split(",")) == ["late", "note", "run", "wait"] and "'=1+1" in first


def test_a_sweep_has_one_table(tmp_path):
    settings = {"vary": {"mean": [1, 9]}, "replications": 4, "runs_csv": tmp_path / "r.csv"}
    frame = pandas.DataFrame(mrip.sweep(day, **settings, **QUIETLY).runs)
    pandas.testing.assert_frame_equal(frame, pandas.read_csv(tmp_path / "r.csv"), check_dtype=False)
    assert list(frame["mean"]) == [1] * 4 + [9] * 4
    assert list(frame["wait"][4:]) == pytest.approx(list(frame["wait"][:4] + 8))


def test_a_table_past_its_limit_is_streamed(tmp_path, monkeypatch):
    whole = columns(inline(day, replications=500))
    monkeypatch.setattr(runs, "MOST_VALUES", 100)
    result = inline(day, replications=500, runs_csv=tmp_path / "r.csv")
    assert list(pandas.read_csv(tmp_path / "r.csv")["wait"]) == pytest.approx(whole["wait"])
    with pytest.raises(mrip.UsageError, match="runs_csv"):
        _ = result.runs


def test_a_result_with_its_table_reads_back():
    result = inline(
        lambda rep: {"x": rep.rng.random(), "y": [1, math.nan][rep.index % 2]}, replications=4
    )
    again = mrip.Result.from_json(result.to_json())
    assert pandas.DataFrame(again.runs).equals(pandas.DataFrame(result.runs))


def test_a_statistic_of_averages_says_so():
    def model(rep):
        rep.observe("wait", rep.rng.exponential(size=50))

    result = inline(model, terminating=True, estimate="wait:p95")
    assert "runs' averages" in noted(result) and "wait:p95:pooled" in noted(result)


def test_the_pictures_show_the_runs_and_the_interval_narrowing():
    result = inline(day, replications=200, estimate="wait")
    narrowing, spread = result.plot().axes
    assert narrowing.lines[0].get_ydata()[-1] == result["wait"].value
    assert sum(spread.patches[0].get_data().values) == 200


def test_replay_gives_the_run():
    table = columns(inline(day, replications=40, params={"mean": 2}))
    outputs = mrip.replay(day, seed=1, index=37, params={"mean": 2})
    assert outputs == {"wait": table["wait"][37], "cost": table["cost"][37]}


@pytest.mark.parametrize(
    "model", [slow_case("breaks --set mean=2"), "breaks_late --precision 1e-4"]
)
def test_a_failure_prints_a_command_that_stops_in_the_users_frame(sh, model):
    sh.write("m.py", DAY)
    sh.write("keys", "p sorted(locals())\nq\n")
    err = sh(f"mrip run m.py:{model} -n 2", status=1).err
    with (sh.folder / "keys").open() as keys:
        done = sh.start(re.search("alone: (.*)", err)[1], stdin=keys).wait()
    assert done.status == 1 and "ZeroDivisionError" in done.err
    assert re.search(r"\['(mean', 'rep', 'secret|count', 'rep)'\]", done.out + done.err)


def test_a_failure_in_python_prints_the_call():
    def model(rep):
        return 1 / (rep.index != 3)

    with pytest.raises(mrip.ModelError, match=r"mrip.replay\(.*model, seed=1, index=3"):
        inline(model)


def test_a_programs_failure_is_replayed(sh):
    err = sh("mrip run --terminating -- sh -c", "test {index} != 2 && echo {seed}", status=1).err
    command = shlex.split(re.search("alone: (.*)", err)[1])
    assert command[command.index("--index") + 1] == "2"
    sh(shlex.join(command), status=1)
