"""`search` on problems with exact answers, on real workers, and at its edges."""

import inspect
import math
from collections import Counter
from dataclasses import replace

import numpy as np
import pair_models
import pytest
from conftest import slow_case
from helpers import QUIETLY, noted, said
from search_problems import PROBLEMS

import mrip
from mrip.stats.search.allocation import FIRST_RUNS
from mrip.stats.search.ranking import Measure, Ranking, Trial
from mrip.stats.selection.constraints import Constraint

QUICKLY = {**QUIETLY, "workers": 1, "audit": 0}


def search(model, **options):
    return mrip.search(model, **QUICKLY | options)


def bowl(rep, x, spread=1.0):
    return {"loss": (x - 3) ** 2 + spread * rep.stream(str(x)).normal()}


BOWL = {"over": {"x": (0.0, 10.0)}, "minimise": "loss", "tolerance": 0.5, "points": 30}


@pytest.mark.parametrize("name", ["a newsvendor", slow_case("an (s, S) inventory")])
def test_it_ends_near_the_exact_optimum(name):
    problem = PROBLEMS[name]
    found = search(problem.model, **problem.settings)
    assert found.converged and problem.regret(**found.params) < found.tolerance
    assert "not over the whole space" in str(found) and not found.warnings
    assert len(found.tried) == len(found.to_frame()) >= 80


def test_wide_bounds_are_narrowed():
    found = search(
        bowl, params={"spread": 0.1}, **BOWL | {"over": {"x": (-1e4, 1e4)}, "points": None}
    )
    assert abs(found.params["x"] - 3) < math.sqrt(found.tolerance) and not found.warnings


@pytest.mark.parametrize(("bounds", "best"), [((1e-9, 1.0), 3e-7), ((1, 10**9), 40)])
def test_log_bounds_find_a_parameter_of_unknown_size(bounds, best):
    def fit(rep, x):
        return {"loss": min(math.log(x / best) ** 2, 9) + rep.rng.normal()}

    found = search(fit, **BOWL | {"over": {"x": (*bounds, "log")}, "tolerance": 0.1, "points": 60})
    assert found.params["x"] == pytest.approx(best, rel=0.3) and not found.warnings
    assert type(found.params["x"]) is type(best)


@pytest.mark.parametrize(("best", "sign"), [(3e-7, "all the finalists tie"), (3e-3, "low end")])
def test_plain_bounds_over_many_orders_of_magnitude_get_a_warning(best, sign):
    def fit(rep, x):
        return {"loss": min(math.log(x / best) ** 2, 20 if best < 1e-4 else 99) + rep.rng.normal()}

    warnings = said(search(fit, **BOWL | {"over": {"x": (1e-9, 1.0)}, "points": 60}))
    assert sign in warnings and '"log"' in warnings


def test_lucky_first_runs_are_seen_through():
    """Three points share their runs, of which the first eight are all 2 too low."""
    luck = np.random.default_rng(1).normal(0, 1, 128) - 2 * (np.arange(128) < 8)

    def trial(cost, late, runs):
        own = luck[:runs]
        measure = Measure(late + own.mean(), own.var() / runs, own - own.mean())
        return Trial(runs, Measure(cost, 0.0, np.zeros(runs)), [measure])

    ranking = Ranking(0.1, [Constraint.parse("late <= 5 +- 0.5")])
    ranking.update({0: trial(9, 1, 128), 1: trial(5, 6, 8), 2: trial(7, 4, 8)})
    assert ranking.order == [2, 0, 1] and ranking.leader == 0 and ranking.challenger() == 2
    assert ranking.steering() == [2, 0, 1] and ranking.scores[1].excess > 1


def test_noise_decides_how_many_runs_a_point_gets():
    def runs(spread, **own):
        found = search(bowl, params={"spread": spread}, **BOWL, **own)
        return sorted(row["runs"] for row in found.tried)[:-1]  # the leader always gets more

    assert runs(0.01)[-3] == FIRST_RUNS < runs(3)[-3]
    assert runs(0.01, min_observations=40, audit=None)[0] == 40


