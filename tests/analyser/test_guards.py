"""Guards stop what the results show to be wrong, and only that."""

import gc
import itertools
import math
import os
import time

import guards
import numpy as np
import pytest
from conftest import slow_case
from helpers import QUIETLY, inline, near, said
from scipy import stats

import mrip
from mrip.stats.ranks import shift_z
from mrip.worker.guards.real_time import clock_readings


@pytest.fixture(autouse=True)
def fresh_state():
    guards.RESULTS.clear()
    guards.BUFFER.clear()
    guards.SHELF["stock"] = 600


@pytest.mark.parametrize("model", guards.FAULTY)
def test_each_error_names_strict_which_makes_it_a_warning(model, tmp_path):
    options = {"max_observations": 20_000 if "steady" in model.__name__ else 500}
    with pytest.raises(mrip.ModelError, match=r"strict=False \(--no-strict\)") as stopped:
        inline(model, **options)
    guards.SHELF["stock"] = 600
    result = inline(model, strict=False, **options)
    assert str(stopped.value).split("): ")[-1][:25] in said(mrip.Result.from_json(result.to_json()))
    assert "strict=False" in result.command and "--no-strict" not in said(result)


def test_no_strict_on_workers_and_in_the_command(sh):
    sh.write("m.py", "SEEN = []\ndef model(rep): SEEN.append(rep.rng.random()); return sum(SEEN)")
    result = sh("mrip run m.py --replications 40 -n 2 --no-strict --json").json
    assert "--no-strict" in result["command"]
    assert sum("depend on their order" in each for each in result["warnings"]) == 1


def test_a_few_runs_suffice_to_show_a_list_that_is_never_cleared():
    with pytest.raises(mrip.ModelError, match="keeps RESULTS"):
        inline(guards.never_cleared, replications=4)


def test_state_that_settles_at_once_shows_against_a_first_run():
    seen = []

    def model(rep):
        warm = bool(seen)
        seen[:] = [1]
        return rep.rng.normal(5 * warm)

    with pytest.raises(mrip.ModelError, match="other values of 'value' than a first run"):
        inline(model, replications=10)


def test_a_carry_that_is_small_beside_the_noise_shows_in_pairs_of_runs():
    left = [0.0]

    def model(rep):
        result = rep.rng.normal(10, 3) + left[0]
        left[0] = 0.1 * rep.rng.random()
        return result

    with pytest.raises(mrip.ModelError, match="keeps left"):
        inline(model, replications=10)


def test_a_pool_of_seeds_that_owes_nothing_to_mrip_is_refused():
    def model(rep):
        return np.random.default_rng(rep.rng.integers(20)).exponential()

    with pytest.raises(mrip.ModelError, match="a few different results"):
        inline(model)


def test_one_global_seed_in_every_run_is_told_though_the_results_vary():
    def model(rep):
        np.random.seed(42)
        return rep.rng.normal(10) + np.random.random()

    assert "a part of its randomness never varies" in said(inline(model))


@pytest.mark.parametrize(
    ("model", "kept"), [(guards.draws_ahead, "BUFFER"), (guards.shuffles_in_place, "HATS")]
)
def test_harmless_state_gets_a_warning_that_names_it(model, kept):
    result = inline(model)
    assert result.converged and near(result["value"], 1)
    assert "nor will replay" in said(result) and kept in said(result)


def test_a_buffer_that_was_filled_beforehand_is_the_same_in_each_worker():
    def model(rep):
        time.sleep(0.002)  # so that both workers take part
        return guards.draws_ahead(rep)

    guards.BUFFER[:] = np.random.default_rng(1).exponential(size=1000).tolist()
    with pytest.raises(mrip.ModelError, match=r"workers repeat each other.*BUFFER"):
        inline(model, transport="local")
    assert near(inline(guards.draws_ahead)["value"], 1)


def test_the_runs_that_test_a_model_keep_its_index():
    days = np.arange(3.0)
    result = inline(
        lambda rep: days[rep.index] + guards.shuffles_in_place(rep), replications=3, workers=1
    )
    assert result.status == "complete"


def test_resampling_is_answered_and_a_range_of_indexes_is_not():
    result = inline(guards.resamples)
    assert near(result["value"], 1.2 * np.mean(guards.MEASURED)) and "resamples" in said(result)
    with pytest.raises(mrip.ModelError, match="a few different results"):
        inline(lambda rep: np.random.default_rng(rep.index % 20).exponential())


