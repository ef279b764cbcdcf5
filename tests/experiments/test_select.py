import itertools

import choices
import exact
import numpy as np
import pytest
from conftest import slow_case
from helpers import QUIETLY, columns, inline, least_hits, near, said
from scipy import stats

import mrip
from mrip.launching.driver import Driver
from mrip.stats.selection.sequential import h_squared


def select(model, **options):
    return mrip.select(model, **QUIETLY | {"workers": 2} | options)


def outcomes(found):
    return {each.system: each.outcome for each in found.systems}


def test_the_constant_equals_the_published_one():
    assert h_squared(0.05 / 9, 19) == pytest.approx(11.5115, abs=1e-4)
    assert h_squared(0.05, 19) == pytest.approx(5.2112, abs=1e-4)


def test_the_flow_lines_best_has_its_published_throughput():
    assert exact.flow_line_rate((6, 7, 7), (12, 8)) == pytest.approx(5.77612, abs=1e-5)


@pytest.mark.slow
def test_the_best_is_chosen_as_often_as_promised(no_audit):
    """The best is just the tolerance ahead. So many trials tell 0.95 from 0.92."""
    systems = [({"mean": mean}, mean) for mean in (0, 0, 0.35)]
    settings = {"maximise": "value", "tolerance": 0.35, "common_random_numbers": False}
    right = float(choices._selecting(exact.normal, 1, systems, 600, **settings).split()[0])
    assert right >= least_hits(600, 0.95) >= 0.92


def test_the_inventory():
    found = select(exact.inventory, vary={"policy": exact.INVENTORY}, minimize="value", tolerance=1)
    assert found.converged and found.params == {"policy": (20, 80)}
    assert found["value"].value == pytest.approx(112.742, abs=4 * found["value"].variance ** 0.5)
    spent = [each.observations for each in found.systems]
    assert sum(spent) == found.observations and spent[4] <= spent[0] == spent[1]
    assert mrip.Selection.from_json(found.to_json()).best == found.best
    assert len(found.to_frame()) == 5 and found.plot().axes


def test_the_winners_estimate_is_of_runs_that_did_not_choose_it():
    found = select(
        lambda rep, shift: shift + rep.index + rep.rng.random(),
        vary={"shift": [0, 1000]},
        maximise="value",
        tolerance=10,
    )
    chose = found.systems[1].observations
    assert found["value"].value == pytest.approx(1000 + chose + found["value"].n / 2, abs=0.2)


def test_a_plain_gap_is_decided_early_however_narrow_the_tolerance():
    found = select(exact.skewed, vary={"mean": [1, 9]}, maximise="value", tolerance=1e-4)
    assert found.best == "mean=9" and found.observations < 5000


@pytest.mark.parametrize("common", [True, False])
def test_exact_ties_end(common):
    systems = {"a": {"mean": 1}, "b": {"mean": 1}, "poor": {"mean": 0}}
    found = select(
        exact.normal, systems=systems, maximise="value", tolerance=0.2, common_random_numbers=common
    )
    assert found.converged and found.best in ("a", "b")


def test_first_runs_that_do_not_vary_prove_nothing():
    def model(rep, risk):
        return 1 + 0.05 * risk - 100.0 * risk * (rep.rng.random() < 0.004)

    assert select(model, vary={"risk": [0, 1]}, maximise="value", tolerance=0.1).best == "risk=0"


def staffed(rep, nurses):
    wait = rep.rng.exponential(60 / nurses)
    return {"wait": wait, "cost": nurses + rep.rng.normal(0, 0.1)}


@pytest.mark.parametrize(
    "objective", [{"minimise": "nurses"}, {"minimise": "cost", "tolerance": 0.5}]
)
def test_the_fewest_that_meet_a_constraint(objective):
    """The chance of a wait over 30 is 0.082 with five nurses, and 0.030 with seven."""
    constraint = "wait:>30 <= 0.055 +- 0.02"
    found = select(staffed, vary={"nurses": [9, 3, 7, 5]}, subject_to=[constraint], **objective)
    assert found.converged and (found.best, found.params) == ("nurses=7", {"nurses": 7})
    assert outcomes(found)["nurses=5"] == f"breaks {constraint}"


