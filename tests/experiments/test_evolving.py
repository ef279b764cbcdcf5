"""`search` in spaces that the evolution strategy explores."""

import inspect
import math
from dataclasses import replace

import numpy as np
import pytest
from helpers import QUIETLY, least_hits, said
from search_problems import BUDGETED

import mrip
from mrip.launching.driver import Driver
from mrip.stats.search.evolution import Evolution
from mrip.stats.search.surface import Generation, Planes, lowest_of_bowl


def search(model, **options):
    return mrip.search(model, **QUIETLY | {"workers": 1, "audit": 0} | options)


def distance(**point):
    return sum((value - 3) ** 2 for value in point.values())


def bowl(rep, spread=0.3, **point):
    return {"loss": distance(**point) + spread * rep.stream(str(point)).normal()}


def box(size, bounds=(0.0, 10.0)):
    return {"over": {f"x{n}": bounds for n in range(size)}, "minimise": "loss"}


def test_thirteen_parameters_on_a_budget_and_their_report():
    problem = BUDGETED["an activity network"]
    found = search(problem.model, max_observations=1000, **problem.settings)
    assert problem.regret(**found.leader.params) < 6 and 990 < found.observations <= 1000
    assert "cmaes" in found.versions and "Leader: finalist 1." in str(found)
    lines = str(found).splitlines()
    headings = [word for line in lines if line.startswith("finalist ") for word in line.split()]
    assert max(map(len, lines)) <= 100 and {*found.over, "cost"} < set(headings)
    progress = found.plot().axes[0]
    assert "runs spent" in progress.get_xlabel() and 850 < progress.get_xlim()[1] < 1000


def test_without_a_budget_it_follows_a_curved_valley_to_its_end():
    valley = BUDGETED["a curved valley"]
    found = search(valley.model, **valley.settings | {"over": box(5, (-3.0, 3.0))["over"]})
    assert found.converged and valley.regret(**found.params) < 0.05 and not found.warnings


def test_it_stops_once_it_gains_less_than_the_tolerance_though_a_budget_is_left():
    coarse, fine = (
        search(bowl, params={"spread": 3}, tolerance=each, max_observations=10**6, **box(3))
        for each in (3, 0.3)
    )
    assert distance(**fine.params) < 0.3 and 1.5 * coarse.observations < fine.observations < 10**5


def test_runs_grow_only_where_common_numbers_leave_noise():
    def most_runs(model):
        found = search(model, max_observations=2000, **box(6))
        return np.quantile([row["runs"] for row in found.tried], 0.95)

    assert most_runs(lambda rep, **x: {"loss": distance(**x) + rep.rng.normal()}) == 2
    assert most_runs(bowl) > 8


def test_whole_numbers_choices_and_a_best_point_on_a_bound():
    def mixed(rep, rule, edge, **point):
        return {"loss": bowl(rep, **point)["loss"] + "bca".index(rule) + edge}

    over = box(4, (0, 30))["over"] | {"rule": list("abc"), "edge": (1.0, 9.0)}
    found = search(mixed, over=over, minimise="loss", tolerance=0.2)
    assert found.params == dict.fromkeys(box(4)["over"], 3) | {"rule": "b", "edge": 1.0}
    assert "edge lies on or near its lower bound" in said(found)


@pytest.mark.slow
def test_a_choice_that_lost_by_luck_at_first_is_tried_again():
    def mixed(rep, rule, **point):
        return {"loss": bowl(rep, 3, **point)["loss"] + 5 * "bac".index(rule)}

    question = {"over": box(5, (-10.0, 10.0))["over"] | {"rule": list("abc")}, "minimise": "loss"}
    rules = [
        search(mixed, max_observations=300, seed=seed, **question).leader.params["rule"]
        for seed in range(12)
    ]
    assert set(rules) == {"b"}


