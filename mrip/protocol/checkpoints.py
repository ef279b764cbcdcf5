"""The counts at which a steady replication may report."""

import math

FIRST_CHECKPOINT = 32
FIRST_CHECK = 64
LEAST_STEP = 1.03  # between two checks that no checkpoint ties down
LONGEST_STEP = 8.0  # how many times longer a run may grow between two checks


def checkpoint(count: float) -> int:
    """The first checkpoint at or after `count`. There are sixteen in each doubling."""
    least = max(math.ceil(count), FIRST_CHECKPOINT)
    step = 1 << (least.bit_length() - 5)
    return -(-least // step) * step
