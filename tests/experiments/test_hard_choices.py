"""`compare` and `select` on skewed, rare, missing, tied, cyclic and slow output."""

import itertools
import math
import time

import exact
import numpy as np
import pytest
from conftest import slow_case
from hard_choices import COMPARISONS, SELECTIONS, changing, mirrored, seldom, shocked
from helpers import QUIETLY, inline, noted, said
from scipy import stats

import mrip
from mrip.stats.auto import differences
from mrip.stats.combine import Interval


def compare(model, **options):
    return mrip.compare(model, **QUIETLY | {"workers": 1} | options)


def select(model, **options):
    return mrip.select(model, **QUIETLY | {"workers": 1} | options)


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        SELECTIONS["a breakdown that breaks a constraint"],
        SELECTIONS["a windfall, 1 in 20, of the system that looks worse"],
        SELECTIONS["a constraint on a variance"],
        COMPARISONS["an event, 1 in 100, in 30 runs"],
        COMPARISONS["steady, with a daily cycle"],
    ],
    ids=["breakdown", "windfall", "variance", "event", "cycle"],
)
def test_it_is_right_where_the_first_runs_mislead(no_audit, case):
    """On its first 24 runs, or with its phase ignored, each is right in under 0.73."""
    trials = 16 if "variance" in str(case.settings) else 40  # that one is dear, and falls to 0.49
    right, _ = case.trials(1, trials)
    assert right * trials >= stats.binom.ppf(0.001, trials, 0.95)


@pytest.mark.parametrize(
    "case",
    [
        SELECTIONS["a 99th percentile"],
        SELECTIONS["steady, with a weekly cycle"],
        slow_case(SELECTIONS["steady, M/M/1 at load 0.99"]),
        SELECTIONS["steady, with a change after 20,000"],
    ],
    ids=["p99", "week", "busy", "late"],
)
def test_a_wide_gap_is_never_missed(whole_audit, case):
    found = case.outcome(1)
    assert case.is_right(found) and all(each.half_width > 0 for each in found.estimates.values())


def test_each_system_is_seen_as_far_as_run_with_one_worker_sees(whole_audit):
    systems = {"a": {"mean": 6}, "b": {"mean": 8, "after": 200_000}}
    found = compare(changing, systems=systems, workers=3, precision=0.1)["b"]["value"]
    assert abs(found.value - 2) < 4 * math.sqrt(found.variance) < 0.5


def test_a_steady_comparison_takes_at_most_three_times_what_run_does(whole_audit):
    case = COMPARISONS["steady, with slow starts"]
    alone = [inline(case.model, params=own, workers=1) for own in case.systems.values()]
    assert case.trials(1, 5)[1] < 3 * sum(each.observations for each in alone)


def test_replications_that_settle_at_different_levels_give_no_answer(no_audit):
    def model(rep, mean):
        level = mean + rep.stream(str(mean)).normal()
        while True:
            yield rep.rng.normal(level, 1, 1024)

    found = compare(model, vary={"mean": [10, 20]}, max_observations=2_000_000)
    assert not found.converged and "settle at different levels" in said(found)


def test_a_difference_that_common_random_numbers_make_precise_shows_its_own_slow_start(no_audit):
    """A start of 1/20 of a deviation hides in each system's noise, but not in the difference."""

    def model(rep, extra):
        yield rep.rng.normal(10, 1, 40) + extra * (0.15 + rep.stream("own").normal(0, 0.001, 40))
        while True:
            yield rep.rng.normal(10, 1, 64) + extra * rep.stream("own").normal(0.1, 0.001, 64)

    found = compare(model, vary={"extra": [0, 1]})["extra=1"]["value"]
    assert abs(found.value - 0.1) < 4 * math.sqrt(found.variance) < 0.0005


