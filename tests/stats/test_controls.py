"""Control variates give the same answer from less data, and cost no trust."""

import copy
import math
import pickle

import control_models as models
import numba
import numpy as np
import pytest
from helpers import QUIETLY, columns, inline, least_hits, near, noted, said, study
from scipy import stats

import mrip
from mrip.randomness.laws import LAWS
from mrip.settings.options import Options
from mrip.settings.plan import Plan
from mrip.stats.combine import Doubt, LocalEstimate, interval
from mrip.stats.controls import bins
from mrip.stats.controls.fit import FOLDS, CrossFit, centred
from mrip.stats.controls.verdict import controlled
from mrip.worker.controls.run_ledger import RunLedger

ORACLES = {
    "random": ((), stats.uniform()),
    "uniform": ((2, 7), stats.uniform(2, 5)),
    "integers": ((3, 9), stats.randint(3, 9)),
    "standard_normal": ((), stats.norm()),
    "normal": ((2, 3), stats.norm(2, 3)),
    "standard_exponential": ((), stats.expon()),
    "exponential": ((3,), stats.expon(0, 3)),
    "standard_gamma": ((2.5,), stats.gamma(2.5)),
    "gamma": ((2.5, 3), stats.gamma(2.5, 0, 3)),
    "chisquare": ((5,), stats.chi2(5)),
    "lognormal": ((1, 0.7), stats.lognorm(0.7, 0, math.e)),
    "weibull": ((1.7,), stats.weibull_min(1.7)),
    "triangular": ((1, 2, 5), stats.triang(0.25, 1, 4)),
    "beta": ((2, 5), stats.beta(2, 5)),
    "power": ((3,), stats.powerlaw(3)),
    "laplace": ((1, 3), stats.laplace(1, 3)),
    "logistic": ((1, 3), stats.logistic(1, 3)),
    "gumbel": ((1, 3), stats.gumbel_r(1, 3)),
    "rayleigh": ((3,), stats.rayleigh(0, 3)),
    "wald": ((2, 5), stats.invgauss(0.4, 0, 5)),
    "poisson": ((3.5,), stats.poisson(3.5)),
    "binomial": ((9, 0.3), stats.binom(9, 0.3)),
    "geometric": ((0.3,), stats.geom(0.3)),
    "negative_binomial": ((4, 0.3), stats.nbinom(4, 0.3)),
    "hypergeometric": ((7, 13, 6), stats.hypergeom(20, 7, 6)),
}


def recording():
    ledger = RunLedger(Plan(Options(seed=1)))
    return ledger.generator(np.random.default_rng(1), ""), ledger


def totals(ledger):
    """The count of draws, Σz and Σ(z² − 1), over all sites."""
    entries = np.frombuffer(ledger.entries(), bins.ENTRY)
    return [
        entries["sum"][entries["kind"] == k].sum() for k in (bins.COUNT, bins.SUM, bins.SQUARES)
    ]


@pytest.mark.parametrize("name", sorted(LAWS.keys() - {"pareto", "standard_t", "standard_cauchy"}))
def test_a_law_gives_numpys_numbers_and_is_noted_by_scipys_moments(name):
    arguments, law = ORACLES[name]
    (rng, ledger), plain = recording(), np.random.default_rng(1)

    def draws(generator):
        draw = getattr(generator, name)
        arrays = [np.full(3, each) for each in arguments]
        singles = [draw(*arguments) for _ in range(5)]
        return np.hstack([singles, draw(*arguments, size=(4, 9)).ravel(), draw(*arrays)])

    x = draws(rng)
    assert x.tolist() == draws(plain).tolist()
    z = (x - law.mean()) / law.std()
    assert totals(ledger) == pytest.approx([len(z), z.sum(), (z**2 - 1).sum()], abs=1e-4)


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.standard_cauchy(3),
        lambda rng: rng.pareto(1.5),
        lambda rng: rng.standard_t(2),
        lambda rng: rng.lognormal(0, 3),
        lambda rng: rng.lognormal(0, np.array([3, 30])),
        lambda rng: rng.normal(5, 0),
        lambda rng: rng.normal(1e20, 1),
        lambda rng: rng.binomial(4, 1.0),
        lambda rng: rng.binomial(25.5, 0.3),
        lambda rng: rng.integers(0, 25.5),
        lambda rng: rng.hypergeometric(9.5, 9, 4),
        lambda rng: rng.poisson(0, 3),
        lambda rng: rng.random(0),
        lambda rng: rng.permutation(5),
    ],
)
def test_a_law_without_usable_moments_is_drawn_and_not_noted(draw):
    rng, ledger = recording()
    assert np.array_equal(draw(rng), draw(np.random.default_rng(1)))
    assert ledger.entries() == b""


