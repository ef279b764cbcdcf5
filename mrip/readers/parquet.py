"""Parquet files, read in batches."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mrip.errors import UsageError
from mrip.readers.source import BLOCK, SAMPLE, Arrays, Block, Source


class Parquet(Source):
    def __init__(self, path: str) -> None:
        import pyarrow
        from pyarrow import parquet

        super().__init__()
        self.name = path
        try:
            self._file = parquet.ParquetFile(path)
            first = next(self._file.iter_batches(SAMPLE), None)
        except FileNotFoundError:
            raise UsageError(f"cannot read {path}: No such file or directory") from None
        except (OSError, pyarrow.ArrowException) as error:
            raise UsageError(f"{path} is damaged, or no Parquet file: {error}") from None
        if first is None:
            raise UsageError(f"{path} has no data")
        start = self._arrays(first)
        self.names, self.samples = start.names, start.samples
        self.texts, self.dates = start.texts, start.dates

    def _blocks(self, wanted: list[int], labelled: list[int]) -> Iterator[Block]:
        import pyarrow

        done = 0
        try:
            for batch in self._file.iter_batches(BLOCK):
                yield from self._arrays(batch, done).blocks(wanted, labelled)
                done += len(batch)
        except (OSError, pyarrow.ArrowException) as error:
            raise UsageError(f"{self.name} is damaged after row {done:,}: {error}") from None

    def close(self) -> None:
        self._file.close()

    def _arrays(self, batch: Any, first: int = 0) -> Arrays:
        columns = {
            name: _array(column) for name, column in zip(batch.schema.names, batch, strict=True)
        }
        return Arrays(self.name, columns, True, first)


def _array(column: Any) -> np.ndarray:
    from pyarrow import float64, types

    if types.is_boolean(column.type) or types.is_decimal(column.type):
        column = column.cast(float64())
    return np.asarray(column.to_numpy(zero_copy_only=False))
