"""Importance sampling: exact weights, and the estimates from them."""

import math

import healthy_models as healthy
import numpy as np
import pytest
import rare_models as models
from helpers import QUIETLY, columns, inline, least_hits, near, noted
from scipy import stats

import mrip
from mrip.protocol.messages import HIGH, LOW, ForcedTail, Forcing
from mrip.stats import importance
from mrip.stats.statistics.mean import Mean
from mrip.worker.probes.forcer import Forcer
from mrip.worker.probes.mover import Mover

FORCED = {"importance_sampling": True, "audit": 0, "workers": 1}


def test_draws_are_picked_with_their_stated_chances():
    rng = np.random.default_rng(1)
    counts = np.bincount([importance.pick_draw(rng, 3) for _ in range(20_000)])[:10]
    expected = 20_000 * importance.chances_of_draws(np.arange(10), 3)
    assert (np.abs(counts - expected) < 4 * np.sqrt(expected)).all()
    assert importance.chances_of_draws(np.arange(1000), 3).sum() == pytest.approx(1)


def faults(rng):
    """How many draws there are, and what their laws are, follows from the draws before."""
    count, mean = 0, 0.5
    while rng.random() < 0.7:
        claims = rng.poisson(mean, 2)
        count, mean = count + (claims >= 3).sum(), 0.5 if claims[0] else 1.0
    return count


def mean_of_faults():
    """By the two means that the next round can have."""
    gains = [2 * stats.poisson(mean).sf(2) for mean in (0.5, 1.0)]
    moves = [[1 - math.exp(-mean), math.exp(-mean)] for mean in (0.5, 1.0)]
    return np.linalg.solve(np.eye(2) - 0.7 * np.array(moves), 0.7 * np.array(gains))[0]


def test_weights_are_exact_however_poorly_the_tails_were_chosen():
    def run(recording, seed):  # a site is known by its two callers too
        return (lambda: faults(recording.generator(np.random.default_rng(seed), "")))()

    census = Mover([])
    run(census, 2)
    coin, claims = (site.code for site in census.sites(0))
    tails = (
        ForcedTail(claims, HIGH, 0.004, 2),
        ForcedTail(coin, HIGH, 0.02, 1),
        ForcedTail(claims, LOW, 0.01, 5),
    )
    weights, results = [], []
    for seed in range(6000):
        forcer = Forcer(Forcing(tails, 0.7), np.random.default_rng([seed, 1]))
        results.append(run(forcer, seed))
        weights.append(forcer.facts()["weight"])
    weights, results = np.array(weights), np.array(results)
    for values, truth in (weights, 1), (weights * results, mean_of_faults()):
        assert abs(values.mean() - truth) < 4 * stats.sem(values)
    assert results.mean() - mean_of_faults() > 10 * stats.sem(results)


def test_only_the_difference_from_an_ordinary_run_is_weighted():
    results, weights = np.array([10, 12, 1000, 14.0]), np.array([2, 2, 0.01, 1.5])
    value, influences = importance.weighted_estimate(Mean(), Mean().totals_of(results), weights)
    weighted = 12 + weights * (results - 12)
    assert value == pytest.approx(weighted.mean())
    assert influences == pytest.approx(weighted - weighted.mean())


def plant(rep, chance=0.001):
    broke = rep.rng.random() < chance
    cost, parts = rep.rng.normal(100, 10) + 20_000 * broke, rep.rng.normal(50, 5)
    overtime = rep.rng.normal(10, 1) + 3000 * broke
    return {
        "cost": cost,
        "parts": parts,
        "weight": 1.5 * parts,
        "overtime": overtime if broke or parts > 50 else None,
    }


TRUTHS = {
    "cost:mean": 120,
    "cost:>1000": 0.001,
    "cost:/parts": 2.4,
    "overtime:mean": 10 + 3000 * 0.001 / (0.001 + 0.999 / 2),  # given that a run has any
}


def test_means_probabilities_and_ratios():
    result = inline(plant, estimate=list(TRUTHS), precision=0.04, **FORCED)
    assert result.converged and result.observations < 10 / 0.001  # the least that waiting takes
    assert all(near(result[key], truth) for key, truth in TRUTHS.items())
    assert "It is forced" in result.warnings[0] and len(result.rare_events) == 1


