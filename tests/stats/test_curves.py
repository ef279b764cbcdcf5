"""Curves: what counts as one, their bands, and their way through every experiment and file."""

import functools
import io

import curve_models as models
import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from curve_models import CURVES, epidemic, holds, true_sick, walk
from helpers import QUIETLY, inline, least_hits, near, noted, said
from scipy import stats

import mrip

SURE = {"confidence": 0.999}  # for a single band that must hold


def table_of(model, runs, name, **options):
    """The runs themselves, made again without mrip's estimates."""
    rows = []

    def noting(rep):
        rows.append(model(rep, **options)[name])
        return rep.rng.random()

    for index in range(runs):
        mrip.replay(noting, seed=1, index=index)
    return rows


@pytest.mark.slow
@pytest.mark.parametrize("name", ["an epidemic", "a transient queue", "a decay to zero"])
def test_the_band_holds_the_whole_curve(no_audit, name):
    options = CURVES[name] | {"precision": 0.25, "workers": 1}
    model, truth = options.pop("model"), options.pop("truth")
    known, trials = functools.cache(lambda x: truth(np.array(x))), 100
    results = [inline(model, **options | {"seed": seed}) for seed in range(trials)]
    curves = [curve for result in results for curve in result.curves.values()]
    assert len(curves) == trials and all(curve.converged for curve in curves)
    held = np.mean([holds(curve, lambda x: known(tuple(x))) for curve in curves])
    assert held >= least_hits(trials, 0.95)


def test_the_band_is_as_wide_as_the_steps_are_unalike():
    def reach(model):
        (curve,) = inline(model, replications=400).curves.values()
        return np.median(curve.half_width / np.sqrt(curve.variance))

    alike = reach(lambda rep: {"y": rep.rng.normal(5) * np.arange(1, 301)})
    assert alike == pytest.approx(stats.t.ppf(0.975, 399), abs=0.08)
    sidak = stats.t.ppf((1 + 0.95 ** (1 / 300)) / 2, 399)
    assert reach(models.noise) == pytest.approx(sidak, abs=0.08)
    # The largest of a standardised walk of 50 steps, from a plain simulation.
    walks = np.random.default_rng(0).normal(size=(20_000, 50)).cumsum(axis=1)
    largest = np.abs(walks / np.sqrt(np.arange(1, 51))).max(axis=1)
    assert reach(walk) == pytest.approx(np.quantile(largest, 0.95), abs=0.12)


@pytest.mark.parametrize(
    ("suffix", "plainly"),
    [
        ("mean", lambda rows: rows.mean(axis=0)),
        ("std", lambda rows: rows.std(axis=0, ddof=1)),
        (">20", lambda rows: (rows > 20).mean(axis=0)),
        ("p75", lambda rows: np.sort(rows, axis=0)[73]),  # 0.75 of 99, to the nearest rank
    ],
)
def test_any_statistic_has_a_curve(suffix, plainly):
    rows = np.array(table_of(walk, 99, "place"))
    curve = inline(walk, estimate=f"place:{suffix}", replications=99)[f"place:{suffix}"]
    assert curve.value == pytest.approx(plainly(rows))
    assert (curve.low <= curve.value).all() and (curve.value <= curve.high).all()


def test_the_spread_is_that_of_single_runs():
    curve = inline(walk, replications=1000)["place"]
    assert curve.runs_high[-1] == pytest.approx(50 + 1.645 * 50**0.5, abs=2)
    assert curve.runs_low[-1] == pytest.approx(50 - 1.645 * 50**0.5, abs=2)
    labels = " ".join(text.get_text() for text in curve.plot().legends[0].get_texts())
    assert "90% of single runs" in labels and "holds the true mean" in labels


def test_precision_is_relative_to_the_largest_value(no_audit):
    result = inline(models.decay, precision=0.02)
    assert result.converged and result.observations < 400
    assert result["left"].wanted == 1 and result["left"].half_width.max() <= 1
    assert result["left"].value[-1] == 0 < result["left"].high[-1]


