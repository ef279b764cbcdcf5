import numpy as np
import pytest
from scipy import stats

import mrip
from mrip.results.coverage import score


def study(model="mm1", **options):
    return mrip.coverage(model, **{"seed": 1, "transport": "inline", "progress": False} | options)


def agrees(ours, paper, runs):
    """Within the 99.9% binomial error of both figures."""
    return (
        abs(ours.coverage - paper) < 3.3 * (paper * (1 - paper) * (1 / ours.runs + 1 / runs)) ** 0.5
    )


def test_measures():
    nan, t = np.nan, stats.t.ppf(0.95, 9)
    rows = np.array(
        [
            [1.0, 0.0, 2.0, 1.0, 1.0, 9, 1, 100],
            [5.0, 3.0, 7.0, 2.0, (4 / t) ** 2 * 1.01, 9, 1, 100],
            [-2.0, -5.0, 0.5, 3.0, 1e-4, 9, 1, 100],
            [nan, nan, nan, nan, nan, nan, 0, 20],
        ]
    )
    found = score(rows, 1.0, drop_short=False)
    assert (found.coverage, found.above, found.below, found.no_interval) == (0.25, 1, 1, 1)
    assert (found.bias, found.mse, found.half_width) == pytest.approx((1 / 3, 25 / 3, 2))
    assert (found.observations, found.half_width_sd) == pytest.approx((80, (2 / 3) ** 0.5))
    assert (found.low, found.high) == pytest.approx(
        stats.binomtest(1, 4).proportion_ci(method="wilson")
    )
    assert [dict(found.function)[level] for level in (0.85, 0.9, 0.99)] == [0.25, 0.5, 0.5]
    assert score(rows, 1.0, drop_short=True).dropped == 1


def test_yousefi_table_4_1():
    found = study(method="mser5y", observations=10_000, runs=400)
    assert agrees(found, 0.717, 1000)
    assert found.mean == pytest.approx(8.36, abs=3.3 * (3.02 * (1 / 400 + 1 / 1000)) ** 0.5)


@pytest.mark.slow
def test_freeman_table_4_8():
    found = study(
        "arma11", method="pca,batches=40", observations=2560, warmup=0, confidence=0.9, runs=400
    )
    assert agrees(found, 0.98, 100) and found.low > 0.9


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "coverage", "kept", "length"),
    [("vb,one_sided", 0.789, 947, 109_377), ("bm", 0.958, 4802, 219_976)],
)
def test_schmidt_at_load_one_half(method, coverage, kept, length):
    found = study(
        params={"rho": 0.5},
        estimate="wait:variance",
        method=method,
        protocol="drop-short",
        runs=120,
    )
    assert agrees(found, coverage, kept) and found.observations == pytest.approx(length, rel=0.2)


@pytest.mark.slow
def test_schmidts_protocol_goes_on_to_200_misses():
    found = study(
        "ar1",
        params={"phi": 0.3, "start": None},
        method="independent",
        observations=50,
        protocol="schmidt",
        runs=10,
    )
    assert 200 <= found.misses < 210 and found.runs > 500


@pytest.mark.slow
def test_a_study_does_not_depend_on_its_processes(sh):
    command = "mrip coverage arma11 --runs 20 --seed 1 --json"
    local = mrip.Coverage.from_json(sh(command).out)
    assert (
        local
        == mrip.Coverage.from_json(sh(f"mpiexec -n 3 {command}").out)
        == study("arma11", runs=20)
    )


def test_a_users_model_needs_its_truth():
    with pytest.raises(mrip.UsageError, match="truth"):
        study(lambda rep: 1.0)
