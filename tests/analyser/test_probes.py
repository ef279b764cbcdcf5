"""Probes find the rare events that one draw brings about, and leave other answers alone."""

import random
import re
import time

import hard_cases
import healthy_models as healthy
import numpy as np
import pytest
import rare_models as models
from conftest import slow_case
from helpers import QUIETLY, inline, least_hits, near, noted, said
from scipy import stats

import mrip
from mrip.analyser.probing import trials

SLOW = {"audit": 0, "workers": 1}  # as for a model that is too slow for an audit
BRIEF = SLOW | {"max_observations": 200}  # enough to find an event, and not to wait for it


def line_of(function, offset):
    return f"test_probes.py:{function.__code__.co_firstlineno + offset}"


def breakdown(rep, chance=0.002, cost=4000):
    output = rep.rng.normal(100, 10)
    return output + cost * (rep.rng.random() < chance)


def test_an_event_is_named_and_waited_for():
    assert inline(breakdown, probe=False, **SLOW)["value"].high < 104
    result = inline(breakdown, **SLOW)
    (event,) = result.rare_events
    assert (event.place, event.draw) == (line_of(breakdown, 2), "random() is very low")
    assert 0.002 / 1.2 < event.chance < 0.002 * 1.2
    assert event.effect == {"value:mean": pytest.approx(4000, abs=30)}
    assert result.converged and result.observations >= 10 / event.chance
    assert near(result["value"], 108) and len(result.runs) == result.observations
    assert f"random() is very low at {event.place}, which moves value:mean by +4,000" in said(
        result
    )
    assert mrip.Result.from_json(result.to_json()) == result


def van(rep):
    """The run in which most draws are moved is towed away by itself."""
    minutes = 240.0 + 2500 * (rep.index == trials.FIRST_NUMBER)
    for _ in range(rep.rng.poisson(12)):
        minutes += rep.rng.triangular(4, 6, 14)
        minutes += 2500 * (rep.rng.random() > 0.9999)
    return minutes


def test_no_draw_is_blamed_for_what_its_run_has_by_itself():
    (event,) = inline(van, **BRIEF).rare_events
    assert event.draw == "random() is very high"
    assert 0.0012 / 2 < event.chance < 0.0012 * 2


def test_replay_shows_such_a_run():
    (event,) = inline(breakdown, **BRIEF).rare_events
    plain = mrip.replay(breakdown, seed=1, index=event.index)["value"]
    assert mrip.replay(breakdown, seed=1, index=event.index, move=event.move) == {
        "value": plain + 4000
    }
    with pytest.raises(mrip.UsageError, match="never made the draw"):
        mrip.replay(healthy.project, seed=1, index=event.index, move=event.move)
    with pytest.raises(mrip.UsageError, match="must be that of a rare event"):
        mrip.replay(breakdown, seed=1, index=0, move="low")


def test_a_budget_that_ends_first_leaves_it_not_converged():
    result = inline(breakdown, **BRIEF)
    assert result.status == "max_observations" and not result["value"].converged
    assert f"runs to meet the rare event at {line_of(breakdown, 2)}" in said(result)


@pytest.mark.parametrize("budget", range(66, 130, 7))
def test_probes_stay_within_a_budget_and_say_if_it_cut_them_short(budget, tmp_path):
    def model(rep):
        with open(tmp_path / "calls", "a") as file:
            file.write(".")
        return breakdown(rep)

    result = inline(model, max_observations=budget, **SLOW)
    repeated_by_guards = 1
    assert (tmp_path / "calls").stat().st_size <= budget + repeated_by_guards
    assert not result.converged and (result.rare_events or "ended the probes early" in said(result))


def test_a_budget_that_ends_while_a_lead_is_followed_leaves_it_not_converged():
    runs = inline(breakdown, probe=False, **SLOW).observations
    for spare in range(3, 12):
        assert not inline(breakdown, max_observations=runs + spare, **SLOW).converged


def test_an_event_too_rare_to_wait_for_ends_the_experiment():
    result = inline(breakdown, params={"chance": 1e-6, "cost": 1e8}, **SLOW)
    assert result.status == "gave_up" and result.observations < 100
    assert "importance_sampling=True" in said(result)


