"""Coverage and cost of `auto`. Rewrites the tables of docs/auto.md.

python benchmarks/auto.py [--resume] [SECTION ...]
"""

import math

from common import markdown, regenerate, study
from processes import PROCESSES, TERMINATING
from scipy.special import ndtri
from truths import sigma2

from mrip.models.builtin import MODELS

RUNS = 1000
WORKERS = (1, 8, 64)
BUILT_IN = [("mm1", {}), ("mm1", {"initial": 113}), ("me21", {"rho": 0.8}), ("mh21", {"rho": 0.7})]
BUILT_IN += [(name, {}) for name in ("mm1-lifo", "ar1", "arma11", "artop")]
AT_THE_FLOOR = ("mm1", "me21", "ar1", "arma11")  # with 64 workers, even at 5%


def _runs(model: str, params: dict, workers: int) -> int:
    return RUNS if workers < 64 or (model, params) == BUILT_IN[0] else 500


def _name(model: str, params: dict) -> str:
    return f"`{model}`" + "".join(f", {key}={value}" for key, value in params.items())


def _moments(model: str, params: dict) -> tuple[float, float, float]:
    known = MODELS[model](**params)
    return known.moment(known.outputs[0], 1), known.variance(known.outputs[0]), sigma2(known)


def _coverage(found, least: float = 0.94) -> str:
    text = f"{found.coverage:.3f}"
    return text if found.coverage >= least else f"**{text}**"


def _cell(model, moments, workers, precision, confidence=0.95, **settings) -> str:
    """Coverage / cost as a share of the largest of 1.25·n*, 2,000·τ and 200·τ·workers."""
    mean, variance, parameter = moments
    ideal = ndtri((1 + confidence) / 2) ** 2 * parameter / (precision * mean) ** 2
    bound = max(1.25 * ideal, max(2000, 200 * workers) * parameter / variance)
    settings = {"runs": RUNS, "workers": workers, "precision": precision} | settings
    found = study(model, confidence=confidence, **settings)
    cost = f"{found.observations / bound:.2f}"
    least = 0.92 if model == "artop" else confidence - 0.01
    runs = f" ({found.runs})" if found.runs < RUNS else ""
    return f"{_coverage(found, least)} / {cost if float(cost) <= 1 else f'**{cost}**'}{runs}"


def means() -> str:
    rows = []
    for precision in (0.05, 0.2):
        for model, params in BUILT_IN:
            moments = _moments(model, params)
            cells = [
                "as at 5%"
                if (precision, count) == (0.2, 64) and model in AT_THE_FLOOR
                else _cell(
                    model,
                    moments,
                    count,
                    precision,
                    params=params,
                    runs=_runs(model, params, count),
                )
                for count in WORKERS
            ]
            rows.append(
                [_name(model, params), f"{precision:.0%}", f"{moments[2] / moments[1]:.3g}", *cells]
            )
    return markdown(["Model", "Precision", "τ", "1 worker", "8", "64"], rows)


def others() -> str:
    rows = []
    for each in PROCESSES:
        moments = each.truth, each.variance, each.sigma2
        cells = [
            _cell(
                each.model,
                moments,
                count,
                0.05,
                truth=each.truth,
                runs={1: RUNS, 8: 500, 64: 100}[count],
            )
            for count in WORKERS
        ]
        rows.append([each.about, f"{each.sigma2 / each.variance:.3g}", *cells])
    return markdown(["Process", "τ", "1 worker", "8", "64"], rows)


def published() -> str:
    rows = []
    for method in ("auto", "spectral", "mser5y"):
        for model, params in BUILT_IN[:2]:
            moments, cells = _moments(model, params), []
            for count in WORKERS:
                chosen = {"method": method, "runs": {1: RUNS, 8: 300, 64: 60}[count]}
                if method == "auto":
                    chosen = {"runs": _runs(model, params, count)}
                cells.append(_cell(model, moments, count, 0.05, params=params, **chosen))
            rows.append([f"`{method}`", _name(model, params), *cells])
    return markdown(["Method", "Model", "1 worker", "8", "64"], rows)


# load, estimate, precision, then the runs with 1, 8 and 64 workers
STATISTICS = [
    (0.5, "wait:variance", {"precision": 0.05}, (1000, 1000, 200)),
    (0.5, "wait:variance", {"precision": 0.2}, (1000, 0, 0)),
    (0.9, "wait:variance", {"precision": 0.05}, (0, 300, 0)),
    (0.5, "wait:p50", {"abs_precision": 0.05}, (2000, 0, 0)),
    (0.9, "wait:p50", {"precision": 0.05}, (1000, 0, 200)),
    (0.5, "wait:p90", {"precision": 0.05}, (2000, 1000, 0)),
    (0.5, "wait:p99", {"precision": 0.05}, (2000, 1000, 200)),
    (0.9, "wait:p99", {"precision": 0.2}, (0, 200, 0)),
    (0.5, "wait:>8", {"precision": 0.2}, (1000, 1000, 200)),
    (0.9, "wait:>45", {"precision": 0.2}, (0, 200, 0)),
    (0.5, "wait:>17", {"precision": 0.2}, (0, 150, 0)),
]


def statistics() -> str:
    rows = []
    for rho, estimate, goal, counts in STATISTICS:
        ((kind, size),) = goal.items()
        cells, truth = [], math.nan
        for workers, runs in zip(WORKERS, counts, strict=True):
            found = runs and study(
                "mm1", params={"rho": rho}, estimate=estimate, workers=workers, runs=runs, **goal
            )
            cells.append(
                f"{_coverage(found)} / {found.observations:,.0f} ({runs:,})" if found else ""
            )
            truth = found.truth if found else truth
        wanted = f"{size:.0%}" if kind == "precision" else f"± {size}"
        rows.append([f"`{estimate}`", str(rho), f"{truth:.3g}", wanted, *cells])
    return markdown(["Estimate", "Load", "Truth", "Precision", "1 worker", "8", "64"], rows)


def spots() -> str:
    rows = []
    for params, workers, confidence, runs in [
        ({"rho": 0.5}, 8, 0.9, RUNS),
        ({"rho": 0.5}, 8, 0.99, RUNS),
        ({"initial": 113}, 512, 0.95, 60),
    ]:
        cell = _cell(
            "mm1", _moments("mm1", params), workers, 0.05, confidence, params=params, runs=runs
        )
        rows.append([_name("mm1", params), str(workers), str(confidence), cell, f"{runs:,}"])
    return markdown(["Model", "Workers", "Confidence", "Coverage / cost", "Runs"], rows)


def terminating() -> str:
    rows = []
    for model, about, estimate, precision, truth in TERMINATING:
        found = study(model, estimate=estimate, precision=precision, truth=truth, runs=500)
        rows.append(
            [
                about,
                f"`{estimate}`",
                f"{precision:.0%}",
                _coverage(found),
                f"{found.observations:,.0f}",
            ]
        )
    return markdown(["Result of a run", "Estimate", "Precision", "Coverage", "Runs needed"], rows)


if __name__ == "__main__":
    regenerate("docs/auto.md", means, published, statistics, others, spots, terminating)
