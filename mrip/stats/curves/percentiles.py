"""The band of a percentile's curve, by order statistics, and that of a difference of two."""

import numpy as np

from mrip.stats.auto import constants
from mrip.stats.auto.differences import correlation_of, of_ends
from mrip.stats.combine import t_quantile
from mrip.stats.curves.band import Band
from mrip.stats.curves.together import bundled, confidence_of_each
from mrip.stats.summaries.cells import Floats
from mrip.stats.summaries.order import ranks


class _Ordered:
    """One system's table, sorted at each step."""

    def __init__(self, table: Floats, p: float) -> None:
        self._p, self._sorted = p, np.sort(table, axis=0)
        present = ~np.isnan(table)
        self._counts = present.sum(axis=0)
        self._value, _, _ = self._at_ranks(0.5)
        # With ties, the sign of each result against the percentile shows most of their errors.
        signs = np.nan_to_num(np.sign(table - self._value))
        self.influences = present * (signs - signs.sum(axis=0) / np.maximum(self._counts, 1))

    def band(self, each: float, count_given: bool) -> Band:
        value, low, high = self._at_ranks(each)
        variance = ((high - low) / 2 / t_quantile(each, np.inf)) ** 2
        tail = min(self._p, 1 - self._p)
        floor = 0.0 if count_given else constants.LEAST_TAIL_RUNS_OF_CURVES / tail
        least = np.full(len(value), floor)
        between = ((self._sorted > low) & (self._sorted < high)).any(axis=0)
        unseen = np.full(len(value), np.inf)
        return Band(value, low, high, variance, self._counts * 1.0, least, unseen, ~between)

    def _at_ranks(self, confidence: float) -> Floats:
        """The estimates and the intervals' ends; NaN where there is no such rank."""
        counts, places = np.unique(self._counts, return_inverse=True)
        wanted = np.array([ranks(int(n), self._p, confidence) for n in counts])[places].T
        exists = (wanted >= 1) & (wanted <= self._counts)
        found = np.take_along_axis(self._sorted, np.where(exists, wanted - 1, 0), axis=0)
        return np.where(exists, found, np.nan)


def percentile_band(table: Floats, p: float, confidence: float, count_given: bool) -> Band:
    ordered = _Ordered(table, p)
    return ordered.band(confidence_of_each(bundled(ordered.influences), confidence), count_given)


def percentile_difference(
    tables: tuple[Floats, Floats], p: float, confidence: float, count_given: bool, paired: bool
) -> Band:
    own, other = (_Ordered(table, p) for table in tables)
    if paired:  # their difference has all the roughness of both
        each = confidence_of_each(bundled(own.influences - other.influences), confidence)
    else:
        each = 1 - (1 - confidence) / tables[0].shape[1]
    pairs = zip(own.influences.T, other.influences.T, strict=True)
    correlations = [correlation_of(*pair) if paired else 0.0 for pair in pairs]
    return apart(own.band(each, count_given), other.band(each, count_given), correlations)


def apart(own: Band, other: Band, correlations: list[float]) -> Band:
    """The difference, from the two bands' own ends."""
    found = [of_ends(own.at(s), other.at(s), each) for s, each in enumerate(correlations)]
    value, low, high, variance = np.array([[f.value, f.low, f.high, f.variance] for f in found]).T
    counts, least = np.minimum(own.counts, other.counts), np.maximum(own.least, other.least)
    finest = None if own.finest is None or other.finest is None else own.finest & other.finest
    return Band(value, low, high, variance, counts, least, own.unseen + other.unseen, finest)
