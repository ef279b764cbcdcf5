"""Coverage and cost of `auto`. Rewrites the tables of docs/validation/coverage.md.

python benchmarks/auto.py [SECTION ...]
"""

import math

import exact
import hard_cases
from common import NO_AUDIT, markdown, measure, regenerate, study
from processes import PROCESSES, TERMINATING
from scipy.special import ndtri
from truths import sigma2

import mrip
from mrip.models.builtin import MODELS

RUNS = {1: 1000, 8: 500, 64: 100}  # by the number of workers
HARD_RUNS = {1: 400, 8: 200, 64: 60}
BUILT_IN = [("mm1", {}), ("mm1", {"initial": 113}), ("me21", {"rho": 0.8}), ("mh21", {"rho": 0.7})]
BUILT_IN += [(name, {}) for name in ("mm1-lifo", "ar1", "arma11", "artop")]


def described(model: str, params: dict) -> str:
    return f"`{model}`" + "".join(f", {key}={value}" for key, value in params.items())


def ideal_sample(model: str, params: dict, precision: float) -> float:
    known = MODELS[model](**params)
    mean = known.moment(known.outputs[0], 1)
    return ndtri(0.975) ** 2 * sigma2(known) / (precision * mean) ** 2


def cell(model, ideal=None, **settings):
    """Coverage / the mean sample, as a multiple of the ideal one where that is known."""
    started = study(model, **settings)

    def text() -> str:
        found = started.result()
        cost = f"{found.observations / ideal:.2f}" if ideal else f"{found.observations:,.0f}"
        return f"{found.coverage:.3f} / {cost}"

    return text


def means() -> str:
    rows = []
    for model, params in BUILT_IN:
        ideal = ideal_sample(model, params, 0.05)
        cells = [cell(model, ideal, params=params, workers=n, runs=RUNS[n]) for n in RUNS]
        rows.append([described(model, params), f"{ideal:,.0f}", *cells])
    return markdown(["Model", "Ideal sample", "1 worker", "8", "64"], rows)


def unaudited() -> str:
    rows = []
    for model, params in (BUILT_IN[2], BUILT_IN[4], BUILT_IN[7]):
        ideal = ideal_sample(model, params, 0.15)
        found = cell(model, ideal, switched=NO_AUDIT, params=params, precision=0.15, runs=1000)
        rows.append([described(model, params), found])
    return markdown(["Model", "1 worker"], rows)


def _family(model, members, truth, precision, counts) -> str:
    rows = []
    for params in members:
        settings = {"params": params, "truth": truth(params), "precision": precision}
        cells = [cell(model, workers=n, runs=HARD_RUNS[n], **settings) for n in counts]
        slow = cell(model, switched=NO_AUDIT, workers=1, runs=HARD_RUNS[8], **settings)
        rows.append([*map(str, params.values()), *cells, slow])
    names = [name.capitalize() for name in members[0]]
    return markdown([*names, "1 worker", *map(str, counts[1:]), "1, no audit"], rows)


def cycles() -> str:
    return _family(hard_cases.cycle, hard_cases.CYCLES, lambda _: 10, 0.02, (1, 8, 64))


def slow_starts() -> str:
    return _family(hard_cases.slow_start, hard_cases.SLOW_STARTS, lambda _: 10, 0.02, (1, 8, 64))


def periods() -> str:
    rows = []
    for params in hard_cases.CYCLES[:3]:
        settings = {"truth": 10, "precision": 0.003, "workers": 8, "runs": 200}
        cells = [
            cell(hard_cases.cycle, params=params, period=params["length"], **settings),
            cell(hard_cases.cycle, params=params | {"size": 0}, **settings),
        ]
        rows.append([*map(str, params.values()), *cells])
    return markdown(["Length", "Size", "Shape", "With `period`", "The same, less its cycle"], rows)


def others() -> str:
    rows = []
    for each in PROCESSES:
        ideal = ndtri(0.975) ** 2 * each.sigma2 / (0.05 * each.truth) ** 2
        cells = [
            cell(each.model, ideal, truth=each.truth, workers=n, runs=HARD_RUNS[n]) for n in (1, 8)
        ]
        rows.append([each.about, f"{ideal:,.0f}", *cells])
    return markdown(["Process", "Ideal sample", "1 worker", "8"], rows)


