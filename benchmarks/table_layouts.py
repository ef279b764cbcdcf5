"""Tables whose rows are different things, and tables whose rows only seem so.

Each function takes a generator, and gives a frame and the options to read it with. In `MIXED` the
column `knob` is a factor, which must be named; in `ALIKE` it is a result, which must not be.
"""

import numpy as np
import pandas as pd

RUNS = {"terminating": True, "estimate": "y"}
SERIES = {"estimate": "y"}


def _grid(rng, sizes, gap=3.0, knobs=(2, 3, 5)):
    parts = (
        pd.DataFrame(
            {"knob": knobs[level], "run": range(n), "y": rng.normal(10 + gap * level, 1, n)}
        )
        for level, n in enumerate(sizes)
    )
    return pd.concat(parts, ignore_index=True)


def _sizes(rng, levels=2):
    return rng.integers(10, 150, levels)


def _equal(rng, levels=2):
    return [rng.integers(10, 150)] * levels


def _shuffled(frame, rng):
    return frame.sample(frac=1, random_state=rng)


def _steps(rng, knobs, runs=6, steps=40, gap=3.0):
    """Each run is a slow random walk."""
    parts = [
        {"knob": knob, "run": run, "step": range(steps)}
        | {"y": gap * level + rng.normal(0, 0.1, steps).cumsum()}
        for level, knob in enumerate(knobs)
        for run in range(runs)
    ]
    return pd.concat(map(pd.DataFrame, parts), ignore_index=True)


def _mesa(rng):
    frame = _grid(rng, _equal(rng, 3)).sort_values("run", kind="stable")
    frame = frame.rename(columns={"run": "iteration"})
    frame.insert(0, "RunId", range(len(frame)))
    return _shuffled(frame, rng), RUNS


def _nested(rng):
    networks = rng.normal(100, 10, 30)
    rows = [(i, j, rng.normal(networks[i], 2)) for i in range(30) for j in range(4)]
    return pd.DataFrame(rows, columns=["knob", "j", "y"]).drop(columns="j"), RUNS


def _opposite(rng):
    """Its effect changes sign with another factor."""
    rows = [(a, b, rng.normal(3 * (a == b))) for a in (0, 1) for b in (0, 1) for _ in range(30)]
    return pd.DataFrame(rows, columns=["load", "knob", "y"]), RUNS


def _stations(rng):
    frame = pd.DataFrame({"time": np.repeat(range(400), 3), "knob": np.tile([1, 2, 3], 400)})
    return frame.assign(y=rng.exponential(frame.knob)), SERIES


MIXED = {
    "a sweep, with equal means": lambda rng: (_grid(rng, _sizes(rng, 3), gap=0), RUNS),
    "a sweep, shuffled": lambda rng: (_shuffled(_grid(rng, _sizes(rng)), rng), RUNS),
    "blocks without run labels": lambda rng: (_grid(rng, _sizes(rng)).drop(columns="run"), RUNS),
    "equal shares, shuffled, without run labels": lambda rng: (
        _shuffled(_grid(rng, _equal(rng)).drop(columns="run"), rng),
        RUNS,
    ),
    "runs in the outer loop": lambda rng: (
        _grid(rng, _equal(rng, 3)).sort_values("run", kind="stable"),
        RUNS,
    ),
    "the same, with a run lost": lambda rng: (
        _grid(rng, _equal(rng, 3)).sort_values("run", kind="stable").drop(index=rng.integers(30)),
        RUNS,
    ),
    "runs added later, without run labels": lambda rng: (
        pd.concat([_grid(rng, _sizes(rng, 3)), _grid(rng, [20])]).drop(columns="run"),
        RUNS,
    ),
    "Mesa's batch, in the order of completion": _mesa,
    "runs nested in random draws": _nested,
    "opposite effects": _opposite,
    "steps of runs of scenarios": lambda rng: (_steps(rng, (0.5, 0.7)), RUNS),
    "one long run of each scenario": lambda rng: (
        _steps(rng, (0.5, 0.7), runs=1, steps=300, gap=10).drop(columns="run"),
        SERIES,
    ),
    "numbered stations in a log": _stations,
}


