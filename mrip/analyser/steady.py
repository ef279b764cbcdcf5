"""The analyser of a steady-state model: one long replication in each worker."""

import heapq
import statistics

import msgspec

from mrip.analyser import warnings
from mrip.analyser.base import Analyser, SystemCheck
from mrip.analyser.criteria.findings import outputs_of
from mrip.analyser.lockstep import Lockstep, NewestReports
from mrip.analyser.samples.sample import MIXED
from mrip.analyser.samples.steady_sample import SteadySample
from mrip.analyser.state import State
from mrip.errors import ModelError, MripError, UsageError
from mrip.protocol.checkpoints import FIRST_CHECK
from mrip.protocol.messages import Progress, Report, Runs, Stream, Task
from mrip.protocol.tasks import Loss
from mrip.results.details import Details, welch
from mrip.results.text import counted
from mrip.settings.plan import Plan
from mrip.stats.auto import constants

LEAST_CRASHES = 3  # that are put down to the machine; with more workers, one for each
MOST_DRAWN = 100  # replications in a picture


class SteadyAnalyser(Analyser):
    """Hands out one stream for each worker, and checks their reports together."""

    sample: SteadySample

    def __init__(
        self, plan: Plan, system: int, state: State, workers: int | None, analysis: int
    ) -> None:
        """`workers` is None where they come and go."""
        self._earlier = [msgspec.structs.replace(report, end="") for report in state.reports]
        super().__init__(SteadySample(plan, system, self._earlier), state, analysis)
        self._workers, self._crashes = workers, 0
        self._next_stream = state.next_stream
        self._newest: dict[int, Report] = {}
        self._waiting: list[tuple[int, int | None]] = []  # streams to hand out, with their budgets
        self._made_again: set[int] = set()  # streams that were lost after a report
        self.live: set[int] = set()  # streams that were handed out, and not lost

        self._checks: Lockstep | NewestReports = self._newest_reports()
        if workers:
            self._plan_streams(workers)
        if self._earlier:
            self._consider_reports(self._earlier)

    @property
    def has_data(self) -> bool:
        return bool(self._earlier or self._newest)

    @property
    def audit_count(self) -> int:
        """More replications see no further in time, so each must still be long enough."""
        replications = self._workers or len(self.live)
        each = constants.AUDIT_OBSERVATIONS // constants.AUDIT_REPLICATIONS
        return max(constants.AUDIT_OBSERVATIONS, each * replications)

    def next_task(self) -> Stream | None:
        if self.done:
            return None
        if not self._waiting and self._workers is None:
            self._queue(None)
        if not self._waiting:
            return None
        number, budget = heapq.heappop(self._waiting)
        self.live.add(number)
        in_step = self._workers is not None
        return Stream(self.system, number, budget, self.plan.one_check, in_step=in_step)

    def lost(self, task: Task, loss: Loss) -> None:
        assert isinstance(task, Stream)
        self.live.discard(task.number)
        event = f"a worker (replication {task.number}) {loss.how}"
        self._crashes += loss.crashed
        if self._crashes > max(LEAST_CRASHES, self._workers or len(self.live)):
            return self.fail_in(task.number, _too_many_crashes(self._crashes, event))
        last = self._newest.get(task.number)
        # Making it again keeps the seed's answer. But hosts may never last long enough, so once.
        in_step = isinstance(self._checks, Lockstep) and not loss.crashed
        made_again = in_step and task.number not in self._made_again
        if last is None or made_again:
            # Passing over a stream that crashes would leave only the lucky ones.
            self._made_again.update([task.number] if last else [])
            heapq.heappush(self._waiting, (task.number, task.budget))
            return self.events.append(f"{event}; the replication was started again")
        self.events.append(f"{event}; its last report was kept")
        if isinstance(self._checks, Lockstep):
            self._checks = self._newest_reports()
        if self._workers:
            self._queue(task.budget and max(task.budget - last.count, 1))

    def wanted(self) -> int:
        return self._checks.wanted

    def state(self) -> State:
        reports = self._all_newest()
        if self._answer and self.status == "converged":
            reports = self._answer.reports
        # Until a first report shows the model to be steady, its streams may be runs.
        next_stream = self._next_stream if reports else 0
        unused = {number for number, _ in self._waiting}
        while next_stream - 1 in unused:
            next_stream -= 1
        return self._audit_state(State(reports, [], next_stream, self.events))

    def _plan_streams(self, workers: int) -> None:
        budget = self.plan.options.max_observations
        if budget is not None:
            if budget < workers:
                raise UsageError(f"max_observations is {budget}, less than one for each worker")
            budget = max((budget - sum(report.count for report in self._earlier)) // workers, 1)
        streams = [self._queue(budget) for _ in range(workers)]
        if self.plan.options.pace == "lockstep":
            self._checks = Lockstep(
                streams, self._earlier, 2**62 if self.plan.one_check else FIRST_CHECK
            )

    def _queue(self, budget: int | None) -> int:
        heapq.heappush(self._waiting, (self._next_stream, budget))
        self._next_stream += 1
        return self._next_stream - 1

    def _newest_reports(self) -> NewestReports:
        return NewestReports(self._all_newest(), self.plan.options.max_observations)

    def _all_newest(self) -> list[Report]:
        return [*self._earlier, *(self._newest[stream] for stream in sorted(self._newest))]

    @property
    def _uneven(self) -> bool:
        return bool(self._earlier) or isinstance(self._checks, NewestReports)

    def _take(self, task: Task, message: Progress) -> None:
        if isinstance(message, Runs):
            raise ModelError(MIXED)
        if not isinstance(message, Report) or not self._is_news(message):
            return
        self._newest[message.stream] = message
        self._checks.add(message)
        if self._uneven:
            self.sample.duplicates.note(message)
        while not self.done and (reports := self._checks.check()) is not None:
            self._consider_reports(reports)

    def _is_news(self, report: Report) -> bool:
        old = self._newest.get(report.stream)
        if old is None:
            return report.stream in self.live
        later = report.count > old.count or (report.count == old.count and bool(report.end))
        return later and not old.end and report.stream in self.live

    def _latest(self) -> SystemCheck:
        self.sample.read(self._checks.latest(), self._uneven)
        return super()._latest()

    def _check_at(self, count: float) -> None:
        self._checks.postpone(count)

    def _consider_reports(self, reports: list[Report]) -> None:
        self.sample.read(reports, self._uneven)
        self.sample.note_cycles()
        self._consider(super()._latest())

    def _remember(self, check: SystemCheck) -> None:
        super()._remember(check)
        self.sample.note_growth(check.findings, check.count)

    def _ending(self, check: SystemCheck) -> str:
        own = [report for report in check.reports if report.stream in self.live]
        ended = [report for report in own if report.end]
        all_have_ended = ended and len(ended) == len(self.live)
        more_will_begin = self._waiting and self._workers
        if all_have_ended and not more_will_begin:
            return max(report.end for report in ended)
        # One replication's end must not leave the others running for ever.
        early = [report.count for report in ended if report.end == "model_ended"]
        if early and max(report.count for report in own) > max(8 * max(early), 1000):
            return "model_ended"
        budget = self.plan.options.max_observations
        return "max_observations" if budget and check.count >= budget else ""

    def _final_warnings(self, check: SystemCheck) -> list[str]:
        said = self.sample.warnings()
        if self._earlier or (self._newest and isinstance(self._checks, NewestReports)):
            said.append(warnings.TIMED)
        ended = [report for report in check.reports if report.end == "model_ended"]
        if ended and self.status != "model_ended":
            said.append(
                f"{counted(len(ended), 'replication')} ended before mrip was done, the "
                f"first after {min(r.count for r in ended):,} observations. If each run is one "
                "day or one trial, give terminating=True (--terminating)"
            )
        return said

    def _unseen(self, check: SystemCheck) -> str:
        time = statistics.median(report.time for report in check.reports)
        return self.sample.unseen(self._seen, max(r.count for r in check.reports), time)

    def _details_of(self, key: str, check: SystemCheck) -> Details:
        finding, reports = check.findings[key], check.reports
        outputs, readings = outputs_of(finding.target, reports)
        pool, each = self.plan.steady[finding.target].pool, []
        if len(reports) > 1:
            for report, reading in zip(reports[:MOST_DRAWN], readings, strict=False):
                own = finding.target.statistic.finish(pool([reading], self.plan.confidence))
                each.append([report.stream, own.value, own.low, own.high])
        cut = finding.estimate.discarded / max(len(reports), 1)
        return Details([], welch([output.profile for output in outputs]), each, cut)


def _too_many_crashes(count: int, last: str) -> MripError:
    return MripError(
        f"{count} workers died; last, {last}. Look for a crash in compiled code, a call of "
        "os._exit, or a lack of memory."
    )
