"""Whether a sequence of labels was laid out by design, or came by chance.

Labels are *codes*: whole numbers from 0. Each function looks within `cells`, which are the codes
of what is already known to be laid out, in sorted order.
"""

import math

import numpy as np

Codes = np.ndarray

MOSTLY = 0.9  # of a crossing must hold, so that a few failed runs do not hide it


def coded(values: np.ndarray) -> Codes:
    """Without gaps, and in the order of the values."""
    if values.dtype.kind == "i" and len(values) and values.max() < 8 * len(values):
        return (np.cumsum(np.bincount(values) > 0) - 1)[values]  # far quicker than sorting
    return np.unique(values, return_inverse=True)[1]


def combined(first: Codes, *others: Codes) -> Codes:
    """A code for each combination."""
    codes = coded(first)
    for other in others:
        codes = coded(codes.astype(np.int64) * count(other) + other)
    return codes


def count(codes: Codes) -> int:
    """Of the different labels, if the codes have no gaps."""
    return int(codes.max(initial=-1)) + 1


def starts(codes: Codes) -> np.ndarray:
    """Whether each entry begins a stretch of equal ones."""
    return np.diff(codes, prepend=-1) != 0


def follows(codes: Codes, cells: Codes) -> bool:
    """Whether the label is the same throughout each cell."""
    label_of = np.zeros(count(cells), codes.dtype)
    label_of[cells] = codes
    return bool((label_of[cells] == codes).all())


def breaks_in_blocks(codes: Codes, cells: Codes) -> int:
    """How often it departs from a a a b b c c c."""
    both = combined(cells, codes)
    return int(starts(both).sum()) - count(both)


def breaks_in_cycle(codes: Codes, cells: Codes) -> int:
    """How often it departs from a a b b a a b b. The last stretch of a cell may be cut short."""
    first = np.flatnonzero(starts(combined(cells, codes)))
    labels, inside = coded(codes)[first], cells[first][1:] == cells[first][:-1]
    if inside.sum() < 2 * count(labels) - 1:
        return len(codes)
    lengths, before = np.diff(first)[inside], labels[:-1][inside]
    steps = combined(before, labels[1:][inside])
    usual = np.zeros(count(labels), np.int64)  # how often each label has its commonest successor
    np.maximum.at(usual, before, np.bincount(steps)[steps])
    return int(len(lengths) - usual.sum() + len(lengths) - np.bincount(lengths).max())


def crosses(codes: Codes, runs: Codes) -> bool:
    """Whether, in any order, the same runs come equally often under each label."""
    codes, runs = coded(codes), coded(runs)
    both = combined(codes, runs)
    sizes = np.bincount(both)
    label, run = np.zeros((2, len(sizes)), np.int64)
    label[both], run[both] = codes, runs
    held = np.bincount(label)
    fullest = held.argmax()
    shared = np.isin(run, run[label == fullest]) & (sizes == np.bincount(sizes).argmax())
    alike = np.bincount(label, shared) >= MOSTLY * held
    return bool(alike.all() and held[fullest] >= max(MOSTLY * count(runs), 2))


def chance_of_order(codes: Codes, cells: Codes, breaks: int = 0) -> float:
    """That labels in a random order fall into a given pattern, but for so many breaks."""
    sizes, _, totals, kinds = _sizes(codes, cells)
    exactly = _log_factorials(kinds) + _log_factorials(sizes) - _log_factorials(totals)
    return _chance(exactly + breaks * math.log(len(codes) * kinds.max()))


def chance_of_balance(codes: Codes, cells: Codes) -> float:
    """That equally likely labels come equally often in every cell; 1 if these do not."""
    sizes, owner, totals, _ = _sizes(codes, cells)
    kinds = count(coded(codes))
    if (sizes * kinds != totals[owner]).any():
        return 1.0
    return _chance(_log_factorials(totals) - _log_factorials(sizes) - len(codes) * math.log(kinds))


def _sizes(codes: Codes, cells: Codes) -> tuple[np.ndarray, Codes, np.ndarray, np.ndarray]:
    """Each combination's size and cell; each cell's size and number of labels."""
    cells = coded(cells)
    both = combined(cells, codes)
    owner = np.zeros(count(both), np.int64)
    owner[both] = cells
    return np.bincount(both), owner, np.bincount(cells), np.bincount(owner)


def _log_factorials(numbers: np.ndarray) -> float:
    from scipy import special

    return float(special.gammaln(numbers + 1.0).sum())


def _chance(logarithm: float) -> float:
    return math.exp(min(logarithm, 0.0))
