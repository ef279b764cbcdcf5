"""Curves are averaged step by step. Where mrip guesses which steps belong together, it says so."""

import numpy as np
import pandas as pd
import pytest
from curve_models import holds
from helpers import QUIETLY, inline, near, noted, said

import mrip

pytestmark = pytest.mark.usefixtures("no_audit")
SURE = {"confidence": 0.999}
DAYS = np.arange(21)
RATES = 3 * np.exp(-(((DAYS - 10) / 5) ** 2)) + 0.2


def events(rep, horizon=5.0, most=10**6):
    """Immigration at rate 10, and each dies at rate 1."""
    t, n = [0.0], [0]
    while (after := t[-1] + rep.rng.exponential(1 / (10 + n[-1]))) < horizon and len(t) < most:
        t.append(after)
        n.append(n[-1] + (1 if rep.rng.random() < 10 / (10 + n[-1]) else -1))
    return np.array(t), np.array(n)


def by_event(rep, **limits):
    return dict(zip(("when", "n"), events(rep, **limits), strict=True))


def filled(values, blank):
    return np.append(values, np.full(300 - len(values), blank))


FORMS = {
    "arrays": lambda t, n: {"sim_time": t, "n": n},
    "a frame": lambda t, n: pd.DataFrame({"n": n, "sim_time": t}),
    "without the time of the first value": lambda t, n: {"sim_time": t[1:], "n": n},
    "with room to spare": lambda t, n: {"sim_time": filled(t, 0), "n": filled(n, 0)},
    "with NaN to spare": lambda t, n: {"sim_time": filled(t, np.nan), "n": filled(n, np.nan)},
    "with a run that stands still": lambda t, n: {"sim_time": t * (len(t) % 3 > 0), "n": n},
    "rounded": lambda t, n: {"sim_time": t.round(2), "n": n},
    "two rows for an event": lambda t, n: {"sim_time": t.repeat(2), "n": n.repeat(2)},
}


@pytest.mark.parametrize("estimate", [None, "n", "n[2]"])
@pytest.mark.parametrize("form", FORMS)
def test_paths_are_not_averaged_by_the_number_of_the_event(form, estimate):
    with pytest.raises(mrip.ModelError, match=r"sim_time may hold the times of n.*rep.level"):
        inline(lambda rep: FORMS[form](*events(rep)), pad="last", estimate=estimate)


def test_every_experiment_stops_for_it_and_strict_makes_it_a_warning():
    options = {"pad": "last", "estimate": "n[2]", **QUIETLY}
    vary = {"horizon": [4, 5]}
    with pytest.raises(mrip.ModelError, match="when may hold the times"):
        mrip.compare(by_event, vary=vary, **options)
    with pytest.raises(mrip.ModelError, match="when may hold the times"):
        mrip.select(by_event, vary=vary, minimise="n[2]", tolerance=1, **options)
    lenient = mrip.run(by_event, strict=False, **options | {"transport": "local"})
    assert "when may hold the times" in said(lenient)


def test_a_log_of_events_that_is_not_estimated_harms_nothing():
    def model(rep):
        return by_event(rep) | {"x": rep.rng.normal(9)}

    for result in inline(model), inline(model, estimate="x"):
        assert result.converged and "may hold" not in said(result) + noted(result)


def test_a_running_total_is_not_the_clock_of_what_it_adds_up():
    def model(rep):
        sales = rep.rng.exponential(size=rep.rng.integers(5, 9))
        return {"sales": sales, "revenue": 12.5 * sales.cumsum()}

    result = inline(model, pad="last", replications=30)
    assert "may hold" not in said(result) + noted(result)


def test_both_remedies_work():
    def as_a_level(rep):
        t, n = events(rep)
        rep.level("n", n, t)

    result = inline(as_a_level, every=1, max_sim_time=5, **SURE)
    assert holds(result["n"], lambda x: 10 * (1 - np.exp(-x)))

    def with_steps(rep):
        own = by_event(rep)
        return own | {"step": np.arange(len(own["n"]))}

    result = inline(with_steps, pad="last", replications=30)
    assert "may hold" not in said(result) + noted(result)


