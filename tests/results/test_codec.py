"""The JSON of every kind of outcome."""

import json
import math
import re
from dataclasses import dataclass, field, replace

import pytest
from conftest import ROOT

import mrip
from mrip.results.comparison import Difference
from mrip.results.coverage import Coverage
from mrip.results.details import Details
from mrip.results.point import Point
from mrip.results.reading import outcome_from
from mrip.results.selection_data import Contender

NAN = math.nan
NORMAL = mrip.Estimate(2.0, 1.0, 3.0, 1.0, 0.26, math.inf, 128, 0, True, "auto", 1.5, 128)
UNKNOWN = mrip.Estimate(2.0, NAN, NAN, NAN, NAN, NAN, 1, 0, False, "auto", 1.5, NAN)
ESTIMATES = {"wait:mean": NORMAL, "rare:mean": UNKNOWN}
RESULT = mrip.Result(
    *(ESTIMATES, "budget", 3, 0.95, ["too few"]),
    params={"limit": None},
    details={"wait:mean": Details([[1, 2.0, NAN, NAN]])},
    terminating=True,
    table={"wait": [math.inf, -math.inf, NAN], "rule": ["fifo", None, "edd"]},
)
DIFFERENCE = Difference("b", "a", ESTIMATES, {"wait:mean": math.inf, "rare:mean": NAN})
CONTENDERS = [Contender("a", "in contention", 8, 1.5), Contender("b", "failed", 0, NAN)]
OUTCOMES = {
    "result": RESULT,
    "sweep": mrip.Sweep([Point({"n": 1}, RESULT), Point({"n": 2}, None, "it failed")], None),
    "coverage": Coverage(1.0, 0),
    "comparison": mrip.Comparison([DIFFERENCE], {"a": ESTIMATES}, "budget", 6, 0.95, []),
    "selection": mrip.Selection(
        None, {}, "budget", 8, CONTENDERS, ESTIMATES, "minimise wait", 1, [], 0.95, [], 2**70
    ),
}


def written(kind):
    return json.loads(OUTCOMES[kind].to_json(), parse_constant=pytest.fail)


@pytest.mark.parametrize("kind", OUTCOMES)
def test_each_kind_reads_back_with_or_without_its_tag(kind):
    outcome, data = OUTCOMES[kind], written(kind)
    assert data.pop("kind") == kind
    for again in (type(outcome).from_json(outcome.to_json()), outcome_from(data)):
        assert type(again) is type(outcome) and again == outcome
        assert again.to_json() == outcome.to_json()


def test_what_json_cannot_spell_and_what_is_derived():
    assert written("result")["table"]["wait"] == ["inf", "-inf", None]
    assert mrip.Result.from_json(RESULT.to_json()).table == RESULT.table
    assert written("result")["converged"] is False and "notes" not in written("result")
    (difference,) = written("comparison")["differences"]
    assert difference["savings"] == {"wait:mean": 1e6, "rare:mean": None}
    assert difference["verdicts"] == {"wait:mean": "higher", "rare:mean": "unknown"}
    assert written("selection")["contenders"] == ["a"]


@dataclass(frozen=True)
class Shift:
    hours: float


def test_a_dataclass_among_the_parameters_is_written_as_text():
    text = replace(RESULT, params={"shift": Shift(8)}).to_json()
    assert json.loads(text)["params"] == {"shift": "Shift(hours=8)"}


def test_a_new_field_needs_no_code_and_older_json_still_opens():
    @dataclass(frozen=True)
    class Later(Coverage):
        shifts: dict[str, list[Shift]] = field(default_factory=dict)

    later = Later(1.0, 0, shifts={"night": [Shift(NAN)]})
    assert Later.from_json(later.to_json()) == later
    assert Later.from_json(Coverage(1.0, 0).to_json()) == Later(1.0, 0)


@pytest.mark.parametrize("kind", OUTCOMES)
def test_foreign_json_is_refused(kind):
    other = "sweep" if kind == "result" else "result"
    for text, complaint in [
        (OUTCOMES[kind].to_json()[:-9], "not a result that mrip wrote"),
        ("[1, 2]", "holds no result"),
        ('{"format": "csv"}', "holds no result"),
        (json.dumps({"format": 1, "kind": kind}), "is missing"),
        (json.dumps(written(kind) | {"format": 2}), "upgrade mrip"),
        (OUTCOMES[other].to_json(), f"kind '{other}', not '{kind}'"),
        ((ROOT / "tests/formats/run-2.json").read_text(), "kind 'mrip saved run'"),
    ]:
        with pytest.raises(mrip.UsageError, match=complaint):
            type(OUTCOMES[kind]).from_json(text)


@pytest.mark.parametrize(
    ("kind", "damage", "complaint"),
    [
        ("result", {"estimates": {"x": {"value": 1}}}, "$.estimates.x.low is missing"),
        ("result", {"table": {"x": [[1]]}}, "a cell of its table"),
        ("sweep", {"points": [{"params": {}, "result": 3}]}, "at $.points[0].result"),
        ("coverage", {"truth": "one"}, "at $.truth: Expected `float`, got `str`"),
        ("comparison", {"differences": {}}, "at $.differences"),
        ("selection", {"observations": None}, "at $.observations"),
        ("result", {"kind": "forecast"}, "unknown kind 'forecast'"),
    ],
)
def test_damage_is_named(kind, damage, complaint):
    with pytest.raises(mrip.UsageError, match=re.escape(complaint)):
        outcome_from(written(kind) | damage)
