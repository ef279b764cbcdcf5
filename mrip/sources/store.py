"""The terminating runs in a saved file. They are kept by system, for whatever question comes."""

from collections.abc import Collection, Mapping
from typing import Any

import msgspec
from msgspec.structs import replace

from mrip.errors import UsageError
from mrip.limits import MOST_UNASKED_BYTES
from mrip.models.digest import digest
from mrip.protocol.messages import LEVEL_CURVE, Forcing, Probe, Probed, Runs, builtin_of, bytes_of
from mrip.settings.plan import Plan
from mrip.sources.reuse import Lacking, dependent_output, from_run, reused, was_asked
from mrip.sources.state import key_of
from mrip.worker.simulations import OWN_STREAMS, Simulations, is_trial

Digests = Mapping[str, str]  # of parameters' values, by name
OTHER_STREAMS = "The saved runs have other random streams, so new ones were made."
TOO_LARGE = (
    "some outputs that no estimate needs were too large to save; the limit is "
    f"{MOST_UNASKED_BYTES // 10**6} MB. A later question about them makes those runs again"
)
BORROWED = (
    "some saved runs were made with other parameters, and allow_changes had them count for these. "
    "If those parameters affect the results, so that this answer is wrong, start a new file"
)


class SystemRuns(msgspec.Struct):
    """All that a file holds of one system on one set of streams. Some runs may be there twice."""

    key: str  # a digest of its parameters
    streams: str
    runs: list[Runs] = []
    # Format 2 had a digest of the varied parameters alone, and these were the others.
    shared: dict[str, str] | None = None
    borrowed: bool = False  # whether it began with the runs of other parameters
    probes: dict[str, Probed] = {}  # by a digest of each one's task


