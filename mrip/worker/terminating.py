"""Terminating runs: the model is called once for each, on that run's own stream."""

import math
import time
from typing import Any

import msgspec
import numpy as np

from mrip.errors import ModelError, UsageError
from mrip.protocol.messages import (
    AT_HORIZON,
    FIRST_TIME,
    IS_BOOLEAN,
    LEVEL_CURVE,
    OBSERVATIONS,
    REWOUND,
    SKIPPED_LINES,
    Forcing,
    Move,
    RunRange,
    Runs,
    printed_fact,
)
from mrip.randomness.recording import Recording
from mrip.randomness.streams import SPAWNED_RUNS, Streams, variant_seed
from mrip.stats.statistics.target import Target
from mrip.stats.summaries.cells import Floats
from mrip.stats.values import LARGEST, too_large
from mrip.worker.controls.run_ledger import RunLedger
from mrip.worker.guards.draws import WatchedReplication, new_rep
from mrip.worker.guards.independence import IndependenceCheck
from mrip.worker.link import Link, Pulse
from mrip.worker.observing.buffers import no_clock
from mrip.worker.observing.recorder import AtHorizon, Recorder
from mrip.worker.observing.records import Record, outputs_in
from mrip.worker.observing.run_columns import RunColumns, RunResult, add_paths
from mrip.worker.observing.run_summaries import (
    Averages,
    EndOfRun,
    FirstSteady,
    RunSummary,
    Window,
)
from mrip.worker.probes.forcer import FORCING_STREAM, Forcer
from mrip.worker.replication import RecordingReplication, Replication, call_model
from mrip.worker.steady import Returned
from mrip.worker.system import System


class Runner:
    """Makes single runs of a system."""

    def __init__(
        self, system: System, link: Link, forcing: Forcing | None = None, window: int = 0
    ) -> None:
        """With a `window`, a run is that many observations of a steady replication."""
        self._system, self._plan = system, system.plan
        self._forcing, self._window = forcing, window
        self._pulse = Pulse(link)
        self._with_totals = [target for target in self._plan.named if target.of_totals]
        self.number = self.seed = 0  # of the latest run
        self.move: Move | None = None  # that forced it
        self._renew()

    def run(self, number: int, variant: int = 0) -> RunResult:
        """A `variant` has streams that no run of the experiment has."""
        streams = self._system.streams
        if variant:
            seed = variant_seed(self._plan.seed, variant)
            streams = Streams(seed, seed_globals=self._system.model.uses_globals)
        if self._forcing:
            return self._forced(number, self._forcing, streams)
        ledger = RunLedger(self._plan) if self._plan.options.controls else None
        return self.recorded(number, ledger, streams)

    def recorded(
        self, number: int, recording: Recording | None, streams: Streams | None = None
    ) -> RunResult:
        self.number, streams = number, streams or self._system.streams
        rng, self.seed = streams.run(number)
        recorder = self._recorder
        rep = new_rep(self._system.model, recording, rng, self.seed, number, recorder, streams)
        try:
            result = self._finish(call_model(self._system, rep, recorder), at_horizon=False)
        except (AtHorizon, EndOfRun) as end:
            result = self._finish(None, at_horizon=isinstance(end, AtHorizon))
        if type(rep) is not Replication:
            _describe(rep, result)
        self._pulse.beat()
        return result

    def _forced(self, number: int, forcing: Forcing, streams: Streams) -> RunResult:
        forcer = Forcer(forcing, streams.named(number, FORCING_STREAM))
        self.move = forcer.move
        try:
            result = self.recorded(number, forcer, streams)
        finally:
            forcer.close()
        result.facts |= forcer.facts()
        if self._plan.options.controls:
            result.controls = b""  # forced draws are not centred
        return result

    def result_of(self, returned: Any) -> RunResult:
        """For a run that observed nothing."""
        if type(returned) is float and -LARGEST <= returned <= LARGEST:
            result = RunResult({"value": returned})
        else:
            record, paths, calendars, facts = outputs_in(returned)
            result = RunResult(self._checked(record), facts=facts)
            if paths:
                add_paths(self._plan, result, paths, calendars=calendars)
        if self._with_totals:
            result.totals = {t.key: self._totals(t, result.record) for t in self._with_totals}
        return result

    def _renew(self) -> None:
        kind = FirstSteady if self._plan.restarts else Averages
        self.summary: RunSummary = kind(self._plan, self._pulse)
        if self._window:
            self.summary = Window(self._plan, self._pulse, self._window)
        self._recorder = Recorder(self._plan.options, self.summary)

    def _finish(self, returned: Any, at_horizon: bool) -> RunResult:
        recorder, summary = self._recorder, self.summary
        if not (recorder.buffers or recorder.clock.stated or at_horizon):
            return self.result_of(returned)
        try:
            if recorder.clock.stated and recorder.clock.horizon < math.inf and not at_horizon:
                recorder.advance(recorder.clock.horizon)  # levels last until then
            recorder.close()
        except (AtHorizon, EndOfRun):
            pass
        recorder.require_clock()
        result = self.result_of(returned)
        result.record = {**summary.results(), **result.record}
        result.facts |= {OBSERVATIONS + name: count for name, count in summary.counts.items()}
        result.facts |= {IS_BOOLEAN + name: 1 for name in recorder.booleans}
        for name, level in recorder.levels.items():
            if level.first_time > recorder.clock.warmup:
                result.facts[FIRST_TIME + name] = level.first_time
        if self._plan.options.every:
            add_paths(self._plan, result, recorder.paths(), LEVEL_CURVE)
        if at_horizon:
            result.facts[AT_HORIZON] = 1
        if summary.log:
            result.facts[SKIPPED_LINES], result.errors = summary.log.skipped, summary.log.errors
            for name, values in summary.log.repeats.items():
                result.facts |= {printed_fact(name, n): x for n, x in enumerate(values, 1)}
        self._renew()
        return result

    def _checked(self, record: Record) -> Record:
        for name, cell in record.items():
            if type(cell) is float and abs(cell) > LARGEST and self._is_wanted(name, record):
                raise ModelError(too_large(name, cell))
        return record

    def _is_wanted(self, name: str, record: Record) -> bool:
        is_alone = len(record) == 1 and not self._recorder.buffers
        return self._plan.names(name) or (is_alone and not self._plan.named)

    def _totals(self, target: Target, returned: Record) -> Floats:
        """NaN where the run returned nothing usable; a run without observations adds zero."""
        if target.pooled:
            return self._pooled(target, returned)
        amounts = [self._amount(name, returned) for name in target.inputs]
        if len(amounts) == 1:
            clock = self._recorder.clock
            if clock.horizon == math.inf and not clock.stated:
                raise UsageError(
                    no_clock(target.key) + " Or give the run's length as max_sim_time."
                )
            end = clock.now if clock.horizon == math.inf else clock.horizon
            amounts.append(max(end - clock.warmup, 0.0))
        return np.array(amounts)

    def _amount(self, name: str, returned: Record) -> float:
        if name in returned:
            cell = returned[name]
            return math.nan if isinstance(cell, str) else cell
        return self.summary.total(name) or 0.0

    def _pooled(self, target: Target, returned: Record) -> Floats:
        if isinstance(cell := returned.get(target.output), float) and not math.isnan(cell):
            raise UsageError(
                f"{target.key} needs each observation, but the model returns {target.output!r} as "
                "one number. Give the observations to rep.observe, or drop ':pooled'."
            )
        column = self.summary.pooled(target)
        return np.zeros(target.statistic.totals_per_run) if column is None else column