def test_a_given_count_of_skewed_pairs_is_widened_and_covers():
    """Student's interval covers 0.88 for 30 lognormal runs."""
    hits, trials = 0, 2000
    for runs in np.random.default_rng(1).lognormal(-0.5, 1, (trials, 30)):
        own, other = (
            Interval(runs.mean(), variance=stats.sem(runs) ** 2, n=30),
            Interval(0, variance=0, n=30),
        )
        influences = np.array([runs - runs.mean(), np.zeros(30)])
        found = differences.of_runs(own, other, influences, 0.95, count_given=True)
        hits += found.low <= 1 <= found.high
    assert hits >= stats.binom.ppf(0.001, trials, 0.95)
    assert "its interval is doubtful" in said(
        COMPARISONS["lognormal, `replications=30`"].outcome(1)
    )


def test_medians_that_are_driven_apart_add_their_errors():
    """The difference is twice one median's deviation, which has a variance of π/2·σ²/n."""
    found = compare(mirrored, vary={"side": [1, -1]}, estimate="value:p50", replications=4000)
    expected = 2 * 1.96 * 10 * math.sqrt(math.pi / 2 / 4000)
    # Order statistics give a width to 1/√124 of itself; taken for independent, it is 0.71 of this.
    assert found["side=-1"]["value:p50"].half_width == pytest.approx(expected, rel=0.25)


def test_a_standard_deviation_of_paired_runs_has_the_error_of_its_closed_form():
    settings = {"vary": {"spread": [1, 4]}, "params": {"mean": 0}, "estimate": "value:std"}
    found = compare(exact.normal, replications=4000, **settings)["spread=4"]["value:std"]
    assert math.sqrt(found.variance) == pytest.approx(3 / math.sqrt(2 * 4000), rel=0.12)


def test_a_near_constant_difference_is_cheap(no_audit):
    assert COMPARISONS["a near-constant difference"].trials(1, 5)[1] < 200


def test_an_output_that_never_differs_holds_nothing_open(whole_audit):
    def shop(rep, tills):
        return {"came": rep.stream("came").normal(200, 15), "wait": rep.rng.normal(30) / tills}

    found = compare(shop, vary={"tills": [1, 2]})
    came = found["tills=2"]["came"]
    assert found.converged and found.observations < 200 and 0 < came.high < 2
    assert "came:mean did not differ in any run" in noted(found) and not found.warnings


def test_the_audit_finds_pairs_that_differ_after_all(whole_audit):
    def model(rep, risk):
        return rep.rng.normal(100, 10) + risk * (rep.index % 100 == 99)

    found = compare(model, vary={"risk": [0, 1]}, abs_precision=0.02)
    assert found["risk=1"]["value"].value > 0 and "varied after all" in noted(found)


def test_missing_outputs_are_named(no_audit):
    def model(rep, k):
        return {"wait": rep.rng.normal(k), "never": None} | (
            {"extra": rep.rng.random()} if k == 6 else {}
        )

    for options in ({}, {"replications": 30}):
        found = compare(model, vary={"k": [5, 6]}, **options)
        assert found.status in ("converged", "complete") and "unknown" in str(found)
        assert "extra:mean had no number in k=5" in said(found) and "never:mean" in said(found)
    found = select(seldom, vary={"mean": [1, 9]}, minimise="value", tolerance=1)
    assert "gave no number for value" in said(found)


def test_an_output_that_one_system_never_gives_leaves_the_choice_incomplete(no_audit):
    def model(rep, mean):
        return {"x": rep.rng.normal(mean) if mean else None, "y": rep.rng.random()}

    found = select(model, vary={"mean": [0, 1, 9]}, minimise="x", tolerance=1)
    assert (found.status, found.best, found.errors) == ("incomplete", "mean=1", ["mean=0"])


@pytest.mark.parametrize("steady", [False, True])
@pytest.mark.parametrize(
    ("experiment", "goal"),
    [(compare, {"precision": 1e-4}), (select, {"minimise": "value", "tolerance": 1e-4})],
)
def test_a_budget_counts_all_that_the_model_makes(whole_audit, tmp_path, steady, experiment, goal):
    budget = 60_000 if steady else 500
    made = tmp_path / "made"
    made.touch()

    def day(rep, mean):
        with made.open("a") as file:
            file.write(".")
        return rep.rng.normal(mean)

    def stream(rep, mean):
        while True:
            day(rep, mean)
            yield rep.rng.normal(mean, 1, 16)

    settings = goal | {"vary": {"mean": [5, 5.0001]}, "common_random_numbers": False}
    found = experiment(stream if steady else day, max_observations=budget, **settings)
    assert found.status == "max_observations"
    calls = len(made.read_text()) - 8  # a few runs are made twice, to see that they repeat
    assert budget / 2 < calls * (16 if steady else 1) <= budget