def test_a_small_budget_is_not_spent_on_a_few_random_points(tmp_path):
    question = box(2, (-100, 100)) | {"save": tmp_path / "s", "resume": tmp_path / "s"}
    small = search(bowl, max_observations=200, **question)
    assert len(small.tried) > 100 and distance(**small.leader.params) <= 2
    assert "cmaes" in search(bowl, tolerance=0.5, **question).versions  # so that its runs serve
    assert "optuna" in search(bowl, tolerance=0.5, **box(2, (-100, 100))).versions


def test_a_start_opens_an_allowed_region_that_chance_never_hits():
    def shares(rep, **point):
        assert sum(point.values()) <= 1
        return {"loss": sum((x - 0.05) ** 2 for x in point.values()) + rep.rng.normal()}

    question = box(10, (0.0, 1.0)) | {"allowed": lambda **point: sum(point.values()) <= 1}
    start = dict.fromkeys(question["over"], 0.09)
    found = search(shares, start=start, max_observations=1000, **question)
    assert np.allclose(list(found.leader.params.values()), 0.05, atol=0.01)
    assert "failed" not in said(found)
    with pytest.raises(mrip.UsageError, match="give one as start"):
        search(shares, max_observations=1000, **question)


def test_a_constraint_that_binds():
    """The least cost with a delay of 2 is (Σ√price)² / 2."""

    def line(rep, **speeds):
        speeds = np.array(list(speeds.values()))
        return {"loss": speeds @ [1, 2, 3, 4], "delay": (rep.rng.gamma(25, 0.04, 4) / speeds).sum()}

    found = search(line, tolerance=0.2, subject_to="delay <= 2 +- 0.02", **box(4, (0.5, 8.0)))
    speeds = np.array(list(found.params.values()))
    assert (1 / speeds).sum() < 2.02
    assert speeds @ [1, 2, 3, 4] < 1.03 * np.sqrt([1, 2, 3, 4]).sum() ** 2 / 2
    assert "delay" in str(found).split("\n\n")[1].splitlines()[0]


@pytest.mark.slow
def test_a_rare_lateness_holds_it_back_though_most_generations_see_all_or_nothing():
    def staffed(rep, **point):
        total = sum(point.values())
        return {"loss": total, "late": float(rep.rng.normal(10, 1.2) > total)}

    question = box(4) | {"subject_to": "late <= 0.02 +- 0.005", "max_observations": 1500}
    totals = [
        sum(search(staffed, seed=seed, **question).leader.params.values()) for seed in range(6)
    ]
    assert min(totals) > 11.5 and np.median(totals) < 14.5  # the least that is feasible is 12.46


def test_allowed_values_that_lie_far_apart():
    def in_fives(**point):
        return all(value % 5 == 3 for value in point.values())

    found = search(bowl, allowed=in_fives, tolerance=0.3, **box(4, (-50, 50)))
    assert distance(**found.params) == 0


def test_an_order_among_parameters_that_binds():
    found = search(
        bowl, allowed="x0 <= x1 <= x2 <= x3 <= x4 <= x5", max_observations=2000, **box(6)
    )
    assert distance(**found.leader.params) < 0.5


def test_a_region_without_results_is_not_taken_for_a_sparse_output():
    def partly(rep, **point):
        return {"loss": bowl(rep, **point)["loss"] if point["x0"] < 3.5 else math.nan}

    assert distance(**search(partly, max_observations=2000, **box(4)).leader.params) < 0.3


@pytest.mark.slow
def test_a_start_within_a_basin_is_improved():
    def basin(rep, **point):
        return {"loss": min(distance(**point), 4.5) + rep.rng.normal()}

    question = box(6) | {"start": dict.fromkeys(box(6)["over"], 3.8), "max_observations": 600}
    reached = [distance(**search(basin, seed=seed, **question).leader.params) for seed in range(5)]
    assert np.median(reached) < 0.3


def test_steps_grow_on_a_plateau():
    evolution = Evolution(np.full(2, 0.5), 0.01, [1])
    for _ in range(15):
        places = evolution.propose()
        evolution.tell(Generation(places, places.clip(0, 1), 1, np.zeros(8), np.zeros((8, 0))))
    assert np.linalg.norm(places - 0.5, axis=1).mean() > 0.1


