"""The audit, in every experiment that has one."""

import itertools

import exact
import numpy as np
import pytest
from conftest import slow_case
from helpers import QUIETLY, columns, inline, noted

import mrip
from mrip.launching.driver import Driver


def test_a_complete_audit_withdraws_an_interval_that_misses_its_estimate(whole_audit):
    """At a confidence of 0.3, most first answers miss, though hardly any by 3.5 errors."""
    for seed in range(5):
        settings = {"params": {"mean": 100}, "seed": seed, "confidence": 0.3, "precision": 0.001}
        found = inline(exact.normal, **settings)["value"]
        audited = np.mean(columns(inline(exact.normal, replications=2000, **settings))["value"])
        assert found.low <= audited <= found.high


def outage(rep, risk=1):
    """Its first 400 runs hide what makes the mean."""
    return rep.rng.normal(100, 5) + 900 * risk * (rep.index % 400 == 399)


def filling(rep, risk=1):
    """Its level changes after 5,000 observations."""
    for block in itertools.count():
        yield rep.rng.normal(100 + 20 * risk * (block >= 50), 5, 100)


EXPERIMENTS = {
    "run": {"workers": 2},
    "sweep": {"vary": {"risk": [0, 1]}, "workers": 1},
    "compare": {"vary": {"risk": [0, 1]}, "abs_precision": 1, "workers": 1},
    "select": {"vary": {"risk": [0, 1]}, "maximise": "value", "tolerance": 1, "workers": 1},
}


@pytest.mark.parametrize("model", [slow_case(outage), filling])
@pytest.mark.parametrize("name", EXPERIMENTS)
def test_the_command_repeats_an_answer_wherever_the_clock_cut_its_audit(monkeypatch, name, model):
    def outcome(ticks):
        """On a machine whose every tick takes this share of an audit's time."""
        clock = itertools.count(0, 2 / ticks)
        monkeypatch.setattr(Driver, "tick", lambda self: self.set_clock(next(clock)))
        return getattr(mrip, name)(model, **QUIETLY | EXPERIMENTS[name])

    monkeypatch.setattr("mrip.stats.auto.constants.AUDIT_SHARE", 0)
    found = [outcome(ticks) for ticks in (1, 3, 6, 12, 10**9)]
    assert len({each.audit for each in found}) > 1 and found[-1].audit == "full"
    assert found[0] != found[-1] or (name, model) == (
        "select",
        filling,
    )  # a tie outlasts its change
    assert "cut short" in noted(found[0]) and "cut short" not in noted(found[-1])
    monkeypatch.undo()
    for each in found:
        command = each.command.removesuffix(")") + ", transport='inline', progress=False)"
        assert eval(command, {"mrip": mrip, model.__name__: model}) == each


@pytest.mark.slow
def test_the_command_of_a_resumed_result_has_what_the_file_supplied(sh):
    sh.write("m.py", "def day(rep, mean=1): return {'x': rep.rng.normal(mean)}")
    sh("mrip run m.py:day --set mean=9 --precision x=0.01 --save s.json --transport inline")
    resumed = sh("mrip run m.py:day --resume s.json --save=s.json --transport inline --json").json
    (sh.folder / "s.json").unlink()
    assert sh(resumed["command"]).json["estimates"] == resumed["estimates"]


def test_the_command_has_the_number_of_workers_that_was_left_open(sh):
    result = sh("mrip run mm1 --set rho=0.3 --audit 0 --json").json
    assert f" -n {len(result['replications'])} " in result["command"]


@pytest.mark.parametrize("audit", ["all", -1, [], "5,,7", True])
def test_a_wrong_audit_is_refused(audit):
    with pytest.raises(mrip.UsageError, match="audit must be 'full' or a count"):
        inline(outage, audit=audit)


def test_a_pilot_run_that_time_cuts_short_is_made_again_on_resuming(monkeypatch, tmp_path):
    settings = QUIETLY | EXPERIMENTS["compare"] | {"audit": "full", "workers": 2}
    whole, ticks = mrip.compare(filling, **settings), itertools.count()
    with monkeypatch.context() as patch:
        patch.setattr(Driver, "tick", lambda self: self.set_clock(next(ticks)))
        for time in range(8, 20, 2):  # at one of them, the pilot runs are in their audits
            ticks, path = itertools.count(), tmp_path / str(time)
            mrip.compare(filling, max_time=time, save=path, **settings)
    for path in tmp_path.glob("[0-9]*"):
        assert mrip.compare(filling, resume=path, **settings) == whole
