"""Rows of different things are never averaged in silence, and other rows raise no alarm."""

import numpy as np
import pandas as pd
import pytest
from helpers import noted, said
from scipy import stats
from table_layouts import ALIKE, MIXED
from tables import outcome

import mrip
from mrip.readers.meaning import survey
from mrip.stats.anova import chance_of_difference

WAIT = {"terminating": True, "estimate": "wait"}


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def means(result):
    return {key.removesuffix(":mean"): each.value for key, each in result.items()}


def table(rng, runs=30, **factor):
    """The factor's labels, each with its mean."""
    ((name, levels),) = factor.items()
    rows = [(run, at, rng.normal(mean, 0.5)) for at, mean in levels.items() for run in range(runs)]
    return pd.DataFrame(rows, columns=["run", name, "wait"])


def by_label(frame, name, form="wait[{name}={label}]"):
    found = frame.groupby(name).wait.mean().items()
    return pytest.approx({form.format(name=name, label=label): mean for label, mean in found})


@pytest.mark.parametrize("layout", MIXED)
def test_a_factor_is_split_or_named(layout, rng):
    assert all(outcome(MIXED[layout], rng) for _ in range(8))


@pytest.mark.parametrize("layout", ALIKE)
def test_another_output_never_splits_a_table(layout, rng):
    outcomes = [outcome(ALIKE[layout], rng) for _ in range(30)]
    assert "split" not in outcomes
    assert outcomes.count("warned") <= stats.binom.ppf(0.999, 30, 0.04)  # even shares, by chance


def test_numeric_scenarios_are_split_unless_pooled(rng):
    frame = table(rng, servers={2: 20, 3: 14}).rename(columns={"run": "iteration"})
    frame.insert(0, "RunId", range(len(frame)))
    result = mrip.analyse(frame, terminating=True)
    assert means(result) == by_label(frame, "servers") and "--pool servers" in said(result)
    pooled = mrip.analyse(frame, pool="servers", terminating=True)
    assert means(pooled) == {"wait": pytest.approx(frame.wait.mean())}
    assert "different servers" not in said(pooled)


def test_a_pooled_factor_leaves_each_run_one_observation(rng):
    frame = table(rng, scenario={"a": 5, "b": 9})
    assert mrip.analyse(frame, pool="scenario", **WAIT).observations == 30


def test_a_scenario_that_starts_far_down_a_file_is_seen(rng, tmp_path, monkeypatch):
    monkeypatch.setattr(survey, "MOST_ROWS", 2500)
    frame = table(rng, 6000, servers={2: 20, 3: 14, 4: 12}).drop(columns="run")
    frame.to_csv(tmp_path / "f.csv", index=False)
    assert means(mrip.analyse(tmp_path / "f.csv", **WAIT)) == by_label(frame, "servers")


def test_a_factor_that_changes_from_file_to_file(rng):
    frame = table(rng, servers={2: 20, 3: 14})
    parts = [own for _, own in frame.groupby("servers")]
    assert means(mrip.analyse(parts, **WAIT)) == by_label(frame, "servers")
    assert "mrip compare" in said(mrip.analyse([p.drop(columns="servers") for p in parts], **WAIT))
    alike = [table(rng, servers={2: 20}) for _ in range(3)]
    assert not said(mrip.analyse(alike, **WAIT))


def test_runs_nested_in_random_draws_name_the_column_and_by(rng):
    networks = rng.normal(100, 10, 10)
    rows = [(i, j, rng.normal(networks[i], 2)) for j in range(20) for i in range(10)]
    frame = pd.DataFrame(rows, columns=["network", "j", "wait"])
    assert "--by network" in said(mrip.analyse(frame, **WAIT))
    result = mrip.analyse(frame, by="network", **WAIT)
    expected = stats.ttest_1samp(frame.groupby("network").wait.mean(), 0).confidence_interval()
    assert (result["wait"].low, result["wait"].high) == pytest.approx(expected)


def test_names_of_patients_split_nothing(rng):
    rows = [(f"patient{i}", run, rng.exponential()) for run in range(5) for i in range(20 + run)]
    frame = pd.DataFrame(rows, columns=["name", "replication", "wait"])
    result = mrip.analyse(frame, by="replication", precision=0.9, **WAIT)
    truth = frame.groupby("replication").wait.mean().mean()
    assert means(result) == {"wait": pytest.approx(truth)} and not said(result)


def test_a_mistyped_label_is_named_and_stops_nothing(rng):
    frame = table(rng, scenario={"base": 1})
    frame.loc[7, "scenario"] = "bsae"
    result = mrip.analyse(frame, by="run", **WAIT)
    assert means(result) == {"wait": pytest.approx(frame.wait.drop(7).mean())}
    assert "only one run: bsae" in said(result) and "--by" not in said(result)