def test_short_integers_do_not_overflow_in_the_moments():
    rng, ledger = recording()
    x = rng.integers(np.int8(-100), np.int8(100), endpoint=True)
    assert totals(ledger)[1] == pytest.approx(x / stats.randint(-100, 101).std())


def test_it_is_a_generator_to_scipy_numba_and_pickle():
    compiled = numba.njit(lambda rng: rng.normal())

    def draws(rng):
        (child,) = rng.spawn(1)
        own = stats.gamma(2).rvs(random_state=rng), compiled(rng), child.random()
        return *own, np.random.default_rng(rng).random(), pickle.loads(pickle.dumps(rng)).random()

    rng, ledger = recording()
    assert draws(rng) == draws(np.random.default_rng(1)) and totals(ledger)[0] == 3


def test_a_run_is_summed_in_bounded_space_however_many_draws_and_sites_it_has():
    rng, ledger = recording()
    for child in rng.spawn(500):
        for _ in range(200):
            child.random()
        child.normal(size=5000)
        assert len(ledger.tape) <= ledger.room
    assert len(ledger.entries()) <= bins.MOST_ENTRIES * bins.ENTRY.itemsize


def test_the_state_that_weighs_a_draw_is_the_one_before_it():
    rng, ledger = recording()
    ledger.note_output("queue", 3.0)
    z = rng.normal()
    ledger.note_output("queue", 100.0)
    entries = np.frombuffer(ledger.entries(), bins.ENTRY)
    assert entries["sum"][entries["kind"] > bins.SQUARES] == pytest.approx([3 * z])


def folds(count):
    return np.arange(count) % FOLDS != np.arange(FOLDS)[:, None]


def test_a_fold_learns_nothing_from_its_own_runs():
    x = np.random.default_rng(1).normal(size=(400, 3))
    y = x @ [1.0, 2.0, 0.0] + np.random.default_rng(2).normal(0, 0.1, 400)
    fit = CrossFit(x, folds(400), [np.arange(3)])
    before = fit.coefficients(y)[0]
    assert before == pytest.approx(np.tile([1, 2, 0], (FOLDS, 1)), abs=0.03)
    y[::FOLDS] += 50 * x[::FOLDS, 2]
    after = fit.coefficients(y)[0]
    assert after[0] == pytest.approx(before[0], abs=1e-4) and after[1, 2] > 1


def test_many_useless_controls_do_not_spoil_a_few_good_ones():
    x = np.random.default_rng(1).normal(size=(2, 120, 60))
    y = x[:, :, 0] + np.random.default_rng(2).normal(size=(2, 120))
    coefficients, _ = CrossFit(x[0], folds(120), [np.arange(2), np.arange(60)]).coefficients(y[0])
    assert np.var(y[1] - x[1] @ coefficients.mean(axis=0)) < 1.15 * np.var(y[1] - x[1, :, 0])


def test_a_control_that_is_off_centre_is_dropped():
    x = np.random.default_rng(1).normal([0, 0.5, 0], [1, 1, 0], (400, 3))
    assert centred(x).tolist() == [True, False, False]


def found(value, variance, doubt=None):
    return interval(LocalEstimate(value, variance, 999, 1000), 0.95, doubt)


def test_the_verdict():
    plain = found(10, 1)
    assert controlled(plain, found(11, 0.25), 1000).plain == plain
    assert controlled(plain, found(11, 0.95), 1000) == plain
    far = controlled(plain, found(15, 0.25), 1000)
    assert far.contradicted and far.value == 10
    assert controlled(plain, found(10, 1e-9), 640).variance == pytest.approx(0.1)
    drift = Doubt("it drifts", 2)
    assert controlled(found(10, 1, drift), found(10, 0.25), 1000).doubt == drift


def test_the_runs_stay_raw_and_the_plain_estimate_stands_beside():
    plain, own = (inline(models.project, replications=300, controls=c) for c in (False, True))
    estimate = own["value"]
    assert columns(own) == columns(plain) and plain["value"].plain is None
    assert (estimate.plain.value, estimate.plain.low) == (plain["value"].value, plain["value"].low)
    assert estimate.plain.gain == pytest.approx(plain["value"].variance / estimate.variance)
    assert estimate.plain.gain > 4 and "without controls" in str(own)
    assert mrip.Result.from_json(own.to_json()) == own
    assert "plain" not in plain.to_json() and "gain_of_controls" in own.to_frame()


