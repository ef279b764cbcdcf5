"""How well probes guard a slow model, and their cost. Rewrites docs/validation/rare.md.

python benchmarks/rare.py [SECTION ...]
"""

import re
import statistics
import subprocess
import sys
import time

import hard_cases
import healthy_models
import numpy as np
import rare_models as models
from common import ROOT, hardware, markdown, measure, regenerate, study

import mrip

TRIALS = 400
SLOW = {"audit": 0, "workers": 1}
INLINE = SLOW | {"transport": "inline", "progress": False}
UNPROBED_TRIALS = 100  # which show the fault well enough; their cells say so
CUT_SHORT_TRIALS = 100
TIMED_PAIRS = 7


def _text(share: float, cost: float, trials: int) -> str:
    return f"{share:.3f} / {cost:,.0f}" + ("" if trials == TRIALS else f" ({trials})")


def cell(row, runs=TRIALS, **settings):
    row = dict(row)
    started = study(row.pop("model"), runs=runs, **SLOW | row | settings)
    return lambda: _text(started.result().coverage, started.result().observations, runs)


def _forced(model, seed, truth, trials=TRIALS, **settings) -> str:
    """Its cost is all calls, with the first runs and the probes."""
    hits, calls = 0, []
    for trial in range(trials):
        result = mrip.run(model, seed=seed + trial, importance_sampling=True, **INLINE | settings)
        (estimate,) = result.values()
        hits += estimate.low <= truth <= estimate.high
        calls.append(result.observations + _further(result))
    return _text(hits / trials, np.mean(calls), trials)


def _further(result) -> int:
    """The runs, or short replications, that its notes count beside its own."""
    found = re.search(r"(?:took another|Probes in|but) ([\d,]+)", " ".join(result.notes))
    return int(found[1].replace(",", "")) if found else 0


def forced(row):
    row = dict(row)
    return measure(_forced, row.pop("model"), **row).result


def _events(rows) -> str:
    table = [
        [
            name,
            cell(row, UNPROBED_TRIALS, probe=False),
            cell(row),
            forced(row),
        ]
        for name, row in rows.items()
    ]
    return markdown(["Event", "No probes", "Probes", "Importance sampling"], table)


def known() -> str:
    return _events(models.KNOWN)


def new() -> str:
    return _events(models.NEW)


def _blind(model, seed, truth, **settings) -> str:
    """Waiting is cut short, since a trial that gets so far has found the event or met it."""
    wrong = 0
    for trial in range(CUT_SHORT_TRIALS):
        result = mrip.run(
            model, seed=seed + trial, controls=True, max_observations=200, **INLINE | settings
        )
        (estimate,) = result.values()
        wrong += result.converged and not estimate.low <= truth <= estimate.high
    return f"{wrong / CUT_SHORT_TRIALS:.3f}"


def controls() -> str:
    table = []
    for name, row in (models.KNOWN | models.NEW).items():
        settings = {key: value for key, value in row.items() if key != "model"}
        blind = measure(_blind, row["model"], **settings)
        table.append([name, blind.result])
    return markdown(["Event", "Wrong within 200 runs"], table)


def _chosen(model, seed, trials, **settings) -> str:
    options = {"vary": {"plan": ["maintain", "skip"]}, "minimise": "value", "tolerance": 2}
    found = [
        mrip.select(model, seed=seed + n, **options | INLINE | settings) for n in range(trials)
    ]
    right = np.mean([each.best == "plan=maintain" for each in found])
    return _text(right, np.mean([each.observations + _further(each) for each in found]), trials)


def others() -> str:
    ways = {"probe": False}, {}, {"importance_sampling": True}
    chosen = [
        measure(_chosen, models.upkeep, trials=trials, **way).result
        for way, trials in zip(ways, (UNPROBED_TRIALS, TRIALS, TRIALS), strict=True)
    ]
    million = models.row(models.one_in_a_million, 1e-6, estimate=models.MILLIONTH, precision=0.1)
    pumps = models.row(models.two_pumps, 110.0)
    rows = [
        ["`select`: a breakdown in 100", *chosen],
        ["a chance of 10⁻⁶, to 10%", "", "", forced(million)],
        ["two pumps, which takes two draws", "", cell(pumps, UNPROBED_TRIALS), ""],
        ['the same, with `audit="full"`', "", cell(pumps, UNPROBED_TRIALS, audit="full"), ""],
    ]
    return markdown(["Case", "No probes", "Probes", "Importance sampling"], rows)


def outages() -> str:
    rows = []
    for params in hard_cases.RARE_REGIMES:
        truth = hard_cases.rare_regime_mean(**params)
        row = models.row(hard_cases.rare_regime, truth, params=params)
        name = "{factor} times the mean for {length:,}, every {every:,}".format(**params)
        rows.append([name, cell(row, probe=False), cell(row)])
    for name, on in ("shocks, at 1%", None), ("the same, with controls", True):
        row = models.row(models.shocks, 5.05, precision=0.01, controls=on)
        rows.append([name, cell(row, UNPROBED_TRIALS, probe=False), cell(row)])
    return markdown(["Outage", "No probes", "Probes"], rows)


def _alarms(model, seed, trials, **settings) -> list[str]:
    results = [mrip.run(model, seed=seed + trial, **INLINE | settings) for trial in range(trials)]
    runs, probes = np.array([(each.observations, _further(each)) for each in results]).T
    alarms = f"{sum(bool(each.rare_events) for each in results)} of {trials}"
    cells = [alarms, f"{runs.mean():,.0f}", f"{probes.mean():.1f}", f"{probes.max()}"]
    if not results[0].terminating:
        return [*cells, "", ""]
    return [*cells, f"{np.mean(probes / runs):.0%}", f"{(probes > np.maximum(30, runs / 4)).sum()}"]


def healthy() -> str:
    started = {}
    for name, row in healthy_models.HEALTHY.items():
        settings = {"trials": TRIALS} | row
        started[name] = measure(_alarms, settings.pop("model"), **settings)
    rows = [[name, *each.result()] for name, each in started.items()]
    return markdown(
        ["Model", "Alarms", "Sample", "Probes", "Most", "Share", "Over the limit"], rows
    )


def _seconds(model: str, flag: str) -> float:
    command = [
        sys.executable,
        "-m",
        "mrip",
        "run",
        f"{model}",
        "--seed",
        "1",
        "--no-progress",
        flag,
    ]
    began = time.perf_counter()
    subprocess.run(command, cwd=ROOT / "benchmarks", check=True, capture_output=True)
    return time.perf_counter() - began


def timing() -> str:
    """Run it alone, on an idle machine."""
    rows = []
    for name in ("dice", "routed", "newsvendor", "project", "steady_queue"):
        model = f"healthy_models.py:{name}"
        pairs = [
            [_seconds(model, flag) for flag in ("--no-probe", "--probe")]
            for _ in range(TIMED_PAIRS)
        ]
        ratio = statistics.median(probed / plain for plain, probed in pairs)
        rows.append(
            [f"`{name}`", f"{statistics.median(each[0] for each in pairs):.2f} s", f"{ratio:.2f}"]
        )
    return markdown(["Model", "Without probes", "Ratio with them"], rows) + f"\n\nOn {hardware()}."


if __name__ == "__main__":
    regenerate("docs/validation/rare.md", known, new, others, outages, controls, healthy, timing)
