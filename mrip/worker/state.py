"""What a model keeps between runs, in global variables, classes, closures and its own object."""

import contextlib
import math
import random
from collections.abc import Iterator
from typing import Any

import numpy as np

from mrip.models.caches import holds_cache
from mrip.models.copying import Frozen, SortedSet, is_immutable
from mrip.models.digest import digest
from mrip.models.survey import GENERATORS, Variable, global_generators, is_code
from mrip.models.variables import frozen_or_none

LARGEST_WATCHED = 1 << 20  # bytes; the guards take a larger variable for input data

Values = list[Any]  # one for each variable


class ModelState:
    """Remembers the model's variables as they were before its first run in this process.

    It binds their names to copies, so the caller's own objects are not touched.
    """

    def __init__(self, variables: list[Variable], *, several_systems: bool = False) -> None:
        self._variables, self._several = variables, several_systems
        self._owners = [variable.owner for variable in variables]
        self._originals = self.values()
        small = self._frozen_each(LARGEST_WATCHED)
        self._watched = [place for place, frozen in small.items() if frozen]
        self._generators: dict[str, Any] = {}
        self._with_sets: dict[int, Frozen] = {}
        for place, frozen in small.items():
            for thing in frozen.shared if frozen else ():
                if frozen and type(thing) is SortedSet:
                    self._with_sets[place] = frozen
                elif isinstance(thing, GENERATORS) and thing not in global_generators():
                    self._generators.setdefault(variables[place].label, thing)
        self.initial_generators = self.generators()

        # One pickle for all, so that two names for one object stay so in each copy.
        self._copied = list(small) if several_systems else self._watched
        self._initial = self._frozen_together()
        if self._initial is None:
            whole = self._frozen_each(math.inf if several_systems else LARGEST_WATCHED)
            self._copied = [place for place, frozen in whole.items() if frozen]
            self._initial = self._frozen_together()
        if self._initial is None:
            self._copied = []
        shared = small.keys() - set(self._copied) if several_systems else ()
        self._uncopied = {place: _content(self._originals[place]) for place in shared}

    @property
    def size(self) -> int:
        """Of one copy, in bytes."""
        return self._initial.size if self._initial else 0

    def values(self) -> Values:
        return [variable.get() for variable in self._variables]

    def bind(self, values: Values) -> None:
        for variable, value in zip(self._variables, values, strict=True):
            if variable.get() is not value:
                with contextlib.suppress(AttributeError, TypeError):  # its class forbids it
                    variable.set(value)

    def fresh(self) -> Values:
        """Copies of the variables as they were at first."""
        values = list(self._originals)
        copies = self._initial.thaw() if self._initial else []
        for place, copy in zip(self._copied, copies, strict=True):
            values[place] = copy
        return values

    def for_a_system(self) -> Values:
        """A lone system has the caller's objects, but sets in the order that any copy has."""
        if self._several:
            return self.fresh()
        values = self.values()
        for place, frozen in self._with_sets.items():
            values[place] = frozen.thaw()
        return values

    @contextlib.contextmanager
    def bound(self, values: Values) -> Iterator[None]:
        """Use these values for a while. The list then holds what the model has made of them."""
        before = self.values()
        try:
            self.bind(values)
            try:
                yield
            finally:
                values[:] = self.values()
        finally:
            if self._several or self._with_sets:
                self.bind(before)

    @contextlib.contextmanager
    def as_at_first(self) -> Iterator[None]:
        """Use fresh copies for a while."""
        own = self.values()
        try:
            self.bind(self.fresh())
            yield
        finally:
            self.bind(own)

    @contextlib.contextmanager
    def released(self) -> Iterator[None]:
        """Let others have the caller's values for a while."""
        if not self._several:
            yield
            return
        own = self.values()
        self.bind(self._originals)
        try:
            yield
        finally:
            self.bind(own)

    def marks(self) -> list[Any]:
        """What `changed` compares with."""
        return [self._mark(place) for place in range(len(self._variables))]

    def changed(self, marks: list[Any]) -> list[str]:
        """The names of the variables that are not as they were at those marks."""
        pairs = zip(self._variables, marks, self.marks(), strict=True)
        return list(dict.fromkeys(each.label for each, then, now in pairs if then != now))

    def edited_for_all(self) -> list[str]:
        """The variables that cannot be copied, and have changed."""
        pairs = self._uncopied.items()
        edited = [place for place, then in pairs if _content(self._originals[place]) != then]
        return [self._variables[place].label for place in edited]

    def generators(self) -> dict[str, str]:
        """A digest of the state of each generator that the model keeps, by its name."""
        return {label: digest(state_of(each)) for label, each in self._generators.items()}

    def _mark(self, place: int) -> Any:
        value = self._variables[place].get()
        if is_immutable(value):
            return repr(value) if isinstance(value, float | np.floating) else value  # for NaN
        if place not in self._watched or holds_cache(value):
            return None
        frozen = frozen_or_none(value, LARGEST_WATCHED, self._owners)
        sets = [each.items for each in frozen.shared if type(each) is SortedSet] if frozen else []
        return frozen and (frozen.data, sets)

    def _frozen_each(self, limit: float) -> dict[int, Frozen | None]:
        """By place, for the variables whose values can be edited."""
        return {
            place: frozen_or_none(value, limit, self._owners)
            for place, value in enumerate(self._originals)
            if _is_editable(value)
        }

    def _frozen_together(self) -> Frozen | None:
        return frozen_or_none([self._originals[p] for p in self._copied], kept=self._owners)


def _is_editable(value: Any) -> bool:
    if is_code(value) and not holds_cache(value):
        owner = getattr(value, "__self__", None)
        return owner is not None and not is_code(owner)  # a method of some data
    return not is_immutable(value)


def _content(value: Any) -> str:
    try:
        return digest(value)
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
