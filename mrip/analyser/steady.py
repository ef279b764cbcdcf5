"""The analyser of a steady-state model: one long replication in each worker."""

import heapq
import statistics
from dataclasses import replace

import msgspec

from mrip.analyser import warnings
from mrip.analyser.base import Analyser, Look, State
from mrip.analyser.duplicates import Twins
from mrip.analyser.lockstep import Lockstep, NewestReports
from mrip.analyser.stopping import Finding, Judge, outputs_of
from mrip.errors import ModelError, MripError, UsageError
from mrip.protocol.checkpoints import FIRST_LOOK
from mrip.protocol.messages import Progress, Report, Runs, Stream, Task
from mrip.protocol.tasks import Loss
from mrip.results.details import Details, welch
from mrip.results.text import counted, rough
from mrip.settings.plan import Plan
from mrip.stats.auto import constants
from mrip.stats.auto.runs import unseen_chance
from mrip.stats.combine import Doubt

# Without a budget, a run ends once a lasting doubt has stood for this long: in all, and each.
PATIENCE, PATIENCE_EACH = 100_000_000, 10_000_000
LEAST_CRASHES = 3  # that are put down to the machine; with more workers, one for each
MOST_DRAWN = 100  # replications in a picture
# An output has dried up if it got nothing while the run grew by this factor, to this length.
DRY_GROWTH, DRY_LENGTH = 16, 4096
MIXED = "the model returns a value in some runs and observes in others"


