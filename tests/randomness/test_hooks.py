"""What a recording sees of the generators that a model makes itself."""

import random
import sys
import tempfile
import threading
from random import expovariate
from random import random as uniform_number

import ciw
import numba
import numpy as np
import pytest
from helpers import QUIETLY, inline, near
from numpy.random import default_rng
from scipy import stats

import mrip
from mrip.randomness import sites
from mrip.randomness.hooks import Hooks
from mrip.randomness.laws import LAWS
from mrip.randomness.recording import EXPOSED, Recording


class Listing(Recording):
    def __init__(self):
        super().__init__(sites.namings()[0])
        self.draws, self.streams = [], []

    def draw(self, stream, law, x, arguments, keywords, frame):
        self.draws.append((law, *LAWS[law](*arguments, **keywords)))
        self.streams.append(stream)
        return x


def seen(function):
    """What it draws, once it has given the same with hooks as without."""

    def seeded():
        random.seed(1)
        np.random.seed(1)

    seeded()
    plain, recording = function(), Listing()
    seeded()
    with Hooks(recording, [globals()]):
        assert np.array_equal(function(), plain)
    return recording


class Congruential(random.Random):
    """As SimOpt's generator, it has its own `random`."""

    def seed(self, a):
        self.x = a

    def random(self):
        self.x = self.x * 48271 % 2147483647
        return self.x / 2147483647


WAYS = {
    "default_rng": (lambda: np.random.default_rng(3).normal(5, 2), stats.norm(5, 2)),
    "imported default_rng": (lambda: default_rng(3).exponential(4), stats.expon(0, 4)),
    "its child": (lambda: default_rng(3).spawn(1)[0].poisson(4), stats.poisson(4)),
    "random": (lambda: random.random(), stats.uniform()),
    "imported random": (lambda: uniform_number(), stats.uniform()),
    "imported law": (lambda: expovariate(4), stats.expon(0, 1 / 4)),
    "gauss": (lambda: random.gauss(5, 2), stats.norm(5, 2)),
    "normalvariate": (lambda: random.normalvariate(mu=5, sigma=2), stats.norm(5, 2)),
    "lognormvariate": (lambda: random.lognormvariate(1, 2), stats.norm(1, 2)),
    "gammavariate": (lambda: random.gammavariate(3, 2), stats.gamma(3, 0, 2)),
    "uniform": (lambda: random.uniform(7, 3), stats.uniform(3, 4)),
    "triangular": (lambda: random.triangular(1, 5, 2), stats.triang(0.25, 1, 4)),
    "randint": (lambda: random.randint(1, 6), stats.randint(0, 6)),
    "choices": (lambda: random.choices([1, 2], [0.3, 0.7]), stats.uniform()),
    "an instance": (lambda: random.Random(3).expovariate(2), stats.expon(0, 0.5)),
    "a subclass": (lambda: Congruential(3).random(), stats.uniform()),
    "its law": (lambda: Congruential(3).expovariate(2), stats.expon(0, 0.5)),
    "numpy's global": (lambda: np.random.gamma(3, scale=2), stats.gamma(3, 0, 2)),
    "rand": (lambda: np.random.rand(2, 3), stats.uniform()),
    "numpy's randint": (lambda: np.random.randint(2, 9), stats.randint(2, 9)),
}


@pytest.mark.parametrize("way", WAYS)
def test_a_draw_is_unchanged_and_is_seen_once_with_its_law(way):
    function, law = WAYS[way]
    ((_, mean, variance),) = seen(function).draws
    assert (mean, variance) == pytest.approx((law.mean(), law.var()))


def test_afterwards_everything_is_as_it_was():
    def everything():
        spaces = random, np.random, random.Random, Congruential, sys.modules[__name__]
        return [dict(vars(each)) for each in spaces]

    before = everything()
    with pytest.raises(ZeroDivisionError), Hooks(Listing(), [globals()]):
        assert everything() != before
        random.expovariate(0)
    assert everything() == before


