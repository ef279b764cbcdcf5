"""Copies of one of mrip's generators give the same numbers. Drawing from two is a fault."""

import copy
import gc
import pickle
import subprocess
import sys

import ciw
import numpy as np
import pytest
from guards import HARMLESS_COPIES
from helpers import inline, near, said

import mrip
from mrip.randomness.copies import FORKS_KEPT, Fork
from mrip.randomness.streams import Streams

pytestmark = pytest.mark.usefixtures("no_audit")
CLASH = "two copies of one random generator"


def two_copies(rep):
    first, second = copy.deepcopy(rep.rng), copy.deepcopy(rep.rng)
    return abs(first.normal() + second.normal())


def copy_and_original(rep):
    return copy.deepcopy(rep.rng).normal() + rep.rng.normal()


def copy_of_an_idle_copy(rep):
    return copy.deepcopy(copy.deepcopy(rep.rng)).normal() + rep.rng.normal()


def pickled(rep):
    data = pickle.dumps(rep.rng)
    return pickle.loads(data).normal() + pickle.loads(data).normal()


def pickled_and_freed(rep):
    data = pickle.dumps(rep.rng.spawn(1)[0])
    return pickle.loads(data).normal() + pickle.loads(data).normal()


def back_to_an_earlier_checkpoint(rep):
    earlier, first = pickle.dumps(rep.rng), rep.rng.normal()
    pickle.dumps(rep.rng)
    return first + pickle.loads(earlier).normal()


def half_a_word(rep):
    rep.rng.random(dtype=np.float32)
    return sum(each.random(dtype=np.float32) for each in (copy.deepcopy(rep.rng), rep.rng))


def named(rep):
    return sum(copy.deepcopy(rep.stream("service")).normal() for _ in range(2))


def of_a_child(rep):
    (child,) = rep.rng.spawn(1)
    return copy.deepcopy(child).normal() + child.normal()


def both_spawn(rep):
    return sum(each.spawn(1)[0].normal() for each in (copy.deepcopy(rep.rng), rep.rng))


def in_a_cycle(rep):
    law = {"rng": rep.rng}
    law["self"] = law
    return sum(copy.deepcopy(law)["rng"].normal() for _ in range(2))


def only_in_late_runs(rep):
    return two_copies(rep) if rep.index == 70 else rep.rng.normal()


def steady(rep):
    first, second = copy.deepcopy(rep.rng), copy.deepcopy(rep.rng)
    while True:
        yield abs(first.normal(size=100) + second.normal(size=100))


def steady_and_forgiving(rep):
    for block in steady(rep):
        try:  # noqa: SIM105
            rep.observe("x", block)
        except Exception:
            pass


TERMINATING = [two_copies, copy_and_original, copy_of_an_idle_copy, pickled, named, of_a_child]
TERMINATING += [both_spawn, in_a_cycle, only_in_late_runs]
TERMINATING += [pickled_and_freed, back_to_an_earlier_checkpoint, half_a_word]


@pytest.mark.parametrize("controls", [False, True])
@pytest.mark.parametrize("model", [*TERMINATING, steady, steady_and_forgiving])
def test_two_copies_that_are_drawn_from_stop_the_experiment(model, controls):
    count = {"replications": 100} if model in TERMINATING else {}
    with pytest.raises(mrip.ModelError, match=CLASH + r".*test_copies.py, line \d+.*rep.stream"):
        inline(model, controls=controls, **count)


@pytest.mark.slow
@pytest.mark.parametrize("model", [two_copies, steady])
def test_on_real_workers_and_as_a_warning(model):
    with pytest.raises(mrip.ModelError, match=CLASH):
        mrip.run(model, workers=2, seed=1, progress=False)
    result = mrip.run(model, workers=2, seed=1, progress=False, strict=False)
    assert sum(CLASH in warning for warning in result.warnings) == 1


def test_a_generator_in_a_parameter_is_watched_too():
    def model(rep, rng):
        return copy.deepcopy(rng).normal() + rng.normal()

    with pytest.raises(mrip.ModelError, match=CLASH):
        inline(model, params={"rng": np.random.default_rng(1)}, replications=20)


@pytest.mark.parametrize("controls", [False, True])
@pytest.mark.parametrize("model", HARMLESS_COPIES)
def test_harmless_copies_pass(model, controls):
    result = inline(model, controls=controls)
    assert result.converged and CLASH not in said(result)


def test_a_copy_goes_on_where_its_original_stood_also_in_another_process():
    rng, _ = Streams(1, seed_globals=False).run(0)
    rng.integers(10, dtype=np.uint32)  # it leaves half a word over
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer).integers(9999, size=5))"
    there = subprocess.run(
        [sys.executable, "-c", code], input=pickle.dumps(rng), capture_output=True, timeout=60
    )
    here = copy.deepcopy(rng).integers(9999, size=5)
    assert there.stdout.decode().strip() == str(here) == str(rng.integers(9999, size=5))


def forks():
    return sum(type(each) is Fork for each in gc.get_objects())


def test_endless_checkpoints_take_bounded_memory():
    rng, _ = Streams(1, seed_globals=False).run(0)
    gc.collect()
    before = forks()
    for _ in range(3 * FORKS_KEPT):
        checkpoint = copy.deepcopy(rng)
        rng.random()
    assert checkpoint and forks() - before <= FORKS_KEPT


class Holding(ciw.dists.Distribution):
    def __init__(self, rng, mean):
        self.rng, self.scale = rng, mean

    def sample(self, t=None, ind=None):
        return self.rng.exponential(self.scale)


class Law(ciw.dists.Distribution):
    """As in docs/models.md."""

    def __init__(self, draw):
        self.draw = draw

    def sample(self, t=None, ind=None):
        return self.draw()


def waits_in_ciw(rep, arrivals, service):
    ciw.seed(rep.seed)
    network = ciw.create_network(
        arrival_distributions=[arrivals], service_distributions=[service], number_of_servers=[1]
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_customers(1100)
    return np.mean([r.waiting_time for r in simulation.get_all_records() if r.id_number > 100])


def test_ciw_copies_its_laws_and_the_recipe_is_right():
    def faulty(rep):
        return waits_in_ciw(rep, Holding(rep.rng, 1), Holding(rep.rng, 0.5))

    def recipe(rep):
        arrivals = Law(lambda: rep.stream("arrivals").exponential(1))
        return waits_in_ciw(rep, arrivals, Law(lambda: rep.stream("service").exponential(0.5)))

    with pytest.raises(mrip.ModelError, match=CLASH + r".*ciw.simulation.py"):
        inline(faulty, workers=1)
    result = inline(recipe, workers=1, replications=40, controls=True)
    assert near(result["value"], 0.5) and "controls" not in said(result)


def test_a_law_may_hold_rep_itself_which_is_never_copied():
    def model(rep):
        return abs(sum(copy.deepcopy({"rep": rep})["rep"].rng.normal() for _ in range(2)))

    assert near(inline(model)["value"], 2 / np.pi**0.5)
