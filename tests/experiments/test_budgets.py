"""What a selection or a search gives when a budget ends it."""

import itertools
import math

import budgets
import numpy as np
import pytest
from helpers import QUIETLY, least_hits, said
from scipy import stats

import mrip
from mrip.launching.driver import Driver
from mrip.protocol.status import Status
from mrip.stats.selection.gap import Lag, error_of_a_look, share_out


def select(model, **options):
    return mrip.select(model, **QUIETLY | {"workers": 1, "audit": 0} | options)


def own_noise(rep, mean, load=0.0):
    rng = rep.stream(f"{mean} {load}")
    return {"x": mean + rng.normal(), "load": load + rng.normal()}


MEANS = {"vary": {"mean": [0.0, 0.3, 0.2, -3.0, -4.0]}, "maximise": "x"}


def test_the_gap_is_the_furthest_that_a_rival_may_be_ahead():
    """By a plain version of the formula, on runs whose differences have no skew."""
    table = {1.0: [1, 2, 3, 4], 0.5: [2, 0, 3, 1], 0.0: [0, 0, 0, 0]}
    found = select(
        lambda rep, mean: table[mean][rep.index] + rep.rng.normal(),
        vary={"mean": list(table)},
        maximise="value",
        max_observations=12,
        strict=False,
    )
    steps = [np.subtract(table[rival], table[1.0]) for rival in (0.5, 0.0)]
    factor = stats.t.isf(0.025, 3) * stats.norm.isf(0.025 / 9) / stats.norm.isf(0.025)
    bounds = [each.mean() + factor * math.sqrt(1.07 * each.var(ddof=1) / 4) for each in steps]
    assert found.leader.params == {"mean": 1.0} and found.gap == pytest.approx(max(bounds))
    assert [each.margin for each in found.systems[1:]] == pytest.approx([1, 2.5])


@pytest.mark.parametrize("goal", ["maximise", "minimise"])
def test_the_gap_reaches_further_on_the_side_of_a_rivals_long_tail(goal):
    def gap(tail):
        sign = 1 if goal == "maximise" else -1
        results = [0.0] * 7 + [tail * 8.0]

        def model(rep, rival):
            return sign * (rep.rng.normal() + rival * (results[rep.index] - tail - 0.1))

        settings = {"max_observations": 16, "min_observations": 8, "audit": None, goal: "value"}
        return select(model, vary={"rival": [0, 1]}, **settings).gap

    assert gap(1) > 1.5 * gap(-1) > 0


def test_without_a_tolerance_the_budget_goes_to_the_close_contenders():
    found = select(own_noise, max_observations=200, **MEANS)
    runs = [each.observations for each in found.systems]
    assert 198 <= sum(runs) == found.observations <= 200 and max(runs[3:]) <= 15 < min(runs[:3])
    assert (found.best, found.converged, found.status) == (None, False, "max_observations")
    assert found.leader.observations == max(runs)
    assert all(each.startswith("the leader's x:mean is doubtful") for each in found.warnings)
    assert not found.further
    assert str(found).startswith(f"Leader: {found.leader.system}. With 95%")
    estimate, plain = found["x"], stats.t.isf(0.025, max(runs) - 1)
    assert estimate.value == found.leader.average and estimate.n == max(runs)
    assert estimate.half_width > 1.25 * plain * math.sqrt(estimate.variance)
    again = mrip.Selection.from_json(found.to_json())
    assert again == found and (again.gap, again.leader.params) == (found.gap, found.leader.params)


def test_a_plain_winner_ends_it_before_the_budget():
    found = select(own_noise, vary={"mean": [0.0, 9.0]}, maximise="x", max_observations=10**5)
    assert found.converged and found.leader.system == found.best == "mean=9.0" and found.gap == 0
    assert found.observations < 200 and "its x is the highest." in str(found)


def test_with_a_tolerance_it_says_how_many_more_runs_that_needs():
    cut = select(own_noise, tolerance=0.1, max_observations=300, **MEANS)
    whole = select(own_noise, tolerance=0.1, **MEANS)
    assert 1 / 4 < cut.further / (whole.observations - cut.observations) < 4
    assert "would take about" in str(cut) and "ran out before the choice" in said(cut)
    assert (whole.leader.system, whole.gap) == (whole.best, 0.1)


