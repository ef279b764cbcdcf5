"""Each method against a plain, slow version of its paper's formula."""

import numpy as np
import pytest
from helpers import ar1, inline, least_hits, near, waits
from scipy import linalg, stats

import mrip
from mrip.models.builtin import MM1
from mrip.stats.catalogue import METHODS
from mrip.stats.statistics.target import Target

X, W = ar1(12_800), waits(60_000)


def found(data, method, statistic="mean"):
    key = f"value:{statistic}"
    return mrip.analyse(data, estimate=key, method=method, warmup="none")[key]


def triple(estimate):
    return pytest.approx((estimate.value, estimate.variance, estimate.dof), rel=1e-6)


def batches(x, size):
    return x[: len(x) // size * size].reshape(-1, size).mean(axis=1)


def spectral(x):
    size = 1
    while len(x) // size >= 200:
        size *= 2
    means = batches(x, size)
    n = len(means)
    ordinates = [
        abs(sum(means * np.exp(-2j * np.pi * k * np.arange(n) / n))) ** 2 / n for k in range(1, 51)
    ]
    logs = np.log(batches(np.array(ordinates), 2)) + 0.270
    return 0.882 * np.exp(np.polyfit((4 * np.arange(1, 26) - 1) / (2 * n), logs, 2)[-1]) / n


def uncorrelated(x, lags):
    def r(y, k):
        y = y - y.mean()
        return (y[:-k] * y[k:]).mean() / (y * y).mean()

    half, squares = len(x) // 2, 0
    for k in range(1, lags + 1):
        jackknifed = 2 * r(x, k) - (r(x[:half], k) + r(x[half:], k)) / 2
        if abs(jackknifed) >= stats.norm.ppf(1 - 0.01 / 2) * ((1 + 2 * squares) / len(x)) ** 0.5:
            return False
        squares += jackknifed**2
    return True


def size_by_test(x, tested):
    sizes = range(50, len(x) // tested, 50)
    return [size for size in sizes if uncorrelated(batches(x, size)[:tested], 10)][1]


def test_goldsman_interval():
    estimate = found([3.2, 4.3, 5.1, 4.2, 4.6], "independent")
    assert (round(estimate.low, 2), round(estimate.high, 2)) == (3.41, 5.15)


def test_spectral():
    estimate = found(X, "spectral")
    assert estimate.variance == pytest.approx(spectral(X), rel=1e-3)  # 0.882 is rounded
    assert (estimate.value, estimate.dof) == (pytest.approx(X.mean()), 7)


def test_batch_means():
    assert (X.mean(), batches(X, 640).var(ddof=1) / 20, 19) == triple(
        found(X, "batch-means,batches=20")
    )
    x = ar1(100_000, 0.99)
    means = batches(x, size_by_test(x, 100))
    assert size_by_test(x, 100) > 100
    assert (means.mean(), stats.sem(means) ** 2, len(means) - 1) == triple(found(x, "batch-means"))


def test_obm():
    n, m = len(X), 400
    parameter = (
        m / (n - m + 1) * sum((X[i : i + m].mean() - X.mean()) ** 2 for i in range(n - m + 1))
    )
    assert (X.mean(), parameter / n, 46.5) == triple(found(X, "obm,size=400"))


def test_sts():
    m, k = 1280, np.arange(1, 1281)
    areas = [((m + 1) / 2 - k) @ batch for batch in X.reshape(10, m)]
    assert (X.mean(), 12 * np.mean(np.square(areas)) / (m**3 - m) / len(X), 10) == triple(
        found(X, "sts")
    )


def test_pca():
    means = batches(X, 640)
    centred = means - means.mean()
    values, vectors = linalg.eigh(
        linalg.toeplitz([centred[: 20 - k] @ centred[k:] / 19 for k in range(20)])
    )
    parts = [
        (v @ means / v.sum(), v.sum() ** 2 / lam, lam)
        for lam, v in zip(values, vectors.T, strict=True)
        if abs(v.sum()) > 1e-8
    ]
    estimates, precisions, lams = np.array(parts).T
    a = precisions / precisions.sum()
    assert (a @ estimates, a**2 @ lams, np.inf) == triple(found(X, "pca,batches=20"))


def test_regenerative():
    cycles = np.split(W, np.nonzero(W == 0)[0])[1:-1]
    sums, lengths = np.array([(cycle.sum(), len(cycle)) for cycle in cycles]).T
    ratio = sums.sum() / lengths.sum()
    variance = (sums - ratio * lengths).var(ddof=1) / len(cycles) / lengths.mean() ** 2
    assert (ratio, variance, np.inf) == triple(found(W, "regenerative"))
    assert (ratio + 3, variance, np.inf) == triple(found(W + 3, "regenerative,at=3"))


def test_mser5_and_mser5y_intervals():
    z = batches(X, 5)
    assert (X.mean(), batches(z, 128).var(ddof=1) / 20, 19) == triple(found(X, "mser5"))
    m = 1
    while True:
        w = batches(z, m)
        k = len(w)
        c = 1 - (np.diff(w) ** 2).sum() / (2 * ((w - w.mean()) ** 2).sum())
        if abs(c) <= stats.norm.ppf(0.9) * ((k - 2) / (k * k - 1)) ** 0.5:
            break
        m = int(np.ceil(1.2 * m - 1e-9))
    estimate = mrip.analyse(X, method="mser5y", warmup=0, precision=0.001)["value"]
    assert m > 1 and (X.mean(), w.var(ddof=1) / k, k - 1) == triple(estimate)
    batches_needed = np.ceil((estimate.half_width / estimate.value / 0.001) ** 2 * k)
    assert estimate.needed == pytest.approx(batches_needed * m * 5, rel=1 / k)


def test_m1_and_m2():
    y = (W - W.cumsum() / np.arange(1, len(W) + 1)) ** 2
    m1, m2, t = found(W, "m1", "variance"), found(W, "m2", "variance"), stats.t.ppf(0.975, 7)
    assert (m1.value, m1.variance) == pytest.approx((y.mean(), spectral(y)), rel=1e-3)
    first, second = t * spectral(W) ** 0.5, t * spectral(W**2) ** 0.5
    ends = [(W**2).mean() + sign * second - (W.mean() + sign * first) ** 2 for sign in (-1, 1)]
    assert [m2.value, m2.low, m2.high] == pytest.approx([W.var(), *ends], rel=1e-4)


def sample_variance(y):
    n, s2 = len(y), y.var(ddof=1)
    return s2, (((y - y.mean()) ** 4).mean() - (n - 3) / (n - 1) * s2**2) / n, np.inf


def test_sp_and_ir():
    assert sample_variance(W[6::7]) == triple(found(W, "sp,spacing=7", "variance"))
    lag = 2 * next(k for k in range(1, 60) if uncorrelated(W[k - 1 :: k][:1000], 20))
    assert sample_variance(W[lag - 1 :: lag]) == triple(found(W, "sp", "variance"))
    assert sample_variance(X) == triple(found(X, "ir", "variance"))


def test_sp_tests_each_of_its_twenty_lags_at_one_percent():
    # Another level gives most series the same spacing, so one series would not notice it.
    for x in np.split(waits(40 * 40_000), 40):
        lag = 2 * next(k for k in range(1, 41) if uncorrelated(x[k - 1 :: k][:1000], 20))
        assert sample_variance(x[lag - 1 :: lag]) == triple(found(x, "sp", "variance"))


def test_ir_restarts_the_model_and_takes_one_observation():
    def ramp(rep):
        yield np.arange(50.0) * rep.rng.standard_normal()

    estimate = inline(ramp, estimate="value:variance", method="ir", warmup=3, precision=0.1)[
        "value:variance"
    ]
    assert estimate.converged and near(estimate, 9)
    live = inline(
        "mm1", params={"rho": 0.3}, estimate="wait:variance", method="ir", max_observations=50
    )
    assert live.observations == live["wait:variance"].n == 50


def test_vb():
    k = 200
    s = W.reshape(-1, k).var(axis=0, ddof=1)
    c = [((s[: k - i] - s.mean()) * (s[i:] - s.mean())).mean() for i in range(4)]
    variance = s.var(ddof=1) / k * (1 + 2 * sum((1 - i / k) * c[i] / c[0] for i in range(1, 4)))
    assert (s.mean(), variance, k - 1) == triple(found(W, "vb,spacing=4", "variance"))


@pytest.mark.parametrize(
    ("method", "size"),
    [("bm,size=70", 70), ("bm", size_by_test(W, 200)), ("bm,factor=3", 3 * size_by_test(W, 200))],
)
def test_bm(method, size):
    rows = W[: len(W) // size * size].reshape(-1, size)
    b, means = len(rows), rows.mean(axis=1)
    y = rows.var(axis=1) + b / (b - 1) * (means - means.mean()) ** 2
    assert (y.mean(), y.var(ddof=1) / b, b - 1) == triple(found(W, method, "variance"))


def size_found_by_bm(rho, rng):
    state = METHODS["bm"]().start(Target("wait", "variance").statistic)
    blocks = MM1(rho).blocks(rng)
    while not (estimates := state.read().estimates):
        state.add(next(blocks)["wait"])
    return estimates[0].n / (estimates[0].dof + 1)


@pytest.mark.parametrize(
    ("rho", "size", "kept"),
    [(0.1, 116.5, 4485), (0.5, 128.0, 4802), (0.7, 173.5, 3751), (0.8, 278.4, 2575), (0.9, 796.7, 1847)],
)  # fmt: skip
def test_bm_finds_the_batch_sizes_of_schmidts_table_a_18(rho, size, kept):
    rng = np.random.default_rng(1)
    sizes = np.array([size_found_by_bm(rho, rng) for _ in range(150)])
    error = sizes.std(ddof=1) * (1 / len(sizes) + 1 / kept) ** 0.5  # of both means
    assert sizes.mean() == pytest.approx(size, abs=3.3 * error)


def key_for(name):
    return f"wait:{METHODS[name]().statistics[0]}"


@pytest.mark.parametrize("name", [name for name in METHODS if name not in ("ir", "independent")])
def test_every_method_runs_live_and_finds_the_known_answer(name):
    result = inline("mm1", params={"rho": 0.5}, estimate=key_for(name), method=name, workers=3)
    estimate = result[key_for(name)]
    assert result.converged and estimate.half_width <= 0.05 * estimate.value
    assert estimate.value == pytest.approx(3 if "variance" in key_for(name) else 1, rel=0.2)
    caveat = METHODS[name]().caveat
    assert result.warnings == ([f"method {name!r} {caveat}"] if caveat else [])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "holds"),
    [(name, name != "independent") for name in METHODS if name not in ("ir", "vb", "regenerative")],
)
def test_fixed_size_coverage_with_a_control_that_must_fail(name, holds):
    study = mrip.coverage(
        "ar1", params={"phi": 0.7, "mean": 0}, method=name, estimate=key_for(name).replace("wait", "value"),
        warmup=0, observations=40_000, runs=100, seed=1, transport="inline", progress=False,
    )  # fmt: skip
    assert (study.coverage >= least_hits(100, 0.95)) == holds


class Halves(mrip.Method):
    def estimate(self, series):
        first, second = (half.mean() for half in np.array_split(series.values, 2))
        return (first + second) / 2, (first - second) ** 2 / 4, 1


class Tenth(mrip.Warmup):
    def cut(self, series):
        return series.n // 10


def test_a_users_own_method_and_rule():
    estimate = mrip.analyse(np.arange(100.0), method=Halves(), warmup=Tenth())["value"]
    assert (estimate.value, estimate.variance, estimate.discarded) == (54.5, 22.5**2, 10)
    assert inline("arma11", method=Halves(), warmup=Tenth())["value"].dof == 2


def test_each_estimate_has_its_own_method_and_precision():
    result = inline(
        "mm1", params={"rho": 0.5}, estimate=["wait", "wait:variance"],
        method={"wait:variance": "m1"}, precision={"wait": 0.01, "wait:variance": 0.2},
    )  # fmt: skip
    mean, variance = result.values()
    assert (mean.method, variance.method) == ("auto", "m1")
    assert (mean.wanted / mean.value, variance.wanted / variance.value) == pytest.approx(
        (0.01, 0.2)
    )
