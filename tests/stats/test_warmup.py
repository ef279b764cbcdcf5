import numpy as np
import pytest
from helpers import ar1, inline, said, waits
from scipy import stats
from test_methods import batches, spectral

import mrip
from mrip.stats.catalogue import WARMUPS


def biased(n=3000, seed=1):
    return ar1(n, seed=seed) + 30 * np.exp(-np.arange(n) / 100)


def cut(x, rule):
    return mrip.analyse(x, method="batch-means,batches=2", warmup=rule)["value"].discarded


def crossings(x):
    for n in range(2, len(x) + 1):
        side = x[:n] - x[:n].mean()
        if (side[1:] * side[:-1] < 0).sum() >= 25:
            return n


def mser(x):
    z = batches(x, 5)
    return np.array([z[d:].var() / (len(z) - d) for d in range(len(z) - 1)])


@pytest.mark.parametrize("x", [biased(), waits(5000, 0.9), waits(5000, 0.95, 3), ar1(500)])
def test_crossings(x):
    assert cut(x, "crossings") == crossings(x)
    assert cut(x, "crossings,squared=true") == crossings(x**2)


def test_schruben():
    rejections = 0
    for seed in range(12):
        x = waits(8000, 0.9, seed)
        start = first = crossings(x)
        n = max(first // 2, 200)
        while True:
            window, k = x[start : start + n], np.arange(1, n + 1)
            total = ((1 - k / n) * k * (window.mean() - window.cumsum() / k)).sum()
            tail = window[n // 2 :]
            if abs(total) * (45 / n**3 / (spectral(tail) * len(tail))) ** 0.5 < stats.t.ppf(
                0.975, 7
            ):
                break
            start, rejections = start + first // 2, rejections + 1
        assert cut(x, "schruben") == start
    assert rejections


@pytest.mark.parametrize("seed", range(3))
def test_mser_rules(seed):
    x = biased(seed=seed)
    curve = mser(x)
    assert cut(x, "mser5") == 5 * curve[:-3].argmin() > 100
    assert cut(x, "mser5y") == 5 * curve[:300].argmin()
    assert cut(x, "mser-llm") == 5 * next(d for d in range(599) if curve[d] <= curve[d + 1])


def test_mser5_refuses_a_cut_in_the_second_half_and_mser5y_does_not():
    x = biased(300)
    result = mrip.analyse(x, method="mser5")
    assert not result.converged and "not found the end of the transient" in said(result)
    assert result["value"].needed == pytest.approx(330, abs=1)
    assert cut(x, "mser5y") == 145


def test_pooled_mser5_cuts_by_the_averaged_series():
    runs = [biased(seed=seed) for seed in range(4)]
    assert cut(runs, "mser5,pooled=true") == 4 * 5 * mser(np.mean(runs, axis=0))[:-3].argmin()


@pytest.mark.parametrize("method", ["auto", "obm", "batch-means"])
@pytest.mark.parametrize("rule", [*sorted(WARMUPS.keys() - {"none"}), "mser5,pooled=true", 777])
def test_rules_in_a_live_run(rule, method):
    settings = {"params": {"phi": 0.9}, "warmup": rule, "method": method, "precision": 0.001}
    if (rule, method) == ("mser5,pooled=true", "batch-means"):
        with pytest.raises(mrip.UsageError, match="pooled"):
            inline("ar1", **settings)
        return
    result = inline("ar1", **settings)
    assert result.converged and result["value"].discarded >= 2 * 20  # 100·0.9²⁰ is five deviations
    assert rule != 777 or result["value"].discarded == 2 * 777
