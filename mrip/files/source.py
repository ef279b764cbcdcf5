"""What every reader gives: named columns, block by block."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mrip.core.border import LARGEST, numbers
from mrip.errors import ModelError, UsageError
from mrip.stats.series import Floats

BLOCK = 1 << 18
MOST_COLUMNS = 10_000


@dataclass(frozen=True)
class Dialect:
    """What the user says about a text file, where it cannot be told from the file."""

    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None


@dataclass
class Block:
    """Columns by position. NaN is an empty cell."""

    columns: dict[int, Floats]
    where: Callable[[int], str]  # a row's place, for messages
    labels: np.ndarray | None = None  # of the column that tells replications apart
    times: dict[int, Floats] = field(default_factory=dict)  # of columns that have their own clock


class Source:
    """A table, or a set of series."""

    name = ""
    table = True  # whether its columns may be indexes and clocks beside the outputs

    def __init__(self) -> None:
        self.names: list[str] = []
        self.samples: dict[int, Floats] = {}  # the start of each numeric column
        self.notes: list[str] = []

    def blocks(self, wanted: list[int], by: int | None) -> Iterator[Block]:
        raise NotImplementedError

    def close(self) -> None:
        pass


class Arrays(Source):
    """Arrays in memory or mapped from a file. Only in a `table` is NaN an empty cell."""

    def __init__(self, name: str, arrays: Mapping[Any, Any], table: bool) -> None:
        super().__init__()
        self.name, self.table = name, table
        self.names = [str(key) for key in arrays]
        self._arrays = list(arrays.values())
        for place in range(len(self.names)):
            try:
                self.samples[place] = self._numbers(place, slice(1000))
            except UsageError:
                if not table:
                    raise

    def blocks(self, wanted: list[int], by: int | None) -> Iterator[Block]:
        for start in range(0, max(len(self._arrays[place]) for place in wanted), BLOCK):
            rows = slice(start, start + BLOCK)
            block = Block({p: self._numbers(p, rows) for p in wanted}, self._where(start))
            for place, values in block.columns.items():
                bad = np.abs(values) > LARGEST if self.table else ~(np.abs(values) <= LARGEST)
                if bad.any():
                    row = int(bad.argmax())
                    raise UsageError(
                        f"{block.where(row)}: {self.names[place]!r} is "
                        f"{str(values[row]).replace('nan', 'NaN')}; remove or repair such values"
                    )
            block.labels = None if by is None else np.asarray(self._arrays[by][rows]).astype(str)
            yield block

    def _where(self, start: int) -> Callable[[int], str]:
        return lambda row: f"{self.name}, index {start + row}"

    def _numbers(self, place: int, rows: slice) -> Floats:
        try:
            return numbers(self.names[place], self._arrays[place][rows])
        except ModelError as error:
            raise UsageError(f"{self.name}: {error}") from None
        except (TypeError, IndexError, KeyError):
            raise UsageError(f"{self.name}: {self.names[place]!r} is not an array") from None
