"""Joins an experiment to the clock, to signals and to whoever watches it."""

import time
from collections.abc import Callable

from mrip.host.processes import Signals
from mrip.launching.experiment import Experiment
from mrip.launching.silences import Silences
from mrip.protocol.messages import Failure, Heartbeat, Progress, Remark, Task
from mrip.protocol.tasks import Loss
from mrip.results.text import duration

LONGEST_TICK = 1.0  # seconds; a longer gap is a suspension, for which no worker is to blame
SILENCES_EVERY = 0.1  # seconds


class Supervisor:
    """What a transport drives. Each of `watchers` is called with it on every tick."""

    def __init__(
        self,
        experiment: Experiment,
        signals: Signals | None = None,
        *,
        each_tick: Callable[[], None] = lambda: None,
        warn: Callable[[str], None] = lambda warning: None,
        timing_tasks: bool = True,
    ) -> None:
        self.experiment = experiment
        self.watchers: list[Callable[[Supervisor], None]] = []
        self.at_end: Callable[[], None] = lambda: None
        self._concluded = False
        self.needs, self.wanted = experiment.needs, experiment.wanted
        self.next_task = experiment.next_task
        self.plausible, self.stop = experiment.plausible, experiment.stop
        self._signals, self._each_tick, self._warn = signals or Signals(), each_tick, warn
        self.timeout = experiment.plan.options.run_timeout if timing_tasks else None
        self._silences = Silences(self.timeout)
        self._start = self._ticked = time.perf_counter()
        self._awake = self._checked = 0.0
        self._remarks: set[tuple[int, str]] = set()

    @property
    def done(self) -> bool:
        return self.experiment.done

    @property
    def watched(self) -> bool:
        return bool(self.watchers or self.experiment.plan.options.max_time)

    @property
    def needs_all_workers(self) -> bool:
        return "steady" in self.experiment.kinds()

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._start

    def begun(self, task: Task) -> None:
        self._silences.begin(task, self._awake)

    def receive(self, task: Task, message: Progress) -> None:
        self._silences.hear(task, message, self._awake)
        if isinstance(message, Remark):
            self._remark(task, message.text)
        elif not isinstance(message, Heartbeat):
            self.experiment.receive(task, message)

    def lost(self, task: Task, loss: Loss) -> None:
        self._silences.forget(task)
        self.experiment.lost(task, loss)

    def tick(self) -> None:
        if self.done:
            return
        self._each_tick()
        now = time.perf_counter()
        self._awake += min(now - self._ticked, LONGEST_TICK)
        self._ticked = now
        self.experiment.tick(now - self._start)
        if self._signals.received:
            self.experiment.stop("interrupted")
        if self._awake - self._checked > SILENCES_EVERY:
            self._checked = self._awake
            self._check_silences()
        if not self.done:
            for watcher in self.watchers:
                watcher(self)

    def conclude(self) -> None:
        if self._concluded:
            return
        self.experiment.stop("failed")
        self.at_end()
        self._concluded = True  # only now, so that a save which Ctrl-C cut short is made again

    def status_json(self) -> str:
        return self.experiment.outcome().to_json()

    def _remark(self, task: Task, text: str) -> None:
        """Every worker may have the same to say."""
        if (task.system, text) not in self._remarks:
            self._remarks.add((task.system, text))
            self.experiment.note(task, text)

    def _check_silences(self) -> None:
        for task in self._silences.tasks():
            if not self.experiment.needs(task):
                self._silences.forget(task)
        for silence in self._silences.timed_out(self._awake):
            text = (
                f"{silence.who} (seed {self.experiment.plan.seed}) was silent for longer than "
                f"run_timeout, {self.timeout:g} s. Leaving it out would bias the estimate: mend "
                "the model, or raise run_timeout."
            )
            self.experiment.receive(silence.task, Failure(text, index=silence.run))
        for silence in self._silences.unusual(self._awake):
            warning = (
                f"{silence.who} has been silent for over {duration(silence.seconds)}, far longer "
                "than the others, and the estimate must wait for it. See what it does with "
                "'mrip replay', or limit it with run_timeout (--run-timeout)"
            )
            self.experiment.note(silence.task, warning)
            self._warn(warning)