@pytest.mark.parametrize(
    ("form", "times"),
    [
        (lambda y: {"y": list(y)}, [0, 1, 2]),
        (lambda y: {"y": pd.Series(y, [0.5, 1, 4])}, [0.5, 1, 4]),
        (lambda y: {"y": pd.Series(y, pd.date_range("2020", periods=3, freq="7D"))}, [0, 7, 14]),
        (lambda y: pd.DataFrame({"y": y, "label": "a"}), [0, 1, 2]),
        (lambda y: pd.DataFrame({"Step": [1, 2, 3], "y": y}), [1, 2, 3]),
    ],
)
def test_what_gives_a_curve(form, times):
    result = inline(lambda rep: form(rep.rng.normal([1, 2, 3], 0.01)), replications=20)
    assert list(result.curves) == ["y:mean"] and result["y"].x.tolist() == times
    assert result["y"].value == pytest.approx([1, 2, 3], abs=0.02)
    assert result[f"y[{times[1]}]"].value == result["y"].value[1]


@pytest.mark.parametrize("pad", ["zero", "last"])
def test_runs_that_end_early_go_on_as_pad_says(pad):
    rows = table_of(epidemic, 40, "cases")
    steps = max(map(len, rows))
    mode = "edge" if pad == "last" else "constant"
    padded = np.array([np.pad(row, (0, steps - len(row)), mode) for row in rows])
    result = inline(epidemic, estimate=["cases", "cases[7]"], pad=pad, replications=40)
    assert result["cases"].value == pytest.approx(padded.mean(axis=0))
    assert result["cases[7]"].value == pytest.approx(padded[:, 7].mean())


@pytest.mark.parametrize("estimate", [None, "sick", "sick[9]"])
def test_survivors_are_never_averaged(estimate):
    with pytest.raises(mrip.UsageError, match="pad='last' or pad='zero'"):
        inline(epidemic, estimate=estimate)


def test_missing_numbers_at_the_end_are_an_early_end():
    def model(rep):
        return {"y": np.where(np.arange(9) < rep.rng.integers(2, 10), rep.rng.random(), np.nan)}

    with pytest.raises(mrip.UsageError, match="pad="):
        inline(model)


@pytest.mark.parametrize(
    ("array", "why"),
    [
        (lambda rng: rng.random(rng.integers(2, 9)), "steps in a run"),
        (lambda rng: pd.Series(1.0, np.sort(rng.random(5))), "other times"),
        (lambda rng: pd.Series(rng.random(3), [2, 1, 3]), "do not rise"),
        (lambda rng: np.zeros(20_001), "20,000 steps"),
    ],
)
def test_an_array_that_is_no_curve_stays_out_unless_it_is_named(array, why):
    def model(rep):
        return {"x": rep.rng.random(), "y": array(rep.rng)}

    result = inline(model, replications=20)
    assert list(result) == ["x:mean"] and not result.curves and why in noted(result)
    with pytest.raises(mrip.MripError, match=why):
        inline(model, replications=20, estimate="y")


def test_every_reads_a_level_at_fixed_times():
    def model(rep):
        height = rep.rng.normal(10, 0.01)
        for time, level in ((0, 0), (4, height), (11, 2 * height)):
            rep.level("y", level, time)

    result = inline(model, every=4, max_sim_time=16, replications=20)
    assert result["y"].x.tolist() == [0, 4, 8, 12, 16]
    assert result["y"].value == pytest.approx([0, 10, 10, 20, 20], abs=0.02)
    assert result["y:mean"].value == pytest.approx(170 / 16, abs=0.02)
    with pytest.raises(mrip.UsageError, match="every has no effect"):
        inline(walk, every=4)


def test_the_audit_withdraws_a_band_that_missed_a_rare_event(whole_audit):
    def model(rep):
        steps = rep.rng.normal(10, 1, 3)
        steps[2] += 5000 * (rep.index % 500 == 499)
        return {"y": steps}

    assert inline(model, audit=0).converged
    result = inline(model, max_observations=2500, probe=False)
    assert not result.converged and result["y[2]"].value == pytest.approx(20, abs=0.1)


