"""What `compare`, `select` and `search` share: several systems, sampled side by side in rounds.

A round brings some systems to the sizes that the experiment asks for, and ends with a check. Sizes
follow from the data alone, so the answer depends on neither the workers nor their timing.
"""

import bisect
import math
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from mrip.analyser import warnings
from mrip.analyser.criteria.findings import UNOBSERVED, Finding
from mrip.analyser.ranges import CrashingRun
from mrip.analyser.rule import AnyCheck, StoppingRule
from mrip.analyser.samples.paired_runs import PairedRuns
from mrip.analyser.samples.replications import Replications
from mrip.analyser.schedule import aim_replications, aim_runs
from mrip.analyser.state import State
from mrip.errors import ModelError, MripError, UsageError
from mrip.experiments.run import with_replay
from mrip.experiments.systems import saving_keys
from mrip.host.garbage import collector_paused
from mrip.launching.experiment import Context, Experiment, LabelledTable
from mrip.launching.states import state_from, state_to
from mrip.protocol.messages import Failure, Progress, Report, Task
from mrip.protocol.tasks import Loss
from mrip.results.runs import RunTable
from mrip.results.text import counted, listed
from mrip.settings.audit_reach import CUT_SHORT, joined
from mrip.stats.auto.audit import cut_share_between
from mrip.stats.auto.differences import is_constant
from mrip.stats.statistics.target import Target
from mrip.worker.simulations import Simulations

# An audit's first step fits into the time that a slow model has for it. Later ones are longer,
# most of all for replications, which may have to be made again.
FIRST_AUDIT_STEP, AUDIT_STEP, STEADY_AUDIT_STEP = 1.2, 2.0, 4.0
LEAST_STEP, STEP_SHARE = 8, 1 / 8  # of runs; shorter rounds would leave workers waiting for tasks
MOST_VALIDATED = 8  # systems of a round that are searched for duplicates; a fixed seed spoils all


class NotSettled(MripError):
    """A doubt about one system has outlasted all patience."""


