"""What a model keeps between runs, in global variables, classes, closures and its own object."""

import random
from typing import Any

import numpy as np

from mrip.models.copying import Frozen
from mrip.models.digest import digest
from mrip.models.survey import GENERATORS, Variable, global_generators

LARGEST_WATCHED = 1 << 20  # bytes; a larger variable is taken to be input data

Values = dict[int, Any]  # by the variable's place in the list


class ModelState:
    """Remembers the model's variables as they were before its first run in this process.

    A variable is restored by binding its name to a copy, so the user's own object is not touched.
    """

    def __init__(self, variables: list[Variable]) -> None:
        self._variables = variables
        self._originals: Values = {}  # the objects that were replaced by copies
        frozen = {place: _freeze(variable.get()) for place, variable in enumerate(variables)}
        self._initial = {place: each for place, each in frozen.items() if each}
        self._generators: dict[str, Any] = {}
        for place, each in self._initial.items():
            for thing in each.shared:
                if isinstance(thing, GENERATORS) and thing not in global_generators():
                    self._generators.setdefault(variables[place].label, thing)
        self.initial_generators = self.generators()

    def generators(self) -> dict[str, str]:
        """A digest of the state of each generator that the model keeps, by its name."""
        return {label: digest(_state_of(each)) for label, each in self._generators.items()}

    def changed(self) -> Values:
        """The present values of the variables that are not as they were."""
        changed = {}
        for place, initial in self._initial.items():
            value = self._variables[place].get()
            now = _freeze(value)
            if now is None or now.data != initial.data:
                changed[place] = value
        return changed

    def labels(self, values: Values) -> list[str]:
        return list(dict.fromkeys(self._variables[place].label for place in values))

    def rewind(self) -> None:
        """Make the variables as they were at first."""
        for place, value in self.changed().items():
            self._originals.setdefault(place, value)
            self._variables[place].set(self._initial[place].thaw())

    def bind(self, values: Values) -> None:
        for place, value in values.items():
            self._variables[place].set(value)

    def bind_copies(self, values: Values) -> None:
        for place, value in values.items():
            frozen = _freeze(value, 64 * LARGEST_WATCHED)
            self._variables[place].set(frozen.thaw() if frozen else value)

    def release(self) -> None:
        """Give the names their own objects back."""
        self.bind(self._originals)
        self._originals = {}


def _freeze(value: Any, limit: int = LARGEST_WATCHED) -> Frozen | None:
    if isinstance(value, np.ndarray) and value.nbytes > limit:
        return None
    try:
        return Frozen(value, limit)
    except Exception:  # too large, or it holds something that cannot be copied
        return None


def _state_of(generator: Any) -> Any:
    if isinstance(generator, random.SystemRandom):
        return None
    if isinstance(generator, random.Random):
        return generator.getstate()
    if isinstance(generator, np.random.RandomState):
        return generator.get_state(legacy=False)
    return getattr(generator, "bit_generator", generator).state