def test_salabims_default_seed_is_caught(sh):
    source = """
        import salabim

        def model(rep):
            salabim.Environment()
            return {"run": rep.index, "customers": salabim.Poisson(30).sample()}
    """
    sh.write("m.py", source)
    assert "random_seed=rep.seed" in sh("mrip run m.py -n 2", status=1).err


@pytest.mark.parametrize(("value", "runs"), [(math.pi, 16), (42.0, 5000)])
def test_a_constant_model_gets_its_value_and_no_interval(value, runs):
    result = inline(lambda rep: value)
    assert result["value"].value == value and math.isnan(result["value"].half_width)
    assert result.observations <= runs and "no run varied" in said(result)


def test_a_comparison_says_that_no_run_varied():
    found = mrip.compare(lambda rep, k: math.pi * k, vary={"k": [1, 2]}, replications=30, **QUIETLY)
    assert "no run varied" in said(found) and found.differences[0].verdict("value") == "unknown"


@pytest.mark.parametrize(
    "draw",
    [
        lambda rep: rep.rng.spawn(1)[0].random(),
        lambda rep: rep.stream("a").random(),
        lambda rep: np.random.random(),
        lambda rep: np.random.default_rng(rep.seed).random(),
        lambda rep: np.random.default_rng(rep.index).random(),
    ],
)
def test_a_rare_event_on_a_rich_constant_is_waited_for_whatever_it_draws_from(draw):
    result = inline(lambda rep: math.pi + (draw(rep) < 0.005), max_observations=900, seed=3)
    assert result["value"].value > math.pi and "no run varied" not in said(result)


COUNTER = {"runs": 0}


def counted(rep):
    COUNTER["runs"] += 1
    return COUNTER["runs"]


def timed(unit):
    def seconds(rep):
        began = time.perf_counter()
        time.sleep(0.001)
        return (time.perf_counter() - began) * unit

    return seconds


EXTRAS = {
    "index": (lambda rep: rep.index + 1, "numbers the runs"),
    "seed": (lambda rep: rep.seed, "numbers the runs"),
    "counter": (counted, "numbers the runs"),
    "seconds": (timed(1), "is a clock"),
    "milliseconds": (timed(1000), "is a clock"),
    "stamp": (lambda rep: time.perf_counter_ns(), "is a clock"),
    "date": (lambda rep: time.time(), "is a clock"),
    "processor": (lambda rep: time.sleep(0.001) or time.process_time(), "is a clock"),
    "ratio": (lambda rep: math.inf if rep.index % 9 == 4 else 1 + rep.index % 2, "infinite"),
}


@pytest.mark.parametrize("name", EXTRAS)
def test_an_output_that_nobody_named_neither_holds_nor_stops(name):
    extra, reason = EXTRAS[name]

    def model(rep, mean=10):
        return {"wait": rep.rng.normal(mean), name: extra(rep)}

    result, alone = inline(model, audit=200), inline(model, estimate="wait", audit=200)
    assert result.converged and result["wait"] == alone["wait"]
    assert reason in said(result) and "set aside" in str(result) and name in result.runs[0]
    assert inline(model, replications=100).converged
    found = mrip.compare(model, vary={"mean": [10, 20]}, audit=400, **QUIETLY)
    assert found.converged and reason in said(found) and "set aside" in str(found)


BEGAN = time.perf_counter()


def slowing(rep):
    """A rate, on a machine that grows ever busier."""
    began = time.perf_counter()
    time.sleep(rep.index * 1e-4)
    return 1 / (time.perf_counter() - began + 1e-3)


CLOCKS = {
    "processor": lambda rep: time.process_time(),
    "minutes": lambda rep: (time.perf_counter() - BEGAN) / 60,
    "coarse": lambda rep: round(time.perf_counter() - BEGAN, 1),
    "unseen": lambda rep: os.times().elapsed,  # in ticks of 10 ms
    "rate": slowing,
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CLOCKS)
def test_a_clock_in_any_form_is_not_taken_for_an_earlier_run(name):
    clock = CLOCKS[name]

    def model(rep):
        time.sleep(0.01)
        return {"x": rep.rng.normal(5), name: clock(rep)}

    result = inline(model, replications=140, workers=1)
    assert result.status == "complete" and near(result["x"], 5)