def test_an_event_too_small_to_matter_is_no_alarm():
    result = inline(breakdown, params={"chance": 1e-5, "cost": 4000}, **SLOW)
    assert result.converged and not result.rare_events


@pytest.mark.parametrize(
    "options, probed",
    [
        ({"audit": 0}, True),
        ({"audit": 0, "probe": False}, False),
        ({"replications": 50}, False),
        ({"min_observations": 70}, False),
        ({"replications": 50, "probe": True}, True),
        ({"min_observations": 70, "probe": True, "max_observations": 200}, True),
        ({"audit": 0, "max_observations": 50}, False),
        ({"audit": 0, "max_observations": 80, "probe": True}, True),
        ({"audit": 0, "method": "independent"}, False),
    ],
)
def test_what_turns_them_on_and_off(options, probed):
    budget = {} if "replications" in options else {"max_observations": 200}
    result = inline(breakdown, workers=1, **budget | options)
    assert bool(result.rare_events) == probed
    assert not (probed and result.converged)


def happens(rep, chance):
    return rep.rng.random() < chance


def through_one_helper(rep):
    late = sum(happens(rep, 0.3) for _ in range(200))
    return 40 + late + 4000 * happens(rep, 0.002)


class Exponential:
    def __init__(self, mean):
        self.mean = mean

    def sample(self):
        return random.expovariate(1 / self.mean)


def through_law_objects(rep):
    *work, life = [law.sample() for law in [*[Exponential(1)] * 100, Exponential(4000)]]
    return sum(work) + 4000 * (life < 8)


def size_drawn_anyway(rep):
    return rep.rng.normal(100, 10) + rep.rng.gamma(4, 1000) * (rep.rng.random() < 0.002)


def one_of_an_array(rep):
    failed = rep.rng.random(6) < [0.3, 0.3, 0.3, 0.3, 0.002, 0.3]
    return rep.rng.normal(100, 10) + failed @ [1, 1, 1, 1, 4000, 1]


def within_a_branch(rep):
    if rep.rng.random() > 0.6 and rep.rng.random() < 0.005:
        return 4100.0
    return rep.rng.normal(100, 10)


def short_of_the_far_end(rep):
    life = rep.rng.exponential(1600)
    return rep.rng.normal(100, 10) + 2000 * (1 < life < 8)


def then_a_coin(rep):
    output = rep.rng.normal(100, 10)
    return output + 8000 * (rep.rng.random() < 0.005 and rep.rng.random() < 0.4)


def rare_gain(rep):
    return np.random.normal(100, 10) - 4000 * (random.randint(1, 500) == 500)


def among_many_sites(rep):
    streams = [rep.stream(str(n)) for n in range(40)]
    total = sum(each.normal(2.5, 1.5) for each in streams)
    return total + 4000 * (streams[17].binomial(1, 0.002))


@pytest.mark.parametrize(
    "model",
    [
        *(through_one_helper, through_law_objects, size_drawn_anyway, one_of_an_array),
        *(short_of_the_far_end, then_a_coin),
        *(within_a_branch, rare_gain, among_many_sites, models.seeds_its_own, models.many_jobs),
    ],
)
def test_ways_to_hide_an_event(model):
    """Each has the chance 0.002, or 0.005. The runs meet it by themselves in some trials."""
    results = [inline(model, seed=seed, **BRIEF) for seed in range(12)]
    assert sum(result.converged for result in results) <= 1
    chances = [event.chance for result in results for event in result.rare_events]
    assert len(chances) >= 6 and 0.001 < np.median(chances) < 0.007


def of_each_kind(rep):
    cost = breakdown(rep)
    return {
        "cost": cost,
        "hours": rep.rng.normal(8, 0.5),
        "by_day": np.array([50, cost, 50.0]) + cost % 1,
    }


