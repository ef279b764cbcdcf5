"""What a budget buys, and what the floors cost. Rewrites the tables of docs/validation/budgets.md.

python benchmarks/budgets.py [gaps] [largest] [shortfalls] [further] [floors] [saving]
"""

import functools
import math
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np
from common import markdown, measure, regenerate
from scipy import stats

import mrip

INLINE = {"transport": "inline", "workers": 1, "progress": False, "audit": 0, "terminating": True}
TRIALS = 400


def _lognormal(rng):
    return (rng.lognormal() - math.exp(0.5)) / 2.161


# Each system has noise of its own, with a deviation of about 1, so common numbers cancel nothing.
def normal(rep, number, mean):
    return mean + rep.stream(str(number)).normal()


def skewed(rep, number, mean):
    return mean + _lognormal(rep.stream(str(number)))


def only_the_best_skewed(rep, number, mean):
    rng = rep.stream(str(number))
    return mean + (_lognormal(rng) if mean else rng.normal(0, 0.1))


def tied(rep, number, mean):
    """0 or 2.5, with the mean 0.5 for the rest."""
    return 2.5 * (rep.stream(str(number)).random() < 0.2 + mean / 2.5)


def _select(model, means, budget, seed, **settings):
    systems = [{"number": number, "mean": mean} for number, mean in enumerate(means)]
    found = mrip.select(
        model,
        systems=systems,
        maximise="value",
        max_observations=budget,
        seed=seed,
        **INLINE | settings,
    )
    return max(means) - found.leader.params["mean"], found


def _gaps(model, seed, systems, runs):
    """The best is 1, 2 or 4 standard errors ahead of all others, so that it is often missed."""
    held, gaps = 0, []
    for trial in range(TRIALS):
        lead = min(2 ** (trial % 3) / math.sqrt(runs), 1.5)
        shortfall, found = _select(
            model, [0.0] * (systems - 1) + [lead], systems * runs, seed + trial
        )
        held += shortfall <= found.gap
        gaps.append(found.gap)
    return f"{held / TRIALS:.3f} / {statistics.median(gaps):.2g}"


def gaps() -> str:
    shapes = [(5, 5), (5, 100), (20, 20), (200, 5)]
    rows = []
    for model in normal, skewed, only_the_best_skewed, tied:
        started = [measure(_gaps, model, systems=k, runs=n) for k, n in shapes]
        rows.append([model.__name__.replace("_", " "), *(each.result for each in started)])
    return markdown(["Results", *(f"{k} × {n}" for k, n in shapes)], rows)


def largest() -> str:
    """It takes as long as all of `gaps`, so it has one kind of results."""
    rows = [["skewed", measure(_gaps, skewed, systems=200, runs=100).result]]
    return markdown(["Results", "200 × 100"], rows)


def _ocba(table, budget, first=10, step=10):
    """Chen et al. (2000), on independent runs. Gives the system that it picks."""
    sizes = np.full(len(table), first)
    while True:
        means = np.array([row[:n].mean() for row, n in zip(table, sizes, strict=True)])
        if sizes.sum() >= budget:
            return means.argmax()
        variances = np.array([row[:n].var(ddof=1) for row, n in zip(table, sizes, strict=True)])
        best = means.argmax()
        weights = variances / np.where(means < means[best], means[best] - means, math.inf) ** 2
        weights[best] = math.sqrt(variances[best] * (weights**2 / variances).sum())
        for _ in range(step):
            sizes[np.argmax(weights / weights.sum() * (sizes.sum() + 1) - sizes)] += 1


def _shortfalls(model, seed, spacing, trials=1000):
    means, rng = -spacing * np.arange(10), np.random.default_rng(seed)
    own = [_select(model, means.tolist(), 300, seed + trial)[0] for trial in range(trials)]
    tables = (means[:, None] + rng.normal(size=(10, 300)) for _ in range(4 * trials))
    picks = np.array([(each[:, :30].mean(axis=1).argmax(), _ocba(each, 300)) for each in tables])
    equal, ocba = -means[picks].mean(axis=0)
    error = np.std(own) / math.sqrt(trials) / equal
    return f"{equal:.3f} | {np.mean(own) / equal:.2f} ± {2 * error:.2f} | {ocba / equal:.2f}"


