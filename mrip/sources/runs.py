"""The runs of a terminating model: of a system on its own, or of one among several."""

import math
from dataclasses import dataclass

import msgspec

from mrip.analyser.probing.prober import LEAST_CALLS
from mrip.analyser.samples.run_sample import RunSample
from mrip.analyser.samples.sample import MIXED
from mrip.analyser.samples.system_samples import next_count
from mrip.errors import ModelError
from mrip.protocol.messages import Forcing, Progress, Report, RunRange, Runs, Task, Unrepeatable
from mrip.protocol.status import Status
from mrip.protocol.steps import Steps, Wait
from mrip.protocol.tasks import Loss
from mrip.sources.ranges import RunRanges
from mrip.sources.reuse import for_a_sample
from mrip.sources.store import RunStore
from mrip.sources.system import Incidents, SystemSource
from mrip.worker.simulations import Simulations

RUNS_REPEATED = "a worker {}; its unfinished runs were repeated"
LEAST_RUNS = 1  # whatever probes have taken of a budget


class RunSource(SystemSource):
    """Hands out runs in ranges, and passes them to `_add` in the order of their numbers."""

    def __init__(self, work: Simulations, system: int, incidents: Incidents, saved: int) -> None:
        """`saved` runs are there already."""
        super().__init__(work, system, incidents)
        self.aim = 0  # the runs that are waited for
        self.ranges = RunRanges(system, saved)

    def next_task(self) -> Task | None:
        return self._addressed(self._next_range())

    def _addressed(self, task: RunRange | None) -> Task | None:
        if task is None or self.failed:
            return None
        return self.work.addressed(task)

    def _has_all(self) -> bool:
        return self.ranges.received >= self.aim

    def _take(self, task: Task, message: Progress) -> None:
        if isinstance(message, Report):
            raise ModelError(MIXED)
        if isinstance(message, Runs):
            for runs in self.ranges.take(task, message):
                self._add(runs)

    def _make_up_for(self, task: Task, loss: Loss) -> None:
        self.incidents.add_once(RUNS_REPEATED.format(loss.how))
        self.ranges.lost(task, loss)

    def _next_range(self) -> RunRange | None:
        raise NotImplementedError

    def _add(self, runs: Runs) -> None:
        raise NotImplementedError


class SampledRuns(RunSource):
    """Feeds a `RunSample`: first with the saved runs that serve it, and then with new ones."""

    def __init__(
        self,
        work: Simulations,
        sample: RunSample,
        incidents: Incidents,
        store: RunStore | None,
        forcing: Forcing | None,
    ) -> None:
        self.sample, self._store, self._forcing = sample, store, forcing
        if store:
            self._saved = store.open(work, sample.system, forcing)
            for runs in store.serving(self._saved, work.plan):
                sample.add(runs)
        super().__init__(work, sample.system, incidents, sample.received)

    def _addressed(self, task: RunRange | None) -> Task | None:
        if task and self._forcing:
            task = msgspec.structs.replace(task, forcing=self._forcing)
        return super()._addressed(task)

    def _add(self, runs: Runs) -> None:
        if self._store:
            self._store.keep(self._saved, runs, self.work.plan, self.sample.left_out)
            runs = for_a_sample(runs)
        self.sample.add(runs)

    def _take(self, task: Task, message: Progress) -> None:
        if isinstance(message, Unrepeatable):
            self.sample.note_unrepeatable(message)
        else:
            super()._take(task, message)


class LiveRuns(SampledRuns):
    """The `Sampler` of a system on its own. Workers run ahead of the checks, and never wait."""

    @property
    def _limit(self) -> float:
        options = self.work.plan.options
        budget = (options.max_observations or math.inf) - self.incidents.for_probes
        return options.replications or max(budget, LEAST_RUNS)

    def grow_to(self, count: float, deadline: float) -> Steps[None]:
        self.aim = math.ceil(min(max(count, self.sample.size + 1), self._limit))
        self.sample.read_to(self.aim)
        yield Wait([self], deadline=deadline)
        self.raise_any_failure()

    def ending(self) -> Status | None:
        if self.sample.size < self._limit:
            return None
        return Status.COMPLETE if self.work.plan.options.replications else Status.MAX_OBSERVATIONS

    def read_early(self, final: bool) -> bool:
        if final:  # any that the sample held back
            self.sample.read_to(min(self.ranges.received, self.aim))
        return True

    def _next_range(self) -> RunRange | None:
        if total := self.work.plan.options.replications:  # no check ends it sooner
            return self.ranges.next_range(total, pause_at=self.ranges.tapered_stop(total))
        # Runs that are made ahead must leave the probes their part of a budget.
        ahead = self._limit - LEAST_CALLS * self.work.plan.probed
        return self.ranges.next_range(max(ahead, self.aim), pause_at=self.aim)

    def _has_all(self) -> bool:
        return self.sample.size >= self.aim

    def _take(self, task: Task, message: Progress) -> None:
        super()._take(task, message)
        self.sample.read_to(self.aim)


@dataclass
class RoundPace:
    """What the systems of an experiment share in handing out runs."""

    runs_ahead: bool  # whether runs of the next round may be made before it is asked for
    range_size: int = 1  # systems are alike in speed, mostly


class RoundRuns(SampledRuns):
    """One system among several. Its sample reads the runs only when the round ends."""

    def __init__(
        self,
        work: Simulations,
        sample: RunSample,
        incidents: Incidents,
        store: RunStore | None,
        forcing: Forcing | None,
        pace: RoundPace,
    ) -> None:
        super().__init__(work, sample, incidents, store, forcing)
        self._pace = pace

    @property
    def arrived(self) -> int:
        """Runs so far, for a display."""
        return self.ranges.received

    def read(self) -> None:
        self.sample.read_to(self.aim)

    def spare_task(self) -> Task | None:
        return self._addressed(self._range(ahead=True))

    def _next_range(self) -> RunRange | None:
        """Past its first round, one task of quick runs may serve the next round too."""
        ranges = self.ranges
        return self._range(ahead=0 < ranges.received <= ranges.handed_out < self.aim)

    def _range(self, ahead: bool) -> RunRange | None:
        self.ranges.size = self._pace.range_size
        if not (ahead and self._pace.runs_ahead):
            return self.ranges.next_range(self.aim)
        total = self.work.plan.options.replications or math.inf
        return self.ranges.next_range(min(next_count(self.aim), total))

    def _take(self, task: Task, message: Progress) -> None:
        super()._take(task, message)
        self._pace.range_size = self.ranges.size
