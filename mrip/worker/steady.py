"""A steady-state replication: one long run of the model, with a report at checkpoints."""

import math
import time
from fractions import Fraction
from typing import Any

from mrip.errors import ModelError, UsageError
from mrip.protocol.messages import NOTED, REWOUND, ProgramLog, Report, Stream
from mrip.protocol.outputs import Outputs
from mrip.worker.controls.steady_ledger import SteadyLedger
from mrip.worker.guards.draws import new_rep
from mrip.worker.link import LARGEST_BUFFER, Link, Pulse, Stopped
from mrip.worker.observing.clock import Clock
from mrip.worker.observing.recorder import AtHorizon, Blocks, Recorder
from mrip.worker.replication import Replication, call_model
from mrip.worker.system import System


class Returned(Exception):
    """The model returned a result without observing, so it is a terminating one."""

    def __init__(self, value: Any, rep: Replication, began: float) -> None:
        self.value, self.rep, self.began = value, rep, began


class SteadyWorker:
    """Performs the `Stream` tasks of one system."""

    def __init__(self, system: System) -> None:
        self._system = system

    def perform(self, task: Stream, link: Link) -> None:
        system, plan = self._system, self._system.plan
        reporter = Reporter(system, task, link)
        recorder = Recorder(plan.options, reporter, [t for t in plan.named if t.of_totals])
        reporter.booleans = recorder.booleans
        link.position = recorder.position
        reporter.outputs.is_spare = lambda name: len(recorder.buffers) > 1 and not plan.names(name)
        rng, seed = system.streams.replication(task.number)
        try:
            parts = rng, seed, task.number, recorder, system.streams
            self._run(new_rep(system.model, reporter.ledger, *parts), recorder)
        except AtHorizon:
            reporter.end("max_sim_time")
        except Returned:
            raise
        except (Exception, SystemExit) as error:
            link.send(system.failure(error, "replication", task.number, seed))
        else:
            reporter.end("model_ended")

    def _run(self, rep: Replication, recorder: Recorder) -> None:
        began = time.perf_counter()
        returned = call_model(self._system, rep, recorder)
        if recorder.buffers:
            recorder.close()
            recorder.require_clock()
        elif returned is None:
            raise ModelError(
                "the model ended without any output. Yield numbers, call rep.observe(name, x), "
                "or return a number."
            )
        elif self._system.plan.options.terminating is False:
            raise UsageError(
                "the model returns a value, so it is terminating; drop terminating=False"
            )
        else:
            raise Returned(returned, rep, began)


class Reporter:
    """Checkpoints count the busiest output, so they fall where they would at any speed."""

    log: ProgramLog | None = None

    def __init__(self, system: System, task: Stream, link: Link) -> None:
        self._system, self._task, self._link = system, task, link
        self._plan = plan = system.plan
        self.outputs = Outputs(plan.steady, detailed=plan.detailed)
        self.booleans: set[str] = set()  # its recorder's
        self.ledger = SteadyLedger(plan) if plan.options.controls else None
        self._pulse = Pulse(link)
        self._budget = task.budget or math.inf
        self._due = self._next_due()
        self._time = 0.0
        self._ended = False

    @property
    def count(self) -> int:
        return self.outputs.busiest

    def room(self, name: str) -> int:
        return min(self.block_room(name), LARGEST_BUFFER)

    def block_room(self, name: str) -> int:
        return int(min(self._pulse.size, self._due - self.outputs.count(name)))

    def record(self, blocks: Blocks, clock: Clock) -> None:
        if self._ended:
            raise Stopped
        self._time = max(clock.now, 0.0)
        position = clock.position if self._plan.options.period_time else None
        outputs = self.outputs
        for block in blocks.values():
            if outputs.busiest + block.shape[1] >= self._due:
                self._record_across(blocks, clock.warm, position)
                break
        else:
            for name, block in blocks.items():
                outputs.add(name, block, clock.warm, position)
        self._pulse.beat()

    def end(self, status: str) -> None:
        self._ended = True
        self._report(status)

    def _record_across(self, blocks: Blocks, keep: bool, position: float | None) -> None:
        """Record blocks that may reach checkpoints, and report at each."""
        outputs = self.outputs
        before = {name: outputs.count(name) for name in blocks}
        while True:
            # Blocks given together span the same time, so a checkpoint cuts them in proportion.
            reached = [
                Fraction(int(self._due) - before[name], block.shape[1])
                for name, block in blocks.items()
                if before[name] + block.shape[1] >= self._due
            ]
            share = min(reached, default=1)
            for name, block in blocks.items():
                start, stop = outputs.count(name) - before[name], int(share * block.shape[1])
                outputs.add(name, block[:, start:stop], keep, position)
            if not reached:
                return
            if self.count >= self._budget:
                self.end("max_observations")
                raise Stopped
            self._report("")
            self._due = self._next_due()

    def _report(self, end: str) -> None:
        if self._plan.options.pad:
            raise UsageError("pad is for the curves of a terminating model; give terminating=True")
        for target in self._plan.named:
            if target.pooled:
                raise UsageError(
                    f"{target.key} is for terminating runs. In steady state all observations are "
                    "pooled already; drop ':pooled', or give terminating=True (--terminating)."
                )
        self._system.guard_copies(self._link)
        outputs, draws = self.outputs.report(self.booleans), ""
        if ledger := self.ledger:
            outputs = ledger.amend(outputs)
            draws = NOTED if ledger.sites else ""
            if ledger.rewound:
                draws = REWOUND
        parts = self.count, outputs, end, self.log, self._time, draws
        self._link.send(Report(self._task.number, *parts))

    def _next_due(self) -> float:
        if self._task.only_at_end:
            return self._budget
        return min(self._link.due(self.count), self._budget)