@pytest.mark.parametrize("estimate", [None, "value"])
def test_a_clock_that_has_to_be_estimated_gets_a_warning(estimate):
    result = inline(lambda rep: time.process_time(), replications=100, estimate=estimate)
    assert "'value' follows the real clock" in said(result)


def logging_in(folder, total, seconds=0.0):
    """A model that reads the clock, and whose output `total` follows from the length of its log."""

    def model(rep):
        time.sleep(seconds)
        with (folder / "log").open("a") as log:
            log.write("." * rep.rng.integers(1, 100) + time.ctime(time.time()))
            return {"a": rep.rng.normal(10), "total": total(log.tell())}

    return model


def test_a_hidden_total_is_refused_though_the_model_reads_the_clock(tmp_path):
    # It is negative and falls, so that no delay can make it equal to a time.
    with pytest.raises(mrip.ModelError, match="each gives 'total' close"):
        inline(logging_in(tmp_path, lambda length: -1e6 - length))


def test_a_hidden_total_that_could_be_its_runs_nanoseconds_gets_no_interval(tmp_path):
    """The speed of the machine decides whether it is refused, or set aside as a clock."""
    try:
        result = inline(logging_in(tmp_path, lambda length: 1e6 + length, seconds=0.002))
    except mrip.ModelError as error:
        assert "each gives 'total' close" in str(error)
    else:
        assert "total:mean is a clock" in said(result) and not result["total"].converged


def test_one_that_is_named_is_estimated_or_refused():
    assert inline(guards.labelled, estimate="run").observations > 500
    with pytest.raises(mrip.ModelError, match="'each' is infinity"):
        inline(guards.divides_by_zero, abs_precision={"each": 1})
    with pytest.raises(mrip.ModelError, match="is infinity"):
        inline(lambda rep: {"a": math.inf, "b": -math.inf})


@pytest.mark.parametrize("size", [1, 1e-4])
def test_an_output_with_fresh_entropy_is_no_clock(size):
    def model(rep):
        time.sleep(0.001)
        return {"a": rep.rng.normal(10), "b": size * (1 + np.random.default_rng().random())}

    result = inline(model, audit=0)
    assert result["b"].converged and "does not repeat" in said(result)


def test_a_clock_that_the_collectors_callback_reads_is_not_the_models():
    def callback(phase, info):
        time.perf_counter()

    gc.callbacks.append(callback)
    try:
        with clock_readings() as readings:
            many = [[] for _ in range(10_000)]
    finally:
        gc.callbacks.remove(callback)
    assert many and readings == []


def test_nor_is_a_total_that_is_kept_in_a_model_that_reads_the_clock():
    kept = []

    def model(rep):
        time.sleep(0.001), time.time()
        kept.append(1e-6 * rep.rng.random())
        return {"a": rep.rng.normal(10), "total": sum(kept)}

    with pytest.raises(mrip.ModelError, match="keeps kept"):
        inline(model)


@pytest.mark.parametrize("transport", ["inline", slow_case("local")])
def test_a_steady_clock_and_an_infinite_ratio_are_set_aside(transport):
    def model(rep):
        for step in itertools.count():
            wait = rep.rng.exponential(size=100)
            ratio = np.where(wait < 0.001, np.inf, wait)
            yield {"now": step + np.arange(100) / 100, "wait": wait, "ratio": ratio}

    result = inline(model, transport=transport)
    assert result.converged and near(result["wait"], 1)
    assert "now:mean never falls" in said(result) and "ratio:mean is some" in said(result)


def test_an_infinite_observation_of_a_run_is_set_aside():
    def model(rep):
        rep.observe("wait", rep.rng.normal(10))
        rep.observe("ratio", [1, np.inf, -np.inf])

    assert "ratio:mean is sometimes infinite" in said(inline(model, replications=20))


def test_an_automatic_warmup_of_terminating_runs_is_refused():
    def model(rep):
        rep.observe("wait", rep.rng.random(5))

    with pytest.raises(mrip.UsageError, match="would drop nothing"):
        inline(model, terminating=True, warmup="auto")
    assert inline(lambda rep: rep.rng.normal(10), warmup="auto").converged


def test_the_rank_sum_is_scipys():
    one, other = np.random.default_rng(1).poisson([[3], [4]], (2, 30)).astype(float)
    p = stats.mannwhitneyu(one, other, use_continuity=False, alternative="greater").pvalue
    assert shift_z(one, other) == pytest.approx(stats.norm.isf(p))