def test_a_price_costs_no_more_runs_than_the_objective(no_audit):
    def model(rep, tills):
        return {"wait": rep.rng.normal(10 / tills), "price": 5.0 * tills}

    settings = {"vary": {"tills": [1, 2]}, "minimise": "wait", "tolerance": 0.5}
    priced = select(model, subject_to="price <= 12 +- 1", **settings)
    assert (
        priced.best == "tills=2" and priced.observations == select(model, **settings).observations
    )


def test_fresh_runs_overturn_a_winner_that_breaks_its_constraint(no_audit):
    def model(rep, size):
        return rep.rng.normal(0.5, 0.1) + (size == 2) * (rep.index >= 24)

    found = select(
        model,
        vary={"size": [1, 2]},
        maximise="size",
        subject_to="value <= 1 +- 0.2",
        min_observations=24,
    )
    assert found.best == "size=1" and "Fresh runs overturned the choice of size=2" in noted(found)


def test_those_that_a_leader_beat_come_back_when_its_breakdowns_show(no_audit):
    def model(rep, base, breaks):
        return shocked(rep, base) + 2000 * breaks * (rep.index % 40 == 39)

    systems = {"cheap": {"base": 100, "breaks": True}, "sound": {"base": 140, "breaks": False}}
    assert (
        select(model, systems=systems, minimise="value", tolerance=5, min_observations=24).best
        == "sound"
    )


@pytest.mark.parametrize("constrained", [False, True])
def test_the_audit_brings_back_a_system_that_lost_before_its_windfall(whole_audit, constrained):
    def model(rep, base, lucky):
        return shocked(rep, base) + 9000 * lucky * (rep.index % 300 == 299)

    goal = {"maximise": "value", "tolerance": 5}
    if constrained:
        goal = {"minimise": "base", "subject_to": "value >= 112 +- 1"}
    systems = {"safe": {"base": 115, "lucky": False}, "lottery": {"base": 100, "lucky": True}}
    assert select(model, systems=systems, audit=0, **goal).best == "safe"
    found = select(model, systems=systems, **goal)
    assert found.best == "lottery" and "The audit withdrew" in noted(found)


def test_equal_systems_with_streams_of_their_own_resume_and_replay(tmp_path):
    settings = {"systems": {"a": {"mean": 1}, "b": {"mean": 1}}, "common_random_numbers": False}
    paths = {"save": tmp_path / "s.json", "runs_csv": tmp_path / "r.csv"}
    found = compare(exact.normal, replications=20, **paths, **settings)
    assert compare(exact.normal, resume=paths["save"], **settings) == found
    assert found["b"]["value"].value and "ommon random" not in noted(found)
    replayed = mrip.replay(exact.normal, params={"mean": 1}, seed=found.seeds["b"], index=7)
    assert f"b,7,{replayed['value']}" in paths["runs_csv"].read_text()


def test_a_mildly_skewed_output_gets_the_ordinary_interval(no_audit):
    found = inline(lambda rep: 30 + 0.25 * rep.rng.gamma(6))
    assert found["value"].half_width < 0.2 and not found.warnings
    assert "widened" in said(inline(lambda rep: 300 + rep.rng.lognormal()))


@pytest.mark.parametrize("terminating", [False, True])
def test_time_that_ends_in_the_first_round_leaves_what_there_is(no_audit, terminating):
    def model(rep, mean):
        # The third system takes all the time that is left, after one run if it makes runs.
        while mean > 2 and (rep.index or not terminating):
            time.sleep(0.01)
        time.sleep(0.06 * terminating)  # so that a task is one run
        for _ in range(1 if terminating else 10**9):
            yield rep.rng.normal(mean, mean, 100)

    found = compare(model, vary={"mean": [1, 2, 3]}, max_time=2, terminating=terminating)
    assert found.status == "max_time" and "before there were data of mean=3" in said(found)
    assert found["mean=2"]["value"].value == pytest.approx(1, abs=0.2)


