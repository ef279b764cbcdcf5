"""Gives a generator within a parameter a stream of the run.

A plain copy would make the same draws in every run, and so a narrow interval around one of them.
"""

import copy
import itertools
import random
from collections.abc import Callable
from typing import Any

import numpy as np

from mrip.models.survey import GENERATORS, global_generators
from mrip.randomness.copies import PCG64, CopyWatch, watch_of, watched_bits

_PCG64S = (np.random.PCG64, PCG64)


def is_reseeded(thing: Any) -> bool:
    """The global generators are seeded for each run anyway, and the system's has no state."""
    if not isinstance(thing, GENERATORS) or isinstance(thing, random.SystemRandom):
        return False
    return not any(thing is each for each in global_generators())


def reseeder(rep: Any, parameter: str) -> Callable[[Any], Any]:
    """Replaces each generator of a parameter, and leaves all else.

    A stream follows from the parameter's name and the generator's place in it, so systems that are
    compared stay in step.
    """
    places = itertools.count()

    def replace(thing: Any) -> Any:
        if not is_reseeded(thing):
            return thing
        stream = rep.stream(f"generator {next(places)} of parameter {parameter}")
        if type(thing) is np.random.Generator and type(thing.bit_generator) in _PCG64S:
            return stream  # the same numbers as below, and a recording sees them
        return _seeded_like(thing, stream.bit_generator.seed_seq, watch_of(stream))

    return replace


def _seeded_like(generator: Any, sequence: np.random.SeedSequence, watch: CopyWatch | None) -> Any:
    if type(generator) in _PCG64S:
        return watched_bits(sequence, watch)
    if isinstance(generator, np.random.BitGenerator):
        return type(generator)(sequence)
    if isinstance(generator, np.random.Generator):
        return type(generator)(_seeded_like(generator.bit_generator, sequence, watch))
    if isinstance(generator, np.random.RandomState):
        return type(generator)(np.random.MT19937(sequence))
    twin = copy.copy(generator)
    vars(twin).update(vars(generator))  # a subclass's own attributes, which its pickle omits
    twin.seed(sequence.generate_state(4).astype("<u4").tobytes())
    return twin
