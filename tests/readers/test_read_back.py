"""Every table that mrip writes reads back to the result that it came from."""

import io
import math

import pandas as pd
import pytest
from helpers import QUIETLY
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

import mrip

QUICK = settings(
    max_examples=40,
    derandomize=True,
    deadline=None,
    database=None,
    phases=[Phase.generate],  # shrinking would take minutes
    suppress_health_check=list(HealthCheck),
)
OUTPUTS = {
    "smooth": lambda rng, level: rng.normal(level),
    "flag": lambda rng, level: int(rng.random() < level / (level + 2)),
    "count": lambda rng, level: rng.poisson(level),
    "fixed": lambda rng, level: level,
    "gappy": lambda rng, level: rng.normal(level) if rng.random() < 0.9 else math.nan,
    "word": lambda rng, level: rng.choice(["met", "missed", "total"]),
}
NAMES = ["wait", "time", "day", "x", "n", "cost, total", "-gain", "größe", "load", "station"]
PARAMETERS = ["servers", "rho", "n", "k", "rule", "seed", "iteration"]
LEVELS = [[1, 2], [0, 1, 2, 3, 4, 5], [0.1, 0.25], [-1, 1], ["=a", "mean"], [True, False], [7]]
LEVELS += [[None, 5], ["#1", "a,b"], [(1, 2), (2, 1)]]

outputs = st.dictionaries(st.sampled_from(NAMES), st.sampled_from(list(OUTPUTS)), max_size=4)
grids = st.dictionaries(
    st.sampled_from(PARAMETERS), st.sampled_from(LEVELS), min_size=1, max_size=2
)
runs = st.sampled_from([8, 9, 20])


def model_of(kinds, vary):
    def model(rep, **params):
        level = 1 + sum(3**n * vary[name].index(params[name]) for n, name in enumerate(vary))
        own = {name: OUTPUTS[kind](rep.stream(name), level) for name, kind in kinds.items()}
        return {"main": rep.rng.normal(level), **own}

    return model


def figures(estimates):
    return [x for each in estimates for x in (each.value, each.low, each.high, each.n)]


def same(expected):
    return pytest.approx(figures(expected), nan_ok=True, abs=1e-9)


@pytest.fixture
def path(tmp_path_factory):
    return lambda: tmp_path_factory.mktemp("table") / "runs.csv"


@QUICK
@given(outputs, runs, st.integers(0, 99))
def test_the_runs_of_a_result(path, kinds, count, seed):
    options = {**QUIETLY, "seed": seed, "replications": count, "runs_csv": (file := path())}
    result = mrip.run(model_of(kinds, {}), **options)
    for table in (file, result.runs):
        back = mrip.analyse(table, terminating=True)
        assert list(back) == list(result) and figures(back.values()) == same(result.values())


@pytest.mark.slow
@QUICK
@given(outputs, grids, runs, st.integers(0, 99))
def test_the_runs_of_a_sweep(path, kinds, vary, count, seed):
    options = {**QUIETLY, "seed": seed, "replications": count, "runs_csv": (file := path())}
    swept = mrip.sweep(model_of(kinds, vary), vary=vary, **options)
    expected = [each for point in swept for each in point.result.values()]
    assert figures(mrip.analyse(file, terminating=True).values()) == same(expected)


@pytest.mark.slow
@QUICK
@given(outputs, grids.filter(lambda grid: max(map(len, grid.values())) > 1), runs)
def test_the_runs_of_a_comparison(path, kinds, vary, count):
    options = {**QUIETLY, "replications": count, "runs_csv": (file := path())}
    found = mrip.compare(model_of(kinds, vary), vary=vary, **options)
    back = mrip.compare(file, terminating=True)
    assert list(back) == list(found)
    for name, difference in found.items():
        assert set(back[name]) == set(difference)
        assert figures(back[name][key] for key in difference) == same(difference.values())


def test_true_and_false_come_back_as_numbers_whose_interval_is_not_cut(path):
    result = mrip.run(lambda rep: rep.index == 0, replications=9, runs_csv=(f := path()), **QUIETLY)
    live, back = result["value"], mrip.analyse(f, terminating=True)["value"]
    assert (back.value, back.high) == pytest.approx((live.value, live.high))
    assert back.low < live.low == 0


def test_points_that_ran_to_a_precision(path):
    vary = {"rho": [0.1, 0.25], "k": [1, 2]}
    options = {**QUIETLY, "audit": 0, "runs_csv": (file := path())}
    swept = mrip.sweep(model_of({}, vary), vary=vary, **options)
    assert len({point.result.observations for point in swept}) > 1
    back = mrip.analyse(file, terminating=True)
    assert [e.value for e in back.values()] == pytest.approx(
        [p.result["main"].value for p in swept]
    )
    assert next(iter(back)) == "main[rho=0.1, k=1]:mean"


def test_a_table_of_estimates_holds_its_figures_and_is_not_averaged(path):
    result = mrip.run(model_of({"x": "count"}, {}), replications=9, **QUIETLY)
    rows = pd.read_csv(io.StringIO(result.to_csv()))
    assert figures(rows.itertuples()) == same(result.values())
    (file := path()).write_text(result.to_csv())
    with pytest.raises(mrip.UsageError, match="table of estimates"):
        mrip.analyse(file)
