import json
import math
import re

import choices
import exact
import numpy as np
import pandas
import pytest
from conftest import until
from helpers import QUIETLY, least_hits, near, noted, said
from scipy import stats
from serving import Served

import mrip

SHOP = """
    import time

    def day(rep, tills=1, pause=0):
        time.sleep(pause)
        return {"wait": rep.stream("a").exponential(5 / tills) + rep.rng.normal()}
"""
SYSTEMS = "--system now:tills=1 --system extra:tills=2 --seed 1"


def compare(model, **options):
    return mrip.compare(model, **QUIETLY | {"workers": 2} | options)


def test_differences_from_a_baseline_with_verdicts():
    policies = {str(policy): {"policy": policy} for policy in list(exact.INVENTORY)[:3]}
    found = compare(exact.inventory, systems=policies, baseline="(20, 80)", abs_precision=0.3)
    assert found.converged and list(found) == ["(20, 40)", "(40, 60)"]
    assert near(found["(20, 40)"]["value"], 1.434) and near(found["(40, 60)"]["value"], 17.808)
    assert found["(40, 60)"].verdict("value") == "higher"
    assert mrip.Comparison.from_json(found.to_json()) == found
    assert list(found.to_frame()["verdict"]) == ["higher"] * 2
    (forest,) = found.plot().axes
    assert forest.get_yticklabels()[0].get_text() == "(20, 40)"
    assert forest.get_xlabel() == "difference from (20, 80)"


def test_a_fixed_count_gives_paired_t_intervals_that_share_the_error(tmp_path):
    settings = {"vary": {"spread": [1, 2, 3]}, "params": {"mean": 0}, "all_pairs": True}
    found = compare(exact.normal, replications=12, runs_csv=tmp_path / "r.csv", **settings)
    table = pandas.read_csv(tmp_path / "r.csv").pivot(index="run", columns="system")["value"]
    expected = stats.ttest_rel(table["spread=3"], table["spread=2"]).confidence_interval(
        1 - 0.05 / 3
    )
    estimate = found["spread=3", "spread=2"]["value"]
    assert (estimate.low, estimate.high) == pytest.approx(expected) and len(found) == 3


@pytest.mark.slow
@pytest.mark.parametrize("case", [2, 4], ids=["inventory", "0/1"])
def test_joint_coverage(no_audit, case):
    _, model, systems, _, settings = choices.COMPARISONS[case]
    settings = {"abs_precision": 2 * settings["abs_precision"]}
    held = float(choices._comparing(model, 1, systems[:3], 120, **settings).split()[0])
    assert held >= least_hits(120, 0.94)


def test_common_random_numbers_save_runs_and_do_no_harm():
    def model(rep, shift, sign):
        return shift + sign * rep.rng.normal() + 0.1 * shift * rep.rng.normal()

    def outcome(sign, **options):
        systems = {"a": {"shift": 0, "sign": 1}, "b": {"shift": 1, "sign": sign}}
        return compare(model, systems=systems, precision=0.1, **options)

    helped, apart, hindered = outcome(1), outcome(1, common_random_numbers=False), outcome(-1)
    assert all(near(each["b"]["value"], 1) for each in (helped, apart, hindered))
    assert "ommon random" in noted(helped) and "ommon random" not in noted(apart)
    assert 4 * helped.observations < apart.observations < hindered.observations
    assert 1 / 3 < helped["b"].savings["value:mean"] / 201 < 3  # 4 errors of a ratio of variances
    assert hindered["b"].savings["value:mean"] == pytest.approx(0.5, rel=0.05)


def test_a_difference_of_zero_asks_for_an_absolute_precision():
    settings = {"vary": {"spread": [1, 1.5]}, "params": {"mean": 9}}
    found = compare(exact.normal, **settings)
    assert not found.converged and "abs_precision" in said(found)
    verdict = compare(exact.normal, abs_precision=0.1, **settings)["spread=1.5"].verdict("value")
    assert verdict.startswith("no difference larger than 0.1")


def test_steady_state_systems_of_different_correlation():
    keys = ["wait", "wait:>2", "wait:p90"]
    found = compare("mm1", vary={"rho": [0.5, 0.8]}, estimate=keys, precision=0.1)["rho=0.8"]
    assert near(found["wait"], 3) and near(found["wait:p90"], 5 * math.log(8) - 2 * math.log(5))
    assert near(found["wait:>2"], 0.8 * math.exp(-0.4) - 0.5 / math.e)


