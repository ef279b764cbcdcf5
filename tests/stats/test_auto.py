"""`auto` covers, and does not report convergence when it should not."""

import math

import numpy as np
import pytest
from helpers import ar1, inline, least_hits, near, noted, said, study

import mrip


@pytest.mark.slow
@pytest.mark.parametrize(
    ("runs", "options"),
    [
        (300, {}),
        (150, {"workers": 8, "precision": 0.2}),
        (200, {"precision": 0.3}),
        (150, {"estimate": "wait:variance", "precision": 0.2}),
        (150, {"estimate": "wait:p90", "precision": 0.2}),
        (150, {"estimate": "wait:>5", "precision": 0.2}),
    ],
)
def test_coverage(no_audit, runs, options):
    found = study("mm1", runs, params={"rho": 0.5}, **options)
    assert found.coverage >= least_hits(runs, 0.94) and not found.not_converged


@pytest.mark.slow
def test_many_workers_do_not_add_up_their_start_as_the_textbook_method_does(no_audit):
    settings = {"params": {"rho": 0.7, "initial": 40}, "workers": 32, "precision": 0.1}
    assert study("mm1", 100, **settings).coverage >= least_hits(100, 0.94)
    assert study("mm1", 20, method="obm", warmup="none", **settings).coverage < 0.5


def test_cost_is_near_the_ideal():
    ideal = 1.96**2 * 29 / 0.02**2
    found = study("mm1", 40, params={"rho": 0.5}, precision=0.02)
    assert ideal < found.observations < 1.25 * ideal


N = 100_000
TROUBLE = {
    "no steady state": lambda rng: 10 + rng.normal(size=N) + 0.002 * np.arange(N),
    "drifts or wanders": lambda rng: 1e4 + rng.normal(size=N).cumsum(),
    "cumulative average": lambda rng: rng.exponential(size=N).cumsum() / np.arange(1, N + 1),
    "running maximum": lambda rng: np.maximum.accumulate(rng.exponential(size=N)),
    "running minimum": lambda rng: np.minimum.accumulate(rng.exponential(size=N)),
    "abs_precision": lambda rng: rng.normal(size=N),
    "not varied yet": lambda rng: np.zeros(N),
}


@pytest.mark.parametrize("workers", [1, 8])
@pytest.mark.parametrize("reason", TROUBLE)
def test_says_why_it_does_not_converge(reason, workers):
    result = inline(
        lambda rep: iter([TROUBLE[reason](rep.rng)]), workers=workers, max_observations=N
    )
    assert result.status == "max_observations" and not result["value"].converged
    assert reason in said(result)


def test_replications_at_different_levels():
    def model(rep):
        yield 100 + rep.rng.normal() + rep.rng.normal(size=N)

    result = inline(model, workers=6, max_observations=N)
    assert not result.converged and "different levels" in said(result)


@pytest.mark.slow
def test_an_overloaded_queue_ends_without_a_budget_and_says_so_live(capsys):
    result = inline("mm1", params={"rho": 1.05}, progress=True)
    assert result.status == "gave_up" and "no steady state" in said(result)
    assert "so far: wait:mean: no steady state" in capsys.readouterr().err


def test_a_mean_of_zero_converges_to_an_absolute_precision():
    result = inline("ar1", params={"mean": 0, "phi": 0.5}, abs_precision=0.02)
    assert result.converged and 0.015 < result["value"].half_width <= 0.02


def test_either_precision_suffices_and_abs_alone_replaces_the_relative():
    assert inline("arma11", abs_precision=0.1)["value"].wanted == 0.1
    assert inline("arma11", abs_precision=0.1, precision=0.05)["value"].wanted > 4


def test_a_constant_holds_the_run_open_only_if_it_is_named():
    def model(rep):
        while True:
            yield {"servers": np.full(100, 0.3), "x": rep.rng.random(100)}

    result = inline(model)
    assert result.converged and "servers:mean was constant at 0.3" in said(result)
    named = inline(model, estimate=["x", "servers"], max_observations=20_000)
    assert not named.converged and math.isnan(named["servers"].half_width)


def test_a_floor_is_named_only_when_it_decided():
    loose, tight = (inline("mm1", params={"rho": 0.5}, precision=p) for p in (0.5, 0.01))
    assert "precision was met earlier" in noted(loose) and "met earlier" not in noted(tight)
    assert not loose.warnings and not tight.warnings


def test_percentiles_with_atoms_and_ties():
    atom = inline("mm1", params={"rho": 0.3}, estimate="wait:p50")["wait:p50"]
    assert (atom.value, atom.low, atom.high, atom.converged) == (0, 0, 0, True)

    def dice(rep):
        while True:
            yield rep.rng.integers(1, 7, 1000) / 10

    keys = ["value:p75", "value:p99", "value:p50"]
    inside, top, edge = inline(dice, estimate=keys, max_observations=200_000).values()
    assert (inside.low, inside.high, top.low, top.high) == (0.5, 0.5, 0.6, 0.6)
    assert inside.converged and top.converged
    assert (edge.low, edge.high, edge.converged) == (0.3, 0.4, False)


def test_percentile_interval_is_near_the_closed_form():
    samples = np.random.default_rng(1).random((100, 20_000))
    halves = [mrip.analyse(x, estimate="value:p90")["value:p90"].half_width for x in samples]
    ideal = 1.96 * math.sqrt(0.9 * 0.1 / 20_000)  # the density is 1
    # The margins and Student's t add about a fifth; chance moves the mean by 2%.
    assert ideal < np.mean(halves) < 1.3 * ideal


def test_percentile_at_mean_1e9():
    x = np.random.default_rng(1).normal(1e9, 1, 100_000)
    assert near(mrip.analyse(x, estimate="value:p97.5")["value:p97.5"], 1e9 + 1.95996)


def test_a_rare_event():
    def model(rep):
        while True:
            yield rep.rng.random(50_000)

    estimate = inline(model, estimate="value:>0.9999", precision=0.2)["value:>0.9999"]
    assert estimate.converged and near(estimate, 1e-4)


def test_analyse_says_how_much_more_is_needed():
    result = mrip.analyse(ar1(5000), precision=0.002)
    ideal = 1.96**2 / 0.3**2 / 0.02**2
    assert result.status == "insufficient_data" and "more observations are needed" in said(result)
    assert ideal / 2 < result["value"].needed < 2 * ideal


@pytest.mark.slow
def test_unequal_speeds_and_workers_that_come_and_go():
    from churn import experiment

    hits = [experiment(seed, rho=0.5, initial=20) for seed in range(100)]
    assert np.mean([low <= 1 <= high for low, high, _ in hits]) >= least_hits(100, 0.94)
