"""The work of every experiment that simulates systems: one model under several parameters."""

import contextlib
import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import msgspec

from mrip.errors import MripError, UsageError
from mrip.host.logs import silenced
from mrip.limits import MOST_SYSTEMS
from mrip.literals import from_repr
from mrip.models.copies.copying import holds_a_generator
from mrip.models.libraries import library_versions
from mrip.models.model import Model
from mrip.models.survey import ModelSurvey
from mrip.protocol.messages import Failure, Forcing, Probe, Remark, RunRange, Task
from mrip.randomness.hooks import unhooked
from mrip.randomness.streams import experiment_seed
from mrip.settings.plan import Plan
from mrip.worker.guards.independence import IndependenceCache, IndependenceCheck
from mrip.worker.link import Link
from mrip.worker.probes.probing import perform_probe
from mrip.worker.state import ModelState
from mrip.worker.steady import Returned, SteadyWorker
from mrip.worker.system import System
from mrip.worker.terminating import TerminatingWorker

COMMON_STREAMS, TRIAL_STREAMS, OWN_STREAMS = "common", "trial", "own"
MOST_CHECKED = 1024  # systems whose checks one worker carries on from task to task
_LEAK = (
    "the model changes {}, and mrip could not undo that before the next system ran. "
    "Create it inside the model's function"
)


def is_trial(streams: str) -> bool:
    """Whether a search explores on the streams with this label."""
    return streams.startswith(TRIAL_STREAMS)


def refuse_unless_plain(variation: Mapping[str, Any]) -> None:
    """A system that is added travels to the workers as a literal."""
    try:
        plain = from_repr(repr(dict(variation))) == variation
    except (ValueError, SyntaxError):
        plain = False
    if not plain:
        raise UsageError(
            f"a system that is added takes plain numbers and text, not {variation!r}. Give a name "
            "for each object, and look it up in the model."
        )


class Simulations:
    """System i is the model with the plan's parameters and `variations[i]`."""

    def __init__(
        self,
        model: Model,
        plan: Plan,
        variations: Sequence[Mapping[str, Any]] = ({},),
        *,
        common: bool = True,
        first_number: int = 0,
    ) -> None:
        """With `common`, all systems have the same random streams.

        A later stage of an experiment adds its systems to workers that know those of an earlier
        one, and numbers them from `first_number`.
        """
        self._first_number = first_number
        self.common = common
        self._shared = IndependenceCache()
        self._checks: dict[tuple[int, Forcing | None], IndependenceCheck] = {}  # by system
        self.model, self.plan, self.variations = model, plan, list(variations)
        self._first_added = len(variations)
        self._added: dict[int, Mapping[str, Any]] = {}  # as a worker learns of them
        self._trials: dict[int, int] = {}  # the streams of those that a search is exploring
        self.state: ModelState | None = None  # of the model in this process
        self._current: tuple[int, System] | None = None

    def params(self, system: int) -> dict[str, Any]:
        variation = self._added[system] if system in self._added else self.variations[system]
        return {**(self.plan.options.params or {}), **variation}

    def add(self, variation: Mapping[str, Any], trial: int = 0) -> int:
        """A further system, after the workers may have started; gives its number.

        A search explores on streams of its own, and `trial` says on which, from 1 on.
        """
        refuse_unless_plain(variation)
        self.model.check({**(self.plan.options.params or {}), **variation})
        if trial:
            self._trials[len(self.variations)] = trial
        self.variations.append(variation)
        return len(self.variations) - 1

    def addressed(self, task: Task) -> Task:
        """The task as a worker needs it, which knows only the systems that it started with."""
        if task.system < self._first_added:
            return task
        return msgspec.structs.replace(
            task,
            system=task.system + self._first_number,
            variation=repr(dict(self.variations[task.system])),
            trial=self._trials.get(task.system, 0),
        )

    @functools.cached_property
    def notes(self) -> list[str]:
        """What every result of this work should say."""
        given = [self.plan.options.params or {}, *self.variations]
        values = {id(value): (name, value) for each in given for name, value in each.items()}
        names = sorted({name for name, value in values.values() if holds_a_generator(value)})
        return [
            f"The parameter {name} holds a random generator. Each run has its own stream for it, "
            "in place of the seed that it came with."
            for name in names
        ]

    def plan_of(self, system: int) -> Plan:
        if trial := self._trials.get(system):  # beyond the systems with streams of their own
            return self.plan.reseeded(experiment_seed(self.plan.seed, MOST_SYSTEMS + trial - 1))
        if self.common:
            return self.plan
        return self.plan.reseeded(experiment_seed(self.plan.seed, system))

    def streams_of(self, system: int) -> str:
        """A label that is equal for systems whose runs have the same random numbers."""
        if trial := self._trials.get(system):
            return TRIAL_STREAMS if trial == 1 else f"{TRIAL_STREAMS} {trial}"
        return COMMON_STREAMS if self.common else f"{OWN_STREAMS} {system}"

    def recipe(self) -> dict[str, Any]:
        options = self.plan.options.given()
        return {
            "options": options,
            "variations": list(self.variations),
            "common": self.common,
            "sites": self.plan.site_naming,
            "keeps_arrays": self.plan.keeps_arrays,
        }

    @functools.cached_property
    def libraries(self) -> dict[str, str]:
        return library_versions(self.survey())

    def survey(self) -> ModelSurvey:
        return self.model.survey([self.plan.options.params or {}, *self.variations])

    @contextlib.contextmanager
    def session(self) -> Iterator[None]:
        with self.model.snapshot.installed(), silenced(self.plan.options.quiet):
            yield

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        with unhooked(), self.state.released() if self.state else contextlib.nullcontext():
            yield

    def perform(self, task: Task, link: Link) -> None:
        if task.variation:
            self._added[task.system] = from_repr(task.variation)
        if task.trial:
            self._trials[task.system] = task.trial
        try:
            system = self._system(task.system)
        except MripError as error:
            return link.send(Failure(str(error), isinstance(error, UsageError)))
        state = self._model_state()
        if isinstance(task, Probe):
            with state.of(task.system), state.undone():
                probed = perform_probe(system, task, link)
            return link.send(probed)
        forcing = task.forcing if isinstance(task, RunRange) else None
        terminating = TerminatingWorker(system, self._check(state, task.system, forcing))
        if state.leaks:
            link.send(Remark(_LEAK.format(", ".join(dict.fromkeys(state.leaks)))))
            state.leaks.clear()
        with state.of(task.system):
            if isinstance(task, RunRange):
                return terminating.perform(task, link)
            try:
                SteadyWorker(system).perform(task, link)
            except Returned as returned:
                terminating.adopt(task.number, returned, link)

    def _system(self, number: int) -> System:
        if self._current is None or self._current[0] != number:
            self._current = number, System(self.model, self.plan_of(number), self.params(number))
        return self._current[1]

    def _model_state(self) -> ModelState:
        if self.state is None:
            self.state = ModelState(self.survey(), several_systems=len(self.variations) != 1)
        return self.state

    def _check(self, state: ModelState, system: int, forcing: Forcing | None) -> IndependenceCheck:
        """A run repeats only under the same forcing."""
        key = system, forcing
        if key not in self._checks:
            if len(self._checks) == MOST_CHECKED:
                del self._checks[next(iter(self._checks))]
            self._checks[key] = IndependenceCheck(state, self._system(system), system, self._shared)
        return self._checks[key]