def test_each_steady_system_loses_its_own_warm_up():
    found = compare("mm1", vary={"initial": [0, 2000]}, params={"rho": 0.5}, abs_precision=0.05)
    assert found.converged and abs(found["initial=2000"]["wait"].value) < 0.05


def test_ratios_and_rates():
    def model(rep, speed):
        hours = rep.rng.choice([4, 12])
        rep.observe("parts", rep.rng.poisson(speed * hours**2), hours)
        return {"hours": hours}

    keys = ["parts:rate", "parts:/hours"]
    found = compare(model, vary={"speed": [1, 2]}, terminating=True, estimate=keys)["speed=2"]
    assert all(near(found[key], 160 / 16) for key in keys)


@pytest.mark.slow
def test_a_system_without_a_steady_state_is_reported():
    found = compare("mm1", vary={"rho": [0.5, 0.6, 1.5]})
    assert not found.converged and "no steady state" in found.errors["rho=1.5"]
    assert near(found["rho=0.6"]["wait"], 0.5)


def test_saved_runs_with_a_scenario_column(sh):
    rng = np.random.default_rng(1)
    base = rng.normal(10, 3, 40)
    waits = {"now": base, "extra": base - rng.normal(1, 0.3, 40)}
    rows = [(name, run, wait) for name, each in waits.items() for run, wait in enumerate(each)]
    pandas.DataFrame(rows, columns=["scenario", "run", "wait"]).to_csv(
        sh.folder / "r.csv", index=False
    )
    command = "mrip compare r.csv --group scenario --by run --terminating --precision 0.2 --json"
    found = mrip.Comparison.from_json(sh(command).out)["extra"]["wait"]
    expected = stats.ttest_rel(waits["extra"], base).confidence_interval()
    assert (found.low, found.high) == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    "question",
    [
        f"compare m.py:day {SYSTEMS} --precision 0.2",
        f"select m.py:day {SYSTEMS} --minimise wait --tolerance 0.3",
        "compare mm1 --vary rho=0.4,0.6 --seed 1",
        "select mm1 --vary rho=0.4,0.41 --minimize wait --tolerance 0.02 --seed 1",
    ],
)
def test_one_answer_on_all_four_transports(sh, question):
    sh.write("m.py", SHOP)
    question += " --audit 1000"  # or else the clock says how far it goes
    command, model, options = question.split(" ", 2)
    served = Served(sh, model, options, command=command)
    served.worker(2)
    answers = [served.run.wait().json]
    for launcher, where in (("", "--transport inline -n 1"), ("", "-n 3"), ("mpiexec -n 3", "")):
        answers.append(sh(f"{launcher} mrip {question} {where} --json").json)
    for answer in answers:
        del answer["elapsed"], answer["command"]
    assert answers == [answers[0]] * 4 and answers[0]["converged"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "question",
    ["compare --abs-precision 0.2", "select --minimise wait --tolerance 0.05"],
)
def test_an_interrupted_experiment_resumes_to_the_unbroken_answer(sh, question):
    sh.write("m.py", SHOP)
    command = f"mrip {question} m.py:day --vary tills=2,2.3 --set pause=0.002 --seed 1 -n 2 --json"
    command += " --terminating --independent"
    run = sh.start(f"{command} --save s.json")
    until(lambda: re.search(r"[1-9]\d* runs", run.err))
    run.popen.terminate()
    assert not run.wait().json["converged"]
    assert json.loads((sh.folder / "s.json").read_text())["state"]
    resumed, unbroken = sh(f"{command} --resume s.json").json, sh(command).json
    assert all(resumed.get(key) == unbroken.get(key) for key in ("differences", "systems", "best"))


