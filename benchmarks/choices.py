"""How often `compare` and `select` are right. Rewrites the tables of docs/validation/choices.md.

python benchmarks/choices.py [SECTION ...]
"""

import exact
import hard_choices
from common import NO_AUDIT, markdown, measure, regenerate

import mrip

INLINE = {"transport": "inline", "progress": False}
DELTA = 24**-0.5
HARD_TRIALS = {"SELECTIONS": 100, "COMPARISONS": 300}
DEAR_TRIALS = 20  # of the queue at load 0.99, which takes 20 million observations
INDEPENDENT = {"common_random_numbers": False}


def _by_mean(means, **others):
    """(parameters, true value) for each system."""
    return [({"mean": mean, **others}, mean) for mean in means]


def _queues(loads):
    return [({"rho": rho}, rho / (1 - rho)) for rho in loads]


SLIPPAGE = _by_mean([0.0] * 9 + [DELTA])
STEPS = _by_mean([DELTA * step for step in range(10)])
POLICIES = [({"policy": policy}, cost) for policy, cost in exact.INVENTORY.items()]
UNEQUAL = [
    ({"mean": DELTA * (n == 4), "spread": 0.5 + 0.3 * n}, DELTA * (n == 4)) for n in range(5)
]
SKEWED = _by_mean([1.0] * 4 + [1.25])
COINS = _by_mean([0.1] * 4 + [0.15])
QUEUES = _queues([0.7, 0.7, 0.7, 2.2333 / 3.2333])

# about, model, systems, trials, settings
SELECTIONS = [
    ("normal, best δ ahead of 9", exact.normal, SLIPPAGE, 400, {"maximise": "value", "tolerance": DELTA} | INDEPENDENT),
    ("normal, 10 in steps of δ", exact.normal, STEPS, 400, {"maximise": "value", "tolerance": DELTA} | INDEPENDENT),
    ("normal, unequal variances", exact.normal, UNEQUAL, 200, {"maximise": "value", "tolerance": DELTA} | INDEPENDENT),
    ("inventory", exact.inventory, POLICIES, 400, {"minimise": "value", "tolerance": 1}),
    ("inventory, independent", exact.inventory, POLICIES, 400, {"minimise": "value", "tolerance": 1} | INDEPENDENT),
    ("lognormal", exact.skewed, SKEWED, 200, {"maximise": "value", "tolerance": 0.25} | INDEPENDENT),
    ("0/1, 0.15 against 0.1", exact.coin, COINS, 200, {"maximise": "value", "tolerance": 0.05} | INDEPENDENT),
    ("M/M/1, 1 worker", "mm1", QUEUES, 100, {"minimise": "wait", "tolerance": 0.1} | INDEPENDENT),
    ("M/M/1, 8 workers", "mm1", QUEUES, 100, {"minimise": "wait", "tolerance": 0.1, "workers": 8} | INDEPENDENT),
]  # fmt: skip
COMPARISONS = [
    ("normal, 10 systems", exact.normal, STEPS, 200, {"abs_precision": 0.3} | INDEPENDENT),
    ("normal, all pairs of 5", exact.normal, UNEQUAL, 200, {"abs_precision": 0.5, "all_pairs": True} | INDEPENDENT),
    ("inventory", exact.inventory, POLICIES, 400, {"abs_precision": 1}),
    ("lognormal", exact.skewed, SKEWED[3:], 400, {"abs_precision": 0.25} | INDEPENDENT),
    ("0/1", exact.coin, COINS[3:], 400, {"abs_precision": 0.05}),
    ("M/M/1, 1 worker", "mm1", _queues([0.5, 0.7, 0.8]), 200, {"abs_precision": 0.15}),
    ("M/M/1, 8 workers, independent", "mm1", _queues([0.5, 0.7, 0.8]), 200, {"abs_precision": 0.15, "workers": 8} | INDEPENDENT),
]  # fmt: skip


def _trials(function, model, seed, systems, trials, settings):
    named = {str(number): params for number, (params, _) in enumerate(systems)}
    for trial in range(trials):
        yield function(
            model, systems=named, seed=seed + trial, **{"workers": 1} | INLINE | settings
        )


