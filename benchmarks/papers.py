"""Our coverage figures beside the papers'. Rewrites the tables of docs/validation/papers.md.

python benchmarks/papers.py [SECTION ...]
"""

import math
from unittest import mock

import numpy as np
from common import markdown, measure, regenerate, study

from mrip.models.builtin import MM1
from mrip.stats import autocorrelation
from mrip.stats.batching import Batcher
from mrip.stats.methods import batch_means, bm
from mrip.stats.spacing import Spacing
from mrip.stats.statistics.target import Target

RUNS = 1000

# table, model, method, workers, then by load: (coverage, mean run length)
SCHMIDT = [
    ("A.1", "mm1", "m1", 1, {0.5: (0.926, 236613), 0.9: (0.923, 6492721)}),
    ("A.2", "me21", "m1", 1, {0.5: (0.927, 173895)}),
    ("A.3", "mh21", "m1", 1, {0.5: (0.930, 1020592)}),
    ("A.5", "mm1", "m1", 4, {0.5: (0.945, 230797), 0.9: (0.940, 6292134)}),
    ("A.7", "mm1", "m2", 1, {0.5: (0.894, 208136), 0.9: (0.876, 5326784)}),
    ("A.10", "mm1", "ir", 1, {0.5: (0.934, 17915), 0.9: (0.934, 11995)}),
    ("A.11", "mm1", "sp", 1, {0.5: (0.950, 462867), 0.9: (0.936, 9110572)}),
    ("A.14", "mm1", "vb", 1, {0.5: (0.789, 109377), 0.9: (0.753, 2602475)}),
    ("A.14", "mm1", "vb,one_sided", 1, {0.5: (0.789, 109377), 0.9: (0.753, 2602475)}),
    ("A.18", "mm1", "bm", 1, {0.5: (0.958, 219976), 0.9: (0.892, 4012287)}),
    ("A.22", "mm1", "bm", 4, {0.5: (0.957, 222845), 0.9: (0.907, 4165892)}),
    ("A.24", "mm1", "bm,factor=3", 1, {0.5: (0.949, 424745), 0.9: (0.944, 6192263)}),
]
IR_WARMUP = {0.5: 27, 0.9: 1130}

# by load: the mean batch size of table A.18
SIZES = {0.1: 116.5, 0.5: 128.0, 0.7: 173.5, 0.8: 278.4, 0.9: 796.7}
# by load: the mean spacings of tables A.11 and A.14
SPACINGS = {0.1: (6.6, 6.4), 0.5: (26.4, 25.6), 0.7: (80.6, 78.4), 0.8: (187.7, 183.1), 0.9: (771.2, 741.9)}  # fmt: skip
SHARED_LEVEL = 0.005  # Pawlikowski's 0.1, shared among the 20 lags of the spacing's test

# table, model, parameters, then for N = 10,000 and 50,000:
# MSER-5 (coverage when it answers, mean, half-width, failures), MSER-5Y (coverage, mean, half-width)
YOUSEFI = [
    ("4.1", "mm1", {}, [(0.683, 8.2058, 2.2178, 360), (0.717, 8.3599, 2.5297), (0.863, 8.7625, 1.4472, 151), (0.859, 8.7925, 1.4099)]),
    ("4.2", "mm1", {"initial": 113}, [(0.622, 8.0325, 2.1321, 408), (0.682, 8.4226, 2.5981), (0.863, 8.8043, 1.4854, 167), (0.843, 8.8041, 1.441)]),
    ("4.3", "mm1-lifo", {}, [(0.848, 3.7996, 0.7170, 446), (0.821, 3.8236, 0.702), (0.902, 3.9558, 0.3850, 215), (0.893, 3.9599, 0.3637)]),
    ("4.4", "ar1", {}, [(0.856, 99.9364, 3.1517, 383), (0.855, 99.9093, 3.5808), (0.926, 99.9557, 1.7559, 159), (0.908, 99.9763, 1.7114)]),
    ("4.5", "artop", {}, [(0.486, 1.6804, 0.2755, 782), (0.607, 1.7734, 0.3817), (0.688, 1.8143, 0.2043, 692), (0.760, 1.8546, 0.2356)]),
]  # fmt: skip

# table, model, settings, n, then the coverage of pca and of batch means with 10, 20 and 40 batches
FREEMAN = [
    ("4.5", "mm1", {"params": {"service": 0.9}, "estimate": "system"}, 10240, (0.83, 0.89, 0.95), (0.79, 0.78, 0.73)),
    ("4.7", "ar1", {"params": {"phi": 0.9, "noise": 10, "start": None}}, 2560, (0.88, 0.91, 0.97), (0.84, 0.86, 0.86)),
    ("4.8", "arma11", {}, 2560, (0.86, 0.91, 0.98), (0.84, 0.84, 0.85)),
]  # fmt: skip
FREEMAN_WARMUP = 10_000  # 26 relaxation times of the queue; the time series start steady


def restarted(rep, rho, skip):
    """The wait of customer `skip` + 1 in ever new M/M/1 queues, 2,000 queues at a time."""
    while True:
        waits = np.zeros(2000)
        for _ in range(skip):
            waits += rep.rng.standard_exponential(2000) - rep.rng.exponential(1 / rho, 2000)
            np.maximum(waits, 0.0, out=waits)
        yield waits


def _mark(text: str, agrees: bool) -> str:
    return text if agrees else f"**{text}**"


def _schmidt_study(model, method, workers, rho):
    settings = {"runs": RUNS, "protocol": "drop-short", "workers": workers}
    if method != "ir":
        return study(
            model, params={"rho": rho}, estimate="wait:variance", method=method, **settings
        )
    truth = MM1(rho).truth(Target.parse("wait:variance"))
    settings |= {"params": {"rho": rho, "skip": IR_WARMUP[rho]}, "truth": truth}
    return study(restarted, estimate="value:variance", method="independent", **settings)