@pytest.mark.parametrize("common", [True, False])
def test_compare_gives_the_band_of_the_difference(common):
    options = {"estimate": "sick", "pad": "zero", "replications": 300, **SURE, **QUIETLY}
    vary = {"escape": [0.97, 0.98]}
    found = mrip.compare(epidemic, vary=vary, common_random_numbers=common, **options)
    difference = found["escape=0.98"]
    assert holds(difference["sick"], lambda x: true_sick(x, 0.98) - true_sick(x))
    assert difference.verdict("sick").startswith("lower at")
    assert mrip.Comparison.from_json(found.to_json())["escape=0.98"]["sick"] == difference["sick"]
    assert len(found.to_frame()) == len(difference["sick"].x) and len(found.plot().axes) == 2


def test_systems_whose_curves_differ_in_length_are_not_compared_in_silence():
    with_a_number = lambda rep, steps: walk(rep, steps) | {"x": rep.rng.normal(steps)}  # noqa: E731
    found = mrip.compare(with_a_number, vary={"steps": [5, 6]}, replications=20, **QUIETLY)
    assert not found["steps=6"].curves and "give pad" in said(found)


def test_sweep_overlays_its_points_and_select_takes_a_point():
    options = {"vary": {"rate": [4, 5, 6]}, **QUIETLY}
    swept = mrip.sweep(models.arrivals, replications=20, **options)
    (axes,) = swept.plot().axes
    assert len(axes.figure.legends[0].get_texts()) == 3 and len(swept.to_frame()) == 90
    found = mrip.select(models.arrivals, maximise="count[9]", tolerance=2, audit=0, **options)
    assert found.best == "rate=6"
    with pytest.raises(mrip.UsageError, match="a point of it"):
        mrip.select(models.arrivals, maximise="count", tolerance=2, **options)


def test_one_line_in_the_table_and_long_form_in_files():
    result = inline(walk, replications=30)
    assert str(result).splitlines()[1].startswith("place[0…49]:mean")
    assert str(result).splitlines()[2] == ""
    rows = pd.read_csv(io.StringIO(result.to_csv()))
    assert rows.x.tolist() == list(range(50))
    assert rows.high.to_numpy() == pytest.approx(result["place"].high)
    assert mrip.Result.from_json(result.to_json())["place"] == result["place"]


@pytest.mark.slow
def test_one_curve_on_real_workers_and_after_resuming(sh):
    model = f"{ROOT}/benchmarks/curve_models.py:epidemic"
    command = f"mrip run {model} --pad zero --precision 0.15 --audit 0 --seed 1 --json"
    sh(f"{command} --max-observations 50 --save s.json -n 2", status=3)
    commands = [f"{command} --resume s.json -n 2", f"{command} -n 3", f"mpiexec -n 3 {command}"]
    resumed, *others = (mrip.Result.from_json(sh(each).out) for each in commands)
    expected = inline(epidemic, pad="zero", precision=0.15, audit=0)
    assert all(each.curves == expected.curves for each in (resumed, *others))


def test_a_table_of_steps_gives_the_curve_of_its_runs(sh):
    rows = table_of(epidemic, 40, "sick")
    frames = (
        pd.DataFrame({"run": run, "day": range(len(row)), "sick": row})
        for run, row in enumerate(rows)
    )
    pd.concat(frames).to_csv(sh.folder / "steps.csv", index=False)
    command = "mrip analyse steps.csv --by run --curve day --precision 0.5 --json"
    assert "--pad" in sh(command, status=2).err
    curve = mrip.Result.from_json(sh(f"{command} --pad zero").out)["sick"]
    expected = inline(epidemic, estimate="sick", pad="zero", replications=40)["sick"]
    assert curve.value == pytest.approx(expected.value)
    assert curve.high == pytest.approx(expected.high)


def test_a_named_point_is_an_estimate_of_its_own():
    result = inline(walk, estimate="place[9]")
    assert not result.curves and near(result["place[9]"], 10)
    with pytest.raises(mrip.UsageError, match="nearest is at 9"):
        inline(walk, estimate="place[9.2]")


