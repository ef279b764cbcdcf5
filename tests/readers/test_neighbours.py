"""Saved rows that are like their neighbours are no independent runs, and get no interval."""

import math

import numpy as np
import pandas as pd
import pytest
from helpers import said
from scipy import stats
from table_layouts import HEALTHY, antithetic, sampled_grid

import mrip
from mrip.stats.neighbours import chance_of_likeness

ALIKE = "neighbouring rows are alike"


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def analyse(data, **options):
    return mrip.analyse(data, terminating=True, **options)


def has_no_interval(estimate):
    return math.isfinite(estimate.value) and math.isnan(estimate.low) and not estimate.converged


def test_one_named_factor_does_not_hide_the_others(rng, sh):
    sampled_grid(rng).to_csv(sh.folder / "f.csv", index=False)
    command = "mrip compare f.csv --terminating --group strategy --estimate deliveries"
    done = sh(f"{command} --json", status=3)
    found = mrip.Comparison.from_json(done.out)
    assert found.status == "dependent_runs" and len(found) == 2
    for difference in found.differences:
        assert has_no_interval(difference["deliveries"])
        assert difference.verdict("deliveries") == "unknown"
    assert done.err.count(ALIKE) == 1
    named = done.err.partition(ALIKE)[2].partition("--group ")[2]
    assert set(named.partition(";")[0].split(",")) == {"agents", "rows", "height"}


def test_settings_that_are_gone_through_in_rounds(rng):
    frame = sampled_grid(rng).sort_values("iteration", kind="stable")
    options = {"group": "strategy", "estimate": "deliveries", "terminating": True}
    found = mrip.compare(frame, **options)
    assert found.status == "dependent_runs" and "goes with agents, rows and height" in said(found)
    found = mrip.compare(frame.rename(columns={"iteration": "run"}), **options)
    assert "different agents" in said(found)


