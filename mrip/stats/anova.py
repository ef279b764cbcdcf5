"""Whether values differ across labels, by the analysis of variance."""

import numpy as np

from mrip.stats.arrangement import Codes, coded, combined, count
from mrip.stats.summaries.cells import Floats

RANKED_FROM = 20  # values. Ranks are safe under skew, but fewer of them could never show anything.


def means_by(values: Floats, codes: Codes) -> Floats:
    return np.bincount(codes, values) / np.bincount(codes)


def chance_of_difference(values: Floats, codes: Codes, cells: Codes) -> float:
    """The p-value of the labels within the cells, where opposite effects do not cancel."""
    from scipy import special

    cells = coded(cells)
    both = combined(cells, codes)
    explaining, left = count(both) - count(cells), len(values) - count(both)
    if explaining < 1 or left < 1:
        return 1.0
    if len(values) >= RANKED_FROM:
        values = _ranks(values)
    before, after = (_scatter(values, each) for each in (cells, both))
    if before <= 1e-20 * float(np.square(values).sum()):  # only rounding
        return 1.0
    ratio = max(before - after, 0.0) / explaining / max(after / left, 1e-30 * before)
    return float(special.fdtrc(explaining, left, ratio))


def _scatter(values: Floats, codes: Codes) -> float:
    return float(np.square(values - means_by(values, codes)[codes]).sum())


def _ranks(values: Floats) -> Floats:
    """Ties share their mean rank."""
    codes = coded(values)
    sizes = np.bincount(codes)
    return (sizes.cumsum() - sizes / 2)[codes]