def test_what_would_not_repeat_with_the_seed_is_not_seen():
    def others():
        thread = threading.Thread(target=random.random)
        thread.start()
        thread.join()
        tempfile.mktemp()
        return [default_rng().random(), random.Random().random(), random.SystemRandom().random()]

    recording = Listing()
    with Hooks(recording, [globals()]):
        others()
    assert recording.draws == []


def test_a_module_that_a_run_imports_keeps_no_hook_and_is_seen(tmp_path, monkeypatch):
    (tmp_path / "late_laws.py").write_text("from random import random\nfirst = random()\n")
    monkeypatch.syspath_prepend(tmp_path)
    recording = Listing()
    with Hooks(recording, []):
        import late_laws

        late_laws.random()
    assert len(recording.draws) == 1 and sys.modules.pop("late_laws").random is random.random


def test_numba_compiles_within_a_recorded_run():
    compiled = numba.njit(lambda: np.random.uniform(0, 1) + random.random())
    recording = Listing()
    with Hooks(recording, [globals()]):
        assert 0 < compiled() < 2
        random.random()
    assert len(recording.draws) == 1


def rewinds():
    state = random.getstate()
    first = random.random()
    random.setstate(state)
    return first, random.random()


@pytest.mark.parametrize(
    "function",
    [
        lambda: [default_rng(3).random(), default_rng(3).normal()],
        lambda: [random.Random(3).random(), random.Random(3).gauss(0, 1)],
        rewinds,
    ],
)
def test_numbers_that_a_run_uses_twice_are_marked(function):
    recording = seen(function)
    assert {stream.start for stream in recording.streams} == {EXPOSED} and not recording.rewound


def own_numpy(rep):
    work, rest = (default_rng(each) for each in np.random.SeedSequence(rep.seed).spawn(2))
    return work.exponential(2, 10).sum() + rest.normal(0, 1)


def own_python(rep):
    generator = random.Random(rep.seed)
    return sum(generator.expovariate(0.5) for _ in range(10)) + random.gauss(0, 1)


def held(rep, generator):
    return generator.exponential(2, 10).sum() + rep.rng.normal()


@pytest.mark.parametrize(
    "model, params", [(own_numpy, {}), (own_python, {}), (held, {"generator": default_rng(1)})]
)
def test_controls_gain_from_a_models_own_generators(model, params):
    options = {"params": params, "replications": 400}
    plain, controlled = inline(model, **options), inline(model, controls=True, **options)
    assert controlled.runs == plain.runs
    assert controlled["value"].plain.gain > 5 and near(controlled["value"], 20)


def with_a_fixed_map(rep):
    """The lengths are the same in every run, and their mean is not that of their law."""
    lengths = default_rng(7).exponential(1, rep.rng.poisson(20))
    return lengths.sum() + rep.rng.normal()


def test_a_generator_with_a_fixed_seed_is_no_control(monkeypatch):
    from mrip.stats.controls import runs

    monkeypatch.setattr(runs, "centred", lambda table: np.ones(table.shape[1], bool))
    sums = np.append(0, default_rng(7).exponential(1, 80).cumsum())
    truth = (sums * stats.poisson(20).pmf(range(81))).sum()
    assert near(inline(with_a_fixed_map, controls=True, replications=2000)["value"], truth)


def tandem(rep):
    ciw.seed(rep.seed)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(1), None],
        service_distributions=[ciw.dists.Exponential(1.5), ciw.dists.Exponential(40)],
        routing=[[0.0, 1.0], [0.0, 0.0]],
        number_of_servers=[1, 1],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_customers(30, method="Finish")
    return np.mean([each.waiting_time for each in simulation.get_all_records() if each.node == 1])


def test_ciws_laws_are_told_apart_though_they_draw_on_one_line():
    options = QUIETLY | {"controls": True, "replications": 300}
    result = mrip.run(tandem, **options)
    assert result["value"].plain.gain > 1.5
    assert mrip.run(tandem, **options | {"transport": "local", "workers": 2}) == result
