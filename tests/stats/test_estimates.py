"""Ratios, rates, pooled statistics and joint intervals, against exact answers."""

import math

import exact
import numpy as np
import pandas
import pytest
from helpers import columns, inline, least_hits, near, said, study
from scipy import stats

import mrip


@pytest.mark.slow
def test_ratios_and_pooled_statistics_of_uneven_days():
    truths = exact.UNEVEN_DAY
    result = inline(exact.uneven_day, terminating=True, estimate=list(truths), precision=0.02)
    assert result.converged and all(near(result[key], truth) for key, truth in truths.items())


def test_a_ratio_equals_the_plain_formula():
    result = inline(exact.uneven_day, replications=60, estimate="cost:/served")
    cost, served = np.array(columns(result)["cost"]), np.array(columns(result)["served"])
    ratio = cost.sum() / served.sum()
    half_width = stats.t.ppf(0.975, 59) * stats.sem(cost - ratio * served) / served.mean()
    assert result["cost:/served"].value == pytest.approx(ratio)
    assert result["cost:/served"].half_width == pytest.approx(half_width, rel=0.02)


def test_a_mean_of_shares_is_not_the_pooled_share():
    def day(rep):
        rep.observe("blocked", np.arange((5, 50)[int(rep.rng.random() < 0.5)]) >= 25)

    result = inline(day, terminating=True, estimate=["blocked", "blocked:mean:pooled"])
    assert near(result["blocked"], 0.25) and near(result["blocked:mean:pooled"], 25 / 55)


def test_rates_and_ratios_in_steady_state_and_over_runs():
    result = inline(exact.renewals, estimate=["reward:rate", "reward:/length"], precision=0.01)
    assert near(result["reward:rate"], 4) and near(result["reward:/length"], 4)
    shifts = inline(exact.shift, terminating=True, estimate="parts:rate", precision=0.01)
    assert near(shifts["parts:rate"], exact.SHIFT_RATE)


def test_a_steady_ratio_of_outputs_that_come_at_different_times():
    def model(rep):
        while True:
            rep.observe("offered", 1)
            if rep.rng.random() < 0.2:
                rep.observe("blocked", 1)

    assert near(inline(model, estimate="blocked:/offered")["blocked:/offered"], 0.2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "key", "truth", "options"),
    [
        (exact.uneven_day, "cost:/served", exact.UNEVEN_DAY["cost:/served"], {"terminating": True}),
        (exact.renewals, "reward:rate", 4, {"workers": 2}),
    ],
)
def test_coverage(no_audit, model, key, truth, options):
    found = study(model, 150, estimate=key, truth=truth, precision=0.1, **options)
    assert found.coverage >= least_hits(150, 0.94)


@pytest.mark.parametrize("steady", [False, True])
def test_std_and_the_four_inequalities(steady):
    def die(rep):
        return int(rep.rng.integers(1, 7))

    def dice(rep):
        while True:
            yield rep.rng.integers(1, 7, 1000)

    truths = {"std": (35 / 12) ** 0.5, "<3": 2 / 6, "<=3": 3 / 6, ">=3": 4 / 6, ">3": 3 / 6}
    result = inline(dice if steady else die, estimate=[f"value:{name}" for name in truths])
    assert all(near(result[f"value:{name}"], truth) for name, truth in truths.items())


def test_joint_intervals_share_the_error():
    def model(rep):
        return dict(zip("abcde", rep.rng.normal(size=5), strict=True))

    joint = inline(model, replications=30, joint=True)["a"]
    alone = inline(model, replications=30, confidence=0.99)["a"]
    assert joint.half_width == pytest.approx(alone.half_width)


def test_a_denominator_near_zero_and_a_rate_without_a_clock():
    def model(rep):
        return {"cost": rep.rng.normal(5), "parts": rep.rng.normal()}

    result = inline(model, estimate="cost:/parts", max_observations=500)
    assert not result.converged and "denominator" in said(result)
    with pytest.raises(mrip.UsageError, match="simulated time"):
        inline(model, estimate="cost:rate")
    with pytest.raises(mrip.UsageError, match="simulated time"):
        inline("mm1", estimate="wait:rate")


def test_from_files():
    rng = np.random.default_rng(1)
    sizes = rng.choice([5, 50], 400)
    run = np.repeat(np.arange(400), sizes)
    wait = rng.exponential(np.repeat(sizes / 10, sizes))
    frame = pandas.DataFrame({"run": run, "wait": wait, "cost": 2 * wait + rng.random(len(wait))})
    keys = ["wait", "wait:mean:pooled", "wait:p90:pooled", "cost:/wait"]
    result = mrip.analyse(frame, by="run", terminating=True, estimate=keys)
    assert result["wait"].value == pytest.approx(frame.groupby("run").wait.mean().mean())
    assert result["wait:mean:pooled"].value == pytest.approx(wait.mean())
    assert result["wait:p90:pooled"].value == pytest.approx(np.quantile(wait, 0.9), rel=0.01)
    assert result["cost:/wait"].value == pytest.approx(frame.cost.sum() / wait.sum())

    log = pandas.DataFrame(
        {"time": rng.exponential(0.5, 40_000).cumsum(), "parts": rng.poisson(3, 40_000)}
    )
    rate = mrip.analyse(log, time="time", estimate="parts:rate")["parts:rate"]
    assert near(rate, 6) and math.isfinite(rate.half_width)
