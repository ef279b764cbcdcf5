"""`auto` on cycles, slow starts and rare regimes; and each of its rules, on data made for it."""

import math
from dataclasses import replace

import hard_cases
import numpy as np
import pytest
from conftest import slow_case
from helpers import ar1, inline, near, noted, said, study
from scipy import stats

import mrip
from mrip.stats.auto import constants
from mrip.stats.auto.audit import refutation
from mrip.stats.auto.ladder import Ladder
from mrip.stats.combine import Interval
from mrip.stats.summaries.cells import Series


@pytest.fixture(autouse=True)
def whole_audits(monkeypatch):
    """However busy the machine is."""
    monkeypatch.setattr(constants, "AUDIT_SECONDS", math.inf)


@pytest.mark.parametrize(
    ("model", "params", "truth", "options"),
    [
        slow_case(hard_cases.cycle, hard_cases.CYCLES[2], 10, {"workers": 8, "precision": 0.02}),
        slow_case(
            hard_cases.slow_start, hard_cases.SLOW_STARTS[1], 10, {"workers": 8, "precision": 0.02}
        ),
        (hard_cases.rare_regime, hard_cases.RARE_REGIMES[0], 1.19, {"precision": 0.1}),
    ],
    ids=["cycle", "slow start", "rare regime"],
)
def test_coverage(model, params, truth, options):
    """A careless method covers under 0.4 of each, so a small study tells."""
    found = study(model, 40, params=params, truth=truth, **options)
    assert found.coverage * 40 >= stats.binom.ppf(0.001, 40, 0.9)


def test_the_audit_finds_a_costly_day_that_the_first_runs_missed():
    def day(rep):
        return rep.rng.normal(100, 10) + 2000 * (rep.index % 100 == 99)

    result = inline(day, precision=0.1)
    assert near(result["value"], 120) and "audit withdrew" in noted(result)
    assert inline(day, min_observations=50)["value"].high < 110


def test_many_replications_are_audited_for_as_long_as_a_few():
    def shifts(rep):
        while True:
            yield rep.rng.normal(7, 1, 10_000)
            yield rep.rng.normal(13, 1, 10_000)

    assert not inline(shifts, workers=32, max_observations=1_500_000).converged


def test_an_audit_that_refutes_nothing_changes_nothing(monkeypatch):
    audited = inline("arma11")
    monkeypatch.setattr(constants, "AUDIT_OBSERVATIONS", 0)
    assert audited.estimates == inline("arma11").estimates and not audited.warnings


@pytest.mark.slow
def test_the_audit_of_a_slow_model_ends_with_its_time(sh):
    sh.write("m.py", "import time\ndef model(rep):\n  time.sleep(0.05)\n  return rep.rng.normal(9)")
    result = sh("mrip run m.py --seed 1 -n 2 --json").json  # all 2,000 runs would take 50 s
    rarest = int(result["notes"][-1].split("1 in ")[1].split()[0])
    assert result["converged"] and rarest < 200


def night_and_day(rep):
    """60 jobs an hour, quicker in the first 7 hours of every 24."""
    now = 0.0
    while True:
        now += rep.rng.exponential(1 / 60)
        rep.observe("value", rep.rng.exponential(5 if now % 24 < 7 else 10), now)


def test_a_cycle_is_named_with_its_length_and_the_result_says_what_it_saw():
    result = inline(hard_cases.cycle, params=hard_cases.CYCLES[2], precision=0.01)
    length = float(said(result).split("about ")[1].split()[0].replace(",", ""))
    assert length == pytest.approx(5000, rel=0.03) and "--period" in said(result)
    daily = inline(night_and_day)
    assert near(daily["value"], 205 / 24) and "--period-time" in said(daily)
    assert "simulated time" in noted(daily) and "rarer than" in noted(daily)


def test_with_a_period_only_whole_cycles_count_and_the_cycle_costs_little():
    settings = {"precision": 0.003, "workers": 4}
    params = {"length": 700, "size": 6, "shape": "saw"}
    result = inline(hard_cases.cycle, params=params, period=700, **settings)
    flat = inline(hard_cases.cycle, params=params | {"size": 0}, **settings)
    assert near(result["value"], 10) and result["value"].n % 700 == 0 and not result.warnings
    assert result.observations < 1.5 * flat.observations


def test_a_period_serves_every_statistic():
    def model(rep):
        while True:
            yield rep.rng.uniform(0, 1, 300) + np.repeat([0, 1, 2], 100)

    truths = {"value:variance": 0.75, "value:p90": 2.7, "value:<1.5": 0.5}
    result = inline(model, period=300, estimate=list(truths), precision=0.01)
    assert all(near(result[key], truth) for key, truth in truths.items())
    assert all(estimate.n % 300 == 0 for estimate in result.values())


@pytest.mark.slow
def test_period_time_and_min_sim_time():
    assert near(inline(night_and_day, period_time=24, precision=0.02)["value"], 205 / 24)
    result = inline(night_and_day, period_time=24, min_sim_time=3000, min_observations=100)
    assert result.converged and result.observations > 2 * 60 * 2950


