"""Samples several systems side by side, in rounds, for `compare`, `select` and `search`.

A round brings some systems to the sizes that the experiment asks for, as far as the budget allows.
Only then are their data read, so the answer depends on neither the workers nor their timing.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Generic, TypeVar, cast

from mrip.analyser.audit import Budget, SavedAudit
from mrip.analyser.probing.discoveries import Discoveries
from mrip.analyser.samples.paired_runs import PairedRuns
from mrip.analyser.samples.replications import Replications
from mrip.analyser.samples.system_samples import RoundSample, SameLength, Sizes, SystemSamples
from mrip.protocol.status import Status
from mrip.protocol.steps import Exhausted, Steps, Wait
from mrip.results.runs import LabelledTable, RunTable
from mrip.sources.fixed import FixedReplications
from mrip.sources.runs import RoundPace, RoundRuns
from mrip.sources.schedule import replication_shapes, run_counts
from mrip.sources.state import State, saving_keys, state_from, state_to
from mrip.sources.system import Context, Incidents
from mrip.stats.statistics.target import Target
from mrip.worker.simulations import Simulations

AnySource = TypeVar("AnySource", RoundRuns, FixedReplications)


def rounds_for(
    work: Simulations,
    names: list[str],
    context: Context,
    watched: Sequence[Target] = (),
    runs_ahead: bool = True,
    found: Discoveries | None = None,
) -> "Rounds[Any]":
    """Of the kind that the options or the model show.

    `watched` are the estimates on which decisions rest; none stands for all. With `runs_ahead`,
    idle workers may make the runs of a next round. What probes have `found` may force the runs.
    """
    if work.plan.terminating or context.terminating:
        pace = RoundPace(runs_ahead and not work.plan.options.max_observations)
        return RunRounds(work, names, context, watched, pace, found or Discoveries())
    return ReplicationRounds(work, names, context, watched)


class Rounds(Generic[AnySource]):
    """The `Sampler` of several systems: `yield from rounds.grow_to(sizes)`, then read `samples`."""

    terminating: bool

    def __init__(
        self, work: Simulations, names: list[str], context: Context, watched: Sequence[Target]
    ) -> None:
        self.work, self._stopwatch, self._store = work, context.stopwatch, context.store
        self.samples = SystemSamples(names, self._new_sample, self.terminating, list(watched))
        self.incidents = Incidents(failures=self.samples.failures, names=self.samples.names)
        self._sources: dict[int, AnySource] = {}
        self._saved = {key: state_from(data) for key, data in (context.state or {}).items()}
        self._unread: list[int] = []  # the systems of a round that is under way
        self._has_ended_a_round = False

    def add_system(self, name: str, variation: Mapping[str, Any], trial: int) -> int:
        """Gives its number. Its parameters must be plain data, which travel with its tasks."""
        system = self.work.add(variation, trial)
        self.samples.names.append(name)
        return system

    def grow_to(self, sizes: Sizes, deadline: float = math.inf) -> Steps[None]:
        """Make a round towards these sizes, as far as the budget goes.

        It raises `Exhausted` if no sample can grow, and a `Halt` at `max_time` or the `deadline`.
        """
        out_of_time = self._stopwatch.deadline(self.work.plan.options.max_time)
        yield from self._make_round(sizes, min(deadline, out_of_time))
        self._has_ended_a_round = True

    def _make_round(self, sizes: Sizes, deadline: float) -> Steps[None]:
        raise NotImplementedError

    def ending(self) -> Status | None:
        return None  # only a request can tell

    def read_early(self, final: bool) -> bool:
        """Only whole rounds count, unless the experiment would end with nothing."""
        if self._has_ended_a_round or not final:
            return False
        self.cut_round_short()
        return True

    def cut_round_short(self) -> None:
        """Read what the round has made so far. Systems that have too little leave it."""
        self.samples.cut_short = True
        self._unread = [system for system in self._unread if self._source(system).ready]
        self._read_round()

    def _read_round(self) -> None:
        systems, self._unread = self._unread, []
        for system in systems:
            if system not in self.samples.failures:
                with self.samples.failing_alone(system):
                    self._source(system).read()
        self.samples.end_round(systems)

    @property
    def room(self) -> float:
        """What is left of the budget."""
        if not (budget := self.work.plan.options.max_observations):
            return math.inf  # without a sum over what may be many thousands of systems
        return budget - self.samples.charged - self.incidents.for_probes

    def _source(self, system: int) -> AnySource:
        if system not in self._sources:
            self._sources[system] = self._new_source(system)
        return self._sources[system]

    def _new_sample(self, system: int) -> RoundSample:
        raise NotImplementedError

    def _new_source(self, system: int) -> AnySource:
        raise NotImplementedError

    # What it has to show, and to save.

    @property
    def arrived(self) -> int:
        """Observations or runs so far, for a display."""
        return sum(source.arrived for source in self._sources.values())

    def kinds(self) -> set[str]:
        """As for an `Experiment`."""
        raise NotImplementedError

    def tables(self, counts: Mapping[int, int]) -> Iterable[LabelledTable]:
        """Of these systems' runs, up to these counts."""
        return ()

    def seeds(self) -> dict[str, int]:
        """Of systems with streams of their own, as `replay` takes them."""
        if self.work.common:
            return {}
        names = self.samples.names
        return {names[system]: self.work.plan_of(system).seed for system in sorted(self._sources)}

    def warnings(self) -> list[str]:
        """About the options, the workers, the systems that failed, and what the guards saw."""
        samples = self.samples
        said = [*self.work.plan.caveats, *self.incidents.events]
        said += [f"{samples.names[system]}: {error}" for system, error in samples.failures.items()]
        said += [text for sample in samples.made.values() for text in sample.guard_warnings()]
        return list(dict.fromkeys(said))

    @property
    def saved_audit(self) -> SavedAudit:
        first = next(iter(self._saved.values()), State())
        return first.audit._replace(has_data=True)

    def state(self, audit: SavedAudit | None = None) -> Any:
        """What is saved, beside any runs in the `RunStore`."""
        return {"audit": state_to(State().with_audit(audit or SavedAudit()))}


