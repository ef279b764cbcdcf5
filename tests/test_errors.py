import numpy as np
import pytest
from helpers import inline, said

import mrip


def uniform(rep, rate=1.0):
    while True:
        yield {"wait": rep.rng.random(100)}


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("mm2", {}, "Did you mean 'mm1'"),
        ("mm1", {"params": {"roh": 1}}, "Did you mean 'rho'"),
        ("mm1", {"params": {"rho": "high"}}, "rho must be a number"),
        ("mm1", {"estimate": "wiat"}, "Did you mean 'wait'"),
        ("mm1", {"estimate": "wait:var"}, "Did you mean 'wait:variance'"),
        ("mm1", {"estimate": "wait:p100"}, "between 0 and 100"),
        ("mm1", {"confidence": 95}, r"Did you mean 0\.95"),
        ("mm1", {"precision": 5}, r"Did you mean 0\.05"),
        ("mm1", {"precision": {"wiat": 0.1}}, "Did you mean 'wait:mean'"),
        ("mm1", {"precison": 0.1}, "Did you mean 'precision'"),
        ("mm1", {"method": "spectrl"}, "Did you mean 'spectral'"),
        ("mm1", {"method": "obm,batch=3"}, "Did you mean 'batches'"),
        ("mm1", {"method": "m1"}, "estimate wait:variance"),
        ("mm1", {"warmup": "mser"}, "Did you mean 'mser5'"),
        ("mm1", {"warmup": -1}, "0 or more"),
        ("mm1", {"workers": 0}, "1 or more"),
        ("mm1", {"seed": 1.5}, "whole number"),
        ("mm1", {"transport": "zmq"}, "local, mpi, inline"),
        ("mm1", {"max_sim_time": 5}, "simulated time"),
        ("absent.py:model", {}, "no model file"),
        (uniform, {"params": {"rat": 1}}, "Did you mean 'rate'"),
        (uniform, {"estimate": "wiat"}, "Did you mean 'wait'"),
        (uniform, {"estimate": "zzz"}, "unknown output 'zzz'.*wait"),
        (lambda: 1, {}, r"def model\(rep\)"),
        (lambda rep, needed: 1, {}, "--set needed="),
        (iter([1]), {}, "without calling it"),
    ],
)
def test_wrong_usage(model, options, message):
    with pytest.raises(mrip.UsageError, match=message):
        inline(model, **options)


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (float("nan"), "'value' is NaN at observation 3"),
        (np.array([1, np.inf]), "'value' is infinity at observation 4"),
        (1e200, "rescale"),
        (10**400, "rescale"),
        ("3.5", r"'3\.5', which is not a number"),
        (None, "None, which is not a number"),
        ([1, None], "not a number"),
        (1j, "not a number"),
        (np.ones((2, 2)), r"shape \(2, 2\)"),
        (np.ma.masked_less([1.0, 2.0], 2), "masked"),
        ({3: 1.0}, "name must be a string"),
    ],
)
def test_bad_output(bad, message):
    with pytest.raises(mrip.ModelError, match=f"replication 0.*{message}"):
        inline(lambda rep: iter([1.0, 2.0, bad]))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda rep: None, "without any output"),
        (lambda rep: np.ones(3), "yield the array"),
        (lambda rep: float("nan"), "NaN"),
        (lambda rep: [rep.level("q", 1, t) for t in (2, 1)], "went backwards"),
        (lambda rep: rep.level("q", 1, float("nan")), "time is nan"),
        (lambda rep: exit(3), "SystemExit: 3"),
        (lambda rep: np.random.default_rng(7).random(), "all runs gave identical"),
    ],
)
def test_bad_models(model, message):
    with pytest.raises(mrip.ModelError, match=message):
        inline(model)


@pytest.mark.parametrize("method", ["auto", "spectral", "batch-means"])
def test_a_hard_coded_seed_is_refused(method):
    def model(rep):
        fixed = np.random.default_rng(7)
        while True:
            yield {"good": rep.rng.random(10), "bad": fixed.random(10)}

    with pytest.raises(mrip.ModelError, match=r"0 and 1 gave identical output for 'bad'.*rep\.rng"):
        inline(model, method=method)
    assert inline(model, method=method, estimate="good").converged


def test_a_shared_deterministic_start_is_not_a_hard_coded_seed():
    def model(rep):
        yield np.linspace(5, 1, 500)
        while True:
            yield rep.rng.exponential(size=100)

    assert inline(model).converged


def test_a_missing_estimate_is_a_key_error_with_a_hint():
    with pytest.raises(KeyError, match="Did you mean 'wait:mean'"):
        inline(uniform)["wait:men"]


def test_an_output_that_dries_up_is_named_and_ends_the_run(monkeypatch):
    monkeypatch.setattr("mrip.analyser.samples.run_sample.PATIENCE", 10_000)
    result = inline(lambda rep: None if rep.index > 5 else 1.0 * rep.index)
    assert result.status == "gave_up" and "no run after the first 6" in said(result)
