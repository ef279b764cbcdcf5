"""The one driver of all experiments. It alone joins them to workers, the clock and signals.

Where neither options nor saved data say whether a model terminates, only running it can tell. It is
taken for steady at first. Steady replication i and run i share their random streams, so the first
tasks serve as either, and a slow model is not called just to find out.
"""

import time
from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import replace

from mrip.errors import MripError
from mrip.host.processes import Signals
from mrip.launching.experiment import Experiment
from mrip.launching.process import Claim, Process
from mrip.launching.silences import Silences
from mrip.protocol.messages import (
    NEVER_ENDS,
    Failure,
    Heartbeat,
    Probe,
    Probed,
    Progress,
    Remark,
    Report,
    Runs,
    Task,
    Unrepeatable,
)
from mrip.protocol.status import Status
from mrip.protocol.steps import DataSource, ModelTerminates, Stopwatch, WallClock
from mrip.protocol.tasks import Loss, finishes_task, span_of
from mrip.results.text import duration
from mrip.sources.runs import RUNS_REPEATED
from mrip.sources.system import Context

LONGEST_TICK = 1.0  # seconds; a longer gap is a suspension, for which no worker is to blame
SILENCES_EVERY = 0.1  # seconds


class Driver:
    """Runs an experiment as a transport's `TaskSource`. Its `watchers` save it, and show it."""

    def __init__(
        self,
        begin: Callable[[Context], Experiment],
        context: Context,
        signals: Signals | None = None,
        *,
        warn: Callable[[str], None] = lambda warning: None,
        timing_tasks: bool = True,
    ) -> None:
        """`begin` makes the experiment; a second time, if the model proves to terminate."""
        self.watchers: list[Callable[[Driver], None]] = []  # each is called at every tick
        self.at_tick: Callable[[], None] = lambda: None
        self.at_end: Callable[[], None] = lambda: None
        self._signals, self._warn = signals or Signals(), warn
        self._concluded = False
        self._error: MripError | None = None  # that the experiment's steps have raised

        self._out: dict[Task, Claim] = {}  # the tasks under way
        self._held: deque[Claim] = deque()  # claimed, and not yet handed out
        self._remarks: set[tuple[int, str]] = set()
        # By system: warnings from before the model's kind was known, for a new beginning.
        self._early_warnings: dict[int, list[str]] = defaultdict(list)

        self._clock = WallClock()
        self._begin, self._context = (
            begin,
            replace(context, stopwatch=Stopwatch(self._clock), warn=warn),
        )
        self._start_experiment()
        self._process.advance()  # an error here is raised, before any worker starts
        self.timeout = self.experiment.plan.options.run_timeout if timing_tasks else None
        self._silences = Silences(self.timeout)
        self._start = self._ticked = time.perf_counter()
        self._awake = self._checked = 0.0

    def _start_experiment(self) -> None:
        self.experiment = self._begin(self._context)
        self._process = Process(self.experiment.steps())

    @property
    def done(self) -> bool:
        return self._process.done

    @property
    def error(self) -> MripError | None:
        """What ended the experiment, if it failed as a whole."""
        return self._error or self.experiment.error

    @property
    def watched(self) -> bool:
        return bool(self.watchers or self.experiment.plan.options.max_time)

    @property
    def needs_all_workers(self) -> bool:
        return "steady" in self.experiment.kinds()

    def status_json(self) -> str:
        return self.experiment.outcome().to_json()

    # Tasks.

    def next_task(self) -> Task | None:
        while self._held and self._held[0].process.done:
            self._held.popleft()
        claim = self._held.popleft() if self._held else self._claim()
        if claim is None:
            return None
        self._out[claim.task] = claim
        return claim.task

    def _claim(self) -> Claim | None:
        claim = self._process.claim()
        while claim is None and self._process.start_a_part():
            self._advance()
            claim = self._process.claim()
        if claim and self._early_warnings and not self.experiment.kind_is_open:
            for warning in self._early_warnings.pop(claim.task.system, ()):
                claim.source.note(warning)
        return claim

    def needs(self, task: Task) -> bool:
        """A task that is no longer needed is forgotten, since its worker will drop it."""
        claim = self._out.get(task)
        if claim is None:
            return False
        if claim.process.done or not claim.source.needs(task):
            del self._out[task]
            return False
        return True

    def wanted(self, task: Task) -> int:
        return self._out[task].source.wanted() if task in self._out else 0

    def plausible(self, task: Task, message: Progress) -> bool:
        return self.experiment.plausible(task, message)

    def begun(self, task: Task) -> None:
        self._silences.begin(task, self._awake)

    def receive(self, task: Task, message: Progress) -> None:
        self._silences.hear(task, message, self._awake)
        if isinstance(message, Heartbeat) or not self.needs(task):
            return
        if isinstance(message, Remark):
            self._remark(task, message.text)
            return
        if isinstance(message, Report):  # the model is steady, and nothing will begin anew
            self._early_warnings.clear()
        elif isinstance(message, Runs | Unrepeatable) and self.experiment.kind_is_open:
            self._begin_as_terminating()
            if not self.needs(task):
                return
        claim = self._out.pop(task) if finishes_task(message) else self._out[task]
        self._tell(claim, lambda source: source.receive(task, message))

    def lost(self, task: Task, loss: Loss) -> None:
        self._silences.forget(task)
        if not self.needs(task):
            return
        if self.experiment.kind_is_open:
            self._early_warnings[task.system].append(RUNS_REPEATED.format(loss.how))
        self._tell(self._out.pop(task), lambda source: source.lost(task, loss))

    def _tell(self, claim: Claim, news: Callable[[DataSource], None]) -> None:
        try:
            news(claim.source)
        except MripError as error:
            claim.process.notice(claim.source, error)
        else:
            claim.process.notice(claim.source)
        self._advance()

    def _advance(self) -> None:
        """An error is kept, since it may arise within a worker's call of an inline model."""
        try:
            self._process.advance()
        except MripError as error:
            self._error = error

    def _begin_as_terminating(self) -> None:
        """Streams that are under way become the new experiment's first runs, where they fit."""
        needed = filter(self.needs, list(self._out))
        streams = {(task.system, span_of(task)): task for task in needed}
        self._out = {}
        try:
            self._process.interrupt(ModelTerminates())  # a sweep begins only its point anew
        except ModelTerminates:
            self._context = replace(self._context, terminating=True)
            self._start_experiment()
        self._advance()
        for claim in filter(None, [self._claim() for _ in streams]):
            if stream := streams.get((claim.task.system, span_of(claim.task))):
                self._out[stream] = claim
            else:
                self._held.append(claim)

    def _remark(self, task: Task, text: str) -> None:
        """Every worker may have the same to say."""
        if (task.system, text) not in self._remarks:
            self._remarks.add((task.system, text))
            self._note(task, text)

    def _note(self, task: Task, warning: str) -> None:
        if not self.needs(task):
            return
        self._out[task].source.note(warning)
        if self.experiment.kind_is_open:
            self._early_warnings[task.system].append(warning)

    # The clock, and the end.

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._start

    def tick(self) -> None:
        if self.done:
            return
        self.at_tick()
        now = time.perf_counter()
        self._awake += min(now - self._ticked, LONGEST_TICK)
        self._ticked = now
        self.set_clock(now - self._start)
        if self._signals.received:
            self.stop(Status.INTERRUPTED)
        if self._awake - self._checked > SILENCES_EVERY:
            self._checked = self._awake
            self._check_silences()
        if not self.done:
            for watcher in self.watchers:
                watcher(self)

    def set_clock(self, seconds: float) -> None:
        self._clock.now = seconds
        self._process.tick(seconds)
        self._advance()

    def stop(self, status: Status) -> None:
        self._process.stop(status)

    def conclude(self) -> None:
        if self._concluded:
            return
        self.stop(Status.FAILED)
        self.at_end()
        self._concluded = True  # only now, so that a save which Ctrl-C cut short is made again

    def _check_silences(self) -> None:
        for task in self._silences.tasks():
            if not self.needs(task):
                self._silences.forget(task)
        for silence in self._silences.timed_out(self._awake):
            if isinstance(silence.task, Probe):
                self.receive(silence.task, Probed(fault=NEVER_ENDS))
                continue
            text = (
                f"{silence.who} (seed {self.experiment.plan.seed}) was silent for longer than "
                f"run_timeout, {self.timeout:g} s. Leaving it out would bias the estimate: mend "
                "the model, or raise run_timeout."
            )
            self.receive(silence.task, Failure(text, index=silence.run))
        for silence in self._silences.unusual(self._awake):
            warning = (
                f"{silence.who} has been silent for over {duration(silence.seconds)}, far longer "
                "than the others, and the estimate must wait for it. See what it does with "
                "'mrip replay', or limit it with run_timeout (--run-timeout)"
            )
            self._note(silence.task, warning)
            self._warn(warning)
