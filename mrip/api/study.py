"""Coverage studies: many experiments on a model whose true value is known."""

import contextlib
import math
import numbers
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from mrip.api.jobs import ModelChoice, prepare
from mrip.api.progress import Display, Talk
from mrip.api.runner import call_text, settle, telling, unless_interrupted
from mrip.api.score import COLUMNS, Coverage, enough_for_schmidt, score
from mrip.core.analyser import Analyser
from mrip.core.link import Link, Stopped
from mrip.core.options import Options, whole
from mrip.core.protocol import Assignment, Batch, Failure, Message
from mrip.core.streams import experiment_seed
from mrip.core.supervisor import Signals, Supervisor
from mrip.core.worker import Job
from mrip.errors import ModelError, MripError, UsageError, unknown
from mrip.present.text import duration
from mrip.reference.base import Reference
from mrip.transports import Transport
from mrip.transports.choice import open_transport
from mrip.transports.inline import Inline

PROTOCOLS = ("all", "drop-short", "schmidt")


@dataclass(frozen=True)
class Design:
    """The settings of a study, beside those of its experiments."""

    truth: float | None = None
    runs: int = 1000
    workers: int = 1
    observations: int | None = None
    protocol: str = "all"

    def check(self, options: Options) -> Options:
        whole("runs", self.runs, 1)
        whole("workers", self.workers, 1)
        if self.protocol not in PROTOCOLS:
            raise UsageError(unknown("protocol", str(self.protocol), PROTOCOLS))
        if self.truth is not None and not (
            isinstance(self.truth, numbers.Real) and math.isfinite(self.truth)
        ):
            raise UsageError(f"truth must be a number, not {self.truth!r}")
        if self.observations is None:
            return options
        return replace(options, max_observations=whole("observations", self.observations, 1))


