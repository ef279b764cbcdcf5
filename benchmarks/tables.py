"""How often a table of different things is noticed, and how often another raises an alarm.

Rewrites the tables of docs/validation/tables.md.

    python benchmarks/tables.py [SECTION ...]
"""

import numpy as np
from common import markdown, measure, regenerate
from table_layouts import ALIKE, HEALTHY, MIXED, antithetic, sampled_grid

import mrip

TRIALS = 300
BY_STRATEGY = {"group": "strategy", "estimate": "deliveries"}


def batches(rng, count, size, deviation):
    return np.repeat(rng.normal(0, deviation, count), size) + rng.normal(size=count * size)


# Each gives the data, and the options of a comparison or none.
DEPENDENT = {
    "200 sampled settings, 30 runs each": lambda rng: (sampled_grid(rng), BY_STRATEGY),
    "the same, gone through in rounds": lambda rng: (
        sampled_grid(rng).sort_values("iteration", kind="stable"),
        BY_STRATEGY,
    ),
    "500 antithetic pairs": lambda rng: (antithetic(rng), {}),
    "50 antithetic pairs": lambda rng: (antithetic(rng, 50), {}),
    "10 batches of 10, with half the variance": lambda rng: (batches(rng, 10, 10, 1.0), {}),
    "5 batches of 6, with half the variance": lambda rng: (batches(rng, 5, 6, 1.0), {}),
    "30 batches of 100, with 4% of it": lambda rng: (batches(rng, 30, 100, 0.2), {}),
}


def outcome(layout, rng) -> str:
    """What became of the column `knob`: "split", "warned" or ""."""
    frame, options = layout(rng)
    said = [
        each
        for each in mrip.analyse(frame, progress=False, **options).warnings
        if "different knob" in each
    ]
    return "" if not said else "split" if "kept apart" in said[0] else "warned"


def _shares(name, seed):
    rng = np.random.default_rng(seed)
    outcomes = [outcome((MIXED | ALIKE)[name], rng) for _ in range(TRIALS)]
    return [f"{outcomes.count(kind) / TRIALS:.3f}" for kind in ("split", "warned", "")]


def _table(layouts) -> str:
    studies = {name: measure(_shares, name) for name in layouts}
    rows = [[name, *study.result()] for name, study in studies.items()]
    return markdown(["Table", "Split", "Warned", "Silent"], rows)


def mixed() -> str:
    return _table(MIXED)


def alike() -> str:
    return _table(ALIKE)


def _is_withdrawn(name, rng) -> bool:
    if name in HEALTHY:
        found = mrip.analyse(HEALTHY[name](rng), terminating=True, progress=False)
    else:
        data, options = DEPENDENT[name](rng)
        found = (mrip.compare if options else mrip.analyse)(
            data, terminating=True, progress=False, **options
        )
    return any("alike" in each or "sorted by" in each for each in found.warnings)


def _alarms(name, seed, trials):
    rng = np.random.default_rng(seed)
    return sum(_is_withdrawn(name, rng) for _ in range(trials))


def neighbours() -> str:
    trials = dict.fromkeys(HEALTHY, 10_000) | dict.fromkeys(DEPENDENT, 100)
    studies = {name: measure(_alarms, name, trials=count) for name, count in trials.items()}
    rows = [
        [
            name,
            "yes" if name in HEALTHY else "no",
            f"{count:,}",
            f"{studies[name].result() / count:.4f}",
        ]
        for name, count in trials.items()
    ]
    return markdown(["Rows", "Independent", "Tables", "Alarm"], rows)


if __name__ == "__main__":
    regenerate("docs/validation/tables.md", mixed, alike, neighbours)
