"""`search` beside SimOpt's own solvers, on its own problems. It needs `pip install simoptlib==1.2.4`.

Rewrites a table of docs/validation/search.md.

    python benchmarks/search_simopt.py
"""

import functools
import math

import numpy as np
from common import markdown, measure, regenerate
from mrg32k3a.mrg32k3a import MRG32k3a
from simopt.directory import problem_directory
from simopt.experiment.run_solver import run_solver
from simopt.problem import Solution
from simopt.solvers.astrodf import ASTRODF
from simopt.solvers.neldmd import NelderMead
from simopt.solvers.randomsearch import RandomSearch

import mrip

SEEDS, JUDGING_RUNS = 20, 300
# Its continuous problems with bounds alone and 2 to 10 parameters, but for its toy example. Where
# it has no upper bound, mrip is given about ten times the start.
UPPER_BOUNDS = {
    "AMBULANCE-1": 20,
    "DYNAMNEWS-1": 30,
    "IRONORECONT-1": 1000,
    "PARAMESTI-1": 10,
    "SSCONT-1": 6000,
}
SOLVERS = {
    "Nelder–Mead": NelderMead,
    "ASTRO-DF": functools.partial(ASTRODF, fixed_factors={"use_gradients": False}),
    "Random search": RandomSearch,
}


@functools.cache
def _problem(name):
    return problem_directory[name]()


def _results(name, point, seed, runs):
    problem = _problem(name)
    solution, rng = Solution(tuple(point), problem), np.random.default_rng(seed)
    seeds = rng.integers(1, 2**31, (problem.model.n_rngs, 6)).tolist()
    solution.attach_rngs([MRG32k3a(tuple(each)) for each in seeds], copy=False)
    problem.simulate(solution, runs)
    return solution.objectives[:, 0]


def model(rep, name, **point):
    return float(_results(name, point.values(), rep.seed, 1)[0])


def _judged(name, point):
    """All answers to one problem are judged on the same runs, which no solver has seen."""
    return float(_results(name, point, [0, 0], JUDGING_RUNS).mean())


def _by_mrip(name, seed, trial):
    problem = _problem(name)
    names = [f"x{number}" for number in range(problem.dim)]
    bounds = [(float(low), float(UPPER_BOUNDS[name])) for low in problem.lower_bounds]
    found = mrip.search(
        model,
        params={"name": name},
        over=dict(zip(names, bounds, strict=True)),
        start=dict(zip(names, problem.factors["initial_solution"], strict=True)),
        max_observations=problem.factors["budget"],
        **{"maximise" if problem.minmax[0] > 0 else "minimise": "value"},
        seed=seed,
        audit=0,
        transport="inline",
        workers=1,
        progress=False,
    )
    return _judged(name, found.leader.params.values())


def _by_simopt(name, seed, solver):
    table, _ = run_solver(SOLVERS[solver](), problem_directory[name](), SEEDS, n_jobs=1)
    return [_judged(name, point) for point in table.groupby("mrep")["solution"].last()]


def _cell(values):
    middle, error = np.median(values), np.std(values, ddof=1) / math.sqrt(len(values))
    decimals = max(3 - math.floor(math.log10(abs(middle))), 0)
    median, mean, reach = (f"{x:,.{decimals}f}" for x in (middle, np.mean(values), 2 * error))
    return f"{median} ({mean} ± {reach})"


def simopt() -> str:
    started = {
        name: (
            [measure(_by_mrip, name, trial=trial) for trial in range(SEEDS)],
            [measure(_by_simopt, name, solver=solver) for solver in SOLVERS],
        )
        for name in UPPER_BOUNDS
    }
    rows = []
    for name, (own, others) in started.items():
        problem = _problem(name)
        goal = f"{'highest' if problem.minmax[0] > 0 else 'lowest'}, {problem.dim}"
        sides = [[each.result() for each in own], *(each.result() for each in others)]
        rows.append([name, goal, *map(_cell, sides)])
    return markdown(["Problem", "Goal, parameters", "mrip", *SOLVERS], rows)


if __name__ == "__main__":
    regenerate("docs/validation/search.md", simopt)