@pytest.mark.parametrize("estimate", ["cost:/hours", "by_day"])
def test_ratios_and_curves_are_probed(estimate):
    result = inline(of_each_kind, estimate=[estimate, "hours"], **SLOW | {"max_observations": 400})
    assert [list(event.effect) for event in result.rare_events] == [[mrip_key(estimate)]]


def mrip_key(estimate):
    return estimate if ":" in estimate else f"{estimate}:mean"


def test_a_percentile_needs_none():
    result = inline(breakdown, estimate="value:p50", **SLOW)
    assert result.converged and "robes" not in noted(result)


HEALTHY = [healthy.newsvendor, healthy.project, healthy.routed, healthy.epidemic, healthy.dice]


@pytest.mark.parametrize("model", [*HEALTHY, healthy.steady_queue, healthy.steady_with_a_start])
def test_a_healthy_answer_is_the_one_without_probes(model):
    for seed in range(3):
        probed, plain = (
            inline(model, seed=seed, probe=on, precision=0.1, **SLOW) for on in (None, False)
        )
        assert probed == plain and probed.runs == plain.runs
        assert "found no new rare event" in noted(probed)


def test_a_generator_with_a_fixed_seed_is_not_probed():
    def model(rep):
        weak_links = (np.random.default_rng(5).random(20) < 1e-4).sum()
        return rep.rng.normal(100, 10) + 4000 * weak_links

    assert inline(model, **SLOW).converged


def test_draws_that_a_run_uses_twice_are_not_moved_apart():
    def model(rep):
        one, other = (np.random.default_rng(rep.seed).lognormal(0, 2) for _ in "ab")
        return rep.rng.normal(100, 1) + 1000 * (one - other)

    assert inline(model, **BRIEF).converged


def test_what_a_probe_leaves_in_the_model_is_undone():
    worst = [0.0]

    def model(rep):
        x = rep.rng.normal(100, 10)
        worst[0] = max(worst[0], x)
        return x

    inline(model, **SLOW)
    assert 110 < worst[0] < 145


def test_a_models_files_for_its_runs_are_not_written_over(tmp_path):
    def model(rep):
        x = rep.rng.normal(100, 10)
        (tmp_path / str(rep.index)).write_text(repr(x))
        return x

    runs = inline(model, **SLOW).runs
    assert all(float((tmp_path / str(row["run"])).read_text()) == row["value"] for row in runs)


def test_a_note_says_what_cannot_be_seen():
    result = inline(lambda rep: np.random.RandomState(rep.seed).normal(100, 10), **SLOW)
    assert result.converged and "sees none of this model's draws" in noted(result)


def raises(rep):
    if rep.rng.exponential(1000) < 0.1:
        raise KeyError("no spare part")
    return rep.rng.normal(100, 10)


def draws_for_ever(rep):
    is_stuck = rep.rng.random() < 1e-4
    while is_stuck:
        rep.rng.random(1000)
    return rep.rng.normal(100, 10)


def sleeps(rep):
    if rep.rng.random() < 1e-4:
        time.sleep(1000)
    return rep.rng.normal(100, 10)


@pytest.mark.parametrize(
    "model, what",
    [
        (raises, "raises KeyError: 'no spare part'"),
        (draws_for_ever, "runs for far longer"),
        slow_case(sleeps, "runs for far longer"),
    ],
)
def test_a_fault_in_a_probe_is_a_warning_with_its_chance(model, what, monkeypatch):
    monkeypatch.setattr(trials, "LEAST_SECONDS", 1.0)
    result = inline(model, **SLOW)
    assert result.estimates == inline(model, probe=False, **SLOW).estimates and result.converged
    (warning,) = result.warnings
    assert "in about 1 of 9,800 runs" in warning and f"the model then {what}" in warning


# Several systems.

PLANS = {"vary": {"plan": ["maintain", "skip"]}} | QUIETLY | SLOW


def seed_that_misleads():
    choices = (
        (
            seed,
            mrip.select(
                models.upkeep, minimise="value", tolerance=2, probe=False, **PLANS | {"seed": seed}
            ),
        )
        for seed in range(20)
    )
    return next(seed for seed, found in choices if found.best == "plan=skip")


