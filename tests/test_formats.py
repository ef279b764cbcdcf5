"""The files in formats/ stand for what users have stored, so they are never regenerated."""

import json
import shutil
import sys

import pytest
from conftest import ROOT

import mrip
from mrip.sources.state import state_from, state_to

FORMATS = ROOT / "tests" / "formats"
SHOP = "shop.py:day --terminating"
SAVED = {
    "run": "run mm1",
    "terminating-run": f"run {SHOP}",
    "sweep": f"sweep {SHOP} --vary tills=1,2",
    "coverage": "coverage arma11 --runs 10",
    "compare": f"compare {SHOP} --vary tills=1,2",
    "independent-compare": f"compare {SHOP} --system a:tills=1 --system b:tills=2 --independent",
    "steady-compare": "compare mm1 --vary rho=0.3,0.5",
    "select": f"select {SHOP} --vary tills=1,2,2.2 --minimise wait --tolerance 0.1 --independent",
    "steady-select": "select mm1 --vary rho=0.3,0.5 --minimise wait --tolerance 0.1",
    "curve-run": "run ward.py:week",
    "controls-run": "run ward.py:stays",
    "steady-controls-run": "run mm1",
    "curve-compare": "compare ward.py:week --vary beds=5,6",
    "counter-compare": "compare ward.py:outcomes --vary beds=4,5",
    "search": "search ward.py:cost --over beds=1.0:8.0 --minimise cost --tolerance 0.3 --points 30",
}


RESUMING = """
    import mrip, ward
    print(mrip.run(ward.stays, resume="r.json", replications=30).to_json())
"""


def holds(new, old):
    """Whether `new` has all that `old` has. It may have gained fields."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], old[key]) for key in old)
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("terminating-result", mrip.Result),
        ("sweep-result", mrip.Sweep),
        ("coverage-result", mrip.Coverage),
        ("comparison", mrip.Comparison),
        ("selection", mrip.Selection),
        ("curve-result", mrip.Result),
        ("controls-result", mrip.Result),
        ("curve-comparison", mrip.Comparison),
        ("search-result", mrip.Selection),
    ],
)
def test_results_of_format_1_open_whole(name, kind):
    text = (FORMATS / f"{name}-1.json").read_text()
    found = kind.from_json(text)
    assert holds(json.loads(found.to_json()), json.loads(text)) and str(found)


def estimates(result):
    parts = [point["result"] for point in result.get("points", ())] or [result]
    parts = result.get("differences", parts)
    return [each for part in parts for each in part.get("estimates", {}).values()]


def data(state):
    """Its runs and reports, whatever holds them."""
    if "state" in state:
        stored = [each for system in state.get("runs", ()) for each in system["runs"]]
        # Their last fields say what they were made for, which earlier formats did not.
        return [each[:-2] for each in stored] + data(state["state"])
    if "runs" not in state:
        parts = (part for name, part in state.items() if name not in ("question", "proposals"))
        return [message for part in parts for message in data(part)]
    state = json.loads(json.dumps(state_to(state_from(state))))  # fields added since get defaults
    return [list(each[:-2]) for each in state["runs"]] + state["reports"]


@pytest.mark.parametrize("name", SAVED)
def test_experiments_of_format_2_resume_with_their_data(sh, name):
    for file in ("shop.py", "ward.py", f"{name}-2.json"):
        shutil.copy(FORMATS / file, sh.folder)
    command = f"mrip {SAVED[name]} --resume {name}-2.json --save s.json --transport inline -n 2"
    after = sh(f"{command} --json").json
    old, new = (
        json.loads(path.read_text()) for path in (FORMATS / f"{name}-2.json", sh.folder / "s.json")
    )
    before = old["result"]
    assert data(old) and all(message in data(new) for message in data(old))
    if "best" in before:
        assert after["best"] == before["best"] and after["converged"]
    elif name == "coverage":
        assert after["mean"] == before["mean"]
    else:
        for then, now in zip(estimates(before), estimates(after), strict=True):
            assert then["low"] <= now["value"] <= then["high"] and now["n"] > 0.75 * then["n"]


def test_a_released_search_keeps_its_points_in_a_space_that_now_has_another_method(
    monkeypatch, tmp_path
):
    monkeypatch.chdir(tmp_path)
    for file in ("plane.py", "plane-search-2.json"):
        shutil.copy(FORMATS / file, tmp_path)
    monkeypatch.setattr("mrip.stats.search.proposer.Proposer._study", lambda *_: 1 / 0)
    question = {"over": dict.fromkeys("xy", (0.0, 8.0)), "minimise": "cost", "tolerance": 0.5}
    how = {"max_observations": 600, "transport": "inline", "workers": 1, "progress": False}
    old = json.loads((FORMATS / "plane-search-2.json").read_text())
    tried = [row for row in old["result"]["tried"] if row["runs"]]
    for file, save in ("plane-search-2.json", "s.json"), ("s.json", "t.json"):
        found = mrip.search("plane.py:cost", resume=file, save=save, **question, **how)
        assert found.best == old["result"]["best"] and holds(found.tried, tried)
        assert len(data(json.loads((tmp_path / save).read_text()))) == len(data(old))


@pytest.mark.parametrize(
    "command",
    [
        "python resuming.py",
        "mrip run ward.py:stays --resume r.json --replications 30 --json",
        "mrip run ward:stays --resume r.json --replications 30 --json",
    ],
    ids=["python", "file", "module"],
)
def test_an_experiment_saved_from_python_resumes_however_its_model_is_named(sh, command):
    sh.write("resuming.py", RESUMING)
    shutil.copy(FORMATS / "ward.py", sh.folder)
    shutil.copy(FORMATS / "python-run-2.json", sh.folder / "r.json")
    before = json.loads((sh.folder / "r.json").read_text())["result"]["estimates"]["stay:mean"]
    stays = sh(command).json["table"]["stay"]
    assert len(stays) == 30 and sum(stays[:20]) / 20 == pytest.approx(before["value"])

    sh.write("ward.py", (FORMATS / "ward.py").read_text().replace("** 1.2", "** 1.3"))
    refused = sh.start(command).wait()
    assert refused.status and ": function stays has changed" in refused.err


@pytest.mark.parametrize("transport", ["inline", "local", "mpi"])
def test_released_controls_keep_their_gain_or_say_why_not(sh, transport):
    """Their sites are named by the bytecode of Python 3.11, and stay so when they are saved anew."""
    shutil.copy(FORMATS / "ward.py", sh.folder)
    shutil.copy(FORMATS / "controls-run-2.json", sh.folder / "r.json")
    command = "mpiexec -n 2 mrip" if transport == "mpi" else "mrip"
    command += f" run ward.py:stays --resume r.json --save r.json --transport {transport} --json"
    for count in (500, 2000):
        result = sh(f"{command} --replications {count}").json
        if sys.version_info[:2] == (3, 11):
            assert result["estimates"]["stay:mean"]["plain"]["gain"] > 5 and not result["warnings"]
        else:
            assert "Python 3.11" in result["warnings"][0]


def test_released_steady_controls_keep_their_gain(sh):
    shutil.copy(FORMATS / "steady-controls-run-2.json", sh.folder / "r.json")
    result = sh("mrip run mm1 --resume r.json --precision 0.01 --transport inline -n 2 --json").json
    assert result["estimates"]["wait:mean"]["plain"]["gain"] > 1.5