def test_a_level_goes_on_at_the_value_that_it_ended_with():
    def model(rep):
        rep.level("up", 1, 0)
        rep.level("up", 0, rep.rng.exponential(30))

    curve = inline(model, every=10, pad="last", replications=300, **SURE)["up"]
    assert holds(curve, lambda x: np.exp(-x / 30))


def test_an_array_named_like_a_clock_gives_the_times():
    def model(rep, jitter):
        return {"t": np.array([0, 5, 10]) + jitter * rep.rng.random(), "y": rep.rng.random(3)}

    result = inline(model, params={"jitter": 0}, replications=9)
    assert list(result.curves) == ["y:mean"] and result["y"].x.tolist() == [0, 5, 10]
    with pytest.raises(mrip.ModelError, match="other times"):
        inline(model, params={"jitter": 1}, replications=9)


def test_a_frame_in_long_form_is_no_curve():
    with pytest.raises(mrip.ModelError, match="not one for each time"):
        inline(lambda rep: pd.DataFrame({"Step": [0, 0, 1, 1], "y": rep.rng.random(4)}))


def test_numbers_missing_in_the_middle_are_counted():
    def model(rep):
        return {"y": np.where([0, rep.index % 2, 0], np.nan, rep.rng.random(3))}

    assert "10 of 20 runs gave no number for y at some" in said(inline(model, replications=20))


def test_under_relative_the_precision_of_a_curve_is_a_share_too():
    options = {
        "vary": {"rate": [4, 5]},
        "abs_precision": 0.02,
        "max_observations": 4000,
        "audit": 0,
    }
    found = mrip.compare(models.arrivals, relative=True, **options, **QUIETLY)
    assert found.converged and found["rate=5"]["count"].wanted == pytest.approx(0.02 * 120, rel=0.1)


def test_a_stray_gap_does_not_let_survivors_be_averaged():
    def model(rep):
        y = np.where(np.arange(9) < 3 + rep.index % 7, 1 + rep.rng.random() / 1000, np.nan)
        y[: 1 + (rep.index == 5)] = np.nan
        y[0] = 1 if rep.index == 5 else np.nan
        return {"y": y}

    assert inline(model, pad="zero", replications=70)["y"].value[8] == pytest.approx(
        1 / 7, abs=0.01
    )
    with pytest.raises(mrip.UsageError, match="pad="):
        inline(model, replications=70)


def test_an_empty_series_is_a_run_that_ended_at_once():
    def model(rep):
        return {"y": pd.Series(list(rep.rng.normal(10, 0.01, 3 * (rep.index % 2))))}

    curve = inline(model, pad="zero", replications=20)["y"]
    assert curve.value == pytest.approx([5, 5, 5], abs=0.1)


def test_a_difference_that_has_not_varied_allows_for_rare_pairs():
    def model(rep, unused):
        return {"y": rep.rng.normal(0, 1, 3)}

    found = mrip.compare(model, vary={"unused": [0, 1]}, replications=50, **QUIETLY)["unused=1"]
    assert found.verdict("y") == "did not differ" and (found["y"].high > 3 / 50 * 3).all()


def test_bands_are_wider_for_many_steps_for_skew_and_without_pairing():
    def noise(rep, steps=100, unused=0):
        return {"y": rep.rng.normal(0, 1, steps)}

    def width(steps):
        found = inline(noise, params={"steps": steps}, estimate="y:p50", replications=400)
        return found["y:p50"].half_width.mean()

    assert width(100) / width(2) == pytest.approx(3.47 / 2.24, rel=0.2)  # Šidák's
    skewed = inline(lambda rep: {"y": rep.rng.exponential(size=20)}, replications=200)["y"]
    assert np.median((skewed.high - skewed.value) / (skewed.value - skewed.low)) > 1.1
    options = {"replications": 400, "common_random_numbers": False, **QUIETLY}
    apart = mrip.compare(noise, vary={"unused": [0, 1]}, **options)["unused=1"]["y"]
    assert apart.half_width.mean() == pytest.approx(3.47 * (2 / 400) ** 0.5, rel=0.1)