def test_weaker_signs_of_a_clock_are_told_and_stop_nothing():
    fixed_count = inline(by_event, params={"horizon": 99, "most": 20}, replications=30)
    assert "when may hold the times of n" in said(fixed_count)

    def in_ticks(rep):
        ticks = rep.rng.integers(1, 9, rep.rng.integers(5, 20)).cumsum()
        return {"when": ticks, "n": rep.rng.random(len(ticks))}

    assert "when may hold" in said(inline(in_ticks, pad="last", replications=30))

    def epidemic(rep):
        new = rep.rng.poisson(1, rep.rng.integers(10, 30))
        return {"sick": new + rep.rng.poisson(3, len(new)), "share_so_far": new.cumsum() / 700}

    result = inline(epidemic, pad="last", replications=30)
    assert "may hold" not in said(result) and "share_so_far may hold" in noted(result)


@pytest.mark.parametrize(
    "beside",
    [
        lambda rep, n: np.geomspace(1, 99, 30)[:n],  # the same in all runs
        lambda rep, n: np.full(n, rep.rng.random()),  # a setting of the run
        lambda rep, n: rep.rng.random(n + 2).cumsum(),  # of another length
        lambda rep, n: rep.rng.random(n).cumsum() * (-1 if rep.index == 3 else 1),
    ],
)
def test_what_cannot_be_a_clock_is_not_suspected(beside):
    def model(rep):
        steps = rep.rng.integers(5, 30)
        return {"x": beside(rep, steps), "y": rep.rng.random(steps)}

    result = inline(model, pad="last", replications=30)
    assert "may hold" not in said(result) + noted(result)


@pytest.mark.parametrize(
    "form",
    [
        lambda dates, y: pd.DataFrame({"reported": dates, "y": y}),
        lambda dates, y: {"reported": dates, "y": y},
        lambda dates, y: {"reported": list(dates.date), "y": y},
        lambda dates, y: {"reported": (dates - dates[0]).to_numpy(), "y": y},
    ],
)
def test_dates_beside_an_array_are_suspected_if_they_differ_between_runs(form):
    weeks = pd.date_range("2020", periods=3, freq="7D")
    result = inline(lambda rep: form(weeks, rep.rng.random(3)), replications=9)
    assert result["y"].x.tolist() == [0, 1, 2] and "may hold" not in said(result) + noted(result)

    def sales(rep):
        days = np.sort(rep.rng.integers(0, 9, rep.rng.integers(5, 15)))
        return form(weeks[0] + pd.to_timedelta(days, unit="D"), rep.rng.random(len(days)))

    with pytest.raises(mrip.ModelError, match="reported may hold the times of y"):
        inline(sales, pad="last")


def onsets(rep, scale=1.0):
    return np.repeat(DAYS, rep.rng.poisson(scale * RATES))


def dated(rep, first="2025-03-01", whole=False):
    dates = pd.Timestamp(first) + pd.to_timedelta(onsets(rep), unit="D")
    cases = pd.Series(1, index=dates).resample("D").sum()
    every_day = pd.date_range(first, periods=len(DAYS))
    return {"cases": cases.reindex(every_day, fill_value=0) if whole else cases}


@pytest.mark.parametrize("estimate", [None, "cases[0]"])
def test_runs_that_start_on_different_dates_are_named(estimate):
    result = inline(dated, pad="zero", estimate=estimate, replications=50)
    assert "cases starts on dates from 2025-03-01 to 2025-03-0" in said(result)
    assert "reindex" in said(result)


@pytest.mark.slow
def test_runs_with_one_start_need_no_word_but_systems_with_two_do():
    result = inline(dated, params={"whole": True}, **SURE)
    assert holds(result["cases"], lambda x: RATES) and "starts" not in said(result)
    vary = {"first": ["2025-03-01", "2025-04-01"]}
    found = mrip.compare(dated, vary=vary, params={"whole": True}, replications=20, **QUIETLY)
    assert "cases starts on dates from 2025-03-01 to 2025-04-01" in said(found)


