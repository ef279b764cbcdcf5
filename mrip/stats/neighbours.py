"""Whether neighbours in a sequence are alike, as independent values are only by chance."""

from collections.abc import Mapping

import numpy as np

from mrip.stats.anova import means_by
from mrip.stats.arrangement import Codes, coded
from mrip.stats.ranks import centred_ranks
from mrip.stats.summaries.cells import Floats

LEAST_VALUES, LEAST_STRETCHES = 8, 3  # fewer show nothing
LEAST_STAYING = 0.4  # of neighbours share a label, if it is to explain them; pairs have a half
LEAST_EXPLAINED = 0.05  # of the likeness that is left; a column that explains less is not named
SWEEPS = 2  # through the columns; the effects of a sampled design overlap
MANY_VALUES = 8  # in a sorted output; with fewer it may be a setting, which comes in blocks
THINNING = 2  # times as wide as the others is the outer tenth of a normal sample, and more


def chance_of_likeness(values: Floats) -> float:
    """That independent values would be so like their neighbours."""
    return _chance_of_scores(centred_ranks(values))


def _chance_of_scores(scores: Floats) -> float:
    """Three tests share the error: of single neighbours, of stretches, and of a cycle."""
    if len(scores) < LEAST_VALUES or not np.ptp(scores):
        return 1.0
    centred = scores - scores.mean()
    tests = _chance_of_correlation, _chance_in_stretches, _chance_in_a_cycle
    return min(len(tests) * min(test(centred) for test in tests), 1.0)


def _chance_in_stretches(centred: Floats) -> float:
    """Of 2, 4, 8, … values. Their sums vary too much if those within them are alike."""
    from scipy import special

    count, lumpiness = len(centred), _lumpiness(centred)
    standard = centred / centred.std()
    sums, squares, length, chances = standard, standard**2, 1, []
    while len(sums) >= 2 * LEAST_STRETCHES:
        sums, squares, length = _in_twos(sums), _in_twos(squares), 2 * length
        pairs = len(sums) * length * (length - 1) / 2
        products = float((sums**2 - squares).sum()) / 2
        z = (products + pairs / (count - 1)) / (pairs * (1 - 1 / len(sums))) ** 0.5
        shape = (len(sums) - 1) / 2  # of the chi-squared law that normal values would follow
        as_normal = special.gammaincc(shape, max(shape + z * shape**0.5, 0.0))
        chances.append(max(float(as_normal), _poisson_tail(z, pairs / lumpiness**2)))
    return len(chances) * min(chances)


def _in_twos(values: Floats) -> Floats:
    return values[0:-1:2] + values[1::2]


def _chance_in_a_cycle(centred: Floats) -> float:
    """Where a list of settings is gone through again and again, neighbours are a round apart."""
    return _chance_of_correlation(centred[_order_by_cycle(centred)]) * (len(centred) // 2)


def _order_by_cycle(centred: Floats) -> np.ndarray:
    """It brings those together that are the most telling distance apart, up to half the length."""
    count = len(centred)
    products = np.fft.irfft(np.abs(np.fft.rfft(centred, 2 * count)) ** 2)
    distance = 1 + int(products[1 : count // 2 + 2].argmax())
    return np.argsort(np.arange(count) % distance, kind="stable")


def _chance_of_correlation(centred: Floats) -> float:
    count = len(centred)
    z = (_likeness(centred) / float((centred**2).sum()) + 1 / count) * count**0.5
    return _poisson_tail(z, count / _lumpiness(centred) ** 2)


def _lumpiness(centred: Floats) -> float:
    """1 for most values. If nearly all of them tie, it is how many there are for each rare one."""
    standard = centred / centred.std()
    skew, excess_kurtosis = float((standard**3).mean()), float((standard**4).mean()) - 3
    return max(skew**2, excess_kurtosis, 1.0)


def _poisson_tail(z: float, mean: float) -> float:
    """A sum of products counts the rare values that meet. With many, this is the normal tail."""
    from scipy import special

    return float(special.gammainc(mean + z * mean**0.5, mean)) if z > 0 else 1.0


def is_sorted(values: Floats) -> bool:
    steps = np.diff(values)
    return bool((steps >= 0).all() or (steps <= 0).all())


def is_sorted_sample(values: Floats) -> bool:
    """Sorted results thin out towards an end. A running total or a clock goes on at one pace."""
    values = values[np.isfinite(values)]
    if len(np.unique(values)) <= MANY_VALUES or not is_sorted(values):
        return False
    tenths = np.abs(np.diff(np.quantile(values, np.linspace(0, 1, 11))))
    return bool(max(tenths[0], tenths[-1]) > THINNING * np.median(tenths))


def explaining(
    values: Floats, groups: Codes, known: Codes, columns: Mapping[str, Codes], level: float
) -> list[str] | None:
    """The columns that explain why neighbours are alike.

    None if no group's are alike at this level, once the `known` labels are allowed for.
    """
    left = _less_means(centred_ranks(values), [known])
    members = [np.flatnonzero(groups == group) for group in np.unique(groups)]
    if all(_chance_of_scores(left[rows]) >= level for rows in members):
        return None
    order = np.concatenate([rows[_order_of_neighbours(left[rows])] for rows in members])
    left, known = left[order], known[order]
    columns = {name: codes[order] for name, codes in columns.items()}
    candidates = {name: codes for name, codes in columns.items() if _stays(codes)}
    found: list[str] = []
    while candidates and _chance_of_scores(left) < level:
        after = {name: _likeness(_less_means(left, [each])) for name, each in candidates.items()}
        best = min(after, key=after.__getitem__)
        if after[best] > (1 - LEAST_EXPLAINED) * _likeness(left):
            break
        found.append(best)
        del candidates[best]
        left = _less_means(left, [known, *(columns[name] for name in found)] * SWEEPS)
    return [name for name in columns if name in found]


def _order_of_neighbours(centred: Floats) -> np.ndarray:
    if len(centred) < LEAST_VALUES or not np.ptp(centred):
        return np.arange(len(centred))
    is_cyclic = _chance_in_a_cycle(centred) < _chance_of_correlation(centred)
    return _order_by_cycle(centred) if is_cyclic else np.arange(len(centred))


def _stays(codes: Codes) -> bool:
    """Whether a label lasts from row to row, as a setting does and a result does not."""
    staying = float((codes[1:] == codes[:-1]).mean())
    by_chance = float(((np.bincount(codes) / len(codes)) ** 2).sum())
    return staying - by_chance >= LEAST_STAYING * (1 - by_chance) > 0


def _less_means(values: Floats, factors: list[Codes]) -> Floats:
    for codes in map(coded, factors):
        values = values - means_by(values, codes)[codes]
    return values


def _likeness(centred: Floats) -> float:
    return float((centred[1:] * centred[:-1]).sum())
