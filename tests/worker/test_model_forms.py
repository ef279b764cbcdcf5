import itertools
import math
import random
import time
from unittest import mock

import numpy as np
import pytest
from conftest import slow_case
from helpers import inline, least_hits, near, said

import mrip
from mrip.worker.observing.buffers import Buffer


def blocks(rep):
    while True:
        yield rep.rng.exponential(size=777)


def scalars(rep):
    for block in blocks(rep):
        yield from block.tolist()


def dicts(rep):
    return ({"value": x} for x in scalars(rep))


def observes(rep):
    for number, block in enumerate(blocks(rep)):
        for x in [block] if number % 3 == 0 else [list(block)] if number % 3 == 1 else block:
            try:
                rep.observe("value", x)
            except Exception:
                pytest.fail("mrip's stop must pass `except Exception`")


@pytest.mark.parametrize("model", [scalars, dicts, observes])
def test_every_form_gives_the_same_bits(model):
    settings = {"estimate": ["value", "value:variance", "value:p90"], "precision": 0.03}
    result, expected = inline(model, **settings), inline(blocks, **settings)
    assert (result.estimates, result.observations) == (expected.estimates, expected.observations)
    assert result["value"] is result["value:mean"] and near(result["value"], 1)


def test_outputs_at_different_rates():
    def model(rep):
        while True:
            rep.observe("often", rep.rng.random(50))
            rep.observe("seldom", rep.rng.exponential())

    result = inline(model)
    often, seldom = result["often"], result["seldom"]
    assert result.converged and near(often, 0.5) and near(seldom, 1)
    assert often.n + often.discarded == result.observations
    assert seldom.n + seldom.discarded == pytest.approx(result.observations / 50, abs=2)


def test_global_generators_are_seeded_per_replication_and_restored():
    def model(rep):
        while True:
            yield {"a": random.random(), "b": np.random.random()}

    random.seed(5)
    before = random.getstate()
    first = inline(model, workers=3)
    assert random.getstate() == before and first.converged
    assert first == inline(model, workers=3) != inline(model, workers=3, seed=2)


def test_streams_of_neighbouring_seeds_do_not_overlap():
    firsts = []

    def model(rep):
        firsts.append((rep.rng.random(), rep.seed))
        yield from blocks(rep)

    inline(model, seed=1), inline(model, seed=2)
    assert len({value for pair in firsts for value in pair}) == 8


def on_off(rep, in_blocks=False):
    """At 1 for a mean time of 3, then at 0 for a mean time of 1."""
    now = 0.0
    while True:
        levels, spans = np.tile([1, 0], 50), rep.rng.exponential(np.tile([3.0, 1.0], 50))
        times = now + np.append(0, spans.cumsum())
        for x, at in [(levels, times[:-1])] if in_blocks else zip(levels, times, strict=False):
            rep.level("busy", x, at)
        now = times[-1]


def test_a_level_is_weighted_by_time():
    truths = {"busy": 0.75, "busy:variance": 3 / 16, "busy:>0.5": 0.75}
    result = inline(on_off, estimate=[*truths, "busy:p40"])
    assert all(near(result[key], truth) for key, truth in truths.items())
    assert result["busy:p40"].low == 1
    assert (
        inline(on_off, params={"in_blocks": True}, estimate=[*truths, "busy:p40"]).estimates
        == result.estimates
    )


def test_warm_up_and_budget_in_simulated_time():
    def model(rep):
        for now in range(10**6):
            rep.level("level", now, now)
            rep.observe("seen", now, now)

    result = inline(model, workers=1, warmup_time=100.5, max_sim_time=200.5)
    assert result.status == "max_sim_time"
    assert result["level"].value == pytest.approx(150)  # half of 100, 101 to 199, half of 200
    assert (result["seen"].value, result["seen"].discarded) == (pytest.approx(150.5), 101)


def test_budgets():
    result = inline("mm1", workers=3, max_observations=10_000)
    assert (result.status, result.observations, result.converged) == (
        "max_observations",
        9999,
        False,
    )
    assert result["wait"].half_width > 0

    def slow(rep):
        while True:
            time.sleep(0.001)
            yield rep.rng.random()

    result = inline(slow, max_time=1, precision=1e-6)
    assert result.status == "max_time" and result.observations > 0