def test_a_percentile_is_never_ranked_on_single_runs():
    found = search(bowl, max_observations=600, **box(2) | {"minimise": "loss:p90"})
    assert found.tried[0]["runs"] == 8


def test_the_smallest_budget_has_two_finalists_with_the_start():
    found = search(bowl, start={"x0": 9, "x1": 9}, max_observations=20, **box(2))
    assert len(found.systems) == 2 and found.start


@pytest.mark.parametrize("size", [1, 2])
def test_failures_in_a_tenth_of_the_runs_near_the_optimum_cost_little(size):
    def fragile(rep, chance, **point):
        assert distance(**point) > 1 or rep.stream(f"fault {point}").random() >= chance
        return bowl(rep, **point)

    sound, found = (
        search(fragile, params={"chance": each}, tolerance=0.3, **box(size)) for each in (0, 0.1)
    )
    assert found.converged and 1 < distance(**found.params) < 1.6
    assert found.observations < 4 * sound.observations


@pytest.mark.slow
def test_a_rare_loss_that_single_runs_miss_is_found():
    def insured(rep, x0, x1):
        loss = 60 * (rep.rng.random() < 0.05) * max(3 - x0, 0)  # least at 3
        return {"loss": 2 * x0 + (x1 - 3) ** 2 + loss}

    found = search(insured, tolerance=0.5, **box(2))
    x0, x1 = found.params.values()
    assert 2 * x0 + (x1 - 3) ** 2 + 3 * max(3 - x0, 0) < 6.5


def test_a_rare_loss_that_only_the_final_sees_gets_a_warning():
    def insured(rep, **point):
        return {"loss": bowl(rep, **point)["loss"] + 900 * (rep.index % 20 == 19)}

    assert "missed rare results" in said(search(insured, max_observations=2000, **box(6)))
    assert "missed rare results" not in said(search(bowl, max_observations=2000, **box(6)))


def test_an_output_that_few_runs_give_and_one_that_none_does():
    def sparse(rep, **point):
        return {"other": rep.rng.random()} | (bowl(rep, **point) if rep.index % 12 == 11 else {})

    assert distance(**search(sparse, max_observations=4000, **box(2)).leader.params) < 0.3
    with pytest.raises(mrip.UsageError, match="Did you mean 'loss'"):
        search(bowl, max_observations=100, **box(2) | {"minimise": "los"})


@pytest.mark.slow
def test_a_steady_model_is_searched_and_saved(tmp_path):
    def steady(rep, **point):
        while True:
            yield {"loss": distance(**point) + rep.stream(str(point)).normal(10, 1, 2048)}

    question = box(2) | {"tolerance": 0.1, "save": tmp_path / "s", "resume": tmp_path / "s"}
    found = search(steady, **question)
    assert found.converged and distance(**found.params) < 0.1 and not found.terminating
    assert search(steady, **question).tried == found.tried


@pytest.mark.parametrize("points", [30, 250])
def test_points_is_the_most_that_it_tries(points):
    found = search(bowl, tolerance=0.01, points=points, **box(4))
    assert 0.9 * points <= len(found.tried) <= points


@pytest.mark.parametrize("seconds", [3, 30, 300])
def test_a_budget_of_time_is_used_and_leaves_a_leader(monkeypatch, seconds):
    clock = iter(range(1, 10**6))

    def receive_slowly(driver, task, message, receive=Driver.receive):
        receive(driver, task, message)
        driver.set_clock(next(clock))

    monkeypatch.setattr(Driver, "receive", receive_slowly)
    monkeypatch.setattr(Driver, "tick", lambda driver: None)
    monkeypatch.setattr("mrip.sources.ranges.LARGEST_RANGE", 1)
    found = search(bowl, max_time=seconds, terminating=True, **box(2))
    assert 0 <= found.elapsed - seconds <= 1 and found.leader.params.keys() == {"x0", "x1"}
    assert distance(**found.leader.params) < {3: math.inf, 30: 9, 300: 0.2}[seconds]