def test_no_system_is_feasible():
    found = select(staffed, vary={"nurses": [1, 2]}, minimise="nurses", subject_to="wait <= 5 +- 1")
    assert (found.best, found.status, found.converged) == (None, "infeasible", False)
    assert "NO system is feasible" in str(found)


def test_a_budget_leaves_contenders_and_no_winner():
    settings = {"maximise": "value", "tolerance": 0.01, "common_random_numbers": False}
    found = select(exact.normal, vary={"mean": [1, 1.01, -9]}, max_observations=400, **settings)
    assert found.best is None and not found.converged and found.observations <= 400
    assert found.contenders == ["mean=1", "mean=1.01"]


def test_a_system_that_fails_is_neither_winner_nor_loser():
    def model(rep, mean):
        return rep.rng.normal(mean) / (mean != 9 or rep.index != 3)

    found = select(model, vary={"mean": [1, 5, 9]}, maximise="value", tolerance=1)
    assert found.best == "mean=5" and not found.converged and found.errors == ["mean=9"]
    assert "ZeroDivisionError" in said(found)


def test_steady_state_with_an_unstable_system():
    found = select("mm1", vary={"rho": [1.3, 0.6, 0.5]}, minimise="wait", tolerance=0.1)
    assert found.best == "rho=0.5" and near(found["wait"], 1)
    assert found.converged and outcomes(found)["rho=1.3"].startswith("beaten by")
    assert "rho=1.3 was plainly out, though not settled: no steady state" in said(found)


def test_a_system_that_might_be_best_and_never_settles_leaves_the_choice_incomplete(monkeypatch):
    monkeypatch.setattr("mrip.analyser.samples.steady_sample.PATIENCE", 2_000_000)
    monkeypatch.setattr("mrip.analyser.samples.steady_sample.PATIENCE_EACH", 0)
    found = select("mm1", vary={"rho": [1.3, 0.5]}, maximise="wait", tolerance=0.1)
    assert (found.status, found.converged) == ("incomplete", False)
    assert outcomes(found)["rho=1.3"] == "no steady state" and "leaving out 1" in str(found)


@pytest.mark.slow
def test_a_system_that_is_far_worse_but_still_improving_is_waited_for(no_audit):
    def draining(rep, level, backlog):
        for block in itertools.count():
            yield (
                level
                + np.maximum(backlog - block - np.arange(4096) / 4096, 0)
                + rep.rng.normal(0, 1, 4096)
            )

    systems = {"quick": {"level": 2, "backlog": 0}, "slow": {"level": 1, "backlog": 400}}
    found = select(draining, systems=systems, minimise="value", tolerance=0.1)
    assert found.converged and found.best == "slow"


