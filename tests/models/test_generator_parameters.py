"""A generator within a parameter gets a stream for each run."""

import random

import numpy as np
import pytest
from helpers import QUIETLY, columns, inline, near, noted
from scipy import stats

import mrip


class Law:
    def __init__(self, mean, generator):
        self.mean, self.generator = mean, generator

    def sample(self):
        if isinstance(self.generator, np.random.BitGenerator):
            return np.random.Generator(self.generator).exponential(self.mean)
        if hasattr(self.generator, "rvs"):
            return self.mean * self.generator.rvs()
        return -self.mean * np.log(1 - self.generator.random())


def seeded_law():
    law = stats.expon()
    law.random_state = np.random.default_rng(7)
    return law


GENERATORS = {
    "Generator": np.random.default_rng(7),
    "BitGenerator": np.random.Philox(7),
    "RandomState": np.random.RandomState(7),
    "Random": random.Random(7),
    "SciPy": seeded_law(),
}


def visit(rep, care):
    return rep.rng.exponential(5) + care.sample()


@pytest.mark.parametrize("kind", GENERATORS)
def test_each_run_draws_anew_on_real_workers_and_in_a_replay(no_audit, kind):
    params = {"care": Law(10, GENERATORS[kind])}
    result = inline(visit, params=params, transport="local", precision=0.1)
    assert near(result["value"], 15) and "parameter care holds a random generator" in noted(result)
    assert mrip.replay(visit, params=params, seed=1, index=9) == {"value": result.runs[9]["value"]}


def test_generators_have_separate_streams_and_one_that_is_held_twice_stays_one():
    def model(rep, first, second):
        draws = {"a": first[0].random(), "b": first[2].random(), "c": second.random()}
        return draws | {"same": first[0] is first[1]}

    twice, *others = (np.random.default_rng(7) for _ in range(3))
    params = {"first": [twice, twice, others[0]], "second": others[1]}
    found = columns(inline(model, params=params, replications=20))
    assert len({*found["a"], *found["b"], *found["c"]}) == 60 and all(found["same"])
    assert twice.random() == np.random.default_rng(7).random()  # the caller's is untouched


def test_systems_stay_in_step_whatever_seeds_their_laws_came_with(no_audit):
    """The first draw of seed 0 is far larger than that of seed 3, which would crown the worse system."""
    systems = {
        "quick": {"care": Law(9, random.Random(0))},
        "slow": {"care": Law(10, random.Random(3))},
    }
    found = mrip.select(visit, systems=systems, minimise="value", tolerance=0.2, **QUIETLY)
    assert found.best == "quick" and "holds a random generator" in noted(found)


def test_a_law_that_draws_from_the_global_generator_needs_no_note():
    assert "generator" not in noted(
        inline(visit, params={"care": Law(1, stats.expon())}, replications=5)
    )