def test_select_withdraws_a_winner_that_has_a_rare_loss():
    options = PLANS | {"seed": seed_that_misleads()}
    found = mrip.select(models.upkeep, minimise="value", tolerance=2, **options)
    assert found.best == "plan=maintain" and [e.system for e in found.rare_events] == ["plan=skip"]
    short = mrip.select(
        models.upkeep, minimise="value", tolerance=2, max_observations=300, **options
    )
    assert short.best is None and short.rare_events and short.gap == np.inf


def test_select_finds_a_rivals_rare_gain():
    systems = {"safe": {"chance": 0}, "lottery": {"chance": 0.001, "cost": -30_000}}

    def model(rep, chance, cost=0):
        return breakdown(rep, chance, cost) + (10 if chance else 0)

    options = QUIETLY | SLOW | {"systems": systems, "minimise": "value", "tolerance": 2}
    assert mrip.select(model, probe=False, **options).best == "safe"
    found = mrip.select(model, max_observations=400, **options)
    assert found.best is None and found.rare_events[0].system == "lottery"


def test_a_winners_fresh_runs_meet_its_event():
    def model(rep, base):
        return base + breakdown(rep, 0.001, 3000)

    found = mrip.select(
        model, vary={"base": [0, 500]}, minimise="value", tolerance=5, **QUIETLY | SLOW
    )
    (event,) = found.rare_events
    assert found.best == "base=0" and found["value"].n >= 10 / event.chance


def test_compare_finds_an_event_that_only_the_difference_shows():
    def model(rep, risky):
        base, u = rep.rng.normal(1000, 100), rep.rng.random()
        return base + risky * (5 + u + 100 * (u < 0.002))

    found = mrip.compare(
        model, vary={"risky": [0, 1]}, **QUIETLY | SLOW | {"max_observations": 400}
    )
    assert not found.converged and [e.system for e in found.rare_events] == ["risky=1 − risky=0"]


def only_one_has_the_machine(rep, risky):
    demand = rep.rng.normal(1000, 100)
    return demand * (1 + risky / 1000) + (200 * (rep.rng.random() < 0.002) if risky else 0)


def both_fail_far_out(rep, risky):
    demand = rep.rng.normal(1000, 100)
    return demand * (1 + risky / 1000) + 200 * (rep.rng.random() < (0.002 if risky else 1e-5))


def always_the_same_so_far(rep, risky):
    return breakdown(rep, 0.001 * risky, 10_000) + 8 * risky


@pytest.mark.parametrize(
    "model", [only_one_has_the_machine, both_fail_far_out, always_the_same_so_far]
)
def test_compare_waits_for_an_event_that_common_numbers_do_not_cancel(model):
    found = mrip.compare(model, vary={"risky": [0, 1]}, max_observations=500, **QUIETLY | SLOW)
    assert found.rare_events and found.status == "max_observations"
    assert not found["risky=1"]["value"].converged


def test_a_winner_is_probed_though_the_budget_cuts_its_fresh_runs_short():
    def model(rep, spares):
        return 20 * spares + breakdown(rep, 0.001, 50_000 * (spares == 0))

    options = {"vary": {"spares": [0, 1]}, "minimise": "value", "tolerance": 2} | QUIETLY | SLOW
    unprobed = mrip.select(model, max_observations=180, probe=False, **options)
    assert unprobed.best == "spares=0" and "too little for fresh runs" in said(unprobed)
    found = mrip.select(model, max_observations=180, **options)
    assert not found.converged and found.rare_events


def test_systems_that_draw_on_different_lines_raise_no_alarm():
    def model(rep, fast):
        if fast:
            return 100 + rep.rng.exponential(10)
        return 110 + rep.rng.exponential(10.1)

    found = mrip.compare(model, vary={"fast": [0, 1]}, **QUIETLY | SLOW)
    assert found.converged and not found.rare_events