class RunStore:
    """Gives each system the saved runs that serve its question, and keeps those that are new."""

    def __init__(self, saved: Any = (), unasked_bytes: int = 0) -> None:
        """`saved` is what `to_json` gave."""
        try:
            systems = msgspec.convert(saved, list[SystemRuns], strict=False)
        except msgspec.ValidationError as error:
            raise UsageError(f"the saved experiment is damaged: {error}") from None
        self._systems = {(s.key, s.streams): s for s in systems if s.shared is None}
        self._earlier = {(s.key, s.streams): s for s in systems if s.shared is not None}
        self._keys = {each.key for each in systems if not is_trial(each.streams)}
        self.unasked_bytes = unasked_bytes
        self.saving = False  # whether new runs are kept
        # Parameters that are as good as the present shared ones, by `allow_changes`.
        self.stand_in: Digests | None = None
        self.warnings: list[str] = []
        self._notes: dict[str, None] = {}
        self._reasons: dict[int, str] = {}  # by a system's identity: why new runs would repeat old
        self._had_runs, self._found_runs = any(each.runs for each in systems), False

    def to_json(self) -> Any:
        every = [*self._earlier.values(), *self._systems.values()]
        return msgspec.to_builtins(
            [each for each in every if each.runs or each.probes], enc_hook=builtin_of
        )

    def notes(self) -> list[str]:
        """Why saved runs were not used."""
        if self._had_runs and not (self._found_runs or self._notes):
            return ["The saved file has no runs with these parameters."]
        return list(self._notes)

    def open(self, work: Simulations, system: int, forcing: Forcing | None = None) -> SystemRuns:
        if forcing:
            return self._entry(
                work, system, f"{work.streams_of(system)} forced {digest(repr(forcing))}"
            )
        streams = work.streams_of(system)
        params = _digests(work.params(system))
        key = _key(params, work)
        if (key, streams) not in self._systems:
            earlier = self._take_earlier(work, system, params)
            others = [] if earlier else self._of_stand_in(work, system)
            new = SystemRuns(key, streams, earlier or others, borrowed=bool(others))
            self._systems[key, streams] = new
        own = self._systems[key, streams]
        if own.borrowed and self.stand_in is None:  # or else the change itself is warned of
            self._warn(BORROWED)
        self._found_runs |= bool(own.runs)
        if not own.runs and key in self._keys and not is_trial(streams):
            self._reasons[id(own)] = OTHER_STREAMS
        return own

    def _entry(self, work: Simulations, system: int, streams: str) -> SystemRuns:
        key = _key(_digests(work.params(system)), work)
        return self._systems.setdefault((key, streams), SystemRuns(key, streams, [], probes={}))

    def probed(self, work: Simulations, task: Probe) -> Probed | None:
        """What came of this probe, if it was saved and serves the present question."""
        own = self._entry(work, task.system, work.streams_of(task.system))
        probed = own.probes.get(_probe_key(work, task))
        if probed is None or probed.runs is None or task.length:
            return probed
        try:
            return replace(probed, runs=reused(probed.runs, work.plan, with_controls=False))
        except Lacking:
            return None

    def keep_probed(self, work: Simulations, task: Probe, probed: Probed) -> None:
        if not self.saving:
            return
        if probed.runs:
            probed = replace(probed, runs=_as_asked(probed.runs, work.plan))
        own = self._entry(work, task.system, work.streams_of(task.system))
        own.probes[_probe_key(work, task)] = probed

    def _of_stand_in(self, work: Simulations, system: int) -> list[Runs]:
        if self.stand_in is None:
            return []
        params = {**self.stand_in, **_digests(work.variations[system])}
        found = self._systems.get((_key(params, work), work.streams_of(system)))
        return list(found.runs) if found else self._take_earlier(work, system, params)

    def _take_earlier(self, work: Simulations, system: int, params: Digests) -> list[Runs]:
        """From a file of format 2. They move to the present key, so that one system has them."""
        if not self._earlier:
            return []
        shared, values = next(iter(self._earlier.values())).shared or {}, work.params(system)
        variation = work.variations[system]
        beyond_shared = {k: value for k, value in values.items() if shared.get(k) != params.get(k)}
        streams = work.streams_of(system) if work.common else OWN_STREAMS
        for varied in (variation, beyond_shared):
            if shared | _digests(varied) != params:
                continue
            for key in (f"{key_of(varied)} {system}", key_of(varied)):
                if found := self._earlier.pop((key, streams), None):
                    return found.runs
        return []

    def serving(self, own: SystemRuns, plan: Plan) -> list[Runs]:
        """Its runs from the first on, as a worker would send them for this plan."""
        found = self._in_a_row(own, own.runs, plan)
        if output := dependent_output(found, plan):
            note = f"The saved runs of {output} look alike, so they were made again and checked."
            self._reasons[id(own)] = note
            checked = [runs for runs in own.runs if was_asked(runs, output)]
            return self._in_a_row(own, checked, plan)
        return found

    def _in_a_row(self, own: SystemRuns, saved: list[Runs], plan: Plan) -> list[Runs]:
        found, count, lacks = [], 0, {}
        for runs in sorted(saved, key=lambda each: each.start):
            if not runs.start <= count < runs.stop:
                continue
            try:
                found.append(reused(from_run(runs, count), plan))
                count = runs.stop
            except Lacking as lacking:
                lacks[count] = str(lacking)
        if count in lacks:
            self._reasons[id(own)] = f"Saved runs that lack {lacks[count]} were made again."
        return found

    def keep(self, own: SystemRuns, runs: Runs, plan: Plan, left_out: Collection[str]) -> None:
        """`left_out` are the arrays that have proved to be no curves."""
        if reason := self._reasons.pop(id(own), None):
            self._notes[reason] = None
        if not self.saving:
            return
        was_too_large = runs.partial
        runs = _as_asked(runs, plan)
        needed = _only_needed(runs, plan, left_out)
        unasked = _bytes_in(runs) - _bytes_in(needed)
        if unasked and self.unasked_bytes + unasked > MOST_UNASKED_BYTES:
            runs, was_too_large = needed, True
        else:
            self.unasked_bytes += unasked
        if was_too_large:
            self._warn(TOO_LARGE)
        own.runs.append(runs)

    def _warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)


def _as_asked(runs: Runs, plan: Plan) -> Runs:
    # Of a program's file of results, only the columns that are named are read.
    is_partial = runs.partial or bool(plan.named and plan.options.result_file)
    return replace(runs, asked=[target.key for target in plan.named], partial=is_partial)


def _probe_key(work: Simulations, task: Probe) -> str:
    """Sites have other codes once lines have moved, and under another Python."""
    return digest(repr([task.number, task.moves, task.length, work.model.layout]))


def _digests(params: Mapping[str, Any]) -> dict[str, str]:
    return {name: digest(value) for name, value in params.items()}


def _key(params: Digests, work: Simulations) -> str:
    """A parameter that is given its default makes no other system."""
    defaults = _digests(work.model.defaults())
    return digest(sorted(each for each in params.items() if each not in defaults.items()))


def _only_needed(runs: Runs, plan: Plan, left_out: Collection[str]) -> Runs:
    values = {name: data for name, data in runs.values.items() if plan.estimates(name)}
    curves = {
        name: traces
        for name, traces in runs.curves.items()
        if name.removesuffix(LEVEL_CURVE) not in left_out
    }
    return replace(runs, values=values, curves=curves, spare={}, partial=True)


def _bytes_in(runs: Runs) -> int:
    numbers = sum(map(len, runs.values.values()))
    return numbers + bytes_of([*runs.curves.values(), *runs.spare.values()])