def _outcome(rng, chance, labels=(0, 1)):
    failed = rng.random(rng.integers(10, 300)) < chance
    knob, y = np.array(labels)[failed.astype(int)], rng.normal(5 * failed)
    return pd.DataFrame({"run": range(len(y)), "knob": knob, "y": y}), RUNS


def _counted(rng):
    count = rng.poisson(2, rng.integers(10, 300))
    return pd.DataFrame({"knob": count, "y": rng.normal(count, 0.3)}), RUNS


def _within_a_sweep(rng):
    """Under common random numbers, and far likelier at the higher load."""
    luck = rng.random(rng.integers(10, 100))
    parts = [
        {"load": load, "run": range(len(luck)), "knob": 1 * (luck < load)} for load in (0.1, 0.9)
    ]
    frame = pd.concat(map(pd.DataFrame, parts))
    return frame.assign(y=rng.normal(5 * frame.knob)), RUNS


def _queue(rng):
    length, lengths = 0, []
    for step in rng.choice([-1, 0, 1], 2000, p=[0.03, 0.95, 0.02]):
        lengths.append(length := max(length + step, 0))
    return pd.DataFrame({"knob": lengths, "y": rng.normal(lengths)}), SERIES


def _rising(rng):
    frame = _steps(rng, [0]).drop(columns="knob")
    frame["knob"] = pd.Series(rng.random(len(frame)) < 0.05).groupby(frame.run).cumsum()
    return frame.assign(y=frame.y + frame.knob), RUNS


def _of_the_run(rng):
    frame = _steps(rng, [0], runs=25, steps=10).drop(columns="knob")
    frame["knob"] = rng.poisson(1, 25)[frame.run]
    return frame.assign(y=frame.y + frame.knob), RUNS


ALIKE = {
    "a failure in half the runs": lambda rng: _outcome(rng, 0.5),
    "a failure in one run of five": lambda rng: _outcome(rng, 0.2),
    "a rare failure": lambda rng: _outcome(rng, 0.02),
    "an outcome in words": lambda rng: _outcome(rng, 0.3, ("met", "missed")),
    "a small count": _counted,
    "a failure within a sweep": _within_a_sweep,
    "a queue's length in a long run": _queue,
    "a count that rises in each run": _rising,
    "a run's result, repeated at each step": _of_the_run,
}


def sampled_grid(rng):
    """200 settings of a grid, with 30 runs each. The strategies are equal."""
    axes = {"strategy": ["central", "local", "swarm"], "agents": [5, 10, 15, 20], "gap": [1, 2, 3]}
    axes |= {"aisle": [5, 10], "rows": [3, 5, 7], "width": [20, 30, 40], "height": [20, 30, 40]}
    settings = pd.DataFrame({name: rng.choice(values, 200) for name, values in axes.items()})
    frame = settings.merge(pd.DataFrame({"iteration": range(30)}), how="cross")
    means = 30 + frame.agents + 2 * frame.rows - 0.4 * frame.height
    frame.insert(0, "deliveries", rng.normal(means, 8).round())
    return frame


def antithetic(rng, pairs=500):
    z = np.outer(rng.normal(size=pairs), [1, -1]).ravel()
    return pd.DataFrame({"payoff": abs(100 * np.exp(0.3 * z) - 100)})


# Results of independent runs.
HEALTHY = {
    "10 normal": lambda rng: rng.normal(size=10),
    "30 normal": lambda rng: rng.normal(size=30),
    "1,000 lognormal": lambda rng: rng.lognormal(0, 2, 1000),
    "40 coins": lambda rng: rng.integers(0, 2, 40).astype(float),
    "300 small counts": lambda rng: rng.poisson(0.3, 300).astype(float),
    "1,000, with an event in 300": lambda rng: (rng.random(1000) < 1 / 300).astype(float),
    "500, with a gain or loss in 50": lambda rng: rng.normal(size=500) * (rng.random(500) < 0.02),
}