def test_a_sweep_and_a_search_have_their_events():
    swept = mrip.sweep(breakdown, vary={"cost": [0, 4000]}, **QUIETLY | BRIEF)
    assert [event.system for event in swept.rare_events] == ["cost=4000"]

    def model(rep, spares):
        return 10 * spares + breakdown(rep, 0.001, 50_000 * (spares == 0))

    options = {"over": {"spares": (0, 3)}, "minimise": "value", "tolerance": 3} | QUIETLY | SLOW
    found = mrip.search(model, max_observations=1500, **options)
    assert found.best != "spares=0" and found.rare_events[0].system == "spares=0"
    assert "importance_sampling" not in said(found)


# Steady state.


def wears_out(rep):
    """Its life is never short, so no tail of its law would show an outage."""
    while True:
        for _ in range(int(rep.rng.normal(20_000, 1000))):
            yield rep.rng.exponential()
        for _ in range(30):
            yield 100 * rep.rng.exponential()


OUTAGES = {"every": 20_000, "length": 200, "factor": 20}


@pytest.mark.parametrize(
    "model, options, rate",
    [
        (hard_cases.rare_regime, {"params": OUTAGES}, 1 / 20_000),
        (hard_cases.rare_regime, {"params": OUTAGES | {"length": 1000}}, 1 / 20_000),
        (wears_out, {}, 1 / 20_000),
        (models.shocks, {"precision": 0.02}, 1 / 2500),
    ],
)
def test_a_long_wait_or_a_rare_branch_holds_a_steady_experiment_open(model, options, rate):
    options = options | SLOW | {"max_observations": 20_000}
    results = [inline(model, seed=seed, **options) for seed in range(6)]
    rates = [event.chance for result in results for event in result.rare_events]
    assert len(rates) >= 3 and rate / 3 < np.median(rates) < 2 * rate
    assert not any(result.converged for result in results)
    assert all(result.observations <= 20_000 for result in results)


def test_a_wait_that_cannot_be_shortened_enough_gets_a_warning():
    def model(rep):
        while True:
            for _ in range(5000 + int(rep.rng.exponential(2000))):
                yield rep.rng.normal(10, 1)
            yield from np.zeros(300)

    assert "exponential(2000) at test_probes.py" in said(inline(model, **SLOW))
    assert not said(inline(healthy.steady_with_a_start, **SLOW))


def test_replications_that_made_way_go_on_as_if_they_had_not():
    result = inline(hard_cases.rare_regime, params=OUTAGES, audit=0)
    assert result.converged and result.rare_events and near(result["value"], 1.19)
    same = {"probe": False, "max_observations": result.observations, "precision": 1e-6}
    assert (
        inline(hard_cases.rare_regime, params=OUTAGES, **same)["value"].value
        == result["value"].value
    )


def test_a_steady_comparison_waits_too():
    options = {"params": {"every": 20_000, "length": 200}, "vary": {"factor": [1, 20]}}
    found = mrip.compare(hard_cases.rare_regime, abs_precision=0.08, **options | QUIETLY | SLOW)
    (event,) = found.rare_events
    assert found.converged and event.system == "factor=20"
    assert found["factor=20"]["value"].n > 9 / event.chance > 150_000


@pytest.mark.slow
def test_false_alarms_and_the_cost_of_probes():
    runs = calls = alarms = beyond = 0
    for model in HEALTHY:
        for seed in range(60):
            result = inline(model, seed=seed, **SLOW)
            own = int(re.search(r"(\d+) further runs", noted(result))[1])
            beyond += own > max(30, result.observations / 4)
            runs, calls, alarms = (
                runs + result.observations,
                calls + own,
                alarms + len(result.rare_events),
            )
    assert max(alarms, beyond) <= stats.binom.ppf(0.999, 300, 0.01) and calls < 0.15 * runs


@pytest.mark.slow
@pytest.mark.parametrize(
    "row",
    [
        models.KNOWN["a penalty over a limit"],
        models.row(hard_cases.rare_regime, 1.19, params=OUTAGES),
    ],
)
def test_coverage_without_an_audit(row):
    row = dict(row)
    found = mrip.coverage(row.pop("model"), runs=160, audit=0, processes=1, **QUIETLY | row)
    assert found.coverage >= least_hits(160, 0.93)
