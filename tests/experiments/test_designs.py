"""Any list of points runs as it is, and `allowed` prunes it."""

import pandas as pd
import pytest
from helpers import QUIETLY

import mrip
from mrip.readers.points import read_points

FEW = {"replications": 3, **QUIETLY}


def stock(rep, s=1, S=9.5):
    assert s < S and type(s) is int
    return {"gap": S - s + rep.rng.random() / 1000}


def gaps(swept):
    return [round(point.result["gap"].value, 2) for point in swept]


def test_a_list_a_frame_and_names():
    points = [{"s": 1, "S": 2.5}, {"s": 4, "S": 9.0}, {"s": 1, "S": 2.5}]
    for systems in (points, iter(points), pd.DataFrame(points)):
        swept = mrip.sweep(stock, systems=systems, **FEW)
        assert gaps(swept) == [1.5, 5, 1.5] and [point.params for point in swept] == points
    named = mrip.sweep(stock, systems={"now": {}, "tight": {"s": 9}}, **FEW)
    assert gaps(named) == [8.5, 0.5] and named.to_frame()["system"].tolist() == ["now", "tight"]
    assert str(mrip.Sweep.from_json(named.to_json())) == str(named) and named.plot().axes


def test_a_frame_is_read_as_its_file_would_be(tmp_path):
    (path := tmp_path / "p.csv").write_text("system,s,S\nnow,,2.5\nnew,4,9.0\n")
    expected = {"now": {"S": 2.5}, "new": {"s": 4, "S": 9.0}}
    assert read_points(str(path)) == expected
    for frame in (pd.read_csv(path), pd.read_csv(path, index_col="system")):
        swept = mrip.sweep(stock, systems=frame, **FEW)
        assert {point.name: point.params for point in swept} == expected and gaps(swept) == [1.5, 5]
    path.write_text("system,s\nnow,1\nnow,2\n")
    with pytest.raises(mrip.UsageError, match="a name of its own"):
        read_points(str(path))


def test_a_sample_is_drawn_against_each_parameter():
    swept = mrip.sweep(stock, systems=[{"s": s, "S": 20 + s / 7} for s in range(12)], **FEW)
    assert [axes.get_xlabel() for axes in swept.plot().axes] == ["s", "S"]


@pytest.mark.parametrize("allowed", [lambda s, S: s < S, "s < S"])
def test_allowed_prunes_every_grid(allowed):
    own = {"vary": {"s": [1, 2, 3], "S": [2, 3]}, "allowed": allowed}
    assert gaps(mrip.sweep(stock, **own, **FEW)) == [1, 2, 1]
    assert len(mrip.compare(stock, **own, **FEW)) == 2
    found = mrip.select(stock, **own, maximise="gap", tolerance=0.5, audit=0, **QUIETLY)
    assert found.converged and found.params == {"s": 1, "S": 3}


@pytest.mark.parametrize(
    ("allowed", "message"),
    [
        (lambda s: s < 2, "gets all the varied"),
        (lambda s, S: None, "True or False"),
        ("s < T", "unknown varied parameter 'T'"),
        ("open('x')", "no calls"),
        ("s.real < S", "no calls"),
        ("s > 9", "leaves no system"),
    ],
)
def test_mistakes_in_allowed(allowed, message):
    with pytest.raises(mrip.UsageError, match=message):
        mrip.sweep(stock, vary={"s": [1], "S": [2]}, allowed=allowed, **FEW)


def test_a_file_of_points(sh):
    sh.write(
        "m.py", "def stock(rep, s=1, S=9.5):\n    return {'gap': S - s + rep.rng.random() / 1000}"
    )
    pd.DataFrame({"s": [1, 4, 7], "S": [2.5, None, 3]}).to_csv(sh.folder / "p.csv")
    command = "mrip sweep m.py:stock --systems p.csv --replications 3 -n 1 --json"
    assert gaps(mrip.Sweep.from_json(sh(command).out)) == [1.5, 5.5, -4]
    sh.write("q.csv", "system;rule;load;on\nnow;fifo;0,5;TRUE\n")
    assert read_points(str(sh.folder / "q.csv")) == {
        "now": {"rule": "fifo", "load": 0.5, "on": True}
    }
    sh.write("r.csv", "1,2\n3,4\n")
    with pytest.raises(mrip.UsageError, match="names each parameter"):
        read_points(str(sh.folder / "r.csv"))


@pytest.mark.parametrize("cell", ["1,250", "1,250.5", "1.250,5", "1 250", "#DIV/0!"])
def test_a_number_that_could_be_misread_is_refused(tmp_path, cell):
    (path := tmp_path / "p.csv").write_text(f'n,load\ninf,"{cell}"\n')
    with pytest.raises(mrip.UsageError, match="line 2: load is"):
        read_points(str(path))