def test_antithetic_pairs_and_their_remedy(rng):
    frame = antithetic(rng)
    result = analyse(frame)
    assert has_no_interval(result["payoff"]) and result.status == "dependent_runs"
    assert "antithetic" in said(result) and "--by" in said(result)
    numbered = frame.assign(pair=frame.index // 2)
    assert "--by pair" in said(analyse(numbered, estimate="payoff"))
    expected = stats.ttest_1samp(numbered.groupby("pair").payoff.mean(), 0).confidence_interval()
    mended = analyse(numbered, by="pair")["payoff"]
    assert (mended.low, mended.high) == pytest.approx(expected)


def test_only_the_estimates_that_it_touches_lose_their_interval(rng):
    z = np.ravel([[x, -x] for x in rng.normal(size=300)])
    frame = pd.DataFrame({"z": 9 + z, "other": rng.normal(9, 1, 600), "cost": 9 + z**2})
    result = analyse(frame, estimate=["z", "z:std", "other", "cost:p75", "cost:/other"])
    withheld = [key for key, each in result.items() if has_no_interval(each)]
    assert withheld == ["z:std", "cost:p75", "cost:/other"]


def test_a_weak_effect_of_long_batches_shows_in_stretches(rng):
    """It doubles the variance, and is only 1.4 standard errors in single neighbours."""
    draws = (np.repeat(rng.normal(0, 0.1, 200), 100) + rng.normal(size=20_000) for _ in range(30))
    seen = sum(chance_of_likeness(values) < 0.004 for values in draws)
    assert seen >= stats.binom.ppf(0.001, 30, 0.9)


def networks(rng, steps):
    """Ten runs on each of twenty random networks, with run labels that do not sort as they came."""
    luck = np.repeat(rng.normal(0, 3, 20), 10) + rng.normal(size=200)
    labels = rng.permutation(200)
    rows = [(labels[n], step, luck[n] + rng.normal()) for n in range(200) for step in range(steps)]
    return pd.DataFrame(rows, columns=["run", "step", "y"])


@pytest.mark.parametrize("curve", [None, "step"])
def test_runs_of_several_rows_and_curves_are_checked_in_the_file_s_order(rng, curve):
    options = {"by": "run", "curve": curve, "estimate": "y", "terminating": True}
    frames = [networks(rng, 4), networks(rng, 4)]
    alone, compared = mrip.analyse(frames[0], **options), mrip.compare(frames, **options)
    for found, estimate in (alone, alone["y"]), (compared, compared.differences[0]["y"]):
        assert ALIKE in said(found) and np.isnan(estimate.high).all() and not found.converged


def test_a_setting_that_is_pooled_on_purpose_raises_no_alarm(rng):
    frame = pd.DataFrame({"site": np.repeat(range(8), 50)})
    frame["y"] = rng.normal(100 + frame.site)
    assert analyse(frame, pool="site").converged
    frame["y"] += np.repeat(rng.normal(0, 3, 80), 5)
    assert ALIKE in said(analyse(frame, pool="site"))


@pytest.mark.parametrize("ascending", [True, False])
def test_a_sorted_table_keeps_its_intervals_and_has_a_message_of_its_own(rng, ascending):
    frame = pd.DataFrame({"wait": rng.normal(50, 5, 300)})
    frame["cost"] = frame.wait + rng.normal(0, 3, 300)
    names = ["wait", "wait:std", "cost"]
    result = analyse(frame.sort_values("wait", ascending=ascending), estimate=names)
    for key, estimate in analyse(frame, estimate=names).items():
        assert result[key].low == pytest.approx(estimate.low)
    assert "sorted by wait" in said(result) and ALIKE not in said(result)


def test_a_sorted_setting_excuses_nothing(rng):
    frame = pd.DataFrame({"k": np.repeat([1, 2, 3], 100), "y": rng.normal(size=300)})
    frame["y"] += np.repeat(rng.normal(0, 2, 60), 5)
    assert has_no_interval(analyse(frame, estimate=["k", "y"])["y"])


@pytest.mark.parametrize("name", HEALTHY)
def test_independent_values_of_any_shape_are_alike_no_more_often_than_it_says(rng, name):
    chances = np.array([chance_of_likeness(HEALTHY[name](rng)) for _ in range(1500)])
    assert (chances < 0.004).sum() <= stats.binom.ppf(0.999, 1500, 0.004)


def test_the_chance_is_near_that_of_shuffling(rng):
    values = rng.normal(size=31) + np.repeat(rng.normal(size=16), 2)[:31]
    ranks = stats.rankdata(values) - 16
    shuffled = rng.permuted(np.tile(ranks, (50_000, 1)), axis=1)
    exact = np.mean((shuffled[:, 1:] * shuffled[:, :-1]).sum(axis=1) >= ranks[1:] @ ranks[:-1])
    assert exact < chance_of_likeness(values) < max(5 * exact, 0.02)


def test_many_outputs_and_groups_share_the_false_alarms(rng):
    def table():
        frame = pd.DataFrame(rng.normal(size=(1600, 10))).add_prefix("y")
        return frame.assign(site=np.repeat(range(16), 100))

    alarms = sum(ALIKE in said(analyse(table(), group="site")) for _ in range(25))
    assert alarms <= stats.binom.ppf(0.999, 25, 1 / 200)


def test_paired_differences_are_checked_where_common_noise_hides_the_batches(rng):
    common = rng.normal(0, 30, 200)
    own = [common + np.repeat(rng.normal(size=10), 20) + rng.normal(size=200) for _ in range(2)]
    frame = pd.DataFrame({"s": np.repeat(["a", "b"], 200), "run": [*range(200)] * 2})
    found = mrip.compare(frame.assign(y=np.ravel(own)), group="s", terminating=True)
    assert has_no_interval(found["b"]["y"]) and found.status == "dependent_runs"
    assert found.systems["a"]["y:mean"].half_width > 0


def test_a_percentile_is_checked_in_its_own_tail(rng):
    values = rng.normal(size=1000) * np.repeat(np.exp(rng.normal(size=20)), 50)
    result = analyse(values, estimate=["value", "value:p90"])
    assert has_no_interval(result["value:p90"]) and not has_no_interval(result["value"])


def test_a_running_total_does_not_make_a_table_sorted(rng):
    frame = pd.DataFrame({"spent": rng.uniform(1, 2, 200).cumsum()})
    frame["y"] = rng.normal(np.linspace(0, 3, 200))
    assert has_no_interval(analyse(frame)["y"])


def test_a_table_may_be_sorted_by_an_output_that_is_not_asked_for(rng):
    frame = pd.DataFrame({"wait": np.sort(rng.exponential(size=300))})
    result = analyse(frame.assign(stay=frame.wait + rng.exponential(size=300)), estimate="stay")
    assert result["stay"].half_width > 0 and "sorted by wait" in said(result)


def test_runs_that_lack_a_number_are_not_alike_for_that(rng):
    values = np.where(np.arange(600) // 100 % 2, np.nan, rng.lognormal(size=600))
    frame = pd.DataFrame({"y": values, "other": rng.normal(size=600)})
    assert ALIKE not in said(analyse(frame, estimate=["y", "y:std", "y:p75"]))


def test_the_level_is_shared_by_all_groups_and_estimates(rng, monkeypatch):
    frame = pd.DataFrame(rng.normal(size=(200, 5))).add_prefix("y").assign(k=np.arange(200) // 50)
    for share, is_alike in (1.1, False), (0.9, True):
        chance = share / 250 / (4 * 5)
        monkeypatch.setattr("mrip.stats.neighbours.chance_of_likeness", lambda _, p=chance: p)
        assert (ALIKE in said(analyse(frame, group="k"))) == is_alike