def test_steps_are_averaged_with_a_note_on_curves(rng):
    frame = pd.DataFrame({"run": np.repeat(range(9), 30), "step": np.tile(range(30), 9)})
    frame["wait"] = rng.normal(frame.step)
    for rows in (frame, frame.sort_values("step", kind="stable")):
        result = mrip.analyse(rows, **WAIT)
        assert list(result) == ["wait:mean"] and "--curve step" in noted(result)


def two_factors(rng):
    shifts = {("a", 0.5): 10, ("a", 0.9): 20, ("b", 0.5): 13, ("b", 0.9): 17}
    rows = [(run, *at, rng.normal(mean, 0.5)) for at, mean in shifts.items() for run in range(50)]
    return pd.DataFrame(rows, columns=["run", "policy", "load", "wait"])


def differences(found):
    return {each.name: round(each["wait"].value) for each in found.differences}


@pytest.mark.parametrize("baseline", [None, "a", "policy=a"])
def test_compare_works_within_each_level_of_a_second_factor(rng, baseline):
    found = mrip.compare(two_factors(rng), group="policy", baseline=baseline, **WAIT)
    assert differences(found) == {
        "policy=b, load=0.5 − policy=a, load=0.5": 3,
        "policy=b, load=0.9 − policy=a, load=0.9": -3,
    }
    assert all(each["wait"].method == "paired" for each in found.differences)


def test_several_columns_make_one_system(rng):
    for group in (["policy", "load"], "policy,load"):
        found = mrip.compare(two_factors(rng), group=group, **WAIT)
        assert list(differences(found).values()) == [10, 3, 7]


def test_a_level_without_the_baseline_is_named(rng):
    frame = two_factors(rng)
    extra = frame[(frame.policy == "b") & (frame.load == 0.9)].assign(load=1.2)
    found = mrip.compare(pd.concat([frame, extra]), group="policy", **WAIT)
    assert len(found) == 2 and "compare with policy=b, load=1.2" in said(found)


def test_compare_takes_a_file_or_a_folder_for_each_system(rng, sh):
    for name, mean in (("a", 5), ("b", 7)):
        pd.DataFrame({"wait": rng.normal(mean, 1, 30)}).to_csv(
            sh.folder / f"{name}.csv", index=False
        )
        (sh.folder / name).mkdir()
        for run in range(6):
            np.savetxt(sh.folder / name / f"{run}.csv", rng.normal(mean, 1, 9), header="wait")
    for files, runs in (("a.csv b.csv", 60), ("a b", 12)):
        done = sh(f"mrip compare {files} --terminating --abs-precision 1 --json")
        found = mrip.Comparison.from_json(done.out)
        assert differences(found) == {"b − a": 2} and found.observations == runs
    named = {"now": sh.folder / "a.csv", "then": pd.read_csv(sh.folder / "b.csv")}
    assert differences(mrip.compare(named, terminating=True)) == {"then − now": 2}
    assert "would destroy" in sh("mrip compare a.csv b.csv --csv b.csv", status=2).err


@pytest.fixture
def omnet(rng, tmp_path):
    """Its scalar is named like an iteration variable, and one configuration lacks that."""
    settings = [("Grid", {"delay": d, "rule": r}) for d in (1, 2) for r in ('\\"x\\"', '\\"y\\"')]
    for number, (config, variables) in enumerate([*settings, ("Plain", {})]):
        for run in range(5):
            listed = ", ".join(f"${name}={value}" for name, value in variables.items())
            text = f"version 3\nrun {config}-{number}-{run}\nattr configname {config}\n"
            text += f'attr iterationvars "{listed}"\n'
            value = rng.normal(10 * number, 0.01)
            (tmp_path / f"{number}-{run}.sca").write_text(f"{text}scalar N.q delay {value}\n")
            rows = "".join(f"0 {t} {x}\n" for t, x in enumerate(rng.normal(10 * number, 0.01, 50)))
            (tmp_path / f"{number}-{run}.vec").write_text(f"{text}vector 0 N.q delay TV\n{rows}")
    return tmp_path


@pytest.mark.parametrize("kind", ["sca", "vec"])
def test_iteration_variables_are_columns(omnet, kind):
    files = omnet if kind == "sca" else sorted(omnet.glob("*.vec"))
    options = {"estimate": "delay", "terminating": True}
    every = means(mrip.analyse(files, **options))
    assert list(every.values()) == pytest.approx([0, 10, 20, 30, 40], abs=0.1)
    chosen = means(mrip.analyse(files, group="delay", where="rule=y", **options))
    assert chosen == pytest.approx({"delay[delay=1]": 10, "delay[delay=2]": 30}, abs=0.1)
    found = mrip.compare(files, group="rule", where="configname=Grid", **options)
    assert [round(each["delay"].value) for each in found.differences] == [10, 10]
    with pytest.raises(mrip.UsageError, match="'rul'"):
        mrip.analyse(files, group="rul", **options)