def test_no_verdict_rests_on_less_than_a_first_round():
    def day(rep, risky):
        return rep.rng.normal() + (150 * (rep.index % 10 == 9) if risky else 10)

    found = select(day, vary={"risky": [0, 1]}, maximise="value", tolerance=1, max_observations=16)
    assert found.best is None and len(found.contenders) == 2


def test_a_leader_that_is_shown_to_meet_the_constraints_comes_first():
    systems = {"safe": {"mean": 0, "load": -50}, "bold": {"mean": 5, "load": -0.2}}
    goal = {"systems": systems, "maximise": "x", "subject_to": "load <= 0 +- 0.01"}
    found = select(own_noise, max_observations=200, tolerance=1, **goal)
    assert found.leader.system == "safe" and not found.in_doubt and 5 < found.gap < 6.5
    found = select(own_noise, max_observations=20, **goal | {"subject_to": "load <= 2 +- 0.01"})
    assert found.leader.system == "bold" and found.in_doubt == ["load <= 2 +- 0.01"]
    assert "NOT been shown to meet load <= 2" in str(found)


@pytest.mark.parametrize(
    ("model", "objective", "cause"),
    [
        (lambda rep, mean: float(mean + 2), "value", "not varied"),
        (lambda rep, mean: rep.rng.normal(mean), "value:p99", "needs about 1,000 runs"),
    ],
)
def test_a_gap_without_a_bound_is_infinite_and_says_why(model, objective, cause):
    found = select(model, vary={"mean": [1, 2]}, maximise=objective, max_observations=20)
    assert found.gap == math.inf == mrip.Selection.from_json(found.to_json()).gap
    assert found.leader.system == "mean=2" and cause in said(found)


def test_equal_results_so_far_leave_room_for_those_not_seen():
    found = select(
        lambda rep, p: 0.0 * rep.rng.random(),
        vary={"p": [1, 2]},
        maximise="value",
        max_observations=20,
    )
    assert 0.2 < found.gap < 1


@pytest.mark.parametrize(
    ("options", "message"),
    [({"max_observations": 9}, "at least 2 for each, which is 10"), ({}, "Or give a budget")],
)
def test_too_small_a_budget_is_refused_before_any_run(options, message):
    with pytest.raises(mrip.UsageError, match=message):
        select(lambda rep, mean: 1 / 0, **MEANS | options)


def test_a_misspelt_objective_is_named_though_the_budget_is_small():
    with pytest.raises(mrip.UsageError, match="Did you mean 'load'"):
        select(own_noise, **MEANS | {"maximise": "laod", "max_observations": 40})


@pytest.mark.parametrize("experiment", ["select", "search"])
@pytest.mark.parametrize("ticks", [40, 200])
def test_ctrl_c_leaves_a_leader(monkeypatch, experiment, ticks):
    count = itertools.count()
    monkeypatch.setattr(
        Driver, "tick", lambda self: next(count) < ticks or self.stop(Status.INTERRUPTED)
    )
    monkeypatch.setattr("mrip.sources.ranges.LARGEST_RANGE", 1)
    space = {"vary": MEANS["vary"]} if experiment == "select" else {"over": {"mean": (0.0, 9.0)}}
    with pytest.raises(mrip.Interrupted) as caught:
        getattr(mrip, experiment)(
            own_noise, maximise="x", tolerance=0.01, workers=1, **space, **QUIETLY
        )
    found = caught.value.result
    assert found.leader.params["mean"] >= 0 and "Leader: mean=" in str(found)
    assert math.isfinite(found.gap) == (experiment == "select")


@pytest.mark.parametrize(
    "options",
    [{"max_observations": n} for n in (20, 100)]
    + [{"max_observations": 1000, "min_observations": 500, "tolerance": 0.1}],
)
def test_a_search_has_a_leader_within_any_budget(options):
    calls = []

    def model(rep, mean):
        calls.append((mean, rep.seed))
        return rep.rng.normal(-abs(mean - 3))

    found = mrip.search(
        model, over={"mean": (0.0, 9.0)}, maximise="value", workers=1, **QUIETLY | options
    )
    assert len(set(calls)) <= options["max_observations"] and not found.converged
    assert found.leader in found.systems and math.isfinite(found.gap + found["value"].value)
    assert "no estimate" not in said(found)


