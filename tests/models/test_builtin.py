import numpy as np
import pytest
from helpers import inline, near
from scipy import signal

from mrip.models.builtin import AR1, ME21, MH21, MM1, MODELS, Arma11, Artop, Lifo
from mrip.models.builtin.autoregressive import recur
from mrip.models.builtin.queues import last_in_first_out, lindley
from mrip.stats.statistics.target import Target


@pytest.mark.parametrize(
    ("model", "key", "truth"),
    [
        (MM1(0.5), "wait:variance", 3),
        (MM1(0.9), "wait", 9),
        (MM1(0.9, service=0.9), "system", 9),
        (MM1(0.9), "wait:>20", 0.9 * np.exp(-2)),
        (MM1(0.9), "wait:p95", 10 * np.log(18)),
        (MM1(0.5), "wait:p50", 0),
        (MM1(0.5), "system:p50", 2 * np.log(2)),
        (ME21(0.9), "wait", 6.75),
        (ME21(0.3), "wait:variance", 0.532),
        (MH21(0.9), "wait:variance", 999),
        (Lifo(), "wait", 4),
        (AR1(), "value:variance", 10.0125**2),
        (Arma11(), "value:variance", 325),
        (Artop(), "value", 1.9091),
    ],
)
def test_known_answers_match_the_papers(model, key, truth):
    assert model.truth(Target.parse(key)) == pytest.approx(truth, rel=1e-3)


@pytest.mark.parametrize("name", MODELS)
def test_models_produce_their_known_answers(name):
    params = {"phi": 0.8, "shape": 9} if name == "artop" else {"rho": 0.6} if name[0] == "m" else {}
    model = MODELS[name](**params)
    statistics = ["mean", "variance"] + ["p90"] * (name != "mm1-lifo")
    keys = [f"{output}:{statistic}" for output in model.outputs for statistic in statistics]
    result = inline(name, params=params, estimate=keys, precision=0.05)
    assert all(near(result[key], model.truth(Target.parse(key))) for key in keys)


def test_vectorised_recursions_equal_their_loops():
    steps = np.random.default_rng(1).normal(-0.1, 1, 3000)
    slow = [2.0]
    for step in steps:
        slow.append(max(0.0, slow[-1] + step))
    assert lindley(steps.copy(), 2.0) == pytest.approx(slow[1:])
    assert recur(steps.copy(), 0.995, 4.0) == pytest.approx(
        signal.lfilter([1], [1, -0.995], steps, zi=[3.98])[0]
    )


def test_lifo_equals_a_stack():
    rng = np.random.default_rng(1)
    arrivals = rng.exponential(1.1, 2000).cumsum()
    coming, stack, now, starts, waits = list(arrivals[::-1]), [], 0.0, [], []
    while coming or stack:
        now = now if stack else max(now, coming[-1])
        while coming and coming[-1] <= now:
            stack.append(coming.pop())
        starts.append(now)
        waits.append(now - stack.pop())
        now += rng.exponential()
    assert last_in_first_out(arrivals, np.array(starts)) == pytest.approx(waits)


def test_the_first_wait_behind_113_customers():
    firsts = [
        next(MM1(initial=113).blocks(np.random.default_rng(s)))["wait"][0] for s in range(200)
    ]
    assert np.mean(firsts) == pytest.approx(113 - 1 / 0.9, abs=4 * (114 / 200) ** 0.5)
