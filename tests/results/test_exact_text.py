"""What each kind of result prints, and gives for a paper, to the letter.

To write the files in exact/ anew: python tests/results/test_exact_text.py
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import mrip

FOLDER = Path(__file__).parent / "exact"
HOW = {"seed": 1, "transport": "inline", "workers": 2, "progress": False}
LABELS = {"wait": "Wait (min)", "nurses": "Nurses", "nurses=2": "Today", "order": "Order"}


def day(rep, nurses=2):
    patients = rep.rng.poisson(40)
    return {
        "patients": patients,
        "wait": rep.rng.normal(patients / nurses, 2),
        "overtime": rep.rng.lognormal(0, 1) / nurses,
    }


def week(rep, rate=5):
    return {"admitted": rep.rng.poisson(rate, 7).cumsum()}


def stall(rep, order):
    demand = rep.rng.poisson(60)
    return {"profit": 5 * min(order, demand) - 2 * order, "left": max(order - demand, 0)}


def shift(rep):
    return rep.rng.normal(100, 15) - 3000 * (rep.rng.random() < 0.004)


ORDERS = {"vary": {"order": range(40, 90, 10)}, "maximise": "profit", "audit": 0}
CASES = {
    "run": lambda: mrip.run(day, estimate=["wait", "wait:p90", "wait:>20"], precision=0.2, audit=300, **HOW),
    "fixed count": lambda: mrip.run(day, replications=40, **HOW),
    "out of budget": lambda: mrip.run(day, estimate="wait", precision=0.01, max_observations=100, **HOW),
    "steady": lambda: mrip.run("mm1", params={"rho": 0.3}, audit=0, **HOW),
    "published method": lambda: mrip.run("mm1", params={"rho": 0.3}, method="spectral", **HOW),
    "controls": lambda: mrip.run(day, estimate="wait", precision=0.01, controls=True, audit=0, **HOW),
    "forced": lambda: mrip.run(shift, importance_sampling=True, audit=0, **HOW),
    "curve": lambda: mrip.run(week, replications=40, **HOW),
    "saved output": lambda: mrip.analyse(np.random.default_rng(1).normal(9, 1, 80), terminating=True),
    "two systems": lambda: mrip.compare(day, vary={"nurses": [2, 3]}, estimate="wait", audit=0, **HOW),
    "many differences": lambda: mrip.compare(day, vary={"nurses": [2, 3, 4, 5, 6, 7]}, replications=40, **HOW),
    "all pairs": lambda: mrip.compare(day, vary={"nurses": [2, 3, 4]}, estimate="wait", all_pairs=True, relative=True, replications=40, common_random_numbers=False, **HOW),
    "compared curves": lambda: mrip.compare(week, vary={"rate": [5, 6]}, replications=40, **HOW),
    "sweep": lambda: mrip.sweep(day, vary={"nurses": [2, 3]}, replications=40, **HOW),
    "long sweep": lambda: mrip.sweep(day, vary={"nurses": range(2, 15)}, estimate="wait", replications=10, **HOW),
    "selection": lambda: mrip.select(stall, tolerance=3, subject_to="left <= 5 +- 1", **ORDERS, **HOW),
    "leader": lambda: mrip.select(stall, max_observations=100, **ORDERS, **HOW),
    "search": lambda: mrip.search(stall, over={"order": (10.0, 99.0)}, start={"order": 30}, maximise="profit", max_observations=200, **HOW),
    "coverage": lambda: mrip.coverage("arma11", runs=5, audit=0, processes=1, **HOW),
}  # fmt: skip


def timeless(found):
    """Without what depends on the machine."""
    if isinstance(found, mrip.Sweep):
        points = [replace(point, result=timeless(point.result)) for point in found]
        return replace(found, points=points)
    found = replace(found, versions=dict.fromkeys(found.versions, "1.0"))
    found = replace(found, provenance=replace(found.provenance, libraries={}))
    return replace(found, elapsed=1.0) if hasattr(found, "elapsed") else found


def text_of(found):
    parts = {
        "printed": str(found),
        "Markdown": found.to_markdown(labels=LABELS),
        "LaTeX": found.to_latex(labels=LABELS),
        "methods": found.methods().replace(". ", ".\n"),
    }
    return "".join(f"==== {name}\n{text.rstrip()}\n" for name, text in parts.items())


@pytest.mark.parametrize("name", CASES)
def test_text(name):
    found = timeless(CASES[name]())
    expected = (FOLDER / f"{name.replace(' ', '_')}.txt").read_text(encoding="utf-8")
    assert text_of(found) == expected
    assert text_of(type(found).from_json(found.to_json())) == expected
    *above, below = str(found).split("\n\n")
    assert len(below.splitlines()) <= 2 and "±" not in str(found)
    assert max(len(line) for part in above for line in part.splitlines()) <= 100


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for name, make in CASES.items():
        path = FOLDER / f"{name.replace(' ', '_')}.txt"
        path.write_text(text_of(timeless(make())), encoding="utf-8")
