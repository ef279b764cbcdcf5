"""Speed and memory, each as a ratio to a baseline measured in the same run.

Rewrites the tables of docs/performance.md. Needs the `benchmark` extra and an idle machine.

    python benchmarks/speed.py [SECTION ...]
"""

import sys

import overhead
import peers
import scaling
from common import hardware, markdown, publish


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


SECTIONS = {
    "peers": lambda: ratios(peers.kim_convergence, peers.sim_tools),
    "overhead": lambda: ratios(
        overhead.throughput, overhead.observe, overhead.analysis, overhead.start_up, overhead.csv
    ),
    "growth": lambda: ratios(scaling.observations, scaling.outputs, scaling.workers),
    "server": lambda: ratios(scaling.server),
    "speed-up": scaling.speed_up,
}

if __name__ == "__main__":
    for section in [word for word in sys.argv[1:] if word != "--resume"] or SECTIONS:
        publish("docs/performance.md", section, SECTIONS[section]())
