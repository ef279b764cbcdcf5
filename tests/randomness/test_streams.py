import random

import numpy as np
import pytest
from helpers import columns, inline
from hypothesis import given
from hypothesis import strategies as st

import mrip
from mrip.randomness.seed_sequences import generate_states
from mrip.randomness.streams import Streams


def draws(rep):
    return {
        "rng": rep.rng.random(),
        "seed": rep.seed,
        "random": random.random(),
        "numpy": np.random.random(),
    }


@given(st.integers(0, 2**160), st.integers(0, 2**31), st.integers(0, 4))
def test_bulk_seeding_equals_numpys(seed, number, purpose):
    expected = np.random.SeedSequence(seed, spawn_key=(number, purpose)).generate_state(9)
    assert list(generate_states(seed, range(number, number + 2), purpose, 9)[0]) == list(expected)


RELEASED = {  # by run, for seed 7
    0: (0.3921071947199256, 308417634, 0.0861394864952757, 0.8936974411467455),
    5: (0.8290136052594574, 1112240330, 0.870580447265934, 0.705422172585831),
    2047: (0.5665350495677031, 171966391, 0.09160010777754157, 0.9201460801198881),
}


@pytest.mark.parametrize("terminating", [True, None])
@pytest.mark.parametrize("index", RELEASED)
def test_published_seeds_keep_their_streams(index, terminating):
    outputs = mrip.replay(draws, seed=7, index=index, terminating=terminating)
    assert tuple(outputs.values()) == RELEASED[index]


def test_a_runs_streams_depend_on_its_number_alone():
    def greedy(rep, extra):
        outputs = draws(rep)
        rep.rng.random(extra), np.random.random(extra), random.choices("ab", k=extra)
        return outputs

    tables = [
        columns(inline(greedy, params={"extra": extra}, replications=3000, workers=workers))
        for extra, workers in ((0, 1), (3, 4))
    ]
    assert tables[0] == tables[1]
    assert all(len(set(column)) == 3000 for column in tables[0].values())
    alone = mrip.replay(draws, seed=1, index=2999)
    assert alone == {name: tables[0][name][2999] for name in alone}


def test_late_runs_have_uniform_and_unrelated_streams():
    runs = columns(inline(draws, replications=12_048))
    late = np.array([runs[name][2048:] for name in ("rng", "random", "numpy")])
    error = 10_000**-0.5
    assert late.mean(axis=1) == pytest.approx(0.5, abs=4 * error / 12**0.5)
    lagged = np.vstack([late[:, 1:], late[:, :-1]])
    assert np.abs(np.corrcoef(lagged) - np.eye(6)).max() < 4 * error


def test_rep_seed_never_repeats():
    """Of 150,000 random 31-bit numbers, two are equal with a chance of 0.995."""
    streams = Streams(3, seed_globals=False)
    seeds = {streams.run(number)[1] for number in range(150_000)}
    assert len(seeds) == 150_000 and min(seeds) >= 0 and max(seeds) < 2**31


def test_a_named_stream_is_not_moved_by_other_draws():
    def model(rep, extra):
        rep.rng.random(extra), rep.stream("service").random(extra)
        return {"a": rep.stream("arrivals").random(), "b": rep.stream("arrivals").random()}

    one, other = (columns(inline(model, params={"extra": n}, replications=20)) for n in (0, 9))
    assert one == other and len({*one["a"], *one["b"]}) == 40
