import numpy as np
import pytest
from helpers import ar1
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import stats

import mrip
from mrip.stats.auto.ladder import BATCHES, Ladder, cut_cells
from mrip.stats.combine import LocalEstimate, combine, interval, t_quantile
from mrip.stats.summaries.cells import CAPACITY, Series, Summary
from mrip.stats.summaries.chunks import CHUNK, Chunks
from mrip.stats.summaries.order import OrderStatistics, ranks
from mrip.stats.summaries.sketches import Sketches, quantiles


def summarise(block, cuts=(), state=None):
    chunks = Chunks(Summary() if state is None else state)
    for part in np.split(np.atleast_2d(block), sorted(cuts), axis=1):
        chunks.add(part)
        chunks.state()
    return chunks.state()


@given(st.integers(1, 200_000), st.lists(st.integers(0, 200_000), max_size=5))
def test_cells_match_the_data_and_no_bit_depends_on_the_blocks(n, cuts):
    x = np.random.default_rng(n).exponential(size=n)
    series, whole = summarise(x, cuts).series(), summarise(x).series()
    assert np.array_equal(series.means, whole.means)
    assert np.array_equal(series.squares, whole.squares)
    assert len(series) < CAPACITY and series.weight == n
    assert series.means[0] == pytest.approx(x[: series.size].mean())
    assert series.mean == pytest.approx(x.mean())
    assert series.variance == pytest.approx(x.var())


@pytest.mark.parametrize("n", [9 * CHUNK, 37 * CHUNK + 5])
def test_weighted_cells_longer_than_a_chunk(n):
    x, w = np.random.default_rng(1).exponential(size=(2, n))
    series = summarise([x, w], state=Summary(capacity=4)).series()
    assert series.size > CHUNK
    assert series.means[0] == pytest.approx(np.average(x[: series.size], weights=w[: series.size]))
    assert series.mean == pytest.approx(np.average(x, weights=w))
    assert series.variance == pytest.approx(np.cov(x, aweights=w, ddof=0))


@pytest.mark.parametrize("capacity", [4, 256])
@pytest.mark.parametrize("level", [0, 25, 1e4, 1e9])
def test_long_cells_keep_their_digits_after_a_jump(capacity, level):
    x = np.random.default_rng(1).standard_normal(16 * CHUNK)
    x[8 * CHUNK :] += level
    series = summarise(x, state=Summary(capacity)).series()
    assert series.squares == pytest.approx(
        x.reshape(len(series), -1).var(axis=1) * series.size, rel=1e-8
    )


@pytest.mark.parametrize("method", ["auto", "m1", "m2", "sp", "vb", "bm", "independent"])
def test_a_variance_is_right_at_mean_1e9(method):
    x = np.random.default_rng(1).standard_normal(200_000)
    near, far = (
        mrip.analyse(data, estimate="value:variance", method=method, warmup=0)["value:variance"]
        for data in (x, x + 1e9)
    )
    assert far.value == pytest.approx(near.value, rel=1e-6)
    assert far.value == pytest.approx(1, abs=4 * (2 / 50_000) ** 0.5)
    if method != "m2":  # its interval is a difference of two huge ones
        assert far.half_width == pytest.approx(near.half_width, rel=1e-4)


def test_combination_follows_schmidt_with_unequal_n():
    parts = [
        LocalEstimate(1.0, 0.04, 7, 100),
        LocalEstimate(2.0, 0.01, 9, 300),
        LocalEstimate(4.0, 0.09, 4, 600),
    ]
    pooled = combine(parts)
    assert pooled.value == pytest.approx(3.1)  # (100 + 600 + 2400) / 1000
    assert pooled.variance == pytest.approx(0.0337)  # (400 + 900 + 32400) / 1000²
    assert (pooled.dof, pooled.n) == (20, 1000)
    assert interval(pooled, 0.95).half_width == pytest.approx(2.086 * 0.0337**0.5, rel=1e-4)
    satterthwaite = 337**2 / (4**2 / 7 + 9**2 / 9 + 324**2 / 4)
    assert combine(parts, satterthwaite=True).dof == pytest.approx(satterthwaite)


def test_ladder_equals_plain_overlapping_batch_means():
    x = ar1(900) + 50 * np.exp(-np.arange(900) / 5)
    ladder = Ladder(Series.of(x))
    for rung, cut in enumerate(cut_cells(900)):
        y, n = x[cut:], 900 - cut
        assert ladder.value[rung] == pytest.approx(y.mean())
        assert ladder.spread[rung] == pytest.approx(y.var())
        slope = np.polyfit(np.arange(n), y, 1)[0]
        assert ladder.trend[rung] == pytest.approx(slope * n / 12**0.5, rel=1e-4)
        for row, m in enumerate(np.rint(900 / BATCHES).astype(int)):
            means = np.array([y[i : i + m].mean() for i in range(n - m + 1)]) - y.mean()
            assert ladder.variance[row, rung] == pytest.approx(m / (n - m) * (means**2).mean())
            assert ladder.third[row, rung] == pytest.approx(
                m**2 / ((n - m) * (n - 2 * m)) * (means**3).mean()
            )


@pytest.mark.parametrize("p", [0.5, 0.99])
def test_sketches_err_far_less_than_the_sample_does(p):
    n = 5_000_000  # enough for cells of several chunks
    x = np.random.default_rng(2).exponential(size=n)
    sketches = summarise(x, state=Sketches(p))
    (found,) = quantiles(sketches.after([0]), np.ones(1), p, [p])
    assert abs((x <= found).mean() - p) < 0.25 * (p * (1 - p) / n) ** 0.5
    assert len(sketches._rows) < 140


def test_goldsman_ranks():
    assert ranks(1000, 0.9, 0.95) == (900, 881, 920)
    shuffled = np.random.default_rng(1).permutation(np.arange(1.0, 1001))
    found = mrip.analyse(shuffled, estimate="value:p90", method="independent")["value:p90"]
    assert (found.value, found.low, found.high) == (900, 881, 920)


@pytest.mark.parametrize("digits", [0, 2, 9])
def test_order_statistics_stay_exact_in_bounded_memory(digits):
    x = np.random.default_rng(1).exponential(size=100_000).round(digits)
    order = OrderStatistics(0.9, 0.95, capacity=2000)
    for block in np.split(x, 100):
        order.add(block)
    reading = order.read()
    found = [reading.estimates[0].value, *reading.diagnostics[0]]
    assert found == np.sort(x)[np.array(ranks(len(x), 0.9, 0.95)) - 1].tolist()
    assert len(order._inside) <= 2000


@given(st.floats(0.01, 0.9999), st.one_of(st.floats(1, 100), st.floats(100, 1e12)))
@example(0.99, 15)
def test_the_t_quantile_equals_scipys(confidence, dof):
    expected = stats.t.ppf((1 + confidence) / 2, dof)
    assert t_quantile(confidence, dof) == pytest.approx(expected, rel=3e-7)
