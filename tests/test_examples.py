"""The models in models/, with the real libraries, against known answers."""

import numpy as np
import pytest
from conftest import ROOT
from curve_models import holds
from helpers import near
from scipy.linalg import expm

import mrip


def run(sh, model, options="--precision 0.2"):
    done = sh(f"mrip run -n 2 --seed 1 --json --no-progress {options}", ROOT / "models" / model)
    assert all(line.startswith("mrip: warning: ") for line in done.err.splitlines())
    return mrip.Result.from_json(done.out)


@pytest.mark.slow
def test_simpy_clinic_meets_erlang_c(sh):
    result = run(sh, "simpy_clinic.py:model")
    assert near(result["wait"], 40 / 9) and near(result["queue"], 8 / 9)


@pytest.mark.slow
def test_simpy_day_meets_the_transient_markov_chain(sh):
    people = np.arange(60)
    rates = np.diag(np.full(59, 0.2), 1) + np.diag(np.minimum(people[1:], 3) / 10, -1)
    rates -= np.diag(rates.sum(axis=1))
    laws = np.array([expm(rates * minute)[0] for minute in np.arange(0.5, 120)])
    result = run(sh, "simpy_clinic.py:one_day", "--terminating --precision 0.2 --set minutes=120")
    assert near(result["in_clinic_at_closing"], expm(rates * 120)[0] @ people)
    assert near(result["queue"], laws.mean(axis=0) @ np.maximum(people - 3, 0))


@pytest.mark.slow
def test_ciw_network(sh):
    result = run(sh, "ciw_network.py:model")
    assert near(result["wait1"], 0.5) and near(result["wait2"], 1)


@pytest.mark.slow
def test_salabim_bank_and_its_constant_seed(sh):
    assert near(run(sh, "salabim_bank.py:model", "--precision 0.2 --set load=0.3")["wait"], 3 / 7)
    text = (ROOT / "models" / "salabim_bank.py").read_text()
    sh.write("wrong.py", text.replace("random_seed=rep.seed, ", ""))
    assert "random_seed=rep.seed" in sh("mrip run wrong.py -n 2", status=1).err


@pytest.mark.slow
def test_mesa_rumour(sh):
    result = run(sh, "mesa_rumour.py:model", "--pad last --confidence 0.999")
    assert near(result["steps"], 18 * sum(1 / k for k in range(1, 10)))
    knowing = np.arange(1, 11)
    rises = knowing * (10 - knowing) / 90
    step = np.diag(1 - rises) + np.diag(rises[:-1], 1)
    assert holds(
        result["knowing"],
        lambda x: np.array([np.linalg.matrix_power(step, int(t))[0] @ knowing for t in x]),
    )


SIMPY = """
    import simpy

    def model(rep, fail=False):
        def process(env):
            while True:
                yield env.timeout(1)
                try:
                    rep.observe("x", rep.rng.random())
                except Exception:
                    print("swallowed")
                assert not (fail and env.now > 99), "my mistake"

        env = simpy.Environment()
        env.process(process(env))
        env.run()
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    "way",
    ["mrip run --transport inline", "mrip run", "mpiexec -n 3 mrip run"],
)
def test_simpy_stops_in_silence_and_fails_with_one_traceback(sh, way):
    sh.write("s.py", SIMPY)
    assert sh(f"{way} s.py --precision 0.01 --seed 1 --no-progress").err == ""
    err = sh(f"{way} s.py --set fail=true", status=1).err
    assert err.count("Traceback") == 1 and "AssertionError: my mistake" in err