LONG_CASES = ("the SimPy clinic's queue", "three queues in series")
CASES = [
    pytest.param(row, id=name, marks=[pytest.mark.slow] if name in LONG_CASES else [])
    for name, row in (models.TERMINATING | models.STEADY).items()
    if name not in ("one that controls cannot help", "a rare loss on a normal")
    if name != "the variance of an AR(1)"
]


@pytest.mark.parametrize("row", CASES)
def test_each_kind_of_model_and_statistic_gains_and_finds_the_truth(row):
    options = {key: value for key, value in row.items() if key not in ("model", "truth")}
    result = inline(row["model"], controls=True, audit=0, **options)
    (estimate,) = result.values()
    assert result.converged and near(estimate, row["truth"]) and estimate.plain.gain > 1.15


@pytest.mark.slow
def test_coverage_under_the_sequential_stop_where_only_unlucky_runs_have_the_output():
    found = study(models.sometimes, 120, truth=2, precision=0.1, controls=True, audit=0)
    assert found.coverage >= least_hits(120, 0.95)


def test_a_model_that_they_cannot_help_needs_no_more():
    plain, own = (inline(models.chaotic, controls=c, audit=0) for c in (False, True))
    assert own.observations <= 1.1 * plain.observations
    assert "No controls for value:mean: the draws explain too little" in noted(own)


def test_a_percentile_stays_plain_and_a_note_says_so():
    plain, own = (
        inline(models.project, estimate="value:p50", controls=c, audit=0) for c in (False, True)
    )
    assert own["value:p50"] == plain["value:p50"] and "percentiles and curves have none" in noted(
        own
    )


def test_a_rare_event_that_they_cannot_explain_is_waited_for():
    def model(rep):
        return rep.rng.normal(10) + 30 * (rep.rng.permutation(20)[0] == 0)

    plain, own = (inline(model, controls=c, audit=0, precision=0.1) for c in (False, True))
    assert own.observations >= 0.9 * plain.observations > 500


@pytest.mark.slow
def test_a_rare_cost_that_has_not_shown_is_allowed_for_though_the_fit_is_exact():
    def model(rep):
        return rep.rng.normal(100, 20) + 100 * (rep.rng.random() < 0.01)

    found = study(model, 120, truth=101, replications=200, controls=True)
    assert found.coverage >= least_hits(120, 0.95)


def test_a_drift_is_judged_on_the_raw_output():
    def walk(rep):
        x = 1000.0
        while True:
            x += rep.rng.normal()
            yield x

    assert not inline(walk, controls=True, max_observations=60_000).converged


def peeks_by_copy(rep):
    return copy.deepcopy(rep.rng).normal()


def peeks_by_state(rep):
    state, x = rep.rng.bit_generator.state, rep.rng.normal()
    rep.rng.bit_generator.state = state
    return x


def peeks_by_twin(rep):
    twin = np.random.default_rng(rep.seed)
    twin.bit_generator.state = rep.rng.bit_generator.state
    return twin.normal()


@pytest.mark.parametrize("peek", [peeks_by_copy, peeks_by_state, peeks_by_twin])
@pytest.mark.parametrize("steady", [False, True])
def test_they_are_given_up_for_a_model_that_knows_its_future(peek, steady):
    def once(rep):
        return 10 + (rep.rng.normal() if peek(rep) > 0 else rep.rng.standard_t(9))

    def for_ever(rep):
        while True:
            yield once(rep)

    result = inline(for_ever if steady else once, controls=True, audit=0, strict=False)
    assert result["value"].plain is None and "controls were given up" in said(result)


def test_mesa_reads_the_state_and_keeps_the_gain():
    import mesa

    def model(rep):
        return mesa.Model(rng=rep.stream("model")).rng.exponential()

    assert inline(model, controls=True, replications=300)["value"].plain.gain > 2


def test_an_estimate_that_disagrees_gives_way(monkeypatch):
    from mrip.stats.controls.runs import RunControls

    monkeypatch.setattr(RunControls, "corrections", lambda self, raw: (0.9 * raw + 5, 1.0))
    plain, own = (inline(models.project, replications=99, controls=c) for c in (False, True))
    assert own["value"] == plain["value"] and "lies far from the plain one" in said(own)


