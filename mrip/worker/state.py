"""What a model keeps between runs, in global variables, classes, closures and its own object."""

import contextlib
import math
import random
import time
from collections.abc import Iterator
from types import ModuleType
from typing import Any

import numpy as np

from mrip.models import caches
from mrip.models.copies.cached_results import CachedResults
from mrip.models.copies.copying import SortedSet, is_set_of_strings
from mrip.models.copies.state_snapshot import Content, StateSnapshot, weight
from mrip.models.digest import digest
from mrip.models.survey import ModelSurvey, Variable, global_generators

LARGEST_WATCHED = 1 << 20  # bytes; the guards take a larger variable of a lone system for data
KEPT_BYTES = 1 << 28  # of the edits of systems that are not running; the oldest are forgotten
# A look for edits reads all the model's data. After the first tasks of this many systems have
# made none, looks take at most this share of the time.
WATCHED_SYSTEMS, WATCHING_SHARE = 32, 0.1

Edits = list[Content]


class ModelState:
    """Lets systems take turns in one process, each with only its own edits to the model."""

    def __init__(self, survey: ModelSurvey, *, several_systems: bool = False) -> None:
        self._several = several_systems
        for variable in survey.variables:
            if type(value := variable.get()) is frozenset and is_set_of_strings(value):
                variable.set(SortedSet(value)())
        self._original = StateSnapshot(survey, math.inf if several_systems else LARGEST_WATCHED)
        self._caches = [each for each in survey.variables if caches.holds_cache(each.get())]
        self._results = CachedResults()
        self._edits: dict[int, Edits] = {}  # by system, the latest last
        self._running: int | None = None
        self._watched: set[int] = set()
        self._edits_seen = self._look_skipped = False
        self._next_look = 0.0
        self.leaks: list[str] = []  # variables whose edits another system may have seen
        self._under_way = [(each, _progress(*each)) for each in self._original.under_way]
        held = self._original.generators.items()
        self._generators = {name: each for name, each in held if each not in global_generators()}
        self.initial_generators = self.generators()

    @contextlib.contextmanager
    def of(self, system: int) -> Iterator[None]:
        """Surrounds a task. Between tasks, the model is as the caller left it."""
        self._enter(system)
        try:
            yield
        finally:
            self._leave()

    @contextlib.contextmanager
    def released(self) -> Iterator[None]:
        """Surrounds a pause within a task."""
        system = self._running
        self._leave()
        try:
            yield
        finally:
            if system is not None:
                self._enter(system)

    @contextlib.contextmanager
    def as_at_first(self) -> Iterator[None]:
        """Undo the edits of the runs so far, for a while."""
        edits = self._original.restore()
        try:
            self._renew_caches()
            yield
        finally:
            self._original.restore()
            for each in edits:
                each.put()

    @contextlib.contextmanager
    def undone(self) -> Iterator[None]:
        """Surrounds a run whose edits no later one may see."""
        edits = [each.now() for each in self._original.changed()]
        try:
            yield
        finally:
            self._original.restore()
            for each in edits:
                each.put()

    def changed(self) -> list[str]:
        """The names of the variables that runs have changed."""
        changed = self._original.changed()
        if self._caches and self._several:  # their copies are no edit of the model's
            changed = [each for each in changed if not _is_about_caches(each)]
        return _labels(changed)

    def generators(self) -> dict[str, str]:
        """A digest of the state of each generator that the model keeps, by its name."""
        return {label: digest(state_of(each)) for label, each in self._generators.items()}

    def _enter(self, system: int) -> None:
        if not self._several:
            return
        self._running = system
        if system not in self._edits:
            self._renew_caches()
        for each in self._edits.pop(system, ()):
            each.put()

    def _leave(self) -> None:
        system, self._running = self._running, None
        if system is None:
            return
        began = time.perf_counter()
        is_new = system not in self._watched and len(self._watched) < WATCHED_SYSTEMS
        if not (is_new or self._edits_seen or self._caches or began >= self._next_look):
            self._look_skipped = True
            return
        if is_new:
            self._watched.add(system)
            moved = [each for each, then in self._under_way if _progress(*each) != then]
            self.leaks += [variable.label for variable, _ in moved]
        if edits := self._original.restore():
            self._keep(system, edits)
        self._look_skipped = False
        self._next_look = began + (time.perf_counter() - began) / WATCHING_SHARE

    def _keep(self, system: int, edits: Edits) -> None:
        if self._look_skipped:
            self.leaks += _labels(edits)
        self._edits_seen, self._edits[system] = True, edits
        while len(self._edits) > max(KEPT_BYTES // (weight(edits) + 1), 1):
            del self._edits[next(iter(self._edits))]

    def _renew_caches(self) -> None:
        """A cache cannot be put back, so each system gets a copy."""
        copies: dict[int, Any] = {}
        for variable in self._caches if self._several else ():
            cache = variable.get()
            if id(cache) not in copies:
                copies[id(cache)] = caches.copy_of(cache, self._results)
            variable.set(copies[id(cache)])


def _is_about_caches(content: Content) -> bool:
    return type(content.value) is list and any(map(caches.holds_cache, content.value))


def _labels(contents: Edits) -> list[str]:
    """A class or a module is named only if none of its variables is."""
    named = [each.label for each in contents if not isinstance(each.thing, type | ModuleType)]
    return list(dict.fromkeys(named or [each.label for each in contents]))


def _progress(variable: Variable, generator: Any) -> str:
    frame = generator.gi_frame
    try:
        return digest([variable.get(), frame and [frame.f_lasti, dict(frame.f_locals)]])
    except Exception:
        return ""


def state_of(generator: Any) -> Any:
    if isinstance(generator, random.SystemRandom):
        return None
    if isinstance(generator, random.Random):
        return generator.getstate()
    if isinstance(generator, np.random.RandomState):
        return generator.get_state(legacy=False)
    return getattr(generator, "bit_generator", generator).state
