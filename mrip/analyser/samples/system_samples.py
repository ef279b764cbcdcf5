"""The samples of several systems, which `compare`, `select` and `search` judge side by side."""

import bisect
import contextlib
import math
from collections.abc import Callable, Iterable, Iterator

from mrip.analyser import warnings
from mrip.analyser.criteria.findings import UNOBSERVED, Finding
from mrip.analyser.samples.paired_runs import PairedRuns
from mrip.analyser.samples.replications import Replications
from mrip.errors import ModelError, MripError
from mrip.results.audit_record import CUT_SHORT, joined
from mrip.results.gathering import notes_of
from mrip.results.text import counted, listed, unit_of
from mrip.stats.auto.differences import is_constant
from mrip.stats.statistics.target import Target

# An audit's first step fits into the time that a slow model has for it. Later ones are longer,
# most of all for replications, which may have to be made again.
FIRST_AUDIT_STEP, AUDIT_STEP, STEADY_AUDIT_STEP = 1.2, 2.0, 4.0
LEAST_STEP, STEP_SHARE = 8, 1 / 8  # of runs; shorter rounds would leave workers waiting for tasks
MOST_VALIDATED = 8  # systems of a round that are searched for duplicates; a fixed seed spoils all

RoundSample = PairedRuns | Replications
Sizes = dict[int, float]  # by system


class SameLength(Sizes):
    """Sizes that steady systems must reach with more replications, and not with longer ones."""


class NotSettled(MripError):
    """A doubt about one system has outlasted all patience."""


def next_count(count: int) -> int:
    """The runs of each system after the shortest round that is worth its while."""
    return count + max(LEAST_STEP, int(STEP_SHARE * count))


class SystemSamples:
    """`samples[system]` is one system's sample. It is made, empty, when it is first asked for."""

    def __init__(
        self,
        names: list[str],
        new_sample: Callable[[int], RoundSample],
        terminating: bool,
        watched: list[Target],
    ) -> None:
        """`watched` are the estimates on which decisions rest; none stands for all."""
        self.names, self.terminating, self.watched = list(names), terminating, watched
        self.unit = unit_of(terminating)
        self.made: dict[int, RoundSample] = {}
        self.failures: dict[int, MripError] = {}  # of the systems that are out, in that order
        self.cut_short = False  # whether the latest round ended before it had all its data
        self._new_sample = new_sample
        self._round: list[int] = []
        self._members: dict[str, None] = {}  # of a `Counter`, that any system has counted

    def __getitem__(self, system: int) -> RoundSample:
        if system not in self.made:
            self.made[system] = self._new_sample(system)
        return self.made[system]

    @property
    def round(self) -> list[int]:
        """The systems of the latest round that have not failed."""
        return [system for system in self._round if system not in self.failures]

    @property
    def spent(self) -> int:
        return sum(sample.spent for sample in self.made.values())

    @property
    def charged(self) -> int:
        """What counts against a budget."""
        return sum(sample.charged for sample in self.made.values())

    @contextlib.contextmanager
    def failing_alone(self, system: int) -> Iterator[None]:
        """An error in one system takes that system out. Wrong usage is wrong for all."""
        try:
            yield
        except (ModelError, NotSettled) as error:
            self.failures[system] = error

    def end_round(self, systems: Iterable[int]) -> None:
        """These samples have grown. Take out the systems that have no chance of an estimate."""
        self._round = list(systems)
        self._share_members()
        self.validate(final=False)
        for system in self.round:
            with self.failing_alone(system):
                self._give_up_if_hopeless(self[system])

    def validate(self, final: bool) -> None:
        """Raise an error if the latest round shows a mistake that all systems share."""
        samples = [self[system] for system in self.round]
        names = list(dict.fromkeys(name for sample in samples for name in sample.output_names()))
        for sample in samples:
            with self.failing_alone(sample.system):
                sample.validate(final, names)
        # One system may well be constant. A fixed seed makes them all so.
        varying = [sample for sample in samples[:MOST_VALIDATED] if sample.varies]
        for sample in varying or samples[:1]:
            sample.refuse_duplicates(final)

    def _share_members(self) -> None:
        every = (self[system] for system in self.round)
        samples = [sample for sample in every if isinstance(sample, PairedRuns)]
        for sample in samples:
            self._members.update(dict.fromkeys(sample.members))
        for sample in samples:
            sample.add_members(self._members)

    def _give_up_if_hopeless(self, sample: RoundSample) -> None:
        is_early = sample.spent < min(sample.absent_after, sample.patience)
        if is_early and not sample.plan.options.max_sim_time:
            return
        for key, finding in sample.findings().items():
            doubt = finding.pooled.doubt
            if doubt is None or not doubt.lasting or not self._is_waited_for(finding):
                continue
            patience = sample.patience
            if doubt is UNOBSERVED and patience < math.inf:
                patience = sample.absent_after
            if doubt.fatal or sample.spent >= patience:
                raise NotSettled(f"{key}, after {counted(sample.spent, self.unit)}: {doubt.reason}")

    def _is_waited_for(self, finding: Finding) -> bool:
        if finding.exemption or is_constant(finding.pooled):
            return False
        if self.watched:
            return finding.target in self.watched
        return finding.pooled.doubt is not UNOBSERVED  # its other estimates can still be compared

    # The audit.

    def audit_sizes(
        self, systems: Iterable[int], count: int, reach: float, is_first: bool
    ) -> Sizes:
        """For its next round, after a check at this `count`. The smallest samples grow first."""
        samples = [self[system] for system in systems]
        if not self.terminating:
            return {
                each.system: max(min(STEADY_AUDIT_STEP * each.size, each.audit_size), each.size)
                for each in samples
            }
        step = FIRST_AUDIT_STEP if is_first else AUDIT_STEP
        more = min(step * count, reach) - count

        def added(level: int) -> int:
            return sum(max(level - each.size, 0) for each in samples)

        highest = samples[0].audit_size
        level = min(bisect.bisect_left(range(highest), more, key=added), highest)
        return {each.system: max(level, each.size) for each in samples}

    def are_audited(self, systems: Iterable[int]) -> bool:
        return all(self[system].size >= self[system].audit_size for system in systems)

    def audit_record(self, own: str) -> str:
        """The experiment's `own` record, followed by those of any pilot runs."""
        pilots = {system: sample.pilot_summary for system, sample in self.made.items()}
        reaches = {system: pilot.audit for system, pilot in pilots.items() if pilot}
        of_pilots = [reaches.get(system, "") for system in range(len(self.names)) if reaches]
        return joined([own, *of_pilots])

    def pilot_notes(self) -> list[str]:
        pilots = {self.names[system]: each.pilot_summary for system, each in self.made.items()}
        cut = [name for name, pilot in pilots.items() if pilot and pilot.cut_short]
        return [f"{CUT_SHORT} in the first, long replication of {listed(cut)}."] if cut else []

    # What the data of these systems give cause to say.

    def warnings(self, systems: Iterable[int]) -> list[str]:
        return warnings.of_samples({self.names[system]: self[system] for system in systems})

    def notes(self, systems: Iterable[int]) -> list[str]:
        return notes_of({self.names[system]: self[system].notes() for system in systems})