def _selecting(model, seed, systems, trials, **settings):
    """A system right at the tolerance counts as wrong, which is the stricter reading."""
    sign = 1 if "maximise" in settings else -1
    values = [sign * truth for _, truth in systems]
    good = spent = 0
    for found in _trials(mrip.select, model, seed, systems, trials, settings):
        shortfall = max(values) - values[int(found.best)]
        good += found.converged and shortfall < 0.999 * settings["tolerance"]
        spent += found.observations
    return f"{good / trials:.3f} | {spent / trials:,.0f}"


def _comparing(model, seed, systems, trials, **settings):
    covered = spent = 0
    for found in _trials(mrip.compare, model, seed, systems, trials, settings):
        held = []
        for each in found.differences:
            (estimate,) = each.values()
            truth = systems[int(each.system)][1] - systems[int(each.baseline)][1]
            held.append(estimate.low <= truth <= estimate.high)
        covered += all(held)
        spent += found.observations
    return f"{covered / trials:.3f} | {spent / trials:,.0f}"


def _table(function, cases, measured, switched=None) -> str:
    rows = []
    for about, model, systems, trials, settings in cases:
        started = measure(function, model, switched, systems=systems, trials=trials, **settings)
        rows.append([about, str(trials), started.result])
    return markdown(["Systems", "Trials", measured, "Runs or observations"], rows)


def selections() -> str:
    return _table(_selecting, SELECTIONS, "Chose the best", NO_AUDIT)


def comparisons() -> str:
    return _table(_comparing, COMPARISONS, "All intervals held", NO_AUDIT)


def _hard(name, seed, table, trials):
    right, size = getattr(hard_choices, table)[name].trials(seed, trials)
    return f"{right:.3f} | {size:,.0f}"


def _hard_table(table) -> str:
    rows = []
    for name in getattr(hard_choices, table):
        trials = DEAR_TRIALS if "0.99" in name else HARD_TRIALS[table]
        with_audit = measure(_hard, name, table=table, trials=trials)
        without = measure(_hard, name, NO_AUDIT, table=table, trials=trials)
        rows.append([name, str(trials), with_audit.result, without.result])
    return markdown(
        ["Case", "Trials", "Right", "Median size", "Right, no audit", "Median size"], rows
    )


def hard_selections() -> str:
    return _hard_table("SELECTIONS")


def hard_comparisons() -> str:
    return _hard_table("COMPARISONS")


def _constrained(model, seed, trials):
    """Levels 0 to 2 break the limit by the tolerance, and 3 meets it by as much."""
    means = [DELTA, DELTA, DELTA, -DELTA, -DELTA]
    systems = {str(n): {"mean": mean, "spread": 1 + n / 100} for n, mean in enumerate(means)}
    settings = {"minimise": "spread", "subject_to": f"value <= 0 +- {DELTA}"} | INDEPENDENT | INLINE
    found = [
        mrip.select(model, systems=systems, seed=seed + t, workers=1, **settings)
        for t in range(trials)
    ]
    right = sum(each.best == "3" for each in found)
    return f"{right / trials:.3f} | {sum(each.observations for each in found) / trials:,.0f}"


def constraints() -> str:
    started = measure(_constrained, exact.normal, NO_AUDIT, trials=400)
    return markdown(["Trials", "Chose the first feasible", "Runs"], [["400", started.result]])


def _flow_line(model, seed, trial):
    settings = {"maximise": "jobs:/time", "tolerance": 0.1, "workers": 1} | INLINE
    found = mrip.select(model, systems=exact.FLOW_LINES, seed=seed, **settings)
    return f"{found.best} | {exact.flow_line_rate(**found.params):.3f} | {found.observations:,}"


def flow_line() -> str:
    started = [measure(_flow_line, exact.flow_line, trial=trial) for trial in range(2)]
    header = ["Chosen: rates; rooms", "Its exact throughput", "Runs"]
    return markdown(header, [[each.result] for each in started])


if __name__ == "__main__":
    sections = hard_selections, hard_comparisons, selections, comparisons, constraints, flow_line
    regenerate("docs/validation/choices.md", *sections)