def published() -> str:
    rows = []
    for method in ("spectral", "mser5y"):
        for model, params in BUILT_IN[:2]:
            ideal = ideal_sample(model, params, 0.05)
            settings = {"params": params, "method": method}
            cells = [
                cell(model, ideal, workers=n, runs=runs, **settings)
                for n, runs in ((1, 200), (8, 60))
            ]
            rows.append([f"`{method}`", described(model, params), *cells])
    return markdown(["Method", "Model", "1 worker", "8"], rows)


def statistics() -> str:
    queue = {"params": {"rho": 0.5}}
    cases = [
        ("`mm1`", "mm1", key, queue)
        for key in ("wait:variance", "wait:std", "wait:p90", "wait:p99", "wait:>8", "wait:<=1")
    ]
    cases += [
        ("renewal-reward", exact.renewals, key, {"truth": 4})
        for key in ("reward:/length", "reward:rate")
    ]
    rows = []
    for about, model, key, settings in cases:
        precision = 0.2 if key == "wait:>8" else 0.05
        cells = [
            cell(model, estimate=key, precision=precision, workers=n, runs=HARD_RUNS[n], **settings)
            for n in (1, 8)
        ]
        rows.append([about, f"`{key}`", f"{precision:.0%}", *cells])
    return markdown(["Model", "Estimate", "Precision", "1 worker", "8"], rows)


def terminating() -> str:
    cases = list(TERMINATING)
    cases += [
        (exact.uneven_day, "uneven days", key, 0.05, truth)
        for key, truth in exact.UNEVEN_DAY.items()
    ]
    cases.append((exact.shift, "shifts of 4 or 12 hours", "parts:rate", 0.05, exact.SHIFT_RATE))
    rows = []
    for model, about, key, precision, truth in cases:
        settings = {"estimate": key, "precision": precision, "truth": truth, "terminating": True}
        found = cell(model, switched=NO_AUDIT, runs=500, **settings)
        rows.append([about, f"`{key}`", f"{precision:.0%}", found])
    return markdown(["A run", "Estimate", "Precision", "Coverage / runs"], rows)


def _fixed(model, seed, truth, replications, trials) -> str:
    covered = warned = 0
    for trial in range(trials):
        result = mrip.run(
            model,
            replications=replications,
            seed=seed + trial,
            transport="inline",
            workers=1,
            progress=False,
        )
        covered += result["value"].low <= truth <= result["value"].high
        warned += bool(result.warnings)
    return f"{covered / trials:.3f} / {warned / trials:.2f}"


def fixed_counts() -> str:
    rows = []
    for model, about, _, _, truth in TERMINATING[:3]:
        started = [
            measure(_fixed, model, truth=truth, replications=n, trials=1000) for n in (10, 30, 100)
        ]
        rows.append([about, *(each.result for each in started)])
    return markdown(["A run", "10 runs", "30", "100"], rows)


def _joint(model, seed, trials, workers) -> str:
    truths = {"wait": 1, "wait:>2": 0.5 / math.e, "wait:p90": 2 * math.log(5), "system": 2}
    settings = {"params": {"rho": 0.5}, "estimate": list(truths), "joint": True, "progress": False}
    covered = 0
    for trial in range(trials):
        found = mrip.run(model, seed=seed + trial, transport="inline", workers=workers, **settings)
        covered += all(found[key].low <= truth <= found[key].high for key, truth in truths.items())
    return f"{covered / trials:.3f}"


def joint() -> str:
    started = [measure(_joint, "mm1", NO_AUDIT, trials=HARD_RUNS[n], workers=n) for n in (1, 8)]
    return markdown(["1 worker", "8"], [[each.result for each in started]])


if __name__ == "__main__":
    regenerate(
        "docs/validation/coverage.md",
        *(means, unaudited, cycles, slow_starts, periods, others),
        *(published, statistics, terminating, fixed_counts, joint),
    )
