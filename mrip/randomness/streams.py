"""Random streams. Each depends on the experiment's seed and its own number alone.

Steady replications, and the first `SPAWNED_RUNS` terminating runs, take theirs from `SeedSequence`
spawn keys. Later runs take theirs from a hash, which is quicker to seed from.
"""

import functools
import hashlib
import random
import secrets
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence

from mrip.randomness.copies import CopyWatch, watched_bits
from mrip.randomness.seed_sequences import Words, generate_states

SPAWNED_RUNS = 2048
_SEED_MASK = 2**31 - 1  # many libraries take a seed as a signed 32-bit integer

# The second word of a spawn key says what the stream is for.
_GENERATOR, _SEEDS, _EXPERIMENT, _LATE_CHILDREN, _NAMED, _VARIANT = range(6)


class Streams:
    """The streams of one experiment.

    With `seed_globals`, opening one also seeds `random`, `numpy.random` and Numba.
    """

    def __init__(self, seed: int, *, seed_globals: bool) -> None:
        self._seed, self._seed_globals = seed, seed_globals
        self._spawned = _spawned(seed)
        self.copies = CopyWatch()

    def replication(self, number: int) -> tuple[np.random.Generator, int]:
        """The generator and the integer seed of a steady replication."""
        words = np.random.SeedSequence(self._seed, spawn_key=(number, _SEEDS)).generate_state(9)
        sequence = np.random.SeedSequence(self._seed, spawn_key=(number, _GENERATOR))
        # The first has no earlier seed to differ from.
        integer = self._spawned.integer(number) if number else int(words[8]) >> 1
        self._seed_with_words(words, integer)
        return np.random.Generator(watched_bits(sequence, self.copies)), integer

    def run(self, number: int) -> tuple[np.random.Generator, int]:
        """The generator and the integer seed of a terminating run."""
        if number < SPAWNED_RUNS:
            integer = self._spawned.integer(number)
            self._seed_with_words(self._spawned.words[number], integer)
            state = self._spawned.states[number]
            sequence = _ReadySequence(state, self._seed, (number, _GENERATOR))
        else:
            integer = self._spawned.permuted(number)
            digest = hashlib.blake2b(b"%d %d" % (self._seed, number)).digest()
            if self._seed_globals:
                random.seed(int.from_bytes(digest[32:48], "little"))
                # Never a `rep.seed`, with which a model may seed a generator of this kind.
                np.random.seed(integer + 2**31)
                _seed_numba(integer)
            state = np.frombuffer(digest, "<u8", 4)
            sequence = _ReadySequence(state, self._seed, (number, _LATE_CHILDREN))
        return np.random.Generator(watched_bits(sequence, self.copies)), integer

    def named(self, number: int, name: str) -> np.random.Generator:
        """A substream of a run or a replication, which no other draw of it can move."""
        label = int.from_bytes(hashlib.blake2b(name.encode(), digest_size=16).digest(), "little")
        sequence = np.random.SeedSequence(self._seed, spawn_key=(number, _NAMED, label))
        return np.random.Generator(watched_bits(sequence, self.copies))

    def _seed_with_words(self, words: Any, integer: int) -> None:
        if self._seed_globals:
            random.seed(words[:4].astype("<u4").tobytes())
            np.random.seed(words[4:8])
            _seed_numba(integer)


class _ReadySequence(ISpawnableSeedSequence):
    """Starts a generator from a state that is known, and leaves all else to a `SeedSequence`."""

    def __init__(self, state: Any, entropy: int, spawn_key: tuple[int, int]) -> None:
        self._state, self.entropy, self.spawn_key = state, entropy, spawn_key

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        if n_words == 4 and dtype is np.uint64:  # what PCG64 asks for
            return self._state
        return self._real.generate_state(n_words, dtype)

    def spawn(self, n_children: int) -> Any:
        return self._real.spawn(n_children)

    @property
    def n_children_spawned(self) -> int:
        return self._real.n_children_spawned

    @functools.cached_property
    def _real(self) -> np.random.SeedSequence:
        return np.random.SeedSequence(self.entropy, spawn_key=self.spawn_key)


class _Spawned:
    """The early streams of one seed, and a `rep.seed` for every number that never repeats.

    Drawn at random, 31 bits would repeat within 50,000 runs.
    """

    def __init__(self, seed: int) -> None:
        self._seed = seed
        digest = hashlib.blake2b(b"%d" % seed).digest()
        self._keys = [int.from_bytes(digest[at : at + 4], "little") for at in (0, 4, 8)]
        self._integers: list[int] = []
        self._number_of: dict[int, int] = {}
        # For each number so far: the state of its generator, and the words of its other seeds.
        self.states: Any = np.empty((0, 4), "<u8")
        self.words: Words = np.empty((0, 9), np.uint32)

    def integer(self, number: int) -> int:
        if number >= len(self._integers):
            self._extend(range(len(self._integers), max(2 * number, 64)))
        return self._integers[number]

    def _extend(self, numbers: range) -> None:
        states = generate_states(self._seed, numbers, _GENERATOR, 8).astype("<u4").view("<u8")
        words = generate_states(self._seed, numbers, _SEEDS, 9)
        self.states = np.concatenate([self.states, states])
        self.words = np.concatenate([self.words, words])
        for integer in (words[:, 8] >> 1).tolist():
            while integer in self._number_of:
                integer = self._permute(integer + len(self._integers))
            self._number_of[integer] = len(self._integers)
            self._integers.append(integer)

    def permuted(self, number: int) -> int:
        if len(self._integers) < SPAWNED_RUNS:
            self.integer(SPAWNED_RUNS - 1)
        integer = self._permute(number)
        # An early run that holds this seed gives up its own, unused place in the permutation.
        while self._number_of.get(integer, SPAWNED_RUNS) < SPAWNED_RUNS:
            integer = self._permute(self._number_of[integer])
        return integer

    def _permute(self, x: int) -> int:
        """A shuffle of the 31-bit integers: adding, an odd factor and a xorshift all invert."""
        for key in self._keys:
            x = (x + key) * 0x2C1B3C6D & _SEED_MASK
            x ^= x >> 15
        return x


_spawned = functools.lru_cache(maxsize=256)(_Spawned)  # systems may each have their own seed


def _seed_numba(integer: int) -> None:
    if "numba" in sys.modules:
        _numba_seeder()(integer)


@functools.cache
def _numba_seeder() -> Callable[[int], None]:
    """Numba has generators of its own, which only compiled code can seed."""

    def seed(integer: int) -> None:
        np.random.seed(integer ^ 0x55555555)
        random.seed(integer ^ 0xAAAAAAAA)

    return sys.modules["numba"].njit(seed)


def fresh_seed() -> int:
    return secrets.randbits(48)


def experiment_seed(seed: int, number: int) -> int:
    """The seed of one experiment among many, as in a coverage study."""
    return _derived(seed, number, _EXPERIMENT)


def variant_seed(seed: int, number: int) -> int:
    """A seed for runs that only test the model."""
    return _derived(seed, number, _VARIANT)


def _derived(seed: int, number: int, purpose: int) -> int:
    sequence = np.random.SeedSequence(seed, spawn_key=(number, purpose))
    return int(sequence.generate_state(1, np.uint64)[0]) >> 11  # JSON readers keep 53 bits whole
