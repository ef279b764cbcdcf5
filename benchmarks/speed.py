"""Speed and memory, each as a ratio to a baseline measured in the same run.

Rewrites the tables of docs/validation/speed.md. Needs the `benchmark` extra and an idle machine.

    python benchmarks/speed.py [SECTION ...]
"""

import overhead
import peers
import profiles
import psutil
import scaling
from common import hardware, markdown, regenerate


def ratios(*measures) -> str:
    rows, before = [], psutil.cpu_times()
    for measure in measures:
        for name, against, ratio, detail in measure():
            rows.append([name, against, f"{ratio:.3g}", detail])
            print(" | ".join(rows[-1]), flush=True)
    table = markdown(["Measure", "Against", "Ratio", "Figures"], rows)
    after = psutil.cpu_times()
    stolen = after.steal - before.steal
    share = stolen / (stolen + after.user - before.user + after.system - before.system)
    return f"{table}\n\nMeasured on {hardware()}; the host held back {share:.0%} of the processor time."


def answer() -> str:
    return ratios(peers.kim_convergence, peers.sim_tools, peers.joblib)


def costs() -> str:
    return ratios(
        overhead.throughput,
        overhead.observe,
        overhead.analysis,
        overhead.one_run,
        overhead.start_up,
        overhead.csv,
    )


def profile() -> str:
    return ratios(profiles.blocks, profiles.scalars)


def growth() -> str:
    return ratios(scaling.observations, scaling.outputs, scaling.workers)


def server() -> str:
    return ratios(scaling.server)


def many() -> str:
    return ratios(scaling.systems)


if __name__ == "__main__":
    regenerate(
        "docs/validation/speed.md", answer, costs, profile, growth, server, many, scaling.speed_up
    )
