"""What `compare` and `select` share: several systems, sampled side by side in rounds.

Each round brings every system that is still sampled to the same count of units, and then decides.
Counts follow from the data alone, so the answer depends on neither the workers nor their timing.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from mrip.analyser.duplicates import RepeatedRuns
from mrip.analyser.ranges import CrashingRun
from mrip.analyser.samples import (
    FIRST_REPLICATIONS,
    NoSteadyState,
    ReplicationSample,
    RunSample,
    Sample,
)
from mrip.analyser.state import State
from mrip.errors import ModelError, MripError, UsageError, unknown
from mrip.experiments.run import with_replay
from mrip.launching.experiment import Context, Experiment, LabelledTable
from mrip.launching.saving import key_of
from mrip.launching.states import state_from, state_to
from mrip.protocol.messages import Failure, Progress, RunRange, Task, Unrepeatable
from mrip.protocol.tasks import Loss
from mrip.results.runs import RunTable
from mrip.stats.statistics.target import Target
from mrip.worker.simulations import Simulations

MOST_REPLICATIONS = 1024  # beyond which fewer and longer ones take their place
LENGTHENING = 8


class Rounds(Experiment):
    def __init__(self, work: Simulations, names: list[str], context: Context) -> None:
        self.plan, self.work, self.names = work.plan, work, names
        self.status = ""
        self.count = 0  # of units, in the present round
        self.active: list[int] = []  # the systems in it
        self.failures: dict[int, MripError] = {}
        self.events: list[str] = []
        self.elapsed = 0.0
        self._error: MripError | None = None
        self._repeats = RepeatedRuns(work.model)
        self._range_size = 1
        self._unready: set[int] = set()
        self._queue: deque[int] = deque()  # systems that may have tasks for this round
        self._ahead: deque[int] = deque()  # and for the next, which keep workers from waiting
        self._saved: dict[str, Any] = context.state or {}
        self.terminating = self.plan.terminating or context.terminating
        self.terminating |= any(s["runs"] for s in self._saved.values())
        self._kind_known = self.terminating or bool(self._saved)
        self.samples: dict[int, Sample] = {}

    # What each experiment supplies.

    def begin(self) -> None:
        """Start, or start again, with `start_round`."""
        raise NotImplementedError

    def decide(self) -> None:
        """The round is complete: set `status`, or start the next."""
        raise NotImplementedError

    def needed_precisions(self) -> dict[str, float]:
        """By estimate, the absolute error that matters."""
        raise NotImplementedError

    def count_ahead(self) -> int:
        """The count that the next round is likely to have, at least."""
        return self.count

    # The machine.

    @property
    def done(self) -> bool:
        return bool(self.status)

    @property
    def error(self) -> MripError | None:
        return self._error

    def start(self) -> None:
        self.begin()
        self._go_on()

    def start_round(self, systems: list[int], count: int, may_lengthen: bool = True) -> None:
        self.active = [system for system in systems if system not in self.failures]
        if may_lengthen and not self.terminating and count > MOST_REPLICATIONS:
            factor = LENGTHENING ** math.ceil(math.log(count / MOST_REPLICATIONS, LENGTHENING))
            for sample in map(self.sample, self.active):
                assert isinstance(sample, ReplicationSample)
                sample.lengthen(factor, self.count)
            count = max(math.ceil(count / factor), FIRST_REPLICATIONS)
        self.count = count
        self._unready = set(self.active)
        self._queue, self._ahead = deque(self.active), deque(self.active)
        for system in list(self.active):
            self._update(system)

    def sample(self, system: int) -> Sample:
        if system not in self.samples:
            saved = self._saved.get(key_of(self.work.variations[system])) if self._saved else None
            state = state_from(saved) if saved else State()
            if self.terminating:
                self.samples[system] = RunSample(self.plan, system, state)
            else:
                needs = self.needed_precisions()
                self.samples[system] = ReplicationSample(self.plan, system, state, needs)
        return self.samples[system]

    def next_task(self) -> Task | None:
        if self.done:
            return None
        task = self._task_from(self._queue, self.count)
        if task is None and self.terminating:
            task = self._task_from(self._ahead, self.count_ahead())
        return task

    def needs(self, task: Task) -> bool:
        if self.done or isinstance(task, RunRange) != self.terminating:
            return False
        return self.still_sampled(task.system) and self.sample(task.system).needs(task)

    def still_sampled(self, system: int) -> bool:
        return system not in self.failures

    def receive(self, task: Task, message: Progress) -> None:
        if not self.needs(task):
            return
        self._guarded(task.system, lambda: self._take(task, message))
        if not (self._kind_known or isinstance(message, Failure)):
            self._kind_known = True
            return self.start()
        self._update(task.system)
        self._go_on()

    def lost(self, task: Task, loss: Loss) -> None:
        if (event := f"a worker {loss.how}; its work was repeated") not in self.events:
            self.events.append(event)
        self._guarded(task.system, lambda: self.sample(task.system).lost(task, loss))
        self._queue.appendleft(task.system)
        self._go_on()

    def tick(self, elapsed: float) -> None:
        self.elapsed = elapsed
        if elapsed >= (self.plan.options.max_time or math.inf):
            self.stop("max_time")

    def stop(self, status: str) -> None:
        self.status = self.status or status

    def fail(self, error: MripError) -> None:
        if not self.done:
            self._error, self.status = error, "failed"

    def note(self, task: Task, warning: str) -> None:
        self.events.append(f"{self.names[task.system]}: {warning}")

    def state(self) -> Any:
        states = {system: sample.state() for system, sample in self.samples.items()}
        return self._saved | {
            key_of(self.work.variations[system]): state_to(state)
            for system, state in states.items()
            if state.runs or state.reports
        }

    def kinds(self) -> set[str]:
        if not self._kind_known:
            return set()
        return {"terminating" if self.terminating else "steady"}

    def tables_up_to(self, counts: Mapping[int, int]) -> Iterable[LabelledTable]:
        for system, count in counts.items():
            if isinstance(sample := self.samples.get(system), RunSample):
                table = RunTable(spool=True)
                for runs in sample.messages:
                    table.add(runs)
                yield {"system": self.names[system]}, table, min(count, sample.ranges.received)

    def shared_warnings(self) -> list[str]:
        failed = [f"{self.names[system]}: {error}" for system, error in self.failures.items()]
        return [*self.plan.caveats, *self.events, *failed, *filter(None, [self._repeats.warning])]

    def check_runs(self, system: int) -> None:
        """Look in one system's runs for the mistakes that would spoil those of all."""
        sample = self.sample(system)
        if isinstance(sample, RunSample):
            sample.check(self.count, self._repeats)

    def refuse_absent(self, targets: Iterable[Target]) -> None:
        samples = [s for s in map(self.sample, self.active) if isinstance(s, RunSample)]
        seen = list(dict.fromkeys(name for sample in samples for name in sample.output_names()))
        for name in (name for target in targets for name in target.inputs):
            if samples and name not in seen:
                raise UsageError(unknown("output", name, seen))

    def _task_from(self, queue: deque[int], count: int) -> Task | None:
        while queue:
            if self.still_sampled(queue[0]):
                sample, reach = self.sample(queue[0]), count
                if isinstance(sample, RunSample):
                    sample.ranges.size = self._range_size  # systems are alike in speed, mostly
                    # Past its first round, one task of quick runs may serve the next round too.
                    if sample.ranges.received and sample.ranges.handed_out < count:
                        reach = max(count, self.count_ahead())
                if (task := sample.next_task(reach)) is not None:
                    return task
            queue.popleft()
        return None

    def _take(self, task: Task, message: Progress) -> None:
        sample = self.sample(task.system)
        if isinstance(message, Failure):
            error = (UsageError if message.usage else ModelError)(message.text)
            if message.index is None:
                raise error
            raise with_replay(error, self.work, task.system, message.index)
        if isinstance(message, Unrepeatable):
            return self._repeats.note(message, task.system)
        sample.receive(task, message)
        if isinstance(sample, RunSample):
            self._range_size = sample.ranges.size

    def _update(self, system: int) -> None:
        def look() -> None:
            if self.sample(system).ready(self.count):
                self._unready.discard(system)
            elif not self.terminating and system not in self._queue:
                self._queue.append(system)  # it may want longer replications

        if system in self._unready:
            self._guarded(system, look)

    def _guarded(self, system: int, action: Callable[[], None]) -> None:
        """An error in one system takes that system out. Wrong usage is wrong for all."""
        try:
            action()
        except UsageError as error:
            self.fail(error)
        except (ModelError, NoSteadyState) as error:
            failure: MripError = error
            if isinstance(error, CrashingRun):
                failure = with_replay(error, self.work, system, error.number)
            self.failures[system] = failure
            self._unready.discard(system)
            if system in self.active:
                self.active.remove(system)

    def _go_on(self) -> None:
        try:
            while not (self._unready or self.done):
                self.decide()
        except MripError as error:
            self.fail(error)
