"""Time to an answer, beside other packages."""

import contextlib
import io
import statistics
import types
import warnings

import numpy as np
import simpy
from loads import blocks, busy_run, simpy_queue
from overhead import medians, seconds

import mrip
from mrip.models.builtin.queues import lindley

KIM_METHODS = ("heidel_welch", "uncorrelated_sample", "n_skart", "mser_m", "mser_m_y")
SEEDS = range(5)


def _kim(method, seed):
    from kim_convergence import run_length_control

    source, held = blocks(types.SimpleNamespace(rng=np.random.default_rng(seed))), np.empty(0)

    def trajectory(count):
        nonlocal held
        while len(held) < count:
            held = np.append(held, next(source))
        taken, held = held[:count], held[count:]
        return taken

    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        run_length_control(
            trajectory,
            relative_accuracy=0.05,
            maximum_run_length=10**7,
            maximum_equilibration_step=5 * 10**6,  # its default, given to spare the warning
            confidence_interval_approximation_method=method,
        )


def kim_convergence():
    def ours(seed):
        mrip.run(blocks, transport="inline", workers=1, seed=seed, progress=False)

    ours(0), _kim("heidel_welch", 0)  # imports are not timed
    trial = {method: seconds(lambda m=method: _kim(m, 0)) for method in KIM_METHODS}
    fastest = min(trial, key=trial.get)
    theirs = statistics.mean(seconds(lambda s=seed: _kim(fastest, s)) for seed in SEEDS)
    own = statistics.mean(seconds(lambda s=seed: ours(s)) for seed in range(40))
    figures = f"{1000 * own:.0f} ms (mean of 40) and {1000 * theirs:,.0f} ms (mean of {len(SEEDS)})"
    yield (
        "Speed to a 5% answer, M/M/1 at load 0.9, one process",
        f"kim-convergence 0.1.0, `{fastest}`",
        theirs / own,
        figures,
    )


RHO, WARMUP, LENGTH = 0.5, 200, 5000  # customers in each of sim-tools' replications


def clinic(rep):
    env = simpy.Environment()
    simpy_queue(env, rep.rng, rep.observe, RHO)
    env.run()


class Replications:
    """What sim-tools asks of a model. `quick` draws the same waits without SimPy."""

    def __init__(self, seed, quick):
        self._seed, self._quick = seed, quick
        self.customers = 0

    def single_run(self, number):
        self.customers += WARMUP + LENGTH
        rng, count, waits = np.random.default_rng([self._seed, number]), WARMUP + LENGTH, []
        if self._quick:
            waits = lindley(rng.exponential(size=count) - rng.exponential(1 / RHO, count), 0.0)
        else:
            env = simpy.Environment()
            simpy_queue(env, rng, lambda name, x: waits.append(x), RHO)
            env.run(until=count / RHO)
        return {"wait": float(np.mean(waits[WARMUP:]))}


def by_sim_tools(seed, precision=0.02, quick=False):
    """Whether the interval at which it stops holds the truth, and how many customers it took."""
    from sim_tools.output_analysis import ReplicationsAlgorithm

    model = Replications(seed, quick)
    chosen, table = ReplicationsAlgorithm(half_width_precision=precision).select(model, ["wait"])
    row = table.iloc[chosen["wait"] - 1]
    return row["Lower Interval"] <= 1 <= row["Upper Interval"], model.customers


def sim_tools(runs=400, timed=24):
    covered, drawn = np.mean([by_sim_tools(seed, quick=True) for seed in range(runs)], axis=0)
    study = mrip.coverage(
        "mm1", params={"rho": RHO}, precision=0.02, workers=2, runs=runs, seed=1, progress=False
    )
    # Run lengths vary by a third from seed to seed, so it takes many, and by turns.
    pairs = [
        (
            seconds(lambda s=seed: mrip.run(clinic, precision=0.02, seed=s, progress=False)),
            seconds(lambda s=seed: by_sim_tools(s)),
        )
        for seed in range(timed)
    ]
    own, theirs = np.mean(pairs, axis=0)
    figures = (
        f"{own:.1f} and {theirs:.1f} s (means of {timed}); in {runs} experiments, coverage "
        f"{study.coverage:.3f} and {covered:.3f} with {study.observations:,.0f} and {drawn:,.0f} customers"
    )
    yield (
        "Speed to a 2% answer, SimPy queue at load 0.5, all cores",
        "sim-tools 1.3.0",
        theirs / own,
        figures,
    )


def _joblib_run(seed):
    return busy_run(types.SimpleNamespace(rng=np.random.default_rng(seed)), 0.002)


def joblib(count=3000):
    from joblib import Parallel, delayed

    settings = {"params": {"seconds": 0.002}, "replications": count, "progress": False}
    ours, theirs = medians(
        lambda: seconds(lambda: mrip.run(busy_run, **settings)),
        lambda: seconds(lambda: Parallel(-1)(delayed(_joblib_run)(n) for n in range(count))),
    )
    name = f"Speed of {count:,} runs of 2 ms, all cores"
    yield name, "joblib", theirs / ours, f"{ours:.2f} and {theirs:.2f} s"


def _dask_run(seed):
    return busy_run(types.SimpleNamespace(rng=np.random.default_rng(seed)), 0.02)


def dask(count=1500):
    from distributed import Client, LocalCluster

    dashboards = dict.fromkeys(("dashboard_address", "worker_dashboard_address"), "127.0.0.1:0")
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", **dashboards) as cluster,
        Client(cluster) as client,
    ):
        settings = {"params": {"seconds": 0.02}, "replications": count, "progress": False}
        client.gather(client.map(_dask_run, range(4)))  # its imports are not timed
        ours, theirs = medians(
            lambda: seconds(lambda: mrip.run(busy_run, transport=client, **settings)),
            lambda: seconds(lambda: client.gather(client.map(_dask_run, range(count), pure=False))),
            rounds=3,
        )
    name = f"Speed of {count:,} runs of 20 ms, on two Dask workers"
    yield name, "Dask's `map`", theirs / ours, f"{ours:.1f} and {theirs:.1f} s"
