"""Speed and memory, each as a ratio to a baseline measured in the same run.

Rewrites the tables of docs/validation/speed.md. Needs the `benchmark` extra and an idle machine.

    python benchmarks/speed.py [SECTION ...]
"""

import overhead
import peers
import profiles
import scaling
from common import hardware, markdown, regenerate


def ratios(*measures) -> str:
    rows = []
    for measure in measures:
        for name, against, ratio, detail in measure():
            rows.append([name, against, f"{ratio:.3g}", detail])
            print(" | ".join(rows[-1]), flush=True)
    return markdown(["Measure", "Against", "Ratio", "Figures"], rows)


def machine() -> str:
    return f"Measured on {hardware()}."


def answer() -> str:
    return ratios(peers.kim_convergence, peers.sim_tools)


def busy() -> str:
    return ratios(peers.joblib, peers.dask, scaling.selecting)


def costs() -> str:
    return ratios(
        overhead.throughput,
        overhead.observe,
        overhead.analysis,
        overhead.one_run,
        overhead.start_up,
        overhead.csv,
    )


def wide() -> str:
    return ratios(overhead.wide_csv)


def profile() -> str:
    return ratios(profiles.blocks, profiles.scalars)


def growth() -> str:
    return ratios(scaling.observations, scaling.outputs, scaling.workers)


def server() -> str:
    return ratios(scaling.server)


def many() -> str:
    return ratios(scaling.systems)


if __name__ == "__main__":
    sections = machine, answer, busy, costs, wide, profile, growth, server, many, scaling.speed_up
    regenerate("docs/validation/speed.md", *sections)
