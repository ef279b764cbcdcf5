"""NumPy's .npy files: a series, a table with a column for each output, or a record array."""

import gzip

import numpy as np

from mrip.errors import UsageError
from mrip.readers.source import MOST_COLUMNS, Arrays


def open_npy(path: str) -> Arrays:
    try:
        if path.lower().endswith(".gz"):
            with gzip.open(path) as file:
                data = np.load(file, allow_pickle=False)
        else:
            data = np.load(path, mmap_mode="r", allow_pickle=False)
    except OSError as error:
        raise UsageError(f"cannot read {path}: {error.strerror or error}") from None
    except (ValueError, EOFError):
        raise UsageError(f"{path} is damaged, or no .npy file of numbers") from None
    if data.dtype.names:
        return Arrays(path, {name: data[name] for name in data.dtype.names}, table=True)
    if data.ndim == 1:
        return Arrays(path, {"value": data}, table=False)
    if data.ndim != 2 or data.shape[1] > min(MOST_COLUMNS, len(data)):
        raise UsageError(
            f"{path} has shape {data.shape}; save one row for each observation and one column "
            f"for each output (at most {MOST_COLUMNS:,})"
        )
    return Arrays(path, {str(place + 1): each for place, each in enumerate(data.T)}, table=True)