class RunRounds(Rounds[RoundRuns]):
    """For a terminating model. Run i of every system has the same streams."""

    terminating = True

    def __init__(
        self,
        work: Simulations,
        names: list[str],
        context: Context,
        watched: Sequence[Target],
        pace: RoundPace,
        found: Discoveries,
    ) -> None:
        super().__init__(work, names, context, watched)
        self._pace, self._forcing, self._forced_runs = pace, found.forcing, found.forced_runs

    def _make_round(self, sizes: Sizes, deadline: float) -> Steps[None]:
        sources = list(map(self._source, sizes))
        counts = run_counts({self.samples[s]: size for s, size in sizes.items()}, self.room)
        if not counts:
            raise Exhausted(Status.MAX_OBSERVATIONS)
        for source in sources:
            source.aim = counts[source.system]
        self._unread = list(sizes)
        yield Wait(sources, deadline=deadline)
        self._read_round()

    def cut_round_short(self) -> None:
        """The runs that all have made so far still pair up. One counts if most have no more."""
        begun = [each for each in map(self._source, self._unread) if each.arrived]
        repeated = [each for each in begun if each.arrived > 1]
        if 2 * len(repeated) > len(begun):
            begun = repeated
        fewest = min((source.arrived for source in begun), default=0)
        for source in begun:
            source.aim = min(source.aim, fewest)
        super().cut_round_short()

    def aim_of(self, system: int) -> int:
        """The runs that its latest round asked for."""
        return self._source(system).aim

    def kinds(self) -> set[str]:
        return {"terminating"}

    def tables(self, counts: Mapping[int, int]) -> Iterable[LabelledTable]:
        for system, count in counts.items():
            sample, table = self._source(system).sample, RunTable(spool=True)
            for runs in (each for each in sample.kept if each.start < count):
                table.add(runs)
            table.add_members(sample.members)
            yield {"system": self.samples.names[system]}, table, count

    def _new_sample(self, system: int) -> PairedRuns:
        plan = self.work.plan_of(system)
        return PairedRuns(plan, system, self.work.model, forced_runs=self._forced_runs)

    def _new_source(self, system: int) -> RoundRuns:
        sample = cast(PairedRuns, self.samples[system])
        return RoundRuns(self.work, sample, self.incidents, self._store, self._forcing, self._pace)


