"""A steady system on its own: one long replication in each worker."""

import heapq
import math

import msgspec

from mrip.analyser.samples.sample import MIXED
from mrip.analyser.samples.steady_sample import SteadySample
from mrip.errors import ModelError, MripError, UsageError
from mrip.protocol.checkpoints import FIRST_CHECK
from mrip.protocol.messages import Move, Progress, Report, Runs, Stream, Task
from mrip.protocol.status import Status
from mrip.protocol.steps import Steps, Wait
from mrip.protocol.tasks import Loss
from mrip.settings.plan import Plan
from mrip.sources.lockstep import Lockstep, NewestReports
from mrip.sources.replay_hint import DEFAULT_LENGTH, replay_command, with_replay
from mrip.sources.state import State
from mrip.sources.system import Incidents, SystemSource
from mrip.worker.simulations import Simulations

LEAST_CRASHES = 3  # that are put down to the machine; with more workers, one for each
NEVER = 2**62  # a checkpoint that no replication reaches
# After one replication has ended by itself, the others may run so many times as long, or so long.
LONGEST_SURVIVAL, LEAST_SURVIVAL = 8, 1000
REPLAY_REACH = 100  # times the last check; workers run ahead, and may have failed far beyond it


class LiveReplications(SystemSource):
    """The `Sampler` of such a system. It gives the sample one report of each replication."""

    def __init__(
        self,
        work: Simulations,
        plan: Plan,
        system: int,
        incidents: Incidents,
        state: State,
        workers: int | None,
    ) -> None:
        """`workers` is None where they come and go."""
        super().__init__(work, system, incidents)
        self._earlier = [msgspec.structs.replace(report, end="") for report in state.reports]
        self.sample = SteadySample(plan, system, self._earlier)
        self._plan, self._workers, self._crashes = plan, workers, 0
        self._first_stream = state.next_stream
        self._attempt, self._has_made_way = 0, False
        self._given_up = 0  # observations of replications that made way
        self._begin()

    def _begin(self) -> None:
        self._next_stream = self._first_stream
        self._newest: dict[int, Report] = {}
        self._waiting: list[tuple[int, int | None]] = []  # streams to hand out, with their budgets
        self._live: set[int] = set()  # streams that were handed out, and not lost
        self._made_again: set[int] = set()  # streams that were lost after a report
        self._due: list[Report] | None = self._earlier or None  # the next check's, once complete
        self._checks: Lockstep | NewestReports = self._newest_reports()
        if self._workers:
            self._plan_streams(self._workers)

    def make_way(self) -> None:
        """For probes, which need the workers. If more data are wanted then, all begin again."""
        if not self._has_made_way:
            self._has_made_way, self._attempt = True, self._attempt + 1

    @property
    def has_data(self) -> bool:
        return bool(self._earlier or self._newest)

    # As a sampler.

    def grow_to(self, count: float, deadline: float) -> Steps[None]:
        """To the first checkpoint with this count, or for 0, to the first of all."""
        if self._has_made_way:
            yield from self._catch_up(deadline)
        if count:
            self._checks.postpone(count)
            self._due = self._checks.check()
        yield Wait([self], deadline=deadline)
        self.raise_any_failure()
        assert self._due is not None
        self._read(self._due)
        self._due = None
        self.sample.note_cycles()

    def _catch_up(self, deadline: float) -> Steps[None]:
        """Make the same replications again, as far as the sample had read them."""
        self._given_up += self.sample.size - sum(report.count for report in self._earlier)
        self._has_made_way = False
        self._begin()
        while True:
            yield Wait([self], deadline=deadline)
            self.raise_any_failure()
            assert self._due is not None
            has_ended = any(report.end for report in self._due)
            if has_ended or sum(report.count for report in self._due) >= self.sample.size:
                return
            self._checks.postpone(self.sample.size)
            self._due = self._checks.check()

    @property
    def _budget(self) -> float:
        budget = self._plan.options.max_observations or math.inf
        return budget - self.incidents.for_probes - self._given_up

    def read_early(self, final: bool) -> bool:
        latest = self._checks.latest()
        if sum(report.count for report in latest) >= self.sample.size:  # or else it is catching up
            self._read(latest)
        return True

    def ending(self) -> Status | None:
        own = [report for report in self.sample.reports if report.stream in self._live]
        ended = [report for report in own if report.end]
        more_will_begin = self._waiting and self._workers
        if 0 < len(ended) == len(self._live) and not more_will_begin:
            return Status(max(report.end for report in ended))
        # One replication's end must not leave the others running for ever.
        if early := [each.count for each in ended if each.end == Status.MODEL_ENDED.value]:
            allowed = max(LONGEST_SURVIVAL * max(early), LEAST_SURVIVAL)
            if max(report.count for report in own) > allowed:
                return Status.MODEL_ENDED
        # Making them again must leave something to gain.
        to_repeat = self.sample.size if self._has_made_way else 0
        return Status.MAX_OBSERVATIONS if self.sample.size + to_repeat >= self._budget else None

    def _read(self, reports: list[Report]) -> None:
        self.sample.read(reports, self._uneven)
        self.sample.under_way = self._workers or len(self._live)

    def state(self, answer: list[Report] | None) -> State:
        """With the reports of the answer, if it has converged, and else with the newest."""
        reports = self._all_newest() if answer is None else answer
        # Until a first report shows the model to be steady, its streams may be runs.
        next_stream = self._next_stream if reports else 0
        unused = {number for number, _ in self._waiting}
        while next_stream - 1 in unused:
            next_stream -= 1
        return State(reports, [], next_stream, self.incidents.events)

    # Its tasks.

    def next_task(self) -> Task | None:
        if not self._waiting and self._workers is None:
            self._queue(None)
        if not self._waiting:
            return None
        number, budget = heapq.heappop(self._waiting)
        self._live.add(number)
        in_step = self._workers is not None
        stream = Stream(self.system, number, budget, self._plan.one_check, in_step=in_step)
        return self.work.addressed(msgspec.structs.replace(stream, attempt=self._attempt))

    def needs(self, task: Task) -> bool:
        return isinstance(task, Stream) and task.attempt == self._attempt and not self.failed

    def wanted(self) -> int:
        return self._checks.wanted

    def _has_all(self) -> bool:
        return self._due is not None

    def _take(self, task: Task, message: Progress) -> None:
        if isinstance(message, Runs):
            raise ModelError(MIXED)
        if not isinstance(message, Report) or not self._is_news(message):
            return
        self._newest[message.stream] = message
        self._checks.add(message)
        if self._uneven:
            self.sample.duplicates.note(message)
        self._due = self._checks.check()

    def _is_news(self, report: Report) -> bool:
        if report.stream not in self._live:
            return False
        old = self._newest.get(report.stream)
        if old is None:
            return True
        if old.end:
            return False
        if report.end:
            return report.count >= old.count
        return report.count > old.count

    def _make_up_for(self, task: Task, loss: Loss) -> None:
        assert isinstance(task, Stream)
        self._live.discard(task.number)
        event = f"a worker (replication {task.number}) {loss.how}"
        self._crashes += loss.crashed
        if self._crashes > max(LEAST_CRASHES, self._workers or len(self._live)):
            self.fail(_too_many_crashes(self._crashes, event), task.number)
        last = self._newest.get(task.number)
        # Making it again keeps the seed's answer. But hosts may never last long enough, so once.
        in_step = isinstance(self._checks, Lockstep) and not loss.crashed
        made_again = in_step and task.number not in self._made_again
        if last is None or made_again:
            # Passing over a stream that crashes would leave only the lucky ones.
            self._made_again.update([task.number] if last else [])
            self._start_again(task)
            self.note(f"{event}; the replication was started again")
            return
        self.note(f"{event}; its last report was kept")
        if isinstance(self._checks, Lockstep):
            self._checks = self._newest_reports()
        if self._workers:
            self._queue(task.budget and max(task.budget - last.count, 1))

    def _start_again(self, task: Stream) -> None:
        heapq.heappush(self._waiting, (task.number, task.budget))

    def _with_replay(self, error: MripError, index: int, move: Move | None) -> MripError:
        reach = REPLAY_REACH * sum(report.count for report in self._checks.latest())
        length = reach if reach > DEFAULT_LENGTH else 0
        return with_replay(error, replay_command(self.work, self.system, index, length))

    def _plan_streams(self, workers: int) -> None:
        budget = self._plan.options.max_observations
        if budget is not None:
            if budget < workers:
                raise UsageError(f"max_observations is {budget}, less than one for each worker")
            budget = max(
                int(self._budget - sum(each.count for each in self._earlier)) // workers, 1
            )
        streams = [self._queue(budget) for _ in range(workers)]
        if self._plan.options.pace == "lockstep":
            self._checks = Lockstep(
                streams, self._earlier, NEVER if self._plan.one_check else FIRST_CHECK
            )

    def _queue(self, budget: int | None) -> int:
        heapq.heappush(self._waiting, (self._next_stream, budget))
        self._next_stream += 1
        return self._next_stream - 1

    def _newest_reports(self) -> NewestReports:
        return NewestReports(self._all_newest(), self._budget)

    def _all_newest(self) -> list[Report]:
        return [*self._earlier, *(self._newest[stream] for stream in sorted(self._newest))]

    @property
    def _uneven(self) -> bool:
        return bool(self._earlier) or isinstance(self._checks, NewestReports)


def _too_many_crashes(count: int, last: str) -> MripError:
    return MripError(
        f"{count} workers died; last, {last}. Look for a crash in compiled code, a call of "
        "os._exit, or a lack of memory."
    )