@pytest.mark.parametrize("size", [1, 2])
def test_saved_points_serve_whatever_the_optimiser_would_propose(tmp_path, monkeypatch, size):
    def counted(rep, **point):
        with open(tmp_path / "calls", "a") as file:
            print(point, rep.seed, file=file)
        return bowl(rep, **point)

    question = box(size) | {"max_observations": 600, "resume": tmp_path / "s"}
    first = search(counted, save=tmp_path / "s", **question)
    (tmp_path / "calls").write_text("")
    monkeypatch.setattr(Evolution, "propose", lambda *_: 1 / 0)
    monkeypatch.setattr(Evolution, "candidates", lambda *_: 1 / 0)
    monkeypatch.setattr("mrip.stats.search.proposer.Proposer._study", lambda *_: 1 / 0)
    assert search(counted, **question) == first and not (tmp_path / "calls").read_text()


def test_another_question_does_not_follow_the_saved_points(tmp_path):
    question = box(2) | {"max_observations": 300}
    search(bowl, save=tmp_path / "s", **question)
    limit = {"subject_to": "loss >= 4 +- 1"}
    for change in {"minimise": None, "maximise": "loss"}, box(2, (0.0, 20.0)), limit:
        fresh = search(bowl, **question | change)
        assert search(bowl, resume=tmp_path / "s", **question | change) == fresh


@pytest.mark.slow
def test_one_answer_on_every_transport_and_after_resuming(sh):
    sh.write("m.py", inspect.getsource(distance) + inspect.getsource(bowl))
    command = (
        "mrip search m.py:bowl --over x0=0.1:10:log --over x1=0.0:10 --start x0=1 --start x1=9 "
        "--minimise loss --tolerance 0.3 --audit 0 --seed 1 --json"
    )
    sh(f"{command} --max-observations 200 --save s.json -n 2", status=3)
    over = {"x0": (0.1, 10, "log"), "x1": (0.0, 10)}
    expected = search(bowl, over=over, start={"x0": 1, "x1": 9}, minimise="loss", tolerance=0.3)
    for each in f"{command} --resume s.json -n 3", f"mpiexec -n 3 {command}":
        found = mrip.Selection.from_json(sh(each).out)
        assert replace(found, model="bowl") == expected and found.tried == expected.tried
        assert found.improvement.low == expected.improvement.low > 30


# The start.


@pytest.mark.parametrize("size", [1, 2])
@pytest.mark.parametrize(("goal", "sign"), [("minimise", 1), ("maximise", -1)])
def test_the_start_is_a_finalist_and_the_improvement_is_stated(size, goal, sign):
    start = dict.fromkeys(box(size)["over"], 7.123456789)
    found = search(
        lambda rep, **point: sign * bowl(rep, **point)["loss"],
        **{"over": box(size)["over"], goal: "value", "start": start, "max_observations": 400},
    )
    (contender,) = (each for each in found.systems if each.system == found.start)
    lead, truth = found.improvement, distance(**start) - distance(**found.leader.params)
    assert contender.observations >= min(found.leader.observations - 1, 24)
    assert contender.params == start and truth - 3 < lead.low < lead.value < lead.high < truth + 3
    assert f"{'lower' if sign > 0 else 'higher'} than the start's, in" in str(found)


@pytest.mark.parametrize(("goal", "sign"), [("minimise", 1), ("maximise", -1)])
def test_the_improvement_reaches_further_on_the_side_of_the_starts_long_tail(goal, sign):
    def model(rep, **point):
        tail = 50 * (rep.index % 8 == 1 and point["x0"] == 9)
        return sign * (bowl(rep, **point)["loss"] + tail)

    question = {"over": box(2)["over"], goal: "value", "start": {"x0": 9, "x1": 9}}
    lead = search(model, max_observations=1000, **question).improvement
    assert lead.high - lead.value > 1.5 * (lead.value - lead.low) > 0


