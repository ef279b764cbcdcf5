"""Past a limit the refusal is quick and clear, and a full disk loses nothing."""

import errno
import io
import tempfile
from collections import Counter

import numpy as np
import pytest
from conftest import slow_case
from helpers import inline, noted, said

import mrip
from mrip.results import runs

CAPPED = "import resource, sys; resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30)); "
MODELS = """
    def steady(rep):
        for customer in range(10**9):
            rep.observe(f"wait_{customer}", rep.rng.exponential())

    def wide(rep):
        return {f"wait_{customer}": 1.0 for customer in range(20_000)}

    def named_by_run(rep):
        return {f"wait_{rep.index}_{customer}": rep.rng.random() for customer in range(100)}
"""


@pytest.mark.parametrize(
    ("command", "status", "message"),
    [
        ("run m.py:steady -n 1", 1, "10,000 output names"),
        ("run m.py:wide -n 1", 1, "10,000 output names"),
        slow_case("run m.py:named_by_run -n 1", 1, "10,000 output names"),
        ("run mm1 -n 1e6", 2, "workers are more than the limit"),
        ("run mm1 -n 1e9 --transport inline", 2, "workers are more than the limit"),
        ("worker mm1 -n 1e6 --key k", 2, "workers are more than the limit"),
        slow_case("report huge.json --report r.html", 2, "larger than 2 GB"),
        slow_case("run mm1 --resume huge.json", 2, "larger than 2 GB"),
        slow_case("run mm1 --resume /dev/zero", 2, "not JSON"),
        slow_case("report deep.json --report r.html", 2, "200 levels"),
        slow_case("run mm1 --resume deeper.json", 2, "200 levels"),
    ],
)
def test_past_a_limit(sh, command, status, message):
    sh.write("m.py", MODELS)
    for name, depth in (("deep", 500), ("deeper", 100_000)):
        sh.write(f"{name}.json", '{"a":' * depth + "1" + "}" * depth)
    with open(sh.folder / "huge.json", "wb") as file:
        file.truncate(3 << 30)  # it takes no room
    code = CAPPED + "from mrip.cli.main import main; sys.exit(main(sys.argv[1:]))"
    done = sh("python -c", code, *command.split(), status=status, env={"OPENBLAS_NUM_THREADS": "1"})
    assert message in done.err and "Traceback" not in done.err


class Small(io.BytesIO):
    def write(self, data):
        if self.tell() >= 1000:
            raise OSError(errno.ENOSPC, "No space left on device")
        return super().write(data[: 1000 - self.tell()])


def test_a_full_temporary_folder_loses_no_run(tmp_path, monkeypatch):
    monkeypatch.setattr(runs, "MOST_VALUES", 10)
    options = {"model": lambda rep: rep.rng.random(), "replications": 500}
    inline(**options, runs_csv=tmp_path / "whole.csv")
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **_: Small())
    assert inline(**options, runs_csv=tmp_path / "full.csv").status == "complete"
    assert (tmp_path / "full.csv").read_text() == (tmp_path / "whole.csv").read_text()


def test_deep_text_is_no_result():
    with pytest.raises(mrip.UsageError, match="200 levels"):
        mrip.Result.from_json("[" * 300 + "]" * 300)


@pytest.mark.parametrize(
    "own", [{"replications": 6000}, {"min_observations": 6000, "estimate": "c"}]
)
@pytest.mark.parametrize(
    ("output", "limit"),
    [
        (lambda rng: rng.random(20_000), "100,000,000 values"),
        (lambda rng: rng.random(20_001), "20,000 steps"),
        (lambda rng: dict.fromkeys(range(1001), rng.random()), "1,000 members"),
        (lambda rng: {1: {2: {3: {4: {5: rng.random()}}}}}, "4 levels"),
    ],
)
def test_a_limit_is_named_after_the_first_run(output, limit, own):
    runs = set()

    def model(rep):
        runs.add(rep.index)
        assert rep.index < 20
        return {"c": output(rep.rng)}

    with pytest.raises(mrip.MripError, match=limit):
        inline(model, terminating=True, workers=1, **own)
    assert runs == {0}


@pytest.mark.parametrize(
    ("output", "cause"),
    [
        (lambda rep: np.full(20_000, rep.rng.random()), "100,000,000 values"),
        (lambda rep: dict.fromkeys(range(1001), 1.0), "1,000 members"),
        (lambda rep: np.array([1, np.inf if rep.index == 9 else 2]), "sometimes infinite"),
    ],
)
def test_an_output_that_is_left_out_for_it_gets_a_warning(output, cause):
    def model(rep):
        return {"x": rep.rng.random()} | ({"c": output(rep)} if rep.index < 20 else {})

    result = inline(model, replications=6000)
    assert list(result) == ["x:mean"] and cause in said(result) and "Text" not in noted(result)


def test_a_counter_that_passes_the_limit_in_one_run_is_not_taken_for_zeros():
    def model(rep):
        return {"n": Counter(range(1001 if rep.index == 7 else 3))}

    with pytest.raises(mrip.ModelError, match="1,000 members"):
        inline(model, replications=20)