def test_a_named_output_that_one_system_lacks_costs_no_other_difference(no_audit):
    def model(rep, k):
        return {"wait": rep.rng.normal(k, k)} | ({"extra": rep.rng.random()} if k == 6 else {})

    found = compare(model, vary={"k": [5, 6]}, estimate=["wait", "extra"], precision=0.2)
    assert found.status == "gave_up" and found["k=6"]["wait"].converged
    assert "extra:mean: it has had no number in k=5" in said(found)


def test_a_tie_is_called_one_and_a_budget_that_cuts_the_fresh_runs_is_named(no_audit):
    settings = {
        "systems": {"a": {"mean": 1}, "b": {"mean": 1}},
        "maximise": "value",
        "tolerance": 1,
    }
    whole = select(exact.normal, **settings)
    assert whole.systems[1].outcome == "tied with a" and not whole.warnings
    cut = select(exact.normal, max_observations=whole.observations + 20, **settings)
    assert cut.best == "a" and "too little for fresh runs" in said(cut)


def test_an_audit_ends_at_the_count_that_is_given():
    found = compare(
        exact.normal, vary={"spread": [1, 2]}, params={"mean": 0}, abs_precision=1, audit=500
    )
    assert "cut short at 500 runs" in noted(found)


def test_saved_runs_that_nearly_pair_say_which_is_missing():
    table = {"system": ["a"] * 9 + ["b"] * 8, "run": [*range(9), *range(8)], "x": np.sin(range(17))}
    found = mrip.compare(table, group="system", by="run", terminating=True)
    assert "not paired, since run 8 is missing in b" in said(found)


def test_a_disagreement_is_not_forgotten_when_replications_are_made_longer(monkeypatch, no_audit):
    def model(rep, mean):
        level = mean + mean * rep.rng.normal()
        while True:
            yield rep.rng.normal(level, 1, 8192)

    monkeypatch.setattr("mrip.analyser.samples.steady_sample.PATIENCE", 4_000_000)
    monkeypatch.setattr("mrip.analyser.samples.steady_sample.PATIENCE_EACH", 0)
    monkeypatch.setattr("mrip.stats.auto.constants.LASTING_FROM", 50_000)
    with pytest.raises(mrip.MripError, match="settle at different levels"):
        compare(model, vary={"mean": [1, 2]})


def test_a_constant_breaks_a_constraint_no_sooner_than_run_would_trust_a_mean(no_audit):
    def model(rep, k):
        return {"noise": rep.rng.normal(), "revenue": 50 + 1000 * (rep.index % 25 == 24)}

    found = select(model, vary={"k": [1, 2]}, minimise="k", subject_to="revenue >= 70 +- 10")
    assert found.best == "k=1"


def test_only_pairs_with_numbers_show_that_systems_do_not_differ(no_audit):
    def model(rep, cap):
        repair = min(rep.rng.exponential(5), cap) if rep.index % 20 == 0 else None
        return {"cost": rep.rng.normal(), "repair": repair}

    found = compare(model, vary={"cap": [1000, 2000]})["cap=2000"]["repair"]
    assert found.method == "identical" and found.n >= 90


def test_a_near_constant_difference_of_percentiles_is_cheap(no_audit):
    def model(rep, fee):
        return rep.rng.exponential(10) * (1 + fee / 1e4) + fee

    found = compare(model, vary={"fee": [0, 1]}, estimate="value:p50")
    estimate = found["fee=1"]["value:p50"]
    assert found.observations < 400 and estimate.low < 1 + math.log(2) / 1000 < estimate.high


def test_a_rare_difference_costs_little_more_than_the_systems_do(no_audit):
    def model(rep, chance):
        while True:
            yield rep.rng.normal(100, 10, 1024) + 50 * (rep.rng.random(1024) < chance)

    found = compare(model, vary={"chance": [0, 0.0002]}, abs_precision=0.1)
    alone = inline(model, params={"chance": 0}, abs_precision=0.1, workers=1)
    assert found.converged and found.observations < 3 * 2 * alone.observations


