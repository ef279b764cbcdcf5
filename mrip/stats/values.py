"""Checks on what a model hands over."""

import reprlib
from typing import Any

import numpy as np

from mrip.errors import ModelError
from mrip.stats.summaries.cells import Floats

LARGEST = 1e45  # the sixth power, which a variance's skew needs, must not overflow
_PART = 8192  # BLAS keeps a product this short on one thread


def check_name(name: object) -> None:
    if not isinstance(name, str) or not name:
        raise ModelError(f"an output's name must be a string such as 'wait', not {name!r}")


def numbers(name: str, x: Any) -> Floats:
    """`x` as a 1-D array of floats."""
    if type(x) is np.ndarray and x.ndim == 1 and x.dtype == np.float64:
        return x
    try:
        values = np.asarray(x)
        if values.dtype.kind == "O" and not any(isinstance(v, str | None) for v in values.flat):
            values = values.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        values = np.array(None)
    if values.dtype.kind not in "fiub":
        hint = "Convert it with float()." if isinstance(x, str) else "Give a number or a 1-D array."
        raise ModelError(f"output {name!r} got {reprlib.repr(x)}, which is not a number. {hint}")
    if values.ndim > 1:
        raise ModelError(
            f"output {name!r} got an array of shape {values.shape}. A block of observations has "
            "one dimension; give several outputs as a dict of names to arrays."
        )
    if hasattr(x, "mask") and np.ma.is_masked(x):
        raise ModelError(f"output {name!r} got masked values; pass x.compressed() instead")
    return values.astype(np.float64, copy=False).reshape(-1)


def check_finite(name: str, values: Floats, before: int) -> None:
    """`before` observations of this output came earlier."""
    squares = 0.0  # the quickest pass over the data that NaN and huge values would show in
    for start in range(0, len(values), _PART):
        part = values[start : start + _PART]
        squares += float(np.vdot(part, part))
    if squares < LARGEST**2 or (fine := np.abs(values) <= LARGEST).all():
        return
    place = int(np.argmin(fine))
    bad = float(values[place])
    remedy = "Look for a division by zero, an overflow or the mean of an empty list"
    if np.isfinite(bad):
        remedy = f"Values beyond {LARGEST:g} cannot be analysed: rescale it, or check its stability"
    shown = "NaN" if np.isnan(bad) else str(bad).replace("inf", "infinity")
    raise ModelError(f"output {name!r} is {shown} at observation {before + place + 1:,}. {remedy}.")


def too_large(name: str, value: float) -> str:
    return (
        f"output {name!r} is {str(value).replace('inf', 'infinity')}. Values beyond {LARGEST:g} "
        "cannot be analysed: look for a division by zero, or rescale it."
    )


def is_infinite(values: Floats) -> bool:
    """Or too large to analyse. NaN is a mistake of another kind."""
    return bool((np.abs(values) > LARGEST).any())
