"""Runs that are not independent are made so, or refused. Correct models pass."""

import os
import random
import time

import guards
import numpy as np
import pytest
from conftest import slow_case
from helpers import QUIETLY, columns, inline, near, said

import mrip

HEAD = """
    import numpy as np
    from random import expovariate
    from numpy.random import exponential
    from scipy.stats import expon

    OWN, SEEN, LAW = np.random.default_rng(5), [], expon()

    class Log:
        waits = []

    def own_generator(rep):
        return OWN.exponential()

    def own_generator_steady(rep):
        while True:
            yield OWN.exponential(size=100)

    def never_cleared(rep, mean=1.0):
        SEEN.extend(rep.rng.exponential(mean, 5))
        return np.mean(SEEN)

    def class_attribute(rep):
        Log.waits.append(rep.rng.exponential())
        return np.mean(Log.waits)

    def default_argument(rep, waits=[]):
        waits.append(rep.rng.exponential())
        return np.mean(waits)

    def imported(rep):
        return {"a": expovariate(1), "b": exponential(), "c": LAW.rvs()}
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "cause"),
    [
        ("own_generator", "generator OWN"),
        ("own_generator_steady", "rep.rng"),
        ("never_cleared", "keeps SEEN"),
        ("class_attribute", "Log.waits"),
        ("default_argument", "depend on their order"),
    ],
)
def test_state_that_outlives_a_run_stops_it(sh, model, cause):
    sh.write("m.py", HEAD)
    assert cause in sh(f"mrip run m.py:{model} -n 2 --seed 1 --precision 0.01", status=1).err


@pytest.mark.slow
def test_no_point_of_a_sweep_over_a_list_that_is_never_cleared_converges(sh):
    sh.write("m.py", HEAD)
    swept = sh("mrip sweep m.py:never_cleared --vary mean=1,2 -n 2 --seed 1 --json", status=1)
    assert ["keeps SEEN" in point["error"] for point in swept.json["points"]] == [True, True]


@pytest.mark.slow
def test_imported_functions_and_a_global_law_are_seeded_like_their_modules(sh):
    sh.write("m.py", HEAD)
    sh.write(
        "script.py",
        HEAD.replace("    import numpy", "    import mrip, numpy")
        + """
    expovariate(1), exponential()
    mrip.run(imported, replications=50, seed=1, workers=2, runs_csv="script.csv")
    """,
    )
    sh("python script.py")
    sh("mrip run m.py:imported --replications 50 --seed 1 --transport inline --runs-csv m.csv")
    table = (sh.folder / "m.csv").read_text()
    assert table == (sh.folder / "script.csv").read_text()
    assert len(np.unique(np.loadtxt(table.splitlines()[1:], delimiter=",")[:, 1:])) == 150


@pytest.mark.slow
def test_numba_is_seeded(sh):
    sh.write(
        "m.py",
        """
        import numba, numpy as np

        draw = numba.njit(lambda: np.random.random())

        def model(rep):
            return draw()
        """,
    )
    one, other = (
        sh(f"mrip run m.py --replications 40 --seed 1 --json {how}").json["table"]["value"]
        for how in ("-n 2", "--transport inline -n 1")
    )
    assert one == other and len(set(one)) == 40


def clock_seed(rep):
    random.seed(int(time.time()))
    return random.expovariate(1)


@pytest.mark.parametrize("model", [clock_seed, guards.fixed_seed, guards.small_pool])
def test_runs_that_repeat_each_other_are_refused(model):
    with pytest.raises(mrip.ModelError, match="seed"):
        inline(model, precision=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("model", guards.CORRECT)
def test_correct_models_with_few_outcomes_pass(model):
    assert guards.stopped(model, seed=1, trials=8) == 0


def test_a_rare_claim_is_no_fixed_seed():
    for seed in (1, 2, 3, 4):
        assert near(inline(guards.rare_claim, seed=seed, workers=1)["value"], 10.5)


def test_fresh_entropy_gets_only_a_warning():
    result = inline(lambda rep: 100 + os.urandom(4)[0] / 100 + rep.rng.random(), replications=200)
    assert result.status == "complete" and "does not repeat" in said(result)


def sells(rep, shop):
    shop["stock"] -= min(shop["stock"], rep.rng.poisson(5))
    return shop["stock"]


def test_each_run_has_its_own_parameters():
    shop = {"stock": 60}
    assert near(inline(sells, params={"shop": shop}, precision=0.002)["value"], 55)
    assert shop == {"stock": 60}


@pytest.mark.parametrize("transport", ["inline", slow_case("local")])
def test_a_large_array_is_private_to_each_run(transport):
    def model(rep, table):
        table[rep.index] += 1
        return table[:100].sum() + rep.rng.random()

    params = {"table": np.zeros(2_000_000)}
    runs = columns(inline(model, params=params, replications=100, transport=transport))
    assert np.floor(runs["value"]).tolist() == [1] * 100


def test_steady_replications_and_sweep_points_share_no_state():
    def model(rep, level, seen):
        seen.append(level)
        while True:
            yield rep.rng.normal(sum(seen), 0.1, 1000)

    swept = mrip.sweep(model, vary={"level": [1, 5]}, params={"seen": []}, workers=3, **QUIETLY)
    assert [round(point.result["value"].value, 1) for point in swept] == [1, 5]