def test_it_says_how_to_hand_over_a_stream_if_it_saw_no_draws():
    def model(rep):
        return np.random.RandomState(rep.seed).normal(10)

    assert "random_state=rep.rng" in said(inline(model, controls=True, audit=0))
    assert not said(inline(models.project, controls=True, audit=0))


def scaled(rep, scale):
    return models.project(rep) + scale * rep.rng.exponential()


@pytest.mark.slow
def test_compare_sweep_and_select_use_them():
    options = QUIETLY | {"vary": {"scale": [1, 2]}, "audit": 0}
    plain, own = (mrip.compare(scaled, controls=c, **options) for c in (False, True))
    assert near(own.differences[0]["value"], 1) and own.observations < plain.observations / 2
    assert "without controls" in str(own)
    swept = mrip.sweep(scaled, controls=True, **options)
    assert all(point.result["value"].plain for point in swept.points)
    assert "without controls" in str(swept)
    options |= {"vary": {"scale": [1.03, 1, 1.04]}, "minimize": "value", "tolerance": 0.02}
    options |= {"common_random_numbers": False}
    plain, own = (mrip.select(scaled, controls=c, **options) for c in (False, True))
    assert own.params == {"scale": 1} and own.observations < plain.observations / 2


@pytest.mark.slow
def test_a_steady_difference_uses_them():
    options = QUIETLY | {"vary": {"load": [0.7, 0.8]}, "workers": 2, "audit": 0}
    estimate = mrip.compare(models.queue, controls=True, **options).differences[0]["value"]
    assert near(estimate, 3.2 - 0.49 / 0.3) and estimate.plain.gain > 2


SOURCE = """
    def day(rep):
        return max(rep.rng.exponential(), rep.stream("other").gamma(2))

    def queue(rep):
        wait = 0.0
        while True:
            yield wait
            wait = max(0.0, wait + rep.rng.exponential(0.5) - rep.rng.exponential(1.0))
"""


@pytest.mark.slow
@pytest.mark.parametrize("model", ["day", "queue"])
def test_every_transport_and_a_resumed_run_give_one_answer(sh, model):
    sh.write("m.py", SOURCE)
    fixed = f"run m.py:{model} --controls --seed 1 --audit 0 --precision 0.02 --json"
    commands = f"mrip {fixed} -n 2", f"mrip {fixed} -n 2 --transport inline"
    first, *others = (
        sh(each).json["estimates"] for each in (*commands, f"mpiexec -n 3 mrip {fixed}")
    )
    assert others == [first, first] and first["value:mean"]["plain"]["gain"] > 2
    sh(f"mrip {fixed} -n 2 --save saved --precision 0.06")
    assert sh(f"mrip {fixed} -n 2 --resume saved").json["estimates"]["value:mean"]["plain"]
    sh(f"mrip {fixed.replace('--controls', '')} -n 2 --save plain --precision 0.06")
    if model == "queue":
        assert "controls" in sh(f"mrip {fixed} -n 2 --resume plain", status=2).err
    else:  # a study makes the runs again, with their draws
        assert sh(f"mrip {fixed} -n 2 --resume plain").json["estimates"] == first


def test_a_steady_variance_stays_plain_since_controls_would_show_its_bias():
    row = models.STEADY["the variance of an AR(1)"]
    options = {"estimate": "value:variance", "precision": 0.02, "workers": 64, "audit": 0}
    result = inline(row["model"], controls=True, **options)
    assert result["value:variance"].plain is None and near(result["value:variance"], 1 / 0.36)
    assert "variances and deviations have none" in " ".join(result.notes)


def test_a_difference_without_controls_stands_beside_values_without_them():
    def model(rep, extra):
        own = np.random.RandomState([rep.seed, extra])  # controls do not see it
        return 3 * rep.rng.exponential() + extra + own.normal(0, 0.3)

    found = mrip.compare(model, vary={"extra": [0, 1]}, controls=True, replications=300, **QUIETLY)
    assert found["extra=1"]["value"].plain is None and found.systems["extra=0"]["value:mean"].plain
    first, _, second, difference = str(found).splitlines()[1].split()[4:8]
    assert float(first) - float(second) == pytest.approx(float(difference), abs=0.0015)
    plain = [each["value:mean"].plain.value for each in found.systems.values()]
    assert [float(second), float(first)] == pytest.approx(plain, abs=0.0006)
