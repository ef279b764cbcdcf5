"""Whether an output is a share, whose interval should end at 0 and 1.

True and False are. So are fractions that stay within those ends. The numbers 0 and 1 alone are
not: they may be a count or a gain, of which 2 or −1 has yet to show.
"""

from typing import Any

import numpy as np

from mrip.stats.summaries.cells import Floats

LEAST_VALUES = 16  # fewer may stay short of an end by chance, unless one meets it


def is_boolean(x: Any) -> bool:
    """Of a value or an array, as a model gives it."""
    first = x[0] if type(x) is list and x else x
    return type(first) is bool or getattr(getattr(first, "dtype", None), "kind", "") == "b"


class ShareSigns:
    """Follows an output's values while it may be a share."""

    def __init__(self) -> None:
        self._lowest, self._highest = 1.0, 0.0
        self._count, self._has_fractions = 0, False

    @property
    def _is_within(self) -> bool:
        return self._lowest >= 0 and self._highest <= 1

    def add(self, values: Floats) -> None:
        if self._is_within and values.size:
            self._lowest = float(np.fmin(self._lowest, np.fmin.reduce(values)))
            self._highest = float(np.fmax(self._highest, np.fmax.reduce(values)))
            self._has_fractions = self._has_fractions or bool(((values > 0) & (values < 1)).any())
            self._count += values.size

    def ends(self, given_as_boolean: bool) -> tuple[bool, bool]:
        """Whether it cannot fall below 0, and whether it cannot pass 1."""
        if not self._is_within or not (given_as_boolean or self._has_fractions):
            return False, False
        is_plain = given_as_boolean or self._count >= LEAST_VALUES
        return is_plain or self._lowest == 0, is_plain or self._highest == 1
