"""A share's interval lies within 0 and 1. An output that only looks like one keeps its own."""

import numpy as np
import pytest
from helpers import QUIETLY, inline, least_hits

import mrip


def never(rep):
    return rep.rng.random() < 1e-12


def never_in_steady_state(rep):
    while True:
        yield {"value": rep.rng.random(1000) < 1e-12}


@pytest.mark.parametrize("model", [never, never_in_steady_state])
def test_a_share_without_an_event_starts_at_zero(model):
    result = inline(model, abs_precision=0.01, strict=False)
    assert (result["value"].low, result["value"].high) == (0, 0.01)
    assert "never varied" in result.methods()


def test_a_cost_that_was_always_zero_is_no_share():
    found = inline(lambda rep: 100.0 * never(rep), abs_precision=5)["value"]
    assert (found.low, found.high) == (-5, 5)


@pytest.mark.parametrize(
    ("values", "is_cut"),
    [
        ([False] * 9 + [True], True),
        ([np.True_] * 9 + [np.False_], True),
        ([0] * 9 + [0.5], True),
        ([1] * 9 + [0.5], True),
        ([0.001] * 19 + [0.9], True),
        ([0.001] * 4 + [0.9], False),  # so few may lie there by chance
        ([0, 0.9, 0.9, 0.9, 0.9], False),  # nothing says that 1 is its limit
        ([0] * 19 + [1], False),  # as a count that may also be −1 or 2
        ([0] * 19 + [2.5], False),
        ([-0.001] * 19 + [0.9], False),
    ],
)
def test_which_intervals_are_cut(values, is_cut):
    result = inline(lambda rep: values[rep.index], replications=len(values), strict=False)
    found = result["value"]
    assert (found.low >= 0 and found.high <= 1) == is_cut
    assert is_cut == ("cut at 0 and 1" in result.methods())


def test_small_counts_keep_their_coverage():
    def count(rep):
        return rep.rng.choice(3, p=[0.10, 0.78, 0.12])

    options = QUIETLY | {"replications": 10, "strict": False}
    found = [mrip.run(count, **options | {"seed": seed})["value"] for seed in range(200)]
    with_an_interval = [each for each in found if each.half_width > 0]
    hits = np.mean([each.low <= 1.02 <= each.high for each in with_an_interval])
    assert hits >= least_hits(len(with_an_interval), 0.95)


def test_observed_shares_and_curves():
    def day(rep):
        rep.observe("late", np.arange(10) < (rep.index == 0))
        return {"share": rep.rng.random(3) < [0.05, 0.5, 0.9], "count": [1, int(rep.index > 0)]}

    result = inline(day, estimate=["late", "late:pooled", "share", "count"], replications=20)
    assert result["late"].low == result["late:pooled"].low == 0
    assert result["share"].low.min() == 0 and result["share"].high.max() == 1
    assert result["count"].high.max() > 1


def test_every_replication_must_show_a_share():
    rng = np.random.default_rng(1)
    within, beyond = 1 - rng.random(500) ** 900 / 2, 1 + rng.normal(0, 0.1, 500)
    assert mrip.analyse([within, beyond], progress=False)["value"].high > 1