def test_an_output_that_only_the_event_gives_has_the_error_of_those_runs():
    def model(rep):
        broke = rep.rng.random() < 0.001
        return {"repair": rep.rng.normal(2000, 500) if broke else None, "breakdowns": int(broke)}

    result = inline(model, estimate=["repair", "repair:/breakdowns"], **FORCED)
    repairs = np.array(columns(result)["repair"])
    error = stats.sem(repairs[~np.isnan(repairs)])
    assert math.sqrt(result["repair"].variance) == pytest.approx(error, rel=0.1)
    assert result.observations < 1000


def test_a_lesser_event_beyond_a_greater_one_is_forced_too():
    def model(rep):
        u = rep.rng.random()
        return rep.rng.normal(100, 10) + (1e6 if u < 1e-5 else 2000 if u < 0.005 else 0)

    for seed in range(4):
        result = inline(model, seed=seed, **FORCED)
        assert near(result["value"], 110 + 2000 * 0.00499) and result.observations < 2000


def test_the_table_marks_forced_runs_and_gives_weights(tmp_path):
    result = inline(plant, estimate="cost", runs_csv=tmp_path / "runs.csv", **FORCED)
    table = {name: np.array(column) for name, column in columns(result).items()}
    assert list(table)[:3] == ["run", "forced", "weight"] and "output_weight" in table
    assert (table["weight"][table["cost"] > 1000] < 0.01).all()
    unforced = np.flatnonzero(table["forced"] == 0)[0]
    assert mrip.replay(plant, seed=1, index=unforced)["cost"] == table["cost"][unforced]
    with pytest.raises(mrip.UsageError, match="made by importance sampling"):
        mrip.analyse(tmp_path / "runs.csv", terminating=True)


def test_one_in_a_million_to_a_tenth():
    result = inline(models.one_in_a_million, estimate=models.MILLIONTH, precision=0.1, **FORCED)
    assert result.converged and result.observations < 1900 and near(result[models.MILLIONTH], 1e-6)


def test_other_statistics_wait_with_a_note():
    result = inline(plant, estimate=["cost", "parts:p50"], max_observations=300, **FORCED)
    assert not result.converged and result.rare_events and "weight" in result.runs[0]
    assert "forced" not in result.runs[0] and "and not parts:p50" in noted(result)


def test_without_an_event_nothing_changes():
    assert inline(healthy.project, **FORCED) == inline(healthy.project, audit=0, workers=1)


def test_a_count_of_runs_and_controls_go_with_it():
    options = {"estimate": "cost", "importance_sampling": True}
    result = inline(plant, replications=600, controls=True, **options)
    assert result.observations == 600 and near(result["cost"], 120)
    assert "No controls, since forced" in noted(result) and len(result.warnings) == 1
    with pytest.raises(mrip.UsageError, match="leave probe on"):
        inline(plant, probe=False, **options)


def test_compare_select_and_sweep():
    options = QUIETLY | FORCED | {"vary": {"plan": ["maintain", "skip"]}}
    compared = mrip.compare(models.upkeep, abs_precision=2, **options)
    assert near(compared["plan=skip"]["value"], 10) and compared.observations < 3000
    assert {"forced", "weight"} < compared.runs[0].keys()
    chosen = mrip.select(models.upkeep, maximise="value", tolerance=2, **options)
    assert chosen.best == "plan=skip" and chosen["value"].low < 120 < chosen["value"].high
    _, skipping = mrip.sweep(models.upkeep, **options)
    assert near(skipping.result["value"], 120) and skipping.result.observations < 1000


def test_an_error_in_a_forced_run_can_be_replayed():
    def model(rep):
        if rep.rng.random() < 0.001:
            return 50_000 / (not 20 < rep.index < 1000)
        return rep.rng.normal(100, 10)

    with pytest.raises(mrip.ModelError, match="ZeroDivisionError") as error:
        inline(model, **FORCED)
    with pytest.raises(ZeroDivisionError):
        eval(str(error.value).rpartition("alone: ")[2], {"mrip": mrip, "model": model})


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a short life", "a penalty over a limit"])
def test_coverage(name):
    row = dict(models.KNOWN[name])
    found = mrip.coverage(row.pop("model"), runs=200, processes=1, **QUIETLY | FORCED | row)
    assert found.coverage >= least_hits(200, 0.94)
