"""What control variates save, what they cost, and how often their intervals hold the truth.

Rewrites the tables of docs/validation/controls.md. `savings` needs the `benchmark` extra and an
idle machine.

    python benchmarks/controls.py [SECTION ...]
"""

import statistics
import time

import control_models
import numpy as np
import peers
from common import NO_AUDIT, markdown, regenerate, study
from control_models import STEADY, TERMINATING, clinic, simpy_clinic
from overhead import medians, seconds
from speed import ratios

import mrip

RUN_TRIALS = 100
STEADY_TRIALS = {1: 30, 8: 20, 64: 8}  # by workers


def _by_turns(model, seeds, **options):
    """The mean size of an answer and its mean time: without controls, and with them."""
    rows = []
    for seed in range(seeds):
        for controls in (False, True):
            began = time.perf_counter()
            result = mrip.run(model, controls=controls, seed=seed, progress=False, **options)
            assert result.converged
            rows.append((result.observations, time.perf_counter() - began))
    return np.mean(rows[0::2], axis=0), np.mean(rows[1::2], axis=0)


def _less_data(name, plain, own, unit, seeds):
    figures = f"{plain[0]:,.0f} and {own[0]:,.0f} {unit} (means of {seeds})"
    return f"Less data: {name}", "no controls", plain[0] / own[0], figures


def clinic_day(seeds=20):
    options = {"terminating": True, "estimate": "wait", "audit": 0}
    plain, own = _by_turns(clinic.day, seeds, **options)
    yield _less_data("`clinic.py:day`, the wait to 5%", plain, own, "runs", seeds)


def steady_clinic(seeds=5):
    plain, own = _by_turns(simpy_clinic.model, seeds, precision=0.01)
    name = "`simpy_clinic.py:model` to 1%"
    yield _less_data(name, plain, own, "observations", seeds)
    figures = f"{plain[1]:.1f} and {own[1]:.1f} s, with the audit"
    yield f"Less time: {name}", "no controls", plain[1] / own[1], figures


def busy_queue(seeds=5):
    options = {"params": {"load": 0.9}, "precision": 0.01}
    plain, own = _by_turns(control_models.queue, seeds, **options)
    yield _less_data("a scalar M/M/1 at load 0.9 to 1%", plain, own, "observations", seeds)


def no_help(seeds=40):
    plain, own = _by_turns(control_models.chaotic, seeds, transport="inline", audit=0)
    yield _less_data("a model that controls cannot help", plain, own, "runs", seeds)


def sim_tools(seeds=8):
    def ours(seed):
        mrip.run(peers.clinic, precision=0.01, controls=True, seed=seed, progress=False)

    pairs = [
        (seconds(lambda s=seed: ours(s)), seconds(lambda s=seed: peers.by_sim_tools(s, 0.01)))
        for seed in range(seeds)
    ]
    own, theirs = np.mean(pairs, axis=0)
    name = "Speed to a 1% answer, SimPy queue at load 0.5, all cores"
    yield name, "sim-tools 1.3.0", theirs / own, f"{own:.1f} and {theirs:.1f} s (means of {seeds})"


def recording():
    fixed = {"transport": "inline", "workers": 1, "seed": 1, "progress": False}
    models = {
        "`clinic.py:day`": (clinic.day, {"replications": 400}),
        "`simpy_clinic.py:model`": (
            simpy_clinic.model,
            {"precision": 1e-9, "max_observations": 200_000, "audit": 0},
        ),
    }
    for name, (model, options) in models.items():

        def timer(controls, model=model, options=options):
            return lambda: seconds(lambda: mrip.run(model, controls=controls, **fixed, **options))

        plain, own = medians(timer(False), timer(True), rounds=9)
        figures = f"{plain:.2f} and {own:.2f} s in one process, with the fit"
        yield f"Time for the same data: {name}", "no controls", own / plain, figures


def savings() -> str:
    return ratios(clinic_day, steady_clinic, busy_queue, sim_tools, no_help, recording)


def _cells(row, workers, trials):
    """The coverage with controls, and how many times more data an answer takes without."""
    settings = {"switched": NO_AUDIT, "workers": workers, **row}
    model = settings.pop("model")
    own = study(model, controls=True, runs=trials, **settings)
    plain = study(model, runs=max(trials // 15, 1), **settings)
    return own, lambda: f"{plain.result().observations / own.result().observations:.1f}"


def terminating() -> str:
    rows, studies = [], []
    for name, row in TERMINATING.items():
        own, saving = _cells(row, 1, RUN_TRIALS)
        studies.append(own)
        coverage = lambda own=own: f"{own.result().coverage:.3f}"  # noqa: E731
        rows.append([name, coverage, lambda own=own: f"{own.result().observations:,.0f}", saving])
    mean = statistics.mean(own.result().coverage for own in studies)
    rows.append(["all of them", f"{mean:.3f}", "", ""])
    return markdown(["Model", "Coverage", "Runs", "Times fewer"], rows)


def steady() -> str:
    rows, studies = [], {workers: [] for workers in STEADY_TRIALS}
    for name, row in STEADY.items():
        rows.append([name])
        for workers, trials in STEADY_TRIALS.items():
            own, saving = _cells(row, workers, trials)
            studies[workers].append(own)
            rows[-1].append(
                lambda own=own, saving=saving: f"{own.result().coverage:.3f} / {saving()}"
            )
    means = [
        lambda each=each: f"{statistics.mean(own.result().coverage for own in each):.3f}"
        for each in studies.values()
    ]
    return markdown(["Model", "1 worker", "8", "64"], [*rows, ["all of them", *means]])


if __name__ == "__main__":
    regenerate("docs/validation/controls.md", savings, terminating, steady)