@pytest.mark.slow
def test_a_rare_loss_that_the_first_runs_miss_is_found():
    def insured(rep, x):
        return {"loss": 2 * x + 250 * (rep.index % 100 == 50) * max(3 - x, 0)}  # least at 3

    found = search(insured, **BOWL | {"tolerance": 1, "points": None}, strict=False)
    assert 2 * found.params["x"] + 2.5 * max(3 - found.params["x"], 0) < 7
    assert min(row["runs"] for row in found.tried) >= 64


def test_an_output_that_few_runs_give():
    def sparse(rep, x):
        return {"other": rep.rng.random()} | (bowl(rep, x, 0.1) if rep.index % 12 == 11 else {})

    assert abs(search(sparse, **BOWL).params["x"] - 3) < math.sqrt(0.5)


def test_points_that_fail_in_few_runs_do_not_end_it():
    def fragile(rep, x):
        assert x > 3.5 or rep.index != 20
        return bowl(rep, x, 0.1)

    found = search(fragile, **BOWL | {"points": None})
    assert found.converged and 3.5 < found.params["x"] < 4 and said(found).count("Traceback") == 1


def test_a_constraint_that_never_shows_at_the_leader_costs_few_runs():
    def stock(rep, x):
        return {"cost": x + rep.rng.normal(), "short": float(x < 20)}

    found = search(
        stock,
        over={"x": (0, 100)},
        minimise="cost",
        tolerance=0.5,
        subject_to="short <= 0.1 +- 0.05",
    )
    assert found.params == {"x": 20} and max(row["runs"] for row in found.tried) <= 128
    assert any(each.outcome.startswith("breaks") for each in found.systems)


def test_the_finalists_are_judged_on_other_streams_as_select_would():
    found = search(bowl, **BOWL)
    finalists = {each.system: {"x": float(each.system[2:])} for each in found.systems}
    chosen = mrip.select(bowl, systems=finalists, minimise="loss", tolerance=0.5, **QUICKLY)
    assert (found.best, found["loss"]) == (chosen.best, chosen["loss"])
    row = found.tried[0]
    again = mrip.run(bowl, params={"x": row["x"]}, replications=row["runs"], **QUIETLY)
    assert again["loss"].value != pytest.approx(row["loss:mean"], abs=1e-6)


def test_a_parameter_as_the_objective_under_a_constraint():
    def desk(rep, staff):
        return {"wait": rep.rng.normal(100 / staff, 0.5)}

    found = search(
        desk, over={"staff": (1, 500)}, minimise="staff", subject_to="wait <= 4.1 +- 0.05"
    )
    assert found.params == {"staff": 25}
    found = search(desk, over={"staff": (1, 9)}, minimise="staff", subject_to="wait <= 4 +- 0.5")
    assert found.status == "infeasible" and "NO finalist" in str(found)
    assert "all break a constraint" in said(found)


def test_failing_points_are_named_once_and_forbidden_ones_never_run():
    def fragile(rep, x):
        assert x < 8, "too large"
        assert x > 1, "forbidden"
        return bowl(rep, x)

    found = search(fragile, allowed=lambda x: x > 1, **BOWL)
    assert found.converged and abs(found.params["x"] - 3) < 1
    assert said(found).count("AssertionError: too large") == 1 and "forbidden" not in said(found)
    assert all((row["outcome"] == "failed") == (row["x"] >= 8) for row in found.tried)
    assert {row["error"] for row in found.tried} == {"", "AssertionError: too large"}
    with pytest.raises(mrip.ModelError, match="no point could be estimated"):
        search(fragile, **BOWL | {"over": {"x": (8.0, 9.0)}})


