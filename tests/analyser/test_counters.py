"""A member that a `Counter` lacks is 0, wherever and whenever it first shows."""

import dataclasses
from collections import Counter

import pandas as pd
import pytest
from helpers import QUIETLY, inline, near, said

import mrip

pytestmark = pytest.mark.usefixtures("no_audit")


def outcomes(rep, tills):
    lost = int(rep.rng.poisson(4 - tills)) if tills < 3 else 0
    return Counter(["served"] * int(rep.rng.integers(19, 22)) + ["lost"] * lost)


def shop(rep, tills):
    return {"n": outcomes(rep, tills)}


def labels(rep, tills):
    return pd.Series(list(outcomes(rep, tills).elements()))


@dataclasses.dataclass
class Day:
    n: Counter


@pytest.mark.parametrize("tills", [[2, 3], [3, 2]])
@pytest.mark.parametrize("estimate", [None, "n", "n[lost]"])
def test_compare(tills, estimate):
    options = {"estimate": estimate, "abs_precision": 0.3, **QUIETLY}
    found = mrip.compare(shop, vary={"tills": tills}, baseline="tills=2", **options)
    assert found.converged and near(found["tills=3"]["n[lost]"], -2)
    assert found.systems["tills=3"]["n[lost]:mean"].value == 0
    assert {row["n[lost]"] for row in found.runs if row["system"] == "tills=3"} == {0}
    assert "no number" not in said(found) and "never counted" not in said(found)


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (outcomes, "lost"),
        (lambda rep, tills: {"n": labels(rep, tills).value_counts()}, "n[lost]"),
        (lambda rep, tills: labels(rep, tills).value_counts(), "lost"),
        (lambda rep, tills: Day(outcomes(rep, tills)), "n[lost]"),
        (lambda rep, tills: {"a": shop(rep, tills)}, "a[n][lost]"),
        (lambda rep, tills: rep.observe("x", rep.rng.random()) or shop(rep, tills), "n[lost]"),
    ],
)
def test_wherever_the_counter_stands(model, name):
    found = mrip.compare(model, vary={"tills": [2, 3]}, replications=200, **QUIETLY)
    difference = found["tills=3"][name]
    assert difference.n == 200 and abs(difference.value + 2) < 4 * (2 / 200) ** 0.5


def test_a_plain_dict_in_a_group_beside_it_stays_missing():
    def model(rep):
        waits = {"late": 5 + rep.rng.random()} if rep.index % 2 else {"early": 1.0}
        return {"a": {"n": outcomes(rep, 2), "wait": waits}}

    assert inline(model, replications=40)["a[wait][late]"].n == 20


@pytest.mark.slow
def test_select_and_search_on_real_workers():
    goal = {"minimise": "n[lost]", "tolerance": 0.3, "audit": 0, **QUIETLY, "transport": "local"}
    found = mrip.select(shop, vary={"tills": [1, 2, 3]}, **goal)
    assert (
        found.converged and found.best == "tills=3" and found.estimates["n[lost]:mean"].value == 0
    )
    found = mrip.search(shop, over={"tills": (0.0, 4.0)}, points=30, **goal)
    assert found.converged and found.params["tills"] >= 3
    assert found.estimates["n[lost]:mean"].value == 0 and "no estimate" not in said(found)


@pytest.mark.parametrize("estimate", [None, "n", "n[lost]"])
def test_sweep(estimate, tmp_path):
    options = {"estimate": estimate, "replications": 20, "runs_csv": tmp_path / "r.csv"}
    found = mrip.sweep(shop, vary={"tills": [3, 2, 4]}, **options, **QUIETLY)
    values = [point.result["n[lost]"].value for point in found]
    assert values[0] == values[2] == 0 < values[1]
    for runs in pd.DataFrame(found.runs), pd.read_csv(tmp_path / "r.csv"):
        assert runs.groupby("tills", sort=False)["n[lost]"].mean().tolist() == pytest.approx(values)


def test_a_sweep_says_where_it_has_put_zeros_and_what_their_share_is():
    found = mrip.sweep(shop, vary={"tills": [3, 2]}, estimate="n:<1", replications=20, **QUIETLY)
    assert found.points[0].result["n[lost]:<1"].value == 1
    assert "tills=3: n[lost] was never counted" in said(found)


def test_a_named_member_that_comes_late_beside_a_namesake():
    def model(rep):
        return {"n": Counter(["late"] + ["lost"] * (rep.index % 300 == 299))}

    assert inline(model, estimate="n[lost]", replications=600)["n[lost]"].value == pytest.approx(
        2 / 600
    )


def test_a_member_that_nothing_counts_gets_a_warning():
    result = inline(shop, params={"tills": 2}, estimate="n[last]")
    assert result.status == "gave_up" and result.observations < 50_000
    assert "n[last] was never counted" in said(result) and "'n[lost]'" in said(result)
    found = mrip.select(shop, vary={"tills": [1, 2]}, minimise="n[gone]", tolerance=1, **QUIETLY)
    assert "n[gone] was never counted" in said(found)


@pytest.mark.parametrize("name", ["n[Lost]", "n[lots]", "n[los]"])
def test_one_that_is_plainly_misspelt_is_an_error(name):
    def model(rep):
        assert rep.index < 1000
        return shop(rep, 2)

    with pytest.raises(mrip.UsageError, match=r"Did you mean 'n\[lost\]'"):
        inline(model, estimate=name, max_observations=10**5)
    goal = {"minimise": "tills", "subject_to": f"{name} <= 0.3 +- 0.1", **QUIETLY}
    with pytest.raises(mrip.UsageError, match="Did you mean"):
        mrip.select(shop, vary={"tills": [1, 2, 3]}, **goal)


@pytest.mark.parametrize(
    ("named", "counted"), [("ward B", "ward A"), ("type 10", "type 1"), (21, 12)]
)
def test_members_of_one_series_are_not_taken_for_misspellings(named, counted):
    def model(rep):
        return {"n": Counter([counted]), "x": rep.rng.random()}

    assert inline(model, estimate=["x", f"n[{named}]"], replications=200)[f"n[{named}]"].value == 0


def test_in_steady_state_its_members_must_always_be_given():
    def model(rep):
        while True:
            yield outcomes(rep, 2)

    with pytest.raises(mrip.ModelError, match=r"Counter.*'lost'.*give 0"):
        inline(model)