def test_a_few_pairs_that_differ_either_way_are_not_enough():
    steps = np.zeros(100)
    steps[:4] = 1, -1, 1, -1
    own = Interval(5.0, 4.0, 6.0, 1.0, variance=0.25, n=100)
    found = differences.of_runs(own, own, np.array([steps, np.zeros(100)]), 0.95, False)
    assert found.doubt.growth == 30 / 4


def test_a_difference_of_variances_waits_for_half_of_what_each_needs(no_audit):
    """One variance of normal runs needs 720; the skew of their difference is zero."""
    settings = {"params": {"spread": 1}, "estimate": "value:variance", "abs_precision": 0.5}
    settings |= {"vary": {"mean": [0, 1]}, "common_random_numbers": False}
    # The floor follows each sample's own kurtosis, so it is the median that must be near it.
    runs = sorted(compare(exact.normal, seed=seed, **settings).observations for seed in range(9))
    assert runs[4] == pytest.approx(720, rel=0.25)


def test_steady_systems_that_do_not_pair_may_be_driven_apart(no_audit):
    found = compare("mm1", vary={"rho": [0.1, 0.9]}, precision=0.3)
    difference = found["rho=0.9"]["wait"]
    apart = sum(each["wait:mean"].variance for each in found.systems.values())
    assert difference.method == "unpaired" and difference.variance > 1.00001 * apart


def test_the_audit_finds_a_better_rival_that_shows_only_in_the_pairs(whole_audit):
    def model(rep, late):
        return rep.rng.normal(0, 50) + late * (3 if rep.index >= 300 else -3)

    found = select(model, vary={"late": [0, 1]}, maximise="value", tolerance=1)
    assert found.best == "late=1" and "seems better than the winner" in noted(found)


def test_no_result_shows_a_fresh_estimate_beyond_its_constraint(no_audit):
    """All 300 runs average 1.08, and the change is 2 standard errors: only the fresh 1.55 tells."""

    def model(rep, size):
        level = 0.85 if rep.index < 200 else 1.55
        return (level if size == 2 else -5) + 3 * (-1) ** rep.index

    goal = {"maximise": "size", "subject_to": "value <= 1 +- 0.5", "min_observations": 200}
    assert select(model, vary={"size": [1, 2]}, **goal).best == "size=1"


def test_constraints_take_half_of_the_error(no_audit):
    def runs(**goal):
        settings = {"vary": {"mean": [0, 0.05]}, "maximise": "value", "tolerance": 0.05}
        settings |= goal | {"common_random_numbers": False}
        return sum(select(exact.normal, seed=seed, **settings).observations for seed in range(4))

    assert runs(subject_to="value <= 99 +- 1") > 1.1 * runs()


@pytest.mark.parametrize("steady", [False, True])
def test_a_system_may_fail_before_it_has_any_data(no_audit, steady):
    def model(rep, mean):
        for _ in range(10**9 if steady else 1):
            yield rep.rng.normal(1 / mean, 1, 100)

    found = select(
        model, vary={"mean": [0, 1, 2]}, maximise="value", tolerance=0.1, terminating=not steady
    )
    assert found.best == "mean=1" and "leaving out 1 system that failed" in str(found)


def test_a_named_output_that_is_zero_at_first_is_waited_for_as_run_waits(no_audit):
    def model(rep, room):
        for block in itertools.count():
            lost = (rep.rng.random(1000) < 0.2) * (block >= room)
            yield {"cost": rep.rng.normal(room, 1, 1000), "lost": lost}

    systems = {"leaks": {"room": 20}, "sound": {"room": 10**6}}
    found = select(
        model, systems=systems, minimise="cost", tolerance=1, subject_to="lost <= 0.1 +- 0.05"
    )
    assert found.best == "sound"


def test_fresh_replications_in_phase_with_the_others_overturn_nothing(no_audit):
    case = SELECTIONS["steady, with a weekly cycle"]
    # With this seed, the choice is made while the cycle is most of the winner's error.
    found = case.outcome(2573172329, max_observations=10**7)
    assert case.is_right(found) and "overturned" not in noted(found)