class ReplicationRounds(Rounds[FixedReplications]):
    """For a steady model. A new system begins with a pilot run, which finds the length it needs."""

    terminating = False
    _keys: Sequence[str] = ()  # of the systems, if anything was saved

    def _make_round(self, sizes: Sizes, deadline: float) -> Steps[None]:
        samples = [self._source(system).sample for system in sizes]
        if all(sample.size for sample in samples):
            grown = yield from self._replicate(sizes, list(sizes), deadline)
        else:
            grown = yield from self._begin(list(sizes), deadline)
        if not grown:
            at_horizon = any(sample.greatest_length < math.inf for sample in samples)
            raise Exhausted(Status.MAX_SIM_TIME if at_horizon else Status.MAX_OBSERVATIONS)

    def _begin(self, systems: list[int], deadline: float) -> Steps[bool]:
        """Make the pilot runs of those that are new, side by side. False if the budget forbids."""
        new = [source for source in map(self._source, systems) if not source.sample.size]
        if self.room < len(new):
            return False
        seconds = self.work.plan.options.max_time or math.inf
        share = Budget(self.room / len(new), seconds / len(new))
        self._unread = systems
        pilot_runs = (source.pilot_run(share, self._stopwatch) for source in new)
        yield Wait(parts=pilot_runs, deadline=deadline)
        self._read_round()

        # One replication of each is too few for a check.
        systems = self.samples.round
        samples = [self._source(system).sample for system in systems]
        unpaired = [each for each in samples if each.has_only_pilot and not each.doubt]
        if unpaired:
            sizes: Sizes = {sample.system: sample.size for sample in unpaired}
            yield from self._replicate(sizes, systems, deadline)
        return True

    def _replicate(self, sizes: Sizes, systems: list[int], deadline: float) -> Steps[bool]:
        """Make a round of these `systems`, in which some grow. False if none can."""
        wanted = {self._source(system).sample: size for system, size in sizes.items()}
        shapes = replication_shapes(wanted, self.room, isinstance(sizes, SameLength))
        if not shapes:
            return False
        for system, shape in shapes.items():
            self._source(system).aim_at(shape)
        self._unread = systems
        yield Wait(list(map(self._source, sizes)), deadline=deadline)
        self._read_round()
        return True

    def kinds(self) -> set[str]:
        was_steady = any(state.reports for state in self._saved.values())
        has_data = was_steady or any(source.has_data for source in self._sources.values())
        return {"steady"} if has_data else set()

    def _saved_state(self, system: int) -> State:
        if not self._saved:
            return State()
        if system >= len(self._keys):
            self._keys = [*self._keys, *saving_keys(self.work, len(self._keys))]
        return self._saved.get(self._keys[system], State())

    def state(self, audit: SavedAudit | None = None) -> Any:
        """Of every system that has data, also of saved ones that were not used."""
        keys = saving_keys(self.work)
        states = self._saved | {keys[s]: source.state() for s, source in self._sources.items()}
        return {
            key: state_to(state.with_audit(audit or SavedAudit()))
            for key, state in states.items()
            if state.reports
        }

    def _new_sample(self, system: int) -> Replications:
        return Replications(self.work.plan, system, self.samples.watched)

    def _new_source(self, system: int) -> FixedReplications:
        sample = cast(Replications, self.samples[system])
        return FixedReplications(self.work, sample, self.incidents, self._saved_state(system))
