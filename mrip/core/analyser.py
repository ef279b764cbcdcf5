"""The analyser: messages in, decisions out, and no I/O."""

import dataclasses
import heapq
import math
from dataclasses import dataclass, field

import msgspec

from mrip.core import guards, notes
from mrip.core.details import Details
from mrip.core.pace import FreePace, Lockstep, Runs
from mrip.core.plan import Plan
from mrip.core.protocol import Assignment, Batch, Failure, Message, Report
from mrip.core.result import Result, plain
from mrip.core.schedule import batch_runs
from mrip.core.verdict import Finding, details, judge, targets_in
from mrip.errors import ModelError, MripError, UsageError

# Without a budget, a run ends once a lasting doubt has stood for this long.
PATIENCE = 100_000_000
PATIENCE_EACH = 10_000_000
PATIENCE_RUNS = 1_000_000


@dataclass
class State:
    """All that a later run needs to carry on from this one."""

    reports: list[Report] = field(default_factory=list)
    batches: list[Batch] = field(default_factory=list)
    next_stream: int = 0
    events: list[str] = field(default_factory=list)


class Analyser:
    """Combines reports at checkpoints and decides when the run is over."""

    def __init__(self, plan: Plan, model: str = "", state: State | None = None) -> None:
        """With a `state`, even an empty one, it keeps what `self.state()` needs."""
        self.plan, self._model = plan, model
        self.status = ""
        self.error: MripError | None = None
        saved = state or State()
        self._earlier = [msgspec.structs.replace(report, end="") for report in saved.reports]
        self._next_stream, self._events = saved.next_stream, list(saved.events)
        self._steady: Lockstep | FreePace = FreePace(self._earlier, plan.options.max_observations)
        self._runs = Runs(plan, keep=state is not None)
        self._echoes = guards.Echoes(self._earlier)
        self._terminating = False
        self._newest: dict[int, Report] = {}
        self._live: set[int] = set()
        self._spare: list[int] = []  # streams that were handed out and gave nothing
        self._findings: dict[str, Finding] = {}
        self._decided: list[Report] = []
        self._floor = ""
        self._history: dict[str, list[list[float]]] = {}
        self._resume(saved)

    @property
    def done(self) -> bool:
        return bool(self.status or self.error)

    @property
    def wanted(self) -> int:
        """No report before this checkpoint can change the outcome."""
        return self._steady.wanted

    def assign(self, workers: int) -> list[Assignment]:
        """Streams for a crew of a fixed size."""
        budget = self.plan.options.max_observations
        if budget is not None:
            budget = max((budget - sum(report.count for report in self._earlier)) // workers, 1)
        streams = [self.join().stream for _ in range(workers)]
        if self.plan.options.pace == "lockstep":
            self._steady = Lockstep(streams, self._earlier, self.plan.fixed)
        return [Assignment(stream, workers, budget) for stream in streams]

    def join(self) -> Assignment:
        """A stream for a worker that comes on its own."""
        if self._spare:
            stream = heapq.heappop(self._spare)
        else:
            stream, self._next_stream = self._next_stream, self._next_stream + 1
        self._live.add(stream)
        return Assignment(stream)

    def leave(self, stream: int, event: str = "") -> None:
        """The stream's worker is gone, and its last report stays in the pool."""
        self._live.discard(stream)
        if stream in self._newest:
            if isinstance(self._steady, Lockstep):
                self._steady = FreePace(self._all_newest(), self.plan.options.max_observations)
            event = event and f"{event}; its last report was kept"
        elif not self._runs.has(stream):
            # Passing over a stream that crashes would leave only the lucky ones.
            heapq.heappush(self._spare, stream)
        if event:
            self._events.append(event)

    def replace(self, lost: Assignment, event: str) -> Assignment | None:
        """The work for a lost worker's successor; None if it had finished."""
        if self._terminating and lost.stream not in self._newest:
            stream = lost.stream
            while self._runs.has(stream):
                stream += lost.stride
            self._events.append(f"{event}; its unfinished runs were repeated")
            return msgspec.structs.replace(lost, stream=stream)
        last = self._newest.get(lost.stream)
        if last and last.end:
            return None
        self.leave(lost.stream, event)
        budget = lost.budget and lost.budget - (last.count if last else 0)
        return Assignment(self.join().stream, lost.stride, budget)

    def receive(self, message: Message) -> None:
        if self.done:
            return
        try:
            if isinstance(message, Failure):
                raise (UsageError if message.usage else ModelError)(message.text)
            if isinstance(message, Batch | Report):
                self._take(message)
        except MripError as error:
            self.error = error

    def stop(self, status: str) -> None:
        """End the run now, with the estimates so far."""
        if self.done:
            return
        try:
            self._decided = self._pace.latest()
            self._guard(self._decided, final=status not in ("interrupted", "failed"))
            self._findings = self._judge(self._decided)
            self._remember(self._decided, self._findings)
            good = self._findings and not any(each.open for each in self._findings.values())
            self.status = "converged" if good and status == "max_time" else status
        except MripError as error:
            self.error = error

    def result(self) -> Result:
        """The outcome; while the run lasts, the estimates so far."""
        if self.error:
            raise self.error
        reports = self._decided if self.status else self._pace.latest()
        findings = self._findings if self.status else self._judge(reports)
        options = self.plan.options
        return Result(
            {key: finding.estimate for key, finding in findings.items()},
            self.status or "running",
            observations=sum(report.count for report in reports),
            confidence=options.confidence,
            warnings=self._warnings(reports, findings),
            details=self._details(reports, findings),
            seed=self.plan.seed,
            replications=[{"stream": r.stream, "observations": r.count} for r in reports],
            model=self._model,
            params=plain(options.params or {}),
        )

    def state(self) -> State:
        if self._terminating:
            # A batch that the budget cut short is run again, whole.
            whole = [b for b in self._runs.taken if b.runs == len(batch_runs(b.stream))]
            return State([], whole, len(whole), self._events)
        reports = self._decided if self.status == "converged" else self._all_newest()
        # Until a first report shows the model to be steady, its streams may be batches.
        return State(reports, [], self._next_stream if reports else 0, self._events)

    def _all_newest(self) -> list[Report]:
        return [*self._earlier, *(self._newest[stream] for stream in sorted(self._newest))]

    @property
    def _pace(self) -> Lockstep | FreePace | Runs:
        return self._runs if self._terminating else self._steady

    @property
    def _uneven(self) -> bool:
        return bool(self._earlier) or isinstance(self._steady, FreePace)

    def _resume(self, saved: State) -> None:
        for batch in saved.batches:
            self._terminating = True
            self._runs.add(batch)
        if saved.batches:
            while self._runs.look():
                pass
        if reports := self._pace.latest():
            self._decide(reports)

    def _take(self, message: Batch | Report) -> None:
        if isinstance(message, Batch):
            self._terminating = True
            self._live.discard(message.stream)
            self._runs.add(message)
        else:
            old = self._newest.get(message.stream)
            stale = old and (old.end or (message.count, bool(message.end)) <= (old.count, False))
            if stale or message.stream not in self._live:
                return
            self._newest[message.stream] = message
            self._steady.add(message)
            if self._uneven:
                self._echoes.note(message)
        if self._terminating and self._newest:
            raise ModelError("the model returns a value in some runs and observes in others")
        while not self.done and (reports := self._pace.look()) is not None:
            self._decide(reports)

    def _judge(self, reports: list[Report]) -> dict[str, Finding]:
        return judge(self.plan, reports, runs=self._terminating, uneven=self._uneven)

    def _decide(self, reports: list[Report]) -> None:
        findings = self._judge(reports)
        open_ = [f for f in findings.values() if f.open]
        self._remember(reports, findings)
        status = self._ending(reports, open_) if open_ or not findings else "converged"
        self._guard(reports, final=bool(status))
        if status:
            self._findings, self._decided, self.status = findings, reports, status
            return
        self._floor = notes.floor(findings)
        self._pace.postpone(max((finding.step(len(reports)) for finding in open_), default=4.0))

    def _ending(self, reports: list[Report], open_: list[Finding]) -> str:
        """Why a run that has not converged must end all the same, if it must."""
        total = sum(report.count for report in reports)
        own = [r for r in reports if self._terminating or r.stream in self._live]
        ended = [report for report in own if report.end]
        if ended and (self._terminating or len(ended) == len(self._live)):
            return max(report.end for report in ended)
        # One replication's end must not leave the others running for ever.
        early = [report.count for report in ended if report.end == "model_ended"]
        if early and max(report.count for report in own) > max(8 * max(early), 1000):
            return "model_ended"
        if total >= (self.plan.options.max_observations or total + 1):
            return "max_observations"
        patience = max(PATIENCE, PATIENCE_EACH * len(reports))
        tired = total >= (PATIENCE_RUNS if self._terminating else patience)
        lasting = not open_ or any(f.doubt and f.doubt.lasting for f in open_)
        return "gave_up" if tired and lasting and not self.plan.budgeted else ""

    def _guard(self, reports: list[Report], final: bool) -> None:
        guards.refuse_absent(self.plan, reports, final=final, runs=self._terminating)
        if self._terminating and reports:
            guards.refuse_equal_runs(reports[0])
        else:
            guards.refuse_twins(reports, final)
            self._echoes.refuse(reports, final)

    def _warnings(self, reports: list[Report], findings: dict[str, Finding]) -> list[str]:
        said = [*self.plan.notes, *self._events, *notes.about(findings, final=bool(self.status))]
        if not self.status:
            return said
        if self._earlier or (self._newest and isinstance(self._steady, FreePace)):
            said.append(notes.TIMED)
        if skipped := sum(report.aside.skipped for report in reports if report.aside):
            said.append(f"{skipped:,} lines of the program's output were not observations")
        ending = self._floor if self.status == "converged" else notes.ENDINGS.get(self.status)
        return [*said, ending] if ending else said

    def _details(self, reports: list[Report], findings: dict[str, Finding]) -> dict[str, Details]:
        found = {}
        for target in targets_in(self.plan, reports) if self.plan.pictured and self.status else ():
            own = Details()
            if not self._terminating:
                own = details(self.plan, target, reports, findings[target.key].estimate)
            found[target.key] = dataclasses.replace(own, history=self._history.get(target.key, []))
        return found

    def _remember(self, reports: list[Report], findings: dict[str, Finding]) -> None:
        total = sum(report.count for report in reports)
        for key, each in ((key, finding.estimate) for key, finding in findings.items()):
            if math.isfinite(each.value):
                self._history.setdefault(key, []).append([total, each.value, each.low, each.high])
