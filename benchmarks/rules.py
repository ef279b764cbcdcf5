"""What each rule of `auto` buys: the case that it is for, with and without it.

Rewrites the table of docs/auto.md.
"""

import math

import hard_cases
import processes
from auto import cell
from common import NO_AUDIT, markdown, regenerate

NEVER = math.inf


def _slow_start(member, workers):
    params = hard_cases.SLOW_STARTS[member]
    settings = {"params": params, "truth": 10, "precision": 0.02, "workers": workers}
    return f"slow start, {workers} at once", hard_cases.slow_start, settings


LOOSE_QUEUE = "`mm1`, load 0.5, 30%", "mm1", {"params": {"rho": 0.5}, "precision": 0.3}
CYCLE = (
    "weekly cycle, 8 at once",
    hard_cases.cycle,
    {"params": hard_cases.CYCLES[2], "truth": 10, "precision": 0.02, "workers": 8},
)
TWO_SCALES = "noise over a slow component", processes.two_scales, {"truth": 3}
RAMP = (
    "slow start, a ramp",
    hard_cases.slow_start,
    {"params": {"length": 1500, "size": -1, "shape": "ramp"}, "truth": 10, "precision": 0.02},
)
COSTLY_DAY = (
    "one costly day in ten",
    hard_cases.costly_day,
    {"params": {"chance": 0.1, "cost": 200}, "truth": 120, "precision": 0.1},
)
OUTAGES, LONG_OUTAGES = (
    (
        about,
        hard_cases.rare_regime,
        {"params": params, "truth": hard_cases.rare_regime_mean(**params), "workers": 1},
    )
    for about, params in zip(
        ("rare outages", "long outages"), hard_cases.RARE_REGIMES, strict=False
    )
)
MANY = "`mm1`, load 0.5, 32 at once", "mm1", {"params": {"rho": 0.5}, "workers": 32}

# The rule, the constants that switch it off, and its case.
RULES = [
    ("Cut a transient", {"TRANSIENT_Z": NEVER}, _slow_start(0, 8)),
    ("Follow it as it fades", {"FADING_Z": NEVER}, _slow_start(1, 1)),
    ("Wait if it takes a quarter", {"LONGEST_CUT": 1.0}, _slow_start(1, 8)),
    ("Cut more with many replications", {"LEAST_CUT": 0.0}, MANY),
    (
        "Margin on the variance",
        {"MARGIN": 1.0},
        ("`me21`, load 0.8", "me21", {"params": {"rho": 0.8}}),
    ),
    ("Shared pattern", {"SHARED_PATTERN": NEVER}, CYCLE),
    ("Least data in all", {"LEAST_EFFECTIVE": 1, "LEAST_EFFECTIVE_EACH": 1}, LOOSE_QUEUE),
    ("More for short memory", {"SHORT_MEMORY_FACTOR": 1.0}, TWO_SCALES),
    ("Limit on the rise", {"MOST_RISE": NEVER}, TWO_SCALES),
    ("Trend", {"TREND_Z": NEVER}, RAMP),
    ("Runs for skew", {"RUNS_PER_SKEW": 0}, COSTLY_DAY),
]
AUDITED_RULES = [
    ("Limit on skew", {"MOST_SKEW": NEVER}, LONG_OUTAGES),
    ("Audit", NO_AUDIT, OUTAGES),
]


def rules() -> str:
    rows = []
    for rule, switched, (about, model, settings) in RULES:
        settings = {"runs": 400 if settings.get("workers", 1) == 1 else 100} | settings
        cells = [
            cell(model, switched=NO_AUDIT | each, probe=False, **settings)
            for each in ({}, switched)
        ]
        rows.append([rule, about, *cells])
    for rule, switched, (about, model, settings) in AUDITED_RULES:
        cells = [
            cell(model, switched=each, runs=400, probe=False, **settings) for each in ({}, switched)
        ]
        rows.append([rule, about, *cells])
    return markdown(["Rule", "Case", "With it", "Without"], rows)


if __name__ == "__main__":
    regenerate("docs/auto.md", rules)
