"""Independent random streams, from `SeedSequence` spawn keys."""

import random
import secrets

import numpy as np


def open_stream(
    seed: int, number: int, runs: int, *, shared: bool
) -> tuple[np.random.Generator, list[int]]:
    """A stream's generator, and a 31-bit seed for each of its `runs`.

    With `shared`, also seeds the global generators of `random` and `numpy.random`.
    """
    words = np.random.SeedSequence(seed, spawn_key=(number, 1)).generate_state(8 + runs)
    if shared:
        random.seed(words[:4].astype("<u4").tobytes())
        np.random.seed(words[4:8])
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(number, 0)))
    return rng, (words[8:] >> 1).tolist()


def fresh_seed() -> int:
    return secrets.randbits(48)


def experiment_seed(seed: int, number: int) -> int:
    """The seed of one run among many, as in a coverage study or a sweep."""
    state = np.random.SeedSequence(seed, spawn_key=(number, 2)).generate_state(1, np.uint64)
    return int(state[0]) >> 11  # 53 bits, which JSON readers keep whole
