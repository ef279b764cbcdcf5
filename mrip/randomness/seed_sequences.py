"""What `SeedSequence(seed, spawn_key=(number, purpose))` generates, for many numbers at once.

NumPy takes 16 µs for each, which is more than a cheap run costs. It promises never to change the
algorithm, and a test holds this to it.
"""

import functools

import numpy as np
from numpy.typing import NDArray

Words = NDArray[np.uint32]

POOL = 4
_MIXING, _GENERATING = (0x43B0D7E5, 0x931E8875), (0x8B51F9DD, 0x58F38DED)  # start, and factor
_LEFT, _RIGHT = np.uint32(0xCA01F9DD), np.uint32(0x4973F715)


def generate_states(seed: int, numbers: range, purpose: int, count: int) -> Words:
    """A row of `count` words for each number."""
    # The seed's words are mixed in first, and alike for all numbers. Each uses POOL constants.
    pool = np.random.SeedSequence(seed).pool
    seed_words = max(-(-seed.bit_length() // 32), POOL)
    spawn_key = np.array(numbers, np.uint32)[:, None], np.array([[purpose]], np.uint32)
    for place, words in enumerate(spawn_key, seed_words):
        pool = _mixed(pool, _hashed(words, _constants(*_MIXING, POOL * place, POOL)))
    return _hashed(pool.take(range(count), axis=1, mode="wrap"), _constants(*_GENERATING, 0, count))


@functools.cache
def _constants(start: int, factor: int, skipped: int, count: int) -> Words:
    """For `count` hashes after those `skipped`. Each hash also uses the constant after its own."""
    places = range(skipped, skipped + count + 1)
    return np.array([start * pow(factor, place, 2**32) % 2**32 for place in places], np.uint32)


def _hashed(words: Words, constants: Words) -> Words:
    return _folded((words ^ constants[:-1]) * constants[1:])


def _mixed(left: Words, right: Words) -> Words:
    return _folded(_LEFT * left - _RIGHT * right)


def _folded(words: Words) -> Words:
    return words ^ (words >> np.uint32(16))