def coverage(
    model: ModelChoice,
    *,
    truth: float | None = None,
    runs: int = 1000,
    workers: int = 1,
    observations: int | None = None,
    protocol: str = "all",
    processes: int | None = None,
    transport: str | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Coverage:
    """Measure how often the interval of one estimate holds its true value.

    Args:
        model: as for `run`.
        truth: the true value; built-in models know their own.
        runs: the number of experiments; under Schmidt's protocol, the least number.
        workers: the replications within each experiment.
        observations: a fixed sample size in place of stopping at a precision.
        protocol: "all" counts every run. "drop-short" drops those shorter than the mean by more
            than a standard deviation. "schmidt" also goes on until 200 of the rest have missed.
        processes: how many experiments run at once; by default one for each usable core.
        options: those of `run` that shape an experiment, such as `method` and `precision`.
    """
    design = Design(truth, runs, workers, observations, protocol)
    crew = open_transport(transport, processes)
    own = [*asdict(design), "processes", "transport", "progress"]
    talk = Talk.of(progress)
    found = telling(
        crew, lambda: study(crew, model, lambda: Options.of(options, own), design, talk)
    )
    given = options | asdict(design) | {"seed": found.seed}
    return replace(found, command=call_text("coverage", model, given))


def study(
    transport: Transport,
    model: ModelChoice,
    given: Callable[[], Options],
    design: Design,
    talk: Talk,
) -> Coverage:
    options, _ = settle(transport, lambda: design.check(given()), lambda: None)
    fixed = design.observations is not None
    job = transport.agree(lambda: prepare(model, options, exact=fixed, fixed=fixed))
    truth = transport.agree(lambda: _truth(job, design))
    work, signals, display = (
        _Experiments(job, int(design.workers)),
        Signals(),
        Display(talk.progress),
    )
    collector = _Collector(job, replace(design, truth=truth), signals, display)

    def lead() -> str:
        talk.warn(job.plan.notes)
        transport.run(work, collector)
        return collector.outcome().to_json()

    with signals.caught():
        try:
            if not transport.leader:
                transport.run(work, None)
            found = Coverage.from_json(transport.share(lead))
        finally:
            display.close()
    return unless_interrupted(found, not found.complete, signals)


def _truth(job: Job, design: Design) -> float:
    if len(job.plan.named) > 1:
        raise UsageError("a coverage study judges one estimate; make a study for each")
    if design.truth is not None:
        return float(design.truth)
    if not isinstance(job.model.source, Reference):
        raise UsageError("only built-in models know their true value; give truth= (--truth)")
    return float(job.model.source.truth(job.plan.named[0]))


@dataclass(frozen=True)
class _Experiments:
    """The work of a study: whole runs, each inline in one worker."""

    job: Job
    workers: int
    shared_state = False  # each run swaps the global generators for itself

    def __call__(self, assignment: Assignment, link: Link) -> None:
        for number in link.streams(assignment):
            try:
                link.poll()
                row = self._experiment(number)
                link.send(Batch(number, 1, {"row": np.array(row, "<f8").tobytes()}))
            except Stopped:
                return
            except MripError as error:
                with contextlib.suppress(Stopped):
                    link.send(Failure(number, str(error), isinstance(error, UsageError)))
                return

    def _experiment(self, number: int) -> list[float]:
        plan = self.job.plan.reseeded(experiment_seed(self.job.plan.seed, number))
        supervisor = Supervisor(Analyser(plan), Signals())
        Inline(self.workers).run(Job(self.job.model, plan), supervisor)
        result = supervisor.result()
        if len(result) != 1:
            raise UsageError(
                f"a coverage study judges one estimate; name one of {', '.join(result)}"
            )
        (estimate,) = result.values()
        row = asdict(estimate) | {"observations": result.observations}
        return [row[column] for column in COLUMNS]


class _Collector:
    """Takes experiments in their fixed order, so that quick ones get no extra weight."""

    wanted = 0
    watched = False

    def __init__(self, job: Job, design: Design, signals: Signals, display: Display) -> None:
        self._job, self._design, self._signals, self._display = job, design, signals, display
        self._rows: list[np.ndarray] = []
        self._waiting: dict[int, np.ndarray] = {}
        self._error: MripError | None = None
        self._complete = False
        self._start = time.monotonic()

    @property
    def done(self) -> bool:
        return bool(self._complete or self._error or self._signals.received)

    def assign(self, workers: int) -> list[Assignment]:
        return [Assignment(number, workers) for number in range(workers)]

    def replace(self, lost: Assignment, event: str) -> Assignment:
        number = lost.stream
        while number < len(self._rows) or number in self._waiting:
            number += lost.stride
        return Assignment(number, lost.stride)

    def receive(self, message: Message) -> None:
        if isinstance(message, Failure) and not self.done:
            self._error = (UsageError if message.usage else ModelError)(message.text)
        if isinstance(message, Batch):
            self._waiting[message.stream] = np.frombuffer(message.values["row"], "<f8")
        while len(self._rows) in self._waiting and not self.done:
            self._rows.append(self._waiting.pop(len(self._rows)))
            count = len(self._rows)
            if count >= self._design.runs:
                self._complete = self._design.protocol != "schmidt" or (
                    count % 10 == 0 and enough_for_schmidt(self.outcome())
                )

    def tick(self) -> None:
        self._display.offer(self._describe)

    def outcome(self) -> Coverage:
        if self._error:
            raise self._error
        assert self._design.truth is not None
        table = np.array(self._rows).reshape(-1, len(COLUMNS))
        found = score(table, self._design.truth, drop_short=self._design.protocol != "all")
        plan = self._job.plan
        return replace(
            found,
            confidence=plan.options.confidence,
            seed=plan.seed,
            complete=self._complete,
            model=self._job.model.name,
        )

    def _describe(self) -> tuple[list[str], list[str]]:
        if not self._rows:
            return [], []
        found, count = self.outcome(), len(self._rows)
        total = self._design.runs
        if self._design.protocol == "schmidt":
            total = max(total, count * 200 // max(found.misses, 1))
        left = duration((time.monotonic() - self._start) * max(total / count - 1, 0))
        return [
            f"{count:,} of {total:,} runs, coverage {found.coverage:.3f}, about {left} left"
        ], []
