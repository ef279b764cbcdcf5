"""How often a table of different things is noticed, and how often another raises an alarm.

Rewrites the tables of docs/validation/tables.md.

    python benchmarks/tables.py [SECTION ...]
"""

import numpy as np
from common import markdown, measure, regenerate
from table_layouts import ALIKE, MIXED

import mrip

TRIALS = 300


def outcome(layout, rng) -> str:
    """What became of the column `knob`: "split", "warned" or ""."""
    frame, options = layout(rng)
    said = [each for each in mrip.analyse(frame, **options).warnings if "different knob" in each]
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


if __name__ == "__main__":
    regenerate("docs/validation/tables.md", mixed, alike)
