"""How near `search` ends to the optimum, beside plain Optuna on single runs.

Rewrites the table of docs/validation/search.md.

    python benchmarks/search.py
"""

import statistics
import warnings
from types import SimpleNamespace

import numpy as np
import optuna
from common import NO_AUDIT, markdown, measure, regenerate
from search_problems import PROBLEMS

import mrip
from mrip.results.sweep import point_name
from mrip.settings.allowed import rule_of
from mrip.stats.selection.constraints import Constraint

SEEDS = 20
EQUAL_RUNS = 1000  # for both sides; Optuna's own time grows with the square of its trials
INLINE = {"transport": "inline", "workers": 1, "progress": False}


def _by_mrip(name, seed, trial):
    problem = PROBLEMS[name]
    found = mrip.search(problem.model, seed=seed, **problem.settings, **INLINE)
    if found.best is None:
        return np.inf, found.observations
    fresh = next(iter(found.estimates.values())).n
    return problem.regret(**found.params) / found.tolerance, found.observations + fresh


def _on_a_budget(name, seed, trial):
    """Where the budget leaves no winner, it takes the contender with the best average."""
    problem = PROBLEMS[name]
    settings = problem.settings | {"max_observations": EQUAL_RUNS}
    found = mrip.search(problem.model, seed=seed, **settings, **INLINE)
    left = [each for each in found.systems if each.outcome in ("best", "in contention")]
    if not left:
        return np.inf
    chosen = (min if "minimise" in settings else max)(left, key=lambda each: each.average)
    points = ({name: row[name] for name in found.over} for row in found.tried)
    point = next(each for each in points if point_name(each) == chosen.system)
    return problem.regret(**point) / found.tolerance


def _suggest(trial, name, axis):
    if isinstance(axis, list):
        return trial.suggest_categorical(name, axis)
    return (trial.suggest_int if isinstance(axis[0], int) else trial.suggest_float)(name, *axis)


def _by_optuna(name, seed, trial):
    problem, rng = PROBLEMS[name], np.random.default_rng(seed)
    settings, rep = problem.settings, SimpleNamespace(rng=rng, stream=lambda _: rng)
    allowed = rule_of(settings.get("allowed"), settings["over"])
    rule = Constraint.parse(settings["subject_to"]) if "subject_to" in settings else None
    output, _, per = (settings.get("minimise") or settings["maximise"]).partition(":/")
    sign = 1 if "minimise" in settings else -1
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    warnings.simplefilter("ignore")
    told = {"constraints_func": lambda each: [each.user_attrs["excess"]]} if rule else {}
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed, **told))
    made = []
    while len(made) < EQUAL_RUNS:
        asked = study.ask()
        point = {key: _suggest(asked, key, axis) for key, axis in settings["over"].items()}
        value = np.inf
        if allowed(point):
            result = problem.model(rep, **point)
            value = sign * result[output] / result.get(per, 1)
            excess = rule.excess(result[rule.target.output]) if rule else 0
            asked.set_user_attr("excess", excess)
            made.append((max(excess, 0), value, len(made), point))
        study.tell(asked, value)
    return problem.regret(**min(made)[-1]) / settings["tolerance"]


def _cells(shortfalls):
    hits, median = sum(each <= 1 for each in shortfalls), statistics.median(shortfalls)
    return [f"{hits} of {len(shortfalls)}", f"{median:.2f}" if median < np.inf else "infeasible"]


def searches() -> str:
    own = {n: [measure(_by_mrip, n, NO_AUDIT, trial=t) for t in range(SEEDS)] for n in PROBLEMS}
    rows = []
    for name, started in own.items():
        shortfalls, runs = zip(*(each.result() for each in started), strict=True)
        rows.append([name, f"{statistics.mean(runs):,.0f}", *_cells(shortfalls)])
    return markdown(["Problem", "Runs", "Hits", "Shortfall"], rows)


def plain_optuna() -> str:
    started = {
        name: [
            [measure(side, name, NO_AUDIT, trial=trial) for trial in range(SEEDS)]
            for side in (_on_a_budget, _by_optuna)
        ]
        for name in list(PROBLEMS)[:4]
    }
    rows = []
    for name, (own, plain) in started.items():
        cells = [_cells([each.result() for each in side]) for side in (own, plain)]
        rows.append([name, *cells[0], *cells[1]])
    return markdown(["Problem", "mrip: hits", "shortfall", "Optuna: hits", "shortfall"], rows)


if __name__ == "__main__":
    regenerate("docs/validation/search.md", searches, plain_optuna)
