"""A Parquet file, or a folder of them that is partitioned by columns, read in batches."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mrip.errors import UsageError
from mrip.readers.paths import partitions_of
from mrip.readers.source import BLOCK, SAMPLE, Arrays, Block


class Parquet(Arrays):
    """Its first rows show what the columns are, and each batch takes their place in turn."""

    def __init__(self, path: str) -> None:
        import pyarrow
        from pyarrow import dataset

        try:
            files, base = partitions_of(path), str(Path(path))
            hive = {"partitioning": "hive", "partition_base_dir": base} if files else {}
            data = dataset.dataset(files or path, **hive)
            in_files = [part.physical_schema for part in data.get_fragments()]
            schema = pyarrow.unify_schemas([data.schema, *in_files], promote_options="permissive")
            self._data = dataset.dataset(files or path, schema, **hive)
            first = self._data.head(SAMPLE)
        except FileNotFoundError:
            raise UsageError(f"cannot read {path}: No such file or directory") from None
        except (OSError, pyarrow.ArrowException) as error:
            raise UsageError(f"{path} is damaged, or no Parquet file: {error}") from None
        if not len(first):
            raise UsageError(f"{path} has no data")
        names = [name for name in first.schema.names if not name.startswith("__index_level_")]
        super().__init__(path, {name: _array(first[name]) for name in names}, table=True)
        index = (first.schema.pandas_metadata or {}).get("index_columns", [])
        partitions = set(data.schema.names) - set(in_files[0].names)
        self.indexes = {self.places[n] for n in names if n in index or n in partitions}

    def _blocks(self, wanted: list[int], labelled: list[int]) -> Iterator[Block]:
        import pyarrow

        names = {place: self.names[place] for place in wanted + labelled}
        reading = {"batch_size": BLOCK, "batch_readahead": 0, "fragment_readahead": 1}
        self._first = 0
        try:
            for batch in self._data.to_batches(columns=list(names.values()), **reading):
                for place, name in names.items():
                    self._arrays[place] = _array(batch[name])
                yield from super()._blocks(wanted, labelled)
                self._first += len(batch)
        except (OSError, pyarrow.ArrowException) as error:
            raise UsageError(f"{self.name} is damaged after row {self._first:,}: {error}") from None


def _array(column: Any) -> np.ndarray:
    from pyarrow import float64, types

    if types.is_boolean(column.type) or types.is_decimal(column.type):
        column = column.cast(float64())
    return np.asarray(column.to_numpy(zero_copy_only=False))