def test_min_observations_raises_the_floor_or_lowers_it():
    assert inline("arma11", min_observations=600_000).observations >= 600_000
    settings = {"params": {"rho": 0.5}, "precision": 0.3}
    short = inline("mm1", min_observations=500, **settings)
    assert short.converged and short.observations < inline("mm1", **settings).observations / 3


def test_a_backlog_that_clears_is_no_running_minimum():
    def model(rep):
        yield {"wait": np.array([0, 0, 5, 5, 3.0]), "service": rep.rng.exponential(5, 5)}
        while True:
            yield {"wait": np.zeros(100), "service": rep.rng.exponential(5, 100)}

    result = inline(model)
    assert result.converged and result["wait"].value == 0


@pytest.mark.parametrize("chance", [1e-4, 1e-3])
def test_an_absolute_precision_settles_rare_results(chance):
    result = inline(lambda rep: 0.1 * (rep.rng.random() < chance), abs_precision=0.01)
    assert result.converged and result.observations < 5000
    assert result["value"].low <= 0.1 * chance <= result["value"].high


def test_a_stable_queue_is_not_called_unstable_early(capsys):
    inline("mm1", params={"rho": 0.95}, progress=True, max_observations=400_000)
    assert "so far: wait:mean: no steady" not in capsys.readouterr().err


# Each rule by itself.


def test_a_detected_transient_is_cut():
    series = ar1(64_000)
    series[:5000] += 1
    found = mrip.analyse(series)["value"]
    assert 5000 <= found.discarded <= 16_000 and found.low < 10 < found.high


def test_a_transient_that_takes_a_quarter_of_the_run_holds_it_open():
    series = ar1(64_000)
    series[:14_000] += 1
    assert not mrip.analyse(series).converged


@pytest.mark.parametrize("length", [128, 385])
def test_a_shared_cycle_cannot_hide_in_equal_batches(length):
    rng, wave = np.random.default_rng(1), np.sin(2 * np.pi * np.arange(8192) / length)
    noise = [rng.normal(10, 1, 8192) for _ in range(32)]
    plain, cyclic = (mrip.analyse([each + size * wave for each in noise]) for size in (0, 1))
    assert cyclic["value"].variance > 5 * plain["value"].variance


def test_the_interval_follows_the_confidence():
    low, high = (mrip.analyse(ar1(50_000), confidence=c)["value"] for c in (0.8, 0.99))
    expected = stats.t.ppf(0.995, high.dof) / stats.t.ppf(0.9, high.dof)
    assert high.half_width / low.half_width == pytest.approx(expected, rel=0.05)


def test_the_variance_has_its_margin():
    """Of independent data. Batches of n/24 estimate it to 24%; so 400 series, to 1.2%."""
    rng = np.random.default_rng(1)
    found = [mrip.analyse(rng.normal(10, 1, 4000))["value"] for _ in range(400)]
    assert 1.07 < np.mean([each.variance * each.n for each in found]) < 1.2


def test_many_short_replications_drop_more_than_one_would():
    many = [ar1(4000, phi=0.95, seed=seed) for seed in range(64)]
    found = mrip.analyse(many)["value"]
    assert found.discarded / (64 * 4000) > 2 / 64


def test_replications_that_disagree_widen_the_interval():
    rng = np.random.default_rng(1)
    levels = rng.normal(10, 0.05, 16)
    found = mrip.analyse([rng.normal(level, 1, 4000) for level in levels])["value"]
    assert found.variance > 0.6 * levels.var(ddof=1) / 16


def test_skewed_runs_have_a_floor_and_an_interval_that_leans():
    found = inline(lambda rep: rep.rng.lognormal(), precision=0.5)["value"]
    assert found.n > 400 and found.high - found.value > 1.02 * (found.value - found.low)


def test_the_interval_of_skewed_steady_output_leans_and_waits():
    series = np.random.default_rng(1).normal(10, 1, 6000)
    series[[1500, 3000, 4500]] += 300
    found = mrip.analyse(series)["value"]
    assert found.high - found.value > 1.1 * (found.value - found.low)
    assert "large or rare values" in said(mrip.analyse(series, precision=0.3))


def test_a_complete_audit_withdraws_an_answer_that_missed_its_transient():
    answer = Interval(10.0, 9.8, 10.2, 0.2, 0.01, 60, 4000)
    later = Interval(9.9, 9.88, 9.92, 0.02, 0.0001, 60, 260_000, transient=((0.0, 3.5),))
    assert refutation(answer, later, 0.001, complete=True) == "had a slow start"
    assert not refutation(answer, later, 0.001, complete=False)
    assert not refutation(replace(answer, transient=((0.0, 9.0),)), later, 0.001, complete=True)


def test_the_skew_is_not_lost_among_many_replications():
    """The mean of n exponential values has a skew of 2/√n. So its third cumulant is 2/n²."""
    rng = np.random.default_rng(1)
    ladders = [Ladder(Series.of(rng.exponential(size=64))) for _ in range(4000)]
    assert np.mean([ladder.third[-1, 0] for ladder in ladders]) == pytest.approx(2 / 64**2, rel=0.2)