def test_the_command_gives_one_leader_on_every_transport_and_succeeds(sh):
    sh.write("m.py", "def day(rep, mean): return rep.stream(str(mean)).normal(mean)")
    command = "mrip select m.py:day --vary mean=0,0.1,0.2 --maximise value --seed 1 --json"
    ways = ("", "--transport inline")
    found = [sh(f"{command} --max-observations 90 {way}").json for way in ways]
    found.append(sh(f"mpiexec -n 3 {command} --max-observations 90").json)
    assert all(
        (each["leader"], each["gap"]) == (found[0]["leader"], found[0]["gap"]) for each in found
    )
    sh(f"{command} --max-observations 90 --tolerance 0.01", status=3)


def test_a_round_gives_runs_to_the_close_and_to_the_vague():
    lags = {1: Lag(10, 0.1, 0.4, 1.5), 2: Lag(10, 9.0, 0.4, 1.5), 3: Lag(10, 3.0, 2.0, 7.5)}
    sizes = share_out(0, 10, lags, 20)
    assert sizes.keys() == {0, 1, 3} and sizes[0] == max(sizes.values())
    assert 18 <= sum(sizes.values()) - 30 <= 20


@pytest.mark.slow
@pytest.mark.parametrize("model", [budgets.normal, budgets.only_the_best_skewed, budgets.tied])
def test_the_leader_is_within_its_gap(model):
    held = float(budgets._gaps(model, 1, systems=5, runs=10).split()[0])
    assert held >= least_hits(budgets.TRIALS, 0.95)


def test_the_users_floor_is_met_exactly_and_normal_results_seldom_get_a_warning():
    def run(seed, floor=10):
        settings = QUIETLY | {"seed": seed, "min_observations": floor, "workers": 1}
        return mrip.run(lambda rep: rep.rng.normal(100), **settings)

    found = list(map(run, range(60)))
    assert {each.observations for each in found} == {10} and run(1, 37).observations == 37
    assert sum(bool(each.warnings) for each in found) <= stats.binom.ppf(0.999, 60, 0.05)
    skewed = mrip.run(
        lambda rep: 100 + rep.rng.random() + 9 * (rep.index == 3), min_observations=10, **QUIETLY
    )
    assert "doubtful" in said(skewed)


@pytest.mark.parametrize(("statistic", "most"), [("p90", 110), ("std", 800)])
def test_the_floors_of_normal_results(statistic, most):
    settings = QUIETLY | {"estimate": f"value:{statistic}", "precision": 0.1, "audit": 0}
    assert most / 2 < mrip.run(lambda rep: rep.rng.normal(10), **settings).observations <= most


def test_a_leaders_estimate_from_too_few_runs_is_called_doubtful():
    question = {"vary": {"mean": [0.0, 1.0]}, "minimise": "x:std"}
    assert "leader's x:std is doubtful" in said(select(own_noise, max_observations=10, **question))
    assert "doubtful" not in said(select(own_noise, max_observations=2000, **MEANS))


def two_groups(rep):
    return 10 * (rep.rng.random() < 0.42) + rep.rng.normal(0, 0.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("draw", "variance"),
    [
        (lambda rep: float(rep.rng.random() < 0.5), 0.25),
        (lambda rep: float(rep.rng.random() < 0.4), 0.24),
        (two_groups, 100 * 0.42 * 0.58 + 0.25),
    ],
)
@pytest.mark.parametrize("size", [{"precision": 0.1, "audit": 0}, {"replications": 100}])
@pytest.mark.parametrize("estimate", ["x:std", "x:std:pooled"])
def test_the_deviation_of_two_even_groups_is_covered(draw, variance, size, estimate):
    def model(rep):
        rep.observe("x", draw(rep))

    settings = QUIETLY | size | {"estimate": estimate, "processes": 1, "terminating": True}
    found = mrip.coverage(model, truth=math.sqrt(variance), runs=400, **settings)
    assert found.coverage >= least_hits(400, 0.95)


