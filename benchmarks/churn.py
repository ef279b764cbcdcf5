"""Coverage at free pace, with speeds that differ tenfold and workers that come and go.

The real workers and analyser run against a simulated clock. Rewrites a table of
docs/validation/coverage.md.
"""

import functools
import heapq
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from greenlet import getcurrent, greenlet

from mrip.experiments.run import RunRequest
from mrip.launching.driver import Driver
from mrip.models.finding import find_model
from mrip.protocol.checkpoints import checkpoint
from mrip.protocol.tasks import Loss
from mrip.settings.options import Options
from mrip.sources.system import Context
from mrip.worker.link import Link

CREW = 8


class Worker(Link):
    """Hands over one report at a time. Each is due when its speed says so."""

    def __init__(self, work, task, now, speed, life):
        self.task, self._start, self._speed, self.leaves = task, now, speed, now + life
        self._caller = getcurrent()
        self._greenlet = greenlet(lambda: work.perform(task, self))

    def send(self, message):
        self._caller.switch(message)

    def poll(self):
        pass

    def due(self, count):
        return checkpoint(max(1.25 * count, 200))  # fewer reports than in a real run, to save time

    def next_report(self):
        report = self._greenlet.switch()
        return self._start + report.count / self._speed, self.task.number, report, self


def experiment(seed, rho, initial, leaving=True):
    """The interval and the run length. A worker lives for about a third of the experiment."""
    # Without the audit, which would hide a weakness that a slow model would meet.
    options = Options(params={"rho": rho, "initial": initial}, seed=seed, pace="free")
    work = RunRequest().work(find_model("mm1"), options)
    work.plan.detailed = work.plan.audited = False
    analyser = Driver(functools.partial(RunRequest().begin, work), Context(None))
    rng, due = np.random.default_rng(seed), []
    ideal = 1537 * (2 + 5 * rho - 4 * rho**2 + rho**3) / rho / (1 - rho) ** 2

    def join(now):
        life = rng.exponential(ideal / (4 * CREW) / 3) if leaving else np.inf
        heapq.heappush(
            due, Worker(work, analyser.next_task(), now, 10 ** rng.random(), life).next_report()
        )

    for _ in range(CREW):
        join(0.0)
    while not analyser.done:
        now, _, report, worker = heapq.heappop(due)
        if now > worker.leaves:
            analyser.lost(worker.task, Loss("left"))
            join(now)
        else:
            analyser.receive(worker.task, report)
            heapq.heappush(due, worker.next_report())
    result = analyser.experiment.outcome()
    return result["wait"].low, result["wait"].high, result.observations / ideal


if __name__ == "__main__":
    from common import markdown, publish

    runs, rows = int(sys.argv[1]) if sys.argv[1:] else 300, []
    for initial, leaving in ((0, False), (55, True)):
        with ProcessPoolExecutor() as pool:
            settings = [[each] * runs for each in (0.8, initial, leaving)]
            low, high, cost = np.array(
                list(pool.map(experiment, range(runs), *settings, chunksize=20))
            ).T
        covered = np.mean((low <= 4) & (high >= 4))
        crew = "come and go" if leaving else "stay"
        rows.append([crew, str(initial), f"{covered:.3f}", f"{cost.mean():.2f}", f"{runs:,}"])
    header = [
        "Workers",
        "Customers at the start",
        "Coverage",
        "Observations / ideal",
        "Experiments",
    ]
    publish("docs/validation/coverage.md", "churn", markdown(header, rows))
