"""Where checkpoints lie, and which runs of a terminating model share a batch."""

import math

FIRST_CHECKPOINT = 32
FIRST_LOOK = 64
LONGEST_STEP = 8.0  # how many times longer a run may grow between two looks

LARGEST_BATCH = 4096
_starts = [0]


def checkpoint(count: float) -> int:
    """The first checkpoint at or after `count`. There are sixteen in each doubling."""
    least = max(math.ceil(count), FIRST_CHECKPOINT)
    step = 1 << (least.bit_length() - 5)
    return -(-least // step) * step


def batch_runs(number: int) -> range:
    """The runs of a batch: one at first, for slow models, and ever more, for fast ones."""
    while len(_starts) < number + 2:
        _starts.append(_starts[-1] + min(max(_starts[-1] // 1024, 1), LARGEST_BATCH))
    return range(_starts[number], _starts[number + 1])
