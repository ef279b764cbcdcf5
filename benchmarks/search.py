"""How near `search` ends to the optimum. Rewrites tables of docs/validation/search.md.

python benchmarks/search.py [budgets] [searches] [explorers]
"""

import statistics
from unittest import mock

import numpy as np
from common import NO_AUDIT, markdown, measure, regenerate
from search_problems import BUDGETED, FURTHER, PROBLEMS

import mrip

SEEDS = 20
BUDGETS = (300, 1000, 3000, 10_000)
EVERY = PROBLEMS | BUDGETED | FURTHER
COMPARED = (
    "a newsvendor",
    "a small grid",
    "two hills",
    "a bowl with independent noise",
    "two speeds, with a constraint",
    "six whole numbers",
    "six speeds, with a constraint",
)
INLINE = {"transport": "inline", "workers": 1, "progress": False}


def _by_mrip(name, seed, trial):
    problem = PROBLEMS[name]
    found = mrip.search(problem.model, seed=seed, **problem.settings, **INLINE)
    if found.best is None:
        return np.inf, found.observations
    fresh = next(iter(found.estimates.values())).n
    return problem.regret(**found.params) / found.tolerance, found.observations + fresh


def _on_a_budget(name, seed, trial, budget):
    problem = EVERY[name]
    found = mrip.search(
        problem.model, seed=seed, max_observations=budget, **problem.settings, **INLINE
    )
    return problem.regret(**found.leader.params) if found.leader else np.inf


def _by_explorer(name, seed, trial, evolving):
    with mock.patch("mrip.experiments.search.suits_evolution", lambda _: evolving):
        return _on_a_budget(name, seed, trial, 1000) / EVERY[name].settings["tolerance"]


def _trials(function, name, **settings):
    return [measure(function, name, NO_AUDIT, trial=trial, **settings) for trial in range(SEEDS)]


def _cells(shortfalls):
    hits, median = sum(each <= 1 for each in shortfalls), statistics.median(shortfalls)
    return [f"{hits} of {len(shortfalls)}", f"{median:.2f}" if median < np.inf else "infeasible"]


def searches() -> str:
    own = {name: _trials(_by_mrip, name) for name in PROBLEMS}
    rows = []
    for name, started in own.items():
        shortfalls, runs = zip(*(each.result() for each in started), strict=True)
        rows.append([name, f"{statistics.mean(runs):,.0f}", *_cells(shortfalls)])
    return markdown(["Problem", "Runs", "Hits", "Shortfall"], rows)


def budgets() -> str:
    started = {name: [_trials(_on_a_budget, name, budget=b) for b in BUDGETS] for name in BUDGETED}
    rows = []
    for name, cells in started.items():
        settings = BUDGETED[name].settings
        medians = (statistics.median(each.result() for each in cell) for cell in cells)
        head = [name, str(len(settings["over"])), f"{settings['tolerance']:g}"]
        rows.append([*head, *(f"{each:.2f}" for each in medians)])
    return markdown(["Problem", "Parameters", "Tolerance", *(f"{b:,}" for b in BUDGETS)], rows)


def explorers() -> str:
    started = {n: [_trials(_by_explorer, n, evolving=e) for e in (False, True)] for n in COMPARED}
    rows = []
    for name, sides in started.items():
        racing, evolving = (_cells([each.result() for each in side]) for side in sides)
        rows.append([name, *racing, *evolving])
    return markdown(["Problem", "Racing: hits", "shortfall", "Evolution: hits", "shortfall"], rows)


if __name__ == "__main__":
    regenerate("docs/validation/search.md", budgets, searches, explorers)