def counted(rep, scale=1.0, width=1):
    return {"cases": pd.Series(width * onsets(rep, scale)).value_counts()}


@pytest.mark.slow
@pytest.mark.parametrize("width", [1, 7, 0.1])
def test_pad_zero_fills_the_steps_that_a_series_lacks(width):
    result = inline(counted, params={"width": width}, pad="zero", **SURE)
    assert result.converged and result["cases"].x == pytest.approx(width * DAYS)
    assert holds(result["cases"], lambda x: RATES)
    assert "cases lacks some steps" in noted(result)
    with pytest.raises(mrip.ModelError, match=r"other times.*pad='zero'"):
        inline(counted, params={"width": width})


def test_it_equals_the_series_with_its_zeros_written_out():
    def written_out(rep, scale=1.0):
        return {"cases": np.bincount(onsets(rep, scale), minlength=len(DAYS))}

    options = {"estimate": ["cases", "cases:p90", "cases[0]", "cases[3]"], "replications": 200}
    sparse, full = inline(counted, pad="zero", **options), inline(written_out, **options)
    assert sparse.curves == full.curves and sparse.estimates == full.estimates
    # The first system has not seen every day.
    options = {"vary": {"scale": [0.05, 1]}, "replications": 30, **QUIETLY}
    sparse, full = (
        mrip.compare(counted, pad="zero", **options),
        mrip.compare(written_out, **options),
    )
    assert len(sparse.curves["scale=0.05"]["cases:mean"].x) < len(DAYS)
    assert sparse["scale=1"]["cases"] == full["scale=1"]["cases"]


def test_the_audit_follows_a_curve_that_gains_a_first_step(monkeypatch):
    monkeypatch.setattr("mrip.stats.auto.constants.AUDIT_RUNS", 1000)

    def model(rep):
        steps = pd.Series(rep.rng.normal([10, 50, 90]), [1, 2, 3])
        return {"y": pd.concat([pd.Series({0: 1.0}), steps]) if rep.index == 500 else steps}

    result = inline(model, pad="zero", audit="full")
    assert result.converged and result.audit and "withdrew" not in noted(result)


@pytest.mark.parametrize("estimate", ["n", "n[2]"])
def test_pad_zero_fills_nothing_between_the_times_of_events(estimate):
    def model(rep):
        t, n = events(rep)
        return {"n": pd.Series(n, t)}

    with pytest.raises(mrip.MripError, match=r"other times|there is no step") as raised:
        inline(model, pad="zero", estimate=estimate)
    assert "give pad" not in str(raised.value)


def test_a_named_point_of_a_sparse_series():
    assert near(
        inline(counted, pad="zero", estimate="cases[1]", precision=0.1)["cases[1]"], RATES[1]
    )


@pytest.mark.parametrize("estimate", ["n", "n[3]"])
def test_filling_is_told_and_more_loudly_if_the_series_has_zeros_of_its_own(estimate):
    def model(rep, last):
        days = np.flatnonzero((rep.rng.random(9) < 0.5) | (np.arange(9) % 8 == 0))
        return {"n": pd.Series(np.where(days < 8, 5 + rep.rng.random(), last), days)}

    options = {"pad": "zero", "estimate": estimate, "replications": 40}
    counts, level = (inline(model, params={"last": last}, **options) for last in (1, 0))
    assert "n lacks some steps" in noted(counts) and "lacks" not in said(counts)
    assert "n lacks some steps" in said(level) and "rep.level" in said(level)


def test_nan_at_the_end_of_a_sparse_series_is_its_end():
    def model(rep):
        return {"n": pd.Series([1 + rep.rng.random(), 1, np.nan], [0, 1 + rep.index % 2, 3])}

    curve = inline(model, pad="zero", replications=20)["n"]
    assert curve.value[1:].tolist() == [0.5, 0.5, 0] and curve.n.tolist() == [20] * 4