def schmidt() -> str:
    rows = []
    for table, model, method, workers, cells in SCHMIDT:
        for rho, (coverage, length) in cells.items():
            ours = _schmidt_study(model, method, workers, rho).result()
            ratio = ours.observations / length
            rows.append(
                [
                    *(
                        table,
                        f"`{model}`",
                        f"`{method}`",
                        str(workers),
                        str(rho),
                        f"{coverage:.3f}",
                    ),
                    _mark(f"{ours.coverage:.3f}", abs(ours.coverage - coverage) <= 0.03),
                    f"{length:,}",
                    _mark(f"{ours.observations:,.0f} ({ratio - 1:+.0%})", abs(ratio - 1) <= 0.2),
                    f"{ours.runs + ours.dropped:,} ({ours.runs})",
                ]
            )
    header = ["Table", "Model", "Method", "Workers", "Load", "Coverage: paper", "ours"]
    return markdown([*header, "Sample size: paper", "ours", "Experiments (kept)"], rows)


def batch_size(blocks, tested):
    batcher = Batcher(None, tested=tested)
    while not batcher.size:
        list(batcher.add(next(blocks)["wait"]))
    return batcher.size


def spacing(blocks, level):
    search = Spacing(None)
    with mock.patch.object(autocorrelation, "LEVEL", level):
        while not search.lag:
            search.admit(next(blocks)["wait"])
    return search.lag


def _searches(search, seed, rho, variants, runs) -> list[str]:
    """The mean of what each variant of a search finds, on the same queues."""
    cells = []
    for variant in variants:
        rngs = (np.random.default_rng([seed, run]) for run in range(runs))
        found = np.array([search(MM1(rho).blocks(rng), variant) for rng in rngs])
        cells.append(f"{found.mean():.1f} ± {found.std(ddof=1) / math.sqrt(runs):.1f}")
    return cells


def sizes() -> str:
    tested, rows = (bm.TESTED, batch_means.TESTED), []
    for rho, paper in SIZES.items():
        ours = measure(_searches, batch_size, rho=rho, variants=tested, runs=RUNS).result()
        rows.append([str(rho), str(paper), *ours, f"{RUNS:,}"])
    header = ["Load", "Batch size: A.18", f"testing {tested[0]} means (`bm`)", str(tested[1])]
    return markdown([*header, "Experiments"], rows)


def spacings() -> str:
    levels, rows = (autocorrelation.LEVEL, SHARED_LEVEL), []
    for rho, papers in SPACINGS.items():
        ours = measure(_searches, spacing, rho=rho, variants=levels, runs=RUNS).result()
        rows.append([str(rho), *map(str, papers), *ours, f"{RUNS:,}"])
    header = ["Load", "Spacing: A.11", "A.14", f"each lag at {levels[0]} (`sp`, `vb`)"]
    return markdown([*header, f"at {levels[1]}", "Experiments"], rows)


def yousefi() -> str:
    rows = []
    for table, model, params, figures in YOUSEFI:
        cells = [(n, method) for n in (10_000, 50_000) for method in ("mser5", "mser5y")]
        for (n, method), (coverage, mean, half, *failed) in zip(cells, figures, strict=True):
            warmup = "mser5,stop=2" if failed else "auto"
            ours = study(
                model, params=params, method=method, warmup=warmup, observations=n, runs=4 * RUNS
            ).result()
            answered = ours.runs - ours.no_interval
            share = ours.coverage * ours.runs / answered
            error = math.sqrt(share * (1 - share) * (1 / answered + 1 / (1000 - sum(failed))))
            rows.append(
                [
                    *(table, f"`{model}`", f"`{method}`", f"{n:,}", f"{coverage:.3f}"),
                    _mark(f"{share:.3f}", abs(share - coverage) <= 2.58 * error),
                    f"{mean:.2f} / {ours.mean:.2f}",
                    f"{half:.2f} / {ours.half_width:.2f}",
                    f"{failed[0] / 1000:.0%} / {ours.no_interval / ours.runs:.0%}"
                    if failed
                    else "",
                    f"{ours.runs:,}",
                ]
            )
    header = ["Table", "Model", "Method", "N", "Coverage: paper", "ours"]
    return markdown([*header, "Mean: paper / ours", "Half-width", "No answer", "Experiments"], rows)


def freeman() -> str:
    rows = []
    for table, model, settings, n, *figures in FREEMAN:
        skip = FREEMAN_WARMUP if model == "mm1" else 0
        for method, coverages in zip(("pca", "batch-means"), figures, strict=True):
            row = [table, f"`{model}`", f"{n:,}", f"`{method}`"]
            for batches, coverage in zip((10, 20, 40), coverages, strict=True):
                fixed = {
                    "observations": n + skip,
                    "warmup": skip,
                    "confidence": 0.9,
                    "runs": 2 * RUNS,
                }
                ours = study(
                    model, method=f"{method},batches={batches}", **fixed, **settings
                ).result()
                error = math.sqrt(ours.coverage * (1 - ours.coverage) * (1 / 100 + 1 / ours.runs))
                agrees = abs(ours.coverage - coverage) <= 1.96 * error
                row.append(f"{coverage:.2f} / {_mark(f'{ours.coverage:.3f}', agrees)}")
            rows.append([*row, f"{ours.runs:,}"])
    header = [
        "Table",
        "Model",
        "n",
        "Method",
        "10 batches: paper / ours",
        "20",
        "40",
        "Experiments",
    ]
    return markdown(header, rows)


if __name__ == "__main__":
    regenerate("docs/validation/papers.md", schmidt, sizes, spacings, yousefi, freeman)
