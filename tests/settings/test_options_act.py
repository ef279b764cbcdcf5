"""Options and outputs mean what they seem to, or are refused."""

import collections
import dataclasses
import math

import numpy as np
import pandas
import pytest
from helpers import columns, inline, near, noted, said

import mrip
from mrip.stats.catalogue import METHODS
from mrip.stats.combine import LocalEstimate, combine


@pytest.mark.parametrize(
    "option",
    [
        {"warmup_time": 100},
        {"warmup": 100},
        {"max_sim_time": 100},
        {"period": 7},
        {"min_sim_time": 5},
        {"pattern": "(.)"},
    ],
    ids=str,
)
def test_an_option_without_effect_is_a_usage_error(option):
    with pytest.raises(mrip.UsageError, match=next(iter(option))):
        inline(lambda rep: rep.rng.random(), **option)


def life(rep):
    time = 0
    while rep.rng.random() > 0.05:
        time += 1
        rep.observe("load", rep.rng.random(), time)
    return {"life": time + 1}


def test_runs_that_the_horizon_cut_short_keep_it_from_converging():
    cut = inline(life, terminating=True, max_sim_time=40, estimate="life")
    assert not cut.converged and "max_sim_time ended" in said(cut)
    assert near(inline(life, terminating=True, max_sim_time=1000, estimate="life")["life"], 20)


def quiet_evening(rep, first=0.0):
    rep.level("value", 2 + rep.rng.normal(0, 0.01), first)
    rep.level("value", 1, rep.rng.uniform(2, 4))


def test_a_level_lasts_until_the_horizon_and_a_late_one_is_named():
    settings = {"terminating": True, "max_sim_time": 10, "precision": 0.005}
    result = inline(quiet_evening, **settings)
    assert near(result["value"], 1.3) and not result.warnings
    assert "starts late" in said(inline(quiet_evening, params={"first": 1}, **settings))


def test_terminating_runs_drop_their_warm_up():
    def model(rep):
        for time in range(20):
            rep.observe("x", rep.rng.normal(100 if time < 10 else 5), time)

    for warmup in ({"warmup_time": 10}, {"warmup": 10}):
        assert near(inline(model, terminating=True, **warmup)["x"], 5)


@pytest.mark.parametrize("record", [tuple, lambda pair: pandas.Series(pair, ["wait", "load"])])
def test_the_fields_of_a_yielded_record_are_never_averaged(record):
    def model(rep):
        while True:
            yield record([rep.rng.normal(5), rep.rng.normal(0.8)])

    with pytest.raises(mrip.ModelError, match="averaged together"):
        inline(model)


def uptime(rep):
    """Up for 0.9 of the time, though in only half of its calls."""
    now = 0.0
    while True:
        up = rep.rng.random(500) < 0.5
        held = rep.rng.exponential(np.where(up, 9, 1))
        rep.level("value", up, now + held.cumsum() - held)
        now += held.sum()


@pytest.mark.parametrize("name", METHODS)
def test_every_method_weights_a_level_or_refuses_it(name):
    statistic = METHODS[name]().statistics[0]
    settings = {"estimate": f"value:{statistic}", "method": name, "warmup": 20}
    try:
        found = inline(uptime, max_observations=100_000, **settings)[f"value:{statistic}"]
    except mrip.UsageError as error:
        assert "weight" in str(error)
    else:
        assert found.value == pytest.approx({"mean": 0.9, "variance": 0.09}[statistic], rel=0.25)


def test_levels_are_combined_by_time_and_not_by_count():
    short, long = (
        LocalEstimate(0.0, 1.0, 9, n=1000, weight=1.0),
        LocalEstimate(8.0, 1.0, 9, n=10, weight=3.0),
    )
    assert combine([short, long]).value == 6


Pair = collections.namedtuple("Pair", "wait busy")
Row = dataclasses.make_dataclass("Row", ["wait", "busy"])


@pytest.mark.parametrize(
    "form",
    [pandas.Series, lambda row: pandas.DataFrame([row]), lambda r: Pair(**r), lambda r: Row(**r)],
    ids=["series", "frame", "named tuple", "dataclass"],
)
def test_a_returned_row_is_a_record(form):
    def row(rep):
        return {"wait": rep.rng.normal(5), "busy": rep.rng.random()}

    assert (
        inline(lambda rep: form(row(rep)), replications=9).runs == inline(row, replications=9).runs
    )


def test_text_none_and_nan_stay_in_the_table_and_out_of_the_estimates():
    def model(rep):
        late = (2.0 + rep.index, None, math.nan, math.nan)[rep.index % 4]
        return {"wait": rep.rng.normal(5), "scenario": "base", "late": late, "odd": math.inf}

    assert near(inline(model, estimate="wait")["wait"], 5)
    result = inline(model, replications=40, estimate=["wait", "late"])
    assert result["late"].value == 20 and "30 of 40 runs gave no number for late" in said(result)
    assert columns(result)["scenario"] == ["base"] * 40 and "scenario" in noted(result)


def test_a_nan_that_nobody_asked_about_ends_nothing():
    def model(rep):
        rep.observe("wait", rep.rng.exponential())
        rep.observe("ratio", math.nan if rep.index == 5 else 1.0)

    assert near(inline(model, terminating=True, estimate="wait")["wait"], 1)


def test_a_name_may_hold_a_colon_or_a_slash():
    def model(rep):
        return {"stage:wait": rep.rng.normal(5), "parts/hour": rep.rng.normal(9)}

    result = inline(model, estimate=["stage:wait", "parts/hour", "stage:wait:>5"], precision=0.2)
    assert near(result["stage:wait"], 5) and near(result["parts/hour"], 9)
    assert near(result["stage:wait:>5"], 0.5)


def test_a_replication_that_ended_by_itself_is_told():
    def model(rep):
        for _ in range(3 if rep.index == 0 else 10**9):
            yield rep.rng.exponential(size=1000)

    assert "ended" in said(inline(model, precision=0.015, workers=3))
