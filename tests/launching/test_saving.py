import json
import shutil

import pair_models
import pytest
from conftest import ROOT, until
from helpers import inline, near

import mrip

FORMATS = ROOT / "tests" / "formats"
RHO = {"params": {"rho": 0.5}}


def streams(result):
    return [each["stream"] for each in result.replications]


def saved_count(path):
    return path.exists() and json.loads(path.read_text())["result"]["observations"]


def test_resuming_with_a_tighter_precision_and_more_workers(tmp_path):
    path = tmp_path / "run.json"
    first = inline("mm1", save=path, resume=path, estimate=["wait", "wait:p90"], **RHO)
    again = inline("mm1", save=path, resume=path, seed=None)
    assert again.estimates == first.estimates
    tighter = inline("mm1", save=path, resume=path, precision=0.02, workers=3, seed=None)
    assert streams(tighter) == [0, 1, 2, 3, 4] and tighter.replications[:2] == first.replications
    assert tighter.converged and near(tighter["wait"], 1) and tighter["wait"].half_width < 0.021


def one_run(rep):
    return rep.rng.exponential()


def test_a_resumed_terminating_run_equals_an_unbroken_one(tmp_path):
    path, settings = tmp_path / "run.json", {"max_observations": 5000, "precision": 0.001}
    inline(one_run, save=path, max_observations=2501, precision=0.001)
    assert (
        inline(one_run, resume=path, workers=3, **settings).estimates
        == inline(one_run, **settings).estimates
    )


def test_files_are_refused_and_left_as_they_are(tmp_path):
    path = tmp_path / "run.json"
    inline("mm1", save=path, **RHO)
    good = path.read_text()
    for text, model, options, message in [
        (good, "me21", {}, "another model"),
        (good, "mm1", {"params": {"rho": 0.6}}, "params"),
        (good, "mm1", {"method": "obm"}, "method"),
        (good, "mm1", {"estimate": "wait:variance"}, "estimate"),
        (good, "mm1", {"resume": None}, "--overwrite"),
        (good[:-50], "mm1", {}, "damaged"),
        (good.replace('"next_stream": 2', '"next_stream": 1'), "mm1", {}, "checksum"),
        (good.replace('"format": 3', '"format": 9'), "mm1", {}, "upgrade"),
        ("[]", "mm1", {}, "no mrip saved run"),
    ]:
        path.write_text(text)
        with pytest.raises(mrip.UsageError, match=message):
            inline(model, **{"save": path, "resume": path} | options)
        assert path.read_text() == text
    with pytest.raises(mrip.UsageError, match="did not write"):
        inline("mm1", save=path, overwrite=True, **RHO)
    path.write_text(good)
    assert inline("mm1", save=path, overwrite=True, **RHO).converged
    with pytest.raises(mrip.UsageError, match="cannot read"):
        inline("mm1", resume=tmp_path / "absent")
    with pytest.raises(mrip.UsageError, match="cannot write"):
        inline("mm1", save=tmp_path / "absent" / "run.json")
    assert [each.name for each in tmp_path.iterdir()] == ["run.json"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("way", "end"), [("mrip run -n 2", "kill"), ("mpiexec -n 3 mrip run", "terminate")]
)
def test_a_run_outlives_its_processes(models, way, end):
    command, path = (
        f"{way} m.py:steady --save r.json --resume r.json --json",
        models.folder / "r.json",
    )
    run = models.start(f"{command} --precision 1e-6")
    until(lambda: saved_count(path) > 1000)
    getattr(run.popen, end)()
    run.wait()
    until(lambda: not models.strays())
    assert end == "kill" or run.json["status"] == "interrupted"
    kept = json.loads(path.read_text())["state"]["reports"]
    resumed = models(f"{command} --precision {1 / sum(r[2] for r in kept) ** 0.5}").json
    assert [each["stream"] for each in resumed["replications"]] == [0, 1, 2, 3]
    assert [each["observations"] for each in resumed["replications"][:2]] == [r[2] for r in kept]


@pytest.mark.slow
def test_a_changed_model_file_is_refused(models):
    models("mrip run m.py:day --precision 0.3 --save r.json")
    models.write("m.py", "def day(rep): return 2 * rep.rng.random()")
    assert "has changed" in models("mrip run m.py:day --resume r.json", status=2).err


def test_files_of_format_1_open(tmp_path):
    """The files in formats/ stand for what users have stored, so they are never regenerated."""
    result = mrip.Result.from_json((FORMATS / "result-1.json").read_text())
    stored = json.loads((FORMATS / "result-1.json").read_text())
    assert json.loads(result.to_json()) == stored | {"kind": "result"}
    resumed = inline("mm1", resume=shutil.copy(FORMATS / "run-1.json", tmp_path), precision=0.03)
    assert resumed.converged and resumed.replications[:2] == result.replications
    swept = mrip.sweep(
        "mm1", vary={"rho": [0.3]}, resume=FORMATS / "sweep-1.json", transport="inline", workers=7
    )
    assert swept.converged and len(swept.points[0].result.replications) == 2


def test_a_confidence_given_on_resuming_counts_even_if_it_is_the_default(tmp_path):
    path = tmp_path / "run.json"
    inline("arma11", confidence=0.8, save=path)
    assert inline("arma11", resume=path).confidence == 0.8
    assert inline("arma11", resume=path, confidence=0.95).confidence == 0.95


def test_a_switch_that_was_saved_as_text_still_resumes(tmp_path, monkeypatch):
    """Version 0.3 took any value."""
    options = {"replications": 20, "transport": "inline", "progress": False}
    with monkeypatch.context() as patch:
        patch.setattr("mrip.settings.table.switch", lambda name, value: value)
        first = mrip.run(
            pair_models.number, controls="yes", joint=1, save=tmp_path / "s", **options
        )
    assert '"yes"' in (tmp_path / "s").read_text()
    assert mrip.run(pair_models.number, resume=tmp_path / "s", **options)["x"] == first["x"]