def test_a_start_that_breaks_a_constraint_is_not_called_better():
    def priced(rep, **point):
        return bowl(rep, **point) | {"reach": point["x0"] + rep.rng.normal(0, 0.1)}

    question = box(4) | {"subject_to": "reach >= 6 +- 0.2", "tolerance": 1}
    found = search(priced, start=dict.fromkeys(question["over"], 3), **question)
    text = " ".join(str(found).split())
    assert found.improvement.high < -5 and "higher than the start's" in text
    assert "The start breaks reach >= 6" in text


def test_a_search_replaces_its_own_csv_and_gives_no_advice_that_it_refuses(sh):
    sh.write("m.py", "def day(rep, a, b): return rep.rng.normal() + 1e-3 * (a + b)")
    command = (
        "mrip search m.py:day --over a=0.0:1 --over b=0.0:1 --minimise value --seed 1 "
        "--max-observations 4000 --csv t.csv --transport inline"
    )
    assert all("abs" not in sh(command).err for _ in range(2))


def test_a_start_that_stays_the_best_and_one_that_fails():
    def needle(rep, x0, x1):
        assert x0 != 1
        return {"loss": rep.rng.normal() - 9 * (x0 == x1 == 2)}

    found = search(needle, start={"x0": 2, "x1": 2}, max_observations=300, **box(2))
    assert found.improvement is None and "That is the start" in str(found)
    found = search(needle, start={"x0": 1, "x1": 2}, max_observations=300, **box(2))
    assert found.improvement is None and "x0=1.0, x1=2.0" in said(found)


@pytest.mark.slow
def test_the_improvement_is_covered_where_the_leader_is_only_the_luckiest():
    def flat(rep, **point):
        return {"loss": rep.stream(str(point)).exponential()}

    question = box(2) | {"start": {"x0": 5, "x1": 5}, "max_observations": 100}
    leads = [search(flat, seed=seed, **question).improvement for seed in range(300)]
    held = sum(each is None or not (each.low > 0 or each.high < 0) for each in leads)
    assert held / 300 >= least_hits(300, 0.95)


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ({"x0": 1}, "lacks x1"),
        ({"x0": 1, "x1": 1, "y": 1}, "searched parameter 'y'"),
        ({"x0": 1, "x1": 11}, "not among the values"),
        ({"x0": 1, "x1": "a"}, "not among the values"),
        ({"x0": 5, "x1": 1}, "allowed refuses the start"),
        ({"x0": "1,x1=1"}, "once for each"),
        ([1, 1], "start"),
    ],
)
def test_a_wrong_start_is_named(start, message):
    with pytest.raises(mrip.UsageError, match=message):
        search(bowl, start=start, allowed="x0 <= x1", tolerance=1, **box(2))


# The fits.


def generations_of(function, excess=lambda places: places[:, :0]):
    rng = np.random.default_rng(1)
    places = rng.uniform(size=(10, 8, 2))
    return [
        Generation(each, each, 1, function(each) + 9 * rng.normal(), excess(each))
        for each in places
    ]


def test_a_bowl_is_fitted_through_the_luck_of_each_generation():
    def askew(places):
        x, y = (places - [0.4, 0.6]).T
        return x**2 + 2 * y**2 + x * y

    middle = np.array([0.5, 0.5])
    assert lowest_of_bowl(generations_of(askew), middle) == pytest.approx([0.4, 0.6])
    assert lowest_of_bowl(generations_of(lambda places: -askew(places)), middle) is None


def test_a_place_is_moved_to_the_limits_that_are_near():
    def excess(places):
        return places @ [[10, 0], [0, 10]] - [4, 30]

    planes = Planes.fitted(generations_of(lambda places: places[:, 0], excess))
    assert planes.moved(np.array([0.5, 0.5]), -1, near=-8) == pytest.approx([0.3, 0.5])


def test_a_table_of_the_users_own_with_like_columns_is_kept(sh):
    own = "team,outcome,runs,wickets\nKent,won,212,4\n"
    sh.write("t.csv", own)
    done = sh(
        "mrip search mm1 --over rho=0.1:0.5 --minimise wait --tolerance 1 --csv t.csv", status=2
    )
    assert "did not write" in done.err and (sh.folder / "t.csv").read_text() == own