def shortfalls() -> str:
    rows = [
        [f"{each:g}", measure(_shortfalls, normal, spacing=each).result] for each in (0.1, 0.2, 0.3)
    ]
    return markdown(["Spacing", "Shortfall, equal runs", "mrip, as a share of that", "OCBA"], rows)


def _further(model, seed, tolerance, trials=100):
    means, ratios = (-0.1 * np.arange(10)).tolist(), []
    for trial in range(trials):
        select = functools.partial(_select, model, means, seed=seed + trial, tolerance=tolerance)
        cut, whole = select(400)[1], select(None)[1]
        if not cut.converged:
            ratios.append(cut.further / (whole.observations - cut.observations))
    return " | ".join(f"{each:.2f}" for each in np.quantile(ratios, [0.1, 0.5, 0.9]))


def further() -> str:
    rows = [[f"{each:g}", measure(_further, normal, tolerance=each).result] for each in (0.1, 0.25)]
    return markdown(
        ["Tolerance", "Forecast over need: lowest tenth", "median", "highest tenth"], rows
    )


class Mixed:
    """Normal, but one result in 50 varies four times as much."""

    def std(self):
        return math.sqrt(0.98 + 0.02 * 16)


LAWS = {
    "normal": (stats.norm(10, 1), lambda rng: rng.normal(10, 1)),
    "exponential": (stats.expon(), lambda rng: rng.exponential()),
    "10 + lognormal": (stats.lognorm(1, 10), lambda rng: 10 + rng.lognormal()),
    "Student, 5 degrees": (stats.t(5, 10), lambda rng: 10 + rng.standard_t(5)),
    "Poisson, mean 4": (stats.poisson(4), lambda rng: rng.poisson(4)),
    "two values, 0.12 of the higher": (stats.bernoulli(0.12, 1), lambda rng: 1 + (rng.random() < 0.12)),
    "two values, 0.4 of the higher": (stats.bernoulli(0.4, 1), lambda rng: 1 + (rng.random() < 0.4)),
    "normal, with outliers": (Mixed(), lambda rng: rng.normal(10, 4 if rng.random() < 0.02 else 1)),
}  # fmt: skip
FLOORS = [
    *(("p90", name) for name in list(LAWS)[:6]),
    ("p99", "normal"),
    *(("std", name) for name in LAWS if "lognormal" not in name),
]


def _floor(name, seed, statistic):
    law, draw = LAWS[name]
    truth = law.std() if statistic == "std" else law.ppf(int(statistic[1:]) / 100)
    settings = INLINE | {"estimate": f"value:{statistic}", "precision": 0.1, "processes": 1}
    found = mrip.coverage(
        lambda rep: float(draw(rep.rng)), truth=float(truth), runs=TRIALS, seed=seed, **settings
    )
    return f"{found.coverage:.3f} | {found.observations:,.0f}"


def floors() -> str:
    rows = [[kind, name, measure(_floor, name, statistic=kind).result] for kind, name in FLOORS]
    return markdown(["Statistic", "Results", "Coverage", "Runs"], rows)


def ten_outputs(rep, seconds):
    end = time.thread_time() + seconds
    while time.thread_time() < end:
        pass
    return dict(zip("abcdefghij", rep.rng.normal(size=10).tolist(), strict=True))


def saving() -> str:
    """The share of the time that is spent in saving. It needs an idle machine."""
    from mrip.launching.saving import Saver

    write, spent, rows = Saver.write, [], []

    def timed(saver, experiment):
        experiment.outcome()  # its table is made once, and the result needs that anyway
        began = time.perf_counter()
        write(saver, experiment)
        spent.append(time.perf_counter() - began)

    Saver.write = timed
    for seconds in 0, 2e-4:
        with tempfile.TemporaryDirectory() as folder:
            path, began = Path(folder, "study.json"), time.perf_counter()
            spent.clear()
            mrip.run(
                ten_outputs,
                params={"seconds": seconds},
                replications=100_000,
                save=path,
                progress=False,
            )
            took, size = time.perf_counter() - began, path.stat().st_size
        rows.append(
            [
                f"{seconds * 1e3:g} ms",
                f"{took:.1f} s",
                f"{sum(spent) / took:.3f}",
                f"{size / 1e6:.0f} MB",
            ]
        )
    Saver.write = write
    return markdown(["A run's own work", "Time", "Share in saving", "File"], rows)


if __name__ == "__main__":
    regenerate("docs/validation/budgets.md", gaps, largest, shortfalls, further, floors, saving)