def test_it_warns_of_a_bound_and_of_a_search_that_still_improves():
    assert "lower bound" in said(search(bowl, **BOWL | {"over": {"x": (5, 60)}, "points": 60}))

    assert "upper bound" in said(search(bowl, **BOWL | {"over": {"x": (-50.0, 0.0)}}))
    inside = search(
        bowl, params={"spread": 0.1}, **BOWL | {"over": {"x": (0.0, 500.0)}, "points": 60}
    )
    assert "bound" not in said(inside)
    assert "only the values 0 and 9" in noted(search(bowl, **BOWL | {"over": {"x": [0, 9]}}))

    def wide(rep, **point):
        return {"loss": sum(x * x for x in point.values()) + rep.rng.normal()}

    over = dict.fromkeys("abcdef", (-100.0, 100.0))
    assert "still improving" in said(search(wide, **BOWL | {"over": over, "points": 40}))


def test_a_budget_is_kept_and_named():
    calls = Counter()

    def counted(rep, x):
        calls[x, rep.seed] = 1
        return bowl(rep, x)

    found = search(counted, max_observations=300, **BOWL | {"tolerance": 0.01})
    assert len(calls) <= 300 and "max_observations ended the exploring" in said(found)


def test_a_steady_model():
    def drifting(rep, x):
        fall = 0
        while True:
            falls = (
                fall + (x > 9) * np.arange(4096) / 100
            )  # it looks ever better, and never settles
            fall = falls[-1]
            yield {"loss": (x - 3) ** 2 + rep.rng.normal(10, 1, 4096) - falls}

    found = search(drifting, **BOWL | {"points": 25})
    assert found.converged and abs(found.params["x"] - 3) < math.sqrt(0.5)
    assert {row["outcome"] for row in found.tried if row["x"] > 9} <= {"no estimate", "failed"}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"over": {"x": (3, 1)}}, "must rise"),
        ({"over": {"x": (1, 2, 3)}}, "bounds as a tuple"),
        ({"over": {"x": (0, 10**30)}}, "real bounds such as"),
        ({"over": {"x": range(10**30)}}, "real bounds such as"),
        ({"over": {"x": (0, 10**400)}}, "real bounds such as"),
        ({"over": {"x": (-1e308, 1e308)}}, "must lie within"),
        ({"over": {"x": (0.0, 1.0, "log")}}, "must be above 0"),
        ({"over": {"x": [1, 9, "log"]}}, "round brackets"),
        ({"over": {"x": [len, abs]}}, "plain numbers"),
        ({"over": {"y": (1, 9)}}, "'y'"),
        ({"minimise": "los"}, "Did you mean 'loss'"),
        ({"allowed": "x > 99"}, "allowed points"),
        ({"tolerance": None}, "tolerance"),
    ],
)
def test_mistakes_are_named(change, message):
    with pytest.raises(mrip.UsageError, match=message):
        search(bowl, **BOWL | change)


def inventory(rep, s, S):
    return {"cost": abs(s - 20) / 5 + abs(S - 60) / 10 + rep.stream(f"{s} {S}").normal()}


@pytest.mark.slow
def test_one_answer_on_every_transport_and_after_resuming(sh):
    sh.write("m.py", inspect.getsource(inventory))
    command = (
        "mrip search m.py:inventory --over s=0:99 --over S=1:150 "
        "--allowed 's < S' --minimise cost --tolerance 2 --points 30 --audit 0 --seed 1 --json"
    )
    sh(f"{command} --max-observations 40 --save s.json -n 2", status=3)
    commands = [f"{command} --resume s.json -n 3 --plot p.png", f"mpiexec -n 3 {command}"]
    over = {"s": (0, 99), "S": (1, 150)}
    settings = PROBLEMS["an (s, S) inventory"].settings | {"over": over, "tolerance": 2}
    expected = search(inventory, points=30, **settings)
    for each in commands:
        found = mrip.Selection.from_json(sh(each).out)
        assert replace(found, model="inventory") == expected and found.tried == expected.tried
    assert "over={'s': (0, 99)" in expected.command and len(expected.plot().axes) >= 3


def test_a_published_warm_up_rule_has_the_length_that_it_needs():
    options = {"over": {"scale": [1.0, 1.5]}, "maximise": "x:p75", "tolerance": 0.1}
    found = mrip.search(pair_models.steady, warmup="mser5", **options | QUIETLY)
    assert found.best == "scale=1.5"
