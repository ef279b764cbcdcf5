"""A printed number says what its interval justifies, and no less."""

import numpy as np
import pytest
from helpers import inline, said

import mrip


def test_a_share_without_an_event_starts_at_zero():
    result = inline(lambda rep: {"ruin": rep.rng.random() < 1e-12}, abs_precision=0.01)
    assert (result["ruin"].low, result["ruin"].high) == (0, 0.01)
    assert "is negative, or larger than" in said(result)


@pytest.mark.parametrize(
    ("values", "is_share"),
    [
        ([0] * 9 + [1], True),
        ([1] * 9 + [0], True),
        ([0.001] * 19 + [0.9], True),
        ([0.001] * 4 + [0.9], False),  # so few may lie there by chance
        ([0] * 9 + [2], False),
        ([-0.001] * 19 + [0.9], False),
    ],
)
def test_a_shares_interval_lies_within_zero_and_one(values, is_share):
    found = inline(lambda rep: values[rep.index], replications=len(values), strict=False)["value"]
    assert (found.low >= 0 and found.high <= 1) == is_share


def test_so_does_that_of_a_steady_share_and_of_a_curve():
    late = np.arange(4000) == 2000
    assert mrip.analyse(late.astype(float), progress=False)["value"].low == 0
    rising = inline(lambda rep: {"share": rep.rng.random(3) < [0.05, 0.5, 0.9]}, replications=20)
    assert rising["share"].low.min() == 0 and rising["share"].high.max() == 1