class SteadyAnalyser(Analyser):
    def __init__(self, plan: Plan, system: int, state: State, workers: int | None) -> None:
        """`workers` is None where they come and go."""
        super().__init__(plan, system, state)
        self._judger = Judge(plan, plan.steady, constants.AUDIT_OBSERVATIONS)
        self._earlier = [msgspec.structs.replace(report, end="") for report in state.reports]
        self._twins = Twins(self._earlier)
        self._workers, self._crashes = workers, 0
        self._next_stream = state.next_stream
        self._newest: dict[int, Report] = {}
        self._waiting: list[tuple[int, int | None]] = []  # streams to hand out, with their budgets
        self.live: set[int] = set()  # streams that were handed out, and not lost
        self._last_growth: dict[str, tuple[int, int]] = {}  # an estimate's count; the run's, then
        self._cycles: dict[str, float] = {}

        self._looks: Lockstep | NewestReports = self._newest_reports()
        if workers:
            self._plan_streams(workers)
        if self._earlier:
            self._look(self._earlier)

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
        return Stream(self.system, number, budget, only_at_end=self.plan.fixed)

    def lost(self, task: Task, loss: Loss) -> None:
        assert isinstance(task, Stream)
        self.live.discard(task.number)
        event = f"a worker (replication {task.number}) {loss.how}"
        self._crashes += loss.crashed
        if self._crashes > max(LEAST_CRASHES, self._workers or len(self.live)):
            return self.fail(_too_many_crashes(self._crashes, event), task.number)
        last = self._newest.get(task.number)
        if last is None:
            # Passing over a stream that crashes would leave only the lucky ones.
            heapq.heappush(self._waiting, (task.number, task.budget))
            return self.events.append(f"{event}; the replication was started again")
        self.events.append(f"{event}; its last report was kept")
        if isinstance(self._looks, Lockstep):
            self._looks = self._newest_reports()
        if self._workers:
            self._queue(task.budget and max(task.budget - last.count, 1))

    def wanted(self) -> int:
        return self._looks.wanted

    def state(self) -> State:
        reports = self._all_newest()
        if self._answer and self.status == "converged":
            reports = self._answer.reports
        # Until a first report shows the model to be steady, its streams may be runs.
        next_stream = self._next_stream if reports else 0
        unused = {number for number, _ in self._waiting}
        while next_stream - 1 in unused:
            next_stream -= 1
        return State(reports, [], next_stream, self.events, self._audited)

    def _plan_streams(self, workers: int) -> None:
        budget = self.plan.options.max_observations
        if budget is not None:
            if budget < workers:
                raise UsageError(f"max_observations is {budget}, less than one for each worker")
            budget = max((budget - sum(report.count for report in self._earlier)) // workers, 1)
        streams = [self._queue(budget) for _ in range(workers)]
        if self.plan.options.pace == "lockstep":
            self._looks = Lockstep(streams, self._earlier, 2**62 if self.plan.fixed else FIRST_LOOK)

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
        return bool(self._earlier) or isinstance(self._looks, NewestReports)

    def _take(self, task: Task, message: Progress) -> None:
        if isinstance(message, Runs):
            raise ModelError(MIXED)
        if not isinstance(message, Report) or not self._is_news(message):
            return
        self._newest[message.stream] = message
        self._looks.add(message)
        if self._uneven:
            self._twins.note(message)
        while not self.done and (reports := self._looks.look()) is not None:
            self._look(reports)

    def _is_news(self, report: Report) -> bool:
        old = self._newest.get(report.stream)
        if old is None:
            return report.stream in self.live
        later = report.count > old.count or (report.count == old.count and bool(report.end))
        return later and not old.end and report.stream in self.live

    def _latest(self) -> list[Report]:
        return self._looks.latest()

    def _postpone(self, growth: float) -> None:
        self._looks.postpone(growth)

    def _look(self, reports: list[Report]) -> None:
        self._note_cycles(reports)
        super()._look(reports)

    def _judge(self, reports: list[Report]) -> Look:
        findings = self._judger.findings(reports, uneven=self._uneven)
        for key, finding in findings.items():
            findings[key] = self._with_least_time(self._unless_dry(finding, reports), reports)
        return Look(reports, findings)

    def _remember(self, look: Look) -> None:
        super()._remember(look)
        for key, finding in look.findings.items():
            if finding.count != self._last_growth.get(key, (None, 0))[0]:
                self._last_growth[key] = finding.count, look.count

    def _unless_dry(self, finding: Finding, reports: list[Report]) -> Finding:
        """An output that is no longer observed can never become precise."""
        count, since = self._last_growth.get(finding.target.key, (None, 0))
        total = sum(report.count for report in reports)
        long_enough = total >= max(DRY_GROWTH * since, DRY_LENGTH * len(reports))
        if not (finding.open and count and finding.count == count and long_enough):
            return finding
        if count <= len(reports) and finding.target not in self.plan.mentioned:
            return replace(finding, excuse="was observed only once in each replication")
        reason = (
            f"it was observed {counted(count, 'time')} at the start, and not since. Leave it out "
            "by naming the estimates, or make the model a terminating one"
        )
        return finding.doubted(Doubt(reason, 4.0, lasting=True))

    def _with_least_time(self, finding: Finding, reports: list[Report]) -> Finding:
        least = self.plan.options.min_sim_time
        if not (least and reports and finding.estimate.converged):
            return finding
        times = [report.time for report in reports]
        reached = max(times) if self._uneven else min(times)
        if reached >= least:
            return finding
        growth = least / reached if reached else 4.0
        return finding.doubted(Doubt("min_sim_time asks for more", growth, floor=True))

    def _refuse_duplicates(self, look: Look, final: bool) -> None:
        self._twins.refuse(look.reports, final)

    def _ending(self, look: Look) -> str:
        own = [report for report in look.reports if report.stream in self.live]
        ended = [report for report in own if report.end]
        if ended and len(ended) == len(self.live) and not (self._waiting and self._workers):
            return max(report.end for report in ended)
        # One replication's end must not leave the others running for ever.
        early = [report.count for report in ended if report.end == "model_ended"]
        if early and max(report.count for report in own) > max(8 * max(early), 1000):
            return "model_ended"
        budget = self.plan.options.max_observations
        return "max_observations" if budget and look.count >= budget else ""

    def _patience(self, look: Look) -> int:
        return max(PATIENCE, PATIENCE_EACH * len(look.reports))

    def _budgeted(self) -> bool:
        return super()._budgeted() or bool(self.plan.options.max_sim_time)

    def _note_cycles(self, reports: list[Report]) -> None:
        """A longer run gives a finer length, until its cells are too long and give a false one."""
        longest = max(reports, key=lambda report: report.count)
        for name, output in longest.outputs.items():
            known = self._cycles.get(name, output.cycle)
            agreeing = sum(bool(r.outputs.get(name, output).cycle) for r in reports)
            if output.cycle and abs(output.cycle / known - 1) < 0.1 and 2 * agreeing > len(reports):
                self._cycles[name] = output.cycle

    def _final_warnings(self, look: Look) -> list[str]:
        said = list(self._cycle_warnings(look))
        if self._earlier or (self._newest and isinstance(self._looks, NewestReports)):
            said.append(warnings.TIMED)
        if skipped := sum(report.log.skipped for report in look.reports if report.log):
            said.append(f"{skipped:,} lines of the program's output were not observations")
        ended = [report for report in look.reports if report.end == "model_ended"]
        if ended and self.status != "model_ended":
            said.append(
                f"{counted(len(ended), 'replication')} ended before mrip stopped the run, the "
                f"first after {min(r.count for r in ended):,} observations. If each run is one "
                "day or one trial, give terminating=True (--terminating)"
            )
        return said

    def _cycle_warnings(self, look: Look) -> list[str]:
        if self.plan.options.period or self.plan.options.period_time or not look.reports:
            return []
        longest, said = max(look.reports, key=lambda report: report.count), []
        for name, length in self._cycles.items():
            about = float(f"{length:.3g}")
            text = f"{name} has a cycle of about {about:,g} observations"
            option = "period (--period)"
            if longest.time and name in longest.outputs:
                text += f", or {length * longest.time / longest.outputs[name].count:.3g} in time"
                option = f"period_time (--period-time) or {option}"
            said.append(f"{text}. Give its exact length as {option}, so that whole cycles count")
        return said

    def _unseen(self, look: Look) -> str:
        rarest = rough(1 / unseen_chance(self._seen, 2 * self.plan.confidence - 1))
        text = f"An event rarer than 1 in {rarest} observations could have been missed"
        if time := statistics.median(report.time for report in look.reports):
            return f"{text}, as could any change after simulated time {time:,.4g}."
        length = max(report.count for report in look.reports)
        return f"{text}, as could any change after a replication's first {length:,}."

    def _details_of(self, key: str, look: Look) -> Details:
        finding, reports = look.findings[key], look.reports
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
