"""How a run's draws are summed for the analyser: by site, by kind of term, and by bin.

A bin is a range of a site's draws, counted from the run's start. The bins are fixed, and grow
with the count, so no pilot run is needed to learn how many draws are usual.
"""

import zlib

import numpy as np

SINGLES = 16  # each of a site's first draws has a bin of its own
BINS_PER_DOUBLING, DOUBLINGS = 4, 20  # the last bin takes all later draws
_GROWTH = 2.0 ** (np.arange(DOUBLINGS * BINS_PER_DOUBLING) / BINS_PER_DOUBLING)
STARTS = np.concatenate([np.arange(SINGLES), np.rint(SINGLES * _GROWTH)]).astype(np.int64)

# The kinds of term. Any other number stands for z times the latest value of some output.
COUNT, SUM, SQUARES = range(3)
# In this bin, a COUNT holds instead how a stream began that the model has seeded itself.
START = 1

ENTRY = np.dtype([("site", "<u4"), ("kind", "<u2"), ("bin", "u1"), ("sum", "<f4")])
MOST_SITES, MOST_STATES = 32, 4
MOST_ENTRIES = MOST_SITES * (2 + (2 + MOST_STATES) * len(STARTS))


def site_code(name: str) -> int:
    """Two sites that shared one by chance would only lose some of their gain."""
    return zlib.crc32(name.encode(errors="replace"))


def kind_of_state(output: str) -> int:
    return SQUARES + 1 + site_code(output) % (2**16 - SQUARES - 1)