def test_programs(sh):
    program = "BEGIN { srand({seed}); print {top} * rand() }"
    command = "mrip compare --vary top=2,4 --terminating --replications 40 --seed 1 --json -- awk"
    found = mrip.Comparison.from_json(sh(command, program).out)["top=4"]["value"]
    assert found.value == pytest.approx(1, abs=4 * (1 / 3 / 40) ** 0.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either systems"),
        ({"vary": {"mean": [1]}}, "two systems"),
        ({"vary": {"mean": [1, 2]}, "baseline": "mean=3"}, "baseline"),
        ({"vary": {"mean": [1, 2]}, "estimate": "valeu"}, "Did you mean 'value'"),
        ({"vary": {"maen": [1, 2]}}, "maen"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(mrip.UsageError, match=message):
        compare(exact.normal, **options)


def test_runs_that_have_never_differed_allow_for_a_rare_jump():
    """By the rule of three, 64 equal pairs leave a chance of 3/64 that a pair differs."""

    def model(rep, unused):
        return float(rep.rng.random() < 0.1)

    found = compare(model, vary={"unused": [0, 1]}, replications=64)["unused=1"]["value"]
    assert found.high >= 3 / 64


def till(rep, speed):
    served = rep.rng.normal(50, 5)
    return {"served": served * speed, "hours": served / 10 + speed * rep.rng.random()}


def paired_t(differences, confidence):
    return stats.ttest_1samp(differences, 0).confidence_interval(confidence)


def test_estimates_share_the_error_and_a_ratio_is_linearised(tmp_path):
    settings = {"vary": {"speed": [1, 2]}, "estimate": ["served", "served:/hours"]}
    found = compare(till, replications=40, runs_csv=tmp_path / "r.csv", **settings)["speed=2"]
    slow, fast = (runs for _, runs in pandas.read_csv(tmp_path / "r.csv").groupby("system"))

    def linearised(runs):
        ratio = runs.served.sum() / runs.hours.sum()
        return (ratio + (runs.served - ratio * runs.hours) / runs.hours.mean()).to_numpy()

    means = paired_t(fast.served.to_numpy() - slow.served.to_numpy(), 0.975)
    ratios = paired_t(linearised(fast) - linearised(slow), 0.975)
    assert (found["served"].low, found["served"].high) == pytest.approx(means)
    assert (found["served:/hours"].low, found["served:/hours"].high) == pytest.approx(ratios)


def saved_difference(runs_now, runs_extra):
    """Each run's luck follows from its label."""
    luck = stats.norm.ppf((np.arange(60) * 37 % 60 + 0.5) / 60)
    now, extra = luck[runs_now], 2 + 3 * luck[runs_extra]
    table = {
        "scenario": ["now"] * len(now) + ["extra"] * len(extra),
        "run": np.concatenate([runs_now, runs_extra]),
        "wait": np.concatenate([now, extra]),
    }
    found = mrip.compare(pandas.DataFrame(table), group="scenario", by="run", terminating=True)
    return found["extra"]["wait"], now, extra


def test_saved_runs_are_paired_by_their_labels_and_not_their_places():
    found, now, extra = saved_difference(np.arange(30), np.arange(30)[::-1])
    assert (found.low, found.high) == pytest.approx(paired_t(extra[::-1] - now, 0.95))


def test_both_ends_of_an_unpaired_difference_count_both_systems():
    found, now, extra = saved_difference(np.arange(30), np.arange(30, 60))
    reach = stats.t.ppf(0.975, 29) * math.hypot(stats.sem(now), stats.sem(extra))
    value = extra.mean() - now.mean()
    assert found.method == "unpaired"
    assert (found.low, found.high) == pytest.approx((value - reach, value + reach))


def test_the_audit_withdraws_a_difference_that_missed_a_rare_event(whole_audit):
    def model(rep, risk):
        return rep.rng.normal(10 + risk, 1 + risk / 10) + 300 * risk * (rep.index % 300 == 299)

    found = compare(model, vary={"risk": [0, 1]}, precision=0.3)["risk=1"]["value"]
    assert found.low < 2 < found.high


@pytest.mark.parametrize(
    ("experiment", "goal"),
    [(mrip.compare, {"precision": 0.3}), (mrip.select, {"maximise": "value", "tolerance": 0.5})],
)
@pytest.mark.parametrize("steady", [False, True])
def test_resuming_a_finished_experiment_calls_the_model_no_more(
    whole_audit, tmp_path, experiment, goal, steady
):
    calls = tmp_path / "calls"

    def day(rep, mean):
        calls.touch()
        return rep.rng.normal(mean, mean)

    def stream(rep, mean):
        calls.touch()
        while True:
            yield rep.rng.normal(mean, mean, 1024)

    settings = QUIETLY | goal | {"vary": {"mean": [1, 2]}, "workers": 1}
    first = experiment(stream if steady else day, save=tmp_path / "s.json", **settings)
    calls.unlink()
    assert experiment(stream if steady else day, resume=tmp_path / "s.json", **settings) == first
    assert first.converged and not calls.exists()
