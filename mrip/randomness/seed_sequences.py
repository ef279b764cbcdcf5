"""What `SeedSequence(seed, spawn_key=(number, purpose))` generates, for many numbers at once.

NumPy takes 16 µs for each, which is more than a cheap run costs. It promises never to change the
algorithm, and a test holds this to it.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

Words = NDArray[np.uint32]

POOL = 4
_MIXING, _GENERATING = (0x43B0D7E5, 0x931E8875), (0x8B51F9DD, 0x58F38DED)  # start, and factor
_LEFT, _RIGHT = np.uint32(0xCA01F9DD), np.uint32(0x4973F715)


def generate_states(seed: int, numbers: range, purpose: int, count: int) -> Words:
    """A row of `count` words for each number."""
    length = max(-(-seed.bit_length() // 32), POOL)
    entropy = [seed >> (32 * place) & 0xFFFFFFFF for place in range(length)]
    words = [np.full(len(numbers), each, np.uint32) for each in entropy]
    words += [np.array(numbers, np.uint32), np.full(len(numbers), purpose, np.uint32)]

    constants = _constants(*_MIXING)
    pool = [_hashed(word, constants) for word in words[:POOL]]
    for source in range(POOL):
        for target in range(POOL):
            if source != target:
                pool[target] = _mixed(pool[target], _hashed(pool[source], constants))
    for word in words[POOL:]:
        for target in range(POOL):
            pool[target] = _mixed(pool[target], _hashed(word, constants))

    constants = _constants(*_GENERATING)
    return np.stack([_hashed(pool[place % POOL], constants) for place in range(count)], axis=1)


def _constants(constant: int, factor: int) -> Iterator[tuple[np.uint32, np.uint32]]:
    while True:
        following = constant * factor & 0xFFFFFFFF
        yield np.uint32(constant), np.uint32(following)
        constant = following


def _hashed(words: Words, constants: Iterator[tuple[np.uint32, np.uint32]]) -> Words:
    constant, following = next(constants)
    return _folded((words ^ constant) * following)


def _mixed(left: Words, right: Words) -> Words:
    return _folded(_LEFT * left - _RIGHT * right)


def _folded(words: Words) -> Words:
    return words ^ (words >> np.uint32(16))
