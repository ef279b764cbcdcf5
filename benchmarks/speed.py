"""Speed and memory, each as a ratio to a baseline measured in the same run.

Rewrites the tables of docs/performance.md. Needs the `benchmark` extra and an idle machine.

    python benchmarks/speed.py [SECTION ...]
"""

import overhead
import peers
import scaling
from common import hardware, markdown, regenerate


def ratios(*measures) -> str:
    rows = []
    for measure in measures:
        for name, against, target, ratio, detail in measure():
            sense, limit = target.split()
            met = ratio >= float(limit) if sense == "≥" else ratio <= float(limit)
            rows.append(
                [name, against, target, f"{ratio:.3g}" if met else f"**{ratio:.3g}**", detail]
            )
            print(" | ".join(rows[-1]), flush=True)
    table = markdown(["Measure", "Against", "Target", "Ratio", "Figures"], rows)
    return f"{table}\n\nMeasured on {hardware()}."


def answer() -> str:
    return ratios(peers.kim_convergence, peers.sim_tools)


def costs() -> str:
    return ratios(
        overhead.throughput, overhead.observe, overhead.analysis, overhead.start_up, overhead.csv
    )


def growth() -> str:
    return ratios(scaling.observations, scaling.outputs, scaling.workers)


def server() -> str:
    return ratios(scaling.server)


if __name__ == "__main__":
    regenerate("docs/performance.md", answer, costs, growth, server, scaling.speed_up)
