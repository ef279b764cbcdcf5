"""A nested dict gives an estimate for each of its members."""

from collections import Counter

import pandas as pd
import pytest
from helpers import QUIETLY, inline, near

import mrip


def by_class(rep, slow=5):
    return {"wait": {"urgent": rep.rng.exponential(), "routine": rep.rng.exponential(slow)}, "n": 1}


def test_each_member_is_an_output():
    result = inline(by_class, transport="local")
    assert near(result["wait[urgent]"], 1) and near(result["wait[routine]"], 5)
    assert list(result.runs[0]) == ["run", "wait[urgent]", "wait[routine]", "n"]


def test_the_name_of_a_group_stands_for_its_members_in_estimates_and_settings():
    result = inline(by_class, estimate="wait:p50", precision={"wait:p50": 0.2})
    assert list(result) == ["wait[urgent]:p50", "wait[routine]:p50"]
    assert all(each.wanted == pytest.approx(0.2 * each.value) for each in result.values())
    found = mrip.compare(by_class, vary={"slow": [5, 7]}, estimate="wait", **QUIETLY)
    assert near(found["slow=7"]["wait[routine]"], 2)


def test_an_output_of_that_very_name_is_no_group():
    def model(rep):
        return {"wait": rep.rng.random(), "wait[a]": rep.rng.random()}

    assert list(inline(model, estimate="wait", replications=9)) == ["wait:mean"]


def test_labels_of_any_kind_and_depth():
    def model(rep):
        x, endless = rep.rng.random(), {}
        endless["again"] = endless
        table = dict.fromkeys(range(5000), x)
        by_label = pd.Series({"u": x})
        return {"a": {1: {("x", 2): x}}, "b": by_label, "table": table, "endless": endless}

    assert list(inline(model, replications=3)) == ["a[1][x, 2]:mean", "b[u]:mean"]


def test_a_member_that_a_counter_lacks_is_zero(tmp_path):
    def tally(rep, every=10):
        return {
            "n": Counter(major=1) if rep.index % every == every - 1 else Counter(),
            "x": rep.rng.random(),
        }

    result = inline(tally, replications=100, runs_csv=tmp_path / "r.csv")
    assert result["n[major]"].value == pytest.approx(0.1) and result["n[major]"].n == 100
    assert [row["n[major]"] for row in result.runs] == ([0] * 9 + [1]) * 10
    assert pd.read_csv(tmp_path / "r.csv")["n[major]"].mean() == pytest.approx(0.1)
    found = mrip.compare(tally, vary={"every": [20, 10]}, replications=100, **QUIETLY)
    change = found["every=10"]["n[major]"]
    assert change.value == pytest.approx(0.05)
    assert change.variance == pytest.approx(0.0475 / 99, rel=0.1)  # widened, as most pairs tie