@pytest.mark.slow
def test_the_gap_holds_where_common_numbers_make_few_differences_equal():
    def stall(rep, order):
        return 10 * min(order, rep.rng.exponential(10)) - order

    profits = {order: 100 * (1 - math.exp(-order / 10)) - order for order in range(10, 35, 5)}
    question = {"vary": {"order": list(profits)}, "maximise": "value", "max_observations": 20}
    held = 0
    for seed in range(600):
        found = select(stall, seed=seed, **question)
        held += max(profits.values()) - profits[found.leader.params["order"]] <= found.gap
    assert held / 600 >= least_hits(600, 0.95)


@pytest.mark.parametrize("runs", [3, 11])
def test_a_time_for_one_run_of_each_has_a_leader_and_names_the_time_needed(monkeypatch, runs):
    clock = itertools.count(10, 10)

    def receive_slowly(driver, task, message, receive=Driver.receive):
        receive(driver, task, message)
        driver.set_clock(next(clock))

    monkeypatch.setattr(Driver, "receive", receive_slowly)
    monkeypatch.setattr("mrip.sources.ranges.LARGEST_RANGE", 1)
    question = {"vary": {"mean": range(8)}, "maximise": "value", "terminating": True}
    found = select(lambda rep, mean: rep.rng.normal(mean), max_time=10 * runs, **question)
    sampled = [each for each in found.systems if each.observations]
    assert len(sampled) == min(runs, 8) and found.leader == sampled[-1] and found.gap == math.inf
    assert "Two runs of each would take about" in said(found)


def test_the_table_of_systems_and_the_picture_mark_the_leader():
    found = select(own_noise, max_observations=100, **MEANS)
    gaps = found.to_frame().set_index("system")["gap"].dropna()
    assert gaps.to_dict() == {found.leader.system: found.gap}
    assert [each.get_text() for each in found.plot().legends[0].texts] == [
        " leader",
        " in contention",
    ]


def test_a_bound_of_zero_does_not_hide_why_more_runs_are_needed():
    question = {"vary": {"mean": [0.0, 90.0]}, "maximise": "x", "tolerance": 1}
    found = select(own_noise, max_observations=20, **question)
    assert found.gap == 0 and "To confirm it would take about" in str(found)


def test_an_interruption_says_where_its_result_is():
    assert "sys.last_value.result" in str(mrip.Interrupted(None, 2))


def test_a_sample_that_grew_where_it_looked_good_gets_less_of_the_error():
    assert [error_of_a_look(0.06, growth) for growth in (1, 2, 16)] == [0.03, 0.02, 0.01]


def test_a_rival_is_set_against_the_runs_of_the_leader_that_it_shares():
    """The leader's later runs are far luckier than its first, which the poor rival also had."""

    def day(rep, mean):
        return mean + rep.stream(str(mean)).normal() + 50 * (rep.index >= 12)

    question = {"vary": {"mean": [0.0, 0.1, -30.0]}, "maximise": "value"}
    found = select(day, max_observations=100, **question)
    assert found.systems[2].observations <= 12 < found.leader.observations
    assert found.systems[2].margin == pytest.approx(30, abs=2)


def test_the_bound_of_a_percentile_is_shared_among_the_rivals():
    def gap(poor):
        means = [0.0, 0.01, *(-99.0 - n for n in range(poor))]
        size = {"min_observations": 200, "max_observations": 200 * len(means), "audit": None}
        return select(own_noise, vary={"mean": means}, maximise="x:p50", **size).gap

    assert gap(20) > 1.15 * gap(0) > 0


def test_runs_that_mostly_lack_the_output_are_not_paired():
    def day(rep, mean):
        return {"x": rep.stream(str(mean)).normal(mean) if rep.index % 10 == 0 else None}

    size = {"min_observations": 20, "max_observations": 40, "audit": None}
    found = select(day, vary={"mean": [0.0, 0.1]}, maximise="x", **size)
    assert found.gap > 8  # two results of each, so Student's quantile has one degree of freedom