class TerminatingWorker:
    """Performs the `RunRange` tasks of one system."""

    def __init__(self, system: System, check: IndependenceCheck) -> None:
        self._system, self._check = system, check

    def perform(self, task: RunRange, link: Link) -> None:
        runner, columns = Runner(self._system, link, task.forcing), RunColumns(task.start)
        link.position = lambda: runner.number
        started = time.perf_counter()
        try:
            for number in range(task.start, task.stop):
                if self._check.over:
                    columns.add(runner.run(number))
                    continue
                began = time.perf_counter()
                result = runner.run(number)
                self._check.after_run(number, result, began, runner.run, link)
                columns.add(result)
        except (Exception, SystemExit) as error:
            failure = self._system.failure(error, "run", runner.number, runner.seed)
            link.send(msgspec.structs.replace(failure, move=runner.move))
        else:
            self._system.guard_copies(link)
            link.send(columns.message(time.perf_counter() - started))

    def adopt(self, number: int, returned: Returned, link: Link) -> None:
        """A stream's replication has proved to be a run. It shares that run's stream."""
        system = self._system
        try:
            system.plan.refuse_unobserved()
            system.plan.check_terminating()
            runner, columns = Runner(system, link), RunColumns(number)
            result = runner.result_of(returned.value)
            if system.plan.options.controls:  # its ledger was one for steady state
                result = runner.run(number)
            else:
                _describe(returned.rep, result)
            if not self._check.over:
                self._check.after_run(number, result, returned.began, runner.run, link)
            columns.add(result)
        except (Exception, SystemExit) as error:
            link.send(system.failure(error, "run", number, system.streams.run(number)[1]))
        else:
            system.guard_copies(link)
            link.send(columns.message() if number < SPAWNED_RUNS else Runs(number, number))


def _describe(rep: Replication, result: RunResult) -> None:
    """Add what was seen of the run's draws."""
    if isinstance(rep, WatchedReplication):
        rep.describe(result)
    if isinstance(rep, RecordingReplication) and isinstance(rep.recording, RunLedger):
        result.controls = rep.recording.entries()
        if rep.recording.rewound:
            result.facts[REWOUND] = 1