@pytest.mark.slow
def test_many_systems():
    found = select(exact.normal, vary={"mean": range(-999, 1)}, maximise="value", tolerance=0.5)
    assert found.best == "mean=0" and found.observations < 20_000


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "minimise or to maximise"),
        ({"minimise": "wait"}, "tolerance"),
        ({"minimise": "nurses"}, "subject_to"),
        ({"minimise": "nurses", "subject_to": "wait <= 5"}, "needs a tolerance"),
        ({"minimise": "wiat", "tolerance": 1}, "Did you mean 'wait'"),
        ({"minimise": "wait", "tolerance": 1, "precision": 0.1}, "precision has no effect"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(mrip.UsageError, match=message):
        select(staffed, vary={"nurses": [3, 4]}, **options)


def test_a_budget_below_the_first_steady_round_claims_no_gap():
    found = select(
        "mm1", vary={"rho": [0.5, 0.6]}, minimise="wait", tolerance=1, max_observations=999
    )
    assert found.status == "max_observations" and "the gap has no bound" in said(found)


def test_the_winners_interval_reaches_further_on_the_side_of_a_long_tail():
    """Student's own interval covers 0.90 for 64 lognormal runs."""

    def model(rep, shift):
        return shift + rep.rng.lognormal()

    found = select(model, vary={"shift": [0, 50]}, maximise="value", tolerance=1, workers=1)
    chose, estimate = found.systems[1].observations, found["value"]
    same_runs = inline(model, params={"shift": 50}, replications=chose + estimate.n)
    fresh = np.array(columns(same_runs)["value"][chose:])
    t, error = stats.t.ppf(0.975, len(fresh) - 1), 1.07**0.5 * stats.sem(fresh)
    skew, n = stats.skew(fresh), len(fresh)
    understated = 1 + 2 * (1 - n / (64 + 50 * skew**2))
    further = min(understated * skew / n**0.5, 1) * (2 * t * t + 1) / 6
    expected = fresh.mean() - t * error, fresh.mean() + (t + further) * error
    assert (estimate.low, estimate.high) == pytest.approx(expected)


@pytest.mark.parametrize(
    "goal",
    [
        slow_case({"maximise": "value", "tolerance": 0.1}),
        {"maximise": "mean", "subject_to": "value <= 0.1 +- 0.1"},
    ],
    ids=["objective", "constraint"],
)
def test_more_systems_share_the_error_so_each_test_is_stricter(no_audit, goal):
    """With 40 systems h² is over twice that with 2, and the runs grow with it."""

    def runs_of_first(others):
        settings = goal | {"vary": {"mean": [0.2, 0, *others]}, "common_random_numbers": False}
        found = [select(exact.normal, seed=seed, **settings) for seed in range(6)]
        return sum(each.systems[0].observations for each in found)

    assert runs_of_first(range(-938, -900)) > 1.4 * runs_of_first([])


def test_a_system_cannot_beat_others_until_it_is_known_to_be_feasible():
    def model(rep, cost, wait):
        return {"paid": rep.rng.normal(cost, 0.1), "wait": rep.rng.normal(wait, 3)}

    systems = {"cheap": {"cost": 1, "wait": 10.5}, "sound": {"cost": 9, "wait": 0}}
    found = select(
        model, systems=systems, minimise="paid", tolerance=1, subject_to="wait <= 10 +- 0.2"
    )
    assert outcomes(found) == {"cheap": "breaks wait <= 10 +- 0.2", "sound": "best"}
    cheap, sound = found.systems
    assert sound.observations == cheap.observations  # it was never out of the running


@pytest.mark.parametrize(
    ("objective", "constraint", "best"),
    [("minimise", "value >= 4 +- 0.5", "mean=5"), ("maximise", "value <= 4 +- 0.5", "mean=3")],
)
def test_a_constraint_may_be_a_lower_or_an_upper_limit(objective, constraint, best):
    settings = {objective: "mean", "subject_to": constraint}
    assert select(exact.normal, vary={"mean": [1, 3, 5, 7]}, **settings).best == best


def test_a_first_round_that_time_cuts_short_decides_nothing(monkeypatch):
    def day(rep, risky):
        """The risky one is the better, by a windfall that its first runs lack."""
        return rep.rng.normal() + (150 * (rep.index % 10 == 9) if risky else 10)

    ticks = itertools.count()
    monkeypatch.setattr(Driver, "tick", lambda self: self.set_clock(next(ticks)))
    monkeypatch.setattr("mrip.sources.ranges.LARGEST_RANGE", 1)
    goal = {"maximise": "value", "tolerance": 0.5, "terminating": True, "workers": 1}
    found = mrip.select(day, vary={"risky": [0, 1]}, max_time=12, **QUIETLY | goal)
    assert found.status == "max_time" and found.best is None and len(found.contenders) == 2
    assert all(2 <= each.observations <= 9 for each in found.systems)