def test_an_error_names_its_group_and_asks_for_no_option_that_was_given(rng):
    frame = table(rng, 4, scenario={"a": 1, "b": 2}).assign(step=0)
    twice = pd.concat([frame, frame.tail(1)])
    with pytest.raises(mrip.UsageError, match=r"^b: one run has the step 0 twice") as caught:
        mrip.analyse(twice, by="run", group="scenario", curve="step")
    assert "--by" not in str(caught.value) and "--group" not in str(caught.value)
    with pytest.raises(mrip.UsageError, match="--pool scenario"):
        mrip.analyse(frame[frame.run == 0], **WAIT)


def test_the_analysis_of_variance_is_the_textbook_one(rng):
    values, codes = rng.normal(size=18), np.arange(18) % 3
    expected = stats.f_oneway(*(values[codes == code] for code in range(3))).pvalue
    assert chance_of_difference(values, codes, 0 * codes) == pytest.approx(expected)
    values, codes = rng.poisson(3, 60).astype(float), np.arange(60) % 3
    ranks = stats.rankdata(values)
    expected = stats.f_oneway(*(ranks[codes == code] for code in range(3))).pvalue
    assert chance_of_difference(values, codes, 0 * codes) == pytest.approx(expected)


def test_a_named_index_is_read_and_a_plain_one_is_no_clock(rng, tmp_path):
    frame = table(rng, servers={2: 20, 3: 14})
    indexed = frame.set_index(["servers", "run"])
    assert means(mrip.analyse(indexed, terminating=True)) == by_label(frame, "servers")
    assert len(mrip.analyse(indexed.wait, terminating=True)) == 2
    for rows in (frame, frame.sort_values("run", kind="stable", ignore_index=True)):
        rows.to_csv(tmp_path / "f.csv")
        assert means(mrip.analyse(tmp_path / "f.csv", **WAIT)) == by_label(frame, "servers")


def test_labels_that_are_written_once_for_a_block(rng, tmp_path):
    frame = table(rng, servers={2: 20, 3: 14})
    frame.set_index(["servers", "run"]).to_excel(tmp_path / "merged.xlsx")
    assert means(mrip.analyse(tmp_path / "merged.xlsx", **WAIT)) == by_label(frame, "servers")
    frame.loc[frame.run > 0, "servers"] = np.nan
    assert "servers has a value only in the first row" in said(mrip.analyse(frame, **WAIT))


def test_numbered_nodes_get_a_warning_and_a_queue_does_not(rng):
    frame = pd.DataFrame({"node": rng.integers(1, 3, 500), "queue": rng.poisson(1, 500)})
    warnings = said(mrip.analyse(frame.assign(wait=rng.normal(frame.queue)), estimate="wait"))
    assert "different node" in warnings and "different queue" not in warnings


def test_a_group_without_numbers_is_left_out(rng):
    result = mrip.analyse(table(rng, scenario={"a": 1, "b": 2, "c": np.nan}), **WAIT)
    assert len(result) == 2 and "with no number: c" in said(result)


def test_where_blames_the_condition_that_fails(rng):
    frame = two_factors(rng).assign(torus=True)
    assert mrip.analyse(frame, where={"load": 0.5, "torus": True, "policy": "a"}, **WAIT).converged
    with pytest.raises(mrip.UsageError, match=r"unknown load '0\.7'"):
        mrip.analyse(frame, where={"policy": "a", "load": 0.7}, **WAIT)


def test_a_factor_that_only_a_later_file_has(rng):
    base, new = table(rng, k={0: 5}).drop(columns="k"), table(rng, k={1: 10, 2: 20})
    assert list(differences(mrip.compare([base, new], **WAIT)).values()) == [5, 15]


def test_levels_are_never_crossed(rng):
    frame = two_factors(rng)
    found = mrip.compare(frame[(frame.policy == "b") | (frame.load == 0.5)], group="policy", **WAIT)
    assert list(differences(found).values()) == [3] and "policy=b, load=0.9" in said(found)


def test_a_file_for_each_setting_without_run_labels(rng):
    frame = table(rng, servers={1: 50, 2: 6, 3: 2}).drop(columns="run")
    parts = [own for _, own in frame.groupby("servers")]
    assert "different servers" in said(mrip.analyse(parts, **WAIT))


def test_a_table_that_is_sorted_by_an_output_is_not_split(rng):
    waits = np.sort(rng.exponential(size=200))
    result = mrip.analyse(pd.DataFrame({"late": waits > 1, "wait": waits}), **WAIT)
    assert means(result) == {"wait": pytest.approx(waits.mean())}


def test_a_small_effect_shows_within_runs_that_share_their_luck(rng):
    luck = np.repeat(rng.normal(0, 50, 40), 2)
    frame = pd.DataFrame({"run": np.repeat(range(40), 2), "k": [1, 2] * 40})
    assert len(mrip.analyse(frame.assign(wait=rng.normal(luck + 3 * frame.k)), **WAIT)) == 2
