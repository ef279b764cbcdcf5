"""The work of every experiment that simulates systems: one model under several parameters."""

import contextlib
import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import msgspec

from mrip.errors import MripError, UsageError
from mrip.host.logs import silenced
from mrip.literals import from_repr
from mrip.models.copying import holds_a_generator
from mrip.models.model import Model
from mrip.protocol.messages import Failure, RunRange, Task
from mrip.randomness.streams import experiment_seed
from mrip.settings.plan import Plan
from mrip.worker.independence import IndependenceCheck
from mrip.worker.link import Link
from mrip.worker.run_summaries import is_estimated
from mrip.worker.state import ModelState
from mrip.worker.steady import Returned, SteadyWorker
from mrip.worker.system import System
from mrip.worker.terminating import TerminatingWorker


class Simulations:
    """System i is the model with the plan's parameters and `variations[i]`."""

    def __init__(
        self,
        model: Model,
        plan: Plan,
        variations: Sequence[Mapping[str, Any]] = ({},),
        *,
        common: bool = True,
    ) -> None:
        """With `common`, all systems have the same random streams."""
        self.common = common
        self._told: dict[int, set[str]] = {}
        self.model, self.plan, self.variations = model, plan, list(variations)
        self._first_added = len(variations)
        self._added: dict[int, Mapping[str, Any]] = {}  # as a worker learns of them
        self.state: ModelState | None = None  # of the model in this process
        self._current: tuple[int, SteadyWorker, TerminatingWorker] | None = None

    def params(self, system: int) -> dict[str, Any]:
        variation = self._added[system] if system in self._added else self.variations[system]
        return {**(self.plan.options.params or {}), **variation}

    def add(self, variation: Mapping[str, Any]) -> int:
        """A further system, after the workers may have started; gives its number."""
        try:
            plain = from_repr(repr(dict(variation))) == variation
        except (ValueError, SyntaxError):
            plain = False
        if not plain:
            raise UsageError(
                f"a system that is added takes plain numbers and text, not {variation!r}"
            )
        self.model.check({**(self.plan.options.params or {}), **variation})
        self.variations.append(variation)
        return len(self.variations) - 1

    def with_variation(self, task: Task) -> Task:
        """The task as a worker needs it, which knows only the systems that it started with."""
        if task.system < self._first_added:
            return task
        return msgspec.structs.replace(task, variation=repr(dict(self.variations[task.system])))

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
        if self.common:
            return self.plan
        return self.plan.reseeded(experiment_seed(self.plan.seed, system))

    def recipe(self) -> dict[str, Any]:
        options = self.plan.options.given()
        return {"options": options, "variations": list(self.variations), "common": self.common}

    @contextlib.contextmanager
    def session(self) -> Iterator[None]:
        with self.model.snapshot.installed(), silenced(self.plan.options.quiet):
            try:
                yield
            finally:
                if self.state:
                    self.state.release()

    def perform(self, task: Task, link: Link) -> None:
        if task.variation:
            self._added[task.system] = from_repr(task.variation)
        try:
            steady, terminating = self._workers(task.system)
        except MripError as error:
            return link.send(Failure(str(error), isinstance(error, UsageError)))
        if isinstance(task, RunRange):
            return terminating.perform(task, link)
        try:
            steady.perform(task, link)
        except Returned as returned:
            terminating.adopt(task.number, returned.value, link)

    def _workers(self, number: int) -> tuple[SteadyWorker, TerminatingWorker]:
        if self._current is None or self._current[0] != number:
            system = System(self.model, self.plan_of(number), self.params(number))
            if self.state is None:
                self.state = ModelState(self.model.variables())
            else:
                self.state.rewind()  # no system sees what another left behind
            estimated = functools.partial(is_estimated, self.plan)
            check = IndependenceCheck(self.state, estimated, self._told.setdefault(number, set()))
            self._current = number, SteadyWorker(system), TerminatingWorker(system, check)
        return self._current[1:]