class Rounds(StoppingRule[AnyCheck], Experiment):
    """An experiment on several systems, which hands out the tasks of each round.

    A subclass calls `request` for its first round, and then `go_on`. It supplies `_make_check`,
    the rule's `_ending`, `_patience`, `_ask_for_more` and `_ask_for_audit`, and its outcome.
    """

    saves_its_audit = True
    runs_ahead = True  # whether idle workers may make the runs of a next round

    def __init__(
        self,
        work: Simulations,
        names: list[str],
        context: Context,
        watched: list[Target],
        empty: AnyCheck,
    ) -> None:
        """`watched` are the estimates on which its decisions rest; none stands for all."""
        self.work, self.names, self.watched = work, list(names), watched
        self._saved = {key: state_from(data) for key, data in (context.state or {}).items()}
        first = next(iter(self._saved.values()), State())
        super().__init__(work.plan, State(audited=first.audited, audit_reach=first.audit_reach), 0)
        self.terminating = self.plan.terminating or context.terminating or bool(first.runs)
        self.unit = "run" if self.terminating else "observation"
        self.samples: dict[int, PairedRuns | Replications] = {}
        self.failures: dict[int, MripError] = {}
        self.round: list[int] = []  # the systems in the present one
        self._last = empty
        self._keys = saving_keys(work) if self._saved else []
        self._has_reports = bool(first.reports)
        self._unready: set[int] = set()
        self._queue: deque[int] = deque()  # systems that may have tasks for this round
        self._ahead: deque[int] = deque()  # and for the next, which keep workers from waiting
        self._range_size = 1
        self._members: dict[str, None] = {}  # of a `Counter`, that any system has counted

    def _make_check(self) -> AnyCheck:
        """At the end of a round."""
        raise NotImplementedError

    def add_system(self, name: str, variation: Mapping[str, Any]) -> int:
        """Gives its number. Its parameters must be plain data, which travel with its tasks."""
        system = self.work.add(variation)
        self.names.append(name)
        return system

    def sample(self, system: int) -> PairedRuns | Replications:
        if system not in self.samples:
            if self._saved and system >= len(self._keys):
                self._keys = saving_keys(self.work)
            state = self._saved.get(self._keys[system], State()) if self._saved else State()
            if self.terminating:
                plan = self.work.plan_of(system)
                self.samples[system] = PairedRuns(plan, system, self.work.model, state.runs)
            else:
                self.samples[system] = Replications(self.plan, system, state, self.watched)
        return self.samples[system]

    @property
    def spent(self) -> int:
        return sum(sample.spent for sample in self.samples.values())

    @property
    def arrived(self) -> int:
        return sum(sample.arrived for sample in self.samples.values())

    # Rounds.

    def request(self, sizes: Mapping[int, float], keep_length: bool = False) -> str:
        """Begin a round towards these sizes. If none can grow, gives the status that says why."""
        budget = self.plan.options.max_observations or math.inf
        room = budget - sum(sample.charged for sample in self.samples.values())
        wanted: dict[Any, float] = {self.sample(system): size for system, size in sizes.items()}
        if self.terminating:
            grows = aim_runs(wanted, room)
        else:
            grows = aim_replications(wanted, room, keep_length)
        if not grows:
            at_horizon = any(
                getattr(each, "greatest_length", math.inf) < math.inf for each in wanted
            )
            return "max_sim_time" if at_horizon else "max_observations"
        self.round = list(sizes)
        self._unready = {system for system in sizes if not self.sample(system).ready}
        self._queue, self._ahead = deque(self.round), deque(self.round)
        return ""

    def go_on(self) -> None:
        """Check each round that is complete."""
        while not (self._unready or self.done):
            self._guard(self._end_round)

    @collector_paused()
    def _end_round(self) -> None:
        self._read_round()
        samples = {system: self.sample(system) for system in self.round}
        after_pilot = {
            system: sample.size
            for system, sample in samples.items()
            if isinstance(sample, Replications) and sample.has_only_pilot and not sample.doubt
        }
        whole_round = self.round
        # One replication of each is too few for a check.
        if after_pilot and not self.request(after_pilot):
            self.round = whole_round
            return
        self._last = self._make_check()
        self._consider(self._last)

    def _read_round(self) -> None:
        for system in list(self.round):
            self._within(system, self.sample(system).advance)
        self._share_members()
        self._validate_round(final=False)
        for system in list(self.round):
            self._within(system, lambda: self._give_up_if_hopeless(system))  # noqa: B023

    def _share_members(self) -> None:
        samples = [each for each in map(self.sample, self.round) if isinstance(each, PairedRuns)]
        for sample in samples:
            self._members.update(dict.fromkeys(sample.members))
        for sample in samples:
            sample.add_members(self._members)

    def _validate_round(self, final: bool) -> None:
        samples = [self.sample(system) for system in self.round]
        names = list(dict.fromkeys(name for sample in samples for name in sample.output_names()))
        for sample in samples:
            self._within(sample.system, lambda: sample.validate(final, names))  # noqa: B023
        # One system may well be constant. A fixed seed makes them all so.
        varying = [sample for sample in samples[:MOST_VALIDATED] if sample.varies]
        for sample in varying or samples[:1]:
            sample.refuse_duplicates(final)

    def _give_up_if_hopeless(self, system: int) -> None:
        sample = self.sample(system)
        is_early = sample.spent < min(sample.absent_after, sample.patience)
        if is_early and not self.plan.options.max_sim_time:
            return
        for key, finding in sample.findings().items():
            doubt = finding.pooled.doubt
            if self.watched and finding.target not in self.watched:
                continue
            if doubt is None or not doubt.lasting:
                continue
            if finding.exemption or is_constant(finding.pooled):
                continue
            patience = sample.patience
            if doubt is UNOBSERVED and not self.watched:
                continue  # its other estimates can still be compared
            if doubt is UNOBSERVED and patience < math.inf:
                patience = sample.absent_after
            if doubt.fatal or sample.spent >= patience:
                raise NotSettled(f"{key}, after {counted(sample.spent, self.unit)}: {doubt.reason}")

    def _within(self, system: int, action: Callable[[], object]) -> None:
        """An error in one system takes that system out. Wrong usage is wrong for all."""
        try:
            action()
        except (ModelError, NotSettled) as error:
            failure: MripError = error
            if isinstance(error, CrashingRun):
                failure = with_replay(error, self.work, system, error.number)
            self.failures[system], self._floor_note = failure, ""
            self._unready.discard(system)
            self.round = [each for each in self.round if each != system]

    def audit_sizes(self, systems: Iterable[int], check: AnyCheck) -> dict[int, float]:
        """The audit's next round for these systems. The smallest samples grow first."""
        samples = [self.sample(system) for system in systems]
        if not self.terminating:
            return {
                each.system: max(min(STEADY_AUDIT_STEP * each.size, each.audit_size), each.size)
                for each in samples
            }
        step = FIRST_AUDIT_STEP if check is self._answer else AUDIT_STEP
        more = min(step * check.count, self._reach) - check.count

        def added(level: int) -> int:
            return sum(max(level - each.size, 0) for each in samples)

        highest = samples[0].audit_size
        level = min(bisect.bisect_left(range(highest), more, key=added), highest)
        return {each.system: max(level, each.size) for each in samples}

    def is_audited(self, systems: Iterable[int]) -> bool:
        return all(each.size >= each.audit_size for each in map(self.sample, systems))

    # What the rule asks for.

    def _latest(self) -> AnyCheck:
        return self._last

    def _cut_share(self, answer: Finding, later: Finding) -> float:
        return cut_share_between(answer.interval, later.interval)

    def _validate(self, final: bool) -> None:
        if final:
            self._validate_round(final)

    # Tasks.

    def next_task(self) -> Task | None:
        if self.done:
            return None
        task = self._task_from(self._queue, ahead=False)
        if task is None and self.terminating:
            task = self._task_from(self._ahead, ahead=True)
        return task and self.work.with_variation(task)

    def _task_from(self, queue: deque[int], ahead: bool) -> Task | None:
        while queue:
            if queue[0] not in self.failures:
                sample = self.sample(queue[0])
                if isinstance(sample, PairedRuns):
                    task = self._runs_of(sample, ahead)
                else:
                    task = sample.next_task()
                if task is not None:
                    return task
            queue.popleft()
        return None

    def _runs_of(self, sample: PairedRuns, ahead: bool) -> Task | None:
        """With `ahead`, a worker would be idle without runs of the next round."""
        ranges, options = sample.ranges, self.plan.options
        ranges.size = self._range_size  # systems are alike in speed, mostly
        # Past its first round, one task of quick runs may serve the next round too.
        mid_round = 0 < ranges.received <= ranges.handed_out < sample.aim
        may_run_ahead = self.runs_ahead and not options.max_observations
        if may_run_ahead and (ahead or mid_round):
            return ranges.next_task(min(next_count(sample.aim), options.replications or math.inf))
        return sample.next_task()

    def needs(self, task: Task) -> bool:
        if self.done or task.system in self.failures:
            return False
        return self.sample(task.system).needs(task)

    def wanted(self, task: Task) -> int:
        sample = self.sample(task.system)
        return sample.pilot.wanted() if isinstance(sample, Replications) and sample.pilot else 0

    def receive(self, task: Task, message: Progress) -> None:
        if self.needs(task):
            self._has_reports |= isinstance(message, Report)
            self._change(task.system, lambda: self._take(task, message))

    def _take(self, task: Task, message: Progress) -> None:
        if isinstance(message, Failure):
            error = (UsageError if message.usage else ModelError)(message.text)
            if message.index is None:
                raise error
            raise with_replay(error, self.work, task.system, message.index)
        sample = self.sample(task.system)
        sample.receive(task, message)
        if isinstance(sample, PairedRuns):
            self._range_size = sample.ranges.size

    def lost(self, task: Task, loss: Loss) -> None:
        if (event := f"a worker {loss.how}; its work was repeated") not in self.events:
            self.events.append(event)
        self._queue.appendleft(task.system)
        self._change(task.system, lambda: self.sample(task.system).lost(task, loss))

    def tick(self, elapsed: float) -> None:
        for sample in self._with_pilot_run():
            self._change(sample.system, lambda: sample.tick(elapsed))  # noqa: B023
        super().tick(elapsed)
        self.go_on()

    def _with_pilot_run(self) -> list[Replications]:
        samples = () if self.terminating or self.done else map(self.sample, self._unready)
        return [each for each in samples if isinstance(each, Replications) and each.pilot]

    def cut_round_short(self) -> None:
        """Read what the first round has made so far. Systems that have too little leave it."""
        for sample in self._with_pilot_run():
            if sample.pilot and sample.pilot.sample.size:
                sample.pilot.stop("stopped")
        samples = [self.sample(system) for system in self.round]
        begun = [each for each in samples if isinstance(each, PairedRuns) and each.arrived > 1]
        for runs in begun:
            runs.aim = min(runs.aim, *(each.arrived for each in begun))
        self.round = [each.system for each in samples if each.ready]
        self._read_round()

    def _change(self, system: int, action: Callable[[], object]) -> None:
        self._guard(lambda: self._within(system, action))
        if system in self._unready and self.sample(system).ready:
            self._unready.discard(system)
        self.go_on()

    def note(self, task: Task, warning: str) -> None:
        self.events.append(f"{self.names[task.system]}: {warning}")

    # What it has to show.

    def state(self) -> Any:
        keys = saving_keys(self.work)
        states = self._saved | {keys[s]: sample.state() for s, sample in self.samples.items()}
        return {
            key: state_to(self._audit_state(state))
            for key, state in states.items()
            if state.runs or state.reports
        }

    def kinds(self) -> set[str]:
        if self.terminating:
            return {"terminating"}
        return {"steady"} if self._has_reports else set()

    def tables_up_to(self, counts: Mapping[int, int]) -> Iterable[LabelledTable]:
        for system, count in counts.items():
            if isinstance(sample := self.samples.get(system), PairedRuns):
                table = RunTable(spool=True)
                for runs in (each for each in sample.kept if each.start < count):
                    table.add(runs)
                table.add_members(sample.members)
                yield {"system": self.names[system]}, table, count

    @property
    def audit(self) -> str:
        pilots = {s: sample.pilot_summary for s, sample in self.samples.items()}
        reaches = {system: pilot.audit for system, pilot in pilots.items() if pilot}
        of_pilots = [reaches.get(system, "") for system in range(len(self.names)) if reaches]
        return joined([super().audit, *of_pilots])

    def seeds(self) -> dict[str, int]:
        """Of systems with streams of their own, as `replay` takes them."""
        if self.work.common:
            return {}
        return {
            self.names[system]: self.work.plan_of(system).seed for system in sorted(self.samples)
        }

    def system_warnings(self, systems: Iterable[int]) -> list[str]:
        return warnings.of_samples({self.names[s]: self.sample(s) for s in systems})

    def system_notes(self, systems: Iterable[int]) -> list[str]:
        return warnings.notes_of({self.names[s]: self.sample(s).notes() for s in systems})

    def shared_warnings(self) -> list[str]:
        said = [*self.plan.caveats, *self.events]
        said += [f"{self.names[system]}: {error}" for system, error in self.failures.items()]
        said += [text for sample in self.samples.values() for text in sample.guard_warnings()]
        said.append(warnings.ENDINGS.get(self.status, ""))
        return [warning for warning in dict.fromkeys(said) if warning]

    def closing_notes(self) -> list[str]:
        notes = [*self.work.notes, *self._closing_notes()]
        cut = [
            s
            for s, each in self.samples.items()
            if each.pilot_summary and each.pilot_summary.cut_short
        ]
        if cut and self.status == "converged":
            names = listed([self.names[system] for system in cut])
            notes.append(f"{CUT_SHORT} in the first, long replication of {names}.")
        return notes


def next_count(count: int) -> int:
    """The runs of each system after the shortest round that is worth its while."""
    return count + max(LEAST_STEP, int(STEP_SHARE * count))