@pytest.mark.parametrize("endless", [False, True])
def test_a_steady_state_model_that_ends(endless):
    def model(rep):
        yield rep.rng.exponential(size=100 + 10 * rep.index)
        if endless and rep.index:
            yield from blocks(rep)

    result = inline(model, precision=0.001)
    assert result.status == "model_ended" and "terminating=True" in said(result)
    assert result["value"].value == pytest.approx(1, abs=4 / result.observations**0.5)
    assert endless or result.observations == 210


def day(rep):
    return {"x": rep.rng.exponential(), "heads": random.random() < 0.3}


def test_terminating_results_do_not_depend_on_the_workers():
    truths = {"x": 1, "x:variance": 1, "x:p90": math.log(10), "x:>1": math.exp(-1), "heads": 0.3}
    one, five = (inline(day, estimate=list(truths), workers=count) for count in (1, 5))
    assert one == five and one.converged and one.observations > 4096  # past the single runs
    assert all(near(one[key], truth) for key, truth in truths.items())


def test_each_run_of_an_observing_model_counts_once():
    def model(rep):
        length = rep.rng.integers(1, 10)
        rep.observe("x", [99, *[length] * length])
        rep.level("y", length, 0)
        rep.level("y", 0, 1)
        rep.level("z", 1, 4)

    result = inline(model, terminating=True, precision=0.02, estimate="y")
    assert near(result["y"], 1.25)
    result = inline(model, terminating=True, precision=0.02, estimate="x", warmup=1)
    assert near(result["x"], 5)  # pooling the observations would give 6.33


@pytest.mark.slow
def test_terminating_coverage_on_skewed_results():
    found = mrip.coverage(
        lambda rep: rep.rng.exponential(), truth=1, runs=100, precision=0.3, seed=1,
        transport="inline", progress=False,
    )  # fmt: skip
    assert found.coverage >= least_hits(100, 0.94)


def test_terminating_budget_is_exact():
    result = inline(day, max_observations=5001, precision=0.001)
    assert (result.status, result.observations) == ("max_observations", 5001)


def reusing(rep):
    block = np.empty(300)
    while True:
        rep.observe("x", rep.rng.random(out=block))


def blocks_between_scalars(rep):
    while True:
        rep.observe("x", rep.rng.random(rep.rng.integers(200)))
        for x in rep.rng.random(rep.rng.integers(3)).tolist():
            rep.observe("x", x)
        rep.observe("y", rep.rng.integers(9, size=7))


def blocks_together(rep):
    while True:
        yield {"x": rep.rng.random(rep.rng.integers(1, 500)), "y": rep.rng.random(40)}


def a_scalar_beside_a_rare_block(rep):
    while True:
        yield {"x": rep.rng.random(), "y": rep.rng.random(int(rep.rng.random() < 0.9))}


def blocks_in_time(rep):
    for now in itertools.count():
        rep.observe("x", rep.rng.random(50) + now % 10, now)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (reusing, {"estimate": ["x", "x:p90"]}),
        (reusing, {"method": "spectral"}),
        (blocks_between_scalars, {}),
        (blocks_together, {}),
        slow_case(a_scalar_beside_a_rare_block, {}),
        (blocks_in_time, {"warmup_time": 33, "period_time": 10}),
    ],
)
def test_no_bit_depends_on_whether_blocks_were_staged(model, options, monkeypatch):
    options = {"precision": 1e-9, "max_observations": 70_001, **options}
    with mock.patch.object(Buffer, "stage", autospec=True, side_effect=Buffer.stage) as stage:
        staged = inline(model, **options)
    assert stage.called
    monkeypatch.setattr(Buffer, "fits", lambda *_: False)
    plain = inline(model, **options)
    assert staged.estimates == plain.estimates and staged.details == plain.details


def test_a_nan_in_a_staged_block_is_found_at_its_place():
    def model(rep):
        for number in itertools.count():
            block = rep.rng.random(100)
            block[41] = math.nan if number == 777 else block[41]
            yield block

    with pytest.raises(mrip.ModelError, match="NaN at observation 77,742"):
        inline(model, workers=1, precision=1e-9)


def test_a_scalar_of_an_array_library_is_a_number():
    class Tensor:
        """As in JAX and PyTorch, a scalar has the methods of an array."""

        ndim = 0

        def __init__(self, value):
            self.item = lambda: value

        def __len__(self):
            raise TypeError("len() of a 0-d tensor")

    assert near(inline(lambda rep: {"x": Tensor(rep.rng.normal(5))})["x"], 5)
