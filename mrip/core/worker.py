"""Runs a model on its streams and sends the analyser what comes of it."""

import contextlib
import math
import socket
from array import array
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mrip.core.border import LARGEST, check_finite, check_name, numbers
from mrip.core.episode import Averages, EndOfRun, FirstSteady
from mrip.core.link import Link, Stopped
from mrip.core.model import Model
from mrip.core.plan import Plan
from mrip.core.protocol import Aside, Assignment, Batch, Failure
from mrip.core.replication import OutOfTime, Replication
from mrip.core.schedule import batch_runs
from mrip.core.steady import Pulse, Reporter
from mrip.core.streams import open_stream
from mrip.core.tracebacks import describe
from mrip.errors import ModelError, MripError, UsageError
from mrip.stats.warmup.count import Count

_ENDINGS = contextlib.suppress(EndOfRun, OutOfTime)


@dataclass(frozen=True)
class Job:
    """A model and the plan for it: the work of an ordinary run."""

    model: Model
    plan: Plan

    @property
    def shared_state(self) -> bool:
        return self.model.shared_state

    def __call__(self, assignment: Assignment, link: Link) -> None:
        worker = _Worker(self, assignment, link)
        with contextlib.suppress(Stopped):
            try:
                worker.run()
            except (Exception, SystemExit) as error:
                link.send(worker.failure(error))


class _Worker:
    def __init__(self, job: Job, assignment: Assignment, link: Link) -> None:
        self._model, self._plan, self._options = job.model, job.plan, job.plan.options
        self._assignment, self._link = assignment, link
        self._params = dict(self._options.params or {})
        self._rep: Replication | None = None
        self._aside: Aside | None = None
        self._pulse = Pulse(link)
        self._episode = FirstSteady if self._plan.restarts else Averages

    def run(self) -> None:
        self._function = self._model.function()
        if self._options.terminating or self._plan.restarts:
            return self._run_batches(None)
        returned = self._run_steady()
        if returned is not None:
            self._run_batches(returned)

    def failure(self, error: BaseException) -> Failure:
        stream, rep = self._assignment.stream, self._rep
        if isinstance(error, UsageError):
            return Failure(stream, str(error), usage=True)
        where = f"replication {rep.index if rep else stream} (seed {self._plan.seed}"
        where += f", rep.seed {rep.seed}" if rep else ""
        where += f", host {socket.gethostname()})"
        if isinstance(error, MripError):
            return Failure(stream, f"in {where}: {error}")
        return Failure(stream, f"the model failed in {where}:\n{describe(error)}")

    def _open(self, stream: int, runs: int) -> tuple[Replication, list[int]]:
        rng, seeds = open_stream(self._plan.seed, stream, runs, shared=self._model.shared_state)
        self._rep = Replication(rng, seeds[0], stream, self._options)
        return self._rep, seeds

    def _call(self, rep: Replication) -> Any:
        """Run the model to its end; returns what it returned."""
        returned = self._function(rep, **self._params)
        if type(returned) is float or not isinstance(returned, Iterator):
            return returned
        try:
            rep._consume(returned)
        finally:
            getattr(returned, "close", lambda: None)()
        return None

    def _run_steady(self) -> Any:
        """Returns the model's value if it proves to be a terminating one."""
        rep, _ = self._open(self._assignment.stream, 1)
        reporter = rep._sink = Reporter(self._plan, self._assignment, self._link)
        try:
            returned = self._call(rep)
            rep._close()
        except OutOfTime:
            return reporter.end("max_sim_time")
        if rep._inlets or rep._levels:
            rep._require_clock()
            return reporter.end("model_ended")
        if returned is None:
            raise ModelError(
                "the model ended without any output. Yield numbers, call rep.observe(name, x), "
                "or return a number."
            )
        if self._options.terminating is False:
            raise UsageError(
                "the model returns a value, so it is terminating; drop terminating=False"
            )
        return returned

    def _run_batches(self, first: Any) -> None:
        """`first` is what the first run has already returned, if it has."""
        if not (self._plan.restarts or isinstance(self._plan.warmup, Count | None)):
            raise UsageError("a terminating model's warm-up is a count or warmup_time, not a rule")
        budget = self._options.max_observations or math.inf
        for stream in self._link.streams(self._assignment):
            runs = batch_runs(stream)
            if runs.start >= budget:
                self._link.idle()
                continue
            if runs == range(stream, stream + 1) and first is not None:
                results: Iterator[dict[str, float]] = iter([_results(first)])
            else:
                runs = range(runs.start, int(min(runs.stop, budget)))
                results = self._run_batch(stream, runs)
            columns: dict[str, array[float]] = defaultdict(lambda: array("d"))
            for result in results:
                for name, value in result.items():
                    columns[name].append(value)
            values = {name: np.array(column, "<f8").tobytes() for name, column in columns.items()}
            self._link.send(Batch(stream, len(runs), values, self._aside))
            self._aside = None
            self._link.poll()
            first = None

    def _run_batch(self, stream: int, runs: range) -> Iterator[dict[str, float]]:
        rep, seeds = self._open(stream, len(runs))
        sink = rep._sink = self._episode(self._plan, self._pulse)
        for rep.index, rep.seed in zip(runs, seeds, strict=True):
            returned = None
            with _ENDINGS:
                returned = self._call(rep)
            results = {} if returned is None else _results(returned)
            if rep._inlets or rep._levels:
                with _ENDINGS:
                    rep._close()
                rep._require_clock()
                results = sink.results() | results
                self._aside = sink.aside.after(self._aside) if sink.aside else self._aside
                rep._restart()
                sink = rep._sink = self._episode(self._plan, self._pulse)
            elif returned is None and not self._options.terminating:
                raise ModelError("the model returned None; return a number on every path")
            yield results


def _results(returned: Any) -> dict[str, float]:
    if type(returned) is float and -LARGEST <= returned <= LARGEST:
        return {"value": returned}
    results = dict(returned) if isinstance(returned, Mapping) else {"value": returned}
    for name, x in results.items():
        if type(name) is not str or not (isinstance(x, float | int) and -LARGEST <= x <= LARGEST):
            check_name(name)
            values = numbers(name, x)
            if np.ndim(x):
                raise ModelError(
                    f"the model returned an array for output {name!r}. A terminating run returns "
                    "one number per output; for steady state, yield the array."
                )
            check_finite(name, values, 0)
            results[name] = float(values[0])
    return results
